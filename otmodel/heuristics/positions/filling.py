"""Rounds of moves and Newton steps that fill the UAVs up to their limits, as one kernel.

The search minimises the power, or the worth that is lost on users left out and on poor links.
Caps and load limits are the terms of an augmented Lagrangian, and the reach is a penalty on each
pair. All have one softness δ. A cell whose load is the share x too large costs about x²/2δ of its
worth, and a point is given up at about √δ of the radius past the reach.

While δ is large the multipliers are learnt, and the UAVs move as if points could be split. Then δ
falls with the multipliers held, so that the cells which only just pass a limit trade points with
their neighbours. At a δ near 0 the rules are walls.

To balance the powers is to minimise t subject to log(P_i / cap_i) ≤ t. Its multipliers have a fixed
sum, which sets t in each round.
"""

import math
from typing import NamedTuple

import numpy as np

from otmodel.engine.subproblem.cost import Costs, load_cost, load_slope
from otmodel.heuristics.positions.cooper import BOOST, group_by_uav
from otmodel.heuristics.positions.exchanges import (
    CAP_ONSET,
    CAP_STIFFNESS,
    LOAD,
    LOAD_ONSET,
    LOAD_STIFFNESS,
    LOSS_SUM,
    PENALTY,
    PER_WATT,
    SCALE,
    Heat,
    Pairs,
    exchange_points,
    move_points,
    set_totals,
)
from otmodel.location.newton import (
    GroundPoints,
    ReachPenalty,
    distance,
    loss_at,
    newton_step,
    radius_at,
)
from otmodel.location.region import Border
from otmodel.problem.arrays import Floats, Ints
from otmodel.runtime.kernels import inlined, kernel, routine

# More columns of the state: the rules, their multipliers, log(P / CAP), and the cell's worth.
CAP, LIMIT, CAP_MULTIPLIER, LOAD_MULTIPLIER, EXCESS, WORTH, WIDTH = range(10, 17)
# The columns of a schedule, which has a row for each round. The temperature is in mean points.
# The multipliers go the share LEARNING of their step. The UAVs stay put unless the round is MOVING,
# and the points get at most so many SWEEPS.
SOFTNESS, TEMPERATURE, LEARNING, MOVING, SWEEPS = range(5)
# The reach's penalty equals a point's worth REACH_WIDTH·√δ radii after it sets in. It sets in the
# share REACH_ONSET of that early, so that a cell in an even crowd keeps its true worth.
REACH_WIDTH, REACH_ONSET = 0.6, 2 / 3
# A cell's loss sum counts at least this share of its worth, so that a UAV with room still centres.
LEAST_PULL = 0.01
# The learning ends at this change per worth served, or if HORIZON rounds like the last would not
# reach the rival.
CONVERGED, HORIZON, LEAST_ROUNDS = 2e-5, 20, 5
# A balance is never stiffer than this, so that in the end it yields to the rules.
STIFFEST_BALANCE = 1e-4
LEVEL_TRIALS = 12


class Wants(NamedTuple):
    """What each point is `worth` per unit of load, and how hard it `pulls` when out of reach.

    A link of the path loss L forgoes the share `forgone[k]` of that worth, where k is
    (log L − `lowest`)·`per_step`. With no such table, every link is as good. If `balance` is above
    0, it is the worth of lowering the greatest log(P / cap) by 1.
    """

    worth: Floats
    pulls: Floats
    forgone: Floats
    lowest: float
    per_step: float
    balance: float


class Space(NamedTuple):
    """Where the `movers` may be, and what they reach. A typical radius has this `size`.

    The reach's penalty sets in at most `lead` metres early. UAVs of one altitude are `is_level`.
    """

    ground: GroundPoints
    reach: ReachPenalty
    size: float
    lead: float
    border: Border
    boxes: Floats
    movers: Ints
    is_level: bool


class WorkingPlan(NamedTuple):
    """All that the search changes. `beyond` has the metres by which each pair passes the reach.

    `forgone` is the pairs' toll without the reach's penalty.
    """

    positions: Floats
    pairs: Pairs
    forgone: Floats
    beyond: Floats
    state: Floats
    stream: Ints


@kernel
def link_movers(space: Space, wants: Wants, plan: WorkingPlan) -> None:
    """Fill the tables for the movers' positions."""
    for uav in space.movers:
        _link(space, wants, plan, uav)


@kernel
def fill_in_place(
    space: Space, wants: Wants, costs: Costs, plan: WorkingPlan, schedule: Floats, rival: float
) -> tuple[float, bool]:
    """Run the rounds of the schedule. Return the Lagrangian, and whether the learning has ended.

    With no learning, the rounds end once nothing moves at the schedule's last softness.
    """
    pairs, state, value, gain = plan.pairs, plan.state, np.inf, np.inf
    for step in range(len(schedule)):
        softness, learning = schedule[step, SOFTNESS], schedule[step, LEARNING]
        width = REACH_WIDTH * math.sqrt(softness) * space.size
        rate, level = _set_penalties(wants, costs, plan, softness)
        _set_tolls(space, wants, plan, rate, width)
        mean_point = rate * state[:, LOAD].sum() / len(pairs.uav)
        heat = Heat(schedule[step, TEMPERATURE] * mean_point, plan.stream)
        moved = 0
        for _ in range(int(schedule[step, SWEEPS])):
            moved = move_points(costs, state, pairs, heat)
            if learning == 0:
                moved += exchange_points(costs, state, pairs, heat, _soft_prices(costs, state))
            if moved == 0:
                break
        before, value = value, _learn(costs, plan, level, learning)
        value += wants.balance * (math.exp(level) if level < 0 else 1 + level)
        # One small change may be chance, since the multipliers swing.
        gain, last_gain = abs(before - value), gain
        enough = max(CONVERGED * state[:-1, WORTH].sum(), (value - rival) / HORIZON)
        if learning > 0 and step >= LEAST_ROUNDS and max(gain, last_gain) <= enough:
            return value, True
        if schedule[step, MOVING] > 0:
            moved += _move_uavs(space, wants, plan, rate, width, BOOST if learning > 0 else 1.0)
        if learning == 0 and moved == 0 and softness == schedule[-1, SOFTNESS]:
            break
    _total(costs, plan)
    return value, False


@routine
def _link(space: Space, wants: Wants, plan: WorkingPlan, uav: int) -> None:
    x, y, h = plan.positions[uav, 0], plan.positions[uav, 1], plan.positions[uav, 2]
    ground, loss, radius = space.ground, plan.pairs.loss, radius_at(space.reach, h)[0]
    for point in range(len(loss)):
        loss[point, uav] = loss_at(ground, point, x, y, h)
    for point in range(len(loss) if radius < np.inf else 0):
        plan.beyond[point, uav] = distance(ground, point, x, y) - radius
    for point in range(len(loss) if len(wants.forgone) else 0):
        share = _forgone(wants, loss[point, uav] / ground.per_load[point])[0]
        plan.forgone[point, uav] = plan.pairs.toll[point, uav] = wants.worth[point] * share


@inlined
def _forgone(wants: Wants, loss: float) -> tuple[float, float]:
    """Look up the share of a point's worth that a link forgoes, and its slope by the loss."""
    place = (math.log(loss + 1e-300) - wants.lowest) * wants.per_step
    place = min(max(place, 0.0), len(wants.forgone) - 1.001)
    low, high = wants.forgone[int(place)], wants.forgone[int(place) + 1]
    slope = (high - low) * wants.per_step / loss if place > 0 else 0.0
    return low + (place - int(place)) * (high - low), slope


@routine
def _total(costs: Costs, plan: WorkingPlan) -> None:
    """Sum each station's load and loss sum anew, and compare its power with its cap."""
    pairs, state = plan.pairs, plan.state
    for station in range(len(state)):
        state[station, LOAD] = state[station, LOSS_SUM] = 0.0
    for point, station in enumerate(pairs.uav):
        state[station, LOAD] += pairs.loads[point]
        state[station, LOSS_SUM] += pairs.loads[point] * pairs.loss[point, station]
    for station in range(len(state)):
        state[station, EXCESS] = _excess(costs, state, station)


@inlined
def _excess(costs: Costs, state: Floats, station: int) -> float:
    power = load_cost(costs, station, state[station, LOAD]) * state[station, LOSS_SUM]
    return math.log(power / state[station, CAP] + 1e-300)


@inlined
def _growth(costs: Costs, station: int, load: float) -> float:
    """Compute S'/S, or 0 where S is."""
    factor = load_cost(costs, station, load)
    return load_slope(costs, station, load) / factor if factor > 0 else 0.0


@routine
def _set_penalties(
    wants: Wants, costs: Costs, plan: WorkingPlan, softness: float
) -> tuple[float, float]:
    """Scale the penalties to the cells as they are. Return the worth of a unit of load, and t."""
    pairs, state, rest = plan.pairs, plan.state, len(plan.state) - 1
    _total(costs, plan)
    earned = served = 0.0
    for point, station in enumerate(pairs.uav):
        if station != rest:
            earned += pairs.loads[point] * (wants.worth[point] - plan.forgone[point, station])
            served += pairs.loads[point]
    rate = earned / served if earned > 0 else 1.0
    least = max(served / rest / 4, (served + state[rest, LOAD]) / len(pairs.uav))
    cap_softness = max(softness, STIFFEST_BALANCE) if wants.balance > 0 else softness
    for station in range(len(state)):
        load = max(state[station, LOAD] if station != rest else served / rest, least)
        # As a cell grows in an even crowd, its power grows with about this power of its load.
        elasticity = 2 + min(load * _growth(costs, station, load), 30.0)
        state[station, WORTH] = rate * load
        state[station, CAP_STIFFNESS] = rate * load / (cap_softness * elasticity**2)
        state[station, LOAD_STIFFNESS] = rate / (softness * load)
    # On a logarithm alone, there would be no end to the gain from leaving users out.
    total = wants.balance * math.exp(min(state[:, EXCESS].max(), 0.0))
    level = _level(state, total) if wants.balance > 0 else 0.0
    for station in range(len(state)):
        early = state[station, CAP_MULTIPLIER] / state[station, CAP_STIFFNESS]
        state[station, CAP_ONSET] = state[station, CAP] * math.exp(max(level - early, -600.0))
        early = state[station, LOAD_MULTIPLIER] / state[station, LOAD_STIFFNESS]
        state[station, LOAD_ONSET] = state[station, LIMIT] - early
        set_totals(costs, state, station, state[station, LOAD], state[station, LOSS_SUM])
    return rate, level


@routine
def _level(state: Floats, total: float) -> float:
    """Find the t at which the caps' next multipliers add up to `total` (Michelot, 1986)."""
    level = -np.inf
    for _ in range(len(state)):
        pushes = stiffness = 0.0
        for station in range(len(state)):
            own, excess = state[station, CAP_STIFFNESS], state[station, EXCESS]
            if state[station, CAP_MULTIPLIER] + own * (excess - level) >= 0:
                pushes += state[station, CAP_MULTIPLIER] + own * excess
                stiffness += own
        if stiffness > 0:
            level = (pushes - total) / stiffness
    return level


@routine
def _set_tolls(space: Space, wants: Wants, plan: WorkingPlan, rate: float, width: float) -> None:
    for point in range(len(plan.beyond) if len(space.reach.radii) else 0):
        pull = rate * wants.pulls[point] / width**2
        for uav in space.movers:
            past = max(plan.beyond[point, uav] + min(REACH_ONSET * width, space.lead), 0.0)
            plan.pairs.toll[point, uav] = plan.forgone[point, uav] + pull * past * past


@routine
def _soft_prices(costs: Costs, state: Floats) -> Floats:
    """Price the loss sum and the load at the multipliers, which no stiff penalty distorts."""
    prices = np.zeros((len(state), 2))
    for station in range(len(state) - 1):
        push = state[station, CAP_MULTIPLIER] + LEAST_PULL * state[station, WORTH]
        factor = load_cost(costs, station, state[station, LOAD])
        push += state[station, PER_WATT] * factor * state[station, LOSS_SUM]
        prices[station, 0] = push / (state[station, LOSS_SUM] + 1e-100)
        prices[station, 1] = push * _growth(costs, station, state[station, LOAD])
    for station in range(len(state)):
        prices[station, 1] += state[station, LOAD_MULTIPLIER]
    return prices


@routine
def _learn(costs: Costs, plan: WorkingPlan, level: float, share: float) -> float:
    """Compute the augmented Lagrangian, and then take a share of the multipliers' step."""
    pairs, state, value = plan.pairs, plan.state, 0.0
    for point, station in enumerate(pairs.uav):
        value += pairs.loads[point] * pairs.toll[point, station]
    for station in range(len(state)):
        value += state[station, PENALTY]
        for column, stiffness, excess in (
            (CAP_MULTIPLIER, state[station, CAP_STIFFNESS], _excess(costs, state, station) - level),
            (
                LOAD_MULTIPLIER,
                state[station, LOAD_STIFFNESS],
                state[station, LOAD] - state[station, LIMIT],
            ),
        ):
            multiplier = state[station, column]
            value -= multiplier**2 / (2 * stiffness)
            state[station, column] += share * max(stiffness * excess, -multiplier)
    return value


@routine
def _move_uavs(
    space: Space, wants: Wants, plan: WorkingPlan, rate: float, width: float, boost: float
) -> int:
    """Take Newton steps on the energy's tangent in the losses, and count the UAVs that move."""
    pairs, state, ground, size = plan.pairs, plan.state, space.ground, len(plan.pairs.uav)
    masses, radii = np.empty(size), space.reach.radii.copy()
    for place in range(len(radii)):
        radii[place] = max(radii[place] - min(REACH_ONSET * width, space.lead), 0.0)
    reach = ReachPenalty(space.reach.heights, radii, np.empty(size))
    for point, uav in enumerate(pairs.uav):
        least = LEAST_PULL * state[uav, WORTH] / (state[uav, LOSS_SUM] + 1e-100)
        slope, per_load = max(state[uav, SCALE], least), ground.per_load[point]
        if len(wants.forgone):
            by_loss = _forgone(wants, pairs.loss[point, uav] / per_load)[1]
            slope += wants.worth[point] * by_loss / per_load
        masses[point] = pairs.loads[point] * slope
        reach.penalty[point] = rate * wants.pulls[point] / width**2 / slope
    members, starts = np.empty(size, np.int64), np.empty(len(state) + 1, np.int64)
    group_by_uav(pairs.uav, members, starts)
    moved = 0
    has_climbed = space.is_level and _climb_together(space, reach, plan, masses)
    for uav in space.movers:
        cell = members[starts[uav] : starts[uav + 1]]
        box = space.boxes[uav].copy()
        position = plan.positions[uav]
        if space.is_level:
            box[0, 2] = box[1, 2] = position[2]
        has_moved = newton_step(ground, reach, space.border, box, position, cell, masses, boost)
        if has_moved or has_climbed:
            _link(space, wants, plan, uav)
            moved += 1
    return moved


@routine
def _climb_together(space: Space, reach: ReachPenalty, plan: WorkingPlan, masses: Floats) -> bool:
    """Try ever shorter steps up and down for the common altitude, and tell whether one paid."""
    first, positions = space.movers[0], plan.positions
    start, current = positions[first, 2], 0.0
    for trial in range(LEVEL_TRIALS + 1):
        shift = (start + space.size / 10) * (-0.6) ** (trial + 2) if trial else 0.0
        h = min(max(start + shift, space.boxes[first, 0, 2]), space.boxes[first, 1, 2])
        cost, radius = 0.0, radius_at(reach, h)[0]
        for point, uav in enumerate(plan.pairs.uav):
            if first <= uav < len(positions):
                x, y = positions[uav, 0], positions[uav, 1]
                past = max(distance(space.ground, point, x, y) - radius, 0.0)
                loss = loss_at(space.ground, point, x, y, h) + reach.penalty[point] * past * past
                cost += masses[point] * loss
        if trial == 0:
            current = cost
        elif cost < current:
            for uav in space.movers:
                positions[uav, 2] = h
            return True
    return False
