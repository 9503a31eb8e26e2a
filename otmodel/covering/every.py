"""Set covering: can K UAVs cover every one of some points?

A few points decide that (Chen and Chen, 2009; Contardo, Iori and Kramer, 2019). If K sets cannot
cover those, they cannot cover all. If they can, the points that the plan misses most join the few.
Where no cover is found, so do those that a fractional cover misses, which shortens the proof.
"""

from dataclasses import dataclass, field

import numpy as np

from otmodel.covering.models import fewest_sets, fractional_cover
from otmodel.covering.places import reached, uav_blocks
from otmodel.covering.question import CoverQuestion
from otmodel.covering.sets import Sets
from otmodel.covering.weighting import Weighting
from otmodel.problem.arrays import Bools, Ints
from otmodel.problem.links import Links
from otmodel.runtime.job import Job

# The tabu search takes so many steps for each point: at first, and before HiGHS starts.
FEW_STEPS, MANY_STEPS = 20, 1000
# A point joins the few if a fractional cover gives it less than this.
THIN = 0.95


@dataclass(eq=False)
class CoverSearch:
    """The `few` points that have mattered so far, as indices of the instance."""

    rng: np.random.Generator
    few: Ints = field(default_factory=lambda: np.zeros(0, np.int64))

    def run(self, job: Job, question: CoverQuestion, wanted: Bools, plan: Links) -> Ints | None:
        """Offer the `question` a cover of its `wanted` points, starting from this `plan`.

        If there is proved to be none, return points that cannot all be covered.
        """
        points, places, count = question.points[wanted], question.places, question.count
        few, missed = np.intersect1d(self.few, points), points[~reached(plan, points).union()]
        joining = _worst(plan, missed)
        while len(joining) and not job.clock.should_stop():
            few = np.union1d(few, joining)
            if (sets := places.sets(few, job.clock)) is None:
                break
            if len(lost := few[~sets.union()]):
                return lost[:1]
            sets, kept = _reduced(job, sets)
            self.few, part = few[kept], sets.on(kept)
            search = Weighting(part, part.most_like(reached(plan, self.few)), count, self.rng)
            chosen = search.cover(FEW_STEPS * len(kept), job.clock)
            if chosen is None:
                fractions, fewest = fractional_cover(job, part)
                if fewest > count:
                    return self.few
                mixed = places.plan(sets.only(fractions > 0), few)
                is_thin = fractions[fractions > 0] @ reached(mixed, points).matrix < THIN
                if len(joining := _worst(mixed, np.setdiff1d(points[is_thin], few))):
                    continue
                chosen = search.cover(MANY_STEPS * len(kept), job.clock)
            if chosen is None and question.proves and not job.clock.should_stop():
                chosen, is_refuted = fewest_sets(job, part, count)
                if is_refuted:
                    return self.few
            if chosen is None:
                break
            plan = places.plan(sets.only(np.unique(chosen)), few)
            # One of the few is missed only if its set needs the margins of the proof to fit.
            joining = _worst(plan, np.setdiff1d(points[~reached(plan, points).union()], few))
        question.offer(plan)
        return None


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
    for uavs in filter(len, uav_blocks(plan, missed)):
        table = (plan.distances if is_by_range else plan.losses)(uavs, missed)
        is_nearer = table.min(axis=0) < strains
        nearest[is_nearer] = uavs[table.argmin(axis=0)[is_nearer], 0]
        strains = np.minimum(strains, table.min(axis=0))
    order = np.argsort(-strains, kind="stable")
    return missed[order[np.unique(nearest[order], return_index=True)[1]]]
