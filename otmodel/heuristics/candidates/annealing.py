"""Simulated annealing on the candidates and the cells together.

Where a cell has few points, each is a large part of its load. Marginal costs then mislead, and an
alternation stops at the first packing that it finds. The moves here are costed exactly: a point
changes cell, two points swap, or a UAV moves with its cell. Limits and caps are penalised.
"""

from typing import NamedTuple

import numpy as np

from otmodel.engine.candidates import Candidates, least_rows
from otmodel.engine.subproblem.cost import Costs, load_cost, objective_of
from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.problem.cells import Cells, cheapest
from otmodel.problem.shares import Shares
from otmodel.runtime.clock import Clock
from otmodel.runtime.kernels import inlined, kernel

# With more points than this in a mean cell, marginal costs do better.
LARGEST_CELL = 100
# Temperatures are shares of a mean cell's objective. Cooling begins HOT from a rough start and WARM
# from a good one, and reaches COLD after BATCHES batches of moves.
HOT, WARM, COLD, BATCHES = 0.15, 0.04, 0.004, 80
# A point may join its NEIGHBOURS UAVs of least loss, which are found anew for each batch. A batch
# has MOVES_PER_POINT moves for each point, and at most MOST_MOVES.
NEIGHBOURS, MOVES_PER_POINT, MOST_MOVES = 5, 100, 500_000
# These shares of the moves relocate a UAV, and swap two points.
RELOCATIONS, SWAPS = 0.05, 0.5
# After a batch, a UAV's penalty changes by the first factor if it breaks a rule, else the second.
PENALTY_GROWTH, PENALTY_DECAY = 1.15, 0.97
# A record must be this share lower, which the rounding of the running totals cannot explain.
LEAST_GAIN = 1e-9
NOBODY = -1


class _Data(NamedTuple):
    """The problem, by candidate. Row j of `nearest` has the optional ones of least loss at j."""

    loss: Floats
    weights: Floats
    costs: Costs
    max_load: Floats
    max_power: Floats
    required: Bools
    nearest: Ints


class _State(NamedTuple):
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


class Annealing:
    """Anneals cells whose UAVs are numbered as the candidates are."""

    def __init__(self, candidates: Candidates, rng: np.random.Generator) -> None:
        self._candidates, self._rng = candidates, rng
        problem = candidates.problem
        self._data = _Data(
            candidates.table,
            np.array(problem.weights),
            Costs.of(problem.cost),
            np.array(problem.max_load),
            np.array(problem.max_power),
            np.array(candidates.required),
            candidates.nearest_optional,
        )

    @staticmethod
    def suits(candidates: Candidates) -> bool:
        problem = candidates.problem
        is_coarse = not problem.split and problem.point_count <= LARGEST_CELL * candidates.expected
        can_move = candidates.expected > 1 and candidates.optional.any() and problem.tolls is None
        return bool(is_coarse and can_move and not candidates.is_p_median)

    def run(self, start: Cells, hottest: float, clock: Clock, batches: int = BATCHES) -> Cells:
        """Cool from `start`, faster if time is short, and return the best cells met."""
        data, state, best, seconds = self._data, self._state(start), start, clock.remaining
        size, unit = len(data.weights), self._candidates.running.objective_at(start)
        state.penalties[:], unit = start.objective / len(state.chosen), unit / len(state.chosen)
        for batch in range(batches):
            if clock.should_stop():
                break
            progress = max(batch / batches, 1 - clock.remaining / seconds - 1 / batches)
            state.neighbours[:] = least_rows(data.loss[state.chosen], state.neighbours.shape[1])
            draws = self._rng.random((min(MOVES_PER_POINT * size, MOST_MOVES), 3))
            temperature = unit * hottest * (COLD / hottest) ** progress
            rises = self._rng.exponential(temperature, len(draws))
            sites, is_over = np.full(size, NOBODY), np.zeros(len(state.chosen), np.bool_)
            _anneal(data, state, draws, rises, best.objective, sites, is_over)
            if sites[0] != NOBODY:
                best = cheapest(best, Cells.of(self._candidates.problem, Shares.whole(sites)))
            state.penalties[:] *= np.where(is_over, PENALTY_GROWTH, PENALTY_DECAY)
        return best

    def _state(self, cells: Cells) -> _State:
        chosen, shares = self._candidates.chosen(cells.shares)
        count, size = len(chosen), len(self._data.weights)
        uav, place = np.zeros((2, size), np.int64)
        uav[shares.point] = shares.uav
        members, sizes = np.zeros((count, size), np.int64), np.zeros(count, np.int64)
        neighbours = np.zeros((size, min(NEIGHBOURS, count)), np.int64)
        return _State(chosen, members, sizes, *np.zeros((4, count)), uav, place, neighbours)  # type: ignore[call-arg]


@kernel
def _anneal(
    data: _Data,
    state: _State,
    draws: Floats,
    rises: Floats,
    record: float,
    sites: Ints,
    is_over: Bools,
) -> None:
    """Make each move whose cost is below its entry of `rises`, which is Metropolis's rule.

    After each sweep over the points, `is_over` marks the UAVs that break a rule. If none does and
    the objective is below the record, `sites` gets each point's candidate.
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
            point, total = 0, 0.0
            for uav, site in enumerate(state.chosen):
                power = load_cost(data.costs, site, state.loads[uav]) * state.loss_sums[uav]
                is_over[uav] = (
                    state.loads[uav] > data.max_load[site] or power > data.max_power[site]
                )
                total += np.inf if is_over[uav] else state.costs[uav]
            if total < record * (1 - LEAST_GAIN):
                record = total
                for each in range(size):
                    sites[each] = state.chosen[state.uav[each]]


@inlined
def _cost(data: _Data, state: _State, uav: int, site: int, load: float, loss_sum: float) -> float:
    power = load_cost(data.costs, site, load) * loss_sum
    cost = objective_of(data.costs, site, load, power)
    if load > data.max_load[site]:
        cost += state.penalties[uav] * (load / data.max_load[site] - 1)
    if power > data.max_power[site]:
        cost += state.penalties[uav] * (power / data.max_power[site] - 1)
    return float(cost)


@inlined
def _recount(data: _Data, state: _State) -> None:
    for uav in range(len(state.chosen)):
        state.sizes[uav], state.loads[uav], state.loss_sums[uav] = 0, 0.0, 0.0
    for point, uav in enumerate(state.uav):
        _join(state, point, uav)
        state.loads[uav] += data.weights[point]
        state.loss_sums[uav] += data.weights[point] * data.loss[state.chosen[uav], point]
    for uav, site in enumerate(state.chosen):
        state.costs[uav] = _cost(data, state, uav, site, state.loads[uav], state.loss_sums[uav])


@inlined
def _join(state: _State, point: int, uav: int) -> None:
    state.uav[point], state.place[point] = uav, state.sizes[uav]
    state.members[uav, state.sizes[uav]] = point
    state.sizes[uav] += 1


@inlined
def _move(state: _State, point: int, to: int) -> None:
    uav = state.uav[point]
    state.sizes[uav] -= 1
    last = state.members[uav, state.sizes[uav]]
    state.members[uav, state.place[point]], state.place[last] = last, state.place[point]
    _join(state, point, to)


@inlined
def _exchange(data: _Data, state: _State, point: int, to: int, other: int, rise: float) -> None:
    """Move `point` to the UAV `to`, and `other` back from there, if that costs less than `rise`."""
    home = state.uav[point]
    here, there, load = state.chosen[home], state.chosen[to], data.weights[point]
    shed, taken = load * data.loss[here, point], load * data.loss[there, point]
    if other != NOBODY:
        shed -= data.weights[other] * data.loss[here, other]
        taken -= data.weights[other] * data.loss[there, other]
        load -= data.weights[other]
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
def _relocate(data: _Data, state: _State, uav: int, site: int, rise: float) -> None:
    """Move a UAV with its cell to `site`, if that is vacant and it costs less than `rise`."""
    loss_sum = 0.0
    for place in range(state.sizes[uav]):
        member = state.members[uav, place]
        loss_sum += data.weights[member] * data.loss[site, member]
    cost = _cost(data, state, uav, site, state.loads[uav], loss_sum)
    if cost - state.costs[uav] < rise and not data.required[state.chosen[uav]]:
        for taken in state.chosen:
            if taken == site:
                return
        state.chosen[uav], state.loss_sums[uav], state.costs[uav] = site, loss_sum, cost
