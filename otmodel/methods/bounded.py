"""The method milp: its own plan, and with free positions the bound of the method exact."""

from dataclasses import replace

from otmodel.association.feasibility import NoCells
from otmodel.check.rules import formation_rules
from otmodel.methods import recipes
from otmodel.methods.anywhere import within_share_if_found
from otmodel.methods.objectives import exact
from otmodel.methods.starting import with_whole_fleet
from otmodel.oracles.box.envelope import unbounded_because
from otmodel.problem.instance import without_formation
from otmodel.problem.outcome import Outcome
from otmodel.problem.result import Progress
from otmodel.runtime.job import Job
from otmodel.runtime.progress import ProgressLog

# The share of the time for the plan, if a bound follows.
PLAN_SHARE = 0.6


def milp(job: Job) -> Outcome:
    """Find a plan by Pyomo models, and bound what any other positions could do.

    A better plan that the bound meets is not returned, so that the result is the pipeline's own.
    """
    instance = job.instance
    if not instance.fleet.can_move or job.options.prove is False or unbounded_because(instance):
        return recipes.milp(job)
    outcome = within_share_if_found(recipes.milp, job, PLAN_SHARE)
    if outcome.solution is None or job.clock.should_stop():
        return outcome

    def relay(progress: Progress) -> None:
        job.log.report(bound=progress.bound)

    log = ProgressLog(job.clock, relay, instance.criterion.sign)
    loose = replace(job, instance=without_formation(instance), log=log)
    plain = loose.with_options(method="exact", formulation=None, reduce=True, location="exact")
    try:
        found = exact(plain.starting_from(with_whole_fleet(instance.fleet, outcome.solution)))
    except NoCells:
        return outcome
    ignored = (*found.bound_ignores, *formation_rules(instance)) * (found.bound is not None)
    return replace(outcome, bound=found.bound, bound_ignores=ignored, pricings=found.pricings)
