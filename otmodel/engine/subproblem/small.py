"""One UAV's subproblem where a cell has only a few whole points, by branch and bound.

A relaxed cell is then far from any whole one: it takes parts of points that would never fit.
So the loads are cut into ranges, and each range from a to b is a knapsack problem on the points
that fit in it. With A_low ≤ A, the convexity of S and G gives

    f(x) ≥ S(a)·A + G(a) + σ·(M − a) − Σ_j w_j π_j x_j,        σ = S'(a)·A_low + G'(a)

which is linear in x, with the *rate* S(a)·L_j − π_j for each user. The range of least bound is
halved while that line is what keeps its bound low. Otherwise its cells are searched depth first,
in the order of the rates (Horowitz and Sahni, 1974). Each point taken raises A_low.
"""

from typing import NamedTuple

import numpy as np

from otmodel.engine.subproblem.cost import load_slope, marginal_of, objective_of
from otmodel.engine.subproblem.knapsack import (
    CAP_MARGIN,
    LOAD,
    LOSS_SUM,
    REVENUE,
    cell_value,
    flip,
    insert_sorted,
)
from otmodel.engine.subproblem.pricing import (
    Column,
    best_column,
    column_of_members,
    prices_whole_points,
)
from otmodel.engine.subproblem.probe import Subproblem, marginal_cost, rounding_error, scale_at
from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.problem.cells import CellProblem
from otmodel.runtime.kernels import inlined, kernel, routine

# In a cell of more points, the search seldom ends.
SMALL_CELL = 30
# A range is halved if the error of its line is above this share of its distance to the level.
# But one whose width is below the second share of its load is searched first.
WIDE, NARROW = 0.5, 0.01
# The search of a range gets FIRST_STEPS, and STEP_GROWTH times more whenever it has run out.
FIRST_STEPS, STEP_GROWTH = 100, 4
# The steps for one subproblem, after which its bound is that of the ranges still open.
MOST_STEPS = 20_000
# A bound that is within so many tolerances of a whole cell needs no search.
CLOSE = 20


class LoadRange(NamedTuple):
    """The cells of the `points` with loads from `low` to `high`. None has a value below `bound`.

    `marginal` is the multiplier μ of the load in that bound, and `error` estimates what halving
    could add to it. A search of the range may take so many `steps`.
    """

    bound: float
    low: float
    high: float
    points: Ints
    marginal: float
    error: float
    steps: int


def has_small_cells(problem: CellProblem) -> bool:
    """Tell whether whole points of unequal weight are so few that cells can be searched.

    If a cell costs the sum of its losses, `best_column` already solves its one knapsack problem.
    """
    is_small = problem.point_count <= SMALL_CELL * problem.uav_count
    return is_small and not problem.cost.is_loss_sum and prices_whole_points(problem)


def best_small_column(
    sub: Subproblem, home: Bools, tolerance: float, whole_within: float
) -> tuple[float, Column]:
    """Price as `best_column` does, and search the whole cells if that leaves a gap."""
    lower, column = best_column(sub, home, tolerance, whole_within)
    level = np.inf
    if column.power <= sub.cap and not np.count_nonzero(column.changes % 1):
        level = column.value + (sub.slack_price and sub.slack_price * (sub.cap - column.power))
    if lower >= level - CLOSE * tolerance:
        return lower, column
    proved, value, found = search_cells(sub, home, level, tolerance, MOST_STEPS)
    return max(lower, proved), found if value < level else column


@kernel
def search_cells(
    sub: Subproblem, home: Bools, level: float, tolerance: float, work: int
) -> tuple[float, float, Column]:
    """Search for the best whole cell within the cap and below the `level`, for `work` steps.

    Return a lower bound on all such cells, the new level, and the cell that has lowered it.
    """
    points, lightest, available, price_sum = np.empty(len(home), np.int64), np.inf, 0.0, 0.0
    count, cell, totals = 0, np.zeros(len(home), np.bool_), _totals(sub, 1)
    for point, weight in enumerate(sub.weights):
        if sub.allowed[point] and weight > 0:
            points[count], lightest = point, min(lightest, weight)
            count, available = count + 1, available + weight
            price_sum += weight * abs(sub.prices[point])
    greatest = min(sub.max_load, sub.base_load + available)
    error = rounding_error(sub, 0.0)
    is_possible = sub.min_load * (1 - error) <= sub.base_load <= sub.max_load * (1 + error)
    level = min(level, cell_value(sub, totals, 0) if is_possible else np.inf)
    least = max(sub.min_load, sub.base_load + lightest)
    waiting = [_bounded(sub, least, greatest, points[:count], FIRST_STEPS)]
    while True:
        best = 0
        for place in range(len(waiting)):
            best = place if waiting[place].bound < waiting[best].bound else best
        lowest = waiting[best]
        if not lowest.bound < level - tolerance or work <= 0:
            break
        gap, low, high = level - lowest.bound, lowest.low, lowest.high
        points, steps = _affordable(sub, lowest, gap), lowest.steps
        work -= len(waiting) // 8 + len(lowest.points) // 4 + 1
        narrowest = high * (NARROW if steps == FIRST_STEPS else 8 * error)
        if high - low > max(sub.step / 2, narrowest) and lowest.error > WIDE * gap:
            middle = (low + high) / 2
            waiting[best] = _bounded(sub, low, middle, points, FIRST_STEPS)
            waiting.append(_bounded(sub, middle, high, points, FIRST_STEPS))
            continue
        level, left = _search(sub, low, high, points, level, tolerance, min(steps, work), cell)
        work -= min(steps, work) - left
        # A range that has been searched to its end is given no loads.
        waiting[best] = _bounded(
            sub, low, high if left == 0 else -1.0, points, min(steps * STEP_GROWTH, MOST_STEPS)
        )
    lower = min(lowest.bound, level - tolerance)
    if lower < np.inf:
        lower -= 4 * rounding_error(sub, greatest) * (abs(lower) + price_sum)
    if not price_sum < np.inf or np.isnan(lowest.bound):
        lower = -np.inf  # prices that overflow prove nothing
    return lower, level, column_of_members(sub, cell, home)


@routine
def _bounded(sub: Subproblem, low: float, high: float, points: Ints, steps: int) -> LoadRange:
    """Bound a range by its line, with the points split. The bound is valid for any μ."""
    a, b = _widened(sub, low, high)
    if sub.step > 0:
        low = sub.base_load + np.ceil((a - sub.base_load) / sub.step) * sub.step
        high = sub.base_load + np.floor((b - sub.base_load) / sub.step) * sub.step
        a, b = _widened(sub, low, high)
    scale, least, most = scale_at(sub, a), a - sub.base_load, b - sub.base_load
    fitting, count, available, nearest = np.empty(len(points), np.int64), 0, 0.0, np.inf
    for point in points:
        if sub.weights[point] <= most:
            fitting[count], nearest = point, min(nearest, sub.loss[point])
            count, available = count + 1, available + sub.weights[point]
    points = fitting[:count]
    if a > b or count == 0 or available < least:
        return LoadRange(np.inf, low, high, points, 0.0, 0.0, steps)
    least_loss = sub.base_loss + max(least, 0.0) * nearest
    if _breaks_cap(sub, scale, least_loss):
        return LoadRange(np.inf, low, high, points, 0.0, 0.0, steps)
    slope = _slope(sub, a, least_loss)
    marginal = _marginal(sub, scale, points, least)
    if marginal < -slope:
        marginal = min(_marginal(sub, scale, points, most), -slope)
    bound = objective_of(sub.costs, sub.station, a, scale * sub.base_loss)
    bound += min(marginal * least, marginal * most + slope * (b - a))
    load = loss_sum = 0.0
    for point in points:
        reduced = _rate(sub, scale, point) - marginal
        if reduced <= 0:
            bound += sub.weights[point] * reduced
            load += sub.weights[point]
            loss_sum += sub.weights[point] * sub.loss[point]
    bound -= rounding_error(sub, b) * (abs(bound) + 4 * abs(marginal) * b)
    loss_sum = sub.base_loss + most * (loss_sum / load if load > 0 else nearest)
    error = objective_of(sub.costs, sub.station, b, scale_at(sub, b) * loss_sum) - slope * (b - a)
    error -= objective_of(sub.costs, sub.station, a, scale * loss_sum)
    return LoadRange(bound, low, high, points, marginal, error, steps)


@routine
def _marginal(sub: Subproblem, scale: float, points: Ints, wanted: float) -> float:
    """Find the rate of the last of the `wanted` cheapest users."""
    rates, weights = np.empty(len(points)), np.empty(len(points))
    for place, point in enumerate(points):
        rates[place], weights[place] = _rate(sub, scale, point), sub.weights[point]
    return marginal_cost(rates, weights, len(points), wanted, np.inf)


@routine
def _affordable(sub: Subproblem, loads: LoadRange, gap: float) -> Ints:
    """List the points whose reduced cost in the range is less than the `gap`."""
    scale = scale_at(sub, _widened(sub, loads.low, loads.high)[0])
    kept, count = np.empty(len(loads.points), np.int64), 0
    for point in loads.points:
        kept[count] = point
        count += sub.weights[point] * (_rate(sub, scale, point) - loads.marginal) < gap
    return kept[:count]


@routine
def _search(
    sub: Subproblem,
    low: float,
    high: float,
    points: Ints,
    level: float,
    tolerance: float,
    steps: int,
    cell: Bools,
) -> tuple[float, int]:
    """Search a range for cells below the `level`, and write the best into `cell`.

    Return the new level, and the steps that are left, which are 0 unless the search has ended.
    """
    (a, b), count = _widened(sub, low, high), len(points)
    scale, rates, weights = scale_at(sub, a), np.empty(count), np.empty(count)
    for place in range(count):
        insert_sorted(points, rates, 0, place, points[place], _rate(sub, scale, points[place]))
    nearest, path = np.zeros(count + 1), np.zeros(count + 1, np.int64)
    for place in range(count - 1, -1, -1):
        weights[place], loss = sub.weights[points[place]], sub.loss[points[place]]
        nearest[place] = loss if place == count - 1 else min(loss, nearest[place + 1])
    at_a, first_slope = objective_of(sub.costs, sub.station, a, 0.0), _slope(sub, a, 0.0)
    per_loss = sub.power_weight * load_slope(sub.costs, sub.station, a)
    totals, depth, rounding = _totals(sub, count + 1), 0, rounding_error(sub, 0.0) * b
    while steps > 0 and depth >= 0:
        steps -= 1
        load, place = totals[depth, LOAD], path[depth]
        while place < count and weights[place] > b - load:
            place += 1
        least_loss = totals[depth, LOSS_SUM] + max(a - load, 0.0) * nearest[place]
        slope = first_slope + per_loss * least_loss
        bound = at_a + scale * totals[depth, LOSS_SUM] - totals[depth, REVENUE] - slope * rounding
        bound += _filling(rates, weights, place, a - load, b - load, slope)
        if place == count or bound >= level - tolerance or _breaks_cap(sub, scale, least_loss):
            depth -= 1
            continue
        flip(sub, totals, depth, depth + 1, points[place], 1.0)
        path[depth] = path[depth + 1] = place + 1
        depth += 1
        value = cell_value(sub, totals, depth) if totals[depth, LOAD] >= a else np.inf
        if value < level:
            level = value
            cell.fill(False)
            for taken in path[:depth]:
                cell[points[taken - 1]] = True
    return level, max(steps, int(depth < 0))


@inlined
def _filling(
    rates: Floats, weights: Floats, first: int, least: float, most: float, slope: float
) -> float:
    """Compute the least cost of a load from `least` to `most`, of the sorted points that fit.

    They may be split, and each user beyond the least load costs `slope` more.
    """
    cost = load = 0.0
    for place in range(first, len(rates)):
        wanted = (most if rates[place] < -slope else least) - load
        if weights[place] <= most:
            part = max(min(weights[place], wanted), 0.0)
            cost, load = cost + part * rates[place], load + part
        if wanted <= 0 or wanted <= weights[place] <= most:
            return cost + slope * max(load - least, 0.0)
    return cost + slope * (load - least) if load >= least else np.inf


@inlined
def _widened(sub: Subproblem, low: float, high: float) -> tuple[float, float]:
    """Widen a range by all that rounding can do to a load."""
    error = rounding_error(sub, 0.0)
    return low * (1 - error), high * (1 + error)


@inlined
def _rate(sub: Subproblem, scale: float, point: int) -> float:
    return float(scale * sub.loss[point] - sub.prices[point])


@inlined
def _slope(sub: Subproblem, load: float, loss_sum: float) -> float:
    return marginal_of(sub.costs, sub.station, load, sub.power_weight * loss_sum)


@inlined
def _breaks_cap(sub: Subproblem, scale: float, loss_sum: float) -> bool:
    return scale * loss_sum > sub.power_weight * sub.cap * (1 + CAP_MARGIN)


@routine
def _totals(sub: Subproblem, rows: int) -> Floats:
    """Make a table of totals, whose first row is that of the cell with no open point."""
    totals = np.empty((rows, 3))
    totals[0, LOAD], totals[0, LOSS_SUM], totals[0, REVENUE] = sub.base_load, sub.base_loss, 0.0
    return totals
