"""Pricing for a UAV that may be anywhere in a zone: heuristic, or exact over boxes."""

from dataclasses import dataclass

import numpy as np

from otmodel.deployment.bound.boxes import clear_boxes
from otmodel.deployment.bound.envelope import FORMULA_MARGIN, Envelope
from otmodel.deployment.bound.heuristic import price_heuristically
from otmodel.deployment.bound.zones import LOAD, Zoning
from otmodel.deployment.search.newton import GroundPoints
from otmodel.deployment.search.region import Border
from otmodel.lagrangian.pricing import Column, best_column, prices_whole_points, subproblems
from otmodel.lagrangian.probe import Subproblem
from otmodel.location.limits import roams
from otmodel.problem.airspace import Airspace
from otmodel.problem.arrays import Floats
from otmodel.problem.cells import CellProblem
from otmodel.problem.channel import Channel
from otmodel.runtime.job import Job

# Points times boxes in one call of the kernel, after which the clock is read.
WORK_PER_CALL = 100_000
BATCHES = 4


@dataclass(frozen=True, eq=False)
class PlacedColumn:
    """A cell, served from `position` in `zone`."""

    zone: int
    position: Floats
    cell: Column

    @property
    def place(self) -> Floats:
        """(x, y, h, load)."""
        return np.append(self.position, self.cell.load)


class Pricer:
    """`problem` gives the load costs, and the points with users, which are at `xy`.

    Here, all powers leave out N0.
    """

    def __init__(self, job: Job, problem: CellProblem, xy: Floats) -> None:
        self.job, self.weights, self.xy = job, problem.weights, xy
        instance, channel = job.instance, job.instance.radio.channel
        assert isinstance(channel, Channel)
        self._channel, self._envelope = channel, Envelope.of(channel)
        ground = GroundPoints.of(instance, np.flatnonzero(instance.users.weights))
        # The bound must hold for all that `check` accepts, and that forgives a little.
        border, no_border = Border.of(instance.fleet.airspace.widened()), Border.of(Airspace())
        self._settings = [(ground, border if free else no_border) for free in roams(instance.fleet)]
        self._settings.append((ground._replace(per_load=0 * ground.per_load), no_border))
        self._templates = subproblems(problem, problem.weights)
        self._whole_within = problem.ceiling if prices_whole_points(problem) else 0.0

    def price_heuristically(
        self, zoning: Zoning, prices: Floats, starts: list[tuple[int, Floats]], tolerance: float
    ) -> list[PlacedColumn]:
        """A local optimum from each zone and position in `starts`."""

        def price_some(some: list[tuple[int, Floats]]) -> list[PlacedColumn]:
            columns = []
            for zone, start in some:
                box, sub = self._box(zoning, zone), self._subproblem(zoning, zone, prices)
                position, (ground, border) = start.clip(*box), self._settings[_uav(zoning, zone)]
                cell = price_heuristically(
                    ground, sub, border, box, position, tolerance, self._whole_within
                )
                if _fits(cell, sub) and not np.isnan(position[0]):
                    columns.append(PlacedColumn(zone, position, cell))
            return columns

        halves = [starts[::2], starts[1::2]]
        return [column for half in self.job.workers.map(price_some, halves) for column in half]

    def prove(
        self,
        zoning: Zoning,
        zone: int,
        prices: Floats,
        level: float,
        tolerance: float,
        useless_below: float,
    ) -> tuple[float, list[PlacedColumn]]:
        """A lower bound of at most `level` on the zone's columns, and the columns that it met.

        Columns that come within `tolerance` lower the level. It gives up, with −inf, when the level
        falls below `useless_below` or the time is up.
        """
        if zoning.held[zoning.kinds[zone]]:
            lower, columns = self._price_held(zoning, zone, prices, tolerance)
            return min(level, lower), columns
        boxes, columns = self._box(zoning, zone)[None], list[PlacedColumn]()
        while len(boxes):
            if self.job.clock.should_stop() or level < useless_below:
                return -np.inf, columns
            batches = [boxes[batch::BATCHES] for batch in range(min(BATCHES, len(boxes)))]
            answers = self.job.workers.map(
                lambda batch, level=level: self._clear(
                    zoning, zone, prices, batch, level, tolerance
                ),  # type: ignore[misc]
                batches,
            )
            boxes = np.concatenate([left for left, _, _ in answers])
            violators = [
                (zone, violator) for _, _, violator in answers if not np.isnan(violator[0])
            ]
            found = self.price_heuristically(zoning, prices, violators, tolerance / 8)
            columns += found
            levels = [column.cell.value - tolerance for column in found]
            level = min(levels + [reached for _, reached, _ in answers])
        return level, columns

    def _price_held(
        self, zoning: Zoning, zone: int, prices: Floats, tolerance: float
    ) -> tuple[float, list[PlacedColumn]]:
        """At one position, this is the pricing of the association."""
        position, sub = self._box(zoning, zone)[0], self._subproblem(zoning, zone, prices)
        losses = self._channel.path_loss(np.hypot(*(self.xy - position[:2]).T), position[2])
        sub.loss[:] = self._settings[_uav(zoning, zone)][0].per_load * losses * (1 - FORMULA_MARGIN)
        nowhere = np.zeros(len(prices), dtype=np.bool_)
        lower, cell = best_column(sub, nowhere, float(tolerance), self._whole_within)
        return lower, [PlacedColumn(zone, position, cell)] if _fits(cell, sub) else []

    def _clear(
        self,
        zoning: Zoning,
        zone: int,
        prices: Floats,
        batch: Floats,
        level: float,
        tolerance: float,
    ) -> tuple[Floats, float, Floats]:
        stack, violator = np.concatenate([batch, np.empty((64, 2, 3))]), np.full(3, np.nan)
        count, level = clear_boxes(
            self._envelope,
            *self._settings[_uav(zoning, zone)],
            self._subproblem(zoning, zone, prices),
            self._whole_within > 0,
            stack,
            len(batch),
            float(level),
            float(tolerance),
            1 + WORK_PER_CALL // len(prices),
            violator,
        )
        return stack[:count], level, violator

    def _box(self, zoning: Zoning, zone: int) -> Floats:
        return np.ascontiguousarray(zoning.boxes[zone, :, :LOAD])

    def _subproblem(self, zoning: Zoning, zone: int, prices: Floats) -> Subproblem:
        least, most = zoning.boxes[zone, :, LOAD].tolist()
        return self._templates[_uav(zoning, zone)]._replace(
            loss=np.empty(len(prices)), prices=prices, min_load=least, max_load=most
        )


def _fits(cell: Column, sub: Subproblem) -> bool:
    return sub.min_load * (1 - 1e-9) <= cell.load <= sub.max_load * (1 + 1e-9)


def _uav(zoning: Zoning, zone: int) -> int:
    """The first of the zone's kind."""
    return int((zoning.kind_of == zoning.kinds[zone]).argmax())
