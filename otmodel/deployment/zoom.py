"""The search for free positions under rules between UAVs, as a series of choices among candidates.

A cycle begins with a shifted grid, and then draws candidates ever closer around the best plan. Each
choice keeps the rules by the search of `CrewSearch`. For a cost, the UAVs then also move together.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from otmodel.association.feasibility import NoCells
from otmodel.association.steps import by_lemma1
from otmodel.check.evaluation import score
from otmodel.deployment.rules import NO_POSITIONS, among_places
from otmodel.engine.candidates import Candidates
from otmodel.engine.flight_rules import LinearRule
from otmodel.heuristics.candidates.crews import CrewSearch
from otmodel.location.starts import at_widest_reach, first_positions
from otmodel.location.together import moved_together
from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.equipment import PER_UAV
from otmodel.problem.fleet import LIMIT_TOLERANCE
from otmodel.problem.instance import Instance
from otmodel.problem.solution import Solution
from otmodel.problem.symmetry import uav_kinds
from otmodel.runtime.job import Job

# Poses the objective of an instance with candidates as a least cost.
Poser = Callable[[Instance], Candidates]


@dataclass(frozen=True)
class ZoomParams:
    """A grid has about `grid` places, and each UAV and gateway `around` more, within the `pairs`.

    A cycle halves their spread `halvings` times. The search on a grid gets the share `wide` of the
    time left, and the others the `patience`. It ends after `idle` cycles that gain less than the
    share `gain`.
    """

    grid: int = 300
    around: int = 12
    pairs: int = 4_000_000
    halvings: int = 7
    wide: float = 0.25
    patience: float = 0.3
    idle: int = 4
    gain: float = 1e-4


def zoomed(
    job: Job, guide: Floats | None, posed: Poser, params: ZoomParams = ZoomParams()
) -> Solution:
    """Find a plan that keeps the rules, from the job's cells or else near the `guide`'s positions.

    It stops at the job's target. Raise `NoCells` if the time runs out with no plan.
    """
    search, idle = _Zoom(job, guide, posed, params), 0
    while (search.best is None or idle < params.idle) and not search.is_done:
        before = search.value
        search.cycle()
        idle = 0 if job.instance.criterion.beats(search.value, before, params.gain) else idle + 1
    if search.best is None:
        raise NoCells(NO_POSITIONS, proved=False)
    return search.best


class _Zoom:
    """The state of the search. Alike UAVs share one of the `kinds`, and a candidate is for one."""

    def __init__(self, job: Job, guide: Floats | None, posed: Poser, params: ZoomParams) -> None:
        self.job, self.posed, self.params = job, posed, params
        self.rng, instance = np.random.default_rng(job.options.seed), job.instance
        self.fleet = fleet = instance.fleet
        self.guide = np.array(at_widest_reach(instance, first_positions(instance)))
        if guide is not None:
            self.guide[: len(guide)] = guide[: fleet.count]
        self.kinds = np.arange(fleet.count)[fleet.new] - fleet.new.start
        if fleet.kind == "free":
            self.kinds = uav_kinds(*(getattr(fleet, name)[fleet.new] for name in PER_UAV))
        self.best: Solution | None = None
        self.value = instance.criterion.worst
        if job.cells is not None:
            self._take(job.cells)
        corners = np.vstack([instance.users.xy, fleet.formation.gateways[:, :2], self.guide[:, :2]])
        self.low = corners.min(axis=0) - fleet.formation.separation / 2
        self.sides = corners.max(axis=0) + fleet.formation.separation / 2 - self.low

    @property
    def is_done(self) -> bool:
        """Whether the time is up, or the best plan reaches the target or cannot be beaten."""
        instance, enough = self.job.instance, self.job.target
        if enough is None and instance.objective == "served":
            enough = float(instance.users.loads.sum()) * (1 - LIMIT_TOLERANCE)
        if enough is None:
            enough = 0.0 if instance.criterion.is_cost else np.inf
        return self.job.clock.should_stop() or not instance.criterion.beats(enough, self.value)

    def cycle(self) -> None:
        formation, count = self.fleet.formation, len(self.kinds)
        spread = max(self.sides.max() / count**0.5, formation.separation, 1.0)
        self._choose(min(spread, formation.backhaul), is_wide=True)
        for halving in range(1, self.params.halvings + 1):
            has_centres = self.best is not None and len(self.best.positions) > self.fleet.new.start
            if has_centres and not self.is_done:
                self._choose(spread / 2**halving, is_wide=False)

    def _choose(self, spread: float, is_wide: bool) -> None:
        """Choose among the best plan's positions, others within about `spread`, and any grid."""
        job, first = self.job, self.fleet.new.start
        centres, flies = self.guide[first:], np.ones(len(self.kinds), np.bool_)
        if self.best is not None:
            centres, flies = self.best.positions[first:], self.best.flies[first:]
        places, kinds = self._places(centres, spread, is_wide)
        candidates = self.posed(among_places(job.instance, places, self._uav_of_kind[kinds]))
        candidates = self._within_kinds(candidates, kinds)
        search = CrewSearch(candidates, replace(job, target=None).part(self.params.wide), self.rng)
        liked = np.isin(np.arange(len(candidates)), first + np.flatnonzero(flies))
        crew = search.descended(liked | candidates.required) or search.around(
            liked.astype(np.float64), candidates.count
        )
        cells = search.perturbed(crew, None if is_wide else self.params.patience)
        if cells.is_valid:
            plan = self._placed(candidates.solution(cells.shares), kinds)
            self._take(self._polished(plan) if job.instance.criterion.is_cost else plan)

    def _places(self, centres: Floats, spread: float, is_wide: bool) -> tuple[Floats, Ints]:
        """Draw the candidates and their kinds. The first are the `centres`, in their order."""
        fleet, params, rng, kinds = self.fleet, self.params, self.rng, self.kinds[: len(centres)]
        assert fleet.altitude is not None
        most = max(params.pairs // len(self.job.instance.users), 4 * len(self.kinds))
        anchors = np.vstack(
            [centres, self.guide[fleet.new], fleet.formation.gateways][: 1 + 2 * is_wide]
        )
        near = rng.integers(len(anchors), size=min(params.around * len(anchors), most // 2))
        steps = rng.normal(size=(len(near), 3)) * [1, 1, 0.5]
        steps *= (spread * rng.uniform(0.3, 1, len(near)) / np.linalg.norm(steps, axis=1))[:, None]
        drawn = np.vstack(
            [anchors[near] + steps, self._grid(min(params.grid, most // 2) * is_wide)]
        )
        # A place near a UAV is for its kind, and any other for any kind.
        own = rng.choice(self.kinds, len(drawn))
        beside = np.flatnonzero(near < len(kinds))
        own[beside] = kinds[near[beside]]
        places, kinds = np.vstack([centres, drawn]), np.r_[kinds, own]
        places[:, 2] = places[:, 2].clip(*fleet.altitude)
        if fleet.common_altitude:
            places[:, 2] = places[0 if rng.random() < 0.5 else rng.integers(len(places)), 2]
        if fleet.sites is None:
            places[:, :2] = fleet.airspace.nearest(places[:, :2])
        else:
            places[:, :2] = fleet.sites[fleet.new][kinds, :2]
        return places, kinds

    def _grid(self, count: int) -> Floats:
        """Lay a shifted grid, mostly at the altitude of the guide's nearest UAV, else lower."""
        assert self.fleet.altitude is not None
        if count == 0:
            return np.zeros((0, 3))
        sides = self.sides.clip(min=self.sides.max() / count + 1e-9)
        guide = self.guide[self.fleet.new]
        shape = np.maximum(sides * (count / sides.prod()) ** 0.5, 1).astype(np.int64)
        ground = (
            self.low + (np.indices(shape).reshape(2, -1).T + self.rng.random(2)) * sides / shape
        )
        heights = guide[np.linalg.norm(ground[:, None] - guide[:, :2], axis=2).argmin(axis=1), 2]
        shares = self.rng.uniform(-0.3, 2, len(heights)).clip(0, 1)
        return np.column_stack([ground, shares * heights + (1 - shares) * self.fleet.altitude[0]])

    @property
    def _uav_of_kind(self) -> Ints:
        return np.asarray(self.fleet.new.start + np.unique(self.kinds, return_index=True)[1])

    def _within_kinds(self, candidates: Candidates, kinds: Ints) -> Candidates:
        """Let no more candidates of a kind fly than there are UAVs of it."""
        if not self.kinds.any():
            return candidates
        entries = np.ones(len(kinds)), (kinds, self.fleet.new.start + np.arange(len(kinds)))
        members = csr_array(entries, (self.kinds.max() + 1, len(candidates)))
        rule = LinearRule(members, np.bincount(self.kinds).astype(np.float64))
        return replace(candidates, rules=(*candidates.rules, rule))

    def _placed(self, choice: Solution, kinds: Ints) -> Solution:
        """Give each chosen candidate to a UAV of its kind. The other UAVs stay on the ground."""
        fleet, first = self.fleet, self.fleet.new.start
        assert choice.sites is not None
        if fleet.kind == "free" and fleet.is_uniform:
            return Solution(np.asarray(choice.positions), choice.shares, flies=choice.flies)
        vacant = {
            kind: iter(first + np.flatnonzero(self.kinds == kind)) for kind in self.kinds.tolist()
        }
        uavs = np.array(
            [*range(first), *(next(vacant[k]) for k in kinds[choice.sites[first:] - first])]
        )
        positions, flies = self.guide.copy(), np.isin(np.arange(fleet.count), uavs[choice.flies])
        if fleet.common_altitude:
            positions[fleet.new, 2] = choice.positions[-1, 2]
        positions[uavs] = choice.positions
        return Solution(positions, replace(choice.shares, uav=uavs[choice.shares.uav]), flies=flies)

    def _polished(self, plan: Solution) -> Solution:
        """Move the UAVs together and find their cells again, for as long as that lowers a cost."""
        instance, job = self.job.instance, self.job
        value, before = score(instance, plan).objective, np.inf
        while value < before * (1 - self.params.gain / 10) and not job.clock.should_stop():
            plans = [
                Solution(moved_together(instance, plan, job.clock), plan.shares, flies=plan.flies)
            ]
            with suppress(NoCells):
                plans += filter(None, [by_lemma1(job.part().starting_from(plans[0])).solution])
            before = value
            for found in plans:
                if (scored := score(instance, found)).feasible and scored.objective < value:
                    plan, value = found, scored.objective
        return plan

    def _take(self, plan: Solution) -> None:
        scored, criterion = score(self.job.instance, plan), self.job.instance.criterion
        if scored.feasible and criterion.beats(scored.objective, self.value):
            self.best = Solution(plan.positions, plan.shares, flies=scored.flies)
            self.value = scored.objective
            self.job.log.report(self.value, of=self.best)
