"""The parts of a Pyomo model that solvers take."""

from typing import Any

import pyomo.environ as pyo

from otmodel.problem.errors import InputError

_UNDERSTOOD = {
    *(pyo.Block, pyo.Constraint, pyo.Objective, pyo.SOSConstraint, pyo.Suffix, pyo.Var),
    *(pyo.Expression, pyo.ExternalFunction, pyo.Param, pyo.RangeSet, pyo.Set, pyo.SetOf),
}


def special_ordered_sets(model: pyo.ConcreteModel) -> list[Any]:
    """The active SOS constraints. Raises InputError for a component that no solver would see."""
    kinds = model.collect_ctypes(active=True)
    for kind in kinds - _UNDERSTOOD:
        for component in model.component_objects(kind, active=True):
            raise InputError(
                f"no solver takes the {kind.__name__} '{component.name}': "
                "transform it into constraints first"
            )
    if pyo.SOSConstraint not in kinds:
        return []
    return list(model.component_data_objects(pyo.SOSConstraint, active=True))


def active_objective(model: pyo.ConcreteModel) -> Any:
    return next(model.component_data_objects(pyo.Objective, active=True))


def load_values(variables: list[Any], values: Any) -> None:
    """Write an array of values, or None, into the variables. NaN leaves a variable as it is."""
    if values is not None:
        for variable, value in zip(variables, values.tolist(), strict=True):
            if value == value:
                variable.set_value(value, True)


def duals_by_constraint(model: pyo.ConcreteModel, owners: list[Any], duals: Any) -> Any:
    """Each active constraint's dual: the sum over its rows, of which it may have none or two."""
    if duals is None:
        return None
    active = model.component_data_objects(pyo.Constraint, active=True)
    total = pyo.ComponentMap((constraint, 0.0) for constraint in active)
    for constraint, dual in zip(owners, duals.tolist(), strict=True):
        total[constraint] += dual
    return total
