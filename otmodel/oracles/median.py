"""Each point's candidates in order of loss, which prices the p-median problem.

With a constant load cost and no limits, g_c = Σ_j w_j min(0, L_cj − π_j). A point then touches only
the candidates below its price: about one in K.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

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
    """The ranking of a table with a row for each candidate; None if the time runs out."""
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
    """The optional candidates alone. No point need pay more than its loss at a required one."""
    starts, candidate, loss, ceilings = ranking
    most = min(len(loss), len(ceilings) * int(optional.sum()))
    kept = Ranking(0 * starts, np.empty(most, candidate.dtype), np.empty(most), ceilings.copy())
    _narrow(ranking, required, optional, kept)
    return kept


def cell_values(ranking: Ranking, weights: Floats, prices: Floats, count: int) -> Floats:
    """A lower bound on each g_c. Its terms have one sign, so that rounding errs by a share."""
    values = np.zeros(count)
    _add_values(ranking, weights, prices, values)
    return values * (1 + EPSILON * (len(prices) + TERM_ROUNDINGS))


def coverage(ranking: Ranking, prices: Floats, flies: Bools) -> Floats:
    """How many of the cells of these candidates hold each point. At its ceiling, one does."""
    counts = np.zeros(len(prices))
    _count_cells(ranking, prices, flies, counts)
    return np.maximum(counts, prices >= ranking.ceilings)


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
def _count_cells(ranking: Ranking, prices: Floats, flies: Bools, counts: Floats) -> None:
    starts, candidate, loss, _ = ranking
    for point in range(len(prices)):
        count, price = 0, prices[point]
        for entry in range(np.uint64(starts[point]), np.uint64(starts[point + 1])):
            if loss[entry] >= price:
                break
            count += flies[candidate[entry]]
        counts[point] = count
