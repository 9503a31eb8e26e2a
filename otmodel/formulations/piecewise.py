"""McCormick envelopes of S·A, over intervals of the load that are cut by the loss as well."""

from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

from otmodel.formulations.assignment import dot, power_at
from otmodel.formulations.boxes import Boxes
from otmodel.formulations.per_uav import sum_over_uavs
from otmodel.formulations.protocol import Formulation, Settings
from otmodel.formulations.ranges import CellRange
from otmodel.problem.arrays import Floats
from otmodel.problem.cells import CellProblem

DEFAULT_INTERVALS = 4


class Piecewise(Formulation):
    """Each UAV lies in one box k, with its corner at (m_k, a_k) and its sides Δm_k and Δa_k:

    minimise    Σ_k S_k A_k y_k + S_k Δa_k v_k + ΔS_k A_k s_k + ΔS_k Δa_k q_k
    subject to  Σ_k y_k = 1,  y binary
                Σ_j w_j x_j = Σ_k (m_k y_k + Δm_k t_k)
                Σ_j w_j L_j x_j ≤ Σ_k (a_k y_k + Δa_k v_k)
                0 ≤ t_k, v_k ≤ y_k
                s_k ≥ each tangent of the load cost at t_k
                q_k ≥ s_k + v_k − y_k,  q_k ≥ 0                 McCormick: q_k ≤ s_k·v_k

    S_k and A_k are the values at the corner. The boxes begin as intervals of the load, where the
    error is first order in their size. Those around each solution are quartered, which cuts the
    loss too, and makes it second order.
    """

    name = "piecewise"
    kind = "relaxation"
    supports = ("ladder", "whole", "split")

    def build(self, problem: CellProblem, settings: Settings) -> pyo.ConcreteModel:
        visited = [
            (problem.loads(s) - problem.base_load, problem.loss_sums(s) - problem.base_loss)
            for s in settings.visited
        ]
        cell_power = partial(
            _cell_power,
            intervals=settings.pieces or DEFAULT_INTERVALS,
            visited=np.reshape(visited, (-1, 2, problem.uav_count)),
            tolerance=settings.tolerance / problem.uav_count,
        )
        return sum_over_uavs(problem, cell_power)


def _cell_power(
    block: Any, x: list[Any], cell: CellRange, intervals: int, visited: Floats, tolerance: float
) -> Any:
    if cell.is_flat:
        return power_at(cell.low, x, cell)
    boxes = Boxes.covering(cell, intervals)
    for load, loss in visited[:, :, cell.uav]:
        boxes = boxes.finer_around(load, loss, tolerance)
    y, v = _choose_one_box(block, x, boxes)
    s, q = _bound_from_below(block, boxes)
    cost, rise = cell.cost(boxes.low), boxes.cost_rise
    loss, spread = cell.base_loss + boxes.least, boxes.most - boxes.least
    return dot(np.r_[cost * loss, cost * spread, rise * loss, rise * spread], y + v + s + q)


def _choose_one_box(block: Any, x: list[Any], boxes: Boxes) -> list[list[Any]]:
    cell, each = boxes.cell, range(len(boxes))
    block.y = pyo.Var(each, domain=pyo.Binary)
    block.t = pyo.Var(each, bounds=(0, 1))
    block.v = pyo.Var(each, bounds=(0, 1))
    y, t, v = (list(variable.values()) for variable in (block.y, block.t, block.v))
    loads = np.r_[cell.weights, -boxes.low, boxes.low - boxes.high]
    losses = np.r_[cell.losses, -boxes.least, boxes.least - boxes.most]
    block.one_box = pyo.Constraint(expr=dot(np.ones(len(y)), y) == 1)
    block.at_load = pyo.Constraint(expr=dot(loads / cell.load_unit, x + y + t) == 0)
    block.at_loss = pyo.Constraint(expr=dot(losses / cell.loss_unit, x + y + v) <= 0)
    block.t_if_chosen = pyo.Constraint(each, rule=lambda _, k: t[k] - y[k] <= 0)
    block.v_if_chosen = pyo.Constraint(each, rule=lambda _, k: v[k] - y[k] <= 0)
    return [y, v]


def _bound_from_below(block: Any, boxes: Boxes) -> list[list[Any]]:
    each = range(len(boxes))
    block.s = pyo.Var(each, bounds=(0, 1))
    block.q = pyo.Var(each, bounds=(0, 1))
    y, t, v, s, q = block.y, block.t, block.v, block.s, block.q
    block.tangents = pyo.ConstraintList()
    for k, (low, high) in enumerate(zip(boxes.low, boxes.high, strict=True)):
        for intercept, slope in set(boxes.cell.tangents(low, high, np.linspace(low, high, 3))):
            block.tangents.add(dot([1, -intercept, -slope], [s[k], y[k], t[k]]) >= 0)
    block.mccormick = pyo.Constraint(each, rule=lambda _, k: q[k] - s[k] - v[k] + y[k] >= 0)
    return [list(s.values()), list(q.values())]
