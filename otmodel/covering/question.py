"""One covering problem, with the best plan and the best bound so far."""

import math

import numpy as np

from otmodel.covering.places import Places, only, reached, solution_of, with_stations
from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.problem.instance import Instance
from otmodel.problem.links import Links
from otmodel.runtime.job import Job

# Proof constant: a sum of loads or prices is off by less than this share of the sum of their sizes.
ROUNDING = 1e-11
# Whole numbers count as such up to this sum, at which that rounding is still far below 1.
LARGEST_WHOLE = 1e10


class CoverQuestion:
    """Which of the `points`, those with users that no held station reaches, can `count` UAVs cover?

    The `loads`, the `value` of the best `plan` and its `bound` count those points alone, in a unit
    that makes the loads whole numbers if there is one. Both are −inf if no plan covers the points
    that are `owed`, as far as is known or proved. Any `prices` are those of the best bound that
    rests on prices alone, as shares of the loads.
    """

    def __init__(self, job: Job, places: Places, points: Ints, count: int) -> None:
        self.job, self.places, self.points, self.count = job, places, points, count
        instance, loads = job.instance, job.instance.users.loads[points]
        self.owed = are_owed(instance, points)
        self._base = float(np.delete(instance.users.loads, points).sum())
        self._unit, self.is_whole = _unit(loads)
        self.loads: Floats = np.rint(loads / self._unit) if self.is_whole else loads / self._unit
        self.proves = not instance.fleet.can_move or job.options.prove is not False
        self.total = self.bound = float(self.loads.sum())
        self.plan = places.near(np.zeros((0, 3)))
        self.prices: Floats | None = None
        self.value = -math.inf if self.owed.any() else 0.0
        # To a heuristic, a point that is owed weighs more than all others.
        self.weights: Floats = self.loads + self.owed * self.total
        least = self._base + loads.sum() - instance.most_unserved
        self.below_floor = self._below(least) if instance.serve else -1.0

    @property
    def cutoff(self) -> float:
        """The value that a plan must pass to be worth finding. A bound this low ends the search."""
        if self.job.target is not None:
            return max(self._below(self.job.target), self.below_floor)
        if self.value <= self.below_floor:
            return self.below_floor
        gap = 0.999 * self.job.options.gap
        slack = self.served(self.value) / self._unit * gap / (1 - gap)
        return self.value + (math.floor(slack) if self.is_whole else slack)

    @property
    def gap(self) -> float:
        return (self.bound - self.value) * self._unit / (self.served(self.bound) or 1.0)

    @property
    def is_settled(self) -> bool:
        return not self.value <= self.cutoff < self.bound

    @property
    def is_over(self) -> bool:
        return self.is_settled or self.job.clock.should_stop()

    def served(self, value: float) -> float:
        """Convert a value or a bound to the load served, by the held stations too."""
        return self._base + self._unit * value

    def rounded(self, bounds: Floats | float) -> Floats:
        """Round bounds down to values that a plan can have."""
        return np.asarray(np.floor(bounds) if self.is_whole else bounds)

    def limit(self, bound: float) -> None:
        """Record a valid bound."""
        self.bound = min(self.bound, max(float(self.rounded(bound)), self.value))
        self.job.log.report(bound=self.served(self.bound))

    def offer(self, plan: Links) -> None:
        """Score a plan by its true links, and keep it if it is the best."""
        is_covered = reached(plan, self.points).union()
        value = float(self.loads[is_covered].sum())
        if value <= self.value or not is_covered[self.owed].all():
            return
        self.plan, self.value = plan, value
        instance = self.job.instance
        if self.job.target is None and value > max(self.below_floor, 0):
            solution = solution_of(instance, with_stations(instance, plan))
            self.job.log.report(self.served(value), of=solution)

    def trimmed(self, plan: Links) -> Links:
        """Drop the UAVs that alone cover least, until the fleet has enough for the rest."""
        while (excess := len(plan.positions) - self.count) > 0:
            sets = reached(plan, self.points)
            alone = sets.worths(self.loads * (sets.matrix.sum(axis=0) == 1))
            plan = only(plan, np.sort(np.argsort(alone, kind="stable")[excess // 4 + 1 :]))
        return plan

    def _below(self, served: float) -> float:
        """Find the greatest value that falls short of this load served."""
        value = (served * (1 - ROUNDING / 10) - self._base) / self._unit
        return math.ceil(value) - 1.0 if self.is_whole and math.isfinite(value) else value


def are_owed(instance: Instance, points: Ints) -> Bools:
    """Mark those of the `points` that may not be left out."""
    return np.asarray((instance.users.penalty_rates[points] == np.inf) | (not instance.leaves_out))


def _unit(loads: Floats) -> tuple[float, bool]:
    """Find a unit of which all `loads` are whole multiples, or else their mean. Say which."""
    if not len(loads):
        return 1.0, True
    steps = np.diff(np.unique(loads), prepend=0)
    for unit in (loads.min(), steps.min(), 1.0):
        multiples = np.rint(loads / unit)
        if 0 < multiples.sum() <= LARGEST_WHOLE:
            unit = loads.sum() / multiples.sum()
            if (np.abs(multiples * unit - loads) <= ROUNDING / 1000 * loads).all():
                return float(unit), True
    return float(loads.mean()), False
