"""The loads at which a box may still hold a cell below a level.

With losses that are affine in the position, each cell's value is affine too. So a cell that is
below the level somewhere in the box is below it at a corner, with the same load.

Each corner is bounded by the interval lemma. A probe is valid for any μ, and the last corner's
is nearly right. So a few vectorised sums take the place of a selection.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from otmodel.engine.subproblem.cost import objective_of
from otmodel.engine.subproblem.probe import (
    Probe,
    Subproblem,
    bound_between,
    bound_from_below,
    rounding_error,
    scale_at,
)
from otmodel.oracles.box.items import BY_H, BY_X, BY_Y, FLOOR, LOAD, MIDDLE, PRICE, SWING
from otmodel.problem.arrays import Floats
from otmodel.runtime.kernels import inlined, routine

# A range of loads that holds a cell below the level is not divided below this share of the whole.
FINEST_SHARE = 1 / 7
NARROWEST, MOST_PROBES, MOST_SUMS = 1e-12, 200, 80
# A probe may miss its best value by these shares of the tolerance, and of its way to the level.
TOLERANCE_SHARE, DISTANCE_SHARE = 1 / 16, 1 / 10
# The floors are tried first in a box so large that the losses swing by this share.
WIDE_SWING = 0.5
# Proof constants: ranges of loads are widened by LOAD_MARGIN, and a probe's margin for rounding is
# multiplied by ROUNDINGS, since the sums of the tree were rounded too.
LOAD_MARGIN, ROUNDINGS = 1e-9, 8


class Range(NamedTuple):
    """A range of numbers, which is empty if `low` > `high`."""

    low: float
    high: float


class Corner(NamedTuple):
    """The items at one corner, to be shown at or above `level`. `price_sum` is Σ w·|π|."""

    loss: Floats
    prices: Floats
    weights: Floats
    price_sum: float
    mean_price: float
    top_price: float
    level: float
    tolerance: float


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
    loss, prices, weights = scratch[:count], items[PRICE][:count], items[LOAD][:count]
    available = price_sum = top_price = middle = swing = 0.0
    for item in range(count):
        weight, top_price = weights[item], max(top_price, prices[item])
        available, price_sum = available + weight, price_sum + weight * abs(prices[item])
        middle, swing = middle + weight * items[MIDDLE, item], swing + weight * items[SWING, item]
    loads = _on_steps(sub, loads.low, min(loads.high, available * (1 + LOAD_MARGIN)))
    mean_price = (price_sum + tolerance) / available if count else 1.0
    corner = Corner(loss, prices, weights, price_sum, mean_price, top_price, level, tolerance)
    left, marginals = Range(np.inf, -np.inf), Range(-mean_price / 2, -mean_price / 4)
    if loads.low <= loads.high and swing >= WIDE_SWING * middle:
        for item in range(count):
            loss[item] = items[FLOOR, item]
        loads, marginals = _widened(sub, corner, loads, marginals, left)
    for row in range(len(offsets) if loads.low <= loads.high else 0):
        fill_losses(items, offsets[row], loss)
        left, marginals = _widened(sub, corner, loads, marginals, left)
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
    sub: Subproblem, corner: Corner, loads: Range, guesses: Range, left: Range
) -> tuple[Range, Range]:
    """Widen `left` to hold the `loads` that may be below the level, and return μ at their ends."""
    low = _probe(sub, corner, loads.low, guesses.low, -corner.top_price, np.inf)
    high = _probe(sub, corner, loads.high, guesses.high, low.marginal, np.inf)
    marginals, level = Range(low.marginal, high.marginal), corner.level
    stack, probes, finest = [high], 0, FINEST_SHARE * (loads.high - loads.low)
    while stack:
        high = stack[-1]
        is_known = left.low <= low.load and high.load <= left.high
        if is_known or max(bound_between(sub, low, high), bound_from_below(low, high)) >= level:
            low = stack.pop()
            continue
        width, failures = high.load - low.load, (low.value < level) + (high.value < level)
        is_indivisible = width <= max(1.5 * sub.step, NARROWEST * high.load)
        is_settled = failures == 2 or (failures == 1 and width <= finest)
        if is_settled or is_indivisible or probes == MOST_PROBES:
            left, low = Range(min(left.low, low.load), max(left.high, high.load)), stack.pop()
            continue
        load, guess = (low.load + high.load) / 2, (low.marginal + high.marginal) / 2
        if sub.step > 0:
            load = np.rint(load / sub.step) * sub.step
        stack.append(_probe(sub, corner, load, min(guess, 0.0), low.marginal, high.marginal))
        probes += 1
    return left, marginals


@inlined
def _probe(
    sub: Subproblem, corner: Corner, load: float, guess: float, least: float, most: float
) -> Probe:
    """Compute the probe at `load`, with a good μ in least..most.

    Its value is concave in μ, and its slope is the load that is missing. Steps that double find a
    bracket, which the secant and the tangents' intersection then narrow in turn.
    """
    scale, marginal = scale_at(sub, load), min(max(guess, least), most)
    best, rounding = Probe(load, scale, marginal, -np.inf), ROUNDINGS * rounding_error(sub, load)
    below = above = (0.0, 0.0, 0.0)
    stride, overhead = corner.mean_price, objective_of(sub.costs, sub.station, load, 0.0)
    for turn in range(MOST_SUMS):
        saved, taken = _sums(corner.loss, corner.prices, corner.weights, scale, marginal)
        value, slope = overhead + marginal * load + saved, load - taken
        size = abs(value) + 2 * (corner.price_sum + abs(marginal) * (load + taken))
        if value - rounding * size > best.value:
            best = Probe(load, scale, marginal, value - rounding * size)
        is_high = best.value >= corner.level
        if abs(slope) <= 2 * LOAD_MARGIN * load or (is_high and best.marginal >= 0 < slope):
            break
        if slope > 0:
            below = (marginal, value, slope)
        else:
            above = (marginal, value, slope)
        slack = TOLERANCE_SHARE * corner.tolerance + DISTANCE_SHARE * abs(best.value - corner.level)
        if below[2] > 0 > above[2]:
            width, fall = above[0] - below[0], below[2] - above[2]
            meeting = (above[1] - below[1] - above[2] * width) / fall
            if below[1] + below[2] * meeting - max(below[1], above[1]) <= slack:
                break
            wanted = below[0] + (meeting if turn % 2 else width * below[2] / fall)
        else:
            wanted, stride = marginal + stride * slope / max(load, taken), 2 * stride
            if is_high and slope * (wanted - marginal) <= slack:
                break
        wanted = min(max(wanted, least), most)
        if wanted == marginal:
            break
        marginal = wanted
    return best


# The bound on a sum's rounding holds for any order of its terms, so they may be vectorised.
@partial(routine, fastmath={"reassoc"}, _nrt=False)  # type: ignore[arg-type]
def _sums(
    loss: Floats, prices: Floats, weights: Floats, scale: float, marginal: float
) -> tuple[float, float]:
    """Compute Σ w·min(0, r), and the load of the items with r < 0."""
    saved = taken = 0.0
    for item in range(len(loss)):
        cost = scale * loss[item] - prices[item] - marginal
        weight = weights[item]
        weight = weight if cost < 0 else 0.0
        saved, taken = saved + weight * cost, taken + weight
    return saved, taken


@inlined
def _on_steps(sub: Subproblem, low: float, high: float) -> Range:
    if sub.step == 0:
        return Range(low, high)
    first, last = low / sub.step * (1 - LOAD_MARGIN), high / sub.step * (1 + LOAD_MARGIN)
    return Range(np.ceil(first) * sub.step, np.floor(last) * sub.step)
