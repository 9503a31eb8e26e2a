"""The Lagrangian bound of a `CellProblem`. For any prices π at all, no solution lies below

Σ_j w_j π_j + Σ_i g_i,    g_i = min_x [ S_i(M)·A − Σ_j w_j π_j x_j ].
"""

from dataclasses import dataclass, replace

import numpy as np

from otmodel.engine.columns import DATA_WIDTH, as_bundle
from otmodel.engine.node import Node
from otmodel.engine.proximal import BundleMethod, DualState
from otmodel.engine.subproblem.capped import PricedCell, price_cell
from otmodel.engine.subproblem.heavy import heavy_points
from otmodel.engine.subproblem.pricing import Column, is_coarse, prices_whole_points, subproblems
from otmodel.engine.subproblem.probe import Subproblem
from otmodel.problem.arrays import EPSILON, Floats
from otmodel.problem.cells import CellProblem
from otmodel.runtime.clock import Clock
from otmodel.runtime.workers import Workers


@dataclass(frozen=True, eq=False)
class DualBound:
    """A solution's objective is at least `value` + Σ_i (f_i − least_i), and each f_i ≥ least_i.

    f_i is the value of its cell at `prices`, with its power counted `power_weights[i]` times. With
    side rows, the prices have a row for each UAV. `cap_multipliers` are the ν of the power caps.
    """

    prices: Floats
    least: Floats
    power_weights: Floats
    value: float
    cap_multipliers: Floats | float = 0.0

    def subproblems(self, problem: CellProblem) -> tuple[list[Subproblem], Floats]:
        """Pose the subproblems with the caps priced too, and return them with their least values.

        A cell's excess over the bound is at least 0, and at least its excess over that value.
        """
        multipliers = np.broadcast_to(self.cap_multipliers, self.least.shape)
        paid = multipliers * np.where(multipliers > 0, problem.max_power, 0)
        margins = np.where(multipliers > 0, 8 * EPSILON * (np.abs(self.least) + paid), 0)
        subs = subproblems(problem, self.prices, self.power_weights + multipliers)
        return subs, self.least + paid + margins


def safe_total(weights: Floats, prices: Floats, terms: Floats) -> float:
    """Σ w·π + Σ terms, less the most that rounding can have added."""
    size = weights @ np.abs(prices) + np.abs(terms[terms < np.inf]).sum()
    return float(weights @ prices + terms.sum() - EPSILON * (len(prices) + len(terms)) * size)


class Relaxation:
    """The dual function of a node, priced to `tolerance` watts. `best` is its highest bound."""

    def __init__(self, node: Node, tolerance: float, clock: Clock, workers: Workers) -> None:
        self._problem, self._rows = problem, rows = node.problem, node.rows
        self._tolerance, self._clock, self._workers = tolerance / problem.uav_count, clock, workers
        start, uavs = node.dual, problem.uav_count
        if rows:
            limits = rows.limit_planes(DATA_WIDTH)
            start = replace(start, bundle=limits.plus(start.bundle))
        weights = np.r_[problem.weights, np.ones(len(rows))] if rows else problem.weights
        self.method = BundleMethod(start, weights, None, tolerance, permanent=2 * len(rows))
        self._homes = [node.home == uav for uav in range(uavs)]
        self._whole_within = problem.ceiling if prices_whole_points(problem) else 0.0
        self._has_heavy = len(heavy_points(problem)) > 0
        self.best = DualBound(0 * problem.weights, np.zeros(uavs), np.ones(uavs), -np.inf)
        self._price()

    @property
    def value(self) -> float:
        return self.best.value

    @property
    def state(self) -> DualState:
        """The warm start for a node: the method's, with the UAVs' columns alone."""
        state, uavs = self.method.state, self._problem.uav_count
        if not self._rows:
            return state
        return replace(state, bundle=state.bundle.only(state.bundle.groups < uavs))

    def step(self) -> None:
        self.method.propose(self._clock)
        self._price()

    def _price(self) -> None:
        problem, rows, size = self._problem, self._rows, self._problem.point_count
        prices, multipliers = self.method.trial[:size], self.method.trial[size:]
        scales, own = np.ones(problem.uav_count), prices
        if rows:
            multipliers, scales, own = rows.own_prices(prices, multipliers, problem.weights)
        subs, whole = subproblems(problem, own, scales), is_coarse(problem)
        caps = problem.max_power.tolist()

        def price(i: int) -> PricedCell:
            tolerance = self._tolerance
            return price_cell(
                subs[i],
                self._homes[i],
                tolerance,
                self._whole_within,
                caps[i],
                whole,
                self._has_heavy,
                self._clock,
            )

        answers = self._workers.map_in_time(price, range(len(subs)), problem.loss.size, self._clock)
        if answers is None:
            return
        least, columns = np.array([a.lower for a in answers]), [a.column for a in answers]
        terms = np.r_[least, rows.constant_terms(multipliers)] if rows else least
        value = safe_total(problem.weights, prices, terms)
        if value > self.best.value:
            self.best = DualBound(
                own, least, scales, value, np.array([a.multiplier for a in answers])
            )
        self.method.add(as_bundle(columns, size, self._activities(columns) if rows else None))

    def _activities(self, columns: list[Column]) -> Floats:
        x = np.array(self._homes, dtype=float)
        for row, column in zip(x, columns, strict=True):
            row[column.points] += column.changes
        return self._rows.activities(x, np.array([column.power for column in columns]))
