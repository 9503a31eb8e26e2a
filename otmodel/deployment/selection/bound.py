"""The Lagrangian bound on a selection, raised by a proximal bundle method.

With a price π_j on each point, let g_c be the value of the best cell of candidate c. Then

    Σ_j w_j π_j + the sum of the K lowest g_c

is a lower bound. To propose prices, "K candidates fly" is priced too, as one more point with a
demand of K that every cell holds. Each candidate then mixes its own cells with staying grounded.
"""

from dataclasses import dataclass, replace

import numpy as np

from otmodel.association.bound.lagrangian import safe_total
from otmodel.association.bound.planes import Planes
from otmodel.association.bound.pricing import Cell, best_cell, subproblems
from otmodel.association.bound.proximal import Dual, Proximal
from otmodel.deployment.selection.candidates import Candidates
from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.runtime.workers import Workers

# The columns of the planes' facts.
CANDIDATE, FLIES = range(2)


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


def first_dual(prices: Floats, reach: Floats) -> Dual:
    """The last entry of `prices` and of `reach` is that of flying."""
    return Dual(prices, reach, 0.1, Planes.of(len(prices), [], [], [], np.zeros((0, 2))))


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
        self.method = Proximal(
            replace(start, planes=self._fitting(start.planes)),
            np.r_[problem.weights, 1.0],
            np.r_[np.ones(problem.point_count), candidates.count],
            tolerance,
        )
        self._subproblems = subproblems(problem, self.method.trial[:-1])
        self.bound, self.values = -np.inf, np.zeros(len(candidates))
        self._price()

    @property
    def flying(self) -> Floats:
        """The extent to which the mixture flies each candidate."""
        planes, extent = self.method.planes, np.zeros(len(self.values))
        extent[self._active] = planes.mean(planes.facts[:, FLIES], len(self._active))
        return extent

    def step(self) -> None:
        self.method.propose()
        self._price()

    def _fitting(self, planes: Planes) -> Planes:
        """The planes that the branch permits, with a group for each candidate still in it."""
        branch, owner = self._branch, planes.facts[:, CANDIDATE].astype(np.int64)
        fits = branch.optional[owner] | (branch.required[owner] & (planes.facts[:, FLIES] > 0))
        return replace(planes, groups=np.searchsorted(self._active, owner)).only(fits)

    def _price(self) -> None:
        size, active = self._problem.point_count, self._active
        nobody = np.zeros(size, dtype=np.bool_)
        answers = self._workers.map(
            lambda c: best_cell(self._subproblems[c], nobody, self._tolerance, 0.0),
            active.tolist(),
            len(active) * size,
        )
        self._certify(np.array([lower for lower, _ in answers]))
        self.method.learn(self._lowest_planes([cell for _, cell in answers]))

    def _lowest_planes(self, cells: list[Cell]) -> Planes:
        """Each candidate's cell, or its staying grounded where that is allowed and cheaper."""
        size, active = self._problem.point_count, self._active
        flies = np.array([cell.value < self.method.trial[-1] for cell in cells])
        flies |= self._branch.required[active]
        rows = [(np.zeros(0, dtype=np.int64), np.zeros(0))] * len(cells)
        costs = [0.0] * len(cells)
        for group in np.flatnonzero(flies):
            cell = cells[group]
            rows[group] = np.append(cell.points, size), np.append(cell.changes, 1.0)
            costs[group] = cell.power
        facts = np.column_stack([active, flies]).astype(np.float64)
        return Planes.of(size + 1, rows, range(len(cells)), costs, facts)

    def _certify(self, lower: Floats) -> None:
        values = np.zeros(len(self.values))
        values[self._active] = lower
        taken, _ = self._branch.best(values, self._count)
        terms = np.r_[values[self._branch.required], values[taken]]
        bound = safe_total(self._problem.weights, self.method.trial[:-1], terms)
        if bound > self.bound:
            self.bound, self.values = bound, values
