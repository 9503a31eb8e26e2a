"""The alternation as one kernel: a sweep of Lemma 1 moves, then a Newton step for each UAV."""

import math
from typing import NamedTuple

import numpy as np

from otmodel.association.curve import Curve
from otmodel.association.search.ledger import (
    LIMIT,
    LOAD,
    LOSS_SUM,
    SCALE,
    TOLL,
    Parts,
    Rules,
    book,
)
from otmodel.association.search.moves import move_parts
from otmodel.deployment.search.profile import BY_H, BY_HH, BY_R, BY_RR, VALUE, Profile, look_up
from otmodel.problem.arrays import Floats, Ints
from otmodel.runtime.kernels import kernel


class Ground(NamedTuple):
    """What the search cannot change: the points, the channel and the altitudes allowed."""

    east: Floats
    north: Floats
    profile: Profile
    curve: Curve
    lowest: float
    highest: float


@kernel
def settle(
    ground: Ground, positions: Floats, parts: Parts, ledger: Floats, rival: float, rounds: int
) -> float:
    """Alternate in place, and return the power divided by N0.

    It gives up once its gains are too small to reach `rival`. Load limits are only priced, so
    the cells may pass them a little.
    """
    uavs, size = len(positions), len(parts.mass)
    members, starts = np.empty(size, np.int64), np.empty(uavs + 1, np.int64)
    for uav in range(uavs):
        _fill_losses(ground, positions, uav, parts)
    previous = np.inf
    for _ in range(rounds):
        rules = _total(ground.curve, parts, ledger)
        move_parts(rules, ledger, parts, 0.0, 2)
        power = overload = 0.0
        for uav in range(uavs):
            excess = ledger[uav, LOAD] - ledger[uav, LIMIT]
            power += ledger[uav, SCALE] * ledger[uav, LOSS_SUM]
            if excess > -np.inf:
                overload += ledger[uav, TOLL] * excess
                ledger[uav, TOLL] = max(0.0, ledger[uav, TOLL] + rules.stiffness * excess)
        power = max(power + overload, 0.0)
        if abs(previous - power) <= max(1e-7 * power, (power - rival) / 30):
            break
        previous = power
        _group(parts.uav, members, starts)
        for uav in range(uavs):
            if _step(ground, positions[uav], parts, uav, members[starts[uav] : starts[uav + 1]]):
                _fill_losses(ground, positions, uav, parts)
    return power


@kernel
def _distance(ground: Ground, point: int, x: float, y: float) -> float:
    return math.sqrt((x - ground.east[point]) ** 2 + (y - ground.north[point]) ** 2)


@kernel
def _fill_losses(ground: Ground, positions: Floats, uav: int, parts: Parts) -> None:
    x, y, h = positions[uav, 0], positions[uav, 1], positions[uav, 2]
    for point in range(len(parts.mass)):
        parts.loss[point, uav] = look_up(ground.profile, VALUE, _distance(ground, point, x, y), h)


@kernel
def _total(curve: Curve, parts: Parts, ledger: Floats) -> Rules:
    """Total the ledger afresh, with a penalty on the limits in scale with the present power."""
    for uav in range(len(ledger)):
        ledger[uav, LOAD] = ledger[uav, LOSS_SUM] = 0.0
    for point in range(len(parts.mass)):
        uav = parts.uav[point]
        ledger[uav, LOAD] += parts.mass[point]
        ledger[uav, LOSS_SUM] += parts.mass[point] * parts.loss[point, uav]
    power = load = 0.0
    for uav in range(len(ledger)):
        book(Rules(curve, 0.0, False), ledger, uav, 0.0, 0.0)
        power += ledger[uav, SCALE] * ledger[uav, LOSS_SUM]
        load += ledger[uav, LOAD]
    rules = Rules(curve, max(3 * power / load * len(ledger) / load, 1e-200), True)
    for uav in range(len(ledger)):
        book(rules, ledger, uav, 0.0, 0.0)
    return rules


@kernel
def _group(uav_of: Ints, members: Ints, starts: Ints) -> None:
    """Sort the points by UAV: those of UAV i are members[starts[i]:starts[i + 1]]."""
    starts.fill(0)
    for uav in uav_of:
        starts[uav] += 1
    for uav in range(1, len(starts)):
        starts[uav] += starts[uav - 1]
    for point in range(len(uav_of)):
        starts[uav_of[point]] -= 1
        members[starts[uav_of[point]]] = point


@kernel
def _step(ground: Ground, position: Floats, parts: Parts, uav: int, members: Ints) -> bool:
    """A damped Newton step, with one curvature on the ground and one in h. True if it moved."""
    x, y, h = position[0], position[1], position[2]
    cost = by_x = by_y = by_h = ground_bend = height_bend = 0.0
    for point in members:
        r, mass = _distance(ground, point, x, y), parts.mass[point]
        if r + h > 0:
            per_metre = 1 / (r + h)
            pull = mass * look_up(ground.profile, BY_R, r, h) * per_metre / max(r, 1e-3 * h)
            by_x += pull * (x - ground.east[point])
            by_y += pull * (y - ground.north[point])
            by_h += mass * look_up(ground.profile, BY_H, r, h) * per_metre
            ground_bend += (pull + mass * look_up(ground.profile, BY_RR, r, h) * per_metre**2) / 2
            height_bend += mass * look_up(ground.profile, BY_HH, r, h) * per_metre**2
            cost += mass * parts.loss[point, uav]
    if not ground_bend > 0:
        return False
    east, north = -by_x / ground_bend, -by_y / ground_bend
    climb = -by_h / max(height_bend, ground_bend / 10)
    climb = min(max(h + climb, ground.lowest), ground.highest) - h
    for _ in range(4):
        if -(by_x * east + by_y * north + by_h * climb) <= 1e-7 * cost:
            break
        after = 0.0
        for point in members:
            r = _distance(ground, point, x + east, y + north)
            after += parts.mass[point] * look_up(ground.profile, VALUE, r, h + climb)
        if after < cost:
            position[0], position[1], position[2] = x + east, y + north, h + climb
            return True
        east, north, climb = east / 2, north / 2, climb / 2
    return False
