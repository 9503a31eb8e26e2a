"""The parts of a Pyomo model that solvers take."""

from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn
from pyomo.util.infeasible import find_infeasible_constraints

from otmodel.problem.errors import InputError
from otmodel.runtime.clock import Clock, OutOfTimeError
from otmodel.solvers.run import SolverError

_UNDERSTOOD = {
    *(pyo.Block, pyo.Constraint, pyo.Objective, pyo.SOSConstraint, pyo.Suffix, pyo.Var),
    *(pyo.Expression, pyo.ExternalFunction, pyo.Param, pyo.RangeSet, pyo.Set, pyo.SetOf),
}


# Rows or lines that are handed over between two looks at the clock.
STEPS_PER_LOOK = 100

# A solution that is checked may miss a row, a bound or an integer by this much.
SLACK = 1e-6


class Timed:
    """Stands for a model or a file in Pyomo's writers, and stops them when the clock expires."""

    def __init__(self, original: Any, clock: Clock) -> None:
        self._original, self._clock, self._steps = original, clock, 0

    def __getattr__(self, name: str) -> Any:
        return getattr(self._original, name)

    def component_data_objects(self, *args: Any, **kwargs: Any) -> Iterator[Any]:
        return map(self._step, self._original.component_data_objects(*args, **kwargs))

    def write(self, text: str) -> None:
        self._original.write(self._step(text))

    def _step(self, item: Any) -> Any:
        self._steps += 1
        if self._steps % STEPS_PER_LOOK == 0 and self._clock.expired:
            raise OutOfTimeError
        return item


def special_ordered_sets(model: pyo.ConcreteModel) -> list[Any]:
    """List the active SOS constraints. Raise InputError for a component that no solver sees."""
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


def objective_of(model: pyo.ConcreteModel) -> Any:
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        raise InputError(f"the model needs one active objective, and has {len(objectives)}")
    return objectives[0]


def require_moderate_entries(model: pyo.ConcreteModel, solver: str, limit: float) -> None:
    """Raise SolverError if a row has a coefficient of the size `limit`, or larger."""
    for row in model.component_data_objects(pyo.Constraint, active=True):
        entries = generate_standard_repn(row.body, quadratic=False).linear_coefs
        if max(map(abs, entries), default=0) >= limit:
            raise SolverError(
                f"{solver} cannot be trusted with a coefficient of {limit:.0e} or more, "
                "as from path losses that differ by that factor"
            )


def holds_solution(model: pyo.ConcreteModel, relax: bool) -> bool:
    """Tell whether the variables keep the rows, the bounds and, unless `relax`, integrality."""
    for variable in model.component_data_objects(pyo.Var):
        if (value := variable.value) is not None:
            lower, upper = variable.bounds
            nearest = round(value) if variable.is_integer() and not relax else value
            nearest = nearest if lower is None else max(nearest, lower)
            nearest = nearest if upper is None else min(nearest, upper)
            if abs(value - nearest) > SLACK:
                return False
    return not any(find_infeasible_constraints(model, SLACK))


def load_values(variables: list[Any], values: Any) -> None:
    """Write an array of values, or None, into the variables. NaN leaves a variable as it is."""
    if values is not None:
        for variable, value in zip(variables, values.tolist(), strict=True):
            if value == value:
                variable.set_value(value, True)


def duals_by_constraint(model: pyo.ConcreteModel, owners: list[Any], duals: Any) -> Any:
    """Sum the duals of each active constraint's rows, of which it may have none or two."""
    if duals is None:
        return None
    active = model.component_data_objects(pyo.Constraint, active=True)
    total = pyo.ComponentMap((constraint, 0.0) for constraint in active)
    for constraint, dual in zip(owners, duals.tolist(), strict=True):
        total[constraint] += dual
    return total
