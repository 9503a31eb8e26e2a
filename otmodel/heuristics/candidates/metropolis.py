"""The moves of an annealing: a point changes cell, two points swap, or a UAV moves with its cell.

They are costed exactly. A load limit or a cap that is passed by the share e costs e times the UAV's
own penalty.
"""

from typing import NamedTuple

import numpy as np

from otmodel.engine.candidates import Candidates
from otmodel.engine.subproblem.cost import Costs, load_cost, objective_of
from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.problem.shares import Shares
from otmodel.runtime.kernels import inlined, kernel

# These shares of the moves relocate a UAV, and swap two points.
RELOCATIONS, SWAPS = 0.05, 0.5
# A record must be this share lower, which the rounding of the running totals cannot explain.
LEAST_GAIN = 1e-9
NOBODY = -1


class Data(NamedTuple):
    """The problem, by candidate. Row j of `nearest` has the optional ones of least loss at j.

    `tolls` has no rows if there are none. If it `balances`, a record is one of the greatest power
    as a share of its cap, and not of the objective.
    """

    loss: Floats
    weights: Floats
    costs: Costs
    max_load: Floats
    max_power: Floats
    required: Bools
    nearest: Ints
    base_load: Floats
    base_loss: Floats
    tolls: Floats
    balances: bool = False

    @staticmethod
    def of(candidates: Candidates) -> "Data":
        problem, can_move = candidates.problem, candidates.optional.any()
        return Data(
            np.array(candidates.table),
            np.array(problem.weights),
            Costs.of(problem.cost),
            np.array(problem.max_load),
            np.array(problem.max_power),
            np.array(candidates.required),
            candidates.nearest_optional
            if can_move
            else np.zeros((problem.point_count, 1), np.int64),
            np.array(problem.base_load),
            np.array(problem.base_loss),
            np.zeros((0, 0)) if problem.tolls is None else problem.tolls * problem.weights,
        )


class State(NamedTuple):
    """The state of an annealing.

    Each UAV has its candidate, its first `sizes` `members`, M, A, its penalised term of the
    objective, and its penalty. Each point has its UAV, its place among the members, and its
    neighbouring UAVs.
    """

    chosen: Ints
    members: Ints
    sizes: Ints
    loads: Floats
    loss_sums: Floats
    costs: Floats
    penalties: Floats
    uav: Ints
    place: Ints
    neighbours: Ints

    @staticmethod
    def of(candidates: Candidates, start: Shares, neighbours: int) -> "State":
        """Start from these whole cells. The penalties and the neighbours are still to be set."""
        chosen, shares = candidates.chosen(start)
        count, size = len(chosen), candidates.problem.point_count
        uav, place = np.zeros((2, size), np.int64)
        uav[shares.point] = shares.uav
        members, sizes = np.zeros((count, size), np.int64), np.zeros(count, np.int64)
        near = np.zeros((size, min(neighbours, count)), np.int64)
        return State(chosen, members, sizes, *np.zeros((4, count)), uav, place, near)  # type: ignore[call-arg]


@kernel
def anneal(
    data: Data,
    state: State,
    draws: Floats,
    rises: Floats,
    record: float,
    sites: Ints,
    is_over: Bools,
) -> None:
    """Make each move whose cost is below its entry of `rises`, which is Metropolis's rule.

    After each sweep over the points, `is_over` marks the UAVs that break a rule. If the cells
    then set a new record, `sites` gets each point's candidate.
    """
    _recount(data, state)
    point, size = 0, len(sites)
    for move in range(len(draws)):
        kind, first, second = draws[move, 0], draws[move, 1], draws[move, 2]
        to = state.neighbours[point, int(first * state.neighbours.shape[1])]
        if kind < RELOCATIONS:
            site = data.nearest[point, int(second * data.nearest.shape[1])]
            _relocate(data, state, state.uav[point] if state.sizes[to] else to, site, rises[move])
        elif to != state.uav[point]:
            is_swap = kind > 1 - SWAPS and state.sizes[to] > 0
            other = state.members[to, int(second * state.sizes[to])] if is_swap else NOBODY
            _exchange(data, state, point, to, other, rises[move])
        point += 1
        if point == size:
            point, total = 0, _measure(data, state, is_over)
            if total < record * (1 - LEAST_GAIN):
                record = total
                for each in range(size):
                    sites[each] = state.chosen[state.uav[each]]


@inlined
def _measure(data: Data, state: State, is_over: Bools) -> float:
    """Compute what a record is kept of, which is inf if the cells break a rule that it needs."""
    total = worst = 0.0
    for uav, site in enumerate(state.chosen):
        share = load_cost(data.costs, site, state.loads[uav]) * state.loss_sums[uav]
        share /= data.max_power[site]
        share = np.inf if state.loads[uav] > data.max_load[site] else share
        is_over[uav], worst, total = share > 1, max(worst, share), total + state.costs[uav]
    if data.balances or worst > 1:
        return worst if data.balances else np.inf
    for point in range(len(state.uav) if len(data.tolls) else 0):
        total += data.tolls[state.chosen[state.uav[point]], point]
    return total


@inlined
def _toll_rise(data: Data, point: int, here: int, there: int) -> float:
    if point == NOBODY or len(data.tolls) == 0:
        return 0.0
    return float(data.tolls[there, point] - data.tolls[here, point])


@inlined
def _cost(data: Data, state: State, uav: int, site: int, load: float, loss_sum: float) -> float:
    power = load_cost(data.costs, site, load) * loss_sum
    cost = objective_of(data.costs, site, load, power)
    if load > data.max_load[site]:
        cost += state.penalties[uav] * (load / data.max_load[site] - 1)
    if power > data.max_power[site]:
        cost += state.penalties[uav] * (power / data.max_power[site] - 1)
    return float(cost)


@inlined
def _recount(data: Data, state: State) -> None:
    for uav, site in enumerate(state.chosen):
        state.sizes[uav], state.loads[uav] = 0, data.base_load[site]
        state.loss_sums[uav] = data.base_loss[site]
    for point, uav in enumerate(state.uav):
        _join(state, point, uav)
        state.loads[uav] += data.weights[point]
        state.loss_sums[uav] += data.weights[point] * data.loss[state.chosen[uav], point]
    for uav, site in enumerate(state.chosen):
        state.costs[uav] = _cost(data, state, uav, site, state.loads[uav], state.loss_sums[uav])


@inlined
def _join(state: State, point: int, uav: int) -> None:
    state.uav[point], state.place[point] = uav, state.sizes[uav]
    state.members[uav, state.sizes[uav]] = point
    state.sizes[uav] += 1


@inlined
def _move(state: State, point: int, to: int) -> None:
    uav = state.uav[point]
    state.sizes[uav] -= 1
    last = state.members[uav, state.sizes[uav]]
    state.members[uav, state.place[point]], state.place[last] = last, state.place[point]
    _join(state, point, to)


@inlined
def _exchange(data: Data, state: State, point: int, to: int, other: int, rise: float) -> None:
    """Move `point` to the UAV `to`, and `other` back from there, if that costs less than `rise`."""
    home = state.uav[point]
    here, there, load = state.chosen[home], state.chosen[to], data.weights[point]
    shed, taken = load * data.loss[here, point], load * data.loss[there, point]
    if other != NOBODY:
        shed -= data.weights[other] * data.loss[here, other]
        taken -= data.weights[other] * data.loss[there, other]
        load -= data.weights[other]
    rise -= _toll_rise(data, point, here, there) + _toll_rise(data, other, there, here)
    first = _cost(data, state, home, here, state.loads[home] - load, state.loss_sums[home] - shed)
    second = _cost(data, state, to, there, state.loads[to] + load, state.loss_sums[to] + taken)
    if first + second - state.costs[home] - state.costs[to] < rise:
        state.loads[home] -= load
        state.loads[to] += load
        state.loss_sums[home] -= shed
        state.loss_sums[to] += taken
        state.costs[home], state.costs[to] = first, second
        _move(state, point, to)
        if other != NOBODY:
            _move(state, other, home)


@inlined
def _relocate(data: Data, state: State, uav: int, site: int, rise: float) -> None:
    """Move a UAV with its cell to `site`, if that is vacant and it costs less than `rise`."""
    loss_sum = 0.0
    if data.required[state.chosen[uav]]:
        return
    for place in range(state.sizes[uav]):
        member = state.members[uav, place]
        loss_sum += data.weights[member] * data.loss[site, member]
        rise -= _toll_rise(data, member, state.chosen[uav], site)
    cost = _cost(data, state, uav, site, state.loads[uav], loss_sum)
    if cost - state.costs[uav] < rise:
        for taken in state.chosen:
            if taken == site:
                return
        state.chosen[uav], state.loss_sums[uav], state.costs[uav] = site, loss_sum, cost
