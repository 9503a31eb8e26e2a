"""Branching on the number of UAVs at work in a region of (x, y, h, load)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from otmodel.engine.rows import Rows
from otmodel.location.limits import proof_boxes
from otmodel.oracles.box.tolls import greatest_value
from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.problem.instance import Instance
from otmodel.problem.outcome import Division, Lineage
from otmodel.problem.stations import Role
from otmodel.problem.symmetry import uav_kinds

ALTITUDE, LOAD = 2, 3
# A count this near to a whole number is taken as whole.
WHOLE = 2e-3
# Proof constants: they cover the rounding of a sum of opening costs, and what `check` forgives in
# the fractions of a point.
SUM_MARGIN, LOAD_MARGIN = 1e-12, 2e-9


@dataclass(frozen=True, eq=False)
class Zoning:
    """Zones that cover all that a UAV can do, and rows on how many UAVs are in them.

    UAVs that are alike form a kind: UAV i is of `kind_of[i]`, and kind k has `counts[k]` UAVs.
    Zone z belongs to `kinds[z]`, and spans `boxes[z]`: the least and the greatest (x, y, h, load).
    The `rows` count the UAVs in sets of zones. To the dual function, each zone is a station.

    The existing stations and the rest are `held`: their kinds have one position, whatever the
    airspace. A UAV in no zone is idle, and costs nothing. The opening costs of the existing
    stations are paid in any case, and `standing` is their sum without N0. For the most served or
    a utility, the rest has no zone, and `standing` is minus the `greatest_value`.

    The `lineage` has the branches that led here, for a certificate.
    """

    kind_of: Ints
    counts: Ints
    held: Bools
    kinds: Ints
    boxes: Floats
    rows: Rows
    standing: float
    lineage: Lineage = ()

    @staticmethod
    def of(instance: Instance) -> "Zoning":
        """Make one zone for each kind."""
        stations, total = instance.stations, instance.users.loads.sum() * (1 + LOAD_MARGIN)
        is_cost = instance.criterion.is_cost
        stations = stations if is_cost else stations[: instance.fleet.count]
        boxes, is_held = np.zeros((len(stations), 2, 4)), stations.is_required
        boxes[stations.role != Role.REST, :, :LOAD] = proof_boxes(instance)
        boxes[:, 1, LOAD] = stations.max_load.clip(max=total)
        kind_of = uav_kinds(*stations.cost.parameters, boxes, stations.role, stations.max_power)
        members = np.unique(kind_of, return_index=True)[1]
        counts, kinds = np.bincount(kind_of), np.arange(len(members))
        rows = Rows.none(len(members))
        standing = float(stations.cost.standing.sum()) / instance.radio.noise * (1 - SUM_MARGIN)
        standing = standing if is_cost else -greatest_value(instance) * (1 + LOAD_MARGIN)
        return Zoning(kind_of, counts, is_held[members], kinds, boxes[members], rows, standing)

    @property
    def groups(self) -> Ints:
        return self.kinds

    @property
    def copies(self) -> Floats:
        return self.counts[self.kinds].astype(np.float64)

    @property
    def optional(self) -> Bools:
        return np.ones(len(self.kinds), dtype=np.bool_)

    def cheapest(self, values: Floats) -> Floats:
        """Put all UAVs of each kind in its zone of least value, unless idling costs less."""
        by_kind = np.lexsort((values, self.kinds))
        zones = by_kind[np.unique(self.kinds[by_kind], return_index=True)[1]]
        return np.bincount(zones, self.counts * (values[zones] < 0), len(values)).astype(float)

    @property
    def is_held(self) -> Bools:
        """A mask of the zones of the kinds that are held."""
        return self.held[self.kinds]

    def first_uav(self, zone: int) -> int:
        """Find the first UAV of the zone's kind."""
        return int((self.kind_of == self.kinds[zone]).argmax())

    def below_and_above(self, altitude: float) -> list["Zoning"]:
        """Make the zonings with all new UAVs up to this `altitude`, and from it on."""
        sides = [self._side(Division(altitude), side, boxes=self.boxes.copy()) for side in (0, 1)]
        for side, end in zip(sides, (1, 0), strict=True):
            side.boxes[~self.is_held, end, ALTITUDE] = altitude
        return sides

    def divided(self, zone: int, axis: int, at: float) -> "Zoning":
        """Divide `zone`: it keeps its part below `at`, and the other part becomes the last zone."""
        boxes = np.concatenate([self.boxes, self.boxes[[zone]]])
        boxes[zone, 1, axis] = boxes[-1, 0, axis] = at
        members = np.column_stack([self.rows.offset, self.rows.offset[:, zone]])
        rows = Rows.counting(members, self.rows.limits)
        return replace(self, kinds=np.append(self.kinds, self.kinds[zone]), boxes=boxes, rows=rows)

    def count_range(self, members: Bools) -> tuple[float, float]:
        """Find the fewest and the most UAVs in these zones, by the rows on just that set."""
        least, most = self.rows.limits[(self.rows.offset == members).all(axis=1)].T
        fleet = self.counts[np.unique(self.kinds[members])].sum()
        return float(least.max(initial=0)), float(most.min(initial=fleet))

    def either_side(self, members: Bools, count: float) -> list["Zoning"]:
        """Make the zonings with fewer UAVs in these zones than a fractional `count`, and more.

        The `members` are one zone, or those of all new UAVs.
        """
        most, zone = self.counts[np.unique(self.kinds[members])].sum(), int(members.argmax())
        own, is_one = self.boxes[self.kinds == self.kinds[zone]], members.sum() == 1
        is_cut = is_one & (self.boxes[zone] != [own[:, 0].min(axis=0), own[:, 1].max(axis=0)])
        region = tuple(np.where(is_cut, self.boxes[zone], [[-np.inf], [np.inf]]).ravel().tolist())
        division = Division(float(np.floor(count)), region, self.first_uav(zone) if is_one else -1)
        limits = enumerate([(0, division.value), (division.value + 1, most)])
        return [
            self._side(division, side, rows=self.rows.with_count(members, *ends))
            for side, ends in limits
        ]

    def _side(self, division: Division, side: int, **changes: Any) -> "Zoning":
        return replace(self, lineage=(*self.lineage, (division, side)), **changes)


@dataclass(frozen=True)
class Split:
    """`count` UAVs, a fractional number, lie in `zone`, and below `at` if there is an `axis`."""

    score: float
    zone: int
    axis: int | None
    at: float
    count: float


def best_split(
    zones: Ints, places: Floats, uavs: Floats, sizes: Floats, axes: Sequence[int]
) -> Split | None:
    """Find the split that moves the fractional solution furthest, or None if all counts are whole.

    That solution has `uavs[c]` UAVs at `places[c]` (x, y, h, load) in zone `zones[c]`. A move along
    an axis matters once it is a good part of `sizes[c]`.
    """
    splits = []
    for zone in np.unique(zones).tolist():
        inside = np.flatnonzero(zones == zone)
        count = uavs[inside].sum()
        if abs(count - round(count)) > WHOLE:
            splits.append(Split(0.1 * abs(count - round(count)), zone, None, np.inf, count))
        for axis in axes if len(inside) > 1 else ():
            order = inside[np.argsort(places[inside, axis], kind="stable")]
            score, at, count = _best_along(places[order, axis], uavs[order], sizes[order, axis])
            if score > 0:
                splits.append(Split(score, zone, axis, at, count))
    return max(splits, key=lambda split: split.score, default=None)


def _best_along(values: Floats, uavs: Floats, sizes: Floats) -> tuple[float, float, float]:
    """Find the score, place and count of the best split between two of the rising `values`.

    To make a count whole, the nearest UAVs must cross the split one way or the other. The score is
    the geometric mean of the two efforts.
    """
    ends, at = np.cumsum(uavs), (values[:-1] + values[1:])[:, None] / 2
    starts, below = ends - uavs, ends[:-1, None]
    effort = np.minimum(((values - at) / sizes) ** 2, 1)
    going_up = (np.minimum(ends, below) - np.maximum(starts, np.floor(below))).clip(0)
    going_down = (np.minimum(ends, np.ceil(below)) - np.maximum(starts, below)).clip(0)
    scores = np.sqrt((effort * going_up).sum(axis=1) * (effort * going_down).sum(axis=1))
    scores *= (values[:-1] < values[1:]) & (np.abs(below - np.rint(below)).ravel() > WHOLE)
    best = int(scores.argmax())
    return float(scores[best]), float(at[best, 0]), float(ends[best])
