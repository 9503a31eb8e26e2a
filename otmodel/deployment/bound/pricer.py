"""The subproblem of a UAV that may be anywhere in a zone: quickly, or with a proof."""

from dataclasses import dataclass

import numpy as np

from otmodel.association.bound.pricing import Cell, prices_whole_points, subproblems
from otmodel.association.bound.probe import Subproblem
from otmodel.deployment.bound.boxes import clear_boxes
from otmodel.deployment.bound.envelope import Envelope
from otmodel.deployment.bound.scouting import scout
from otmodel.deployment.bound.zones import LOAD, Zoning
from otmodel.deployment.search.placing import Ground
from otmodel.problem.arrays import Floats
from otmodel.problem.cells import CellProblem
from otmodel.runtime.job import Job

# Points times boxes in one call of the kernel, after which the clock is read.
WORK_PER_CALL = 100_000
PILES = 4


@dataclass(frozen=True, eq=False)
class Find:
    """A cell, served from `position` in `zone`."""

    zone: int
    position: Floats
    cell: Cell

    @property
    def place(self) -> Floats:
        """(x, y, h, load)."""
        return np.append(self.position, self.cell.load)


class Pricer:
    """`problem` gives the points and the load costs. Here, all powers leave out N0."""

    def __init__(self, job: Job, problem: CellProblem, xy: Floats) -> None:
        self.job, self.weights, self.xy = job, problem.weights, xy
        self._ground = Ground.of(xy, job.instance.radio.channel)
        self._envelope = Envelope.of(job.instance.radio.channel)
        self._templates = subproblems(problem, problem.weights)
        self._whole_within = problem.ceiling if prices_whole_points(problem) else 0.0

    def scout(
        self, zoning: Zoning, prices: Floats, starts: list[tuple[int, Floats]], tolerance: float
    ) -> list[Find]:
        """A local optimum from each zone and position in `starts`."""

        def scout_some(some: list[tuple[int, Floats]]) -> list[Find]:
            finds = []
            for zone, start in some:
                box, sub = self._box(zoning, zone), self._subproblem(zoning, zone, prices)
                position = start.clip(*box)
                cell = scout(self._ground, sub, box, position, tolerance, self._whole_within)
                if sub.min_load * (1 - 1e-9) <= cell.load <= sub.max_load * (1 + 1e-9):
                    finds.append(Find(zone, position, cell))
            return finds

        halves = [starts[::2], starts[1::2]]
        return [find for half in self.job.workers.map(scout_some, halves) for find in half]

    def prove(
        self,
        zoning: Zoning,
        zone: int,
        prices: Floats,
        level: float,
        tolerance: float,
        hopeless: float,
    ) -> tuple[float, list[Find]]:
        """A value, at most `level`, that no cell in the zone goes below, and the cells it met.

        Cells that come within `tolerance` lower the level. It gives up, with −inf, when the level
        falls below `hopeless` or the time is up.
        """
        boxes, finds = self._box(zoning, zone)[None], list[Find]()
        while len(boxes):
            if self.job.clock.expired or level < hopeless:
                return -np.inf, finds
            piles = [boxes[pile::PILES] for pile in range(min(PILES, len(boxes)))]
            answers = self.job.workers.map(
                lambda pile, level=level: self._clear(zoning, zone, prices, pile, level, tolerance),  # type: ignore[misc]
                piles,
            )
            boxes = np.concatenate([left for left, _, _ in answers])
            dips = [(zone, dip) for _, _, dip in answers if not np.isnan(dip[0])]
            found = self.scout(zoning, prices, dips, tolerance / 8)
            finds += found
            levels = [find.cell.value - tolerance for find in found]
            level = min(levels + [reached for _, reached, _ in answers])
        return level, finds

    def _clear(
        self,
        zoning: Zoning,
        zone: int,
        prices: Floats,
        pile: Floats,
        level: float,
        tolerance: float,
    ) -> tuple[Floats, float, Floats]:
        stack, dip = np.concatenate([pile, np.empty((64, 2, 3))]), np.full(3, np.nan)
        count, level = clear_boxes(
            self._envelope,
            self._ground.east,
            self._ground.north,
            self._subproblem(zoning, zone, prices),
            self._whole_within > 0,
            stack,
            len(pile),
            float(level),
            float(tolerance),
            1 + WORK_PER_CALL // len(prices),
            dip,
        )
        return stack[:count], level, dip

    def _box(self, zoning: Zoning, zone: int) -> Floats:
        return np.ascontiguousarray(zoning.boxes[zone, :, :LOAD])

    def _subproblem(self, zoning: Zoning, zone: int, prices: Floats) -> Subproblem:
        least, most = zoning.boxes[zone, :, LOAD].tolist()
        uav = int((zoning.kind_of == zoning.kinds[zone]).argmax())
        return self._templates[uav]._replace(
            loss=np.empty(len(prices)), prices=prices, min_load=least, max_load=most
        )
