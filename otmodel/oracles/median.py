"""The oracle of the p-median problem, which has each point's candidates in order of loss.

With a constant load cost and no limits, g_c = Σ_j w_j min(0, L_cj − π_j). A point then touches only
the candidates below its price: about one in K.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from otmodel.engine.choice import Branch
from otmodel.engine.oracle import LeastValues
from otmodel.engine.rows import Terms
from otmodel.engine.selections import cheapest_selection
from otmodel.engine.walk import ESTIMATE, CountedDual, Walk, absorb_choice, advance, set_charges
from otmodel.problem.arrays import EPSILON, Bools, Floats, Ints
from otmodel.runtime.clock import Clock
from otmodel.runtime.kernels import kernel
from otmodel.runtime.workers import blocks

# An entry takes 12 bytes. Past this many, each point's list is cut short.
MOST_ENTRIES = 25_000_000
# Proof constant: the roundings in a term of g_c and in its margin, besides those of the sum.
TERM_ROUNDINGS = 4


class Ranking(NamedTuple):
    """Point j has the entries from `starts[j]` to `starts[j + 1]`.

    They hold every candidate with a loss below `ceilings[j]`, which no price may pass.
    """

    starts: Ints
    candidate: NDArray[np.uint32]
    loss: Floats
    ceilings: Floats


def ranked(loss: Floats, clock: Clock) -> Ranking | None:
    """Rank a table that has a row for each candidate. Return None if the time runs out."""
    count, size = loss.shape
    depth = min(count, max(1, MOST_ENTRIES // size))
    order, losses = np.empty((size, depth), np.uint32), np.empty((size, depth))
    for block in blocks(size, count):
        if clock.should_stop():
            return None
        rows = np.ascontiguousarray(loss[:, block].T)
        order[block] = np.argsort(rows, axis=1)[:, :depth]
        losses[block] = np.take_along_axis(rows, order[block], axis=1)
    ceilings = losses[:, -1].copy() if depth < count else np.full(size, np.inf)
    return Ranking(depth * np.arange(size + 1), order.ravel(), losses.ravel(), ceilings)


def narrowed(ranking: Ranking, required: Bools, optional: Bools) -> Ranking:
    """Keep the optional candidates. No point need pay more than its loss at a required one."""
    starts, candidate, loss, ceilings = ranking
    most = min(len(loss), len(ceilings) * int(optional.sum()))
    kept = Ranking(0 * starts, np.empty(most, candidate.dtype), np.empty(most), ceilings.copy())
    _narrow(ranking, required, optional, kept)
    return kept


class MedianOracle:
    """Prices a p-median problem exactly. A required candidate only holds the prices down."""

    def __init__(self, weights: Floats, branch: Branch, ranking: Ranking) -> None:
        self._weights, self._count = weights, len(branch.required)
        self._ranking = narrowed(ranking, branch.required, branch.optional)
        self.ceilings, self.work = self._ranking.ceilings, int(self._ranking.starts[-1])

    def price(self, terms: Terms, tolerance: float) -> LeastValues:
        return LeastValues.uncapped(self.estimate(terms, tolerance))

    def estimate(self, terms: Terms, tolerance: float) -> Floats:
        """Bound each g_c from below. Its terms have one sign, so that rounding errs by a share."""
        values = np.zeros(self._count)
        _add_values(self._ranking, self._weights, terms.prices, values)
        return values * (1 + EPSILON * (len(self._weights) + TERM_ROUNDINGS))

    def coverage(self, terms: Terms, flies: Floats) -> Floats:
        """Count the cells that hold each point. At its ceiling, a required candidate's does."""
        _count_cells(self._ranking, terms.prices, flies, counts := np.zeros(len(self._weights)))
        return counts

    def walk(self, dual: CountedDual, walk: Walk, steps: Floats, enough: float) -> None:
        _walk(self._ranking, dual, walk, steps, enough)


@kernel
def _walk(ranking: Ranking, dual: CountedDual, walk: Walk, steps: Floats, enough: float) -> None:
    values, flies = np.empty(len(walk.flying)), np.empty(len(walk.flying))
    prices, slope = walk.trial[: len(dual.weights)], np.empty(len(walk.trial))
    for step in steps:
        advance(walk, step)
        set_charges(dual, walk, values)
        _add_values(ranking, dual.weights, prices, values)
        total = cheapest_selection(dual.choice, values, flies)
        _count_cells(ranking, prices, flies, slope)
        absorb_choice(dual, walk, total, flies, slope)
        if walk.record[ESTIMATE] > enough:
            return


@kernel
def _narrow(ranking: Ranking, required: Bools, optional: Bools, kept: Ranking) -> None:
    size = 0
    for point in range(len(ranking.ceilings)):
        for entry in range(ranking.starts[point], ranking.starts[point + 1]):
            candidate, loss = ranking.candidate[entry], ranking.loss[entry]
            if required[candidate]:
                kept.ceilings[point] = loss
                break
            if optional[candidate]:
                kept.candidate[size], kept.loss[size] = candidate, loss
                size += 1
        kept.starts[point + 1] = size


@kernel
def _add_values(ranking: Ranking, weights: Floats, prices: Floats, values: Floats) -> None:
    starts, candidate, loss, _ = ranking
    for point in range(len(prices)):
        weight, price = weights[point], prices[point]
        for entry in range(np.uint64(starts[point]), np.uint64(starts[point + 1])):
            if loss[entry] >= price:
                break
            values[candidate[entry]] += weight * (loss[entry] - price)


@kernel
def _count_cells(ranking: Ranking, prices: Floats, flies: Floats, counts: Floats) -> None:
    starts, candidate, loss, _ = ranking
    for point in range(len(prices)):
        count, price = 0.0, prices[point]
        for entry in range(np.uint64(starts[point]), np.uint64(starts[point + 1])):
            if loss[entry] >= price:
                break
            count += flies[candidate[entry]]
        counts[point] = max(count, 1.0) if price >= ranking.ceilings[point] else count
