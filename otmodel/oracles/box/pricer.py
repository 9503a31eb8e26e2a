"""Heuristic pricing for UAVs that may be anywhere in their zones."""

from dataclasses import dataclass, replace

import numpy as np

from otmodel.engine.subproblem.pricing import Column, subproblems
from otmodel.engine.subproblem.probe import Subproblem
from otmodel.location.newton import GroundPoints
from otmodel.location.region import Border
from otmodel.oracles.box.heuristic import price_heuristically
from otmodel.oracles.box.merging import Merging
from otmodel.oracles.box.zones import Zoning
from otmodel.problem.airspace import Airspace
from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.cells import CellProblem
from otmodel.problem.instance import Instance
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
        ground = GroundPoints.of(instance, points)
        lossless = ground._replace(per_load=0 * ground.per_load)
        self._grounds = [
            lossless if role == Role.REST else ground for role in instance.stations.role
        ]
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
            given = self._grounds[uav], sub, self._borders[uav], boxes, found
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


def borders(instance: Instance) -> list[Border]:
    """Find the border that binds each station.

    The bound must hold for all that `check` accepts, and that forgives a little.
    """
    border, no_border = Border.of(instance.fleet.airspace.widened()), Border.of(Airspace())
    is_free = (instance.stations.role == Role.NEW) & (instance.fleet.kind == "free")
    return [border if roams else no_border for roams in is_free]


def blank_subproblems(instance: Instance) -> list[Subproblem]:
    """Make each station's subproblem without N0, with the points' loads but no losses yet."""
    loads = instance.users.loads[instance.users.weights > 0]
    problem = CellProblem.of(instance, np.zeros(1, np.int64), np.zeros((instance.fleet.count, 1)))
    step, everywhere = replace(problem, weights=loads).load_step, np.ones(len(loads), np.bool_)
    return [
        sub._replace(weights=loads, allowed=everywhere, step=step)
        for sub in subproblems(problem.per(instance.radio.noise), loads)
    ]
