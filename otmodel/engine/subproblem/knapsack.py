"""One UAV's subproblem with whole points of unequal weight: a knapsack with a load cost.

Within an interval of loads, any cell is the relaxed selection with some points flipped, and each
flip adds its reduced cost to the interval's bound. That leaves few cells to enumerate, as in the
core algorithms for the knapsack problem.

At a load limit that binds, the bound also rises with the room that a cell leaves. That is a plain
knapsack problem, whose many near solutions suit dynamic programming better.
"""

import numpy as np

from otmodel.engine.subproblem.cost import load_cost, objective_of
from otmodel.engine.subproblem.loads import BOUND, interval_ends
from otmodel.engine.subproblem.pareto import fill_knapsack
from otmodel.engine.subproblem.probe import (
    Probe,
    Subproblem,
    reduced_cost,
    rounding_error,
    sag_between,
)
from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.runtime.kernels import inlined, routine

MOST_FLIPPABLE = 96
# An enumeration gets MOST_STEPS, or FEW_STEPS if the knapsack has already closed all but the share
# CLOSE of the gap between the interval's bound and the level.
MOST_STEPS, FEW_STEPS, CLOSE = 40_000, 3000, 0.1
# Proof constant: a cell counts as within its cap up to this share, which covers its rounding.
CAP_MARGIN = 1e-9
# Proof constant: what a knapsack adds to a bound is lowered by this share, for its rounding.
RISE_MARGIN = 1e-9

# The columns of the totals, which have a row for each number of flips made.
LOAD, LOSS_SUM, REVENUE, DEVIATION = range(4)
# The columns of a path: a depth's next place to add, its next to shed, and the point flipped.
TO_ADD, TO_SHED, FLIPPED = range(3)


@routine
def round_selection(sub: Subproblem, at: Probe, cell: Bools) -> float:
    """Round the probe's selection into `cell`. Returns its value; inf if no rounding fits."""
    totals = _select(sub, at, cell, 1)
    best = cell_value(sub, totals, 0) if sub.min_load <= totals[0, LOAD] <= sub.max_load else np.inf
    for point in range(len(cell)):
        is_tie = at.scale * sub.loss[point] - sub.prices[point] == at.marginal
        if is_tie and sub.allowed[point] and totals[0, LOAD] + sub.weights[point] <= sub.max_load:
            flip(sub, totals, 0, 0, point, 1.0)
            value = cell_value(sub, totals, 0) if totals[0, LOAD] >= sub.min_load else np.inf
            if value > best:
                break
            best, cell[point] = value, True
    return best


@routine
def best_whole_cell(
    sub: Subproblem, intervals: Floats, level: float, tolerance: float, cell: Bools
) -> tuple[float, float]:
    """Search `intervals` for a cell of value below `level`, and write the best into `cell`.

    Returns a lower bound on all whole cells, and the best value, which is `level` if none was
    found. An interval with too many cells to try contributes its own bound. `intervals` is used up.
    """
    lower = level
    for _ in range(len(intervals)):
        row = 0
        for other in range(len(intervals)):
            row = other if intervals[other, BOUND] < intervals[row, BOUND] else row
        bound, intervals[row, BOUND] = intervals[row, BOUND], np.inf
        if bound < level - tolerance:
            low, high = interval_ends(intervals, row)
            filled, level = _fill_to_limit(sub, low, high, level, tolerance, cell)
            is_close = filled > -np.inf and filled > level - CLOSE * (level - bound)
            steps = FEW_STEPS if is_close else MOST_STEPS
            bound, level = _search_interval(sub, low, high, bound, level, tolerance, steps, cell)
            bound = max(bound, filled)
        lower = min(lower, bound)
    return lower, level


@routine
def _fill_to_limit(
    sub: Subproblem, low: Probe, high: Probe, level: float, tolerance: float, cell: Bools
) -> tuple[float, float]:
    """Bound an interval whose values fall towards the load limit, and return the new level too.

    The bound is −inf for any other interval. The parabola of `bound_between` lies above its tangent
    at the high end, and 1 − λ is at least the share of the interval that a cell leaves as room.
    """
    fall = low.value - high.value - sag_between(sub, low, high)
    if not (fall > 0 and high.load > low.load and high.load + sub.step >= sub.max_load):
        return -np.inf, level
    price, taken = fall / (high.load - low.load), np.empty(len(cell), np.bool_)
    totals = _select(sub, low, taken, 1)
    points, costs, addable, untried = _flippable(sub, low, high, taken, level - high.value)
    loads, flipped = np.empty(len(points)), np.zeros(len(points), np.bool_)
    for place, point in enumerate(points):
        loads[place] = -sub.weights[point] if taken[point] else sub.weights[point]
    allowance = rounding_error(sub, high.load) * (high.load + totals[0, LOAD])
    room = high.load + allowance - totals[0, LOAD]
    rise = fill_knapsack(loads, costs, addable, room, price, untried, tolerance / 2, flipped)
    for place, point in enumerate(points):
        if flipped[place]:
            taken[point] = not taken[point]
            flip(sub, totals, 0, 0, point, 1.0 if taken[point] else -1.0)
    is_in_range = low.load - allowance <= totals[0, LOAD] <= high.load + allowance
    if is_in_range and cell_value(sub, totals, 0) < level:
        level = cell_value(sub, totals, 0)
        for point in range(len(cell)):
            cell[point] = taken[point]
    return high.value + rise * (1 - RISE_MARGIN) - 4 * price * allowance, level


@routine
def _search_interval(
    sub: Subproblem,
    low: Probe,
    high: Probe,
    bound: float,
    level: float,
    tolerance: float,
    steps: int,
    cell: Bools,
) -> tuple[float, float]:
    """Enumerate an interval's cells depth first, and return its bound and the new level.

    Points are added up to the interval's end, and some are removed after that. Every cell of the
    interval is reached in exactly one such order.
    """
    taken = np.empty(len(cell), np.bool_)
    totals = _select(sub, low, taken, MOST_FLIPPABLE + 1)
    points, costs, addable, untried = _flippable(sub, low, high, taken, level - tolerance - bound)
    error, price_sum = rounding_error(sub, high.load), 0.0
    for point in range(len(cell)):
        price_sum += sub.weights[point] * abs(sub.prices[point]) * sub.allowed[point]
    allowance = error * (high.load + totals[0, LOAD])
    least, most = low.load - allowance, high.load + allowance
    path = np.empty((MOST_FLIPPABLE + 1, 3), np.int64)
    path[0, TO_ADD], path[0, TO_SHED] = 0, addable
    depth, is_new, lower = 0, True, bound + untried
    for _ in range(steps):
        load = totals[depth, LOAD]
        value = cell_value(sub, totals, depth) if is_new and least <= load <= most else np.inf
        if value < np.inf:
            size = abs(value) + high.scale * totals[0, LOSS_SUM] + 2 * price_sum
            lower = min(lower, value - error * size)
            if value < level:
                level = value
                for point in range(len(cell)):
                    cell[point] = taken[point]
                for step in range(depth):
                    cell[path[step, FLIPPED]] = not taken[path[step, FLIPPED]]
        is_new, is_adding = False, load <= most and path[depth, TO_ADD] < addable
        side, end = (TO_ADD, addable) if is_adding else (TO_SHED, len(points))
        place = path[depth, side]
        if place == end or (load < least and not is_adding):
            if depth == 0:
                return max(bound, min(lower, level - tolerance)), level
            depth -= 1
            continue
        point, room = points[place], level - tolerance - bound - totals[depth, DEVIATION]
        # No later point on this side brings the load back to the interval more cheaply.
        distance = max(least - load if is_adding else load - most, 0.0)
        path[depth, side] = (
            end if distance * costs[place] >= room * sub.weights[point] else place + 1
        )
        if costs[place] < room and distance * costs[place] < room * sub.weights[point]:
            flip(sub, totals, depth, depth + 1, point, 1.0 if is_adding else -1.0)
            totals[depth + 1, DEVIATION] = totals[depth, DEVIATION] + costs[place]
            path[depth + 1, TO_ADD] = path[depth, TO_ADD]
            path[depth + 1, TO_SHED] = path[depth, TO_SHED]
            path[depth, FLIPPED], depth, is_new = point, depth + 1, True
    return bound, level


@routine
def _flippable(
    sub: Subproblem, low: Probe, high: Probe, taken: Bools, affordable: float
) -> tuple[Ints, Floats, int, float]:
    """List the cheapest points to flip, their costs, how many are not `taken`, and the next cost.

    The points that are not taken come first, and each side is in rising order of cost per user.
    """
    points, costs = np.empty(MOST_FLIPPABLE + 1, np.int64), np.empty(MOST_FLIPPABLE + 1)
    count = 0
    for point in range(len(taken)):
        cost = abs(reduced_cost(sub, point, low, high))
        if cost < affordable and sub.allowed[point] and sub.weights[point] > 0:
            insert_sorted(points, costs, 0, count, point, cost)
            if count == MOST_FLIPPABLE:
                affordable = costs[count]
            else:
                count += 1
    ordered, placed, addable = np.empty(count, np.int64), 0, 0
    for side in (False, True):
        addable = placed
        for point in points[:count]:
            if taken[point] == side:
                rate = abs(reduced_cost(sub, point, low, high)) / sub.weights[point]
                insert_sorted(ordered, costs, addable, placed, point, rate)
                placed += 1
    for place in range(count):
        costs[place] *= sub.weights[ordered[place]]
    return ordered, costs, addable, affordable


@routine
def insert_sorted(points: Ints, keys: Floats, start: int, end: int, point: int, key: float) -> None:
    """Keep the places from `start` to `end`, and one more, in rising order of their keys."""
    while end > start and keys[end - 1] > key:
        points[end], keys[end] = points[end - 1], keys[end - 1]
        end -= 1
    points[end], keys[end] = point, key


@routine
def _select(sub: Subproblem, at: Probe, taken: Bools, rows: int) -> Floats:
    """Mark the points below the probe's marginal cost. The first of `rows` has their totals."""
    totals = np.empty((rows, 4))
    totals[0, LOAD], totals[0, LOSS_SUM] = sub.base_load, sub.base_loss
    totals[0, REVENUE] = totals[0, DEVIATION] = 0.0
    for point in range(len(taken)):
        cost = at.scale * sub.loss[point] - sub.prices[point]
        taken[point] = cost < at.marginal and sub.allowed[point]
        if taken[point]:
            flip(sub, totals, 0, 0, point, 1.0)
    return totals


@inlined
def flip(sub: Subproblem, totals: Floats, row: int, into: int, point: int, sign: float) -> None:
    weight = sign * sub.weights[point]
    totals[into, LOAD] = totals[row, LOAD] + weight
    totals[into, LOSS_SUM] = totals[row, LOSS_SUM] + weight * sub.loss[point]
    totals[into, REVENUE] = totals[row, REVENUE] + weight * sub.prices[point]


@inlined
def cell_value(sub: Subproblem, totals: Floats, row: int) -> float:
    """Compute the value of the cell with these totals, which is inf if it breaks the cap."""
    scale = load_cost(sub.costs, sub.station, totals[row, LOAD])
    power = scale * totals[row, LOSS_SUM]
    objective = objective_of(sub.costs, sub.station, totals[row, LOAD], sub.power_weight * power)
    if sub.cap == np.inf:
        return float(objective - totals[row, REVENUE])
    if power > sub.cap + CAP_MARGIN * (sub.cap + scale * totals[0, LOSS_SUM]):
        return np.inf
    return float(objective - totals[row, REVENUE] + sub.slack_price * (sub.cap - power))
