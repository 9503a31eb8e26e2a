"""Branch and bound under a user's side constraints."""

import pyomo.environ as pyo

from otmodel.association.constrained_tree import ConstrainedTree, relaxed_optimum
from otmodel.association.tree import MILP_POINTS
from otmodel.engine.dual import DualBound
from otmodel.engine.node import Node
from otmodel.engine.rows import SideRows
from otmodel.engine.tree import BoundedCells
from otmodel.formulations.priced import Priced
from otmodel.formulations.protocol import Formulation
from otmodel.milp.edits import Edited, Edits
from otmodel.problem.cells import CellProblem, Cells
from otmodel.problem.shares import Shares
from otmodel.runtime.job import Job


def solve_edited(
    problem: CellProblem, rows: SideRows, edits: Edits, starts: list[Shares], job: Job, limit: float
) -> BoundedCells:
    """The best cells of `problem` that keep the `edits`, of which `rows` can be priced.

    The problem is first solved without them. That gives a floor, prices, and maybe the answer.
    """
    has_rows = bool(rows or edits.rows.own or edits.rows.nonlinear)
    guide, floor = relaxed_optimum(problem, starts, job, limit, has_rows)
    tree = EditedTree(problem, rows, edits, job, guide, floor)
    tree.limit = min(limit, problem.objective_limit)
    for shares in (guide.shares, *starts):
        tree.offer(shares)
    return tree.search()


class EditedTree(ConstrainedTree):
    """Every model has the user's rows, and every incumbent is tested against them."""

    def __init__(
        self,
        problem: CellProblem,
        rows: SideRows,
        edits: Edits,
        job: Job,
        guide: Cells,
        floor: float,
    ) -> None:
        super().__init__(problem, rows, job, guide, floor)
        self.edits = edits
        self.symmetric = []  # a row may tell equal UAVs apart

    def obeys(self, shares: Shares) -> bool:
        return self.edits.completed(shares, self.job.clock) is not None

    def add_rows(self, model: pyo.ConcreteModel) -> bool:
        return self.edits.add_to(model, self._root)

    def _is_wide(self, node: Node) -> bool:
        """Prices do not see a user's own variables, so a small node always gets a model."""
        is_unseen = bool(self.edits.rows.own or self.edits.rows.nonlinear)
        return super()._is_wide(node) and not (
            is_unseen and node.problem.point_count <= MILP_POINTS
        )

    def _formulation(self, node: Node, dual: DualBound | None) -> Formulation:
        return Edited(Priced(dual), self.edits, node, cautious=dual is None)
