"""Whole points that are heavy against a cell.

A relaxed cell takes a part of such a point at the small S of its own load, which the whole point
would never get. So pricing branches on it, and its cost on its own gives a floor.
"""

import heapq
import itertools
from dataclasses import dataclass, replace

import numpy as np

from otmodel.engine.subproblem.pricing import Column, ColumnPricer, best_column
from otmodel.engine.subproblem.probe import EXTRA_ROUNDINGS, Subproblem
from otmodel.problem.arrays import EPSILON, Bools, Floats, Ints
from otmodel.problem.cells import CellProblem, Cells
from otmodel.runtime.clock import Clock

# A point is heavy from this share of a cell's load up.
HEAVY = 0.05
# A heavy point must also weigh this many times as much as the mean point.
OUTLIER = 20.0
MOST_NODES = 60
# Proof constant: loads and powers are widened by this share, far more than their rounding.
MARGIN = 1e-11
UNLIMITED = Clock(np.inf)


def heavy_points(problem: CellProblem) -> Ints:
    """Find the whole points that are heavy against a mean cell, and against a mean point."""
    weights = problem.weights
    if problem.split or len(weights) == 0:
        return np.zeros(0, dtype=np.int64)
    mean_load = (problem.base_load.sum() + weights.sum()) / problem.uav_count
    return np.flatnonzero(weights > max(HEAVY * mean_load, OUTLIER * weights.mean()))


def mean_savings(problem: CellProblem, cells: Cells, points: Ints, uavs: Ints) -> Floats:
    """Compute what each of the `uavs` would save per user without its point.

    That is below the marginal cost, and makes a better first price for a heavy point.
    """
    cost, weights = problem.cost[uavs], problem.weights[points]
    loads, loss_sums = cells.loads[uavs], cells.loss_sums[uavs]
    left = (loss_sums - weights * problem.loss[uavs, points]).clip(min=0)
    with np.errstate(invalid="ignore"):
        saved = cost.objective_at(loads, loss_sums) - cost.objective_at(
            (loads - weights).clip(min=0), left
        )
    return np.asarray(saved / weights + cells.multipliers[uavs])


def fix_by_floor(problem: CellProblem) -> tuple[CellProblem, float]:
    """Forbid the heavy points' pairs that pass the ceiling alone, and return a lower bound too.

    S does not fall, so each point adds at least S_i(w_j)·w_j·L_ij to its UAV's power.
    """
    heavy = heavy_points(problem)
    weights = problem.weights[heavy, None]
    alone = problem.cost.power(weights * (1 - MARGIN), weights * problem.loss[:, heavy].T).T
    alone = np.where(problem.allowed[:, heavy], alone * (1 - MARGIN), np.inf)
    floor = float(alone.min(axis=0).sum())
    if not 0 < floor < np.inf:
        return problem, 0.0
    allowed = problem.allowed.copy()
    allowed[:, heavy] &= alone - alone.min(axis=0) <= problem.ceiling * (1 + MARGIN) - floor
    return replace(problem, allowed=allowed), floor


@dataclass(frozen=True, eq=False)
class _Branch:
    """The cells of `sub`, whose base holds the points `taken`. Those have paid `revenue`."""

    sub: Subproblem
    taken: tuple[int, ...] = ()
    revenue: float = 0.0

    def price(self, home: Bools, tolerance: float, whole_within: float) -> tuple[float, Column]:
        """Find the best column that holds the points taken, and a lower bound on all such cells."""
        home, taken = home.copy(), np.array(self.taken, dtype=np.int64)
        added, home[taken] = taken[~home[taken]], False
        lower, column = best_column(self.sub, home, tolerance, whole_within)
        paid = np.abs(self.sub.weights[taken] * self.sub.prices[taken]).sum()
        return lower - self.revenue - EPSILON * EXTRA_ROUNDINGS * paid, column._replace(
            points=np.concatenate([column.points, added]),
            changes=np.concatenate([column.changes, np.ones(len(added))]),
            value=column.value - self.revenue,
        )

    def children(self, point: int, load: float) -> list["_Branch"]:
        """Divide this branch, to cut off a cell of this `load` with a part of `point`."""
        sub, weight = self.sub, float(self.sub.weights[point])
        least = sub.base_load + weight
        if load < least * (1 - 2 * MARGIN) and sub.min_load < least * (1 - 2 * MARGIN):
            # A cell with less than this load holds no point that is as heavy.
            cut = least * (1 - MARGIN)
            light = sub._replace(allowed=sub.allowed & (sub.weights < weight))
            subs = light._replace(max_load=min(cut, sub.max_load)), sub._replace(min_load=cut)
            return [replace(self, sub=child) for child in subs]
        allowed = sub.allowed.copy()
        allowed[point] = False
        without = sub._replace(allowed=allowed)
        loss_sum = sub.base_loss + weight * float(sub.loss[point])
        taking = without._replace(base_load=least, base_loss=loss_sum)
        revenue = self.revenue + weight * float(sub.prices[point])
        return [replace(self, sub=without), _Branch(taking, (*self.taken, point), revenue)]


def best_whole_column(
    sub: Subproblem,
    home: Bools,
    tolerance: float,
    whole_within: float,
    clock: Clock = UNLIMITED,
    first: ColumnPricer = best_column,
) -> tuple[float, Column]:
    """Price whole points, by best-first branching on heavy ones if `first` leaves a gap."""
    floor, best = first(sub, home, tolerance, whole_within)
    is_whole = (best.changes == np.rint(best.changes)).all()
    if floor == np.inf or (is_whole and best.value - floor <= 4 * tolerance):
        return floor, best
    value, closed, order = best.value if is_whole else np.inf, np.inf, itertools.count()
    waiting = [(floor, next(order), _Branch(sub))]
    for _ in range(MOST_NODES):
        if not waiting or waiting[0][0] >= value - tolerance or clock.should_stop():
            break
        known, _, branch = heapq.heappop(waiting)
        lower, column = branch.price(home, tolerance, 0.0)
        lower, point = max(lower, known), _split_heavy(sub.weights, column)
        if point is not None and lower < value - tolerance:
            for child in branch.children(point, column.load):
                heapq.heappush(waiting, (lower, next(order), child))
            continue
        if lower < value - tolerance and branch.sub is not sub:
            proved, column = branch.price(home, tolerance, min(whole_within, value - lower))
            lower = max(lower, proved)
            if column.value < value and lower < np.inf:
                best, value = column, column.value
        closed = min(closed, lower)
    return min(closed, waiting[0][0] if waiting else np.inf), best


def _split_heavy(weights: Floats, column: Column) -> int | None:
    """Find the heaviest point of which the column has a part. Return None unless it is heavy."""
    points = column.points[column.changes != np.rint(column.changes)]
    if len(points) == 0 or weights[points].max() < HEAVY * column.load:
        return None
    return int(points[weights[points].argmax()])
