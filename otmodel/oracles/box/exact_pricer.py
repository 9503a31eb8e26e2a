"""Exact pricing, always on the true points: a lower bound on all the cells of a zone."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from otmodel.engine.subproblem.probe import Subproblem
from otmodel.oracles.box.boxes import BoxSearch, clear_boxes
from otmodel.oracles.box.envelope import Envelope, envelope_of
from otmodel.oracles.box.point_tree import PointTree, PricedTree
from otmodel.oracles.box.stations import (
    best_held_cell,
    blank_subproblems,
    borders,
    reach_of,
    tolls_from,
)
from otmodel.oracles.box.tolls import Tolls
from otmodel.oracles.box.zones import LOAD, Zoning
from otmodel.problem.arrays import Floats
from otmodel.problem.channel import is_built_in
from otmodel.runtime.job import Job

# One call of the kernel takes this many items, and then the clock is read. The first calls are
# shorter, so that there are soon boxes for all the threads.
WORK_PER_CALL, FIRST_WORK = 200_000, 5000
BATCHES, DEEPEST = 4, 64
# Under a range, a box's height counts less once it is below this share of a cell's radius.
SETTLED = 0.3


class ExactPricer:
    """Bounds the cells of zones at `prices`, one for each point with users.

    All its values leave out N0. Points stay whole if `whole_within` > 0, as for a `Pricer`.
    """

    def __init__(self, job: Job, tree: PointTree, prices: Floats, whole_within: float = 0) -> None:
        self.job, self.prices, self._tree, self._whole_within = job, prices, tree, whole_within
        self._subproblems, self._tolls = blank_subproblems(job.instance), Tolls.of(job.instance)
        self.weights = self._subproblems[0].weights

    def prove(
        self,
        zoning: Zoning,
        zone: int,
        level: float,
        tolerance: float,
        useless_below: float = -np.inf,
        descend: Callable[[Floats], float] = lambda _: np.inf,
    ) -> float:
        """Prove a lower bound of at most `level` on the zone's cells.

        Positions that come within `tolerance` lower the level, and so does the value that `descend`
        finds from them. It gives up, with −inf, when the level falls below `useless_below` or the
        time is up.
        """
        uav, boxes = zoning.first_uav(zone), zoning.boxes[[zone]]
        least, most = boxes[0, :, LOAD].tolist()
        sub = self._subproblems[uav]._replace(prices=self.prices, min_load=least, max_load=most)
        if self.job.clock.should_stop():
            return -np.inf
        if zoning.is_held[zone]:
            tolls = tolls_from(
                self.job.instance, self._tolls, self.job.instance.fleet.existing[uav:]
            )
            lower = best_held_cell(sub, tolls, tolerance / 4, self._whole_within)[0]
            if lower < level:
                descend(boxes[:, 0, :LOAD])
            return min(level, lower)
        border, whole = borders(self.job.instance)[uav], self._whole_within > 0
        reach, heaviest = reach_of(self.job.instance), float(self.weights.max())
        search = BoxSearch(*self._tables, border, sub, reach, self._settled(sub), heaviest, whole)
        work = FIRST_WORK
        while len(boxes):
            if self.job.clock.should_stop() or level < useless_below:
                return -np.inf
            batches = [boxes[batch::BATCHES] for batch in range(min(BATCHES, len(boxes)))]
            answers = self.job.workers.map(partial(_clear, search, level, tolerance, work), batches)
            left, levels, violators = zip(*answers, strict=True)
            boxes, level = np.concatenate(left), min(levels)
            if len(met := np.concatenate(violators)):
                level = min(level, descend(met) - tolerance)
            work = min(2 * work, WORK_PER_CALL)
        return level

    @cached_property
    def _tables(self) -> tuple[Envelope, PricedTree]:
        return envelope_of(self.job), self._tree.priced(self.prices, self._tolls)

    def _settled(self, sub: Subproblem) -> float:
        """Choose the length below which a box's height counts less: inf if nothing reads it."""
        instance = self.job.instance
        is_sharp = instance.max_loss is not None or len(self._tolls.least) > 0
        if is_sharp or not is_built_in(instance.radio.channel):
            return 0.0
        if sub.power_weight == 0 and sub.cap == np.inf:
            return np.inf
        return 0.0 if instance.max_range is None else SETTLED * self._tree.radius


def _clear(
    search: BoxSearch, level: float, tolerance: float, work: int, boxes: Floats
) -> tuple[Floats, float, Floats]:
    """Clear some boxes. Return those left, the level reached, and any position that lowered it."""
    stack = np.concatenate([boxes, np.empty((DEEPEST, *boxes.shape[1:]))])
    violator = np.full((1, LOAD), np.nan)
    search = search._replace(envelope=search.envelope.for_one_thread())
    count, level = clear_boxes(
        search, stack, len(boxes), float(level), float(tolerance), work, violator[0]
    )
    return stack[:count], level, violator[~np.isnan(violator[:, 0])]
