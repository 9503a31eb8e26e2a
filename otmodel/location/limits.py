"""Where each UAV may be: a box of its own and, if it is free on the ground, the airspace."""

import numpy as np

from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.problem.channel import is_built_in
from otmodel.problem.fleet import Fleet
from otmodel.problem.instance import Instance

# Proof constant: a bound's boxes reach this multiple of the longest link past the users.
BEYOND = 1.01


def permitted(fleet: Fleet, wanted: Floats) -> Floats:
    """Find the positions nearest to `wanted` (K × 3) that the fleet may take."""
    if fleet.sites is not None and fleet.is_placed:
        return fleet.sites
    if fleet.sites is not None and not fleet.can_move:
        return fleet.sites[_nearest_candidates(fleet, wanted)]
    return np.vstack([fleet.existing, _new_positions(fleet, wanted[fleet.new])])


def _nearest_candidates(fleet: Fleet, wanted: Floats) -> Ints:
    """Find the existing stations, and a usable candidate of its own for each other UAV."""
    from scipy.optimize import linear_sum_assignment  # slow to load, and seldom needed

    assert fleet.sites is not None
    named, first = fleet.sites_named_by(wanted), len(fleet.existing)
    if named is not None and fleet.is_usable[named].all():
        return named
    usable = first + np.flatnonzero(fleet.is_usable[fleet.new])
    distances = ((wanted[fleet.new, None] - fleet.sites[usable]) ** 2).sum(axis=2)
    return np.append(np.arange(first), usable[linear_sum_assignment(distances)[1]])


def _new_positions(fleet: Fleet, wanted: Floats) -> Floats:
    assert fleet.altitude is not None
    heights = wanted[:, 2].clip(*fleet.altitude)
    if fleet.common_altitude:
        heights = np.full(len(heights), np.median(heights))
    ground = fleet.airspace.nearest(wanted[:, :2]) if fleet.sites is None else fleet.sites[:, :2]
    return np.column_stack([ground, heights])


def roams(fleet: Fleet) -> Bools:
    """Mark the UAVs whose place on the ground is free."""
    return (np.arange(fleet.count) >= len(fleet.existing)) & (fleet.kind == "free")


def boxes(instance: Instance) -> Floats:
    """Compute each UAV's least and greatest (x, y, h), between which searches look.

    With a built-in channel, a best position lies between them.
    """
    fleet = instance.fleet
    assert fleet.altitude is not None
    corners = np.empty((fleet.count, 2, 3))
    corners[:, :, :2] = _ground(instance) if fleet.sites is None else fleet.sites[:, None, :2]
    corners[:, :, 2] = fleet.altitude
    corners[: len(fleet.existing)] = fleet.existing[:, None]
    return corners


def longest_link(instance: Instance) -> float:
    """Bound the ground distance from any UAV in its box to any point."""
    corners = np.vstack([boxes(instance)[..., :2].reshape(-1, 2), instance.users.xy])
    return float(np.hypot(*np.ptp(corners, axis=0))) or 1.0


def proof_boxes(instance: Instance) -> Floats:
    """Compute the boxes that a bound must cover, in the form of `boxes`.

    A channel of one's own need not grow with r. But the bound takes one loss for all distances
    beyond the `longest_link`. So let a box reach that far past the users, and past all areas too. A
    position outside it then has a nearest one on its side, which is allowed as well, is no further
    from any point, and has the same losses.
    """
    corners, xy, airspace = boxes(instance), instance.users.xy, instance.fleet.airspace
    if not is_built_in(instance.radio.channel):
        areas = [area.bounds for area in (airspace.no_fly, airspace.fly_within) if area]
        places, room = np.vstack([xy, np.reshape(areas, (-1, 2))]), BEYOND * longest_link(instance)
        room += BEYOND * airspace.margin
        corners[roams(instance.fleet), :, :2] = places.min(axis=0) - room, places.max(axis=0) + room
    return corners


def _ground(instance: Instance) -> Floats:
    """Compute the corners of a box on the ground that holds a best place for any UAV.

    If L grows with r, an allowed place is no worse than one that is further from every point.

    With no areas, that leaves the users' box. With areas, it leaves what is as near to that box
    as one allowed place is to its farthest point. A channel of one's own gets room to spare.
    """
    fleet, xy = instance.fleet, instance.users.xy
    low, high, room = xy.min(axis=0), xy.max(axis=0), 0.0
    if not fleet.airspace.is_open:
        room = np.hypot(*(xy - fleet.airspace.nearest((low + high)[None] / 2)).T).max()
    if fleet.altitude is not None and not is_built_in(instance.radio.channel):
        room += np.hypot(*(high - low)) / 2 + fleet.altitude[1]
    return np.array([low - room, high + room])
