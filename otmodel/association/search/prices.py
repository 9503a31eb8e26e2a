"""The prices of Lemma 1, over the whole table of points and UAVs."""

from typing import NamedTuple

import numpy as np

from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.cells import CellProblem
from otmodel.problem.shares import Shares
from otmodel.runtime.kernels import kernel
from otmodel.runtime.workers import Workers


class Tariff(NamedTuple):
    """UAV i asks scale_i·L + offset_i for one more user of loss L."""

    scale: Floats
    offset: Floats

    @staticmethod
    def at(problem: CellProblem, shares: Shares, tolls: Floats) -> "Tariff":
        """S(M) and S'(M)·A at these cells. `tolls` are the multipliers of the load limits."""
        loads = problem.loads(shares)
        return Tariff(
            problem.cost(loads), problem.cost.slope(loads) * problem.loss_sums(shares) + tolls
        )


class Offers(NamedTuple):
    """For each point: the cheapest UAV, its price, and the next cheapest price."""

    uav: Ints
    first: Floats
    second: Floats


def offers(problem: CellProblem, tariff: Tariff, workers: Workers) -> Offers:
    """The two best offers for every point."""
    size = problem.point_count
    found = Offers(np.empty(size, dtype=np.int64), np.empty(size), np.empty(size))
    workers.map_blocks(
        lambda block: _compare(problem.loss, tariff, block.start, block.stop, found), size
    )
    return found


@kernel
def _compare(loss: Floats, tariff: Tariff, start: int, stop: int, found: Offers) -> None:
    best, first, second = found.uav[start:stop], found.first[start:stop], found.second[start:stop]
    best.fill(0)
    first.fill(np.inf)
    second.fill(np.inf)
    for uav in range(len(loss)):
        row, scale, offset = loss[uav, start:stop], tariff.scale[uav], tariff.offset[uav]
        for point in range(stop - start):
            price = scale * row[point] + offset
            second[point] = min(second[point], max(price, first[point]))
            best[point] = uav if price < first[point] else best[point]
            first[point] = min(first[point], price)
