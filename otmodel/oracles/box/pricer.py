"""Heuristic pricing for UAVs that may be anywhere in their zones."""

from dataclasses import dataclass, replace

import numpy as np

from otmodel.engine.subproblem.pricing import Column
from otmodel.engine.subproblem.probe import Subproblem
from otmodel.location.newton import GroundPoints, ReachPenalty
from otmodel.location.reach import Reach
from otmodel.oracles.box.heuristic import price_heuristically
from otmodel.oracles.box.merging import Merging
from otmodel.oracles.box.stations import (
    best_held_cell,
    blank_subproblems,
    borders,
    price_ceilings,
    tolls_from,
)
from otmodel.oracles.box.tolls import Tolls
from otmodel.oracles.box.zones import ALTITUDE, LOAD, Zoning
from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.channel import is_built_in
from otmodel.runtime.job import Job

# One call of the kernel takes this many pairs of a point and a start. Then the clock is read.
WORK_PER_CALL = 100_000
# The starts of each kind are shared among at least this many calls.
BATCHES = 2
# The first width of a reach's soft edge, in radii. The starts take these in turn.
SOFTNESS = 0.1, 0.3, 0.02
# Exact pricing may see the low side of a jump from about the first share of the altitude away, and
# reach further than it may by the second share.
NEAR_JUMP, NEAR_REACH = 1e-3, 1e-5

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
    of split points. `ceilings` are the highest prices, if the objective has any.
    """

    def __init__(self, job: Job, merging: Merging, whole_within: float = 0.0) -> None:
        self.job, self.merging, self.whole_within = job, merging, whole_within
        instance = merging.instance
        self._points = points = np.flatnonzero(instance.users.weights)
        self.xy, self.weights = instance.users.xy[points], instance.users.loads[points]
        self._ground, self.tolls = GroundPoints.of(instance, points), Tolls.of(job.instance)
        self.ceilings = price_ceilings(instance, self.tolls)
        self._reach, reach = ReachPenalty.none(), Reach.of(job.instance)
        if reach is not None and reach.binds:
            self._reach = ReachPenalty(np.array(reach.heights), np.array(reach.radii), np.zeros(0))
        self._has_edges = self.has_reach or not is_built_in(instance.radio.channel)
        self._borders, self._subproblems = borders(instance), blank_subproblems(instance)

    @property
    def has_reach(self) -> bool:
        return len(self._reach.radii) > 0

    def radius(self, altitude: float) -> float:
        """Look up how far a new UAV reaches on the ground, if it `has_reach`."""
        return float(np.interp(altitude, self._reach.heights, self._reach.radii))

    def limited(self, prices: Floats) -> Floats:
        """Bring the prices between 0 and their ceilings, if they have any."""
        return prices if self.ceilings is None else prices.clip(0, self.ceilings)

    def true_prices(self, prices: Floats) -> Floats:
        """Carry the prices to the true points. The bound relies on their keeping the ceilings."""
        true = self.merging.true_prices(prices)
        ceilings = price_ceilings(self.job.instance, self.tolls)
        return true if ceilings is None else true.clip(0, ceilings)

    def price(
        self, zoning: Zoning, prices: Floats, zones: Ints, places: Floats, tolerance: float
    ) -> list[PlacedColumn]:
        """Find a local optimum from each of the `places`, in its zone. A load of 0 is left open.

        The edge of a reach is so sharp that a place with a load is also priced as it is.
        """
        softness = np.resize(SOFTNESS, len(zones))
        if self.has_reach:
            known = np.flatnonzero(places[:, LOAD])
            zones, places = np.append(zones, zones[known]), np.vstack([places, places[known]])
            softness = np.append(softness, np.zeros(len(known)))

        def price_batch(starts: Ints) -> list[PlacedColumn]:
            uav, boxes = zoning.first_uav(zones[starts[0]]), zoning.boxes[zones[starts]]
            sub = self._subproblems[uav]._replace(prices=prices)
            if zoning.is_held[zones[starts[0]]]:
                held, position = np.unique(zones[starts]), boxes[0, 0, :LOAD]
                return [c for z in held for c in self._at(sub, zoning, z, position, tolerance)]
            if self.has_reach:
                boxes[..., ALTITUDE] = boxes[..., ALTITUDE].clip(*self._reach.heights[[0, -1]])
            found = places[starts].clip(boxes[:, 0], boxes[:, 1])
            found[places[starts, -1] == 0, -1] = 0
            given = self._ground, self.tolls, self._reach, sub, self._borders[uav], boxes, found
            edges, points, shares, totals = price_heuristically(
                *given, softness[starts], float(tolerance), float(self.whole_within)
            )
            least, most = zoning.boxes[zones[starts], :, ALTITUDE:].transpose(1, 0, 2)
            sizes = np.column_stack([found[:, ALTITUDE], totals[:, 0]])
            fits = ((least * (1 - 1e-9) <= sizes) & (sizes <= most * (1 + 1e-9))).all(axis=1)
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

    def descend(
        self, zoning: Zoning, prices: Floats, zone: int, positions: Floats, tolerance: float
    ) -> list[PlacedColumn]:
        """Find local optima from `positions` (x, y, h) that exact pricing has met in a zone."""
        places = np.column_stack([positions, np.zeros(len(positions))])
        places = places.repeat(len(SOFTNESS) if self.has_reach else 1, axis=0)
        found = self.price(zoning, prices, np.full(len(places), zone), places, tolerance)
        if self._has_edges and not zoning.is_held[zone]:
            sub = self._subproblems[zoning.first_uav(zone)]._replace(prices=prices)
            for position in positions:
                found += self._at(self._seen_from(sub, position), zoning, zone, position, tolerance)
        return found

    def _seen_from(self, sub: Subproblem, position: Floats) -> Subproblem:
        """Give a subproblem the true losses, which descents blur, and the low side of any edge."""
        heights = np.array([[1, 1, 1 - NEAR_JUMP], [1, 1, 1 + NEAR_JUMP]])
        links, room = self.merging.instance.links(position * heights), 1 + NEAR_REACH
        links = replace(links, max_range=links.max_range * room, max_loss=links.max_loss * room)
        loss = links.rates(np.arange(2)[:, None], self._points).min(axis=0)
        return sub._replace(loss=loss, allowed=loss < np.inf)

    def _at(
        self, sub: Subproblem, zoning: Zoning, zone: int, position: Floats, tolerance: float
    ) -> list[PlacedColumn]:
        """List the best cell at the position of the `sub`, unless none has the zone's loads."""
        least, most = zoning.boxes[zone, :, LOAD].tolist()
        sub = sub._replace(min_load=least, max_load=most)
        tolls = tolls_from(self.merging.instance, self.tolls, position[None])
        lower, cell = best_held_cell(sub, tolls, tolerance, self.whole_within)
        fits = lower < np.inf and cell.load >= least * (1 - 1e-6)
        return [PlacedColumn(int(zone), np.append(position, cell.load), cell)] * fits
