"""The terms besides the power, which are added to the model of any formulation."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from otmodel.formulations.assignment import dot, place_load_in_range, shares_of
from otmodel.formulations.flying import flies_of, let_ground
from otmodel.formulations.protocol import Formulation, Settings, Wrapper
from otmodel.formulations.ranges import CellRange, cell_ranges
from otmodel.problem.arrays import Floats
from otmodel.problem.cells import CellProblem
from otmodel.problem.station_cost import LINEAR, PIECEWISE_FACTOR, SQUARE
from otmodel.solvers.components import objective_of

DEFAULT_TANGENTS = 16
# Around a visited load, tangents touch at these multiples of the even ones' spacing.
GRADED = np.r_[0, -(0.5 ** np.arange(1, 5)), 0.5 ** np.arange(1, 5)]
# Proof constant: this share of a point's least loss is far below the margin of any bound.
NEGLIGIBLE = 1e-30


class Costed(Wrapper):
    """Any formulation of the power alone, with these terms added for each UAV:

    minimise    c·flies + standing + G(M0 + m) + Σ_j w_j p_j x_j
    subject to  x_j ≤ flies,  m ≤ high·flies,  flies binary

    p_j is a penalty or a toll. With m = low + Δ·t, the congestion G is its tangent at `low`, plus

                b Δ² s  +  Δ Σ_k d_k h_k
                s ≥ 2τ·t − τ²·flies         tangents of t², one at each visited load
                h_k ≥ t − τ_k·flies         at each breakpoint, where the slope rises by d_k

    Only s is not exact, and in a nonlinear model s ≥ t² makes it so. A formulation that
    `needs_losses` may divide by a station's, so those of the users left out are not quite 0.
    """

    def __init__(self, inner: Formulation, problem: CellProblem, needs_losses: bool) -> None:
        super().__init__(inner)
        self.counts_costs, self._needs_losses = True, needs_losses
        if self.kind == "exact" and self.linear and problem.cost.terms[:, SQUARE].any():
            self.kind = "relaxation"

    def build(self, problem: CellProblem, settings: Settings) -> pyo.ConcreteModel:
        plain = problem.power_alone()
        if self._needs_losses and plain.loss.any():
            least = NEGLIGIBLE * min(plain.loss[plain.loss > 0].min(), problem.ceiling)
            plain = replace(plain, loss=np.where(plain.is_rest[:, None], least, plain.loss))
        model = self.inner.build(plain, settings)
        add_costs(model, problem, settings, self.linear)
        return model

    def size(self, problem: CellProblem) -> int:
        return self.inner.size(problem) + size_of_costs(problem)


def add_costs(
    model: pyo.ConcreteModel, problem: CellProblem, settings: Settings, linear: bool = True
) -> None:
    """Add the terms of `Costed` to the objective, and name each UAV's `other_costs[i].total`."""
    cells, opening = cell_ranges(problem), problem.cost.opening
    may_stay = [bool(opening[cell.uav] > 0 and cell.may_idle) for cell in cells]
    if any(may_stay):
        let_ground(model, may_stay)
    visited = [problem.loads(shares) - problem.base_load for shares in settings.visited]
    loads, pieces = np.reshape(visited, (-1, len(cells))), settings.pieces or DEFAULT_TANGENTS
    model.other_costs = pyo.Block(range(len(cells)))
    for cell, block in zip(cells, model.other_costs.values(), strict=True):
        i, x = cell.uav, shares_of(model, cell)
        fixed = _opening_cost(model, x, cell) if may_stay[i] else float(opening[i])
        block.congestion = pyo.Expression(
            expr=_congestion(block, x, cell, pieces, loads[:, i], linear)
        )
        per_pair = _pair_costs(problem, x, cell) + float(cell.load_cost.standing)
        block.total = pyo.Expression(expr=fixed + block.congestion.expr + per_pair)
    objective = objective_of(model)
    objective.expr = objective.expr + sum(block.total.expr for block in model.other_costs.values())


def size_of_costs(problem: CellProblem) -> int:
    """Estimate how many variables and rows `add_costs` makes."""
    cost = problem.cost
    tangents = DEFAULT_TANGENTS * np.count_nonzero(cost.terms[:, SQUARE])
    hinges = 2 * len(cost.congestion_points) * problem.uav_count
    links = problem.allowed[(cost.opening > 0) & (problem.base_load == 0)].sum()
    return int(links + tangents + hinges)


def _opening_cost(model: pyo.ConcreteModel, x: list[Any], cell: CellRange) -> Any:
    flies = model.flies[cell.uav]
    if cell.high < cell.weights.sum():
        terms = np.r_[cell.weights, -cell.high] / cell.load_unit
        model.room_if_flying[cell.uav] = dot(terms, [*x, flies]) <= 0
    return dot([cell.load_cost.opening], [flies])


def _pair_costs(problem: CellProblem, x: list[Any], cell: CellRange) -> Any:
    """Build the UAV's tolls and, for the users left out, their penalties."""
    tolls = 0.0 if problem.tolls is None else problem.tolls[cell.uav, cell.points]
    is_rest = float(problem.is_rest[cell.uav])
    return dot(cell.weights * tolls + is_rest * cell.losses, x, is_rest * cell.base_loss)


def _congestion(
    block: Any, x: list[Any], cell: CellRange, pieces: int, visited: Floats, linear: bool
) -> Any:
    cost, start, width = cell.load_cost, cell.base_load + cell.low, cell.high - cell.low
    if not cost.terms[[SQUARE, PIECEWISE_FACTOR]].any():
        return dot(cost.terms[LINEAR] * cell.weights, x, cost.congestion(cell.base_load).item())
    if width <= 0 or not x:
        return cost.congestion(start).item()
    model = block.model()
    flies = flies_of(model, len(model.other_costs))[cell.uav] if cell.may_idle else 1.0
    place_load_in_range(block, x, cell)
    watts = dot([cost.congestion_slope(start) * width], [block.t], cost.congestion(start).item())
    if square := float(cost.terms[SQUARE]):
        near = (visited[:, None] - cell.low) / width + GRADED / pieces
        _keep_above_square(block, flies, np.r_[np.linspace(0, 1, pieces + 1), near.ravel()])
        if not linear:
            block.square = pyo.Constraint(expr=block.s >= block.t**2)
        watts = watts + square * width**2 * block.s
    corners = (cost.congestion_pieces[1:, 0] - start) / width
    rises = cost.terms[PIECEWISE_FACTOR] * np.diff(cost.congestion_pieces[:, 2])
    is_inside = (rises > 0) & (start < cost.congestion_pieces[1:, 0]) & (corners < 1)
    block.h = pyo.Var(np.flatnonzero(is_inside).tolist(), bounds=(0, 1))
    block.hinges = pyo.Constraint(
        block.h.index_set(), rule=lambda _, k: block.h[k] >= block.t - float(corners[k]) * flies
    )
    return watts + dot(width * rises[is_inside], block.h.values())


def _keep_above_square(block: Any, flies: Any, touching: Floats) -> None:
    block.s = pyo.Var(bounds=(0, 1))
    block.tangents = pyo.ConstraintList()
    for at in np.unique(touching[touching > 0].clip(max=1)).tolist():
        block.tangents.add(block.s >= 2 * at * block.t - at * at * flies)
