"""The Lagrangian bound of a `CellProblem`. For any prices π at all, no solution lies below

Σ_j w_j π_j + Σ_i g_i,    g_i = min_x [ S_i(M)·A − Σ_j w_j π_j x_j ].
"""

from dataclasses import dataclass

import numpy as np

from otmodel.lagrangian.columns import as_bundle
from otmodel.lagrangian.node import Node
from otmodel.lagrangian.pricing import Column, best_column, prices_whole_points, subproblems
from otmodel.lagrangian.proximal import BundleMethod
from otmodel.problem.arrays import EPSILON, Floats
from otmodel.runtime.clock import Clock
from otmodel.runtime.workers import Workers


@dataclass(frozen=True, eq=False)
class DualBound:
    """`value` is Σ w·π plus the sum of `least`, which has a lower bound on each g_i."""

    prices: Floats
    least: Floats
    value: float


def safe_total(weights: Floats, prices: Floats, terms: Floats) -> float:
    """Σ w·π + Σ terms, less the most that rounding can have added."""
    size = weights @ np.abs(prices) + np.abs(terms[terms < np.inf]).sum()
    return float(weights @ prices + terms.sum() - EPSILON * (len(prices) + len(terms)) * size)


class Relaxation:
    """The dual function of a node, priced to `tolerance` watts. `best` is its highest bound."""

    def __init__(self, node: Node, tolerance: float, clock: Clock, workers: Workers) -> None:
        self._problem = problem = node.problem
        self._tolerance, self._clock, self._workers = tolerance / problem.uav_count, clock, workers
        self.method = BundleMethod(node.dual, problem.weights, None, tolerance)
        self._homes = [node.home == uav for uav in range(problem.uav_count)]
        self._whole_within = problem.ceiling if prices_whole_points(problem) else 0.0
        self.best = DualBound(node.dual.prices, np.zeros(problem.uav_count), -np.inf)
        self._price()

    @property
    def value(self) -> float:
        return self.best.value

    def step(self) -> None:
        self.method.propose()
        self._price()

    def _price(self) -> None:
        problem, prices = self._problem, self.method.trial
        subs = subproblems(problem, prices)

        def price(uav: int) -> tuple[float, Column]:
            return best_column(subs[uav], self._homes[uav], self._tolerance, self._whole_within)

        answers = self._workers.map_in_time(price, range(len(subs)), problem.loss.size, self._clock)
        if answers is None:
            return
        least = np.array([lower for lower, _ in answers])
        value = safe_total(problem.weights, prices, least)
        if value > self.best.value:
            self.best = DualBound(prices, least, value)
        self.method.add(as_bundle([column for _, column in answers], problem.point_count))
