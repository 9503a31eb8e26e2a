"""The subproblems of many candidates at once, for the subgradient method."""

import numpy as np

from otmodel.engine.candidates import Candidates
from otmodel.engine.choice import Branch
from otmodel.engine.subgradient import Pricing
from otmodel.engine.subproblem.capped import PricedCell, price_cell
from otmodel.engine.subproblem.pricing import prices_whole_points, subproblems
from otmodel.oracles import median as ranks
from otmodel.oracles.knapsacks import MARGIN, Knapsacks, solve_knapsacks
from otmodel.oracles.shortlists import (
    Shortlist,
    add_columns,
    joined,
    renew_columns,
    value_columns,
)
from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.runtime.clock import Clock
from otmodel.runtime.job import Job
from otmodel.runtime.workers import blocks

# A step prices so many candidates per UAV, and some spare. Each of the others waits for a period.
PRICED_PER_UAV, SPARE, PERIOD = 2, 10, 15
# A shortlist has this many times the points of a cell.
SHORTLIST = 3
# With more points than this in a mean cell, one is too light to matter.
WHOLE_CELL = 40
# About how often pricing reads a shortlist, which tells how much work a step is.
PASSES = 4

UNLISTED = Shortlist(np.zeros(0, np.int64), np.zeros(0), 0.0, 0.0)


def cell_pricing(candidates: Candidates, branch: Branch, job: Job, whole: bool) -> Pricing:
    """For all but a p-median problem. `whole` is as in `CellPricing`."""
    if candidates.is_capacitated:
        return KnapsackPricing(candidates, branch, job.clock)
    return CellPricing(candidates, branch, job, whole)


class MedianPricing:
    """Exact, for a p-median problem. A required candidate only holds the prices down."""

    def __init__(self, candidates: Candidates, branch: Branch, ranking: ranks.Ranking) -> None:
        self._weights, self._count = candidates.problem.weights, len(candidates)
        self._ranking = ranks.narrowed(ranking, branch.required, branch.optional)
        self.ceilings = self._ranking.ceilings

    def values(self, prices: Floats, tolerance: float, rebates: Floats) -> Floats:
        return self.lower_bounds(prices, tolerance)

    def coverage(self, prices: Floats, flies: Bools) -> Floats:
        return ranks.coverage(self._ranking, prices, flies)

    def lower_bounds(self, prices: Floats, tolerance: float) -> Floats:
        return ranks.cell_values(self._ranking, self._weights, prices, self._count)


class KnapsackPricing:
    """Exact, for a capacitated p-median problem. A step solves only the knapsacks that may fly."""

    def __init__(self, candidates: Candidates, branch: Branch, clock: Clock) -> None:
        problem, self._branch, self._clock = candidates.problem, branch, clock
        limits = np.minimum(problem.max_load, problem.weights.sum())
        if (step := problem.load_step) > 0:
            limits = step * np.floor(limits / step * (1 + MARGIN))
        cells = np.zeros(problem.loss.shape, np.bool_)
        values, multipliers = np.zeros((2, len(limits)))
        self._sacks = Knapsacks(
            candidates.table, problem.weights, limits, cells, values, multipliers
        )
        self._active = np.flatnonzero(branch.usable)
        self._always = np.full(len(limits), np.inf)
        self._flies = branch.usable
        self.ceilings = np.full(problem.point_count, np.inf)

    def values(self, prices: Floats, tolerance: float, rebates: Floats) -> Floats:
        sacks, optional = self._sacks, self._branch.optional
        self._solved(prices, self._flies.nonzero()[0], self._always)
        dearest = (sacks.values - rebates)[self._flies & optional].max(initial=-np.inf)
        self._solved(prices, (optional & ~self._flies).nonzero()[0], dearest + rebates)
        return sacks.values

    def coverage(self, prices: Floats, flies: Bools) -> Floats:
        self._flies = flies
        return np.asarray(self._sacks.cells[flies].sum(axis=0, dtype=np.float64))

    def lower_bounds(self, prices: Floats, tolerance: float) -> Floats | None:
        return self._solved(prices, self._active, self._always)

    def _solved(self, prices: Floats, sites: Ints, enough: Floats) -> Floats | None:
        least = np.zeros(len(self._flies))
        for block in blocks(len(sites), len(prices)):
            if self._clock.should_stop():
                return None
            solve_knapsacks(self._sacks, prices, sites[block], enough, least)
        return least


class CellPricing:
    """For any load cost and limits. Each candidate keeps its last column, which estimates its g_c.

    A step prices the lowest of them anew, and a few others in turn, each on a shortlist of points.
    Only a proof prices all candidates on all points. It also renews the shortlists.
    With `whole`, small cells take no parts of whole points, which is tighter and twice as slow.
    """

    def __init__(self, candidates: Candidates, branch: Branch, job: Job, whole: bool) -> None:
        self._candidates, self._problem, self._job = candidates, candidates.problem, job
        self._active = np.flatnonzero(branch.usable)
        self._required, self._steps = branch.required, 0
        size = self._problem.point_count
        self.ceilings, self._nobody = np.full(size, np.inf), np.zeros(size, dtype=np.bool_)
        is_small = size <= WHOLE_CELL * candidates.count and prices_whole_points(self._problem)
        self._whole_within = np.inf if whole and is_small else 0.0
        self._lists = joined(self._problem, [UNLISTED] * len(candidates))
        rank = len(self._active) // candidates.count - 1
        self._near = np.partition(candidates.table[self._active], rank, axis=0)[rank]

    def values(self, prices: Floats, tolerance: float, rebates: Floats) -> Floats:
        active, lists, count = self._active, self._lists, self._candidates.count
        value_columns(lists, prices, values := np.zeros(len(self._candidates)))
        is_due = self._required[active]
        is_due[np.argsort((values - rebates)[active])[: PRICED_PER_UAV * count + SPARE]] = True
        is_due[self._steps % PERIOD :: PERIOD] = True
        self._steps += 1
        due, each = active[is_due], tolerance / count
        self._job.workers.map_in_time(
            lambda part: renew_columns(lists, due[part], prices, each, self._whole_within, values),
            blocks(len(due), width := PASSES * (len(lists.points) // len(active) + 1)),
            len(due) * width,
            self._job.clock,
        )
        return values

    def coverage(self, prices: Floats, flies: Bools) -> Floats:
        add_columns(self._lists, np.flatnonzero(flies), coverage := np.zeros(len(prices)))
        return coverage

    def lower_bounds(self, prices: Floats, tolerance: float) -> Floats | None:
        problem, job, whole = self._problem, self._job, self._whole_within
        subs, each = subproblems(problem, prices), tolerance / self._candidates.count
        least, lists = np.zeros(len(subs)), [UNLISTED] * len(subs)

        def price(site: int) -> None:
            cap = problem.max_power[site]
            cell = price_cell(
                subs[site], self._nobody, each, whole, cap, False, whole > 0, job.clock
            )
            least[site], lists[site] = cell.lower, self._shortlist(site, prices, cell)

        sites = self._active.tolist()
        if job.workers.map_in_time(price, sites, len(sites) * len(prices), job.clock) is None:
            return None
        self._lists = joined(problem, lists)
        return least

    def _shortlist(self, site: int, prices: Floats, cell: PricedCell) -> Shortlist:
        """The points of its column, those that it is near, and those of least loss for their price.

        The price of a point on no list would rise without end.
        """
        loss, size, column = self._candidates.table[site], len(prices), cell.column
        length = SHORTLIST * max(size // self._candidates.count, len(column.points)) + SPARE
        is_listed, shares = loss <= self._near, np.zeros(size)
        with np.errstate(all="ignore"):
            is_listed[(loss / prices).argpartition(min(size, length) - 1)[:length]] = True
        is_listed[column.points], shares[column.points] = True, column.changes
        points = np.flatnonzero(is_listed & (loss < np.inf))
        return Shortlist(points, shares[points], column.objective, cell.multiplier)
