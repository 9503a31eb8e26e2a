"""Reduced-cost fixing: rule out the loads and pairs that no solution under the ceiling can have.

A solution's objective exceeds a dual bound by the sum, over the UAVs, of how far the value of its
cell is above g_i. So no set of UAVs can be further above than ceiling − bound.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from otmodel.engine.dual import DualBound
from otmodel.engine.reduction.certain_shares import certain_shares
from otmodel.engine.subproblem.loads import BOUND, HIGH, LOW, interval_ends, sublevel_intervals
from otmodel.engine.subproblem.probe import EXTRA_ROUNDINGS, Subproblem, reduced_cost
from otmodel.problem.arrays import EPSILON, Floats
from otmodel.problem.cells import CellProblem
from otmodel.problem.symmetry import uav_kinds
from otmodel.runtime.clock import Clock
from otmodel.runtime.kernels import kernel
from otmodel.runtime.workers import Workers

# In a larger table a single point is too light to be ruled out by any gap worth closing.
MOST_FIXED_PAIRS = 1_000_000
# Load intervals are halved until their bounds are tight to this share of the slack.
INTERVAL_TOLERANCE = 1 / 8
# Proof constants: the ceiling and the slack are raised by these shares, so that the solution
# that set the ceiling is kept whatever the rounding.
CEILING_MARGIN, SLACK_MARGIN = 1e-10, 1e-9

SymmetricPairs = list[tuple[int, int]]


@dataclass(frozen=True, eq=False)
class Reduction:
    """What is left of a problem after fixing.

    `problem` has the same points. `certain` (K × n) is a share that each pair must have.
    """

    problem: CellProblem
    certain: Floats | None = None


def fix_by_reduced_cost(
    problem: CellProblem, dual: DualBound, clock: Clock, workers: Workers
) -> Reduction | None:
    """Narrow the loads, and rule out pairs or parts of split points.

    Return None if no solution is left.
    """
    slack = problem.ceiling * (1 + CEILING_MARGIN) - dual.value
    subs, least = dual.subproblems(problem)
    intervals = workers.map_in_time(
        lambda uav: sublevel_intervals(subs[uav], least[uav] + slack, INTERVAL_TOLERANCE * slack),
        range(problem.uav_count),
        problem.loss.size,
        clock,
    )
    if intervals is None:
        return Reduction(problem)
    if not all(map(len, intervals)):
        return None
    lowest, highest = np.array([(rows[0, LOW], rows[-1, HIGH]) for rows in intervals]).T
    allowance = load_rounding(problem, highest)
    problem = replace(
        problem,
        min_load=np.maximum(problem.min_load, lowest - allowance),
        max_load=np.minimum(problem.max_load, highest + allowance),
    )
    if problem.loss.size > MOST_FIXED_PAIRS:
        return Reduction(problem)
    taking, leaving = np.empty((2, *problem.loss.shape))
    for uav, sub in enumerate(subs):
        _forced_values(sub, intervals[uav], taking[uav], leaving[uav])
    if problem.split:
        # Part of a point costs in proportion only when measured from below every interval.
        floors = np.minimum(least, [rows[:, BOUND].min() for rows in intervals])
        slack += float((least - floors).sum())
        certain = certain_shares(
            problem, taking - floors[:, None], leaving - floors[:, None], slack
        )
        return None if certain is None else Reduction(problem, certain)
    taking, leaving = ((t - least[:, None]).clip(0, 2 * slack) for t in (taking, leaving))
    # Giving a point to one UAV also takes it from all the others.
    excess = taking + (leaving.sum(axis=0) - leaving)
    return Reduction(
        replace(problem, allowed=problem.allowed & (excess <= slack * (1 + SLACK_MARGIN)))
    )


def fix_left_out(problem: CellProblem) -> CellProblem:
    """Leave out no more users than the ceiling pays the penalties of. No cost is below 0."""
    if not problem.fills_caps:
        return problem  # the prices alone do as well
    rest, allowed, max_load = problem.is_rest, problem.allowed.copy(), problem.max_load.copy()
    room = problem.ceiling * (1 + CEILING_MARGIN) - problem.cost.standing.sum()
    if not problem.split:
        allowed[rest] &= problem.loss[rest] * problem.weights <= room
    if 0 < (least := problem.loss[rest].min(where=allowed[rest], initial=np.inf)) < np.inf:
        max_load[rest] = np.minimum(max_load, problem.base_load + max(room, 0.0) / least)[rest]
    return replace(problem, allowed=allowed, max_load=max_load)


def propagate(problem: CellProblem, symmetric: SymmetricPairs) -> CellProblem | None:
    """Narrow the loads by the total number of users; None if they cannot add up to it.

    Of two `symmetric` UAVs, the first gets the larger load: swapping their cells changes nothing.
    """
    if not problem.allowed.any(axis=0).all():
        return None
    total = problem.base_load.sum() + problem.weights.sum()
    allowance = load_rounding(problem, np.array(total))
    least = np.maximum(problem.min_load, problem.base_load)
    most = np.minimum(problem.max_load, total + allowance)
    for _ in range(2):
        for first, second in symmetric:
            most[second] = min(most[second], most[first] + allowance)
        for first, second in reversed(symmetric):
            least[first] = max(least[first], least[second] - allowance)
        least = np.maximum(least, total - (most.sum() - most) - problem.uav_count * allowance)
        most = np.minimum(most, total - (least.sum() - least) + problem.uav_count * allowance)
    if (least > most + allowance).any():
        return None
    return replace(problem, min_load=np.minimum(least, most), max_load=most)


def symmetric_pairs(problem: CellProblem) -> SymmetricPairs:
    """Pair each UAV with the next one that is interchangeable with it."""
    kinds = uav_kinds(*problem.per_uav)
    order = np.argsort(kinds, kind="stable").tolist()
    return [(first, second) for first, second in pairwise(order) if kinds[first] == kinds[second]]


def load_rounding(problem: CellProblem, loads: Floats) -> Floats:
    """Bound how far two sums of the same weights can differ."""
    return EPSILON * (problem.point_count + EXTRA_ROUNDINGS) * loads


@kernel
def _forced_values(sub: Subproblem, intervals: Floats, taking: Floats, leaving: Floats) -> None:
    """Bound the subproblem within `intervals`, with each point taken and with it left."""
    taking.fill(np.inf)
    leaving.fill(np.inf)
    for row in range(len(intervals)):
        low, high = interval_ends(intervals, row)
        for point in range(len(taking)):
            deviation = reduced_cost(sub, point, low, high) if sub.allowed[point] else np.inf
            taking[point] = min(taking[point], intervals[row, BOUND] + max(deviation, 0.0))
            leaving[point] = min(leaving[point], intervals[row, BOUND] + max(-deviation, 0.0))
