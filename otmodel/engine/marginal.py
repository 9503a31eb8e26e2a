"""Marginal costs, which are the prices of Lemma 1. They guide the search and start the ascent."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.problem.cells import CellProblem, Cells
from otmodel.problem.shares import Shares
from otmodel.problem.station_cost import HUGE
from otmodel.runtime.clock import Clock
from otmodel.runtime.kernels import kernel
from otmodel.runtime.workers import Workers

# Frank–Wolfe step t goes the share 2 / (t + ROUGH_DAMPING) of the way.
ROUGH_STEPS, ROUGH_DAMPING = 200, 40
# A split cell is full within this share of its load limit.
FULL_WITHIN = 1e-8


class MarginalCosts(NamedTuple):
    """One more user of loss L costs UAV i scale_i·L + offset_i."""

    scale: Floats
    offset: Floats

    @staticmethod
    def at(problem: CellProblem, cells: Cells) -> "MarginalCosts":
        """Compute S(M) and S'(M)·A at these cells, plus the multipliers of their load limits."""
        cost, loads = problem.cost, cells.loads
        # A cell whose power overflows has an infinite cost, and so sheds its points.
        with np.errstate(over="ignore", invalid="ignore"):
            return MarginalCosts(
                cost(loads), cost.marginal(loads, cells.loss_sums) + cells.multipliers
            )

    @staticmethod
    def by_loss(uavs: int) -> "MarginalCosts":
        """Make the marginal costs of a constant load cost, which are the losses themselves."""
        return MarginalCosts(np.ones(uavs), np.zeros(uavs))

    def table(self, problem: CellProblem) -> Floats:
        """Compute the marginal cost of every pair (K × n), with inf where it is not allowed."""
        with np.errstate(over="ignore"):
            costs = np.fmin(self.scale, HUGE)[:, None] * problem.loss + self.offset[:, None]
        costs = costs if problem.tolls is None else costs + problem.tolls
        return np.where(problem.allowed, costs, np.inf)


class TwoCheapest(NamedTuple):
    """Each point's cheapest UAV, the price there, and the next cheapest price."""

    uav: Ints
    first: Floats
    second: Floats


def two_cheapest(problem: CellProblem, costs: MarginalCosts, block: slice) -> TwoCheapest:
    """Find the two least marginal costs of each point of a block, among its allowed UAVs."""
    size = block.stop - block.start
    found = TwoCheapest(np.zeros(size, dtype=np.int64), np.empty(size), np.empty(size))
    if problem.tolls is not None:
        part = problem.keeping(np.arange(block.start, block.stop))
        by_loss = MarginalCosts.by_loss(problem.uav_count)
        _compare(costs.table(part), part.allowed, by_loss, 0, size, found)
        return found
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


def cheapest_uavs(
    problem: CellProblem, costs: MarginalCosts, workers: Workers
) -> tuple[Ints, float]:
    """Find each point's UAV of least marginal cost, and the multiplier of the rest's load limit.

    The rest may draw every point, so it gets those that save the most there, up to that limit.
    """
    costs = MarginalCosts(costs.scale, np.where(problem.is_rest, np.inf, costs.offset))
    found = workers.map_blocks(lambda part: two_cheapest(problem, costs, part), problem.point_count)
    uav = np.concatenate([block.uav for block in found])
    if not problem.is_rest.any():
        return uav, 0.0
    rest = problem.is_rest.argmax()
    savings = np.concatenate([block.first for block in found]) - problem.loss[rest]
    order = np.argsort(-savings, kind="stable")
    order = order[problem.allowed[rest, order] & (savings[order] >= 0)]
    room = problem.max_load[rest] - problem.base_load[rest]
    fits = (np.cumsum(problem.weights[order]) <= room) | (savings[order] == np.inf)
    uav[order[fits]] = rest
    return uav, float(savings[order[~fits]].max(initial=0.0))


def exact_multipliers(problem: CellProblem, split: Cells) -> Floats:
    """Compute the multipliers of the load limits at a local optimum with split points.

    Each is what it costs to pass a user on to a cell with room, by Bellman and Ford's method.
    """
    shares, count = split.shares, problem.uav_count
    prices = MarginalCosts.at(problem, replace(split, multipliers=np.zeros(count))).table(problem)
    rises = np.full((count, count), np.inf)
    np.minimum.at(rises, shares.uav, (prices[:, shares.point] - prices[shares.uav, shares.point]).T)
    has_room = split.loads < problem.max_load * (1 - FULL_WITHIN)
    paths = np.where(has_room, 0.0, np.inf)
    for _ in range(count):
        before, paths = paths, np.minimum(paths, (rises + paths).min(axis=1)).clip(min=0)
        if (paths >= before * (1 - 1e-9)).all():
            break
    return np.where(
        paths < np.inf, paths, split.multipliers.clip(min=0) * (problem.max_load < np.inf)
    )


def rough_cells(problem: CellProblem, clock: Clock | None = None) -> Cells:
    """Estimate loads and loss sums whose marginal costs can start an ascent.

    They need not be a solution's. They are the mean of the cells of least marginal cost over
    Frank–Wolfe steps from even loads.
    """
    weights, points, growth = problem.weights, np.arange(problem.point_count), problem.cost.growth
    shares = np.divide(
        1, growth, out=np.full(len(growth), float(not growth.any())), where=growth > 0
    )
    shares = shares * problem.allowed.any(axis=1)
    loads = shares / (shares.sum() or 1) * weights.sum()
    loads = np.clip(loads, problem.min_load, problem.max_load)
    by_loss = MarginalCosts.by_loss(len(loads))
    nearest = problem.loss[cheapest_uavs(problem, by_loss, Workers())[0], points]
    loss_sums, multipliers = loads * np.average(nearest, weights=weights), 0 * loads
    for step in range(ROUGH_STEPS):
        mean = Cells(Shares.whole([]), np.inf, loads, loss_sums, multipliers)
        uav, price = cheapest_uavs(problem, MarginalCosts.at(problem, mean), Workers())
        multipliers[problem.is_rest] = price
        share, losses = 2 / (step + ROUGH_DAMPING), weights * problem.loss[uav, points]
        loads = loads + share * (np.bincount(uav, weights, len(loads)) - loads)
        loss_sums = loss_sums + share * (np.bincount(uav, losses, len(loads)) - loss_sums)
        if clock is not None and clock.should_stop():
            break
    return replace(mean, shares=Shares.whole(uav))
