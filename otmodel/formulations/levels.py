"""The textbook model: a binary for each load that a UAV can have."""

from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

from otmodel.formulations.assignment import dot
from otmodel.formulations.per_uav import sum_over_uavs
from otmodel.formulations.protocol import Formulation, Settings
from otmodel.formulations.ranges import CellRange
from otmodel.problem.arrays import Floats
from otmodel.problem.cells import CellProblem


class Levels(Formulation):
    """Each UAV has levels m_l, at which its added loss lies in [a_l, a_l + Δ_l]:

    minimise    Σ_l S(m_l) · ((A0 + a_l) y_l + Δ_l v_l)
    subject to  Σ_l y_l = 1                                 it has one load
                Σ_j w_j x_j = Σ_l m_l y_l
                Σ_j w_j L_j x_j ≤ Σ_l (a_l y_l + Δ_l v_l)   its loss is shared among the levels
                0 ≤ v_l ≤ y_l,  y binary

    That range runs from the nearest users to the farthest that the best known power can afford.
    """

    name = "levels"
    supports = ("ladder",)

    def build(self, problem: CellProblem, settings: Settings) -> pyo.ConcreteModel:
        return sum_over_uavs(problem, partial(_cell_power, step=problem.load_step))

    def size(self, problem: CellProblem) -> int:
        return super().size(problem) + 3 * int(level_counts(problem).sum())


def level_counts(problem: CellProblem) -> Floats:
    """Estimate how many levels each UAV has."""
    return (problem.max_load - problem.min_load) / (problem.load_step or np.inf) + 1


def choose_one_level(block: Any, cell: CellRange, step: float) -> Floats:
    """Add the binaries y_l, of which one is 1, and return the loads m_l."""
    levels = step * np.arange(round(cell.low / step), round(cell.high / step) + 1, dtype=float)
    block.y = pyo.Var(range(len(levels)), domain=pyo.Binary)
    block.one_level = pyo.Constraint(expr=dot(np.ones(len(levels)), block.y.values()) == 1)
    return levels


def _cell_power(block: Any, x: list[Any], cell: CellRange, step: float) -> Any:
    levels = choose_one_level(block, cell, step)
    least = cell.least_loss(levels)
    spread = np.maximum(cell.most_loss(levels, levels) - least, 0)
    block.v = pyo.Var(range(len(levels)), bounds=(0, 1))
    y, v = list(block.y.values()), list(block.v.values())
    block.at_level = pyo.Constraint(
        expr=dot(np.r_[cell.weights, -levels] / cell.load_unit, x + y) == 0
    )
    block.loss_shared = pyo.Constraint(
        expr=dot(np.r_[cell.losses, -least, -spread] / cell.loss_unit, x + y + v) <= 0
    )
    block.only_if_chosen = pyo.Constraint(range(len(levels)), rule=lambda _, k: v[k] <= y[k])
    return dot(np.r_[cell.power(levels, least), cell.cost(levels) * spread], y + v)
