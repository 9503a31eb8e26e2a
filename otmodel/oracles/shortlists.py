"""The oracle of many candidates under any cost, which estimates each g_c from a few points."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from otmodel.engine.candidates import Candidates
from otmodel.engine.choice import Branch
from otmodel.engine.oracle import LeastValues
from otmodel.engine.rows import Terms
from otmodel.engine.subproblem.cost import Costs
from otmodel.engine.subproblem.pricing import Column, best_column, prices_whole_points
from otmodel.engine.subproblem.probe import Subproblem
from otmodel.oracles.site import SiteOracle, Wholeness
from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.cells import CellProblem
from otmodel.runtime.job import Job
from otmodel.runtime.kernels import kernel
from otmodel.runtime.workers import blocks

# A step prices so many candidates per UAV, and some spare. Each of the others waits for a period.
PRICED_PER_UAV, SPARE, PERIOD = 2, 10, 15
# A shortlist has this many times the points of a cell.
SHORTLIST = 3
# With more points than this in a mean cell, one is too light to matter.
WHOLE_CELL = 40
# About how often pricing reads a shortlist, which tells how much work a step is.
PASSES = 4

# The columns of a candidate's terms. The last is the multiplier ν of its cap.
BASE_LOAD, BASE_LOSS, MIN_LOAD, MAX_LOAD, CAP, MULTIPLIER = range(6)


class Shortlist(NamedTuple):
    """A candidate's points, the share of each in its column, that column's objective, and its ν."""

    points: Ints
    shares: Floats
    objective: float
    multiplier: float


class Shortlists(NamedTuple):
    """Candidate c has the entries from `starts[c]` to `starts[c + 1]`."""

    starts: Ints
    points: Ints
    loss: Floats
    weights: Floats
    shares: Floats
    objectives: Floats
    terms: Floats
    costs: Costs
    step: float


UNLISTED = Shortlist(np.zeros(0, np.int64), np.zeros(0), 0.0, 0.0)


class ShortlistOracle:
    """Estimates each candidate's g_c by its last column.

    An estimate prices the lowest of them anew, and a few others in turn, each on a shortlist of
    points. Only a proof prices all candidates on all points. It also renews the shortlists.
    With `whole`, small cells take no parts of whole points, which is tighter and twice as slow.
    """

    def __init__(self, candidates: Candidates, branch: Branch, job: Job, whole: bool) -> None:
        self._candidates, self._branch, self._job, self._steps = candidates, branch, job, 0
        problem, active = candidates.running, np.flatnonzero(branch.usable)
        whole &= problem.point_count <= WHOLE_CELL * candidates.expected and prices_whole_points(
            problem
        )
        self._wholeness = Wholeness(np.inf if whole else 0.0, heavy=whole)
        self._sites = SiteOracle(problem, active, self._wholeness, job.clock, job.workers)
        self._lists = joined(problem, [UNLISTED] * len(candidates))
        self.ceilings = self._sites.ceilings
        rank = max(len(active) // candidates.expected - 1, 0)
        self._near = np.partition(candidates.table[active], rank, axis=0)[rank]

    def price(self, terms: Terms, tolerance: float) -> LeastValues | None:
        sites, job, lists = self._sites, self._job, [UNLISTED] * len(self._candidates)
        if (found := sites.price(terms, tolerance)) is None:
            return None

        def renew(place: int) -> None:
            site = sites.stations[place]
            lists[site] = self._shortlist(
                site, terms.prices, sites.columns[place], found.cap_multipliers[site]
            )

        places = range(len(sites.stations))
        job.workers.map_in_time(renew, places, len(places) * len(terms.prices), job.clock)
        self._lists = joined(self._candidates.running, lists)
        return found

    def estimate(self, terms: Terms, tolerance: float) -> Floats:
        active, lists, prices = self._sites.stations, self._lists, terms.prices
        value_columns(lists, prices, values := np.zeros(len(self._candidates)))
        is_due, lowest = self._branch.required[active], np.argsort((values + terms.charges)[active])
        is_due[lowest[: PRICED_PER_UAV * self._candidates.expected + SPARE]] = True
        is_due[self._steps % PERIOD :: PERIOD] = True
        self._steps += 1
        due, within = active[is_due], self._wholeness.within
        self._job.workers.map_in_time(
            lambda part: renew_columns(lists, due[part], prices, tolerance, within, values),
            blocks(len(due), width := PASSES * (len(lists.points) // len(active) + 1)),
            len(due) * width,
            self._job.clock,
        )
        return values

    def coverage(self, terms: Terms, flies: Floats) -> Floats:
        add_columns(self._lists, np.flatnonzero(flies), coverage := np.zeros(len(terms.prices)))
        return coverage

    def _shortlist(self, site: int, prices: Floats, column: Column, multiplier: float) -> Shortlist:
        """List the column's points, those near the site, and those of least loss for their price.

        The price of a point on no list would rise without end.
        """
        loss, size = self._candidates.table[site], len(prices)
        length = SHORTLIST * max(size // self._candidates.expected, len(column.points)) + SPARE
        is_listed, shares = loss <= self._near, np.zeros(size)
        with np.errstate(all="ignore"):
            is_listed[(loss / prices).argpartition(min(size, length) - 1)[:length]] = True
        is_listed[column.points], shares[column.points] = True, column.changes
        points = np.flatnonzero(is_listed & (loss < np.inf))
        return Shortlist(points, shares[points], column.objective, multiplier)


def joined(problem: CellProblem, lists: Sequence[Shortlist]) -> Shortlists:
    """Pack the shortlists of all candidates, in their order."""
    each_points, shares, objectives, multipliers = zip(*lists, strict=True)
    sizes, points = list(map(len, each_points)), np.concatenate(each_points)
    bases, ranges = (problem.base_load, problem.base_loss), (problem.min_load, problem.max_load)
    caps = np.where(np.array(multipliers) > 0, problem.max_power, 0.0)
    return Shortlists(
        np.cumsum([0, *sizes]),
        points,
        problem.loss[np.repeat(np.arange(len(lists)), sizes), points],
        problem.weights[points],
        np.concatenate(shares),
        np.array(objectives),
        np.column_stack([*bases, *ranges, caps, multipliers]),
        Costs.of(problem.cost),
        problem.load_step,
    )


@kernel
def value_columns(lists: Shortlists, prices: Floats, values: Floats) -> None:
    """Write the value of each candidate's column into `values`."""
    for site in range(len(values)):
        value = lists.objectives[site]
        for entry in range(np.uint64(lists.starts[site]), np.uint64(lists.starts[site + 1])):
            paid = lists.weights[entry] * prices[np.uint64(lists.points[entry])]
            value -= lists.shares[entry] * paid
        values[site] = value


@kernel
def add_columns(lists: Shortlists, sites: Ints, coverage: Floats) -> None:
    """Add the shares in the columns of `sites` to each point's `coverage`."""
    for site in sites:
        for entry in range(lists.starts[site], lists.starts[site + 1]):
            coverage[lists.points[entry]] += lists.shares[entry]


@kernel
def renew_columns(
    lists: Shortlists,
    sites: Ints,
    prices: Floats,
    tolerance: float,
    whole_within: float,
    values: Floats,
) -> None:
    """Price `sites`, and keep each column that lowers its entry of `values`. ν prices the cap."""
    for site in sites:
        start, size = lists.starts[site], lists.starts[site + 1] - lists.starts[site]
        terms = lists.terms[site]
        own, allowed, home = np.empty(size), np.empty(size, np.bool_), np.empty(size, np.bool_)
        for k in range(size):
            own[k], allowed[k], home[k] = prices[lists.points[start + k]], True, False
        sub = Subproblem(
            lists.loss[start : start + size],
            allowed,
            lists.weights[start : start + size],
            own,
            lists.costs,
            site,
            terms[BASE_LOAD],
            terms[BASE_LOSS],
            terms[MIN_LOAD],
            terms[MAX_LOAD],
            lists.step,
            1 + terms[MULTIPLIER],
            np.inf,
            0.0,
        )
        lower, column = best_column(sub, home, tolerance, whole_within)
        allowance = terms[MULTIPLIER] * terms[CAP]
        if lower < np.inf and column.value - allowance < values[site]:
            values[site] = column.value - allowance
            lists.objectives[site] = column.objective + terms[MULTIPLIER] * column.power - allowance
            for k in range(size):
                lists.shares[start + k] = 0.0
            for k in range(len(column.points)):
                lists.shares[start + column.points[k]] = column.changes[k]
