"""The guide once the sites are chosen: the association's own ascent and branching rule."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from otmodel.association.branching import branch
from otmodel.association.relaxation import CellParams, ascent_of
from otmodel.certificate.guide import Decision
from otmodel.check import verify as checker
from otmodel.engine.goal import Goal
from otmodel.engine.marginal import rough_cells
from otmodel.engine.node import Node
from otmodel.heuristics.cells.lemma1 import lemma1_cells
from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.cells import Cells, no_cells
from otmodel.problem.outcome import PointPrices

PARAMS = CellParams()


@dataclass(frozen=True, eq=False)
class CellGuide:
    """The goal's problem has the instance's `points`. The UAVs of the `node` are at `sites`."""

    goal: Goal
    points: Ints
    sites: Ints
    node: Node

    @staticmethod
    def root(
        goal: Goal, points: Ints, sites: Ints, known: PointPrices | None = None
    ) -> "CellGuide":
        """Start from the solver's own first prices if they are `known`, or else from good cells."""
        job, is_all = goal.job, len(sites) == goal.problem.uav_count
        problem = (goal.problem if is_all else goal.problem.only(sites)).committing()
        cells: Cells = goal.best if is_all else no_cells(problem)
        if known is None or not known[1].any():
            found = lemma1_cells(problem, job.clock, job.workers)
            cells, known = found if found.is_valid else cells, None
        node = Node.root(problem, cells if cells.is_valid else rough_cells(problem), job.workers)
        if known is not None:
            node.dual.prices[known[0]] = known[1]
        return CellGuide(goal, points, sites, node)

    def ascended(self, node: checker.Node) -> tuple["CellGuide", Floats]:
        own, prices = self._narrowed(node), node.prices[self.points]
        if len(own.points):
            own = deque(ascent_of(self.goal, own, PARAMS), maxlen=1)[0][0]
            assert own.last is not None
            prices[own.points] = own.last.prices if own.last.value > -np.inf else own.dual.prices
        return replace(self, node=own), prices

    def decided(self, node: checker.Node) -> tuple["CellGuide", Decision]:
        own = self._narrowed(node)
        guide, lost = replace(self, node=own), self.node.dual.bundle.weights.sum()
        lost -= own.dual.bundle.weights.sum()
        if len(own.points) == 0:
            return guide, Decision(checker.PRICE if len(self.node.points) else checker.LEAF)
        if lost > PARAMS.worth_ascending:
            return guide, Decision(checker.PRICE)
        children = branch(own, self.goal.ceiling - node.bound)
        if not children:
            return guide, Decision(checker.LEAF)
        first, second = children
        for uav, point in np.argwhere(first.allowed & ~second.allowed)[:1]:
            point = self.points[own.points[point]]
            return guide, Decision(checker.BRANCH_ON_PAIR, self.sites[uav], point)
        uav = (second.max_load - first.max_load + second.min_load - first.min_load).argmax()
        load = (first.max_load[uav] + second.min_load[uav]) / 2
        return guide, Decision(checker.BRANCH_ON_LOAD, self.sites[uav], load)

    def _narrowed(self, node: checker.Node) -> Node:
        sites, points = self.sites, self.points[self.node.points]
        problem = replace(
            self.node.problem,
            allowed=node.allowed[sites].take(points, axis=1),
            min_load=node.low[sites],
            max_load=node.high[sites],
            ceiling=self.goal.ceiling,
        )
        return self.node.within(problem, compact=True)
