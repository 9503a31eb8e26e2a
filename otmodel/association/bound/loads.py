"""One UAV's subproblem over all its loads, by bisecting the range of loads.

Each half works only on the points that its parent left undecided, so the whole search costs
little more than its first few selections.
"""

import numpy as np

from otmodel.association.bound.probe import (
    ITEM_ROWS,
    LOSS,
    PRICE,
    ROUNDING,
    WEIGHT,
    Core,
    Probe,
    Subproblem,
    bound_between,
    bound_from_below,
    narrow,
    probe,
)
from otmodel.association.curve import cost_at
from otmodel.problem.arrays import Bools, Floats
from otmodel.runtime.kernels import kernel, routine

# Ranges narrower than this share of their load are not divided: rounding would show.
NARROWEST = 1e-12
MOST_PROBES = 2000
MOST_SPANS = 200
FEW_POINTS, MOST_BANDS = 1000, 6


@routine
def minimise_in_bands(sub: Subproblem, tolerance: float, home: Bools) -> tuple[float, Probe]:
    """`minimise`, from the loads near that of the `home` cell downwards, band by band.

    Only at small loads are far points worth taking. So the upper bands list few points, and the
    lower ones are mostly dismissed without a list: so few users cannot earn enough.
    """
    cut = 0.0
    for point in range(len(home) if len(home) > FEW_POINTS else 0):
        cut += 0.7 * sub.weights[point] * home[point]
    least, top = max(sub.min_load, sub.base_load), sub.max_load
    bottom = max(min(sub.base_load + cut, top), least)
    lower, best = minimise(_between(sub, bottom, top), tolerance, np.inf)
    for band in range(MOST_BANDS):
        if bottom <= least or _lies_above(sub, least, bottom, best.value):
            break
        top, cut = bottom, cut / 2.5 if band < MOST_BANDS - 1 else 0.0
        bottom = max(min(sub.base_load + cut, top), least)
        if not _lies_above(sub, bottom, top, best.value):
            bound, found = minimise(_between(sub, bottom, top), tolerance, best.value - tolerance)
            lower, best = min(lower, bound), found if found.value < best.value else best
    return lower, best


@routine
def _lies_above(sub: Subproblem, least: float, most: float, level: float) -> bool:
    """Whether one probe, at a guessed μ, shows that these loads stay well above a `level` < 0."""
    if not level < 0:
        return False
    scale = cost_at(sub.curve, sub.growth, least * (1 - 1e-9))
    marginal, saved = 0.7 * level / (most * (1 + 1e-9) - sub.base_load), 0.0
    for point in range(len(sub.weights)):
        saved += sub.weights[point] * min(scale * sub.loss[point] - sub.prices[point] - marginal, 0)
    return saved > 0.29 * level


@routine
def _between(sub: Subproblem, least: float, most: float) -> Subproblem:
    loss, allowed, weights, prices, curve, growth, load, loss_sum, _, _, step = sub
    return Subproblem(
        loss, allowed, weights, prices, curve, growth, load, loss_sum, least, most, step
    )


@routine
def minimise(sub: Subproblem, tolerance: float, enough: float) -> tuple[float, Probe]:
    """A lower bound on the subproblem, and a probe within `tolerance` of it.

    The bound is inf if no load is possible. No effort is spent on raising it above `enough`.
    """
    items, core, turnover, low, high = _ends(sub, 0.0)
    if low.marginal >= 0:
        # Only the least load makes points without profit worth taking.
        items, core, turnover, low, high = _ends(sub, np.inf)
    best = low if low.value <= high.value else high
    lower, probes = best.value, 0
    stack = [(low, high, core)]
    while stack and lower < np.inf:
        low, high, core = stack.pop()
        bound = _bound(sub, low, high)
        is_high = bound >= min(best.value - tolerance, enough)
        if is_high or probes == MOST_PROBES or _is_atom(sub, low, high):
            lower = min(lower, bound)
            continue
        core, middle = _bisect(sub, items, core, turnover, low, high)
        probes += 1
        if middle.value < best.value:
            best = middle
        near, far = (low, middle, core), (middle, high, core)
        stack.append(far if low.value < high.value else near)
        stack.append(near if low.value < high.value else far)
    return lower, best


@kernel
def survey(sub: Subproblem, level: float, tolerance: float) -> Floats:
    """Spans of load that hold every x with f(x) ≤ `level`, in rising order.

    A row is a span: its bound, then its low and its high probe. See `span_probes`.
    """
    items, core, turnover, low, high = _ends(sub, np.inf)
    spans, count, probes = np.empty((MOST_SPANS + 1, 9)), 0, 0
    stack = [(low, high, core)]
    while stack and low.value < np.inf:
        low, high, core = stack.pop()
        bound = _bound(sub, low, high)
        if bound > level:
            continue
        tight = min(low.value, high.value) - bound <= tolerance
        inside = max(low.value, high.value) <= level + 2 * tolerance
        tired = count + len(stack) + 1 >= MOST_SPANS or probes == MOST_PROBES
        if (tight and inside) or tired or _is_atom(sub, low, high):
            spans[count, 0] = bound
            for field in range(4):
                spans[count, 1 + field], spans[count, 5 + field] = low[field], high[field]
            count += 1
            continue
        core, middle = _bisect(sub, items, core, turnover, low, high)
        probes += 1
        stack.append((middle, high, core))
        stack.append((low, middle, core))
    return spans[:count]


@routine
def span_probes(spans: Floats, row: int) -> tuple[Probe, Probe]:
    """The low and the high probe of a span."""
    return (
        Probe(spans[row, 1], spans[row, 2], spans[row, 3], spans[row, 4]),
        Probe(spans[row, 5], spans[row, 6], spans[row, 7], spans[row, 8]),
    )


@routine
def _ends(sub: Subproblem, most: float) -> tuple[Floats, Core, float, Probe, Probe]:
    """List the points, and probe the least and the greatest load with μ ≤ `most`.

    A point that costs more than `most` even at the least load adds nothing to any probe.
    """
    least_load = max(sub.min_load, sub.base_load)
    scale = cost_at(sub.curve, sub.growth, least_load * (1 - 1e-9))
    # Counting first keeps the list small. Fresh memory for all points would cost more.
    count = 0
    for point in range(len(sub.weights)):
        count += _is_listed(sub, point, scale, most)
    items = np.empty((ITEM_ROWS, count + 1))
    losses, prices, weights = items[LOSS], items[PRICE], items[WEIGHT]
    count, reach = 0, 0.0
    for point in range(len(sub.weights)):
        weight = sub.weights[point] * sub.allowed[point]
        losses[count], prices[count], weights[count] = sub.loss[point], sub.prices[point], weight
        count += _is_listed(sub, point, scale, most)
        reach += weight
    core, turnover = Core(count, sub.base_load, sub.base_loss, 0.0), 0.0
    for item in range(count):
        turnover += weights[item] * abs(prices[item])
    greatest_load = min(sub.max_load, sub.base_load + reach)
    fuzz = (NARROWEST + ROUNDING * len(sub.weights)) * greatest_load
    if sub.step > 0:
        least_load = _on_ladder(sub, np.ceil((least_load - fuzz - sub.base_load) / sub.step))
        greatest_load = _on_ladder(sub, (greatest_load + fuzz - sub.base_load) // sub.step)
    if least_load > greatest_load + fuzz:
        impossible = Probe(least_load, scale, 0.0, np.inf)
        return items, core, turnover, impossible, impossible
    low = probe(sub, items, core, least_load, -np.inf, most, turnover)
    greatest_load = max(least_load, greatest_load)
    high = probe(sub, items, core, greatest_load, low.marginal, most, turnover)
    return items, core, turnover, low, high


@routine
def _is_listed(sub: Subproblem, point: int, scale: float, most: float) -> bool:
    is_present = sub.weights[point] * sub.allowed[point] > 0
    return bool(is_present & (scale * sub.loss[point] - sub.prices[point] < most))


@routine
def _bisect(
    sub: Subproblem, items: Floats, core: Core, turnover: float, low: Probe, high: Probe
) -> tuple[Core, Probe]:
    core = narrow(items, core, low, high)
    load = (low.load + high.load) / 2
    if sub.step > 0:
        load = _on_ladder(sub, np.rint((load - sub.base_load) / sub.step))
    return core, probe(sub, items, core, load, low.marginal, high.marginal, turnover)


@routine
def _on_ladder(sub: Subproblem, rung: float) -> float:
    return sub.base_load + rung * sub.step


@routine
def _bound(sub: Subproblem, low: Probe, high: Probe) -> float:
    return max(bound_between(sub, low, high), bound_from_below(low, high))


@routine
def _is_atom(sub: Subproblem, low: Probe, high: Probe) -> bool:
    return high.load - low.load <= max(1.5 * sub.step, NARROWEST * high.load)
