"""Pricing: the best column of one UAV at given prices, and a lower bound on all its columns."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from otmodel.engine.subproblem.cost import Costs, load_cost, objective_of
from otmodel.engine.subproblem.knapsack import best_whole_cell, round_selection
from otmodel.engine.subproblem.loads import minimise_in_bands, sublevel_intervals
from otmodel.engine.subproblem.probe import Probe, Subproblem
from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.problem.cells import CellProblem
from otmodel.runtime.kernels import kernel, routine

# In a larger cell, one point is too light to matter.
WHOLE_PRICING_POINTS = 1500
# The cells to enumerate multiply with the distance from the bound, so it is widened in these steps.
SEARCH_SHARES = (1 / 16, 1 / 4, 1.0)


class Column(NamedTuple):
    """A cell, as the change in x at `points` from a home cell.

    Its `value` is that of the subproblem: the `objective`, with the power weighted, less Σ w π x.
    """

    points: Ints
    changes: Floats
    load: float
    loss_sum: float
    power: float
    objective: float
    value: float


# Bounds a subproblem and finds a column, with the arguments of `best_column`.
ColumnPricer = Callable[[Subproblem, Bools, float, float], tuple[float, Column]]


def prices_whole_points(problem: CellProblem) -> bool:
    """Tell whether it lifts the bound to keep points whole.

    Those of equal weight stay so anyway.
    """
    return is_coarse(problem) and bool(np.ptp(problem.weights) > 0)


def is_coarse(problem: CellProblem) -> bool:
    """Tell whether the points are whole, and few enough for one of them to matter."""
    return not problem.split and problem.point_count <= WHOLE_PRICING_POINTS * problem.uav_count


def subproblems(
    problem: CellProblem, prices: Floats, power_weights: Floats | None = None
) -> list[Subproblem]:
    """Pose the subproblem of each UAV. `prices` are those of all, or have a row for each."""
    costs, uavs = Costs.of(problem.cost), problem.uav_count
    terms = np.ones((6, uavs))
    terms[:4] = problem.base_load, problem.base_loss, problem.min_load, problem.max_load
    terms[4], terms[5] = problem.load_step, 1.0 if power_weights is None else power_weights
    prices = prices if problem.tolls is None else prices - problem.tolls
    own = prices if prices.ndim == 2 else [prices] * uavs
    return [
        Subproblem(problem.loss[i], problem.allowed[i], problem.weights, own[i], costs, i, *numbers)
        for i, numbers in enumerate(terms.T.tolist())
    ]


@kernel
def best_column(
    sub: Subproblem, home: Bools, tolerance: float, whole_within: float
) -> tuple[float, Column]:
    """Compute a lower bound on the subproblem, and a column whose value is near it.

    With `whole_within` > 0, look for the best cell of whole points up to that far above the
    bound. Otherwise the cell may hold part of a point.
    """
    lower, best = minimise_in_bands(sub, tolerance, home)
    if whole_within > 0 and lower < np.inf:
        members = np.empty(len(home), np.bool_)
        best_value = round_selection(sub, best, members)
        worst = min(best_value, lower + whole_within)
        start = lower
        for share in SEARCH_SHARES:
            level = min(best_value, start + max(share * (worst - start), 4 * tolerance))
            if lower < level - tolerance:
                intervals = sublevel_intervals(sub, level, (level - start) / 4)
                proved, value = best_whole_cell(sub, intervals, level, tolerance, members)
                lower, best_value = max(lower, proved), value if value < level else best_value
                if value < level:
                    break
        if best_value < np.inf:
            return lower, column_of_members(sub, members, home)
    return lower, _column_of_probe(sub, best, home)


@routine
def _column_of_probe(sub: Subproblem, at: Probe, home: Bools) -> Column:
    """Make the column of the points below the probe's marginal cost, and of the ties that fit."""
    size = len(home)
    points, changes = np.empty(size + 1, np.int64), np.empty(size + 1)
    count, ties, load, loss_sum, revenue = 0, 0, sub.base_load, sub.base_loss, 0.0
    for point in range(size):
        cost = at.scale * sub.loss[point] - sub.prices[point]
        if cost == at.marginal and sub.allowed[point]:
            points[size - ties] = point
            ties += 1
            continue
        taken = (cost < at.marginal) & sub.allowed[point]
        weight = sub.weights[point] * taken
        load += weight
        loss_sum += weight * sub.loss[point]
        revenue += weight * sub.prices[point]
        points[count], changes[count] = point, 1.0 if taken else -1.0
        count += taken != home[point]
    for place in range(size - ties + 1, size + 1):
        point = points[place]
        share = min(max((at.load - load) / sub.weights[point], 0.0), 1.0)
        share = np.rint(share) if abs(share - np.rint(share)) < 1e-9 else share
        weight = sub.weights[point] * share
        load += weight
        loss_sum += weight * sub.loss[point]
        revenue += weight * sub.prices[point]
        points[count], changes[count] = point, share - home[point]
        count += share != home[point]
    return _column(sub, points[:count], changes[:count], load, loss_sum, revenue)


@routine
def column_of_members(sub: Subproblem, members: Bools, home: Bools) -> Column:
    """Make the column of the cell that holds exactly the `members`."""
    points, changes = np.empty(len(home) + 1, np.int64), np.empty(len(home) + 1)
    count, load, loss_sum, revenue = 0, sub.base_load, sub.base_loss, 0.0
    for point in range(len(home)):
        weight = sub.weights[point] * members[point]
        load += weight
        loss_sum += weight * sub.loss[point]
        revenue += weight * sub.prices[point]
        points[count], changes[count] = point, 1.0 if members[point] else -1.0
        count += members[point] != home[point]
    return _column(sub, points[:count], changes[:count], load, loss_sum, revenue)


@routine
def _column(
    sub: Subproblem, points: Ints, changes: Floats, load: float, loss_sum: float, revenue: float
) -> Column:
    power = load_cost(sub.costs, sub.station, load) * loss_sum
    objective = objective_of(sub.costs, sub.station, load, power)
    value = objective_of(sub.costs, sub.station, load, sub.power_weight * power) - revenue
    return Column(points.copy(), changes.copy(), load, loss_sum, power, objective, value)
