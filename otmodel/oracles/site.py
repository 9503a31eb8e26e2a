"""The oracle of stations at given sites, for any cost, limits and rows."""

from functools import partial
from typing import NamedTuple

import numpy as np

from otmodel.engine.oracle import LeastValues
from otmodel.engine.rows import Terms
from otmodel.engine.subproblem.capped import PricedCell, at_multiplier, within_cap
from otmodel.engine.subproblem.heavy import best_whole_column, heavy_points
from otmodel.engine.subproblem.pricing import (
    Column,
    ColumnPricer,
    best_column,
    is_coarse,
    prices_whole_points,
    subproblems,
)
from otmodel.engine.subproblem.probe import Subproblem
from otmodel.engine.subproblem.small import best_small_column, has_small_cells
from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.problem.cells import CellProblem
from otmodel.runtime.clock import Clock
from otmodel.runtime.workers import Workers

# Under penalties every cell fills its cap, which makes whole cells slow to search. With more open
# points than this for each UAV, that gains too little.
FULL_CELL = 30
# Whole cells take long to search, and are of no use if even the split one needs so many caps.
FAR_OVER = 2.0


class Wholeness(NamedTuple):
    """How far pricing keeps points whole, which is tighter and slower. By default it does not.

    It enumerates the cells up to `within` watts above the relaxed one, and those `under_caps`.
    With `heavy`, it branches on the heavy points. It searches all cells if they are `small`.
    """

    within: float = 0.0
    under_caps: bool = False
    heavy: bool = False
    small: bool = False

    @staticmethod
    def for_cells(problem: CellProblem) -> "Wholeness":
        """Keep points whole wherever that lifts the bound of an association problem."""
        within = problem.ceiling if prices_whole_points(problem) else 0.0
        has_heavy = len(heavy_points(problem)) > 0
        if (
            problem.fills_caps
            and not has_heavy
            and problem.point_count > FULL_CELL * problem.uav_count
        ):
            return Wholeness()
        return Wholeness(within, is_coarse(problem), has_heavy, has_small_cells(problem))

    def price(
        self, sub: Subproblem, home: Bools, tolerance: float, cap: float, clock: Clock
    ) -> PricedCell:
        """Find the best column among the cells within `cap`, and a lower bound on them.

        When the time is up, the bound is weaker, and the column may pass the cap.
        """
        first: ColumnPricer = best_small_column if self.small else best_column
        price = partial(best_whole_column, clock=clock, first=first) if self.heavy else first
        tries_split = self.within and cap < np.inf
        split = at_multiplier(sub, home, tolerance, cap, 0.0) if tries_split else None
        if split and split.column.power > FAR_OVER * cap and not self.heavy:
            free = split
        else:
            free = PricedCell(*price(sub, home, tolerance, self.within))
        if free.column.power <= cap or free.lower == np.inf or clock.should_stop():
            return free
        whole = first if self.under_caps else None
        return within_cap(sub, home, tolerance, cap, free, split or free, whole, clock)


class SiteOracle:
    """Solves the subproblem of each of the `stations` on all points, side by side."""

    def __init__(
        self,
        problem: CellProblem,
        stations: Ints,
        wholeness: Wholeness,
        clock: Clock,
        workers: Workers,
        home: Ints | None = None,
    ) -> None:
        self._problem, self._wholeness = problem, wholeness
        self._clock, self._workers = clock, workers
        self.stations, self.home, self.columns = stations, home, list[Column]()
        self.ceilings = np.broadcast_to(np.inf, problem.point_count)
        nowhere = np.zeros(problem.point_count, dtype=np.bool_)
        self._homes = {i: nowhere if home is None else home == i for i in stations.tolist()}
        self._least = np.zeros(problem.uav_count)

    def price(self, terms: Terms, tolerance: float) -> LeastValues | None:
        problem, clock = self._problem, self._clock
        subs = subproblems(problem, terms.prices, terms.power_weights)
        caps = problem.max_power.tolist()

        def price(i: int) -> PricedCell:
            return self._wholeness.price(subs[i], self._homes[i], tolerance, caps[i], clock)

        work = len(self.stations) * problem.point_count
        if (cells := self._workers.map_in_time(price, list(self._homes), work, clock)) is None:
            return None
        self._least, multipliers = np.zeros((2, problem.uav_count))
        self._least[self.stations] = [cell.lower for cell in cells]
        multipliers[self.stations] = [cell.multiplier for cell in cells]
        self.columns = [cell.column for cell in cells]
        if problem.tolls is not None:
            self.columns = list(map(self._with_tolls, self._homes, self.columns))
        return LeastValues(self._least, multipliers)

    def _with_tolls(self, station: int, column: Column) -> Column:
        """Add its tolls to a column's objective. Its value has them already, through the prices."""
        assert self._problem.tolls is not None
        tolls = self._problem.weights * self._problem.tolls[station]
        paid = tolls[self._homes[station]].sum() + tolls[column.points] @ column.changes
        return column._replace(objective=column.objective + paid)

    def estimate(self, terms: Terms, tolerance: float) -> Floats:
        self.price(terms, tolerance)
        return self._least

    def coverage(self, terms: Terms, flies: Floats) -> Floats:
        coverage = np.zeros(self._problem.point_count) if self.home is None else flies[self.home]
        for station, column in zip(self.stations, self.columns, strict=True):
            coverage[column.points] += flies[station] * column.changes
        return coverage
