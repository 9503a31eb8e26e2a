"""The loads at which a box may still hold a cell below a level.

With losses that are affine in the position, each cell's power is affine too, and least at a corner.
So a cell that keeps its cap and is below the level somewhere in the box does both at that corner,
with the same load. Each corner is bounded by the interval lemma, and starts from the last one's
multipliers.
"""

import numpy as np

from otmodel.engine.subproblem.cost import objective_of
from otmodel.engine.subproblem.probe import Subproblem
from otmodel.oracles.box.items import BY_H, BY_X, BY_Y, FLOOR, LOAD, MIDDLE, PRICE, SWING
from otmodel.oracles.box.probes import (
    CappedProbe,
    Items,
    Range,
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
from otmodel.runtime.kernels import inlined, routine

# A range of loads that holds a cell below the level is not divided below this share of the whole.
FINEST_SHARE, MOST_PROBES = 1 / 7, 200
# The floors are tried first in a box so large that the losses swing by this share.
WIDE_SWING = 0.5


@routine
def loads_left(
    sub: Subproblem,
    items: Floats,
    count: int,
    offsets: Floats,
    loads: Range,
    level: float,
    tolerance: float,
    scratch: Floats,
) -> Range:
    """Find the part of `loads` in which a choice of the first `count` items may be below `level`.

    The corners are at `offsets` from the box's centre.
    """
    loss, weights = scratch[:count], items[LOAD][:count]
    corner, middle, swing = items_of(loss, items[PRICE][:count], weights, tolerance, True), 0.0, 0.0
    for item, weight in enumerate(weights):
        middle, swing = middle + weight * items[MIDDLE, item], swing + weight * items[SWING, item]
    loads, left = possible_loads(sub, corner, loads.low, loads.high), Range(np.inf, -np.inf)
    likely = likely_multiplier(sub, objective_of(sub.costs, sub.station, 0.0, 0.0) - level)
    ends = guess_at(-corner.mean_price / 2, likely), guess_at(-corner.mean_price / 4, likely)
    if loads.low <= loads.high and swing >= WIDE_SWING * middle:
        for item in range(count):
            loss[item] = items[FLOOR, item]
        ends = probe_ends(sub, corner, loads, level, ends)
        loads = _widened(sub, corner, ends, level, left)
    for row in range(len(offsets) if loads.low <= loads.high else 0):
        fill_losses(items, offsets[row], loss)
        ends = probe_ends(sub, corner, loads, level, ends)
        left = _widened(sub, corner, ends, level, left)
        if left.low <= loads.low and left.high >= loads.high:
            break
    return left


@inlined
def fill_losses(items: Floats, offset: Floats, out: Floats) -> None:
    """Fill `out` with the items' losses at an `offset` from the box's centre."""
    x, y, h = offset[0], offset[1], offset[2]
    middle, by_x, by_y, by_h = items[MIDDLE], items[BY_X], items[BY_Y], items[BY_H]
    for item in range(len(out)):
        loss = middle[item] + by_x[item] * x + by_y[item] * y + by_h[item] * h
        out[item] = loss if loss > 0 else 0.0


@routine
def _widened(
    sub: Subproblem, corner: Items, ends: tuple[CappedProbe, CappedProbe], level: float, left: Range
) -> Range:
    """Widen `left` to hold the loads between the `ends` that may be below the level."""
    low, high = ends
    stack, probes, finest = [high], 0, FINEST_SHARE * (high.at.load - low.at.load)
    while stack:
        high = stack[-1]
        least, most = low.at.load, high.at.load
        if (left.low <= least and most <= left.high) or bound_within_cap(sub, low, high) >= level:
            low = stack.pop()
            continue
        failures = (low.at.value < level) + (high.at.value < level)
        is_settled = failures == 2 or (failures == 1 and most - least <= finest)
        if is_settled or is_indivisible(sub, low, high) or probes == MOST_PROBES:
            left, low = Range(min(left.low, least), max(left.high, most)), stack.pop()
            continue
        stack.append(probe_between(sub, corner, low, high, level))
        probes += 1
    return left
