"""A part of the search space, with what is needed to go on bounding it."""

from dataclasses import dataclass, replace

import numpy as np

from otmodel.association.bound.bundle import Dual
from otmodel.association.bound.columns import Columns
from otmodel.association.search.descent import Cells
from otmodel.association.search.prices import Tariff, offers
from otmodel.problem.arrays import Ints
from otmodel.problem.cells import CellProblem
from otmodel.problem.shares import Shares
from otmodel.runtime.workers import Workers


@dataclass(frozen=True, eq=False)
class Node:
    """`problem` is on the root's `points`. `decided` gives the UAV of each other point."""

    problem: CellProblem
    points: Ints
    decided: Ints
    dual: Dual
    bound: float = 0.0

    @staticmethod
    def root(problem: CellProblem, cells: Cells, workers: Workers) -> "Node":
        """Start from prices between each point's two best Lemma 1 offers.

        The best prices lie there if the bound is tight, and that margin is their room to move.
        """
        best = offers(problem, Tariff.at(problem, cells.shares, cells.tolls), workers)
        typical = cells.power / problem.weights.sum()
        first = np.minimum(best.first, cells.power / problem.weights * 100)
        margin = np.minimum(best.second - best.first, first + 0.01 * typical)
        home = cells.shares.largest(problem.point_count)
        reach = margin + 0.1 * first + 0.01 * typical
        dual = Dual(first + margin / 2, reach, 0.5, Columns.none(home))
        return Node(problem, np.arange(problem.point_count), home, dual)

    @property
    def open_count(self) -> int:
        """The points that more than one UAV may still serve."""
        return int((self.problem.allowed.sum(axis=0) > 1).sum())

    def within(self, problem: CellProblem) -> "Node":
        """This node narrowed to `problem`, which has the same points."""
        dual = replace(self.dual, columns=self.dual.columns.fitting(problem))
        node = replace(self, problem=problem, dual=dual)
        if problem.allowed.all() and problem.uav_count > 1:
            return node
        closed = problem.allowed.sum(axis=0) == 1
        # Dropping points copies the table, which pays only if it is small or shrinks well.
        if closed.sum() * (4 if problem.point_count > 500 else 500) < problem.point_count:
            return node
        uavs, rest = problem.allowed[:, closed].argmax(axis=0), np.flatnonzero(~closed)
        decided = self.decided.copy()
        decided[self.points[closed]] = uavs
        dual = Dual(dual.prices[rest], dual.reach[rest], dual.stride, dual.columns.on_points(rest))
        smaller = problem.deciding(np.flatnonzero(closed), uavs)
        return Node(smaller, self.points[rest], decided, dual, self.bound)

    def completed(self, shares: Shares) -> Shares:
        """Cells on this node's points, as cells of the root."""
        others = np.delete(np.arange(len(self.decided)), self.points[shares.point])
        return Shares(
            np.concatenate([others, self.points[shares.point]]),
            np.concatenate([self.decided[others], shares.uav]),
            np.concatenate([np.ones(len(others)), shares.fraction]),
        )

    def rounded(self) -> Shares:
        """The mixture of cells, as a solution of the root."""
        mixture = self.dual.columns.mixture(self.problem.uav_count)
        largest = mixture.largest(len(self.points))
        return self.completed(Shares.whole(np.where(largest < 0, self.dual.columns.home, largest)))
