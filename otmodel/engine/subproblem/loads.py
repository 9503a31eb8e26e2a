"""One UAV's subproblem over all its loads, by bisecting the range of loads.

Each half works only on the points that its parent left undecided, so the whole search costs
little more than its first few selections.
"""

import numpy as np

from otmodel.engine.subproblem.probe import (
    ITEM_ROWS,
    LOSS,
    PRICE,
    WEIGHT,
    Core,
    Probe,
    Subproblem,
    bound_between,
    bound_from_below,
    narrow,
    probe,
    reduced_cost,
    scale_at,
)
from otmodel.problem.arrays import EPSILON, Bools, Floats
from otmodel.runtime.kernels import kernel, routine

# Proof constant: loads are trusted only to this share, so a narrower range is not divided.
NARROWEST = 1e-12
MOST_PROBES = 2000
MOST_INTERVALS = 200
# With more than FEW_POINTS points, the first band starts at FIRST_BAND of the home cell's load, and
# each next band starts BAND_RATIO times lower.
FEW_POINTS, MOST_BANDS, FIRST_BAND, BAND_RATIO = 1000, 6, 0.7, 2.5
# Proof constants: a band is dismissed if μ earns the first share of a level, and the points less
# than the second. They must sum to less than 1.
MARGINAL_SHARE, POINTS_SHARE = 0.7, 0.29
# Proof constant: a load is widened by this share before S is taken as a bound over a range.
LOAD_MARGIN = 1e-9

# The columns of a table of intervals. LOW and HIGH each begin the four fields of a `Probe`.
BOUND, LOW, HIGH, INTERVAL_WIDTH = 0, 1, 5, 9


@routine
def minimise_in_bands(sub: Subproblem, tolerance: float, home: Bools) -> tuple[float, Probe]:
    """Run `minimise` band by band, from the loads near that of the `home` cell downwards.

    Only at small loads are far points worth taking. So the upper bands list few points, and the
    lower ones are mostly dismissed without a list: so few users cannot bring f low enough.
    """
    cut = 0.0
    for point in range(len(home) if len(home) > FEW_POINTS else 0):
        cut += FIRST_BAND * sub.weights[point] * home[point]
    least, top = max(sub.min_load, sub.base_load), sub.max_load
    bottom = max(min(sub.base_load + cut, top), least)
    lower, best = minimise(_between(sub, bottom, top), tolerance, np.inf)
    for band in range(MOST_BANDS):
        if bottom <= least or _lies_above(sub, least, bottom, best.value):
            break
        top, cut = bottom, cut / BAND_RATIO if band < MOST_BANDS - 1 else 0.0
        bottom = max(min(sub.base_load + cut, top), least)
        if not _lies_above(sub, bottom, top, best.value):
            bound, found = minimise(_between(sub, bottom, top), tolerance, best.value - tolerance)
            lower, best = min(lower, bound), found if found.value < best.value else best
    return lower, best


@routine
def _lies_above(sub: Subproblem, least: float, most: float, level: float) -> bool:
    """Tell whether one probe, at a guessed μ, puts these loads well above a `level` < 0."""
    if not level < 0:
        return False
    scale = scale_at(sub, least * (1 - LOAD_MARGIN))
    marginal, saved = MARGINAL_SHARE * level / (most * (1 + LOAD_MARGIN) - sub.base_load), 0.0
    for point in range(len(sub.weights)):
        saved += sub.weights[point] * min(scale * sub.loss[point] - sub.prices[point] - marginal, 0)
    return saved > POINTS_SHARE * level


@routine
def _between(sub: Subproblem, least: float, most: float) -> Subproblem:
    """Restrict the subproblem to the loads from `least` to `most`."""
    loads = (sub.base_load, sub.base_loss, least, most, sub.step)
    terms = (sub.costs, sub.station, *loads, sub.power_weight, sub.cap, sub.slack_price)
    return Subproblem(sub.loss, sub.allowed, sub.weights, sub.prices, *terms)


@routine
def minimise(sub: Subproblem, tolerance: float, enough: float) -> tuple[float, Probe]:
    """Compute a lower bound on the subproblem, and a probe within `tolerance` of it.

    The bound is inf if no load is possible. No effort is spent on raising it above `enough`.
    """
    items, core, price_sum, low, high = _ends(sub, 0.0)
    if low.marginal >= 0:
        # Only the least load makes points without profit worth taking.
        items, core, price_sum, low, high = _ends(sub, np.inf)
    best = low if low.value <= high.value else high
    lower, probes = best.value, 0
    stack = [(low, high, core)]
    while stack and lower < np.inf:
        low, high, core = stack.pop()
        bound = _bound(sub, low, high)
        is_high = bound >= min(best.value - tolerance, enough)
        if is_high or probes == MOST_PROBES or _is_indivisible(sub, low, high):
            lower = min(lower, bound)
            continue
        core, middle = _bisect(sub, items, core, price_sum, low, high)
        probes += 1
        if middle.value < best.value:
            best = middle
        near, far = (low, middle, core), (middle, high, core)
        stack.append(far if low.value < high.value else near)
        stack.append(near if low.value < high.value else far)
    return lower, best


@kernel
def sublevel_intervals(sub: Subproblem, level: float, tolerance: float) -> Floats:
    """Find load intervals that cover {x: f(x) ≤ `level`}, in rising order.

    Each row has its lower bound, and (M, S, μ, g) at both ends. Intervals are halved until that
    bound is within `tolerance` of the ends.
    """
    items, core, price_sum, low, high = _ends(sub, np.inf)
    intervals, count, probes = np.empty((MOST_INTERVALS + 1, INTERVAL_WIDTH)), 0, 0
    stack = [(low, high, core)]
    while stack and low.value < np.inf:
        low, high, core = stack.pop()
        bound = _bound(sub, low, high)
        if bound > level:
            continue
        tight = min(low.value, high.value) - bound <= tolerance
        inside = max(low.value, high.value) <= level + 2 * tolerance
        is_exhausted = count + len(stack) + 1 >= MOST_INTERVALS or probes == MOST_PROBES
        if (tight and inside) or is_exhausted or _is_indivisible(sub, low, high):
            intervals[count, BOUND] = bound
            for field in range(4):
                intervals[count, LOW + field] = low[field]
                intervals[count, HIGH + field] = high[field]
            count += 1
            continue
        core, middle = _bisect(sub, items, core, price_sum, low, high)
        probes += 1
        stack.append((middle, high, core))
        stack.append((low, middle, core))
    return intervals[:count]


@kernel
def bound_intervals(sub: Subproblem, ends: Floats) -> tuple[Floats, Floats]:
    """Bound each load interval of the given `ends` (m × 2), and compute reduced costs in it.

    The reduced costs are m × n. `sub.step` must be 0 unless the ends lie on its steps.
    """
    items, core, price_sum, _, _ = _ends(sub, np.inf)
    bounds, costs = np.empty(len(ends)), np.empty((len(ends), len(sub.weights)))
    for row in range(len(ends)):
        low = probe(sub, items, core, ends[row, 0], -np.inf, np.inf, price_sum)
        high = probe(sub, items, core, ends[row, 1], low.marginal, np.inf, price_sum)
        bounds[row] = _bound(sub, low, high)
        for point in range(len(sub.weights)):
            costs[row, point] = reduced_cost(sub, point, low, high)
    return bounds, costs


@routine
def interval_ends(intervals: Floats, row: int) -> tuple[Probe, Probe]:
    """Read the low and the high probe of an interval."""
    low, high = intervals[row, LOW:], intervals[row, HIGH:]
    return Probe(low[0], low[1], low[2], low[3]), Probe(high[0], high[1], high[2], high[3])


@routine
def _ends(sub: Subproblem, most: float) -> tuple[Floats, Core, float, Probe, Probe]:
    """List the points, and probe the least and the greatest load with μ ≤ `most`.

    A point that costs more than `most` even at the least load adds nothing to any probe.
    """
    least_load = max(sub.min_load, sub.base_load)
    scale = scale_at(sub, least_load * (1 - LOAD_MARGIN))
    # Counting first keeps the list small. Fresh memory for all points would cost more.
    count = 0
    for point in range(len(sub.weights)):
        count += _is_listed(sub, point, scale, most)
    items = np.empty((ITEM_ROWS, count + 1))
    losses, prices, weights = items[LOSS], items[PRICE], items[WEIGHT]
    count, available = 0, 0.0
    for point in range(len(sub.weights)):
        weight = sub.weights[point] * sub.allowed[point]
        losses[count], prices[count], weights[count] = sub.loss[point], sub.prices[point], weight
        count += _is_listed(sub, point, scale, most)
        available += weight
    core, price_sum = Core(count, sub.base_load, sub.base_loss, 0.0), 0.0
    for item in range(count):
        price_sum += weights[item] * abs(prices[item])
    greatest_load = min(sub.max_load, sub.base_load + available)
    allowance = (NARROWEST + EPSILON * len(sub.weights)) * greatest_load
    if sub.step > 0:
        least_load = _load_at(sub, np.ceil((least_load - allowance - sub.base_load) / sub.step))
        greatest_load = _load_at(sub, (greatest_load + allowance - sub.base_load) // sub.step)
    if least_load > greatest_load + allowance:
        impossible = Probe(least_load, scale, 0.0, np.inf)
        return items, core, price_sum, impossible, impossible
    low = probe(sub, items, core, least_load, -np.inf, most, price_sum)
    greatest_load = max(least_load, greatest_load)
    high = probe(sub, items, core, greatest_load, low.marginal, most, price_sum)
    return items, core, price_sum, low, high


@routine
def _is_listed(sub: Subproblem, point: int, scale: float, most: float) -> bool:
    is_present = sub.weights[point] * sub.allowed[point] > 0
    return bool(is_present & (scale * sub.loss[point] - sub.prices[point] < most))


@routine
def _bisect(
    sub: Subproblem, items: Floats, core: Core, price_sum: float, low: Probe, high: Probe
) -> tuple[Core, Probe]:
    core = narrow(items, core, low, high)
    load = (low.load + high.load) / 2
    if sub.step > 0:
        load = _load_at(sub, np.rint((load - sub.base_load) / sub.step))
    return core, probe(sub, items, core, load, low.marginal, high.marginal, price_sum)


@routine
def _load_at(sub: Subproblem, steps: float) -> float:
    return sub.base_load + steps * sub.step


@routine
def _bound(sub: Subproblem, low: Probe, high: Probe) -> float:
    return max(bound_between(sub, low, high), bound_from_below(low, high))


@routine
def _is_indivisible(sub: Subproblem, low: Probe, high: Probe) -> bool:
    return high.load - low.load <= max(1.5 * sub.step, NARROWEST * high.load)
