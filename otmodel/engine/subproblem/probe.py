"""One UAV's subproblem at one load, and between two loads.

The subproblem is to minimise f(x) = S(M)·A − Σ_j w_j π_j x_j, where S includes the weight of the
power. Any other term of the objective depends on the load alone, so at one load it is a constant.
With r_j = S(m)·L_j − π_j − μ,
every x of load m has, for any μ at all,

    f(x) = S(m)·A_base + μ·(m − M_base) + Σ_j w_j min(0, r_j)  +  Σ_j w_j |r_j| · |x_j − [r_j < 0]|
           └───────────────── the probe's value ─────────────┘    └─── reduced costs ────┘

So a bound never depends on the selection being exact. The best μ is the marginal cost of the
cheapest m users.
"""

from typing import NamedTuple

import numpy as np

from otmodel.engine.subproblem.cost import (
    LARGEST_EXPONENT,
    Costs,
    bend_between,
    exponent,
    load_cost,
    marginal_of,
    objective_of,
)
from otmodel.problem.arrays import EPSILON, Bools, Floats
from otmodel.runtime.kernels import inlined, routine

# Proof constant: a reduced cost is a difference of rounded products, and is lowered by this share.
REDUCED_COST_MARGIN = 1e-9
# Proof constant: roundings in a probe's value, besides the one for each point of its sum.
EXTRA_ROUNDINGS = 64

# The rows of `items`, a copy of the points in play that is read in order and shuffled at will.
LOSS, PRICE, WEIGHT, SCRATCH = range(4)
ITEM_ROWS = 5


class Subproblem(NamedTuple):
    """The row `station` of a `CellProblem`, at given prices. `step` is the problem's `load_step`.

    The multipliers of a cap and of side rows make its power count `power_weight` times. Where
    whole cells are enumerated, one over the `cap` is left out, and each watt that one stays under
    it adds `slack_price` to its value.
    """

    loss: Floats
    allowed: Bools
    weights: Floats
    prices: Floats
    costs: Costs
    station: int
    base_load: float
    base_loss: float
    min_load: float
    max_load: float
    step: float
    power_weight: float = 1.0
    cap: float = np.inf
    slack_price: float = 0.0


class Core(NamedTuple):
    """A partly solved selection: the first `count` items are open; the totals are of those in."""

    count: int  # type: ignore[assignment]
    load: float
    loss_sum: float
    revenue: float


class Probe(NamedTuple):
    """The subproblem at one `load` m: S(m), the multiplier μ of that load, and a lower bound."""

    load: float
    scale: float
    marginal: float
    value: float


@inlined
def scale_at(sub: Subproblem, load: float) -> float:
    """Compute what a unit of loss costs at this load: S(M), times the weight of the power."""
    return sub.power_weight * load_cost(sub.costs, sub.station, load)


@routine
def probe(
    sub: Subproblem,
    items: Floats,
    core: Core,
    load: float,
    least: float,
    most: float,
    price_sum: float,
) -> Probe:
    """Solve the selection at `load`, with μ held in least..most. `price_sum` is Σ w·|π|."""
    scale = scale_at(sub, load)
    losses, prices, weights = items[LOSS], items[PRICE], items[WEIGHT]
    costs, masses = items[SCRATCH], items[SCRATCH + 1]
    for item in range(core.count):
        costs[item], masses[item] = scale * losses[item] - prices[item], weights[item]
    # Asking for slightly less keeps rounding from reaching the next, maybe far costlier, point.
    marginal = marginal_cost(costs, masses, core.count, load * (1 - 1e-13) - core.load, most)
    marginal = min(max(marginal, least), most)
    saved = 0.0
    for item in range(core.count):
        saved += weights[item] * min(scale * losses[item] - prices[item] - marginal, 0.0)
    value = objective_of(sub.costs, sub.station, load, scale * core.loss_sum) - core.revenue
    value = value + marginal * (load - core.load) + saved
    size = abs(value) + 2 * (price_sum + abs(marginal) * load)
    return Probe(load, scale, marginal, value - rounding_error(sub, load) * size)


@routine
def marginal_cost(costs: Floats, weights: Floats, count: int, wanted: float, most: float) -> float:
    """Find the least cost at which the first `count` items supply the weight `wanted`.

    This is a weighted quickselect. The answer is their lowest cost if nothing is wanted. If they
    fall short it is `most`, or their highest cost if that is inf. Both arrays are overwritten.
    The inner loops have no branches, which halves the time.
    """
    pivot, is_short = 0.0, True
    while count > 0:
        first, middle, last = costs[0], costs[count // 2], costs[count - 1]
        pivot = max(min(first, middle), min(max(first, middle), last))
        below = up_to = 0.0
        for item in range(count):
            below += weights[item] * (costs[item] < pivot)
            up_to += weights[item] * (costs[item] <= pivot)
        if below < wanted <= up_to:
            return float(pivot)
        side = -1.0 if wanted <= below else 1.0
        is_short &= side > 0
        if side > 0:
            wanted -= up_to
        kept = 0
        for item in range(count):
            cost = costs[item]
            costs[kept], weights[kept] = cost, weights[item]
            kept += side * cost > side * pivot
        count = kept
    return most if is_short and most < np.inf else pivot


@inlined
def rounding_error(sub: Subproblem, load: float) -> float:
    """Bound what a sum over the points can lose, relative to the size of its terms.

    An error in the load reaches S multiplied by the exponent.
    """
    return (
        EPSILON
        * (len(sub.weights) + EXTRA_ROUNDINGS)
        * (1 + exponent(sub.costs, sub.station, load))
    )


@routine
def bound_between(sub: Subproblem, low: Probe, high: Probe) -> float:
    """Bound f from below over the loads between two probes, with an error of second order.

    Write S(M) = (1−λ)·S_low + λ·S_high. Then f is that mix of two linear functions, each bounded
    by its probe. M lies at most λ(1−λ)·bend·width beyond the same mix of the two loads, where
    1 + bend is the factor by which S' grows between them.
    """
    sag = sag_between(sub, low, high)
    if sag == np.inf:
        return -np.inf
    rise = high.value - low.value
    if sag <= abs(rise):
        return min(low.value, high.value)
    return low.value - (sag - rise) * ((sag - rise) / (4 * sag)) * (1 + 16 * EPSILON)


@routine
def sag_between(sub: Subproblem, low: Probe, high: Probe) -> float:
    """Compute the sag. Between two probes, f is at most λ(1−λ)·sag below their values' mix."""
    width = high.load - low.load
    if width <= 1.5 * sub.step:
        return 0.0
    if exponent(sub.costs, sub.station, high.load) >= LARGEST_EXPONENT:
        return np.inf
    # The rest of the objective is convex in the load, so it sags by the rise of its own slope.
    first = marginal_of(sub.costs, sub.station, low.load, 0.0)
    last = marginal_of(sub.costs, sub.station, high.load, 0.0)
    sag = width * (high.marginal - low.marginal + (last - first))
    if low.marginal < 0:
        sag -= width * low.marginal * bend_between(sub.costs, sub.station, low.load, high.load)
    return sag


@routine
def bound_from_below(low: Probe, high: Probe) -> float:
    """Bound f between two probes to first order, as S is monotone. This wins on wide ranges."""
    return low.value + min(0.0, low.marginal) * (high.load - low.load) * (1 + 4 * EPSILON)


@routine
def narrow(items: Floats, core: Core, low: Probe, high: Probe) -> Core:
    """Decide the items that are in, or out, at every load between the probes.

    The others move to the front.
    """
    losses, prices, weights = items[LOSS], items[PRICE], items[WEIGHT]
    kept, load, loss_sum, revenue = 0, core.load, core.loss_sum, core.revenue
    for item in range(core.count):
        loss, price, weight = losses[item], prices[item], weights[item]
        taken = high.scale * loss - price < low.marginal
        left = low.scale * loss - price > high.marginal
        load += weight * taken
        loss_sum += weight * taken * loss
        revenue += weight * taken * price
        losses[item], prices[item], weights[item] = losses[kept], prices[kept], weights[kept]
        losses[kept], prices[kept], weights[kept] = loss, price, weight
        kept += not (taken | left)
    return Core(kept, load, loss_sum, revenue)


@inlined
def reduced_cost(sub: Subproblem, point: int, low: Probe, high: Probe) -> float:
    """Compute the reduced cost of `point` that holds at every load between the probes.

    Taking it adds at least this to their bound if it is above 0, and leaving it if it is below.
    """
    loss, price = sub.loss[point], sub.prices[point]
    at_low = low.scale * loss - price - low.marginal
    at_high = high.scale * loss - price - high.marginal
    nearest = max(min(at_low, at_high), min(max(at_low, at_high), 0.0))
    return float(sub.weights[point] * nearest * (1 - REDUCED_COST_MARGIN))
