"""One UAV's subproblem with whole points of unequal weight: a knapsack with a load cost.

Within a span of loads, any cell is the span's own selection with some points flipped, and each
flip adds its deviation cost to the span's bound. That leaves few cells to enumerate.
"""

import numpy as np

from otmodel.association.bound.loads import span_probes
from otmodel.association.bound.probe import Probe, Subproblem, deviation_cost, rounding_error
from otmodel.association.curve import cost_at
from otmodel.problem.arrays import Bools, Floats
from otmodel.runtime.kernels import kernel

MOST_FLIPPABLE = 96
MOST_CELLS = 20_000


@kernel
def best_whole_cell(
    sub: Subproblem, spans: Floats, level: float, tolerance: float, cell: Bools
) -> tuple[float, float]:
    """Search `spans` for a cell of value below `level`, and write the best into `cell`.

    Returns a lower bound on all whole cells, and the best value, which is `level` if none was
    found. A span with too many cells to try contributes its own bound.
    """
    lower = level
    unvisited = spans[:, 0].copy()
    for _ in range(len(spans)):
        row = int(np.argmin(unvisited))
        bound, unvisited[row] = unvisited[row], np.inf
        if bound < level - tolerance:
            low, high = span_probes(spans, row)
            bound, level = _search_span(sub, low, high, bound, level, tolerance, cell)
        lower = min(lower, bound)
    return lower, level


@kernel
def _search_span(
    sub: Subproblem,
    low: Probe,
    high: Probe,
    bound: float,
    level: float,
    tolerance: float,
    cell: Bools,
) -> tuple[float, float]:
    taken = np.zeros(len(cell), np.bool_)
    flippable, costs = np.empty(MOST_FLIPPABLE + 1, np.int64), np.empty(MOST_FLIPPABLE + 1)
    # Row d: the load, loss sum, income and deviation cost after d flips.
    totals = np.zeros((MOST_FLIPPABLE + 1, 4))
    totals[0, 0], totals[0, 1] = sub.base_load, sub.base_loss
    count, turnover, untried = 0, 0.0, level - tolerance - bound
    for point in range(len(cell)):
        if sub.allowed[point]:
            deviation = deviation_cost(sub, point, low, high)
            turnover += sub.weights[point] * abs(sub.prices[point])
            if low.scale * sub.loss[point] - sub.prices[point] < low.marginal:
                taken[point] = True
                _add(sub, totals, 0, 0, point, 1.0)
            if abs(deviation) < untried:
                place = count
                while place > 0 and costs[place - 1] > abs(deviation):
                    flippable[place], costs[place] = flippable[place - 1], costs[place - 1]
                    place -= 1
                flippable[place], costs[place] = point, abs(deviation)
                if count == MOST_FLIPPABLE:
                    untried = costs[count]
                else:
                    count += 1

    # How far the flips from each place on can still lower or raise the load.
    sheddable, addable = np.zeros(count + 1), np.zeros(count + 1)
    for place in range(count - 1, -1, -1):
        weight, is_taken = sub.weights[flippable[place]], taken[flippable[place]]
        sheddable[place] = sheddable[place + 1] + weight * is_taken
        addable[place] = addable[place + 1] + weight * (not is_taken)

    error = rounding_error(sub, high.load)
    least = low.load - error * (high.load + totals[0, 0])
    most = high.load + error * (high.load + totals[0, 0])
    flips = np.empty(MOST_FLIPPABLE + 1, np.int64)
    depth, place, arrived, lower = 0, 0, True, bound + untried
    for _ in range(MOST_CELLS):
        load = totals[depth, 0]
        if arrived and least <= load <= most:
            scale = cost_at(sub.curve, sub.growth, load)
            value = scale * totals[depth, 1] - totals[depth, 2]
            size = abs(value) + scale * totals[0, 1] + 2 * turnover
            lower = min(lower, value - error * size)
            if value < level:
                level = value
                for point in range(len(cell)):
                    cell[point] = taken[point]
                for flip in range(depth):
                    cell[flippable[flips[flip]]] = not taken[flippable[flips[flip]]]
        arrived = (
            place < count
            and bound + totals[depth, 3] + costs[place] < level - tolerance
            and load + addable[place] >= least
            and load - sheddable[place] <= most
        )
        if arrived:
            point = flippable[place]
            _add(sub, totals, depth, depth + 1, point, -1.0 if taken[point] else 1.0)
            totals[depth + 1, 3] = totals[depth, 3] + costs[place]
            flips[depth] = place
            depth += 1
        elif depth == 0:
            return max(bound, min(lower, level - tolerance)), level
        else:
            depth -= 1
            place = flips[depth]
        place += 1
    return bound, level


@kernel
def _add(sub: Subproblem, totals: Floats, row: int, into: int, point: int, sign: float) -> None:
    weight = sign * sub.weights[point]
    totals[into, 0] = totals[row, 0] + weight
    totals[into, 1] = totals[row, 1] + weight * sub.loss[point]
    totals[into, 2] = totals[row, 2] + weight * sub.prices[point]
