"""The guide once the sites are chosen: the association's own ascent and branching rule."""

from dataclasses import dataclass, replace

import numpy as np

from otmodel.association.branching import branch
from otmodel.association.tree import ASCENT, WORTH_ASCENDING
from otmodel.certificate.guide import Decision, Task
from otmodel.check import verify as checker
from otmodel.engine.ascent import ascend
from otmodel.engine.dual import Relaxation
from otmodel.engine.marginal import rough_cells
from otmodel.engine.node import Node
from otmodel.heuristics.cells.lemma1 import lemma1_cells
from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.cells import CellProblem, Cells


@dataclass(frozen=True, eq=False)
class CellGuide:
    """The UAVs of the solver's `node` are at `sites`."""

    task: Task
    sites: Ints
    node: Node

    @staticmethod
    def root(task: Task, sites: Ints, problem: CellProblem, cells: Cells) -> "CellGuide":
        """From the solver's own first prices if they are of these sites, or else from `cells`."""
        job = task.job
        known = job.log.root_prices if job.instance.fleet.is_placed else None
        if known is None or not known[1].any():
            found = lemma1_cells(problem, job.clock, job.workers)
            cells, known = found if found.is_valid else cells, None
        node = Node.root(problem, cells if cells.is_valid else rough_cells(problem), job.workers)
        if known is not None:
            points, prices = known
            node.dual.prices[points] = prices
        return CellGuide(task, sites, node)

    def ascended(self, node: checker.Node) -> tuple["CellGuide", Floats]:
        task, job, own = self.task, self.task.job, self._narrowed(node)
        prices = node.prices[task.posed.points]
        if len(own.points):
            relaxation = Relaxation(own, task.tolerance, job.clock, job.workers)
            for _ in ascend(relaxation, lambda: task.target, ASCENT, job.clock):
                pass
            is_priced = relaxation.value > -np.inf
            prices[own.points] = relaxation.best.prices if is_priced else own.dual.prices
            own = replace(own, dual=relaxation.state)
        return replace(self, node=own), prices

    def decided(self, node: checker.Node) -> tuple["CellGuide", Decision]:
        own = self._narrowed(node)
        guide, lost = replace(self, node=own), self.node.dual.bundle.weights.sum()
        lost -= own.dual.bundle.weights.sum()
        if len(own.points) == 0:
            return guide, Decision(checker.PRICE if len(self.node.points) else checker.LEAF)
        if lost > WORTH_ASCENDING:
            return guide, Decision(checker.PRICE)
        children = branch(own, self.task.power - node.bound)
        if not children:
            return guide, Decision(checker.LEAF)
        first, second = children
        for uav, point in np.argwhere(first.allowed & ~second.allowed)[:1]:
            point = self.task.posed.points[own.points[point]]
            return guide, Decision(checker.BRANCH_ON_PAIR, self.sites[uav], point)
        uav = (second.max_load - first.max_load + second.min_load - first.min_load).argmax()
        load = (first.max_load[uav] + second.min_load[uav]) / 2
        return guide, Decision(checker.BRANCH_ON_LOAD, self.sites[uav], load)

    def _narrowed(self, node: checker.Node) -> Node:
        sites, points = self.sites, self.task.posed.points[self.node.points]
        problem = replace(
            self.node.problem,
            allowed=node.allowed[sites].take(points, axis=1),
            min_load=node.low[sites],
            max_load=node.high[sites],
            ceiling=self.task.power,
        )
        return self.node.within(problem, compact=True)
