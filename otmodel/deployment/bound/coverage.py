"""Quick proofs that no positions bring enough users within reach.

Two points that are further apart than twice the radius need a UAV each.
"""

import numpy as np

from otmodel.association.feasibility import NoCells
from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.problem.channel import Channel, is_built_in
from otmodel.problem.instance import Instance
from otmodel.runtime.clock import Clock

# Proof constant: covers the tolerance of a reach, and rounding.
MARGIN = 1e-6
ELEVATIONS = 2048
# This many sets of far-apart points are tried, each from a sweep in another direction.
SWEEPS = 24


def require_coverage(instance: Instance, clock: Clock) -> None:
    """Raise `NoCells` if the reach rules out all positions, for a fleet with an altitude range."""
    if (radius := greatest_radius(instance)) == np.inf:
        return
    points = _beyond_stations(instance)
    needed = points[instance.users.penalty_rates[points] == np.inf]
    if len(needed):
        _require_covering(instance, radius, needed, 0.0, clock)
    _require_covering(instance, radius, points, instance.most_unserved * (1 + MARGIN), clock)


def _require_covering(
    instance: Instance, radius: float, points: Ints, spare: float, clock: Clock
) -> None:
    """Raise `NoCells` if the new UAVs must miss more of these `points` than the load `spare`."""
    fleet, users = instance.fleet, instance.users
    within = f"{radius:,.6g} m, the farthest that a UAV reaches"
    if radius < 0 and users.loads[points].sum() > spare:
        raise NoCells(
            f"even straight below a UAV, point {points[0]} has a path loss over the limit of "
            f"{instance.max_loss:g} {instance.radio.loss_unit}"
        )
    lost = points[_is_remote(instance, users.xy[points], radius)]
    if users.loads[lost].sum() > spare:
        raise NoCells(f"no place that a UAV may take is near point {lost[0]}: within {within}")
    count = fleet.count - len(fleet.existing)
    for angle in np.linspace(0, 2 * np.pi, SWEEPS, endpoint=False):
        if angle > 0 and clock.should_stop():
            return
        order = points[np.argsort(users.xy[points] @ [np.cos(angle), np.sin(angle)])]
        apart = order[_far_apart(users.xy[order], 2 * radius, 4 * count)]
        if np.sort(users.loads[apart])[:-count].sum() > spare:
            listed = ", ".join(map(str, np.sort(apart)[:8])) + (", ..." if len(apart) > 8 else "")
            raise NoCells(
                f"{len(apart)} points ({listed}) need a UAV each, and there are {count} to place: "
                f"any two are further apart than twice {within}"
            )


def greatest_radius(instance: Instance) -> float:
    """Bound the ground length of a new UAV's links. The bound is negative if no link is possible.

    Between two elevations, L is at least d^α times the excess loss at the steeper one.
    """
    channel, altitude = instance.radio.channel, instance.fleet.altitude
    assert altitude is not None
    radius = instance.largest_range
    if instance.max_loss is not None and isinstance(channel, Channel) and is_built_in(channel):
        angles = np.linspace(0, np.pi / 2, ELEVATIONS + 1)
        excess = channel.path_loss(np.cos(angles[1:]), np.sin(angles[1:]))
        longest = (instance.largest_loss * (1 + MARGIN) / excess) ** (1 / channel.exponent)
        with np.errstate(divide="ignore", invalid="ignore"):
            below_ceiling = np.fmin(np.inf, altitude[1] / np.tan(angles[:-1]))
        above_floor = np.sqrt((longest**2 - altitude[0] ** 2).clip(min=0))
        radii = np.min([longest * np.cos(angles[:-1]), below_ceiling, above_floor], axis=0)
        radius = min(
            radius, radii.max(initial=-1, where=longest * np.sin(angles[1:]) >= altitude[0])
        )
    return float(radius * (1 + MARGIN))


def _beyond_stations(instance: Instance) -> Ints:
    """Find the points with users that no existing station reaches."""
    points = np.flatnonzero(instance.users.weights)
    links = instance.links(instance.fleet.existing)
    for station in np.arange(len(links.positions))[:, None]:
        points = points[links.rates(station, points) == np.inf]
    return points


def _is_remote(instance: Instance, xy: Floats, radius: float) -> Bools:
    """Mark the points from which every place that a UAV may take is beyond `radius`."""
    fleet, is_remote = instance.fleet, np.ones(len(xy), dtype=np.bool_)
    if fleet.sites is None:
        return fleet.airspace.is_further(xy, radius)
    for site in fleet.sites[:, :2]:
        is_remote &= np.hypot(*(xy - site).T) > radius + 1e-3
    return is_remote


def _far_apart(xy: Floats, distance: float, most: int) -> list[int]:
    """Pick up to `most` rows that are pairwise more than `distance` apart, greedily in order."""
    left, chosen = np.arange(len(xy)), list[int]()
    while len(left) and len(chosen) < most:
        chosen.append(int(left[0]))
        left = left[np.hypot(*(xy[left] - xy[left[0]]).T) > max(distance, 0)]
    return chosen
