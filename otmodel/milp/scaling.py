"""An objective in watts, brought to a size at which solvers can be trusted."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from otmodel.formulations.assignment import dot
from otmodel.problem.errors import InputError
from otmodel.solvers.run import OBJECTIVE_SIZE

# No column costs more than this many times the reference power.
DEAREST_COLUMN = 1e6


def objective_of(model: pyo.ConcreteModel) -> Any:
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        raise InputError(f"the model needs one active objective, and has {len(objectives)}")
    return objectives[0]


def scale_objective(model: pyo.ConcreteModel, power: float) -> float:
    """Make `power` watts about `OBJECTIVE_SIZE`, and return the watts in one unit.

    Dear columns that cannot be negative are capped, which only lowers the objective.
    """
    objective, unit = objective_of(model), power / OBJECTIVE_SIZE
    terms = generate_standard_repn(objective.expr, quadratic=False)
    if not terms.is_linear():
        objective.expr = objective.expr / unit
        return unit
    costs = np.array(terms.linear_coefs, dtype=float)
    for k in np.flatnonzero(costs > DEAREST_COLUMN * power):
        if terms.linear_vars[k].has_lb() and terms.linear_vars[k].lb >= 0:
            costs[k] = DEAREST_COLUMN * power
    objective.expr = dot(costs / unit, terms.linear_vars, terms.constant / unit)
    return unit
