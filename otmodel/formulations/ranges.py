"""What one UAV can still take on: the ranges of its load and its loss."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.problem.cells import CellProblem
from otmodel.problem.shares import Shares
from otmodel.problem.station_cost import StationCost
from otmodel.problem.stations import Breaches

# Proof constant: solutions up to this share above the ceiling or a cap are kept, so that rounding
# cuts off none that is below it.
CEILING_SLACK = 1e-7

# Proof constant: load ranges are widened by this share, which covers the rounding of their sums.
LOAD_ROUNDING = 1e-12

# A row's entries stay within this factor of its unit.
WIDEST_ROW = 1e6

# Proof constant: HiGHS loses solutions whose load is within its tolerance of a range's end. So a
# range is at least this share wide, and with whole points it is widened by as much. Cuts then keep
# the true limits.
NARROWEST_RANGE = 1e-5


@dataclass(frozen=True, eq=False)
class CellRange:
    """UAV `uav` adds a load m in [low, high] and a loss a to its base terms.

    `points` are the open points with users that it may serve, nearest first; `weights` and
    `losses` are what each adds to m and to a. In a solution below the ceiling, its term of the
    objective is at most `allowance`, and its power at most `budget`, which is within its cap.
    """

    uav: int
    points: Ints
    weights: Floats
    losses: Floats
    base_load: float
    base_loss: float
    low: float
    high: float
    load_cost: StationCost
    budget: float = np.inf
    allowance: float = np.inf

    @property
    def is_flat(self) -> bool:
        """Whether S is the same over the whole range."""
        return bool(self.cost(self.high) <= self.cost(self.low))

    @property
    def may_idle(self) -> bool:
        """Whether the UAV may end with no load at all."""
        return self.base_load + self.low == 0

    def cost(self, load: ArrayLike) -> Floats:
        """Compute S at the added load m."""
        return self.load_cost(self.base_load + np.asarray(load))

    def power(self, load: ArrayLike, loss: ArrayLike) -> Floats:
        """Compute the UAV's power at the added load m and loss a."""
        total_load = self.base_load + np.asarray(load)
        return self.load_cost.power(total_load, self.base_loss + np.asarray(loss))

    def term(self, load: ArrayLike, power: ArrayLike) -> Floats:
        """Compute the UAV's term of the objective at the added load m and this power."""
        return self.load_cost.objective(self.base_load + np.asarray(load), power)

    def is_too_costly(self, load: ArrayLike, loss: ArrayLike) -> Bools:
        """Tell whether the added load m and loss a pass the budget or the allowance."""
        power = self.power(load, loss)
        return np.asarray((power > self.budget) | (self.term(load, power) > self.allowance))

    def least_loss(self, load: ArrayLike) -> Floats:
        """Compute the a of the nearest m users."""
        return np.asarray(np.interp(np.asarray(load), *self._nearest_first))

    def most_loss(self, low: ArrayLike, high: ArrayLike) -> Floats:
        """Compute the largest a within the budget, for m in [low, high]."""
        cost = self.cost(low)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            affordable = np.where(cost > 0, self.budget / cost - self.base_loss, np.inf)
        return np.asarray(
            np.minimum(np.interp(np.asarray(high), *self._farthest_first), affordable)
        )

    def tangents(self, low: float, high: float, loads: Floats) -> list[tuple[float, float]]:
        """Compute lines (intercept, slope) that touch S at `loads`, with the interval as [0, 1].

        That is, t = (m − low) / (high − low), against (S(m) − S(low)) / (S(high) − S(low)).
        """
        first, last = self.cost([low, high])
        # Over a rise this small, rounding hides the curve, and S is straight to twelve digits.
        if last - first <= (1e-12 if self.load_cost.breakpoints else 1e-6) * last:
            return [(0.0, 1.0)] * len(loads)
        slopes = self.load_cost.slope(self.base_load + loads) / (last - first)
        intercepts = (self.cost(loads) - first) / (last - first) - slopes * (loads - low)
        return list(zip(intercepts.tolist(), (slopes * (high - low)).tolist(), strict=True))

    @cached_property
    def load_unit(self) -> float:
        """The unit for rows about m, in which the rounding of the whole load is harmless."""
        largest = max(float(self.weights.max(initial=0)), 100 * self.base_load)
        return max(self.high, largest / WIDEST_ROW) or 1.0

    @cached_property
    def loss_unit(self) -> float:
        """The unit for rows about a, in which an error costs at most as much of the budget."""
        widest = float(max(self.most_loss(self.low, self.high), self.losses.max(initial=0)))
        return max(float(self.most_loss(self.high, self.high)), widest / WIDEST_ROW) or 1.0

    @cached_property
    def _nearest_first(self) -> tuple[Floats, Floats]:
        return _running(self.weights), _running(self.losses)

    @cached_property
    def _farthest_first(self) -> tuple[Floats, Floats]:
        return _running(self.weights[::-1]), _running(self.losses[::-1])


def cell_ranges(problem: CellProblem) -> list[CellRange]:
    """Compute the ranges of each UAV."""
    alone = [_cell_range(problem, uav) for uav in range(problem.uav_count)]
    if problem.ceiling == np.inf:
        return alone
    powers = [float(cell.power(cell.low, cell.least_loss(cell.low))) for cell in alone]
    floors = [float(cell.term(cell.low, power)) for cell, power in zip(alone, powers, strict=True)]
    spare = problem.ceiling * (1 + CEILING_SLACK) - sum(floors)
    return [
        replace(cell, budget=min(power + spare, cell.budget), allowance=floor + spare)
        for cell, power, floor in zip(alone, powers, floors, strict=True)
    ]


def greedy_shares(problem: CellProblem) -> Shares:
    """Give each point, heaviest first, the UAV where it adds least, within the limits if it can.

    These shares tell the size of a model's answer, which sets its scale.
    """
    loads, losses = problem.base_load.copy(), problem.base_loss.copy()
    assignment = np.zeros(problem.point_count, dtype=np.int64)
    for j in np.argsort(-problem.weights, kind="stable"):
        weight = problem.weights[j]
        added = weight * problem.loss[:, j]
        power = problem.cost.power(loads + weight, losses + added)
        with np.errstate(invalid="ignore"):  # a power that plays no part may overflow
            rise = problem.cost.objective(loads + weight, power)
            rise = rise - problem.cost.objective_at(loads, losses)
        is_over = Breaches.of(problem, loads + weight, power).overfull
        assignment[j] = uav = np.lexsort((rise, is_over, ~problem.allowed[:, j]))[0]
        loads[uav] += weight
        losses[uav] += added[uav]
    return Shares.whole(assignment)


def _cell_range(problem: CellProblem, uav: int) -> CellRange:
    points = np.flatnonzero(problem.allowed[uav] & (problem.weights > 0))
    points = points[np.argsort(problem.loss[uav, points], kind="stable")]
    weights, base = problem.weights[points], float(problem.base_load[uav])
    low, high = _added_load_range(problem, uav, float(weights.sum()))
    return CellRange(
        uav=uav,
        points=points,
        weights=weights,
        losses=weights * problem.loss[uav, points],
        base_load=base,
        base_loss=float(problem.base_loss[uav]),
        low=low,
        high=high,
        load_cost=problem.cost[uav],
        budget=float(problem.max_power[uav]) * (1 + CEILING_SLACK),
    )


def _added_load_range(problem: CellProblem, uav: int, available: float) -> tuple[float, float]:
    """Compute the range of m: in whole steps if loads have them, else widened against rounding."""
    base, step = float(problem.base_load[uav]), problem.load_step
    pad = LOAD_ROUNDING * (base + available)
    low = max(float(problem.min_load[uav]) - base - pad, 0.0)
    high = max(min(float(problem.max_load[uav]) - base, available), 0.0) + pad
    if not problem.split:
        low, high = max(low - NARROWEST_RANGE * high, 0.0), high * (1 + NARROWEST_RANGE)
    if step > 0:
        high = step * math.floor(high / step)
        return min(step * math.ceil(low / step), high), high
    return min(low, high * (1 - NARROWEST_RANGE)), high


def _running(values: Floats) -> Floats:
    return np.concatenate([[0.0], np.cumsum(values)])
