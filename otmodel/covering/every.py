"""Set covering: can K UAVs cover every one of some points?

A few points decide that (Chen and Chen, 2009; Contardo, Iori and Kramer, 2019). If K sets cannot
cover those, they cannot cover all. If they can, the points that the plan misses most join the few.
"""

from dataclasses import dataclass, field

import numpy as np

from otmodel.covering.models import fewest_sets
from otmodel.covering.places import blocks, reached
from otmodel.covering.question import Question
from otmodel.covering.sets import Sets
from otmodel.covering.weighting import Weighting
from otmodel.problem.arrays import Bools, Ints
from otmodel.problem.links import Links
from otmodel.runtime.job import Job

# The tabu search takes so many steps for each point, before HiGHS gets so many nodes.
TURNS = ((20, 1), (500, None))


@dataclass(eq=False)
class CoverSearch:
    """The `few` points that have mattered so far, as indices of the instance."""

    rng: np.random.Generator
    few: Ints = field(default_factory=lambda: np.zeros(0, np.int64))

    def run(self, job: Job, question: Question, wanted: Bools, plan: Links) -> Ints | None:
        """Offer the `question` a cover of its `wanted` points, starting from this `plan`.

        If there is proved to be none, return points that cannot all be covered.
        """
        points, places = question.points[wanted], question.places
        few, is_first = np.intersect1d(self.few, points), True
        while len(missed := points[~reached(plan, points).union()]):
            fresh = np.setdiff1d(missed, few)
            # A set that only fits within the margins of the proof leaves the question open.
            if not (len(fresh) or is_first) or job.clock.should_stop():
                break
            few, is_first = np.union1d(few, _worst(plan, fresh)), False
            if (sets := places.sets(few, job.clock)) is None:
                break
            if len(lost := few[~sets.union()]):
                return lost[:1]
            sets, kept = _reduced(job, sets)
            self.few = few[kept]
            part = sets.on(kept)
            start = part.most_like(reached(plan, few[kept]))
            chosen, is_refuted = self._cover(job, part, start, question.count)
            if chosen is None:
                question.offer(plan)
                return few[kept] if is_refuted else None
            plan = places.plan(sets.only(chosen), few)
        question.offer(plan)
        return None

    def _cover(self, job: Job, sets: Sets, start: Ints, count: int) -> tuple[Ints | None, bool]:
        """Find `count` sets that cover all, or else tell whether there are proved to be none."""
        search = Weighting(sets, start, count, self.rng)
        for steps, nodes in TURNS:
            chosen = search.cover(steps * sets.matrix.shape[1], job.clock)
            if chosen is not None or job.clock.should_stop():
                return chosen, False
            if nodes or job.options.prove is not False or job.instance.fleet.altitude is None:
                chosen, is_refuted = fewest_sets(job, sets, count, nodes)
                if chosen is not None or is_refuted:
                    return chosen, is_refuted
        return None, False


def _reduced(job: Job, sets: Sets) -> tuple[Sets, Ints]:
    """Drop sets and points in turn. The sets that are left cover all if they cover those kept."""
    kept, part = np.arange(sets.matrix.shape[1]), Sets.of([sets.matrix])
    while not ((is_essential := part.essential_points()).all() or job.clock.should_stop()):
        kept, part = kept[is_essential], part.on(is_essential).undominated(job.clock)
    return sets.only(part.labels), kept


def _worst(plan: Links, missed: Ints) -> Ints:
    """Pick for each UAV the farthest of the `missed` points that are nearest to it."""
    if not (len(plan.positions) and len(missed)):
        return missed[:1]
    is_by_range = plan.max_loss == np.inf and plan.max_range < np.inf
    strains, nearest = np.full(len(missed), np.inf), np.arange(len(missed)) % len(plan.positions)
    for uavs in filter(len, blocks(plan, missed)):
        table = (plan.distances if is_by_range else plan.losses)(uavs, missed)
        is_nearer = table.min(axis=0) < strains
        nearest[is_nearer] = uavs[table.argmin(axis=0)[is_nearer], 0]
        strains = np.minimum(strains, table.min(axis=0))
    order = np.argsort(-strains, kind="stable")
    return missed[order[np.unique(nearest[order], return_index=True)[1]]]
