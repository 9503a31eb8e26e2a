"""The prices of Lemma 1, over the whole table of points and UAVs."""

from typing import NamedTuple

import numpy as np

from otmodel.association.search.descent import Cells
from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.cells import CellProblem
from otmodel.runtime.kernels import kernel


class Tariff(NamedTuple):
    """UAV i asks scale_i·L + offset_i for one more user of loss L."""

    scale: Floats
    offset: Floats

    @staticmethod
    def at(problem: CellProblem, cells: Cells) -> "Tariff":
        """S(M) and S'(M)·A at these cells, plus the multipliers of their load limits."""
        cost, loads = problem.cost, cells.loads
        # A cell whose power overflows asks an infinite price, and so sheds its points.
        with np.errstate(over="ignore", invalid="ignore"):
            return Tariff(cost(loads), cost.slope(loads) * cells.loss_sums + cells.tolls)


class Offers(NamedTuple):
    """For each point: the cheapest UAV, its price, and the next cheapest price."""

    uav: Ints
    first: Floats
    second: Floats


def offers(problem: CellProblem, tariff: Tariff, block: slice) -> Offers:
    """The two best offers for each point of a block."""
    size = block.stop - block.start
    found = Offers(np.zeros(size, dtype=np.int64), np.empty(size), np.empty(size))
    _compare(problem.loss, tariff, block.start, block.stop, found)
    return found


@kernel
def _compare(loss: Floats, tariff: Tariff, start: int, stop: int, found: Offers) -> None:
    best, first, second = found
    first.fill(np.inf)
    second.fill(np.inf)
    for uav in range(len(loss)):
        row, scale, offset = loss[uav, start:stop], tariff.scale[uav], tariff.offset[uav]
        for point in range(stop - start):
            price = scale * row[point] + offset
            second[point] = min(second[point], max(price, first[point]))
            best[point] = uav if price < first[point] else best[point]
            first[point] = min(first[point], price)
