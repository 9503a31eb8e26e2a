"""One UAV's subproblem over all its loads, by bisecting the range of loads.

Each half works only on the points that its parent left undecided, so the whole search costs
little more than its first few selections.
"""

import numpy as np

from otmodel.association.bound.probe import (
    ROUNDING,
    Core,
    Probe,
    Subproblem,
    bound_between,
    bound_from_below,
    narrow,
    probe,
)
from otmodel.association.curve import cost_at
from otmodel.problem.arrays import Floats, Ints
from otmodel.runtime.kernels import kernel, routine

# Ranges narrower than this share of their load are not divided: rounding would show.
NARROWEST = 1e-12
MOST_PROBES = 2000
MOST_SPANS = 200


@routine
def minimise(sub: Subproblem, tolerance: float, enough: float) -> tuple[float, Probe]:
    """A lower bound on the subproblem, and a probe within `tolerance` of it.

    The bound is inf if no load is possible. No effort is spent on raising it above `enough`.
    """
    points, core, scratch, turnover, low, high = _ends(sub, 0.0)
    if low.marginal >= 0:
        # Only the least load makes points without profit worth taking.
        points, core, scratch, turnover, low, high = _ends(sub, np.inf)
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
        core, middle = _bisect(sub, points, core, scratch, turnover, low, high)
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
    points, core, scratch, turnover, low, high = _ends(sub, np.inf)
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
        core, middle = _bisect(sub, points, core, scratch, turnover, low, high)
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
def _ends(sub: Subproblem, most: float) -> tuple[Ints, Core, Floats, float, Probe, Probe]:
    """List the points, and probe the least and the greatest load with μ ≤ `most`.

    A point that costs more than `most` even at the least load adds nothing to any probe.
    """
    least_load = max(sub.min_load, sub.base_load)
    scale = cost_at(sub.curve, sub.growth, least_load * (1 - 1e-9))
    points = np.empty(len(sub.weights) + 1, np.int64)
    count, reach, turnover = 0, 0.0, 0.0
    for point in range(len(sub.weights)):
        weight = sub.weights[point] * sub.allowed[point]
        useful = (weight > 0) & (scale * sub.loss[point] - sub.prices[point] < most)
        points[count] = point
        count += useful
        reach += weight
        turnover += weight * useful * abs(sub.prices[point])
    core, scratch = Core(count, sub.base_load, sub.base_loss, 0.0), np.empty((2, count))
    greatest_load = min(sub.max_load, sub.base_load + reach)
    fuzz = (NARROWEST + ROUNDING * len(sub.weights)) * greatest_load
    if sub.step > 0:
        least_load = _on_ladder(sub, np.ceil((least_load - fuzz - sub.base_load) / sub.step))
        greatest_load = _on_ladder(sub, (greatest_load + fuzz - sub.base_load) // sub.step)
    if least_load > greatest_load + fuzz:
        impossible = Probe(least_load, scale, 0.0, np.inf)
        return points, core, scratch, turnover, impossible, impossible
    low = probe(sub, points, core, scratch, least_load, -np.inf, most, turnover)
    greatest_load = max(least_load, greatest_load)
    high = probe(sub, points, core, scratch, greatest_load, low.marginal, most, turnover)
    return points, core, scratch, turnover, low, high


@routine
def _bisect(
    sub: Subproblem,
    points: Ints,
    core: Core,
    scratch: Floats,
    turnover: float,
    low: Probe,
    high: Probe,
) -> tuple[Core, Probe]:
    core = narrow(sub, points, core, low, high)
    load = (low.load + high.load) / 2
    if sub.step > 0:
        load = _on_ladder(sub, np.rint((load - sub.base_load) / sub.step))
    return core, probe(sub, points, core, scratch, load, low.marginal, high.marginal, turnover)


@routine
def _on_ladder(sub: Subproblem, rung: float) -> float:
    return sub.base_load + rung * sub.step


@routine
def _bound(sub: Subproblem, low: Probe, high: Probe) -> float:
    return max(bound_between(sub, low, high), bound_from_below(low, high))


@routine
def _is_atom(sub: Subproblem, low: Probe, high: Probe) -> bool:
    return high.load - low.load <= max(1.5 * sub.step, NARROWEST * high.load)
