"""Branch and bound under power caps and other side rows, which are priced and put in each model."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from otmodel.association.priced_tree import PricedTree
from otmodel.association.tree import CellTree
from otmodel.engine.dual import DualBound
from otmodel.engine.marginal import rough_cells
from otmodel.engine.node import Node
from otmodel.engine.reduction.core import regrets_at
from otmodel.engine.reduction.fixing import propagate
from otmodel.engine.rows import SideRows
from otmodel.engine.tree import BoundedCells
from otmodel.heuristics.cells.lemma1 import improve, lemma1_cells
from otmodel.heuristics.cells.repair import repair
from otmodel.milp.narrowing import within_caps
from otmodel.milp.packing import find_packing
from otmodel.milp.presolve import scaled_at
from otmodel.problem.cells import CellProblem, Cells, cheapest, no_cells
from otmodel.problem.result import Proof
from otmodel.problem.shares import Shares
from otmodel.runtime.job import Job

# Shares of the time for the problem without its side rows: if its first solution breaks one, and if
# it does not. Then the share for any solution that keeps them.
RELAXED_SHARE, UNBROKEN_SHARE, PACKING_SHARE = 0.1, 0.5, 0.1


def solve_constrained(
    problem: CellProblem, start: Cells, job: Job, limit: float = np.inf
) -> BoundedCells:
    """The best cells below `limit`, with power caps or with no `start`. If it is proved that there
    are no cells at all, the bound is inf."""
    narrowed = within_caps(problem)
    if narrowed is None or propagate(narrowed, []) is None:
        return BoundedCells(no_cells(problem), np.inf, Proof("bound"))
    guide, floor = relaxed_optimum(problem, [start.shares] * (start.is_valid), job, limit)
    tree = ConstrainedTree(narrowed, SideRows.none(*problem.loss.shape), job, guide, floor)
    tree.best = cheapest(start, Cells.of(problem, guide.shares, guide.multipliers))
    tree.limit = min(limit, problem.objective_limit)
    if floor >= tree.cutoff and job.options.method != "milp":
        found = BoundedCells(tree.best, tree.bound(floor), Proof("bound"))
    else:
        found = tree.search()
    is_impossible = not found.cells.is_valid and problem.is_ruled_out_by(found.bound)
    return replace(found, bound=np.inf) if is_impossible else found


def relaxed_optimum(
    problem: CellProblem, starts: list[Shares], job: Job, limit: float, has_rows: bool = False
) -> tuple[Cells, float]:
    """The best cells without the caps and rows, and their bound. They give a floor and prices.

    With no such cells, they are rough ones of infinite power.
    """
    relaxed, clock, workers = problem.uncapped(), job.clock, job.workers
    guide = cheapest(
        lemma1_cells(relaxed, clock, workers),
        *(improve(relaxed, s, clock, workers) for s in starts),
    )
    if not guide.is_valid:
        return rough_cells(relaxed, clock), 0.0
    is_unbroken = not has_rows and Cells.of(problem, guide.shares).is_valid
    tree = CellTree(relaxed, guide, job.part(UNBROKEN_SHARE if is_unbroken else RELAXED_SHARE))
    tree.limit = limit
    found = tree.search()
    return found.cells, found.bound


class ConstrainedTree(PricedTree):
    """Unlike the plain priced tree, it also uses local search. It needs no solution to start."""

    def __init__(
        self, problem: CellProblem, rows: SideRows, job: Job, guide: Cells, floor: float
    ) -> None:
        super().__init__(problem, no_cells(problem), job, guide, floor)
        self.rows = scaled_at(rows, problem, guide.shares)
        self._has_packed = False

    def root(self) -> tuple[Node, CellProblem]:
        node, problem = super().root()
        power = min(self.typical, self.ceiling)
        scaling = self.rows.multiplier_scaling(problem.weights, self.guide.shares, power)
        self._root = node.with_rows(self.rows, scaling)
        return self._root, problem

    def add_rows(self, model: pyo.ConcreteModel) -> bool:
        """Add the side constraints to a model of the root, and say whether they are linear."""
        return True

    def _search_near(self, node: Node, dual: DualBound) -> None:
        """Repair the rounded solution, with the rows' multipliers as their first weights."""
        problem, rows = node.problem, node.rows.with_power_caps(node.problem)
        if rows and not problem.split and self.is_open(node.bound) and dual.value > -np.inf:
            regrets = regrets_at(node, dual)
            shares = node.fractional.table(*regrets.shape) + (regrets == 0) * 1e-9
            start = np.where(problem.allowed, shares, -1).argmax(axis=0)
            of_caps = (0 * dual.least + dual.cap_multipliers)[problem.max_power < np.inf]
            multipliers = np.r_[node.dual.prices[problem.point_count :], of_caps]
            scale = min(self.typical, self.ceiling)
            self.offer(
                node.completed(
                    repair(problem, rows, start, regrets, multipliers, scale, self.job.clock)
                )
            )

    def _search_from(self, shares: Shares) -> None:
        """The Lemma 1 search keeps power caps, but knows of no other rows."""
        if self.rows:
            self.offer(shares)
        else:
            CellTree._search_from(self, shares)

    def _use_model(self, node: Node, is_leaf: bool) -> Node:
        """With no solution yet, first ask for any at all. There may be none."""
        if not self.best.is_valid and not self._has_packed:
            self._has_packed, job = True, self.job.part(PACKING_SHARE)
            shares, is_impossible = find_packing(
                self.problem, job.options, job.clock, self.add_rows
            )
            if is_impossible:
                return replace(node, bound=self.limit)
            if shares is not None:
                self._search_from(shares)
        return super()._use_model(node, is_leaf)
