"""Candidates and cells in one Pyomo model."""

import pyomo.environ as pyo

from otmodel.formulations.protocol import Formulation, Settings, Wrapper
from otmodel.problem.cells import CellProblem
from otmodel.problem.errors import InputError


class AtMost(Wrapper):
    """Any formulation, with a UAV at every candidate, of which at most K may serve:

    x_ij ≤ flies_i,  Σ_i flies_i ≤ K,  flies binary

    An idle UAV costs nothing, so the objective stays as it is.
    """

    def __init__(self, count: int, cells: Formulation) -> None:
        if cells.kind == "restriction":
            raise InputError(f"the formulation {cells.name} cannot choose among candidates")
        super().__init__(cells)
        self.count = count

    def build(self, problem: CellProblem, settings: Settings) -> pyo.ConcreteModel:
        model = self.inner.build(problem, settings)
        model.flies = pyo.Var(range(problem.uav_count), domain=pyo.Binary)
        model.only_if_flying = pyo.Constraint(
            model.x.index_set(), rule=lambda _, i, j: model.x[i, j] <= model.flies[i]
        )
        model.fleet_size = pyo.Constraint(expr=sum(model.flies.values()) <= self.count)
        return model

    def size(self, problem: CellProblem) -> int:
        return self.inner.size(problem) + int(problem.allowed.sum())
