"""The location step as a kernel, for searches that take it a million times."""

import math
from typing import NamedTuple

import numpy as np

from otmodel.location.profile import (
    BY_H,
    BY_HH,
    BY_R,
    BY_RR,
    VALUE,
    Profile,
    entry_at,
    look_up,
)
from otmodel.location.region import Border, nearest_allowed
from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.instance import Instance
from otmodel.runtime.kernels import inlined, routine

# A step is halved at most this many times. It cannot foresee the reach, so with one it gets more.
HALVINGS, HALVINGS_WITH_REACH = 4, 16
# A step is tried only if it is predicted to gain this share of the cost.
LEAST_GAIN = 2e-6


class GroundPoints(NamedTuple):
    """The points, and the channel to them. A unit of load has `per_load` times the path loss."""

    east: Floats
    north: Floats
    per_load: Floats
    profile: Profile

    @staticmethod
    def of(instance: Instance, points: Ints) -> "GroundPoints":
        east, north = np.array(instance.users.xy[points].T, order="C")
        per_load = instance.loss_weights[points] / instance.users.loads[points]
        return GroundPoints(east, north, per_load, Profile.of(instance))


class ReachPenalty(NamedTuple):
    """Being e metres past the radius adds `penalty[j]`·e² to point j's loss.

    The `radii` are those at the `heights`. With none, the reach has no limit.
    """

    heights: Floats
    radii: Floats
    penalty: Floats

    @staticmethod
    def none() -> "ReachPenalty":
        return ReachPenalty(np.zeros(0), np.zeros(0), np.zeros(0))


@inlined
def loss_at(ground: GroundPoints, point: int, x: float, y: float, h: float) -> float:
    """Compute a point's loss per unit of load, from a UAV at (x, y, h)."""
    at = entry_at(ground.profile, distance(ground, point, x, y), h)
    return float(ground.per_load[point] * look_up(ground.profile, VALUE, at))


@inlined
def radius_at(reach: ReachPenalty, h: float) -> tuple[float, float]:
    """Compute the radius of the reach, and its slope by h."""
    if len(reach.heights) < 2:
        return reach.radii[0] if len(reach.radii) else np.inf, 0.0
    low, high = 0, len(reach.heights) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if reach.heights[middle] <= h else (low, middle)
    slope = (reach.radii[high] - reach.radii[low]) / (reach.heights[high] - reach.heights[low])
    return reach.radii[low] + slope * (h - reach.heights[low]), slope


@routine
def newton_step(
    ground: GroundPoints,
    reach: ReachPenalty,
    border: Border,
    box: Floats,
    position: Floats,
    members: Ints,
    masses: Floats,
    boost: float,
) -> bool:
    """Take a damped step to an allowed place in `box`, and tell whether the UAV moved.

    The loss has one curvature on the ground and one in h. A `boost` above 1 overshoots, ahead of
    the way that the cell will follow its UAV.
    """
    x, y, h = position[0], position[1], position[2]
    cost = by_x = by_y = by_h = ground_bend = height_bend = 0.0
    for point in members:
        r, mass = distance(ground, point, x, y), masses[point] * ground.per_load[point]
        at = entry_at(ground.profile, r, h)
        if r + h > 0:
            per_metre = 1 / (r + h)
            pull = mass * look_up(ground.profile, BY_R, at) * per_metre / max(r, 1e-3 * h)
            by_x += pull * (x - ground.east[point])
            by_y += pull * (y - ground.north[point])
            by_h += mass * look_up(ground.profile, BY_H, at) * per_metre
            radial = mass * look_up(ground.profile, BY_RR, at) * per_metre**2
            ground_bend += (abs(pull) + radial) / 2
            height_bend += mass * look_up(ground.profile, BY_HH, at) * per_metre**2
        cost += mass * look_up(ground.profile, VALUE, at)
    height_bend = max(height_bend, ground_bend / 10)
    penalty = _penalty(ground, reach, members, masses, x, y, h)
    if penalty > 0:
        slopes, bends = (by_x, by_y, by_h), (ground_bend, height_bend)
        (east, north, climb), (by_x, by_y, by_h) = _penalised_step(
            ground, reach, box, position, members, masses, slopes, bends
        )
    elif ground_bend > 0:
        east, north = -boost * by_x / ground_bend, -boost * by_y / ground_bend
        climb = -by_h / height_bend
    else:
        return False
    east, north, climb = _shift(box, 0, x, east), _shift(box, 1, y, north), _shift(box, 2, h, climb)
    cost += penalty
    for _ in range(HALVINGS_WITH_REACH if len(reach.radii) else HALVINGS):
        if not -(by_x * east + by_y * north + by_h * climb) > LEAST_GAIN * cost:
            break
        to_x, to_y = nearest_allowed(border, box, x + east, y + north)
        if math.isnan(to_x):
            break
        after = _penalty(ground, reach, members, masses, to_x, to_y, h + climb)
        for point in members:
            after += masses[point] * loss_at(ground, point, to_x, to_y, h + climb)
        if after < cost:
            position[0], position[1], position[2] = to_x, to_y, h + climb
            return True
        east, north, climb = east / 2, north / 2, climb / 2
    return False


@inlined
def distance(ground: GroundPoints, point: int, x: float, y: float) -> float:
    return math.sqrt((x - ground.east[point]) ** 2 + (y - ground.north[point]) ** 2)


@routine
def _penalty(
    ground: GroundPoints,
    reach: ReachPenalty,
    members: Ints,
    masses: Floats,
    x: float,
    y: float,
    h: float,
) -> float:
    total, radius = 0.0, radius_at(reach, h)[0]
    for place in range(len(members) if radius < np.inf else 0):
        point = members[place]
        excess = max(distance(ground, point, x, y) - radius, 0.0)
        total += masses[point] * reach.penalty[point] * excess * excess
    return total


@routine
def _penalised_step(
    ground: GroundPoints,
    reach: ReachPenalty,
    box: Floats,
    position: Floats,
    members: Ints,
    masses: Floats,
    slopes: tuple[float, float, float],
    bends: tuple[float, float],
) -> tuple[tuple[float, float, float], tuple[float, float, float]]:
    """Compute the step and the gradient, with the penalty added to `slopes` and `bends`.

    Only the full Hessian lets a UAV slide along the edge of a steep penalty.
    """
    x, y, h = position[0], position[1], position[2]
    radius, widening = radius_at(reach, h)
    by_x, by_y, by_h = slopes
    xx, yy, hh, xy, xh, yh = bends[0], bends[0], bends[1], 0.0, 0.0, 0.0
    for point in members:
        r = distance(ground, point, x, y)
        if r > radius and r > 0:
            bend = 2 * masses[point] * reach.penalty[point]
            u, v = (x - ground.east[point]) / r, (y - ground.north[point]) / r
            push = bend * (r - radius)
            by_x, by_y, by_h = by_x + push * u, by_y + push * v, by_h - push * widening
            xx, yy = xx + bend * u * u + push / r, yy + bend * v * v + push / r
            xy, hh = xy + bend * u * v, hh + bend * widening * widening + 1e-3 * push / r
            xh, yh = xh - bend * u * widening, yh - bend * v * widening
    # The ground's part of the inverse is 0 for a UAV that is held there.
    is_held = box[0, 0] == box[1, 0] and box[0, 1] == box[1, 1]
    inverse = 0.0 if is_held else 1 / (xx * yy - xy * xy)
    x_per_h, y_per_h = (xy * yh - yy * xh) * inverse, (xy * xh - xx * yh) * inverse
    reduced = hh + xh * x_per_h + yh * y_per_h
    climb = -(by_h + by_x * x_per_h + by_y * y_per_h) / reduced if reduced > 0 else 0.0
    climb = _shift(box, 2, h, climb)
    east = (xy * by_y - yy * by_x) * inverse + x_per_h * climb
    north = (xy * by_x - xx * by_y) * inverse + y_per_h * climb
    return (east, north, climb), (by_x, by_y, by_h)


@inlined
def _shift(box: Floats, axis: int, start: float, wanted: float) -> float:
    return float(min(max(start + wanted, box[0, axis]), box[1, axis]) - start)
