"""Reduced-cost fixing for each load on its own: the data of the priced model.

Let Δ be the ceiling less a dual bound. A UAV keeps the loads at which its subproblem is within Δ of
its minimum. At each, it keeps open the points whose reduced cost fits in what is left of Δ.
"""

from dataclasses import dataclass

import numpy as np

from otmodel.engine.dual import DualBound
from otmodel.engine.reduction.certain_shares import least_of_others
from otmodel.engine.reduction.fixing import CEILING_MARGIN, INTERVAL_TOLERANCE, SLACK_MARGIN
from otmodel.engine.subproblem.loads import HIGH, LOW, bound_intervals, sublevel_intervals
from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.problem.cells import CellProblem
from otmodel.problem.load_cost import LoadCost

# Each possible load gets a segment of its own, if there are fewer than this many per interval.
LEVELS_PER_INTERVAL = 3
# Around a visited load, intervals end at these multiples of the finest width.
GRADED = np.r_[-(3.0 ** np.arange(6)), 3.0 ** np.arange(6)] / 2
# Proof constant: load ranges are widened by this share, as HiGHS loses solutions at a range's end.
PADDING = 1e-6


@dataclass(frozen=True, eq=False)
class Segment:
    """At a load from `low` to `high`, a UAV serves the points `taken`, and any of those `open`."""

    low: float
    high: float
    taken: Ints
    open: Ints


@dataclass(frozen=True, eq=False)
class LoadGrid:
    """Loads are cut into at most `pieces` intervals, and finer ones around the `visited` (m × K).

    None need be so fine that the chord of S errs by less than the share `error`.
    """

    pieces: int
    error: float
    visited: Floats

    def ends(self, problem: CellProblem, uav: int, low: float, high: float) -> Floats:
        """Compute the two ends of each segment from `low` to `high`.

        A single load has equal ends.
        """
        cost, base, step = problem.cost[uav], problem.base_load[uav], problem.load_step
        pad, finest = PADDING * high, self._finest(cost, (low + high) / 2)
        low, high = max(low - pad, base), high + pad
        count = int(np.clip(np.ceil((high - low) / finest), 1, self.pieces))
        if step > 0 and high - low < LEVELS_PER_INTERVAL * count * step:
            steps = np.arange(np.ceil((low - base) / step), (high - base) // step + 1)
            return np.repeat(base + step * steps, 2).reshape(-1, 2)
        edges, width = [np.linspace(low, high, count + 1)], (high - low) / count
        edges.append(cost.pieces[:, 0].clip(low, high))
        for load in self.visited[:, uav] if width > finest else ():
            offsets = GRADED * max(self._finest(cost, load), pad)
            edges.append((load + offsets[np.abs(offsets) < width]).clip(low, high))
        ends = np.unique(np.concatenate(edges))
        return np.column_stack([ends[:-1], ends[1:]]) if len(ends) > 1 else np.array([[low, high]])

    def _finest(self, cost: LoadCost, load: float) -> float:
        """Compute the finest width that is needed near `load`.

        A chord of width d errs by about d²·S''/8, and S'' ≤ growth·S'.

        Straight pieces have no such error, but split points make a model err as if they had.
        """
        value, slope = float(cost(load)), float(cost.slope(load))
        bend = slope * (slope / value if cost.breakpoints and value else float(cost.growth))
        return max(np.sqrt(8 * self.error * value / bend), 1e-300) if bend else np.inf


def all_segments(problem: CellProblem, grid: LoadGrid) -> list[list[Segment]]:
    """Cover each UAV's load range with segments in which every allowed point is open."""
    return [
        [
            Segment(low, high, np.zeros(0, dtype=np.int64), np.flatnonzero(allowed))
            for low, high in grid.ends(problem, uav, problem.min_load[uav], problem.max_load[uav])
        ]
        for uav, allowed in enumerate(problem.allowed & (problem.weights > 0))
    ]


def priced_segments(problem: CellProblem, dual: DualBound, grid: LoadGrid) -> list[list[Segment]]:
    """Find each UAV's segments, which hold its cell in every solution under the ceiling."""
    slack = (problem.ceiling * (1 + CEILING_MARGIN) - dual.value) * (1 + SLACK_MARGIN)
    ends, taking, leaving = [], [], []
    for uav, (sub, least) in enumerate(zip(*dual.subproblems(problem), strict=True)):
        covering = sublevel_intervals(sub, least + slack, INTERVAL_TOLERANCE * slack)
        if len(covering) == 0:
            return [[] for _ in range(problem.uav_count)]
        own = grid.ends(problem, uav, covering[0, LOW], covering[-1, HIGH])
        bounds, costs = bound_intervals(sub._replace(step=0.0), own)
        kept = bounds - least <= slack
        excess, costs = bounds[kept, None] - least, costs[kept]
        ends.append(own[kept])
        taking.append(np.where(sub.allowed, (excess + costs.clip(min=0)).clip(min=0), np.inf))
        leaving.append((excess + np.where(sub.allowed, -costs, 0).clip(min=0)).clip(min=0))
    if problem.split:
        # Part of a point may cost less than the slack, whatever the whole would.
        masks = [(np.isfinite(table), np.ones(table.shape, dtype=np.bool_)) for table in taking]
    else:
        masks = _affordable(taking, leaving, slack)
    return [
        [
            Segment(low, high, np.flatnonzero(~may_leave), np.flatnonzero(may_take & may_leave))
            for (low, high), may_take, may_leave in zip(own, *mask, strict=True)
            if (may_take | may_leave).all()
        ]
        for own, mask in zip(ends, masks, strict=True)
    ]


def _affordable(
    taking: list[Floats], leaving: list[Floats], slack: float
) -> list[tuple[Bools, Bools]]:
    """Mark the points that each UAV may take, and those that it may leave, in each segment.

    If it takes one, all the others leave it. If it leaves one, some other takes it.
    """
    most = 2 * slack + 1e-300
    to_take, to_leave = (
        np.array([table.min(axis=0, initial=most) for table in tables])
        for tables in (taking, leaving)
    )
    others_leave = to_leave.sum(axis=0) - to_leave
    another_takes = others_leave + least_of_others(to_take - to_leave)
    return [
        (take + others_leave[uav] <= slack, leave + another_takes[uav] <= slack)
        for uav, (take, leave) in enumerate(zip(taking, leaving, strict=True))
    ]
