"""Marginal costs, which are the prices of Lemma 1. They guide the search and start the ascent."""

from typing import NamedTuple

import numpy as np

from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.problem.cells import CellProblem, Cells
from otmodel.runtime.kernels import kernel


class MarginalCosts(NamedTuple):
    """One more user of loss L costs UAV i scale_i·L + offset_i."""

    scale: Floats
    offset: Floats

    @staticmethod
    def at(problem: CellProblem, cells: Cells) -> "MarginalCosts":
        """S(M) and S'(M)·A at these cells, plus the multipliers of their load limits."""
        cost, loads = problem.cost, cells.loads
        # A cell whose power overflows has an infinite cost, and so sheds its points.
        with np.errstate(over="ignore", invalid="ignore"):
            return MarginalCosts(
                cost(loads), cost.slope(loads) * cells.loss_sums + cells.multipliers
            )


class TwoCheapest(NamedTuple):
    """For each point: the cheapest UAV, its price, and the next cheapest price."""

    uav: Ints
    first: Floats
    second: Floats


def two_cheapest(problem: CellProblem, costs: MarginalCosts, block: slice) -> TwoCheapest:
    """The two least marginal costs of each point of a block, among the UAVs allowed to serve it."""
    size = block.stop - block.start
    found = TwoCheapest(np.zeros(size, dtype=np.int64), np.empty(size), np.empty(size))
    _compare(problem.loss, problem.allowed, costs, block.start, block.stop, found)
    return found


@kernel
def _compare(
    loss: Floats, allowed: Bools, costs: MarginalCosts, start: int, stop: int, found: TwoCheapest
) -> None:
    best, first, second = found
    first.fill(np.inf)
    second.fill(np.inf)
    for uav in range(len(loss)):
        row, scale, offset = loss[uav, start:stop], costs.scale[uav], costs.offset[uav]
        may_serve = allowed[uav, start:stop]
        for point in range(stop - start):
            price = scale * row[point] + offset if may_serve[point] else np.inf
            second[point] = min(second[point], max(price, first[point]))
            best[point] = uav if price < first[point] else best[point]
            first[point] = min(first[point], price)
