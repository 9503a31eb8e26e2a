"""The greatest radius that a UAV reaches on the ground, with a built-in channel.

At the elevation θ, L = d^α·G(θ) keeps its limit up to a distance D(θ), which rises with θ. The UAV
is then at most D·sin θ high, which must pass its floor. So it reaches the lesser of D·cos θ and
ceiling / tan θ. On an interval of elevations each factor is bounded at one end, and intervals that
may hold a wider radius are divided until none does.
"""

from typing import NamedTuple

import numpy as np

from otmodel.location.limits import longest_link
from otmodel.problem.arrays import Floats
from otmodel.problem.instance import Instance
from otmodel.problem.links import REACH_TOLERANCE

# Proof constant: covers the rounding of a path loss or a distance.
ROUNDING = 1e-13
# The bound ends within this share of a radius that is reached, unless it takes more intervals.
TIGHTNESS, MOST_INTERVALS = 1e-9, 500_000
PARTS, LEVELS = 8, 20


class Radius(NamedTuple):
    """No link is longer than `bound`, and a UAV at `altitude` reaches all but a billionth of that.

    The bound is negative if there is no link at all.
    """

    bound: float
    altitude: float


def widest(instance: Instance) -> Radius:
    """Find the radius of the new UAVs, which have an altitude range."""
    assert instance.fleet.altitude is not None
    floor, ceiling = instance.fleet.altitude
    enough = min(instance.largest_range * (1 + REACH_TOLERANCE), longest_link(instance))
    enough *= 1 + ROUNDING
    if instance.max_loss is None:
        return Radius(enough, floor)
    limit = instance.largest_loss * (1 + REACH_TOLERANCE) * (1 + ROUNDING)
    exponent, channel = instance.radio.channel.exponent, instance.radio.formula  # type: ignore[union-attr]
    low, high = floor * (1 - 1e-12), ceiling * (1 + 1e-12)  # as `check` takes them
    starts, width, reached, bound, altitude = np.zeros(1), np.pi / 2, -1.0, -1.0, floor
    for _ in range(LEVELS):
        width /= PARTS
        angles = starts[:, None] + width * np.arange(PARTS + 1)
        cos, sin = np.cos(angles).clip(min=0), np.sin(angles)
        distances = (limit / channel.path_loss(cos, sin)) ** (1 / exponent)
        with np.errstate(divide="ignore", invalid="ignore"):
            below_ceiling = np.fmin(high * cos / sin, np.inf)
        is_high = distances * sin >= low
        radii = np.where(is_high, np.minimum(distances * cos, below_ceiling), -1.0)
        if radii.flat[best := radii.argmax()] > reached:
            reached, altitude = radii.flat[best], (distances * sin).flat[best]
        bounds = np.minimum(distances[:, 1:] * cos[:, :-1], below_ceiling[:, :-1])
        bounds = np.where(is_high[:, 1:], bounds * (1 + ROUNDING), -1.0)
        is_open = bounds > max(reached * (1 + TIGHTNESS), 0)
        starts, bound = angles[:, :-1][is_open], bounds.max(initial=bound, where=~is_open)
        if reached >= enough or not 0 < len(starts) * PARTS <= MOST_INTERVALS:
            break
    bound = max(bound, bounds.max())
    # The altitude that was found may use up the limit's tolerance, and then pass it by rounding.
    bound, altitude = float(min(bound, enough)), float(np.clip(altitude, floor, ceiling))
    return Radius(bound, best_altitude(instance, max(bound, 0.0), altitude))


def best_altitude(instance: Instance, distance: float, known: float) -> float:
    """Find the altitude of least loss at this ground `distance`. It is no worse than `known`."""
    assert instance.fleet.altitude is not None
    low, high = instance.fleet.altitude
    for _ in range(PARTS):
        heights: Floats = np.union1d(np.linspace(low, high, PARTS**2), [known])
        known = heights[instance.radio.formula.path_loss(distance, heights).argmin()]
        step = (high - low) / (PARTS**2 - 1)
        low, high = max(low, known - step), min(high, known + step)
    return float(known)
