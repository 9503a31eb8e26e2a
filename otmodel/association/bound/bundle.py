"""Raise the Lagrangian bound with a proximal bundle method.

For any prices π,

    Σ_j w_j π_j + Σ_i min_x [ S_i(M)·A − Σ_j w_j π_j x_j ]

is a lower bound. It is concave in π, and each cell found gives a plane above it. A step goes to
the top of those planes, less a quadratic penalty for leaving the best prices so far. The method
only proposes prices: every bound comes from pricing all UAVs at one π.
"""

from dataclasses import dataclass, replace

import numpy as np

from otmodel.association.bound.columns import Columns
from otmodel.association.bound.mixture import best_mixture
from otmodel.association.bound.pricing import Cell, best_cell, subproblems
from otmodel.association.bound.probe import ROUNDING
from otmodel.problem.arrays import Floats
from otmodel.problem.cells import CellProblem
from otmodel.runtime.workers import Workers

# A column leaves after so many steps outside the mix.
PATIENCE = 12


@dataclass(frozen=True, eq=False)
class Certificate:
    """`bound` is Σ w·π plus the sum of `least`, each UAV's bound on its subproblem."""

    prices: Floats
    least: Floats
    bound: float


@dataclass(frozen=True, eq=False)
class Dual:
    """Where a bundle method stands. `reach` is how far each price is expected to move."""

    prices: Floats
    reach: Floats
    stride: float
    columns: Columns


class Bundle:
    """The method's state on one problem. `best` is the highest bound that it has seen."""

    def __init__(
        self, problem: CellProblem, start: Dual, tolerance: float, whole: bool, workers: Workers
    ) -> None:
        self.problem, self.tolerance, self._whole, self._workers = (
            problem,
            tolerance,
            whole,
            workers,
        )
        self._centre, self._reach, self._stride = start.prices, start.reach, start.stride
        self._trial = np.array(start.prices)
        self._subproblems = subproblems(problem, self._trial)
        self._homes = [start.columns.home == uav for uav in range(problem.uav_count)]
        self._columns, self._gram = start.columns, np.zeros((0, 0))
        self._idle_for = np.zeros(0, dtype=np.int64)
        self._streak = 0
        self.best = Certificate(start.prices, np.zeros(problem.uav_count), -np.inf)
        self.promise = np.inf
        self.steps = 0
        self._value = self._price()

    @property
    def dual(self) -> Dual:
        return Dual(self._centre, self._reach, self._stride, self._columns)

    def step(self) -> None:
        """Price at the top of the model. `promise` is what the model expected to gain there."""
        self.steps += 1
        columns, weights, uavs = self._columns, self.problem.weights, self.problem.uav_count
        powers = self.problem.cost[columns.uav].power(columns.load, columns.loss_sum)
        planes = powers - columns.changes @ (weights * self._centre)
        lowest = _least_by_uav(planes, columns, uavs)
        self._value = min(self._value, float(lowest.sum()))
        mix = np.array(columns.mix)
        best_mixture(self._gram, (planes - lowest[columns.uav]) / self._stride, columns.uav, mix)
        mix /= np.maximum(np.bincount(columns.uav, mix, uavs), 1e-300)[columns.uav]
        self._columns = replace(columns, mix=mix)
        self._idle_for = np.where(mix > 0, 0, self._idle_for + 1)

        self._trial[:] = self._centre - self._stride * self._reach * (mix @ columns.changes)
        planes = powers - columns.changes @ (weights * self._trial)
        model = float(_least_by_uav(planes, columns, uavs).sum())
        self.promise = model - self._value
        self._forget()
        value = min(self._price(), model)
        self._adapt(value)

    def _adapt(self, value: float) -> None:
        """Move to the trial prices if they kept enough of the promise, and set the next stride."""
        kept = (value - self._value) / self.promise if self.promise > 0 else 0.0
        if kept > 0.05:
            self._centre, self._value = np.array(self._trial), value
            self._streak = max(self._streak, 0) + 1
            if kept > 0.5:
                self._stride *= 2.0
            elif self._streak > 2:
                self._stride *= 1.3
        else:
            self._streak = min(self._streak, 0) - 1
            if kept < -SHRINK_AT and self._streak <= -SHRINK_AFTER:
                self._stride /= 1.5
            elif self.promise < self.tolerance:
                self._stride *= 2.0
        self._stride = min(self._stride, 1e6)

    def _price(self) -> float:
        """Find each UAV's best cell at the trial prices. Returns the dual value that they give."""
        problem = self.problem
        tolerance = self.tolerance / problem.uav_count
        whole_within = problem.ceiling if self._whole else 0.0

        def price(uav: int) -> tuple[float, Cell]:
            return best_cell(self._subproblems[uav], self._homes[uav], tolerance, whole_within)

        answers = self._workers.map(price, range(problem.uav_count), problem.loss.size)
        least, cells = np.array([lower for lower, _ in answers]), [cell for _, cell in answers]
        income = float(problem.weights @ self._trial)
        size = float(problem.weights @ np.abs(self._trial) + np.abs(least[least < np.inf]).sum())
        error = ROUNDING * (problem.point_count + problem.uav_count) * size
        bound = income + float(least.sum()) - error
        if bound > self.best.bound:
            self.best = Certificate(np.array(self._trial), least, bound)
        self._learn(cells)
        return income + sum(cell.value for cell in cells)

    def _learn(self, cells: list[Cell]) -> None:
        known = len(self._gram)
        columns = self._columns = self._columns.plus(range(len(cells)), cells)
        new = columns.changes[known:]
        new.data *= (self.problem.weights * self._reach)[new.indices]
        products = (columns.changes @ new.T).toarray()
        gram = np.empty((len(columns), len(columns)))
        gram[:known, :known], gram[:, known:], gram[known:, :] = self._gram, products, products.T
        self._gram = gram
        self._idle_for = np.concatenate([self._idle_for, np.zeros(len(columns) - known, np.int64)])

    def _forget(self) -> None:
        if self._idle_for.max() > PATIENCE + 4:
            kept = np.flatnonzero(self._idle_for <= PATIENCE)
            self._columns, self._idle_for = self._columns.only(kept), self._idle_for[kept]
            self._gram = self._gram[np.ix_(kept, kept)]


SHRINK_AT, SHRINK_AFTER = 1.0, 2


def _least_by_uav(values: Floats, columns: Columns, uavs: int) -> Floats:
    least = np.full(uavs, np.inf)
    np.minimum.at(least, columns.uav, values)
    return least
