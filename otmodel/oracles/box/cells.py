"""The best cell at one position, within the power cap of the subproblem.

The loads are bisected, and each probe has its own multiplier on the cap. So a cell of equal points
gains nothing from a part of one more, as it would under one multiplier for all loads.
"""

import numpy as np

from otmodel.engine.subproblem.cost import load_cost, objective_of
from otmodel.engine.subproblem.knapsack import best_whole_cell, round_selection
from otmodel.engine.subproblem.loads import minimise, sublevel_intervals
from otmodel.engine.subproblem.pricing import Column, best_column
from otmodel.engine.subproblem.probe import Subproblem, marginal_cost
from otmodel.oracles.box.probes import (
    CappedProbe,
    bound_within_cap,
    guess_at,
    is_indivisible,
    items_of,
    likely_multiplier,
    possible_loads,
    probe_between,
    probe_ends,
)
from otmodel.problem.arrays import Floats
from otmodel.runtime.kernels import kernel, routine

MOST_PROBES = 200
# A cell at the cap mixes two selections. Their scales differ by this factor, which is squared up to
# MOST_SELECTIONS times. The least scale makes the cap worth the share TIE_BREAK of the tolerance.
FIRST_FACTOR, MOST_SELECTIONS, TIE_BREAK = 1.15, 7, 0.25
# Whole cells are enumerated at a ν that makes the cap worth at most this share of their value.
MODEST = 0.5
# Proof constant: covers the rounding of a level to which ν·cap is added.
LEVEL_MARGIN = 1e-14


@routine
def on_items(
    sub: Subproblem, loss: Floats, weights: Floats, prices: Floats, least: float, most: float
) -> Subproblem:
    """Pose the station's subproblem, with its cap, on other points and other loads."""
    loads, power = (0.0, 0.0, least, most, sub.step), (sub.power_weight, sub.cap, 0.0)
    points = loss, sub.allowed[: len(loss)], weights, prices
    return Subproblem(*points, sub.costs, sub.station, *loads, *power)


@routine
def least_split(sub: Subproblem, tolerance: float, enough: float) -> float:
    """Bound the cells from below. No effort is spent on raising the bound above `enough`."""
    if sub.cap == np.inf:
        return minimise(sub, tolerance, enough)[0]
    return _minimise_within_cap(sub, tolerance, enough)[0]


@routine
def least_whole(sub: Subproblem, level: float, tolerance: float) -> float:
    """Estimate the value of a whole cell below `level`, or return `level` or more if none is."""
    split, paid = -np.inf, 0.0
    if sub.cap < np.inf:
        split, best = _minimise_within_cap(sub, tolerance / 4, level)
        if split >= level:
            return split
        sub = _weighted(sub, best)
        paid = sub.slack_price * sub.cap
    margin = LEVEL_MARGIN * (abs(level) + paid) if paid > 0 else 0.0
    return max(split, _least_enumerated(sub, level + paid + 2 * margin, tolerance) - paid - margin)


@kernel
def best_cell(
    sub: Subproblem, tolerance: float, whole_within: float
) -> tuple[float, Column, float]:
    """Compute a lower bound on the cells, a cell whose value is near it, and the cap's ν.

    The arguments are those of `best_column`. The cell's objective has its power weighted.
    """
    nowhere = np.zeros(len(sub.loss), np.bool_)
    if sub.cap == np.inf or sub.power_weight > 0:
        lower, cell = best_column(sub, nowhere, tolerance, whole_within * (sub.cap == np.inf))
        if sub.cap == np.inf or lower == np.inf or (cell.power <= sub.cap and whole_within == 0):
            return lower, _revalued(sub, cell), 0.0
    split, best = _minimise_within_cap(sub, tolerance, np.inf)
    lower, weighted = split, _weighted(sub, best)
    multiplier, paid = weighted.slack_price, weighted.slack_price * sub.cap
    if whole_within > 0 and split < np.inf:
        whole, cell = best_column(weighted, nowhere, tolerance, whole_within)
        lower = max(split, whole - paid - LEVEL_MARGIN * (abs(split) + paid))
        cell = _revalued(sub, cell)
        # A cell far above what could be proved would mislead the master problem.
        if cell.power <= sub.cap and cell.value - lower <= 4 * max(lower - split, tolerance):
            return lower, cell, multiplier
    return lower, _cell_at_cap(sub, best, tolerance), multiplier


@routine
def _minimise_within_cap(
    sub: Subproblem, tolerance: float, enough: float
) -> tuple[float, CappedProbe]:
    """Bound the cells from below, with a probe that is within `tolerance` or above `enough`."""
    items = items_of(sub.loss, sub.prices, sub.weights, tolerance, False)
    loads = possible_loads(sub, items, sub.min_load, sub.max_load)
    if loads.low > loads.high:
        return np.inf, guess_at(0.0, 0.0)
    # No cell within the cap has a higher value, and a load that breaks it is probed up to there.
    highest = objective_of(sub.costs, sub.station, loads.high, sub.power_weight * sub.cap)
    level = min(enough, highest + (items.price_sum if loads.low > 0 else 0.0) + tolerance)
    guess = guess_at(-items.mean_price / 3, likely_multiplier(sub, items.price_sum / 2))
    low, high = probe_ends(sub, items, loads, level, (guess, guess))
    best = low if low.at.value <= high.at.value else high
    stack, lower, probes = [(low, high)], best.at.value, 0
    while stack:
        low, high = stack.pop()
        bound, level = bound_within_cap(sub, low, high), min(level, best.at.value - tolerance)
        if bound >= level or probes == MOST_PROBES or is_indivisible(sub, low, high):
            lower = min(lower, bound)
            continue
        middle, probes = probe_between(sub, items, low, high, level), probes + 1
        best = middle if middle.at.value < best.at.value else best
        near, far = (low, middle), (middle, high)
        stack.append(far if low.at.value < high.at.value else near)
        stack.append(near if low.at.value < high.at.value else far)
    return lower, best


@routine
def _least_enumerated(sub: Subproblem, level: float, tolerance: float) -> float:
    """Estimate the least whole cell below `level`, at the subproblem's own weight of the power."""
    lower, best = minimise(sub, tolerance / 4, level)
    if lower >= level:
        return lower
    members = np.empty(len(sub.loss), np.bool_)
    rounded = round_selection(sub, best, members)
    if rounded < level:
        return rounded
    # The search returns its level as a rounded sum, which must not fall short of ours.
    level += LEVEL_MARGIN * (abs(level) + abs(lower))
    intervals = sublevel_intervals(sub, level, max(level - lower, tolerance) / 4)
    return max(lower, best_whole_cell(sub, intervals, level, 0.0, members)[0])


@routine
def _weighted(sub: Subproblem, best: CappedProbe) -> Subproblem:
    """Add the probe's ν to the weight of the power. A whole cell's value then rises by ν·cap.

    At the greatest load that keeps the cap, any large ν is best, but a modest one suits all loads.
    """
    multiplier = min(best.multiplier, MODEST * abs(best.at.value) / max(sub.cap, 1e-100))
    loads = (0.0, 0.0, sub.min_load, sub.max_load, sub.step)
    points, weight = (sub.loss, sub.allowed, sub.weights, sub.prices), sub.power_weight + multiplier
    return Subproblem(*points, sub.costs, sub.station, *loads, weight, sub.cap, multiplier)


@routine
def _cell_at_cap(sub: Subproblem, best: CappedProbe, tolerance: float) -> Column:
    """Make a cell of the probe's load, from a selection within the cap and one beyond it.

    If none of that load is within the cap, the cell has a part of one that is not.
    """
    size, load = len(sub.loss), best.at.load
    cost, rows = load_cost(sub.costs, sub.station, load), np.zeros((5, size))
    least = cost * max(sub.power_weight, TIE_BREAK * tolerance / max(sub.cap, 1e-100))
    scale, factor, under, over = max(best.at.scale, least), FIRST_FACTOR, 0.0, np.inf
    has_under = False
    for _ in range(MOST_SELECTIONS):
        power = cost * _select(sub, scale, load, rows[2], rows[3], rows[4])
        side = int(power > sub.cap)
        for item in range(size):
            rows[side, item] = rows[2, item]
        under, over = (under, power) if side else (power, over)
        has_under |= side == 0
        if has_under and (over < np.inf or scale == least):
            break
        scale, factor = scale * factor if side else max(scale / factor, least), factor * factor
    share, points, count = (sub.cap - under) / (over - under), np.empty(size, np.int64), 0
    for item in range(size):
        points[count] = item
        rows[2, count] = rows[0, item] + share * (rows[1, item] - rows[0, item])
        count += rows[2, count] > 0
    cell = Column(points[:count].copy(), rows[2][:count].copy(), 0.0, 0.0, 0.0, 0.0, 0.0)
    return _revalued(sub, cell)


@routine
def _select(
    sub: Subproblem, scale: float, load: float, shares: Floats, costs: Floats, masses: Floats
) -> float:
    """Fill `shares` with the cheapest `load` at this `scale`, and return its loss sum."""
    for item in range(len(shares)):
        costs[item], masses[item] = scale * sub.loss[item] - sub.prices[item], sub.weights[item]
    marginal, loss_sum = marginal_cost(costs, masses, len(shares), load * (1 - 1e-13), np.inf), 0.0
    for item in range(len(shares)):
        costs[item] = scale * sub.loss[item] - sub.prices[item]
        shares[item] = costs[item] < marginal
        load -= shares[item] * sub.weights[item]
    for item, weight in enumerate(sub.weights):
        if costs[item] == marginal and load > 0 and weight > 0:
            shares[item], load = min(load / weight, 1.0), load - weight
        loss_sum += shares[item] * weight * sub.loss[item]
    return loss_sum


@routine
def _revalued(sub: Subproblem, cell: Column) -> Column:
    """Compute the totals of a cell from its points."""
    load = loss_sum = revenue = 0.0
    for member, point in enumerate(cell.points):
        mass = sub.weights[point] * cell.changes[member]
        load, loss_sum = load + mass, loss_sum + mass * sub.loss[point]
        revenue += mass * sub.prices[point]
    power = load_cost(sub.costs, sub.station, load) * loss_sum
    objective = objective_of(sub.costs, sub.station, load, sub.power_weight * power)
    return Column(cell.points, cell.changes, load, loss_sum, power, objective, objective - revenue)
