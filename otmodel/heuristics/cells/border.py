"""Cells on many points, of which only those near a border move.

The rest are read in parallel passes and never copied, so a round costs little more than reading
the table once.
"""

from dataclasses import dataclass, replace

import numpy as np

from otmodel.engine.marginal import MarginalCosts, two_cheapest
from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.cells import CellProblem, Cells
from otmodel.problem.shares import Shares
from otmodel.runtime.kernels import kernel
from otmodel.runtime.workers import Workers

LOOSE = -1
# A point's closeness to a border is its least price over its next one, so at most 1. These higher
# values mark the points that would rather move, and the split ones.
UNSETTLED, SPLIT = 2.0, 3.0
# The table of a border is copied with no look at the clock, so it has at most this many entries.
MOST_ENTRIES = 4_000_000


@dataclass(frozen=True, eq=False)
class Partition:
    """Cells in which most points are held, and a few are loose.

    `held` is the UAV of each point, or LOOSE.

    `loose` has the shares of the loose points alone, but the totals and the objective of all.
    """

    held: Ints
    loose: Cells

    @staticmethod
    def of(
        problem: CellProblem, shares: Shares, multipliers: Floats | None, workers: Workers
    ) -> "Partition":
        """Make the partition that holds the whole points of `shares`, and not the split."""
        held, loose = _holding_whole_points(np.full(problem.point_count, LOOSE), shares)
        return Partition(held, Cells.of(_with_held(problem, held, workers), loose, multipliers))

    @staticmethod
    def holding(
        problem: CellProblem, held: Ints, multipliers: Floats | None, workers: Workers
    ) -> "Partition":
        """Make the partition that holds every point at its UAV in `held`."""
        return Partition(
            held, Cells.of(_with_held(problem, held, workers), Shares.whole([]), multipliers)
        )

    def cells(self, problem: CellProblem) -> Cells:
        """Join the held and the loose points into cells, and test those against every rule."""
        held, parts = _holding_whole_points(self.held, self.loose.shares)
        whole = Shares.whole(held)
        shares = Shares.joined(whole.only(held != LOOSE), parts) if len(parts.point) else whole
        return Cells.of(problem, shares, self.loose.multipliers)

    def border(self, problem: CellProblem, least: int, workers: Workers) -> Ints:
        """Find the points that would rather move or are split, and as many again that nearly would.

        The border has no fewer points than `least`.
        """
        held, _ = _holding_whole_points(self.held, self.loose.shares)
        costs, closeness = MarginalCosts.at(problem, self.loose), np.empty(len(held))

        def measure(block: slice) -> int:
            best = two_cheapest(problem, costs, block)
            is_unsettled = best.uav != held[block]
            np.divide(best.first, np.maximum(best.second, 1e-300), out=closeness[block])
            closeness[block][is_unsettled] = UNSETTLED
            closeness[block][held[block] == LOOSE] = SPLIT
            return int(np.count_nonzero(is_unsettled))

        size = min(
            2 * sum(workers.map_blocks(measure, len(held))), MOST_ENTRIES // len(costs.scale)
        )
        size = min(max(size, least, int((held == LOOSE).sum())), len(held))
        # No more than `size` of a block's points can be among the closest.
        candidates = np.concatenate(
            workers.map_blocks(lambda part: part.start + _largest(closeness[part], size), len(held))
        )
        return np.sort(candidates[_largest(closeness[candidates], size)])

    def freeing(
        self, problem: CellProblem, points: Ints, workers: Workers
    ) -> tuple[Ints, CellProblem, Shares]:
        """Loosen `points`, and return what is held, the problem on them, and their shares in it.

        The `points` must include the split ones.
        """
        held, parts = _holding_whole_points(self.held, self.loose.shares)
        whole = Shares.whole(held[points])
        order = np.argsort(points)
        places = order[np.searchsorted(points, parts.point, sorter=order)]
        shares = Shares.joined(whole.only(whole.uav != LOOSE), replace(parts, point=places))
        held[points] = LOOSE
        part = _with_held(problem, held, workers).keeping(points)
        return held, part, shares.only(np.argsort(shares.point, kind="stable"))


def _holding_whole_points(held: Ints, loose: Shares) -> tuple[Ints, Shares]:
    """Return a copy of `held` in which only split points are loose, and those points' shares."""
    held = held.copy()
    held[loose.point] = loose.uav
    held[loose.point[loose.fraction != 1]] = LOOSE
    return held, loose.only(held[loose.point] == LOOSE)


def _largest(values: Floats, count: int) -> Ints:
    count = min(count, len(values))
    return np.argpartition(values, -count)[-count:]


def _with_held(problem: CellProblem, held: Ints, workers: Workers) -> CellProblem:
    """Add the held points to the base totals of `problem`.

    Under load limits they are summed in one run, as `evaluate` sums them. Over millions of equal
    weights, a sum in blocks differs from that by more than the search's margin.
    """

    def totals(block: slice) -> Floats:
        return _totals(problem.loss, problem.weights, held, block.start, block.stop)

    if np.isfinite(problem.max_load).any():
        loads, loss_sums = totals(slice(0, len(held)))
    else:
        loads, loss_sums = np.sum(workers.map_blocks(totals, len(held)), axis=0)
    return replace(
        problem, base_load=problem.base_load + loads, base_loss=problem.base_loss + loss_sums
    )


@kernel
def _totals(loss: Floats, weights: Floats, held: Ints, start: int, stop: int) -> Floats:
    totals = np.zeros((2, len(loss)))
    for point in range(start, stop):
        uav = held[point]
        if uav != LOOSE:
            totals[0, uav] += weights[point]
            totals[1, uav] += weights[point] * loss[uav, point]
    return totals
