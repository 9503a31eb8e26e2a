"""The question behind every rule: how much of the load can be served?"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from otmodel.check.evaluation import score
from otmodel.check.rules import rules_of
from otmodel.deployment.rules import power_alone
from otmodel.problem.fleet import LIMIT_TOLERANCE
from otmodel.problem.instance import Instance
from otmodel.problem.outcome import Outcome
from otmodel.problem.solution import Solution
from otmodel.runtime.job import Job

# Finds a plan that serves much and perhaps a bound, for a job that `asking` has made.
Answerer = Callable[[Job], Outcome]

# Proof constant: `check` forgives this share of the load, beyond the tolerance of the limit.
FORGIVEN = 2e-12
# An answer may count as reaching its target though it lacks this share of the load.
SLIGHT = 2e-7


def serving_most(instance: Instance, **rules: Any) -> Instance:
    """Ask for the most that can be served with no least share, and with any other `rules`."""
    if not instance.leaves_out:
        rules["users"] = instance.users.but(penalty=None)
    asked = replace(instance, objective="served", serve=0, as_given=True, **rules)
    return power_alone(asked) if asked.has_costs else asked


def no_plan(instance: Instance) -> str:
    """Say that the instance has no solution, and name the rules that share the blame."""
    titles = " and ".join(rule.title for rule in rules_of(instance) if rule.name)
    return f"no plan serves all who must be served within {titles or 'the links that there are'}"


def needed_load(instance: Instance) -> float:
    """Compute a load just below the least that a solution of the instance can serve."""
    share = instance.serve * (1 - LIMIT_TOLERANCE) - FORGIVEN
    return max(share, 0.0) * float(instance.users.loads.sum())


def asking(job: Job, asked: Instance, start: Solution | None = None) -> Job:
    """Make a job that asks whether the `asked` instance can serve what the job's own must."""
    target, loads = needed_load(job.instance), asked.users.loads
    is_slight = (loads > 0) & (loads < min(SLIGHT * loads.sum(), loads.max()))
    if is_slight.any() and not job.instance.leaves_out:
        # The target alone would let a plan leave these points out.
        asked = replace(asked, users=asked.users.but(penalty=np.where(is_slight, np.inf, 0.0)))
    part = replace(job, instance=asked, target=target, positions=None, cells=None).part()
    if start is None:
        return part
    return replace(part, positions=start.positions, cells=trimmed(asked, start))


def is_refuted(question: Job, answer: Outcome) -> bool:
    """Tell whether the `answer` proves that the question's target cannot be reached."""
    assert question.target is not None
    is_short = answer.bound is not None and answer.bound < question.target
    return is_short or answer.infeasible is not None


def trimmed(instance: Instance, solution: Solution) -> Solution | None:
    """Leave users out until the solution keeps the reach, the load limits and the power caps.

    Each UAV keeps the users who must be served, and then those of least loss. Return None if that
    leaves a rule broken.
    """
    users, links, shares = instance.users, instance.links(solution.positions), solution.shares
    loads = users.loads[shares.point] * shares.fraction
    rates = np.where(loads > 0, links.rates(shares.uav, shares.point), 0.0)
    is_optional, is_kept = users.penalty_rates[shares.point] < np.inf, rates < np.inf
    stations = instance.stations_at(instance.fleet.site_indices(solution.positions))
    for uav in range(len(solution.positions)):
        own = np.flatnonzero((shares.uav == uav) & is_kept)
        own = own[np.lexsort((rates[own], is_optional[own]))]
        totals = np.cumsum(loads[own]), instance.radio.noise * np.cumsum(loads[own] * rates[own])
        is_kept[own] = (totals[0] <= stations.max_load[uav]) & (
            stations.cost[uav].power(*totals) <= stations.max_power[uav]
        )
    flies = solution.stated_flies if instance.fleet.formation else None
    kept = Solution(solution.positions, replace(shares.only(is_kept), size=len(users)), flies=flies)
    return kept if score(instance, kept).feasible else None
