"""Cooper's alternation as one kernel: a sweep of Lemma 1 moves, then a Newton step for each UAV."""

import numpy as np

from otmodel.association.search.moves import move_parts
from otmodel.association.search.state import (
    LIMIT,
    LOAD,
    LOSS_SUM,
    MULTIPLIER,
    SCALE,
    Objective,
    Parts,
    add_load,
    next_multiplier,
)
from otmodel.deployment.search.newton import GroundPoints, loss_at, newton_step
from otmodel.lagrangian.curve import Curve
from otmodel.problem.arrays import Floats, Ints
from otmodel.runtime.kernels import kernel, routine


@kernel
def alternate_in_place(
    ground: GroundPoints,
    curve: Curve,
    box: Floats,
    positions: Floats,
    parts: Parts,
    state: Floats,
    rival: float,
    rounds: int,
) -> float:
    """Alternate in place, with the UAVs in `box`, and return the power divided by N0.

    It gives up once its gains are too small to reach `rival`. Load limits are only priced, so
    the cells may pass them a little.
    """
    uavs, size = len(positions), len(parts.mass)
    members, starts = np.empty(size, np.int64), np.empty(uavs + 1, np.int64)
    for uav in range(uavs):
        _fill_losses(ground, positions, uav, parts)
    previous = np.inf
    for _ in range(rounds):
        objective = _total(curve, parts, state)
        move_parts(objective, state, parts, 0.0, np.int64(2))  # type: ignore[arg-type]
        power = overload = 0.0
        for uav in range(uavs):
            excess = state[uav, LOAD] - state[uav, LIMIT]
            power += state[uav, SCALE] * state[uav, LOSS_SUM]
            if excess > -np.inf:
                overload += state[uav, MULTIPLIER] * excess
                state[uav, MULTIPLIER] = next_multiplier(objective, state, uav, state[uav, LOAD])
        power = max(power + overload, 0.0)
        if abs(previous - power) <= max(1e-7 * power, (power - rival) / 30):
            break
        previous = power
        _group(parts.uav, members, starts)
        for uav in range(uavs):
            cell = members[starts[uav] : starts[uav + 1]]
            if newton_step(ground, box, positions[uav], cell, parts.mass, 1.6):
                _fill_losses(ground, positions, uav, parts)
    return power


@routine
def _fill_losses(ground: GroundPoints, positions: Floats, uav: int, parts: Parts) -> None:
    x, y, h = positions[uav, 0], positions[uav, 1], positions[uav, 2]
    for point in range(len(parts.mass)):
        parts.loss[point, uav] = loss_at(ground, point, x, y, h)


@routine
def _total(curve: Curve, parts: Parts, state: Floats) -> Objective:
    """Recompute the state, with a penalty on the limits in scale with the present power."""
    for uav in range(len(state)):
        state[uav, LOAD] = state[uav, LOSS_SUM] = 0.0
    for point in range(len(parts.mass)):
        uav = parts.uav[point]
        state[uav, LOAD] += parts.mass[point]
        state[uav, LOSS_SUM] += parts.mass[point] * parts.loss[point, uav]
    power = load = 0.0
    for uav in range(len(state)):
        add_load(Objective(curve, 0.0, False), state, uav, 0.0, 0.0)
        power += state[uav, SCALE] * state[uav, LOSS_SUM]
        load += state[uav, LOAD]
    objective = Objective(curve, max(3 * power / load * len(state) / load, 1e-200), True)
    for uav in range(len(state)):
        add_load(objective, state, uav, 0.0, 0.0)
    return objective


@routine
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
