"""Candidates and cells in one Pyomo model."""

import pyomo.environ as pyo

from otmodel.formulations.protocol import Formulation, Settings
from otmodel.problem.cells import CellProblem


class AtMost(Formulation):
    """Any formulation, with a UAV at every candidate, of which at most K may serve:

    x_ij ≤ flies_i,  Σ_i flies_i ≤ K,  flies binary

    An idle UAV costs nothing, so the objective stays as it is.
    """

    def __init__(self, count: int, cells: Formulation) -> None:
        self.name, self.kind, self.supports = cells.name, cells.kind, cells.supports
        self.linear = cells.linear
        self._count, self._cells = count, cells

    def build(self, problem: CellProblem, settings: Settings) -> pyo.ConcreteModel:
        model = self._cells.build(problem, settings)
        model.flies = pyo.Var(range(problem.uav_count), domain=pyo.Binary)
        model.only_if_flying = pyo.Constraint(
            model.x.index_set(), rule=lambda _, i, j: model.x[i, j] <= model.flies[i]
        )
        model.fleet_size = pyo.Constraint(expr=sum(model.flies.values()) <= self._count)
        return model

    def size(self, problem: CellProblem) -> int:
        return self._cells.size(problem) + int(problem.allowed.sum())
