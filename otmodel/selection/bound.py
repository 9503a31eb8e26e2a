"""The Lagrangian bound on a selection, raised by a proximal bundle method.

With a price π_j on each point, let g_c be the value of the best cell of candidate c. Then

    Σ_j w_j π_j + the sum of the K lowest g_c

is a lower bound. To propose prices, "K candidates fly" is priced too, as one more point with a
demand of K that every cell holds. Each candidate then combines its own cells with staying grounded.
"""

from dataclasses import replace

import numpy as np

from otmodel.engine.bundle import Bundle
from otmodel.engine.candidates import Candidates
from otmodel.engine.choice import Branch
from otmodel.engine.dual import safe_total
from otmodel.engine.proximal import BundleMethod, DualState
from otmodel.engine.subproblem.capped import price_cell
from otmodel.engine.subproblem.pricing import Column, subproblems
from otmodel.problem.arrays import Floats
from otmodel.runtime.job import Job

# The columns of the bundle's data.
CANDIDATE, FLIES, DATA_WIDTH = range(3)
FIRST_STEP = 0.1


def first_dual(prices: Floats, scaling: Floats) -> DualState:
    """The last entry of `prices` and of `scaling` is that of flying."""
    empty = Bundle.of(len(prices), [], [], [], np.zeros((0, DATA_WIDTH)))
    return DualState(prices, scaling, FIRST_STEP, empty)


class SelectionRelaxation:
    """The dual function of a branch. `value` is its best bound, from the g_c in `least`."""

    def __init__(
        self,
        candidates: Candidates,
        branch: Branch,
        start: DualState,
        tolerance: float,
        job: Job,
    ) -> None:
        problem = candidates.problem
        self._problem, self._count, self._branch = problem, candidates.count, branch
        self._tolerance, self._job = tolerance / candidates.count, job
        self._active = np.flatnonzero(branch.usable)
        self.method = BundleMethod(
            replace(start, bundle=self._fitting(start.bundle)),
            np.r_[problem.weights, 1.0],
            np.r_[np.ones(problem.point_count), candidates.count],
            tolerance,
        )
        self.value, self.least = -np.inf, np.zeros(len(candidates))
        self._price()

    @property
    def flying(self) -> Floats:
        """The extent to which the fractional solution flies each candidate."""
        bundle, extent = self.method.bundle, np.zeros(len(self.least))
        extent[self._active] = bundle.mean(bundle.data[:, FLIES], len(self._active))
        return extent

    def step(self) -> None:
        self.method.propose(self._job.clock)
        self._price()

    def _fitting(self, bundle: Bundle) -> Bundle:
        """The columns that the branch permits, with a group for each candidate still in it."""
        branch, owner = self._branch, bundle.data[:, CANDIDATE].astype(np.int64)
        fits = branch.optional[owner] | (branch.required[owner] & (bundle.data[:, FLIES] > 0))
        return replace(bundle, groups=np.searchsorted(self._active, owner)).only(fits)

    def _price(self) -> None:
        problem, active, prices = self._problem, self._active, self.method.trial[:-1]
        subs, empty = subproblems(problem, prices), np.zeros(len(prices), dtype=np.bool_)
        answers = self._job.workers.map_in_time(
            lambda c: price_cell(subs[c], empty, self._tolerance, 0.0, problem.max_power[c], False),
            active,
            len(active) * len(prices),
            self._job.clock,
        )
        if answers is None:
            return
        least = np.zeros(len(self.least))
        least[active] = [answer.lower for answer in answers]
        taken, _ = self._branch.best(least, self._count)
        value = safe_total(
            problem.weights, prices, np.r_[least[self._branch.required], least[taken]]
        )
        if value > self.value:
            self.value, self.least = value, least
        self.method.add(self._lowest_planes([answer.column for answer in answers]))

    def _lowest_planes(self, columns: list[Column]) -> Bundle:
        """Each candidate's column, or its staying grounded where that is allowed and cheaper."""
        size, active = self._problem.point_count, self._active
        flies = np.array([column.value < self.method.trial[-1] for column in columns])
        flies |= self._branch.required[active]
        rows = [(np.zeros(0, dtype=np.int64), np.zeros(0))] * len(columns)
        costs = [0.0] * len(columns)
        for group in np.flatnonzero(flies):
            column = columns[group]
            rows[group] = np.append(column.points, size), np.append(column.changes, 1.0)
            costs[group] = column.objective
        data = np.column_stack([active, flies]).astype(np.float64)
        return Bundle.of(size + 1, rows, range(len(columns)), costs, data)
