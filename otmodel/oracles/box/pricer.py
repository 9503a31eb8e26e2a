"""Heuristic pricing for UAVs that may be anywhere in their zones."""

from dataclasses import dataclass, replace

import numpy as np

from otmodel.engine.subproblem.pricing import Column, best_column, subproblems
from otmodel.engine.subproblem.probe import Subproblem
from otmodel.location.newton import GroundPoints
from otmodel.location.region import Border
from otmodel.oracles.box.heuristic import price_heuristically
from otmodel.oracles.box.merging import Merging
from otmodel.oracles.box.zones import LOAD, Zoning
from otmodel.problem.airspace import Airspace
from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.cells import CellProblem
from otmodel.problem.instance import Instance
from otmodel.problem.station_cost import STANDING
from otmodel.problem.stations import Role
from otmodel.runtime.job import Job

# One call of the kernel takes this many pairs of a point and a start. Then the clock is read.
WORK_PER_CALL = 100_000
# The starts of each kind are shared among at least this many calls.
BATCHES = 2

# Zones, and a place (x, y, h, load) in each.
Starts = tuple[Ints, Floats]


@dataclass(frozen=True, eq=False)
class PlacedColumn:
    """A cell in `zone`. Its `place` is (x, y, h, load)."""

    zone: int
    place: Floats
    cell: Column


def starts_of(columns: list[PlacedColumn]) -> Starts:
    zones = np.array([column.zone for column in columns], dtype=np.int64)
    return zones, np.array([column.place for column in columns]).reshape(-1, 4)


class Pricer:
    """Prices zones heuristically, on the points of a `merging` that have users.

    All its values leave out N0. It looks for cells of whole points up to `whole_within` above those
    of split points.
    """

    def __init__(self, job: Job, merging: Merging, whole_within: float = 0.0) -> None:
        self.job, self.merging, self.whole_within = job, merging, whole_within
        instance = merging.instance
        points = np.flatnonzero(instance.users.weights)
        self.xy, self.weights = instance.users.xy[points], instance.users.loads[points]
        self._ground, self._roles = GroundPoints.of(instance, points), instance.stations.role
        self._borders, self._subproblems = borders(instance), blank_subproblems(instance)

    def price(
        self, zoning: Zoning, prices: Floats, zones: Ints, places: Floats, tolerance: float
    ) -> list[PlacedColumn]:
        """Find a local optimum from each of the `places`, in its zone. A load of 0 is left open."""

        def price_batch(starts: Ints) -> list[PlacedColumn]:
            uav, boxes = zoning.first_uav(zones[starts[0]]), zoning.boxes[zones[starts]]
            found = places[starts].clip(boxes[:, 0], boxes[:, 1])
            found[places[starts, -1] == 0, -1] = 0
            sub = self._subproblems[uav]._replace(prices=prices)
            if self._roles[uav] == Role.REST:
                zones_of_rest = np.unique(zones[starts]).tolist()
                found_left_out = (self._left_out(sub, zoning, z, tolerance) for z in zones_of_rest)
                return [column for column in found_left_out if column is not None]
            given = self._ground, sub, self._borders[uav], boxes, found
            edges, points, shares, totals = price_heuristically(
                *given, float(tolerance), self.whole_within
            )
            least, most = boxes[:, :, -1].T
            fits = (least * (1 - 1e-9) <= totals[:, 0]) & (totals[:, 0] <= most * (1 + 1e-9))
            columns, edges, totals = [], edges.tolist(), totals.tolist()
            for start in np.flatnonzero(fits).tolist():
                own = slice(edges[start], edges[start + 1])
                cell = Column(points[own], shares[own], *totals[start])
                columns.append(PlacedColumn(int(zones[starts[start]]), found[start], cell))
            return columns

        batches, kinds = list[Ints](), zoning.kinds[zones]
        for kind in np.unique(kinds):
            starts = np.flatnonzero(kinds == kind)
            count = min(max(BATCHES, len(starts) * len(prices) // WORK_PER_CALL), len(starts))
            batches += [starts[batch::count] for batch in range(count)]
        clock, work = self.job.clock, 20 * len(zones) * len(prices)
        answers = self.job.workers.map(
            lambda batch: [] if clock.should_stop() else price_batch(batch), batches, work
        )
        return [column for answer in answers for column in answer]

    def _left_out(
        self, sub: Subproblem, zoning: Zoning, zone: int, tolerance: float
    ) -> PlacedColumn | None:
        """Choose the users to leave out, or return None if too few may be for the zone's loads."""
        least, most = zoning.boxes[zone, :, LOAD].tolist()
        sub, nowhere = sub._replace(min_load=least, max_load=most), np.zeros_like(sub.allowed)
        lower, cell = best_column(sub, nowhere, float(tolerance), float(self.whole_within))
        place = np.append(np.zeros(LOAD), cell.load)
        return PlacedColumn(zone, place, cell) if lower < np.inf else None


def borders(instance: Instance) -> list[Border]:
    """Find the border that binds each station.

    The bound must hold for all that `check` accepts, and that forgives a little.
    """
    border, no_border = Border.of(instance.fleet.airspace.widened()), Border.of(Airspace())
    is_free = (instance.stations.role == Role.NEW) & (instance.fleet.kind == "free")
    return [border if roams else no_border for roams in is_free]


def blank_subproblems(instance: Instance) -> list[Subproblem]:
    """Make each station's subproblem without N0. Only the rest has its losses yet: the penalties.

    A UAV in a zone flies, so even its empty cell pays the opening cost. What the existing stations
    pay in any case is no part of their cells.
    """
    points, count = np.flatnonzero(instance.users.weights), instance.fleet.count
    loads = instance.users.loads[points]
    problem = CellProblem.of(instance, points[:1], np.zeros((count, 1))).per(instance.radio.noise)
    problem = replace(problem, cost=problem.cost.setting(STANDING, 0.0).committing())
    step, everywhere = replace(problem, weights=loads).load_step, np.ones(len(loads), np.bool_)
    subs = [
        sub._replace(weights=loads, allowed=everywhere, step=step)
        for sub in subproblems(problem, loads)
    ]
    if instance.leaves_out:
        rest = CellProblem.of(instance, points, np.zeros((0, len(points))))
        subs[-1] = subs[-1]._replace(
            loss=rest.loss[0] / instance.radio.noise, allowed=rest.allowed[0]
        )
    return subs
