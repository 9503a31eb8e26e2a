"""The Lagrangian bound on a selection, raised by a proximal bundle method.

With a price π_j on each point, let g_c be the value of the best cell of candidate c. Then

    Σ_j w_j π_j + the sum of the K lowest g_c

is a lower bound. To propose prices, "K candidates fly" is priced too, as one more point with a
demand of K that every cell holds. Each candidate then mixes its own cells with staying grounded.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse

from otmodel.association.bound.mixture import best_mixture
from otmodel.association.bound.pricing import Cell, best_cell, subproblems
from otmodel.association.bound.probe import ROUNDING
from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.runtime.workers import Workers
from otmodel.selection.candidates import Candidates

# A column leaves after so many steps outside the mix.
PATIENCE = 8


@dataclass(frozen=True, eq=False)
class Branch:
    """The selections that hold all `required` candidates, and otherwise only `optional` ones."""

    required: Bools
    optional: Bools

    def deciding(self, required: Ints | list[int], barred: Ints | list[int]) -> "Branch":
        branch = Branch(self.required.copy(), self.optional.copy())
        branch.required[required] = True
        branch.optional[required] = branch.optional[barred] = False
        return branch

    def best(self, values: Floats, count: int) -> tuple[Ints, Ints]:
        """The optional candidates that fill the count at the lowest values, and the others."""
        optional = np.flatnonzero(self.optional)
        ranked, vacancies = optional[np.argsort(values[optional])], count - self.required.sum()
        return ranked[:vacancies], ranked[vacancies:]


@dataclass(frozen=True, eq=False)
class Columns:
    """Row k of `holds` is a cell of `candidate[k]`, with a last entry of 1; or is all zero."""

    candidate: Ints
    holds: scipy.sparse.csr_array
    power: Floats
    mix: Floats
    idle_for: Ints

    @staticmethod
    def grounded(candidates: Ints, points: int) -> "Columns":
        zeros = np.zeros(len(candidates))
        nothing = scipy.sparse.csr_array((len(candidates), points + 1))
        return Columns(candidates, nothing, zeros, zeros, zeros.astype(np.int64))

    @property
    def flies(self) -> Bools:
        return np.asarray(np.diff(self.holds.indptr) > 0)

    def only(self, kept: Bools) -> "Columns":
        return Columns(*(field[np.flatnonzero(kept)] for field in vars(self).values()))

    def plus(self, candidates: Ints, cells: list[Cell], power: Floats) -> "Columns":
        last, zeros = self.holds.shape[1] - 1, np.zeros(len(cells))
        entries = np.concatenate([part for cell in cells for part in (cell.changes, [1.0])])
        points = np.concatenate([part for cell in cells for part in (cell.points, [last])])
        starts = np.cumsum([0] + [len(cell.points) + 1 for cell in cells])
        holds = scipy.sparse.csr_array((entries, points, starts), (len(cells), last + 1))
        return Columns(
            np.r_[self.candidate, candidates],
            scipy.sparse.vstack([self.holds, holds], format="csr"),
            np.r_[self.power, power],
            np.r_[self.mix, zeros],
            np.r_[self.idle_for, zeros.astype(np.int64)],
        )


@dataclass(frozen=True, eq=False)
class Dual:
    """Where the method stands. The last entry of `prices` and of `reach` is that of flying."""

    prices: Floats
    reach: Floats
    stride: float
    columns: Columns


class Bundle:
    """The method on one branch. `bound` is its best bound, and `values` the g_c that gave it."""

    def __init__(
        self,
        candidates: Candidates,
        branch: Branch,
        start: Dual,
        tolerance: float,
        workers: Workers,
    ) -> None:
        problem = candidates.problem
        self._problem, self._count, self._branch = problem, candidates.count, branch
        self._tolerance, self._workers = tolerance / candidates.count, workers
        self._active = np.flatnonzero(branch.required | branch.optional)
        self._weights = np.r_[problem.weights, 1.0]
        self._demand = np.r_[np.ones(problem.point_count), candidates.count]
        self._trial = np.array(start.prices)
        self._subproblems = subproblems(problem, self._trial[:-1])
        columns = start.columns
        fits = branch.optional[columns.candidate] | (
            branch.required[columns.candidate] & columns.flies
        )
        self.dual = replace(start, columns=columns.only(fits))
        self.bound, self.values, self.promise = -np.inf, np.zeros(len(candidates)), np.inf
        self._value = self._price()

    @property
    def flying(self) -> Floats:
        """The extent to which the mixture flies each candidate."""
        columns = self.dual.columns
        return np.asarray(
            np.bincount(columns.candidate, columns.mix * columns.flies, len(self.values)), float
        )

    def step(self) -> None:
        """Price at the top of the model. `promise` is what the model expected to gain there."""
        dual = self.dual
        columns = self._mixed(dual)
        shortfall = self._demand - columns.mix @ columns.holds
        self._trial[:] = dual.prices + dual.stride * dual.reach * shortfall
        self.dual = replace(dual, columns=columns)
        expected = self._income() + self._lowest(self._planes(self._trial))[self._active].sum()
        self.promise = expected - self._value
        value = self._price()
        kept = (value - self._value) / self.promise if self.promise > 0 else 0.0
        if kept > 0.05:
            self._value = value
            self.dual = replace(self.dual, prices=np.array(self._trial))
        factor = 2.0 if kept > 0.5 else 1.1 if kept > 0.05 else 0.7 if kept < -1 else 1.0
        self.dual = replace(self.dual, stride=min(max(dual.stride * factor, 1e-6), 1e3))

    def _mixed(self, dual: Dual) -> Columns:
        """The best mixture of the known cells, without those that have long been out of it."""
        columns, planes = dual.columns, self._planes(dual.prices)
        metric = self._weights * dual.reach
        weighted = columns.holds.copy()
        weighted.data *= metric[weighted.indices]
        gram = (weighted @ columns.holds.T).toarray()
        excess = planes - self._lowest(planes)[columns.candidate]
        group, mix = np.searchsorted(self._active, columns.candidate), np.array(columns.mix)
        best_mixture(gram, excess / dual.stride - weighted @ self._demand, group, mix)
        mix /= np.maximum(np.bincount(group, mix), 1e-300)[group]
        columns = replace(columns, mix=mix, idle_for=np.where(mix > 0, 0, columns.idle_for + 1))
        return columns.only((columns.idle_for <= PATIENCE) | ~columns.flies)

    def _planes(self, prices: Floats) -> Floats:
        columns = self.dual.columns
        return np.asarray(columns.power - columns.holds @ (self._weights * prices))

    def _lowest(self, planes: Floats) -> Floats:
        lowest = np.full(len(self.values), np.inf)
        np.minimum.at(lowest, self.dual.columns.candidate, planes)
        return lowest

    def _income(self) -> float:
        return float((self._weights * self._demand) @ self._trial)

    def _price(self) -> float:
        """Find each candidate's best cell at the trial prices, and return the dual's value."""
        problem, active = self._problem, self._active
        nobody = np.zeros(problem.point_count, dtype=np.bool_)
        answers = self._workers.map(
            lambda c: best_cell(self._subproblems[c], nobody, self._tolerance, 0.0),
            active.tolist(),
            len(active) * problem.point_count,
        )
        self._certify(np.array([lower for lower, _ in answers]))
        cells = [cell for _, cell in answers]
        values = np.array([cell.value for cell in cells]) - self._trial[-1]
        known = self._lowest(self._planes(self._trial))[active]
        if len(new := np.flatnonzero(values < known)):
            cells = [cells[k] for k in new]
            power = problem.cost[0].power([c.load for c in cells], [c.loss_sum for c in cells])
            self.dual = replace(
                self.dual, columns=self.dual.columns.plus(active[new], cells, power)
            )
        return self._income() + float(np.minimum(values, known).sum())

    def _certify(self, lower: Floats) -> None:
        """Keep the bound of the trial prices, less all that rounding could have added to it."""
        weights, prices = self._problem.weights, self._trial[:-1]
        values = np.zeros(len(self.values))
        values[self._active] = lower
        taken, _ = self._branch.best(values, self._count)
        size = weights @ np.abs(prices) + np.abs(lower).sum()
        error = ROUNDING * (len(weights) + len(values) + 64) * size
        bound = weights @ prices + values[self._branch.required].sum() + values[taken].sum() - error
        if bound > self.bound:
            self.bound, self.values = float(bound), values
