"""The true objective, for a global solver such as SCIP."""

from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

from otmodel.formulations.assignment import dot, power_at
from otmodel.formulations.per_uav import sum_over_uavs
from otmodel.formulations.protocol import Formulation, Settings
from otmodel.formulations.ranges import CellRange
from otmodel.problem.cells import CellProblem

# Below this exponent e^z − 1 cancels, and three terms of its series are right to ten digits.
SMALL_EXPONENT = 1e-3


class Minlp(Formulation):
    """The nonlinear model, which has this block for each UAV:

    minimise    p
    subject to  p ≥ s·a,  s ≥ S(m)
                m = Σ_j w_j x_j,  a = A0 + Σ_j w_j L_j x_j

    The load m is a bounded variable, an integer if it rises in steps, and the suffix `priority`
    asks to branch on it first. Without that, SCIP proves nothing even for two UAVs. Each of s, a
    and p is measured against its value at a fair share of the users.
    """

    name = "minlp"
    supports = ("ladder", "whole", "split")
    linear = False

    def build(self, problem: CellProblem, settings: Settings) -> pyo.ConcreteModel:
        fair_load = float(problem.weights.sum()) / problem.uav_count
        model = sum_over_uavs(problem, partial(_cell_power, step=problem.load_step, fair=fair_load))
        model.priority = pyo.Suffix(direction=pyo.Suffix.EXPORT, datatype=pyo.Suffix.INT)
        for load in model.uav[:].component("m"):
            if load is not None:
                model.priority[load] = 100
        return model

    def size(self, problem: CellProblem) -> int:
        return 2 * super().size(problem)


def _cell_power(block: Any, x: list[Any], cell: CellRange, step: float, fair: float) -> Any:
    if cell.is_flat:
        return power_at(cell.low, x, cell)
    typical = float(np.clip(fair, cell.low, cell.high))
    cost_unit = float(cell.cost(typical) or cell.cost(cell.high))
    loss_unit = cell.base_loss + float(cell.least_loss(typical)) or cell.loss_unit
    load = _load(block, x, cell, step)
    least, most = cell.least_loss(cell.low), cell.most_loss(cell.low, cell.high)
    losses = (cell.base_loss + np.array([least, max(least, most)])) / loss_unit
    block.a = pyo.Var(bounds=losses.tolist())
    block.s = pyo.Var(bounds=(cell.cost([cell.low, cell.high]) / cost_unit).tolist())
    block.p = pyo.Var(bounds=(0, cell.budget / (cost_unit * loss_unit)))
    loss = dot(cell.losses / loss_unit, x, cell.base_loss / loss_unit)
    block.at_loss = pyo.Constraint(expr=block.a == loss)
    _keep_above_load_cost(block, load, cell, cost_unit)
    block.product = pyo.Constraint(expr=block.p >= block.s * block.a)
    return cost_unit * loss_unit * block.p


def _load(block: Any, x: list[Any], cell: CellRange, step: float) -> Any:
    """Add the variable m, and return the load M as an expression in it."""
    unit = step or cell.load_unit
    ends = np.array([cell.low, cell.high]) / unit
    block.m = pyo.Var(
        domain=pyo.Integers if step else pyo.Reals, bounds=(ends.round() if step else ends).tolist()
    )
    block.at_load = pyo.Constraint(expr=block.m == dot(cell.weights / unit, x))
    return cell.base_load + unit * block.m


def _keep_above_load_cost(block: Any, load: Any, cell: CellRange, cost_unit: float) -> None:
    cost = cell.load_cost
    growth, scale = float(cost.growth), cost.unit / cost_unit
    z, is_density = growth * load, cost.name == "shannon-density"
    is_small = growth * (cell.base_load + cell.high) < SMALL_EXPONENT
    block.above_cost = pyo.ConstraintList()
    if cost.breakpoints:
        for start, value, slope in cost.pieces.tolist():
            block.above_cost.add(block.s >= (value + slope * (load - start)) / cost_unit)
        return
    # The density's own row says nothing at z = 0.
    if is_small or is_density:
        series = 1 + z / 2 + z**2 / 6
        block.above_cost.add(block.s >= scale * (series if is_density else z * series))
    if not is_small:
        block.above_cost.add((block.s * z if is_density else block.s) >= scale * (pyo.exp(z) - 1))
