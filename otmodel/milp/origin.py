"""What a model was when `build` made it, so that a user's edits can be told apart."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from otmodel.formulations.protocol import Formulation
from otmodel.milp.scaling import objective_of
from otmodel.problem.cells import PER_UAV, CellProblem
from otmodel.problem.errors import InputError


@dataclass(frozen=True, eq=False)
class Origin:
    """`rows` has each constraint with its expression. `variables` has those of the formulation
    alone, with their bounds, and `parameters` its mutable parameters, with their values."""

    problem: CellProblem
    formulation: Formulation
    objective: Any
    rows: list[tuple[Any, Any]]
    variables: list[tuple[Any, Any]]
    parameters: list[tuple[Any, Any]]

    @staticmethod
    def of(model: pyo.ConcreteModel, problem: CellProblem, formulation: Formulation) -> "Origin":
        shared = {id(model.x), id(model.power_of.share)}
        variables = [
            v for c in model.component_objects(pyo.Var) if id(c) not in shared for v in c.values()
        ]
        parameters = [
            p for c in model.component_objects(pyo.Param) if c.mutable for p in c.values()
        ]
        return Origin(
            problem,
            formulation,
            objective_of(model).expr,
            [(row, row.expr) for row in model.component_data_objects(pyo.Constraint)],
            [(variable, _state(variable)) for variable in variables],
            [(parameter, parameter.value) for parameter in parameters],
        )

    @staticmethod
    def checked(model: Any, problem: CellProblem, count: int) -> "Origin":
        """The origin of a model, which must have been built for this problem and fleet size."""
        origin = getattr(model, "origin", None)
        if not isinstance(origin, Origin):
            raise InputError("solve_model takes a model from otmodel.build")
        built = origin.problem
        arrays = [
            (p.weights, p.cost.growth, *(getattr(p, name) for name in PER_UAV))
            for p in (built, problem)
        ]
        kinds = {(p.split, p.cost.name, p.cost.unit, p.cost.breakpoints) for p in (built, problem)}
        is_same = count == getattr(origin.formulation, "count", built.uav_count)
        if len(kinds) > 1 or not (is_same and all(map(np.array_equal, *arrays))):
            raise InputError("the model was built for another instance")
        return origin

    def added_rows(self, model: pyo.ConcreteModel) -> list[Any]:
        """The active constraints that are new, or have been given another expression."""
        built = {id(row): expression for row, expression in self.rows}
        active = model.component_data_objects(pyo.Constraint, active=True)
        return [row for row in active if built.get(id(row)) is not row.expr]

    def changed_variables(self) -> list[Any]:
        """The formulation's variables that were fixed or bounded; all if a parameter changed."""
        are_all = any(parameter.value != value for parameter, value in self.parameters)
        return [
            variable for variable, state in self.variables if are_all or _state(variable) != state
        ]

    def minimises_power(self, model: pyo.ConcreteModel) -> bool:
        objective = objective_of(model)
        return bool(objective.is_minimizing()) and objective.expr is self.objective


def _state(variable: Any) -> tuple[Any, ...]:
    return variable.bounds, variable.is_integer(), variable.value if variable.fixed else None
