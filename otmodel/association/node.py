"""A part of the search space, with what is needed to go on bounding it."""

from dataclasses import dataclass, replace

import numpy as np

from otmodel.association.bound.columns import as_planes, fits, mixture
from otmodel.association.bound.proximal import Dual
from otmodel.association.search.descent import Cells
from otmodel.association.search.prices import Tariff, offers
from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.cells import CellProblem
from otmodel.problem.shares import Shares
from otmodel.runtime.workers import Workers


@dataclass(frozen=True, eq=False)
class Node:
    """`problem` is on the share `rest` of each of the root's `points`. All else is `decided`.

    `home` is the partition from which the planes of `dual` count their changes.
    """

    problem: CellProblem
    points: Ints
    rest: Floats
    decided: tuple[Shares, ...]
    home: Ints
    dual: Dual
    bound: float = 0.0

    @staticmethod
    def root(problem: CellProblem, cells: Cells, workers: Workers) -> "Node":
        """Start from prices between each point's two best Lemma 1 offers.

        The best prices lie there if the bound is tight, and that margin is their room to move.
        """
        size, tariff = problem.point_count, Tariff.at(problem, cells)
        least_room = 0.01 * cells.power / problem.weights.sum()
        prices, reach = np.empty(size), np.empty(size)

        def fill(block: slice) -> None:
            _, first, second = offers(problem, tariff, block)
            margin = np.minimum(second - first, first + least_room)
            prices[block], reach[block] = first + margin / 2, margin + 0.1 * first + least_room

        workers.map_blocks(fill, size)
        dual = Dual(prices, reach, 0.5, as_planes([], size))
        return Node(problem, np.arange(size), np.ones(size), (), cells.shares.largest(size), dual)

    @property
    def mixture(self) -> Shares:
        """The mixture of cells that keeps the bound where it is."""
        return mixture(self.dual.planes, self.home, self.problem.uav_count)

    def within(self, problem: CellProblem) -> "Node":
        """This node narrowed to `problem`, which has the same points."""
        planes = self.dual.planes.only(fits(self.dual.planes, self.home, problem))
        node = replace(self, problem=problem, dual=replace(self.dual, planes=planes))
        if problem.allowed.all() and problem.uav_count > 1:
            return node
        is_closed = problem.allowed.sum(axis=0) == 1
        # Dropping points copies the table, which pays only if it is small or shrinks well.
        if is_closed.sum() * (4 if problem.point_count > 500 else 500) < problem.point_count:
            return node
        closed, kept = np.flatnonzero(is_closed), np.flatnonzero(~is_closed)
        uavs, dual = problem.allowed[:, closed].argmax(axis=0), self.dual
        planes = replace(planes, rows=planes.rows[:, kept])
        return Node(
            problem.deciding(closed, uavs),
            self.points[kept],
            self.rest[kept],
            (*self.decided, self._of_root(Shares.whole(uavs).renumbered(closed))),
            self.home[kept],
            Dual(dual.prices[kept], dual.reach[kept], dual.stride, planes),
            self.bound,
        )

    def lightened(self, certain: Floats) -> "Node":
        """This node with the `certain` shares (K × n) of its split points decided."""
        problem, shares = self.problem, Shares.from_table(certain)
        left = 1 - certain.sum(axis=0)
        lighter = replace(
            problem,
            weights=problem.weights * left,
            base_load=problem.loads(shares),
            base_loss=problem.loss_sums(shares),
        )
        return replace(
            self,
            problem=lighter,
            rest=self.rest * left,
            decided=(*self.decided, self._of_root(shares)),
            dual=replace(self.dual, planes=as_planes([], len(left))),
        )

    def completed(self, shares: Shares) -> Shares:
        """Cells on this node's points, as cells of the root."""
        if not self.decided:
            return shares
        return Shares.joined(*self.decided, self._of_root(shares)).tidied()

    def rounded(self) -> Shares:
        """The mixture, as cells of the root. Only heavy points stay split."""
        size = len(self.points)
        # The home cells give an owner to any point that the mixture leaves out.
        homes = replace(Shares.whole(self.home), fraction=np.full(size, 1e-12))
        shares = Shares.joined(self.mixture, homes).tidied()
        if self.problem.split and size <= 100 * self.problem.uav_count:
            return self.completed(shares.only(shares.fraction > 1e-6).tidied())
        return self.completed(Shares.whole(shares.largest(size)))

    def _of_root(self, shares: Shares) -> Shares:
        fraction = shares.fraction * self.rest[shares.point]
        return Shares(self.points[shares.point], shares.uav, fraction)
