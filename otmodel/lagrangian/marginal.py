"""Marginal costs, which are the prices of Lemma 1. They guide the search and start the ascent."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.problem.cells import CellProblem, Cells
from otmodel.problem.shares import Shares
from otmodel.runtime.kernels import kernel

# Frank–Wolfe step t goes the share 2 / (t + ROUGH_DAMPING) of the way.
ROUGH_STEPS, ROUGH_DAMPING = 200, 40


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


def rough_cells(problem: CellProblem) -> Cells:
    """Loads and loss sums whose marginal costs can start an ascent. They need not be a solution's.

    They are the mean of the cells of least marginal cost over Frank–Wolfe steps from even loads.
    """
    weights, points = problem.weights, np.arange(problem.point_count)
    shares = 1 / problem.cost.growth if problem.cost.growth.all() else np.ones(problem.uav_count)
    shares = shares * problem.allowed.any(axis=1)
    loads = np.clip(shares / shares.sum() * weights.sum(), problem.min_load, problem.max_load)
    nearest = np.where(problem.allowed, problem.loss, np.inf).min(axis=0)
    loss_sums, none = loads * np.average(nearest, weights=weights), 0 * loads
    for step in range(ROUGH_STEPS):
        mean = Cells(Shares.whole([]), np.inf, loads, loss_sums, none)
        uav = two_cheapest(problem, MarginalCosts.at(problem, mean), slice(0, len(points))).uav
        share, losses = 2 / (step + ROUGH_DAMPING), weights * problem.loss[uav, points]
        loads = loads + share * (np.bincount(uav, weights, len(loads)) - loads)
        loss_sums = loss_sums + share * (np.bincount(uav, losses, len(loads)) - loss_sums)
    return replace(mean, shares=Shares.whole(uav))
