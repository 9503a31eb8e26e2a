"""A bound on the utility with free positions, as that on a cost with a link function of its own.

Each link costs what its utility falls short of the greatest, and a user who is left out costs all
of that. The load cost is constant, so the power and its caps have no part.
"""

from dataclasses import replace

from otmodel.check.evaluation import score
from otmodel.deployment.bound.proof import GlobalBound, wanted_gap
from otmodel.deployment.rules import power_alone, uncapped
from otmodel.oracles.box.envelope import unbounded_because
from otmodel.problem.extremes import Shortfall
from otmodel.problem.instance import Instance
from otmodel.problem.outcome import Outcome
from otmodel.problem.radio import Radio
from otmodel.problem.solution import Solution
from otmodel.runtime.job import Job

# Proof constant: covers the rounding of the greatest utility of all users.
SUM_MARGIN = 1e-12


def as_cost(instance: Instance) -> tuple[Instance, float]:
    """Pose the instance as a least cost. Return that, and what a cost and a utility add up to."""
    shortfall, plain = Shortfall.of(instance), uncapped(power_alone(instance))
    users = plain.users.but(penalty=plain.users.penalty_rates + shortfall.most)
    radio, serve = Radio(shortfall, "constant", noise=1), float(instance.serve)
    posed = replace(
        plain,
        users=users,
        radio=radio,
        serve=serve,
        max_loss=None,
        objective="power",
        as_given=True,
    )
    return posed, shortfall.most * users.total


def bound_utility(job: Job, plan: Solution) -> Outcome:
    """Bound the utility at any positions, if its function can be bounded. The plan may improve."""
    instance, (posed, total) = job.instance, as_cost(job.instance)
    if unbounded_because(posed) is not None:
        return Outcome(plan)
    value = score(instance, plan).objective
    gap = min(wanted_gap(job) * value / max(total - value, SUM_MARGIN * total, 1e-300), 0.5)
    part = replace(job, instance=posed).part().with_options(gap=gap, prove=True)
    found = GlobalBound(part).finish(plan)
    assert found.solution is not None
    assert found.bound is not None
    if (scored := score(instance, found.solution)).feasible and scored.objective > value:
        plan = found.solution
    ignored = ("max_power",) * instance.fleet.has_limit("max_power")
    bound = total * (1 + SUM_MARGIN) - found.bound
    return Outcome(plan, bound, bound_ignores=ignored, pricings=found.pricings)
