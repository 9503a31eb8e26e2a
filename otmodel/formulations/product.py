"""The load cost as a variable above its tangents, and its product with each binary."""

from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

from otmodel.formulations.assignment import dot, place_load_in_range, power_at
from otmodel.formulations.per_uav import sum_over_uavs
from otmodel.formulations.protocol import Formulation, Settings
from otmodel.formulations.ranges import CellRange
from otmodel.problem.arrays import Floats
from otmodel.problem.cells import CellProblem

DEFAULT_TANGENTS = 16


class Product(Formulation):
    """Each UAV's load cost is S0 + ΔS·s, with s in [0, 1] over its load range:

    minimise    S0 · (A0 + Σ_j w_j L_j x_j) + ΔS · (A0 s + Σ_j w_j L_j z_j)
    subject to  s ≥ each tangent of the load cost
                z_j ≥ s + x_j − 1,  0 ≤ z_j ≤ min(s, x_j)       z_j = s·x_j, as x_j is binary
                Σ_j w_j z_j ≥ each tangent of m·s(m)            tightens the LP

    There is a tangent at each visited load, so that the model is exact there.
    """

    name = "product"
    kind = "relaxation"

    def build(self, problem: CellProblem, settings: Settings) -> pyo.ConcreteModel:
        visited = [problem.loads(shares) - problem.base_load for shares in settings.visited]
        loads = np.reshape(visited, (-1, problem.uav_count))
        pieces = settings.pieces or DEFAULT_TANGENTS
        return sum_over_uavs(problem, partial(_cell_power, pieces=pieces, visited=loads))

    def size(self, problem: CellProblem) -> int:
        return 5 * super().size(problem)


def _cell_power(block: Any, x: list[Any], cell: CellRange, pieces: int, visited: Floats) -> Any:
    first, last = cell.cost([cell.low, cell.high])
    at_least_cost = power_at(cell.low, x, cell)
    if last <= first:
        return at_least_cost
    evenly = cell.low + (cell.high - cell.low) * (np.arange(pieces) + 0.5) / pieces
    touching = np.unique(np.r_[evenly, visited[:, cell.uav]].clip(cell.low, cell.high))
    place_load_in_range(block, x, cell)
    _keep_cost_above_tangents(block, cell, touching)
    _multiply_cost_by_shares(block, x)
    _keep_products_above_tangents(block, cell, touching)
    rises = (last - first) * np.r_[cell.base_loss, cell.losses]
    return at_least_cost + dot(rises, [block.s, *block.z.values()])


def _keep_cost_above_tangents(block: Any, cell: CellRange, touching: Floats) -> None:
    block.s = pyo.Var(bounds=(0, 1))
    block.tangents = pyo.ConstraintList()
    for intercept, slope in cell.tangents(cell.low, cell.high, touching):
        block.tangents.add(dot([1, -slope], [block.s, block.t]) >= intercept)


def _multiply_cost_by_shares(block: Any, x: list[Any]) -> None:
    points = range(len(x))
    block.z = pyo.Var(points, bounds=(0, 1))
    s, z = block.s, block.z
    block.z_if_served = pyo.Constraint(points, rule=lambda _, j: z[j] - s - x[j] >= -1)
    block.z_below_s = pyo.Constraint(points, rule=lambda _, j: z[j] - s <= 0)
    block.z_below_x = pyo.Constraint(points, rule=lambda _, j: z[j] - x[j] <= 0)


def _keep_products_above_tangents(block: Any, cell: CellRange, touching: Floats) -> None:
    """Add the tangents of m·s(m), which tighten the LP.

    Σ_j w_j z_j is m·s = low·s + width·t·s, and t·s(t) is convex like s.
    """
    width, unit = cell.high - cell.low, cell.load_unit
    block.ts = pyo.Var(bounds=(0, 1))
    terms = np.r_[cell.weights, -cell.low, -width] / unit
    block.products = pyo.Constraint(expr=dot(terms, [*block.z.values(), block.s, block.ts]) >= 0)
    lines = cell.tangents(cell.low, cell.high, touching)
    for t, (intercept, slope) in zip((touching - cell.low) / width, lines, strict=True):
        rise = intercept + 2 * slope * t
        block.tangents.add(dot([1, -rise], [block.ts, block.t]) >= -slope * t * t)
