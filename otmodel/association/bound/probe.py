"""One UAV's subproblem at one load, and between two loads.

The subproblem is to minimise f(x) = S(M)·A − Σ_j w_j π_j x_j. With r_j = S(m)·L_j − π_j − μ,
every x of load m has, for any μ at all,

    f(x) = S(m)·A_base + μ·(m − M_base) + Σ_j w_j min(0, r_j)  +  Σ_j w_j |r_j| · |x_j − [r_j < 0]|
           └───────────────── the probe's value ─────────────┘    └ what deviating costs ┘

So a bound never depends on the selection being exact. The best μ is the marginal cost of the
cheapest m users.
"""

import math
from typing import NamedTuple

import numpy as np

from otmodel.association.bound.selection import marginal_cost
from otmodel.association.curve import LARGEST_EXPONENT, Curve, cost_at
from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.runtime.kernels import routine

ROUNDING = float(np.finfo(np.float64).eps)


class Subproblem(NamedTuple):
    """One UAV's row of a `CellProblem`, at given prices. `step` is the problem's `load_step`."""

    loss: Floats
    allowed: Bools
    weights: Floats
    prices: Floats
    curve: Curve
    growth: float
    base_load: float
    base_loss: float
    min_load: float
    max_load: float
    step: float


class Core(NamedTuple):
    """The first `count` of a list of points are undecided. The totals are of those taken."""

    count: int  # type: ignore[assignment]
    load: float
    loss_sum: float
    income: float


class Probe(NamedTuple):
    """At this `load`: S, μ, and a value that no x of that load goes below."""

    load: float
    scale: float
    marginal: float
    value: float


@routine
def probe(
    sub: Subproblem,
    points: Ints,
    core: Core,
    scratch: Floats,
    load: float,
    least: float,
    most: float,
    turnover: float,
) -> Probe:
    """Solve the selection at `load`, with μ held in least..most. `turnover` is Σ w·|π|."""
    scale = cost_at(sub.curve, sub.growth, load)
    costs, weights = scratch[0], scratch[1]
    for place in range(core.count):
        point = points[place]
        costs[place] = scale * sub.loss[point] - sub.prices[point]
        weights[place] = sub.weights[point]
    # Asking for a hair less keeps rounding from reaching the next, maybe far dearer, point.
    marginal = marginal_cost(costs, weights, core.count, load * (1 - 1e-13) - core.load, most)
    marginal = min(max(marginal, least), most)
    saved = 0.0
    for place in range(core.count):
        point = points[place]
        reduced = scale * sub.loss[point] - sub.prices[point] - marginal
        saved += sub.weights[point] * min(reduced, 0.0)
    value = scale * core.loss_sum - core.income + marginal * (load - core.load) + saved
    size = abs(value) + 2 * (turnover + abs(marginal) * load)
    return Probe(load, scale, marginal, value - rounding_error(sub, load) * size)


@routine
def rounding_error(sub: Subproblem, load: float) -> float:
    """The most that a sum over the points can lose, relative to the size of its terms.

    An error in the load reaches S multiplied by the exponent.
    """
    return ROUNDING * (len(sub.weights) + 64) * (1 + min(sub.growth * load, LARGEST_EXPONENT))


@routine
def bound_between(sub: Subproblem, low: Probe, high: Probe) -> float:
    """A value that no x with a load between two probes goes below. Its error is of second order.

    Write S(M) = (1−λ)·S_low + λ·S_high. Then f is that mix of two linear functions, each bounded
    by its probe. M lies at most λ(1−λ)·bend·width beyond the same mix of the two loads, because
    S'' ≤ growth·S'.
    """
    width = high.load - low.load
    if width <= 1.5 * sub.step:
        return min(low.value, high.value)
    if sub.growth * high.load >= LARGEST_EXPONENT:
        return -np.inf
    bend = math.expm1(sub.growth * width)
    sag = width * (high.marginal - low.marginal + bend * max(0.0, -low.marginal))
    rise = high.value - low.value
    if sag <= abs(rise):
        return min(low.value, high.value)
    return low.value - (sag - rise) * ((sag - rise) / (4 * sag)) * (1 + 16 * ROUNDING)


@routine
def bound_from_below(low: Probe, high: Probe) -> float:
    """A first-order bound on the same loads, from S being monotone. It wins on wide ranges."""
    return low.value + min(0.0, low.marginal) * (high.load - low.load) * (1 + 4 * ROUNDING)


@routine
def narrow(sub: Subproblem, points: Ints, core: Core, low: Probe, high: Probe) -> Core:
    """Decide the points that are in, or out, at every load between the probes.

    The others move to the front of `points`.
    """
    kept, load, loss_sum, income = 0, core.load, core.loss_sum, core.income
    for place in range(core.count):
        point = points[place]
        weight, loss, price = sub.weights[point], sub.loss[point], sub.prices[point]
        taken = high.scale * loss - price < low.marginal
        left = low.scale * loss - price > high.marginal
        load += weight * taken
        loss_sum += weight * taken * loss
        income += weight * taken * price
        points[place], points[kept] = points[kept], point
        kept += not (taken | left)
    return Core(kept, load, loss_sum, income)


@routine
def deviation_cost(sub: Subproblem, point: int, low: Probe, high: Probe) -> float:
    """At least what it costs, between the probes, to take `point` (if > 0) or leave it (if < 0)."""
    loss, price = sub.loss[point], sub.prices[point]
    at_low = low.scale * loss - price - low.marginal
    at_high = high.scale * loss - price - high.marginal
    nearest = max(min(at_low, at_high), min(max(at_low, at_high), 0.0))
    return float(sub.weights[point] * nearest * (1 - 1e-9))
