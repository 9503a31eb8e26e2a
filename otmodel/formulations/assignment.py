"""The part that all formulations have in common: who serves whom."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import ArrayLike
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from pyomo.repn import generate_standard_repn

from otmodel.formulations.ranges import CellRange, cell_ranges
from otmodel.problem.cells import CellProblem

# No column costs more than this many times the reference power.
COSTLIEST_COLUMN = 1e6


def assignment_model(problem: CellProblem) -> pyo.ConcreteModel:
    """Build the model of who serves whom, which has no objective yet.

    x[i, j]      for each allowed pair: binary, or in [0, 1] if points are split
    users[i]     the expression M_i
    loss[i]      the expression A_i, with N0 in it
    served[j]    Σ_i x_ij = 1
    in_range[i]  min_load_i ≤ M_i ≤ max_load_i
    """
    model = pyo.ConcreteModel(name="otmodel")
    pairs = [(i, j) for i, j in np.argwhere(problem.allowed).tolist()]
    model.x = pyo.Var(pairs, domain=pyo.UnitInterval if problem.split else pyo.Binary)
    model.served = pyo.Constraint(range(problem.point_count))
    for j, allowed in enumerate(problem.allowed.T.tolist()):
        shares = [model.x[i, j] for i, may_serve in enumerate(allowed) if may_serve]
        model.served[j] = LinearExpression(shares) == 1
    uavs = range(problem.uav_count)
    model.in_range = pyo.Constraint(uavs)
    loads, losses = {}, {}
    for cell in cell_ranges(problem):
        i, x, unit = cell.uav, shares_of(model, cell), cell.load_unit
        loads[i] = dot(cell.weights, x, cell.base_load)
        losses[i] = dot(cell.losses, x, cell.base_loss)
        least = problem.min_load[i] - cell.base_load if problem.split else cell.low
        low = min(least, cell.high)
        if low > 0 or cell.high < cell.weights.sum():
            model.in_range[i] = (low / unit, dot(cell.weights / unit, x), cell.high / unit)
    model.users = pyo.Expression(uavs, initialize=loads)
    model.loss = pyo.Expression(uavs, initialize=losses)
    return model


def shares_of(model: pyo.ConcreteModel, cell: CellRange) -> list[Any]:
    """List x_ij for the points of `cell`, in its order."""
    return [model.x[cell.uav, j] for j in cell.points.tolist()]


def place_load_in_range(block: Any, x: list[Any], cell: CellRange) -> None:
    """Add the variable t, which goes from 0 to 1 as the added load goes over its range."""
    block.t = pyo.Var(bounds=(0, 1))
    terms = np.r_[cell.weights, cell.low - cell.high] / cell.load_unit
    block.at_load = pyo.Constraint(expr=dot(terms, [*x, block.t]) == cell.low / cell.load_unit)


def power_at(load: float, x: list[Any], cell: CellRange) -> Any:
    """Build the UAV's power with S held at this added load, which is linear in x."""
    cost = cell.cost(load)
    return dot(cost * cell.losses, x, float(cost * cell.base_loss))


def dot(coefficients: ArrayLike, variables: Iterable[Any], constant: float = 0.0) -> Any:
    """Build constant + Σ_k coefficients_k · variables_k, in the form that Pyomo makes fastest."""
    terms = zip(np.asarray(coefficients, dtype=float).tolist(), variables, strict=True)
    return LinearExpression([float(constant), *(MonomialTermExpression(t) for t in terms if t[0])])


def in_units(watts: Any, unit: float, power: float) -> Any:
    """Divide an expression by `unit`.

    Columns that cost far more than `power` and cannot be negative are capped, which only lowers it.
    """
    terms = generate_standard_repn(watts, quadratic=False)
    if not terms.is_linear():
        return watts / unit
    costs = np.array(terms.linear_coefs, dtype=float)
    for k in np.flatnonzero(costs > COSTLIEST_COLUMN * power):
        if terms.linear_vars[k].has_lb() and terms.linear_vars[k].lb >= 0:
            costs[k] = COSTLIEST_COLUMN * power
    return dot(costs / unit, terms.linear_vars, terms.constant / unit)
