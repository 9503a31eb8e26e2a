"""Cover one site's loads with intervals, and find the μ at their ends.

The checker bounds an interval by two linear functions, from the tangents at its lower end. That
errs to second order in the width, so intervals are halved until they are tight or lie high enough.
No bound rests on anything here.
"""

from typing import NamedTuple

import numpy as np

from otmodel.engine.subproblem.cost import load_slope, marginal_of, objective_of
from otmodel.engine.subproblem.probe import (
    ITEM_ROWS,
    LOSS,
    PRICE,
    WEIGHT,
    Core,
    Probe,
    Subproblem,
    narrow,
    probe,
)
from otmodel.problem.arrays import Floats
from otmodel.runtime.kernels import kernel, routine

# Limits on a cover, on the search for one μ, and on an interval's share of its load.
MOST_INTERVALS, MOST_CUTS, NARROWEST = 400, 12, 1e-11
# An interval may err by this share of its distance from the site's least value.
LOOSENESS = 0.25

# The columns of a cover.
END, LOW_MULTIPLIER, HIGH_MULTIPLIER, BOUND, COVER_WIDTH = range(5)


class Aims(NamedTuple):
    """Every interval should reach `least` less the `tolerance`. None need pass `enough`.

    Where a cell is worth `enough` or more, fixing needs an interval of its own to rule it out.
    """

    least: float
    enough: float
    tolerance: float


@kernel
def cover(sub: Subproblem, aims: Aims) -> Floats:
    """Cover the subproblem's loads with intervals on its steps, and return a row for each."""
    items, count = np.empty((ITEM_ROWS, len(sub.weights) + 1)), 0
    for point in range(len(sub.weights)):
        items[LOSS, count], items[PRICE, count] = sub.loss[point], sub.prices[point]
        items[WEIGHT, count] = sub.weights[point]
        count += sub.allowed[point]
    core = Core(count, sub.base_load, sub.base_loss, 0.0)
    rows, size = np.empty((MOST_INTERVALS, COVER_WIDTH)), 0
    first = probe(sub, items, core, sub.min_load, -np.inf, np.inf, 0.0)
    stack = [(first, probe(sub, items, core, sub.max_load, first.marginal, np.inf, 0.0), core)]
    while stack:
        low, high, core = stack.pop()
        core, width = narrow(items, core, low, high), high.load - low.load
        lesser, greater = min(low.value, high.value), max(low.value, high.value)
        wanted = lesser - max(aims.tolerance, LOOSENESS * abs(lesser - aims.least))
        is_across = aims.least < aims.enough < greater - LOOSENESS * (aims.enough - aims.least)
        wanted = aims.enough if is_across else min(wanted, aims.enough)
        is_last = width <= max(sub.step / 2, NARROWEST * high.load)
        is_last |= size + len(stack) + 2 > MOST_INTERVALS
        if is_last or lesser >= wanted:
            row = rows[size]
            _fill(row, sub, items, core, low, high, np.inf if is_last else wanted)
            if is_last or row[BOUND] >= wanted:
                size += 1
                continue
        middle = width / 2 if sub.step == 0 else (width / sub.step + 0.5) // 2 * sub.step
        below = above = probe(sub, items, core, low.load + middle, low.marginal, high.marginal, 0.0)
        if sub.step > 0:
            load = below.load + sub.step
            above = probe(sub, items, core, load, below.marginal, high.marginal, 0.0)
        stack.append((above, high, core))
        stack.append((low, below, core))
    return rows[:size]


@routine
def _fill(
    row: Floats, sub: Subproblem, items: Floats, core: Core, low: Probe, high: Probe, wanted: float
) -> None:
    """Choose the μ at both ends of an interval, and write them into `row` with their bound.

    Each end's own μ suits a narrow interval, and one μ for both a wide one. Cutting planes find
    that one. They stop once `wanted` is reached, or cannot be.
    """
    left, right, width = low.marginal, high.marginal, high.load - low.load
    far_scale = low.scale + sub.power_weight * load_slope(sub.costs, sub.station, low.load) * width
    near_cost = objective_of(sub.costs, sub.station, low.load, 0.0)
    far_cost = near_cost + marginal_of(sub.costs, sub.station, low.load, 0.0) * width
    row[END], row[LOW_MULTIPLIER], row[HIGH_MULTIPLIER] = high.load + sub.step / 2, left, right
    row[BOUND] = min(low.value, _piece(items, core, far_scale, far_cost, high.load, right)[0])
    row[BOUND] -= width * (right - left) / 4
    left_value = right_value = left_slope = right_slope = np.nan
    trial = min(max(0.0, left), right)
    for _ in range(0 if row[BOUND] >= wanted else MOST_CUTS):
        near = _piece(items, core, low.scale, near_cost, low.load, trial)
        far = _piece(items, core, far_scale, far_cost, high.load, trial)
        value, slope = near if near[0] < far[0] else far
        if value > row[BOUND]:
            row[LOW_MULTIPLIER], row[HIGH_MULTIPLIER], row[BOUND] = trial, trial, value
        if slope > 0:
            left, left_value, left_slope = trial, value, slope
        else:
            right, right_value, right_slope = trial, value, slope
        if value >= wanted or left >= right:
            break
        if np.isnan(left_slope + right_slope):
            trial = right if slope > 0 else left
            continue
        rise = right_value - left_value - right_slope * (right - left)
        trial = left + rise / (left_slope - right_slope)
        most = left_value + left_slope * (trial - left)
        if most < wanted < np.inf or not left < trial < right:
            break


@routine
def _piece(
    items: Floats, core: Core, scale: float, cost: float, load: float, multiplier: float
) -> tuple[float, float]:
    """Compute the least value of one of the checker's linear functions, and its slope in μ."""
    losses, prices, weights = items[LOSS], items[PRICE], items[WEIGHT]
    saved = taken = 0.0
    for item in range(core.count):
        reduced = scale * losses[item] - prices[item] - multiplier
        saved += weights[item] * min(reduced, 0.0)
        taken += weights[item] * (reduced < 0)
    missing, decided = load - core.load, cost + scale * core.loss_sum - core.revenue
    return decided + multiplier * missing + saved, missing - taken
