"""Moves of whole points between stations whose limits are penalties, as kernels.

The energy is the sum of the points' tolls and of the stations' penalties. A station with the load
M and the power P has the penalty

    PER_WATT·P  +  CAP_STIFFNESS/2 · log(P / CAP_ONSET)₊²  +  LOAD_STIFFNESS/2 · (M − LOAD_ONSET)₊²

On a logarithm, a cell that is decades over its cap still sheds the right points. A move is taken
if it raises the energy by less than a random allowance, as in simulated annealing.
"""

import math
from typing import NamedTuple

import numpy as np

from otmodel.engine.subproblem.cost import Costs, load_cost, load_slope
from otmodel.problem.arrays import Floats, Ints
from otmodel.runtime.kernels import inlined, routine

# The columns of the state, which has a row for each station, and last for the users left out.
# SCALE and OFFSET are the slopes of the PENALTY by the loss sum and by the load.
LOAD, LOSS_SUM, PENALTY, SCALE, OFFSET = range(5)
PER_WATT, CAP_ONSET, CAP_STIFFNESS, LOAD_ONSET, LOAD_STIFFNESS = range(5, 10)
# Exchanges are tried between so many points that could enter a cell, and so many that could leave.
SHORTLIST = 8
# The random numbers are Lehmer's.
MULTIPLIER, MODULUS = 48_271, 2**31 - 1


class Pairs(NamedTuple):
    """Tables with a row for each point and a column for each station, per unit of load.

    A pair adds `loss` to its station's loss sum, and `toll` to the energy. It is forbidden if the
    toll is inf. Point j has the load `loads[j]`, and is at the station `uav[j]`.
    """

    loss: Floats
    toll: Floats
    loads: Floats
    uav: Ints


class Heat(NamedTuple):
    """The mean allowance of a move, and the one number that is the random stream's state."""

    temperature: float
    stream: Ints


@inlined
def set_totals(costs: Costs, state: Floats, station: int, load: float, loss_sum: float) -> None:
    """Give the station these totals, and bring its penalty and its slopes up to date."""
    scale, offset = 0.0, state[station, LOAD_STIFFNESS] * max(load - state[station, LOAD_ONSET], 0)
    if state[station, CAP_ONSET] < np.inf or state[station, PER_WATT] > 0:
        factor, per_watt = load_cost(costs, station, load), state[station, PER_WATT]
        ratio = factor * loss_sum / state[station, CAP_ONSET]
        if ratio > 1:
            per_watt += state[station, CAP_STIFFNESS] * math.log(ratio) / (factor * loss_sum)
        scale = per_watt * factor
        offset += per_watt * load_slope(costs, station, load) * loss_sum
    state[station, LOAD], state[station, LOSS_SUM] = load, loss_sum
    state[station, SCALE], state[station, OFFSET] = scale, offset
    state[station, PENALTY] = _penalty(costs, state, station, load, loss_sum)


@routine
def move_points(costs: Costs, state: Floats, pairs: Pairs, heat: Heat) -> int:
    """Offer each point its best other station, and return how many have moved."""
    loss, toll, moved = pairs.loss, pairs.toll, 0
    for point in range(len(pairs.uav)):
        load, source = pairs.loads[point], pairs.uav[point]
        own = (
            toll[point, source] + state[source, SCALE] * loss[point, source] + state[source, OFFSET]
        )
        best, least = -1, _allowance(heat) - 1e-12 * load
        for to in range(len(state)):
            price = toll[point, to] + state[to, SCALE] * loss[point, to] + state[to, OFFSET]
            # The penalties are nearly convex, so the prices promise no less than a move gains.
            if to != source and load * (price - own) < least:
                change = load * (toll[point, to] - toll[point, source])
                change += _rise(costs, state, to, load, load * loss[point, to])
                change += _rise(costs, state, source, -load, -load * loss[point, source])
                if change < least:
                    best, least = to, change
        if best >= 0:
            _transfer(costs, state, pairs, point, best)
            moved += 1
    return moved


@routine
def exchange_points(costs: Costs, state: Floats, pairs: Pairs, heat: Heat, prices: Floats) -> int:
    """Let a point enter a cell while another leaves it, and return how many such moves were made.

    The points tried are those that lose the least by it at the `prices`, which have a row (per loss
    sum, per load) for each station. One that leaves goes to its cheapest other station, or to where
    the one that enters came from.
    """
    stations, uav, moved = len(state), pairs.uav, 0
    listed = np.full((2 * stations, SHORTLIST), -1, np.int64)
    regrets, others = np.full((2 * stations, SHORTLIST), np.inf), uav.copy()
    for point in range(len(uav)):
        own, least = _price(pairs, prices, point, uav[point]), np.inf
        for to in range(stations):
            if to != uav[point]:
                regret = _price(pairs, prices, point, to) - own
                _shortlist(listed, regrets, to, point, regret)
                if regret < least:
                    others[point], least = to, regret
        _shortlist(listed, regrets, stations + uav[point], point, least)
    for host in range(stations):
        for entering in listed[host]:
            for leaving in listed[stations + host]:
                if min(entering, leaving) < 0 or uav[entering] == host or uav[leaving] != host:
                    continue
                source, allowance = uav[entering], _allowance(heat)
                for to in (source, others[leaving]):
                    if to != host and _is_taken(
                        costs, state, pairs, entering, leaving, to, allowance
                    ):
                        _transfer(costs, state, pairs, entering, host)
                        _transfer(costs, state, pairs, leaving, to)
                        moved += 1
                        break
    return moved


@inlined
def _is_taken(
    costs: Costs,
    state: Floats,
    pairs: Pairs,
    entering: int,
    leaving: int,
    to: int,
    allowance: float,
) -> bool:
    """Tell whether one point may take another's place, which then goes to the station `to`."""
    loss, toll, source, host = pairs.loss, pairs.toll, pairs.uav[entering], pairs.uav[leaving]
    first, second = pairs.loads[entering], pairs.loads[leaving]
    change = first * (toll[entering, host] - toll[entering, source]) + 1e-12 * first
    change += second * (toll[leaving, to] - toll[leaving, host])
    at_host = first * loss[entering, host] - second * loss[leaving, host]
    lost, gained = first * loss[entering, source], second * loss[leaving, to]
    promised = state[host, SCALE] * at_host + state[host, OFFSET] * (first - second)
    promised += state[to, SCALE] * gained + state[to, OFFSET] * second
    if (
        not change + promised - state[source, SCALE] * lost - state[source, OFFSET] * first
        < allowance
    ):
        return False
    change += _rise(costs, state, host, first - second, at_host)
    if to == source:
        change += _rise(costs, state, to, second - first, gained - lost)
    else:
        change += _rise(costs, state, source, -first, -lost)
        change += _rise(costs, state, to, second, gained)
    return bool(change < allowance)


@inlined
def _penalty(costs: Costs, state: Floats, station: int, load: float, loss_sum: float) -> float:
    penalty = state[station, LOAD_STIFFNESS] * max(load - state[station, LOAD_ONSET], 0.0) ** 2 / 2
    if state[station, CAP_ONSET] < np.inf or state[station, PER_WATT] > 0:
        power = load_cost(costs, station, load) * max(loss_sum, 0.0)
        penalty += state[station, PER_WATT] * power
        if power > state[station, CAP_ONSET]:
            over = math.log(power / state[station, CAP_ONSET])
            penalty += state[station, CAP_STIFFNESS] * over * over / 2
    return float(penalty)


@inlined
def _rise(costs: Costs, state: Floats, station: int, load: float, loss_sum: float) -> float:
    """Compute how the station's penalty would rise with so much more load and loss sum."""
    load, loss_sum = state[station, LOAD] + load, state[station, LOSS_SUM] + loss_sum
    return float(_penalty(costs, state, station, load, loss_sum) - state[station, PENALTY])


@routine
def _transfer(costs: Costs, state: Floats, pairs: Pairs, point: int, to: int) -> None:
    for station, load in ((pairs.uav[point], -pairs.loads[point]), (to, pairs.loads[point])):
        loss_sum = max(state[station, LOSS_SUM] + load * pairs.loss[point, station], 0.0)
        set_totals(costs, state, station, state[station, LOAD] + load, loss_sum)
    pairs.uav[point] = to


@inlined
def _price(pairs: Pairs, prices: Floats, point: int, station: int) -> float:
    by_loss = prices[station, 0] * pairs.loss[point, station]
    return float(pairs.toll[point, station] + by_loss + prices[station, 1])


@inlined
def _shortlist(listed: Ints, regrets: Floats, row: int, point: int, regret: float) -> None:
    """Insert the point into a row that is sorted by regret, unless all there have less."""
    place = SHORTLIST - 1
    if regret < regrets[row, place]:
        while place > 0 and regret < regrets[row, place - 1]:
            listed[row, place] = listed[row, place - 1]
            regrets[row, place] = regrets[row, place - 1]
            place -= 1
        listed[row, place], regrets[row, place] = point, regret


@inlined
def _allowance(heat: Heat) -> float:
    if heat.temperature == 0:
        return 0.0
    heat.stream[0] = heat.stream[0] * MULTIPLIER % MODULUS
    return -heat.temperature * math.log(heat.stream[0] / MODULUS)
