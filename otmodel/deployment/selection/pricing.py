"""The subproblems of many candidates at once, for the volume algorithm."""

from collections.abc import Callable

import numpy as np

from otmodel.deployment.selection import ranking as ranks
from otmodel.deployment.selection.bound import Branch
from otmodel.deployment.selection.candidates import Candidates
from otmodel.lagrangian.capped import PricedCell, price_cell
from otmodel.lagrangian.pricing import subproblems
from otmodel.lagrangian.probe import Subproblem
from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.runtime.job import Job

# A step prices so many candidates per UAV, and some spare. Each of the others waits for a period.
FAVOURITES, SPARE, PERIOD = 2, 10, 15
# A shortlist has this many times the points of a cell.
SHORTLIST = 3


class MedianPricing:
    """Exact, for a p-median problem. A required candidate only holds the prices down."""

    def __init__(self, candidates: Candidates, branch: Branch, ranking: ranks.Ranking) -> None:
        self._weights, self._count = candidates.problem.weights, len(candidates)
        self._ranking = ranks.narrowed(ranking, branch.required, branch.optional)
        self.ceilings = self._ranking.ceilings

    def values(self, prices: Floats, tolerance: float) -> Floats:
        return ranks.cell_values(self._ranking, self._weights, prices, self._count)

    def coverage(self, prices: Floats, flies: Bools) -> Floats:
        return ranks.coverage(self._ranking, prices, flies)

    def lower_bounds(self, prices: Floats, tolerance: float) -> Floats:
        return self.values(prices, tolerance)


class CellPricing:
    """For any load cost and limits. Each candidate keeps its last column, which estimates its g_c.

    A step prices the lowest of them anew, and a few others in turn, each on a shortlist of points.
    Only a proof prices all candidates on all points. It also renews the shortlists.
    """

    def __init__(self, candidates: Candidates, branch: Branch, job: Job) -> None:
        self._candidates, self._problem, self._job = candidates, candidates.problem, job
        self._active = np.flatnonzero(branch.required | branch.optional)
        self._required, self._steps = branch.required, 0
        size, count = self._problem.point_count, len(candidates)
        self.ceilings, self._nobody = np.full(size, np.inf), np.zeros(size, dtype=np.bool_)
        self._subs = subproblems(self._problem, np.zeros(size))
        self._shortlists: dict[int, tuple[Ints, Subproblem]] = {}
        rank = len(self._active) // candidates.count - 1
        self._near = np.partition(candidates.table[self._active], rank, axis=0)[rank]
        self._points = [np.zeros(0, dtype=np.int64)] * count
        self._fractions, self._powers = [np.zeros(0)] * count, np.zeros(count)

    def values(self, prices: Floats, tolerance: float) -> Floats:
        active, values, count = self._active, self._estimates(prices), self._candidates.count
        is_due = self._required[active]
        is_due[np.argsort(values[active])[: FAVOURITES * count + SPARE]] = True
        is_due[self._steps % PERIOD :: PERIOD] = True
        self._steps += 1

        def price(site: int) -> None:
            points, sub = self._shortlists[site]
            value = self._price(site, points, sub, prices, tolerance, values[site]).column.value
            values[site] = min(values[site], value)

        self._map(price, active[is_due])
        return values

    def coverage(self, prices: Floats, flies: Bools) -> Floats:
        _, points, fractions = self._entries(np.flatnonzero(flies))
        return np.bincount(points, fractions, len(prices)).astype(np.float64)

    def lower_bounds(self, prices: Floats, tolerance: float) -> Floats | None:
        least, everyone = np.zeros(len(self._powers)), np.arange(len(prices))

        def price(site: int) -> None:
            cell = self._price(site, everyone, self._subs[site], prices, tolerance, np.inf)
            least[site], self._shortlists[site] = cell.lower, self._shortlist(site, prices)

        return least if self._map(price, self._active) else None

    def _map(self, task: Callable[[int], None], sites: Ints) -> bool:
        """Whether all were done in time."""
        job, work = self._job, len(sites) * self._problem.point_count
        return job.workers.map_in_time(task, sites.tolist(), work, job.clock) is not None

    def _price(
        self,
        site: int,
        points: Ints,
        sub: Subproblem,
        prices: Floats,
        tolerance: float,
        known: float,
    ) -> PricedCell:
        """Price a subproblem on `points`, and keep its column if the value is below `known`."""
        sub, home = sub._replace(prices=prices[points]), self._nobody[: len(points)]
        cap, each = self._problem.max_power[site], tolerance / self._candidates.count
        cell = price_cell(sub, home, each, 0.0, cap, False)
        if (column := cell.column).value < known:
            self._points[site], self._fractions[site] = points[column.points], column.changes
            self._powers[site] = column.power
        return cell

    def _shortlist(self, site: int, prices: Floats) -> tuple[Ints, Subproblem]:
        """The points of its column, those that it is near, and those of least loss for their price.

        The price of a point on no list would rise without end.
        """
        sub, loss, size = self._subs[site], self._candidates.table[site], len(prices)
        cell = max(size // self._candidates.count, len(self._points[site]))
        length = min(size, SHORTLIST * cell + SPARE)
        is_listed = loss <= self._near
        with np.errstate(all="ignore"):
            is_listed[(loss / prices).argpartition(length - 1)[:length]] = True
        is_listed[self._points[site]] = True
        points = np.flatnonzero(is_listed)
        return points, sub._replace(
            loss=sub.loss[points], allowed=sub.allowed[points], weights=sub.weights[points]
        )

    def _entries(self, sites: Ints) -> tuple[Ints, Ints, Floats]:
        """The candidate, the point and the fraction of each entry of these columns."""
        points = [self._points[site] for site in sites.tolist()]
        fractions = np.concatenate([self._fractions[site] for site in sites.tolist()])
        return np.repeat(sites, list(map(len, points))), np.concatenate(points), fractions

    def _estimates(self, prices: Floats) -> Floats:
        owners, points, fractions = self._entries(self._active)
        paid = fractions * (self._problem.weights * prices)[points]
        return self._powers - np.bincount(owners, paid, len(self._powers))
