"""Positions to start from."""

import numpy as np

from otmodel.location.limits import permitted
from otmodel.location.reach import Reach
from otmodel.problem.arrays import Floats
from otmodel.problem.fleet import DEFAULT_ALTITUDE
from otmodel.problem.instance import Instance


def equal_subareas(instance: Instance) -> Floats:
    """Make the paper's start: the centres of K equal rectangles, as square as K allows."""
    count, xy = instance.fleet.count - len(instance.fleet.existing), instance.users.xy
    corner, size = xy.min(axis=0), np.ptp(xy, axis=0)
    shapes = [(across, count // across) for across in range(1, count + 1) if count % across == 0]
    shape = min(shapes, key=lambda sides: float((size / sides).sum()))
    ground = corner + (np.indices(shape).reshape(2, -1).T + 0.5) * size / shape
    return _beside_stations(instance, ground, np.full(count, DEFAULT_ALTITUDE))


def first_positions(instance: Instance) -> Floats:
    """Return the given sites, or else the paper's start."""
    fleet = instance.fleet
    if fleet.kind == "fixed" and fleet.sites is not None:
        return permitted(fleet, fleet.sites)
    return equal_subareas(instance)


def seeded(instance: Instance, rng: np.random.Generator) -> Floats:
    """Seed positions as k-means++ does, at random altitudes near the radius of a mean cell."""
    users, count, stations = instance.users, instance.fleet.count, instance.fleet.existing
    east, north = np.ascontiguousarray(users.xy.T)
    ground, squared = np.empty((count, 2)), np.full(len(users), np.inf)
    for uav in range(count):
        odds = users.loads * squared if uav else users.loads
        ground[uav] = stations[uav, :2] if uav < len(stations) else users.xy[draw(odds, rng)]
        squared = np.minimum(squared, (east - ground[uav, 0]) ** 2 + (north - ground[uav, 1]) ** 2)
    radius = np.sqrt(np.average(squared, weights=users.weights))
    heights = radius * rng.lognormal(0.5, 0.5, count)
    return _beside_stations(instance, ground[len(stations) :], heights[len(stations) :])


def _beside_stations(instance: Instance, ground: Floats, heights: Floats) -> Floats:
    """Make positions for all UAVs, from those wanted for the new ones."""
    wanted = np.vstack([instance.fleet.existing, np.column_stack([ground, heights])])
    return permitted(instance.fleet, wanted)


def at_widest_reach(instance: Instance, positions: Floats) -> Floats:
    """Move the UAVs up or down to the lowest altitude from which they reach furthest."""
    reach = Reach.of(instance) if instance.fleet.can_move else None
    if reach is None or not reach.binds or np.ptp(reach.radii) == 0:
        return positions
    height = np.full(len(positions), reach.heights[reach.radii.argmax()])
    return permitted(instance.fleet, np.column_stack([positions[:, :2], height]))


def draw(odds: Floats, rng: np.random.Generator) -> int:
    """Draw an index in proportion to `odds`, or take the last one if they are all 0."""
    totals = np.cumsum(odds)
    return min(int(np.searchsorted(totals, rng.random() * totals[-1], side="right")), len(odds) - 1)
