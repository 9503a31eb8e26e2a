"""Ejection chains for whole points: one point enters a cell, and pushes another on.

A chain visits each cell once, and ends in a new cell or back in its first. Swaps are the chains
of length two. Every change is costed exactly, so unequal weights and load limits are no trouble.
"""

import numpy as np

from otmodel.heuristics.cells.state import (
    MULTIPLIER,
    OFFSET,
    SCALE,
    Penalised,
    PointParts,
    added_cost,
    transfer,
)
from otmodel.problem.arrays import Floats, Ints
from otmodel.runtime.kernels import inlined, kernel, routine

EXITS_PER_CELL = 24
LONGEST_CHAIN = 6
STEPS_PER_CHAIN = 400

# The fields of an exit, and of a link of a chain: a part, and the cell that it goes to.
PART, TO = range(2)


@kernel
def follow_chains(objective: Penalised, state: Floats, parts: PointParts, enough: float) -> float:
    """Try a chain from each cheap exit of each cell, and apply those that gain over `enough`."""
    exits = _cheapest_exits(state, parts)
    chain = np.empty((LONGEST_CHAIN, 2), np.int64)
    total = 0.0
    for cell in range(len(state)):
        for rank in range(EXITS_PER_CELL):
            part = exits[cell, rank, PART]
            if part >= 0 and parts.uav[part] == cell:
                chain[0, PART], chain[0, TO] = part, exits[cell, rank, TO]
                length, gain = _extend(objective, state, parts, exits, chain, enough)
                for link in range(length):
                    part, to = chain[link, PART], chain[link, TO]
                    transfer(objective, state, parts, part, to, parts.mass[part])
                    parts.uav[part] = to
                total += gain
    return total


@inlined
def _price(state: Floats, uav: int, loss: float) -> float:
    return float(state[uav, SCALE] * loss + max(state[uav, OFFSET], 0.0) + state[uav, MULTIPLIER])


@routine
def _cheapest_exits(state: Floats, parts: PointParts) -> Ints:
    """Find each cell's pairs (part, other cell) that raise the Lemma 1 price least."""
    exits = np.full((len(state), EXITS_PER_CELL, 2), -1)
    costs = np.full((len(state), EXITS_PER_CELL), np.inf)
    for part in range(len(parts.mass)):
        row, cell = parts.row[part], parts.uav[part]
        own = _price(state, cell, parts.loss[row, cell])
        for to in range(len(state)):
            cost = parts.mass[part] * (_price(state, to, parts.loss[row, to]) - own)
            rank = EXITS_PER_CELL - 1
            if cost < costs[cell, rank] and to != cell and parts.mass[part] > 0:
                while rank > 0 and cost < costs[cell, rank - 1]:
                    costs[cell, rank] = costs[cell, rank - 1]
                    exits[cell, rank, PART] = exits[cell, rank - 1, PART]
                    exits[cell, rank, TO] = exits[cell, rank - 1, TO]
                    rank -= 1
                costs[cell, rank], exits[cell, rank, PART], exits[cell, rank, TO] = cost, part, to
    return exits


@routine
def _extend(
    objective: Penalised, state: Floats, parts: PointParts, exits: Ints, chain: Ints, enough: float
) -> tuple[int, float]:
    """Grow `chain` depth first from its first link. Returns the length and gain of a paying one."""
    origin, first_mass = parts.uav[chain[0, PART]], parts.mass[chain[0, PART]]
    first_loss = first_mass * parts.loss[parts.row[chain[0, PART]], origin]
    shed = added_cost(objective, state, origin, -first_mass, -first_loss)
    # As in Lin-Kernighan, a chain grows only while it could still pay at the present prices.
    most_gain = 2 * first_mass * _price(state, origin, first_loss / first_mass) + shed
    most_gain -= first_mass * state[origin, MULTIPLIER]
    inner, multipliers = np.zeros(LONGEST_CHAIN), np.zeros(LONGEST_CHAIN)
    tried = np.zeros(LONGEST_CHAIN, np.int64)
    depth = 0
    for _ in range(STEPS_PER_CHAIN):
        part, cell = chain[depth, PART], chain[depth, TO]
        mass, loss = parts.mass[part], parts.loss[parts.row[part], cell]
        if tried[depth] == 0:
            if cell == origin:
                ends = added_cost(
                    objective, state, cell, mass - first_mass, mass * loss - first_loss
                )
            else:
                ends = shed + added_cost(objective, state, cell, mass, mass * loss)
            if inner[depth] + ends < -enough:
                return depth + 1, -(inner[depth] + ends)
            least_cost = inner[depth] + multipliers[depth] + mass * _price(state, cell, loss)
            if cell == origin or depth + 1 == LONGEST_CHAIN or not least_cost < most_gain:
                tried[depth] = EXITS_PER_CELL
        if tried[depth] == EXITS_PER_CELL:
            depth -= 1
            if depth < 0:
                break
            continue
        pushed, to = exits[cell, tried[depth], PART], exits[cell, tried[depth], TO]
        tried[depth] += 1
        usable = pushed >= 0 and parts.uav[pushed] == cell
        for link in range(depth):
            usable = usable and chain[link, TO] != to
        if usable:
            net = mass - parts.mass[pushed]
            net_loss = mass * loss - parts.mass[pushed] * parts.loss[parts.row[pushed], cell]
            inner[depth + 1] = inner[depth] + added_cost(objective, state, cell, net, net_loss)
            multipliers[depth + 1] = multipliers[depth] + net * state[cell, MULTIPLIER]
            depth += 1
            chain[depth, PART], chain[depth, TO], tried[depth] = pushed, to, 0
    return 0, 0.0
