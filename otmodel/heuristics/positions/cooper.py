"""Cooper's alternation as one kernel: a sweep of Lemma 1 moves, then a Newton step for each UAV."""

import math

import numpy as np

from otmodel.engine.subproblem.cost import Costs
from otmodel.engine.subproblem.probe import marginal_cost
from otmodel.heuristics.cells.moves import move_parts
from otmodel.heuristics.cells.state import (
    LIMIT,
    LOAD,
    LOSS_SUM,
    MULTIPLIER,
    OFFSET,
    POWER,
    SCALE,
    Penalised,
    PointParts,
    add_load,
    capped_term,
    next_multiplier,
)
from otmodel.location.newton import (
    GroundPoints,
    ReachPenalty,
    distance,
    loss_at,
    newton_step,
    radius_at,
)
from otmodel.location.region import Border, nearest_allowed
from otmodel.problem.arrays import Floats, Ints
from otmodel.runtime.kernels import kernel, routine

# A round has SWEEPS sweeps of moves, and a Newton step that is lengthened by the factor BOOST.
SWEEPS, BOOST = 2, 1.6
# The alternation ends at the relative change CONVERGED, or if HORIZON rounds like the last would
# not reach the rival.
CONVERGED, HORIZON = 1e-7, 30


@kernel
def alternate_in_place(
    ground: GroundPoints,
    reach: ReachPenalty,
    costs: Costs,
    border: Border,
    boxes: Floats,
    movers: Ints,
    positions: Floats,
    parts: PointParts,
    state: Floats,
    rival: float,
    rounds: int,
) -> float:
    """Alternate in place, each UAV in its box, and return the penalised objective over N0.

    Only the `movers` get new positions and losses. A row of `state` after the last UAV
    takes the users that are left out. It gives up once its gains are too small to reach `rival`.
    Load limits are only priced, so the cells may pass them a little.
    """
    uavs, size = len(positions), len(parts.mass)
    members, starts = np.empty(size, np.int64), np.empty(len(state) + 1, np.int64)
    for uav in movers:
        x, y = nearest_allowed(border, boxes[uav], positions[uav, 0], positions[uav, 1])
        if not math.isnan(x):
            positions[uav, 0], positions[uav, 1] = x, y
        _fill_losses(ground, reach, positions, uav, parts)
    previous, has_floor = np.inf, len(state) > uavs and state[-1, LIMIT] < np.inf
    for _ in range(rounds):
        penalised = _total(costs, parts, state)
        if has_floor:
            _price_leaving_out(penalised, parts, state)
        move_parts(penalised, state, parts, 0.0, np.int64(SWEEPS))  # type: ignore[arg-type]
        objective = overload = 0.0
        for uav in range(len(state)):
            excess = state[uav, LOAD] - state[uav, LIMIT]
            objective += capped_term(costs, state, uav, state[uav, LOAD], state[uav, POWER])
            if excess > -np.inf:
                overload += state[uav, MULTIPLIER] * excess
                state[uav, MULTIPLIER] = next_multiplier(penalised, state, uav, state[uav, LOAD])
        # Far from the limits, their multipliers predict more than can be had.
        objective = max(objective + overload, objective / 2 if has_floor else 0.0)
        if abs(previous - objective) <= max(CONVERGED * objective, (objective - rival) / HORIZON):
            break
        previous = objective
        group_by_uav(parts.uav, members, starts)
        for uav in movers:
            cell, box = members[starts[uav] : starts[uav + 1]], boxes[uav]
            if newton_step(ground, reach, border, box, positions[uav], cell, parts.mass, BOOST):
                _fill_losses(ground, reach, positions, uav, parts)
    return objective


@routine
def _fill_losses(
    ground: GroundPoints, reach: ReachPenalty, positions: Floats, uav: int, parts: PointParts
) -> None:
    x, y, h = positions[uav, 0], positions[uav, 1], positions[uav, 2]
    for point in range(len(parts.mass)):
        parts.loss[point, uav] = loss_at(ground, point, x, y, h)
    radius = radius_at(reach, h)[0]
    for point in range(len(reach.penalty)):
        excess = max(distance(ground, point, x, y) - radius, 0.0)
        parts.loss[point, uav] += reach.penalty[point] * excess * excess


@routine
def _price_leaving_out(penalised: Penalised, parts: PointParts, state: Floats) -> None:
    """Set the last multiplier to the least surcharge that keeps the load left out within its limit.

    The method of multipliers would take too long to learn the price of a point out of range.
    """
    size, last = len(parts.mass), len(state) - 1
    savings, masses = np.empty(size), np.empty(size)
    for point in range(size):
        least = np.inf
        for uav in range(last):
            price = state[uav, SCALE] * parts.loss[point, uav] + state[uav, OFFSET]
            least = price if price < least else least
        penalty = parts.loss[point, last]
        savings[point] = penalty - least if penalty < np.inf else np.inf
        masses[point] = parts.mass[point]
    price = -marginal_cost(savings, masses, size, state[last, LIMIT], np.inf)
    state[last, MULTIPLIER] = max(price, 0.0) * (1 + 1e-6)
    add_load(penalised, state, last, 0.0, 0.0)


@routine
def _total(costs: Costs, parts: PointParts, state: Floats) -> Penalised:
    """Recompute the state, with a penalty on the limits in scale with the objective."""
    for uav in range(len(state)):
        state[uav, LOAD] = state[uav, LOSS_SUM] = 0.0
    for point in range(len(parts.mass)):
        uav = parts.uav[point]
        state[uav, LOAD] += parts.mass[point]
        state[uav, LOSS_SUM] += parts.mass[point] * parts.loss[point, uav]
    objective = load = 0.0
    for uav in range(len(state)):
        add_load(Penalised(costs, 0.0, False), state, uav, 0.0, 0.0)
        objective += capped_term(costs, state, uav, state[uav, LOAD], state[uav, POWER])
        load += state[uav, LOAD]
    penalised = Penalised(costs, max(3 * objective / load * len(state) / load, 1e-200), True)
    for uav in range(len(state)):
        add_load(penalised, state, uav, 0.0, 0.0)
    return penalised


@routine
def group_by_uav(uav_of: Ints, members: Ints, starts: Ints) -> None:
    """Sort the points by UAV: those of UAV i are members[starts[i]:starts[i + 1]]."""
    starts.fill(0)
    for uav in uav_of:
        starts[uav] += 1
    for uav in range(1, len(starts)):
        starts[uav] += starts[uav - 1]
    for point in range(len(uav_of)):
        starts[uav_of[point]] -= 1
        members[starts[uav_of[point]]] = point
