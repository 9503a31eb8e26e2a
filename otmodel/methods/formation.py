"""Free positions under rules between UAVs. The search keeps them, and the bound leaves them out."""

from dataclasses import replace
from functools import partial

from otmodel.association.steps import Step
from otmodel.check.evaluation import score
from otmodel.check.rules import formation_rules
from otmodel.deployment.zoom import zoomed
from otmodel.engine.candidates import Candidates
from otmodel.engine.posing import relaying
from otmodel.methods.anywhere import if_found, within_share_if_found
from otmodel.methods.most_at_sites import costed_candidates, most_at_positions
from otmodel.problem.arrays import Floats
from otmodel.problem.instance import Instance, without_formation
from otmodel.problem.outcome import Outcome
from otmodel.problem.solution import Solution
from otmodel.runtime.job import Job
from otmodel.serving.tightest import TightestParams, tightest

# The shares of the time left: for a plan without the rules, and for the search if a bound follows.
QUICK_SHARE, SEARCH_SHARE = 0.12, 0.65
# The search for a first plan has at most these seconds, and this share of the time.
SPARE_SECONDS, SPARE_SHARE = 0.5, 0.02
# A question under these rules takes a whole search, so there are fewer and longer ones.
SLOW_QUESTIONS = TightestParams(quick=0.08, closing=0.2, finest=1e-3, persists=True)


def in_formation(job: Job, method: Step) -> Outcome:
    """Find a plan that keeps the rules, and a bound by the `method`, which does not know them."""
    instance, criterion = job.instance, job.instance.criterion
    loose = replace(job, instance=without_formation(instance))
    # A plan without the rules is of no use to a solve that is interrupted, so this comes first.
    brief = job.clock.aside(min(SPARE_SECONDS, SPARE_SHARE * job.clock.remaining))
    spare = _tried(partial(_searched, None), replace(job, clock=brief)).solution
    quick = _tried(method, loose.part(QUICK_SHARE).with_options(prove=False))
    plan, outcomes = _better(job, job.cells, quick.solution), [quick]
    is_binding = _better(job, quick.solution) is None
    if is_binding:
        # With no plan, a bound may still show that there is none, and else the search goes on.
        with_bound = job.within(SEARCH_SHARE) if job.options.prove is not False else job
        plan = _tried(partial(_searched, quick.solution), replace(with_bound, cells=plan)).solution
    if not (job.clock.should_stop() or (is_binding and job.options.prove is False)):
        start = loose if quick.solution is None else loose.starting_from(quick.solution)
        outcomes.append(_tried(method, start.part(1.0 if plan else 0.5)))
        plan = _better(job, plan, outcomes[-1].solution)
    plan = _better(job, plan, spare) or _searched(quick.solution, job).solution
    if not (bounded := [outcome for outcome in outcomes if outcome.bound is not None]):
        return Outcome(plan)
    best = max(bounded, key=lambda outcome: criterion.sign * (outcome.bound or 0.0))
    ignored = (*best.bound_ignores, *formation_rules(instance))
    return Outcome(plan, best.bound, bound_ignores=ignored, pricings=best.pricings)


def at_found_formation(job: Job, method: Step) -> Outcome:
    """Search for positions, and let the `method` solve the cells there. Nothing bounds those."""
    plan = within_share_if_found(partial(_searched, None), job, SEARCH_SHARE).solution
    assert plan is not None
    found = method(
        replace(job, instance=job.instance.at(plan.positions)).part().starting_from(plan)
    )
    return replace(found, bound=None, association_bound=found.bound)


def searched_in_formation(guide: Floats | None, job: Job) -> Outcome:
    """Find a good plan for a cost, the most served or a utility, near any `guide`."""
    if job.instance.fleet.is_placed:  # with no new UAV, nothing can move
        return most_at_positions(replace(job, positions=job.instance.fleet.sites))
    return Outcome(zoomed(job, guide, partial(_posed, job)))


def _searched(guide: Solution | None, job: Job) -> Outcome:
    answer = partial(searched_in_formation, None if guide is None else guide.positions)
    if job.instance.criterion.is_limit:
        return Outcome(tightest(job, answer, params=SLOW_QUESTIONS).solution)
    return answer(job)


def _posed(job: Job, among: Instance) -> Candidates:
    if among.criterion.is_cost:
        return Candidates.of(among, job.workers)
    return costed_candidates(replace(job, instance=among))[0]


def _tried(method: Step, job: Job) -> Outcome:
    """Run the method, and let a failure that proves nothing give an empty outcome."""
    return if_found(method, job) or Outcome()


def _better(job: Job, *plans: Solution | None) -> Solution | None:
    """Return the best of the plans that keep the rules, if need be with idle UAVs as relays."""
    instance, best, value = job.instance, None, job.instance.criterion.worst
    for given in filter(None, plans):
        has_users = instance.users.weights[given.shares.point] > 0
        flies = relaying(instance, given.positions, given.shares.only(has_users))
        for plan in (given, Solution(given.positions, given.shares, flies=flies)):
            scored = score(instance, plan)
            if scored.feasible and instance.criterion.beats(scored.objective, value):
                best, value = plan, scored.objective
                job.log.report(value, of=best)
    return best
