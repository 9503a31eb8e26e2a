"""Branch and bound under a user's side constraints, which are priced and put in each model."""

from dataclasses import replace

import numpy as np

from otmodel.association.branch_and_bound import BoundedCells
from otmodel.association.priced_tree import PricedTree
from otmodel.association.search.lemma1 import improve, lemma1_cells
from otmodel.association.search.repair import repair
from otmodel.association.tree import CellTree
from otmodel.formulations.priced import Priced
from otmodel.formulations.protocol import Formulation
from otmodel.lagrangian.core import regrets_at
from otmodel.lagrangian.node import Node
from otmodel.lagrangian.relaxation import DualBound
from otmodel.lagrangian.side_rows import SideRows
from otmodel.milp.edits import Edited, Edits
from otmodel.milp.packing import find_packing
from otmodel.milp.presolve import scaled_at
from otmodel.problem.cells import CellProblem, Cells, cheapest, no_cells
from otmodel.problem.shares import Shares
from otmodel.runtime.job import Job

# Shares of the time: for the bound without the side rows, and for any solution that keeps them.
RELAXED_SHARE, PACKING_SHARE = 0.1, 0.1
# No power above this is of interest, which keeps the products in a model finite.
LARGEST_POWER = 1e200


def solve_edited(
    problem: CellProblem, rows: SideRows, edits: Edits, starts: list[Shares], job: Job, limit: float
) -> BoundedCells:
    """The best cells of `problem` that keep the `edits`, of which `rows` can be priced.

    The problem is first solved without them. That gives a floor, prices, and maybe the answer.
    """
    clock, workers = job.clock, job.workers
    found = [
        lemma1_cells(problem, clock, workers),
        *(improve(problem, s, clock, workers) for s in starts),
    ]
    guide, floor, relaxed = cheapest(*found), 0.0, problem
    if guide.power == np.inf:
        relaxed, guide = edits.problem, lemma1_cells(edits.problem, clock, workers)
    if guide.power < np.inf:
        is_all = relaxed is problem and not (rows or edits.rows.own or edits.rows.nonlinear)
        first = CellTree(relaxed, guide, job.part(1 / 2 if is_all else RELAXED_SHARE))
        first.limit = limit
        solved = first.search()
        guide, floor = solved.cells, solved.bound
    tree = EditedTree(problem, rows, edits, job, guide, floor)
    tree.limit = min(limit, power_limit(problem))
    for shares in (guide.shares, *starts):
        tree.offer(shares)
    return tree.search()


def power_limit(problem: CellProblem) -> float:
    """Above the power of any cells: a bound that reaches half of it proves that there are none."""
    loads = np.minimum(problem.max_load, problem.weights.sum())
    most = problem.cost.power(loads, problem.loss @ problem.weights).sum()
    return float(min(4 * most, LARGEST_POWER)) or 1.0


class EditedTree(PricedTree):
    """Unlike the plain priced tree, it also uses local search."""

    def __init__(
        self,
        problem: CellProblem,
        rows: SideRows,
        edits: Edits,
        job: Job,
        guide: Cells,
        floor: float,
    ) -> None:
        super().__init__(problem, no_cells(problem), job, guide, floor)
        self.edits, self.rows = edits, scaled_at(rows, problem, guide.shares)
        self.symmetric = []  # a row may tell equal UAVs apart
        self._has_packed = False

    def obeys(self, shares: Shares) -> bool:
        return self.edits.completed(shares, self.job.clock) is not None

    def root(self) -> tuple[Node, CellProblem]:
        node, problem = super().root()
        power = min(self.typical, self.ceiling)
        scaling = self.rows.multiplier_scaling(problem.weights, self.guide.shares, power)
        self._root = node.with_rows(self.rows, scaling)
        return self._root, problem

    def _search_near(self, node: Node, dual: DualBound) -> None:
        """Repair the rounded solution, with the rows' multipliers as their first weights."""
        problem = node.problem
        if self.rows and not problem.split and self.is_open(node.bound) and dual.value > -np.inf:
            regrets = regrets_at(node, dual)
            shares = node.fractional.table(*regrets.shape) + (regrets == 0) * 1e-9
            start = np.where(problem.allowed, shares, -1).argmax(axis=0)
            multipliers = node.dual.prices[problem.point_count :]
            scale = min(self.typical, self.ceiling)
            self.offer(
                node.completed(
                    repair(problem, node.rows, start, regrets, multipliers, scale, self.job.clock)
                )
            )

    def _search_from(self, shares: Shares) -> None:
        if self.rows:
            self.offer(shares)
        else:
            CellTree._search_from(self, shares)

    def _formulation(self, node: Node, dual: DualBound | None) -> Formulation:
        return Edited(Priced(dual), self.edits, node, cautious=dual is None)

    def _use_model(self, node: Node, is_leaf: bool) -> Node:
        """With no solution yet, first ask for any at all. There may be none."""
        if self.best.power == np.inf and not self._has_packed:
            self._has_packed, job = True, self.job.part(PACKING_SHARE)
            shares, is_impossible = find_packing(
                self.problem, job.options, job.clock, lambda m: self.edits.add_to(m, self._root)
            )
            if is_impossible:
                return replace(node, bound=self.limit)
            if shares is not None:
                self._search_from(shares)
        return super()._use_model(node, is_leaf)
