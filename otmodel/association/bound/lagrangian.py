"""The Lagrangian bound of a `CellProblem`. For any prices π at all, no solution lies below

Σ_j w_j π_j + Σ_i min_x [ S_i(M)·A − Σ_j w_j π_j x_j ].
"""

from dataclasses import dataclass

import numpy as np

from otmodel.association.bound.columns import as_planes
from otmodel.association.bound.pricing import Cell, best_cell, prices_whole_points, subproblems
from otmodel.association.bound.probe import ROUNDING
from otmodel.association.bound.proximal import Dual, Proximal
from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.cells import CellProblem
from otmodel.runtime.clock import Clock
from otmodel.runtime.workers import Workers


@dataclass(frozen=True, eq=False)
class Certificate:
    """`bound` is Σ w·π plus the sum of `least`, each UAV's bound on its subproblem."""

    prices: Floats
    least: Floats
    bound: float


def safe_total(weights: Floats, prices: Floats, terms: Floats) -> float:
    """Σ w·π + Σ terms, less the most that rounding can have added."""
    size = weights @ np.abs(prices) + np.abs(terms[terms < np.inf]).sum()
    return float(weights @ prices + terms.sum() - ROUNDING * (len(prices) + len(terms)) * size)


class Lagrangian:
    """Raises the bound step by step. `best` is the highest so far, within `tolerance` watts."""

    def __init__(
        self,
        problem: CellProblem,
        home: Ints,
        start: Dual,
        tolerance: float,
        clock: Clock,
        workers: Workers,
    ) -> None:
        self._problem, self._tolerance, self._workers = problem, tolerance, workers
        self._clock = clock
        self.method = Proximal(start, problem.weights, None, tolerance)
        self._subproblems = subproblems(problem, self.method.trial)
        self._homes = [home == uav for uav in range(problem.uav_count)]
        self._whole_within = problem.ceiling if prices_whole_points(problem) else 0.0
        self.best = Certificate(start.prices, np.zeros(problem.uav_count), -np.inf)
        self._price()

    def step(self) -> None:
        self.method.propose()
        self._price()

    def _price(self) -> None:
        problem, prices = self._problem, self.method.trial
        tolerance = self._tolerance / problem.uav_count

        def price(uav: int) -> tuple[float, Cell]:
            return best_cell(
                self._subproblems[uav], self._homes[uav], tolerance, self._whole_within
            )

        uavs = range(problem.uav_count)
        answers = self._workers.map_in_time(price, uavs, problem.loss.size, self._clock)
        if answers is None:
            return
        least = np.array([lower for lower, _ in answers])
        bound = safe_total(problem.weights, prices, least)
        if bound > self.best.bound:
            self.best = Certificate(np.array(prices), least, bound)
        self.method.learn(as_planes([cell for _, cell in answers], problem.point_count))
