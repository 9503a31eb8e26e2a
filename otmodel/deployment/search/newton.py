"""The location step as a kernel, for searches that take it a million times."""

import math
from typing import NamedTuple

import numpy as np

from otmodel.deployment.search.profile import BY_H, BY_HH, BY_R, BY_RR, VALUE, Profile, look_up
from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.channel import Channel
from otmodel.runtime.kernels import routine


class GroundPoints(NamedTuple):
    """The points, and the channel to them."""

    east: Floats
    north: Floats
    profile: Profile

    @staticmethod
    def of(xy: Floats, channel: Channel) -> "GroundPoints":
        return GroundPoints(np.array(xy[:, 0]), np.array(xy[:, 1]), Profile.of(channel))


@routine
def loss_at(ground: GroundPoints, point: int, x: float, y: float, h: float) -> float:
    return look_up(ground.profile, VALUE, _distance(ground, point, x, y), h)


@routine
def newton_step(
    ground: GroundPoints, box: Floats, position: Floats, members: Ints, masses: Floats, boost: float
) -> bool:
    """A damped step in `box`, with one curvature on the ground and one in h. True if it moved.

    A `boost` above 1 overshoots, ahead of the way that the cell will follow its UAV.
    """
    x, y, h = position[0], position[1], position[2]
    cost = by_x = by_y = by_h = ground_bend = height_bend = 0.0
    for point in members:
        r, mass = _distance(ground, point, x, y), masses[point]
        if r + h > 0:
            per_metre = 1 / (r + h)
            pull = mass * look_up(ground.profile, BY_R, r, h) * per_metre / max(r, 1e-3 * h)
            by_x += pull * (x - ground.east[point])
            by_y += pull * (y - ground.north[point])
            by_h += mass * look_up(ground.profile, BY_H, r, h) * per_metre
            ground_bend += (pull + mass * look_up(ground.profile, BY_RR, r, h) * per_metre**2) / 2
            height_bend += mass * look_up(ground.profile, BY_HH, r, h) * per_metre**2
            cost += mass * look_up(ground.profile, VALUE, r, h)
    if not ground_bend > 0:
        return False
    east = _shift(box, 0, x, -boost * by_x / ground_bend)
    north = _shift(box, 1, y, -boost * by_y / ground_bend)
    climb = _shift(box, 2, h, -by_h / max(height_bend, ground_bend / 10))
    for _ in range(4):
        if -(by_x * east + by_y * north + by_h * climb) <= 2e-6 * cost:
            break
        after = 0.0
        for point in members:
            after += masses[point] * loss_at(ground, point, x + east, y + north, h + climb)
        if after < cost:
            position[0], position[1], position[2] = x + east, y + north, h + climb
            return True
        east, north, climb = east / 2, north / 2, climb / 2
    return False


@routine
def _distance(ground: GroundPoints, point: int, x: float, y: float) -> float:
    return math.sqrt((x - ground.east[point]) ** 2 + (y - ground.north[point]) ** 2)


@routine
def _shift(box: Floats, axis: int, start: float, wanted: float) -> float:
    return float(min(max(start + wanted, box[0, axis]), box[1, axis]) - start)
