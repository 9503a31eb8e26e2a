"""A node of the branch and bound on cells: a smaller problem, and a warm start for its bound."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from otmodel.engine.cap_prices import marginal_costs
from otmodel.engine.columns import LOAD, LOSS_SUM, convex_combination, fits, no_columns
from otmodel.engine.dual import DualBound
from otmodel.engine.marginal import two_cheapest
from otmodel.engine.proximal import DualState
from otmodel.engine.rows import Rows
from otmodel.engine.subproblem.heavy import heavy_points, mean_savings
from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.cells import CellProblem, Cells
from otmodel.problem.shares import Shares
from otmodel.runtime.workers import Workers

# A price's scaling grows by these shares of its own marginal cost, and of the mean cost of a user.
OWN_COST_SCALING, MEAN_COST_SCALING, FIRST_STEP = 0.1, 0.01, 0.5
# Dropping decided points copies the table, so above MANY_POINTS it waits for a larger share.
MANY_POINTS, WORTH_DROPPING, WORTH_DROPPING_MANY = 500, 1 / 500, 1 / 4
# In cells of more points than this, rounding leaves none split.
COARSE_CELL = 100


class MeanColumns(NamedTuple):
    """Each UAV's mean load and mean objective, and how much more its mean cell costs."""

    load: Floats
    objective: Floats
    nonconvexity: Floats


@dataclass(frozen=True, eq=False)
class Node:
    """A branch-and-bound node.

    Its point j is root point `points[j]`, of which the fraction `rest[j]` is still unassigned.
    `decided` holds the assigned fractions. The columns of `dual` are stored as changes from the
    partition `home`, and its prices are those of the points and then of the side `rows`.
    `last` is the bound of the ascent that has just ended. A node that waits shares its parent's
    data, and has yet to be narrowed to the `pending` problem.
    """

    problem: CellProblem
    points: Ints
    rest: Floats
    decided: tuple[Shares, ...]
    home: Ints
    dual: DualState
    rows: Rows
    bound: float = 0.0
    last: DualBound | None = None
    pending: CellProblem | None = None

    @staticmethod
    def root(problem: CellProblem, cells: Cells, workers: Workers) -> "Node":
        """Start from prices between each point's two least marginal costs at `cells`.

        The best prices lie there if the bound is tight, and that margin scales their steps.
        """
        size, costs = problem.point_count, marginal_costs(problem, cells)
        least_scaling = MEAN_COST_SCALING * problem.objective_at(cells) / problem.weights.sum()
        prices, scaling = np.empty(size), np.empty(size)

        def fill(block: slice) -> None:
            _, first, second = two_cheapest(problem, costs, block)
            margin = np.minimum(second - first, abs(first) + least_scaling)
            prices[block] = first + margin / 2
            scaling[block] = margin + OWN_COST_SCALING * abs(first) + least_scaling

        workers.map_blocks(fill, size)
        home, heavy = cells.shares.largest(size), heavy_points(problem)
        prices[heavy] = np.fmin(prices[heavy], mean_savings(problem, cells, heavy, home[heavy]))
        dual = DualState(prices, scaling, FIRST_STEP, no_columns(size))
        rows = Rows.none(problem.uav_count, size)
        return Node(problem, np.arange(size), np.ones(size), (), home, dual, rows)

    def with_rows(self, rows: Rows, scaling: Floats) -> "Node":
        """Give this root side rows, whose multipliers start at 0 and move by about `scaling`."""
        dual, size = self.dual, len(self.points) + len(rows)
        prices, scaling = np.r_[dual.prices, 0 * scaling], np.r_[dual.scaling, scaling]
        return replace(
            self, rows=rows, dual=DualState(prices, scaling, dual.step, no_columns(size))
        )

    @property
    def fractional(self) -> Shares:
        """The relaxation's solution: the convex combination of the columns."""
        return convex_combination(self.dual.bundle, self.home, self.problem.uav_count)

    @property
    def mean_columns(self) -> MeanColumns:
        """The means of each UAV's columns, by their convex weights."""
        bundle, uavs = self.dual.bundle, self.problem.uav_count
        load, mean = bundle.mean(bundle.data[:, LOAD], uavs), bundle.mean(bundle.costs, uavs)
        loss_sum = bundle.mean(bundle.data[:, LOSS_SUM], uavs)
        mixed = self.problem.cost.objective_at(load, loss_sum)
        if self.problem.tolls is not None:
            mixed = mixed + self.problem.tolls_paid(self.fractional)
        return MeanColumns(load, mean, mixed - mean)

    def within(self, problem: CellProblem, *, compact: bool = False) -> "Node":
        """Narrow this node to `problem`, which has the same points.

        Decided points are dropped if that pays, and always with `compact`.
        """
        bundle = self.dual.bundle.only(fits(self.dual.bundle, self.home, problem))
        dual = replace(self.dual, bundle=bundle)
        node = replace(self, problem=problem, dual=dual, last=None, pending=None)
        if problem.allowed.all() and problem.uav_count > 1:
            return node
        is_closed = problem.allowed.sum(axis=0) == 1
        worth = WORTH_DROPPING_MANY if problem.point_count > MANY_POINTS else WORTH_DROPPING
        if is_closed.sum() < (1 if compact else worth * problem.point_count):
            return node
        closed, kept = np.flatnonzero(is_closed), np.flatnonzero(~is_closed)
        uavs = problem.allowed[:, closed].argmax(axis=0)
        priced = np.r_[kept, len(is_closed) + np.arange(len(self.rows))]
        bundle = replace(bundle, rows=bundle.rows[:, priced])
        rows = self.rows
        if rows:
            rows = rows.deciding(problem.allowed * is_closed * 1.0, kept, np.ones(len(kept)))
        return Node(
            problem.deciding(closed, uavs),
            self.points[kept],
            self.rest[kept],
            (*self.decided, self._of_root(Shares.whole(uavs).renumbered(closed))),
            self.home[kept],
            DualState(dual.prices[priced], dual.scaling[priced], dual.step, bundle),
            rows,
            self.bound,
        )

    def without_shares(self, certain: Floats) -> "Node":
        """Decide the `certain` shares (K × n) of this node's split points."""
        problem, shares = self.problem, Shares.from_table(certain)
        left = 1 - certain.sum(axis=0)
        lighter = replace(problem.with_base(shares), weights=problem.weights * left)
        return replace(
            self,
            problem=lighter,
            rest=self.rest * left,
            decided=(*self.decided, self._of_root(shares)),
            dual=replace(self.dual, bundle=no_columns(len(self.dual.prices))),
            rows=self.rows and self.rows.deciding(certain, np.arange(len(left)), left),
        )

    def completed(self, shares: Shares) -> Shares:
        """Turn cells on this node's points into cells of the root."""
        if not self.decided:
            return shares
        return Shares.joined(*self.decided, self._of_root(shares)).tidied()

    def rounded(self) -> Shares:
        """Round the fractional solution to cells of the root. Only heavy points stay split."""
        size = len(self.points)
        # The home cells give an owner to any point that the combination leaves out.
        homes = replace(Shares.whole(self.home), fraction=np.full(size, 1e-12))
        shares = Shares.joined(self.fractional, homes).tidied()
        if self.problem.split and size <= COARSE_CELL * self.problem.uav_count:
            return self.completed(shares.only(shares.fraction > 1e-6).tidied())
        return self.completed(Shares.whole(shares.largest(size)))

    def _of_root(self, shares: Shares) -> Shares:
        fraction = shares.fraction * self.rest[shares.point]
        return Shares(self.points[shares.point], shares.uav, fraction)
