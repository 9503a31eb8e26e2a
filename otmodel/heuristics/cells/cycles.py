"""Cancel negative cycles in the graph of cheapest exchanges.

The graph has a node per UAV. An arc passes users on at fixed loads, so a cycle changes no load
and its gain is linear. For split points one more node, the outside, lets a cycle end as a path:
its first UAV sheds users and its last gains them. No cycle is left exactly when Lemma 1 holds.
"""

import numpy as np

from otmodel.engine.subproblem.cost import Costs
from otmodel.heuristics.cells.state import (
    FLOOR,
    LIMIT,
    LOAD,
    LOSS_SUM,
    OFFSET,
    SCALE,
    THRESHOLD,
    Penalised,
    PointParts,
    price_terms,
    transfer,
)
from otmodel.problem.arrays import Floats, Ints
from otmodel.runtime.kernels import kernel, routine

# At first a cycle must gain this share of a typical price on each arc. Whenever none does, the
# share is divided by the ratio.
FIRST_SURCHARGE, SURCHARGE_RATIO = 0.1, 8
# The mass to send round a cycle is bisected to this share of itself.
MOST_BISECTIONS, MASS_TOLERANCE = 60, 1e-3
# Within this share of a breakpoint, a user who leaves saves less than one who comes would cost.
NEAR_KINK = 1e-7


@kernel
def cancel_cycles(
    objective: Penalised,
    state: Floats,
    parts: PointParts,
    split: bool,
    price: float,
    finest: float,
    steps: int,
) -> None:
    """Cancel cycles that gain over `finest`·`price` per arc and user, the steepest first.

    Whole points must be of equal weight, and have no power cap.
    """
    outside = len(state)
    arcs = np.empty((outside + 1, outside + 1))
    carriers = np.zeros((outside + 1, outside + 1), np.int64)
    cycle = np.empty(outside + 2, np.int64)
    surcharge = FIRST_SURCHARGE
    for _ in range(steps):
        _fill_arcs(objective.costs, state, parts, split, arcs, carriers)
        length = _negative_cycle(arcs, surcharge * price, cycle)
        while length == 0:
            if surcharge <= finest:
                return
            surcharge /= SURCHARGE_RATIO
            length = _negative_cycle(arcs, surcharge * price, cycle)
        mass = _best_mass(objective, state, parts, carriers, cycle, length)
        if mass == 0 or (split and parts.mass[-outside:].max() > 0):
            return  # the same cycle would come again, or the free places have run out
        for step in range(length):
            source, to = cycle[step], cycle[step + 1]
            if source != outside and to != outside:
                pass_on(objective, state, parts, carriers[source, to], to, mass)


@routine
def _fill_arcs(
    costs: Costs, state: Floats, parts: PointParts, split: bool, arcs: Floats, carriers: Ints
) -> None:
    """Fill in the cheapest price change per user on each arc, and the part that gives it."""
    outside = len(state)
    arcs.fill(np.inf)
    for part in range(len(parts.mass)):
        if parts.mass[part] > 0:
            row, source = parts.row[part], parts.uav[part]
            own = state[source, SCALE] * parts.loss[row, source]
            for to in range(outside):
                cost = state[to, SCALE] * parts.loss[row, to] - own
                if cost < arcs[source, to]:
                    arcs[source, to], carriers[source, to] = cost, part
    for uav in range(outside if split else 0):
        if state[uav, LOAD] > state[uav, FLOOR] * (1 + 1e-12):
            arcs[outside, uav] = -_offset_beside(costs, state, uav, 1 - NEAR_KINK)
        if state[uav, LOAD] < state[uav, LIMIT] * (1 - 1e-12):
            arcs[uav, outside] = _offset_beside(costs, state, uav, 1 + NEAR_KINK)


@routine
def _offset_beside(costs: Costs, state: Floats, uav: int, factor: float) -> float:
    """Compute the OFFSET at this multiple of the load, which differs only across a breakpoint."""
    offset, load, loss_sum = state[uav, OFFSET], state[uav, LOAD], state[uav, LOSS_SUM]
    if len(costs.pieces) > 0:
        offset += price_terms(costs, state, uav, factor * load, loss_sum)[2]
        offset -= price_terms(costs, state, uav, load, loss_sum)[2]
    return float(offset)


@routine
def _negative_cycle(arcs: Floats, surcharge: float, cycle: Ints) -> int:
    """Find a cycle that is negative with `surcharge` on each arc, by Bellman and Ford's method.

    Write it into `cycle` as a closed walk, and return its length, or 0 if there is none.
    """
    nodes = len(arcs)
    distance, parent = np.zeros(nodes), np.full(nodes, -1)
    for _ in range(2 * nodes):
        node = -1
        for tail in range(nodes):
            for head in range(nodes):
                reached = distance[tail] + (arcs[tail, head] + surcharge)
                if reached < distance[head] and head != tail:
                    distance[head], parent[head], node = reached, tail, head
        if node < 0:
            break
        for _ in range(nodes):
            node = parent[node] if node >= 0 else node
        if node >= 0:
            length, walker = 1, parent[node]
            while walker != node:
                length, walker = length + 1, parent[walker]
            for step in range(length, -1, -1):
                cycle[step], node = node, parent[node]
            return length
    return 0


@routine
def _best_mass(
    objective: Penalised, state: Floats, parts: PointParts, carriers: Ints, cycle: Ints, length: int
) -> float:
    """Find how many users to send round the cycle. The objective is convex in that number."""
    outside = len(state)
    most, first, last = np.inf, -1, -1
    loss_rate = np.zeros(outside)
    for step in range(length):
        source, to = cycle[step], cycle[step + 1]
        if source == outside:
            first = to
            most = min(most, state[first, LOAD] - state[first, FLOOR])
        elif to == outside:
            last = source
            most = min(most, state[last, LIMIT] - state[last, LOAD])
        else:
            part = carriers[source, to]
            most = min(most, parts.mass[part])
            loss_rate[source] -= parts.loss[parts.row[part], source]
            loss_rate[to] += parts.loss[parts.row[part], to]
    is_capped = False
    for step in range(length):
        is_capped |= cycle[step] != outside and state[cycle[step], THRESHOLD] < np.inf
    if first < 0 and not is_capped:
        return most
    low, high, mass = 0.0, most, most
    for _ in range(MOST_BISECTIONS):
        slope = 0.0
        for uav in cycle[:length]:
            sign = int(uav == last) - int(uav == first)
            if sign != 0 or (is_capped and uav != outside):
                load = state[uav, LOAD] + sign * mass
                loss_sum = state[uav, LOSS_SUM] + mass * loss_rate[uav]
                _, scale, offset = price_terms(objective.costs, state, uav, load, loss_sum)
                slope += scale * loss_rate[uav] + sign * offset
            elif uav != outside:
                slope += state[uav, SCALE] * loss_rate[uav]
        if slope <= 0:
            low = mass
        else:
            high = mass
        if high - low <= MASS_TOLERANCE * high:
            break
        mass = (low + high) / 2
    return low


@kernel
def pass_on(
    objective: Penalised, state: Floats, parts: PointParts, part: int, to: int, mass: float
) -> None:
    """Move `mass` users of `part`, joining them to their point's part at `to` if it has one."""
    transfer(objective, state, parts, part, to, mass)
    parts.mass[part] -= mass
    place = part if parts.mass[part] == 0 else -1
    for other in range(len(parts.mass)):
        if parts.mass[other] == 0:
            place = other if place < 0 else place
        elif parts.row[other] == parts.row[part] and parts.uav[other] == to:
            place = other
            break
    parts.row[place], parts.uav[place] = parts.row[part], to
    parts.mass[place] += mass
