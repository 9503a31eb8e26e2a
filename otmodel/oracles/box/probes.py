"""Probes by vectorised sums, each with its own multiplier ν ≥ 0 on the power cap.

A cell within the cap has a value of at least v − ν·cap, where v is its value with ν added to the
weight of its power. At one load, that is the dual of a linear program, and so loses nothing.

Between two probes the interval lemma holds for the weighted values, with S = (1−λ)·S_low +
λ·S_high. Their mix puts the multiplier ((1−λ)·S_low·ν_low + λ·S_high·ν_high) / S on the cap. That
passes the plain mix of the two by λ(1−λ)·(S_high − S_low) / S times the rise of ν, and this factor
is at most (√S_high − √S_low) / (√S_high + √S_low).

A probe is valid for any μ and ν, and those of a like probe are nearly right. So a few sums take the
place of a selection.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from otmodel.engine.subproblem.cost import load_cost, objective_of
from otmodel.engine.subproblem.probe import (
    Probe,
    Subproblem,
    bound_between,
    bound_from_below,
    rounding_error,
    scale_at,
)
from otmodel.problem.arrays import Floats
from otmodel.runtime.kernels import inlined, routine, uncounted

NARROWEST, MOST_SUMS, MOST_MULTIPLIERS = 1e-12, 80, 40
# A probe may miss its best value by these shares of the tolerance, and of its way to the level.
TOLERANCE_SHARE, DISTANCE_SHARE = 1 / 16, 1 / 10
# What a cell earns grows with about this power of its cap, and the loss of its last user is about
# EDGE times the mean. The first step of ν is FIRST_STRIDE of the weight of the power.
ELASTICITY, EDGE, FIRST_STRIDE = 0.3, 1.7, 0.25
# A load that only just breaks the cap has a huge ν. No guess passes this multiple of a likely one.
GREATEST_GUESS = 16.0
# Proof constants: ranges of loads are widened by LOAD_MARGIN, and a probe's margin for rounding is
# multiplied by ROUNDINGS, since the sums of the tree were rounded too.
LOAD_MARGIN, ROUNDINGS = 1e-9, 8


class Range(NamedTuple):
    """A range of numbers, which is empty if `low` > `high`."""

    low: float
    high: float


class Items(NamedTuple):
    """The items to choose from. `available` is Σ w, and `price_sum` is Σ w·|π|.

    With `is_rough`, it is enough to know that a probe is below the level, and not by how much.
    """

    loss: Floats
    prices: Floats
    weights: Floats
    available: float
    price_sum: float
    mean_price: float
    top_price: float
    tolerance: float
    is_rough: bool


class CappedProbe(NamedTuple):
    """A probe whose scale and value count the `multiplier` ν."""

    at: Probe
    multiplier: float


@routine
def items_of(
    loss: Floats, prices: Floats, weights: Floats, tolerance: float, is_rough: bool
) -> Items:
    """Sum up the weights and the prices. The losses may change later."""
    available = price_sum = top_price = 0.0
    for item in range(len(loss)):
        weight, top_price = weights[item], max(top_price, prices[item])
        available, price_sum = available + weight, price_sum + weight * abs(prices[item])
    mean_price = (price_sum + tolerance) / available if available > 0 else 1.0
    sums = available, price_sum, mean_price, top_price
    return Items(loss, prices, weights, *sums, tolerance, is_rough)


@inlined
def possible_loads(sub: Subproblem, items: Items, low: float, high: float) -> Range:
    """Narrow a range of loads to those that the items can make up."""
    high = min(high, items.available * (1 + LOAD_MARGIN))
    if sub.step == 0:
        return Range(low, high)
    first, last = low / sub.step * (1 - LOAD_MARGIN), high / sub.step * (1 + LOAD_MARGIN)
    return Range(np.ceil(first) * sub.step, np.floor(last) * sub.step)


@inlined
def likely_multiplier(sub: Subproblem, earnings: float) -> float:
    """Guess the ν of a cell with these `earnings`."""
    return max(ELASTICITY * earnings / max(sub.cap, 1e-100) - sub.power_weight, 0.0)


@inlined
def guess_at(marginal: float, multiplier: float) -> CappedProbe:
    """Hold μ and ν in the form of a probe, to start another from."""
    return CappedProbe(Probe(0.0, 0.0, marginal, -np.inf), multiplier)


@inlined
def probe_ends(
    sub: Subproblem,
    items: Items,
    loads: Range,
    level: float,
    guesses: tuple[CappedProbe, CappedProbe],
) -> tuple[CappedProbe, CappedProbe]:
    """Probe the least and the greatest of the `loads`."""
    low = _probe_at(sub, items, loads.low, level, guesses[0], Range(-items.top_price, np.inf))
    rest = Range(low.at.marginal, np.inf)
    return low, _probe_at(sub, items, loads.high, level, guesses[1], rest)


@inlined
def probe_between(
    sub: Subproblem, items: Items, low: CappedProbe, high: CappedProbe, level: float
) -> CappedProbe:
    """Probe the load halfway between two probes."""
    load, marginals = (low.at.load + high.at.load) / 2, Range(low.at.marginal, high.at.marginal)
    if sub.step > 0:
        load = np.rint(load / sub.step) * sub.step
    marginal = min((marginals.low + marginals.high) / 2, 0.0)
    guess = guess_at(marginal, (low.multiplier + high.multiplier) / 2)
    return _probe_at(sub, items, load, level, guess, marginals)


@inlined
def is_indivisible(sub: Subproblem, low: CappedProbe, high: CappedProbe) -> bool:
    return high.at.load - low.at.load <= max(1.5 * sub.step, NARROWEST * high.at.load)


@inlined
def bound_within_cap(sub: Subproblem, low: CappedProbe, high: CappedProbe) -> float:
    """Bound the cells within the cap from below, over the loads between two probes."""
    first, last = low.at, high.at
    # The lemma takes μ to rise. Where it falls, the lesser μ at both ends only adds to the sag.
    lesser = Probe(first.load, first.scale, min(first.marginal, last.marginal), first.value)
    bound, rise = bound_between(sub, lesser, last), high.multiplier - low.multiplier
    if rise > 0 and last.load - first.load > 1.5 * sub.step:
        below = math.sqrt(load_cost(sub.costs, sub.station, first.load))
        above = math.sqrt(load_cost(sub.costs, sub.station, last.load))
        share = (above - below) / (above + below) if above > below else 0.0
        bound -= sub.cap * rise * (share + rounding_error(sub, last.load))
    return max(bound, bound_from_below(first, last))


@inlined
def _probe_at(
    sub: Subproblem, items: Items, load: float, level: float, guess: CappedProbe, marginals: Range
) -> CappedProbe:
    """Compute the probe at `load`. With no cap, a good μ lies among the `marginals`."""
    if sub.cap < np.inf:
        return _capped_probe(sub, items, load, level, guess)
    scale, marginal = scale_at(sub, load), guess.at.marginal
    return CappedProbe(_probe(sub, items, load, scale, level, marginal, marginals)[0], 0.0)


# Counting the references to its arrays would take a good part of the time.
@uncounted
def _capped_probe(
    sub: Subproblem, items: Items, load: float, level: float, guess: CappedProbe
) -> CappedProbe:
    """Find a good ν. The probe's value is concave in it, with the power beyond the cap as slope."""
    cost, marginal = load_cost(sub.costs, sub.station, load), guess.at.marginal
    likely, best = likely_multiplier(sub, items.mean_price * load), guess_at(0.0, 0.0)
    multiplier = guess.multiplier if cost > 0 else 0.0
    greatest = GREATEST_GUESS * (sub.power_weight + likely)
    if multiplier > greatest:
        multiplier, marginal = greatest, 0.0
    stride = FIRST_STRIDE * (sub.power_weight + max(multiplier, likely / 4))
    over, under, marginals = (0.0, 0.0, 0.0), (0.0, 0.0, 1.0), Range(-items.top_price, np.inf)
    for turn in range(MOST_MULTIPLIERS):
        scale, paid = (sub.power_weight + multiplier) * cost, multiplier * sub.cap
        at, upper, loss_sum = _probe(sub, items, load, scale, level + paid, marginal, marginals)
        value = at.value - paid - ROUNDINGS * rounding_error(sub, load) * paid
        if turn == 0 or value > best.at.value:
            best = CappedProbe(Probe(load, scale, at.marginal, value), multiplier)
        slope, slack = cost * loss_sum - sub.cap, 2 * _slack(items, best.at.value, level)
        if slope > 0:
            over = (multiplier, upper - paid, slope)
        else:
            under = (multiplier, upper - paid, slope)
        if over[2] > 0 >= under[2]:
            wanted, top = _narrowed(over, under, turn)
            if top - best.at.value <= slack:
                break
        else:
            wanted, stride = max(multiplier + math.copysign(stride, slope), 0.0), 2 * stride
            if slope * (wanted - multiplier) <= best.at.value - level:
                break
        if wanted == multiplier or not wanted >= 0 or abs(slope) <= LOAD_MARGIN * sub.cap:
            break
        marginal = at.marginal + (wanted - multiplier) * cost * EDGE * loss_sum / load
        multiplier = wanted
    return best


@inlined
def _probe(
    sub: Subproblem,
    items: Items,
    load: float,
    scale: float,
    level: float,
    guess: float,
    marginals: Range,
) -> tuple[Probe, float, float]:
    """Compute the probe at `load` and `scale`, with a good μ among the `marginals`.

    Also estimate the value and the loss sum of a cell of that load. The probe's value is concave in
    μ, and its slope is the load that is missing. Steps that double find a bracket.
    """
    marginal = min(max(guess, marginals.low), marginals.high)
    best, rounding = Probe(load, scale, marginal, -np.inf), ROUNDINGS * rounding_error(sub, load)
    below = above = (0.0, 0.0, 0.0)
    lighter = heavier = upper = loss_sum = 0.0
    stride = max(items.mean_price, marginal / 4)
    overhead = objective_of(sub.costs, sub.station, load, 0.0)
    for turn in range(MOST_SUMS):
        saved, taken, losses = _sums(items, scale, marginal)
        value, slope = overhead + marginal * load + saved, load - taken
        size = abs(value) + 2 * (items.price_sum + abs(marginal) * (load + taken))
        if value - rounding * size > best.value:
            best = Probe(load, scale, marginal, value - rounding * size)
        upper, loss_sum = value, losses * (1 + EDGE * slope / taken) if taken > 0 else 0.0
        is_high = best.value >= level
        if abs(slope) <= 2 * LOAD_MARGIN * load or (is_high and best.marginal >= 0 < slope):
            break
        if slope > 0:
            below, lighter = (marginal, value, slope), losses
        else:
            above, heavier = (marginal, value, slope), losses
        slack = _slack(items, best.value, level)
        if below[2] > 0 > above[2]:
            wanted, upper = _narrowed(below, above, turn)
            loss_sum = lighter + (heavier - lighter) * below[2] / (below[2] - above[2])
            if upper - max(below[1], above[1]) <= slack:
                break
        else:
            wanted, stride = marginal + stride * slope / max(load, taken), 2 * stride
            if is_high and slope * (wanted - marginal) <= slack:
                break
        wanted = min(max(wanted, marginals.low), marginals.high)
        if wanted == marginal:
            break
        marginal = wanted
    return best, upper, max(loss_sum, 0.0)


@inlined
def _narrowed(
    rising: tuple[float, float, float], falling: tuple[float, float, float], turn: int
) -> tuple[float, float]:
    """Choose the next place in a bracket of a concave function, and bound its maximum.

    Each end is a place, a value and a slope. The secant and the tangents' intersection take turns.
    """
    width, fall = falling[0] - rising[0], rising[2] - falling[2]
    meeting = (falling[1] - rising[1] - falling[2] * width) / fall
    step = meeting if turn % 2 else width * rising[2] / fall
    return rising[0] + step, rising[1] + rising[2] * meeting


@inlined
def _slack(items: Items, value: float, level: float) -> float:
    """Compute by how much a probe of this `value` may miss its best."""
    distance = abs(value - level) if items.is_rough else max(value - level, 0.0)
    return TOLERANCE_SHARE * items.tolerance + DISTANCE_SHARE * distance


# The bound on a sum's rounding holds for any order of its terms, so they may be vectorised.
@partial(uncounted, fastmath={"reassoc"})  # type: ignore[arg-type]
def _sums(items: Items, scale: float, marginal: float) -> tuple[float, float, float]:
    """Compute Σ w·min(0, r), and the load and the loss sum of the items with r < 0."""
    loss, prices, weights = items.loss, items.prices, items.weights
    saved = taken = losses = 0.0
    for item in range(len(loss)):
        cost = scale * loss[item] - prices[item] - marginal
        weight = weights[item]
        weight = weight if cost < 0 else 0.0
        saved, taken, losses = saved + weight * cost, taken + weight, losses + weight * loss[item]
    return saved, taken, losses
