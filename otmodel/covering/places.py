"""Where new UAVs may be, as the sets of points that they cover from there.

A plan is the `Links` of the new UAVs that it uses. Points have the indices of the instance.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from otmodel.covering.centres import centre
from otmodel.covering.radius import widest
from otmodel.covering.sets import Sets
from otmodel.covering.sweep import disc_sets
from otmodel.problem.airspace import Airspace
from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.channel import Channel, is_built_in
from otmodel.problem.instance import Instance
from otmodel.problem.links import REACH_TOLERANCE, Links
from otmodel.problem.solution import Solution
from otmodel.runtime.clock import Clock
from otmodel.runtime.kernels import kernel

# Links are looked up in blocks of this many pairs.
BLOCK = 500_000
# Candidates are ranked on about this many pairs.
SAMPLE = 1_000_000


def links_at(instance: Instance, positions: Floats, sites: Ints | None = None) -> Links:
    """Link the users to some UAVs, which need not be the whole fleet."""
    sites = np.arange(len(positions)) if sites is None else sites
    limits = instance.largest_range, instance.largest_loss
    return Links(instance.users, instance.radio, *limits, np.asarray(positions), sites)


def uav_blocks(plan: Links, points: Ints) -> list[Ints]:
    """Divide the UAVs of a `plan` into columns, whose links to these `points` fit in a cache."""
    count = len(plan.positions)
    return np.array_split(np.arange(count)[:, None], min(count * len(points) // BLOCK, count) + 1)


def reached(plan: Links, points: Ints, clock: Clock | None = None) -> Sets:
    """List which of the `points` each UAV may serve. Only a `clock` can cut that short."""
    rows, xy, channel = [], plan.users.xy[points], plan.radio.channel
    radius, is_formula = plan.max_range, isinstance(channel, Channel) and is_built_in(channel)
    if isinstance(channel, Channel) and is_formula:
        # No link has less than the excess loss with a line of sight.
        radius = min(
            radius, (plan.max_loss / 10 ** (channel.los_db / 10)) ** (1 / channel.exponent)
        )
    for uavs in uav_blocks(plan, points):
        if clock is not None:
            clock.raise_if_expired()
        ground = np.array(plan.positions[uavs[:, 0], :2], order="C")
        row, column = _near(ground, xy, radius * (1 + 2 * REACH_TOLERANCE))
        uav, point = uavs[row, 0], points[column]
        if is_formula and plan.max_loss == np.inf:
            is_link = ~plan.too_far(uav, point)
        else:
            is_link = plan.allowed_losses(uav, point) < np.inf
        starts = np.searchsorted(row[is_link], np.arange(len(uavs) + 1)).astype(np.int32)
        entries = is_link[is_link], column[is_link], starts
        rows.append(sparse.csr_array(entries, (len(uavs), len(points))))
    return Sets.of(rows)


@kernel
def _near(ground: Floats, xy: Floats, radius: float) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """List the pairs of a row of `ground` and a row of `xy` that are within the `radius`."""
    rows = np.empty(len(ground) * len(xy), np.int32)
    columns, size = np.empty_like(rows), 0
    for row in range(len(ground)):
        x, y = ground[row, 0], ground[row, 1]
        for column in range(len(xy)):
            if (xy[column, 0] - x) ** 2 + (xy[column, 1] - y) ** 2 <= radius * radius:
                rows[size], columns[size] = row, column
                size += 1
    return rows[:size], columns[:size]


def with_stations(instance: Instance, plan: Links) -> Links:
    """Put the existing stations before the UAVs of a plan."""
    stations = instance.fleet.existing
    sites = np.append(np.arange(len(stations)), plan.sites)
    return links_at(instance, np.vstack([stations, plan.positions]), sites)


def nearest_uavs(links: Links) -> Ints:
    """Find each point's UAV of least loss, or −1. A point with no users needs no link."""
    points = np.arange(len(links.users))
    least, nearest = np.full(len(points), np.inf), np.where(links.users.loads > 0, -1, 0)
    sets = reached(links, points)
    for uav in range(len(sets)):
        cell = sets.points_of(uav)
        losses = links.losses(np.array([uav]), cell)
        is_nearer = losses < least[cell]
        nearest[cell[is_nearer]], least[cell[is_nearer]] = uav, losses[is_nearer]
    return nearest


def solution_of(instance: Instance, links: Links) -> Solution:
    """Give each point to the station of least loss that reaches it. Idle UAVs wait at the last."""
    if instance.fleet.kind == "among":
        return Solution(links.positions, nearest_uavs(links), sites=links.sites)
    uavs = np.arange(instance.fleet.count).clip(max=len(links.positions) - 1)
    return Solution(links.positions[uavs], nearest_uavs(links))


class Sites:
    """The usable candidates. A set's label is its candidate."""

    def __init__(self, instance: Instance) -> None:
        fleet = instance.fleet
        self._instance = instance
        self._usable = len(fleet.existing) + np.flatnonzero(fleet.is_usable[fleet.new])

    @cached_property
    def _widest_first(self) -> Links:
        """All the candidates, by how many of a sample of the points they reach."""
        size, plan = len(self._instance.users), self._at(self._usable)
        sample = np.arange(0, size, size * len(self._usable) // SAMPLE + 1)
        return only(plan, np.argsort(-reached(plan, sample).sizes, kind="stable"))

    def sets(self, points: Ints, clock: Clock) -> Sets | None:
        """List the largest sets of these `points`. Of equal ones, it keeps the widest site's."""
        plan = self._widest_first
        return Sets(reached(plan, points, clock).matrix, plan.sites).undominated(clock)

    def plan(self, chosen: Sets, points: Ints) -> Links:
        """Place a UAV for each of the `chosen` sets of these `points`."""
        return self._at(chosen.labels)

    def near(self, positions: Floats) -> Links:
        """Make a plan of the usable candidates that are nearest to these `positions`."""
        sites = self._at(self._usable).positions
        nearest = [np.abs(sites - position).sum(axis=1).argmin() for position in positions]
        return self._at(self._usable[np.unique(np.array(nearest, np.int64))])

    def adopted(self, plan: Links) -> Links:
        """Take over the plan of another question."""
        return self._at(plan.sites[np.isin(plan.sites, self._usable)])

    def _at(self, sites: Ints) -> Links:
        assert self._instance.fleet.sites is not None
        return links_at(self._instance, np.asarray(self._instance.fleet.sites)[sites], sites)


class Discs:
    """All allowed positions, at the altitude from which a UAV reaches farthest."""

    def __init__(self, instance: Instance, most_entries: float) -> None:
        self._instance, self._most_entries = instance, most_entries
        self.radius, self.altitude = widest(instance)

    @cached_property
    def airspace(self) -> Airspace:
        """An airspace that holds every place which `check` allows."""
        airspace = self._instance.fleet.airspace
        return airspace if airspace.is_open else airspace.widened()

    def sets(self, points: Ints, clock: Clock) -> Sets | None:
        """List the largest sets of these `points`, unless there are too many."""
        if self.radius < 0:
            return Sets.of([sparse.csr_array((0, len(points)), dtype=np.bool_)])
        xy = self._instance.users.xy[points]
        found = disc_sets(xy, self.radius, self.airspace, self._most_entries, clock)
        if found is None:
            clock.raise_if_expired()
        return found

    def plan(self, chosen: Sets, points: Ints) -> Links:
        """Place a UAV at the centre of each of the `chosen` sets of these `points`."""
        return self.around([points[chosen.points_of(row)] for row in range(len(chosen))])

    def around(self, cells: list[Ints]) -> Links:
        """Place a UAV at the centre of each cell that has points."""
        xy, airspace = self._instance.users.xy, self._instance.fleet.airspace
        centres = [centre(xy[cell], airspace) for cell in cells if len(cell)]
        return self.near(np.reshape(centres, (-1, 2)))

    def near(self, positions: Floats) -> Links:
        """Make a plan of the allowed places that are nearest to these `positions`."""
        ground = self._instance.fleet.airspace.nearest(positions[:, :2])
        heights = np.full(len(ground), self.altitude)
        return links_at(self._instance, np.column_stack([ground, heights]))

    def adopted(self, plan: Links) -> Links:
        """Take over the plan of another question."""
        return self.near(plan.positions)


Places = Sites | Discs


def only(plan: Links, uavs: Ints) -> Links:
    """Keep these UAVs of a plan."""
    return replace(plan, positions=plan.positions[uavs], sites=plan.sites[uavs])
