"""A share for each point, UAV and load: the largest model, with the tightest LP."""

from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

from otmodel.formulations.assignment import dot
from otmodel.formulations.levels import choose_one_level, level_counts
from otmodel.formulations.per_uav import sum_over_uavs
from otmodel.formulations.protocol import Formulation, Settings
from otmodel.formulations.ranges import CellRange
from otmodel.problem.cells import CellProblem


class Disaggregated(Formulation):
    """The disaggregated model, which has this block for each UAV, with levels m_l:

    minimise    Σ_l S(m_l) · (A0 y_l + Σ_j w_j L_j u_jl)
    subject to  Σ_l y_l = 1                 it has one load
                Σ_l u_jl = x_j              it serves point j at that load
                Σ_j w_j u_jl = m_l y_l
                0 ≤ u_jl ≤ y_l,  y binary

    Its LP equals the best Lagrangian bound on "each point is served once".
    """

    name = "disaggregated"
    supports = ("ladder",)

    def build(self, problem: CellProblem, settings: Settings) -> pyo.ConcreteModel:
        return sum_over_uavs(problem, partial(_cell_power, step=problem.load_step))

    def size(self, problem: CellProblem) -> int:
        return super().size(problem) + 2 * int(level_counts(problem) @ problem.allowed.sum(axis=1))


def _cell_power(block: Any, x: list[Any], cell: CellRange, step: float) -> Any:
    levels = choose_one_level(block, cell, step)
    points, each = range(len(x)), range(len(levels))
    block.u = pyo.Var(points, each, bounds=(0, 1))
    y, u = block.y, block.u

    def at_one_level(_: Any, j: int) -> Any:
        return dot(np.r_[np.ones(len(each)), -1], [*(u[j, k] for k in each), x[j]]) == 0

    def filled(_: Any, k: int) -> Any:
        terms = np.r_[cell.weights, -levels[k]] / cell.load_unit
        return dot(terms, [*(u[j, k] for j in points), y[k]]) == 0

    block.at_one_level = pyo.Constraint(points, rule=at_one_level)
    block.filled = pyo.Constraint(each, rule=filled)
    block.only_if_chosen = pyo.Constraint(points, each, rule=lambda _, j, k: u[j, k] <= y[k])
    costs = np.outer(np.r_[cell.base_loss, cell.losses], cell.cost(levels))
    return dot(costs.ravel(), [*y.values(), *u.values()])
