"""Where new UAVs may be, as the sets of points that they cover from there.

A plan is the `Links` of the new UAVs that it uses. Points have the indices of the instance.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from otmodel.covering.centres import centre
from otmodel.covering.radius import widest
from otmodel.covering.sets import Sets
from otmodel.covering.sweep import disc_sets
from otmodel.problem.airspace import Airspace
from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.channel import is_built_in
from otmodel.problem.instance import Instance
from otmodel.problem.links import Links
from otmodel.problem.solution import Solution
from otmodel.runtime.clock import Clock

# Links are looked up in blocks of this many pairs.
BLOCK = 200_000
# Candidates are ranked on about this many pairs.
SAMPLE = 1_000_000


def links_at(instance: Instance, positions: Floats, sites: Ints | None = None) -> Links:
    """Link the users to some UAVs, which need not be the whole fleet."""
    sites = np.arange(len(positions)) if sites is None else sites
    limits = instance.largest_range, instance.largest_loss
    return Links(instance.users, instance.radio, *limits, np.asarray(positions), sites)


def blocks(plan: Links, points: Ints) -> list[Ints]:
    """Divide the UAVs of a `plan` into columns, whose links to these `points` fit in a cache."""
    count = len(plan.positions)
    return np.array_split(np.arange(count)[:, None], min(count * len(points) // BLOCK, count) + 1)


def reached(plan: Links, points: Ints, clock: Clock | None = None) -> Sets:
    """List which of the `points` each UAV may serve. Only a `clock` can cut that short."""
    rows = []
    for uavs in blocks(plan, points):
        if clock is not None:
            clock.raise_if_expired()
        is_link = np.ones((len(uavs), len(points)), np.bool_)
        if plan.max_range < np.inf:
            is_link = ~plan.too_far(uavs, points)
        if plan.max_loss < np.inf or not is_built_in(plan.radio.channel):
            uav, point = np.nonzero(is_link)
            losses = plan.losses(uavs[uav, 0], points[point])
            is_link[uav, point] = (losses < np.inf) & ~plan.too_lossy(losses)
        rows.append(sparse.csr_array(is_link))
    return Sets.of(rows)


def with_stations(instance: Instance, plan: Links) -> Links:
    """Put the existing stations before the UAVs of a plan."""
    stations = instance.fleet.existing
    sites = np.append(np.arange(len(stations)), plan.sites)
    return links_at(instance, np.vstack([stations, plan.positions]), sites)


def nearest_uavs(links: Links) -> Ints:
    """Find each point's UAV of least loss, or −1. A point with no users needs no link."""
    points = np.arange(len(links.users))
    least, nearest = np.full(len(points), np.inf), np.where(links.users.loads > 0, -1, 0)
    for uavs in filter(len, blocks(links, points)):
        losses = links.allowed_losses(uavs, points)
        is_nearer = losses.min(axis=0) < least
        nearest[is_nearer] = uavs[losses.argmin(axis=0)[is_nearer], 0]
        least = np.minimum(least, losses.min(axis=0))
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
    return replace(plan, positions=plan.positions[uavs], sites=plan.sites[uavs])
