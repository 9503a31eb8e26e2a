"""Candidates and cells in one Pyomo model."""

import pyomo.environ as pyo

from otmodel.formulations.flying import let_ground
from otmodel.formulations.protocol import Formulation, Settings, Wrapper
from otmodel.problem.arrays import Bools
from otmodel.problem.cells import CellProblem
from otmodel.problem.errors import InputError


class AtMost(Wrapper):
    """Any formulation, with a UAV at every candidate, of which at most K may serve:

    x_ij ≤ flies_i,  Σ_i flies_i ≤ K,  flies binary

    The `required` UAVs count among the K. Any opening costs are paid by the same `flies`.
    """

    def __init__(self, count: int, cells: Formulation, required: Bools) -> None:
        if cells.kind == "restriction":
            raise InputError(f"the formulation {cells.name} cannot choose among candidates")
        super().__init__(cells)
        self.count, self._required = count, required

    def build(self, problem: CellProblem, settings: Settings) -> pyo.ConcreteModel:
        model = self.inner.build(problem, settings)
        limit_the_fleet(model, self.count, self._required)
        return model

    def size(self, problem: CellProblem) -> int:
        return self.inner.size(problem) + int(problem.allowed[problem.cost.opening == 0].sum())


def limit_the_fleet(model: pyo.ConcreteModel, count: int, required: Bools) -> None:
    """Add the variables and rows of `AtMost`."""
    let_ground(model, (~required).tolist())
    model.fleet_size = pyo.Constraint(expr=sum(model.flies.values()) <= count)
