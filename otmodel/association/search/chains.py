"""Ejection chains for whole points: one point enters a cell, and pushes another on.

A chain visits each cell once, and ends in a new cell or back in its first. Swaps are the chains
of length two. Every change is costed exactly, so unequal weights and load limits are no trouble.
"""

import numpy as np

from otmodel.association.search.ledger import (
    OFFSET,
    SCALE,
    TOLL,
    Parts,
    Rules,
    change,
    transfer,
)
from otmodel.problem.arrays import Floats, Ints
from otmodel.runtime.kernels import kernel, routine

EXITS_PER_CELL = 24
LONGEST_CHAIN = 6
STEPS_PER_CHAIN = 400


@kernel
def follow_chains(rules: Rules, ledger: Floats, parts: Parts, enough: float) -> float:
    """Try a chain from each cheap exit of each cell, and apply those that gain over `enough`."""
    exits = _cheapest_exits(ledger, parts)
    chain = np.empty((LONGEST_CHAIN, 2), np.int64)
    total = 0.0
    for cell in range(len(ledger)):
        for rank in range(EXITS_PER_CELL):
            part = exits[cell, rank, 0]
            if part >= 0 and parts.uav[part] == cell:
                chain[0, 0], chain[0, 1] = part, exits[cell, rank, 1]
                length, gain = _extend(rules, ledger, parts, exits, chain, enough)
                for link in range(length):
                    part, to = chain[link, 0], chain[link, 1]
                    transfer(rules, ledger, parts, part, to, parts.mass[part])
                    parts.uav[part] = to
                total += gain
    return total


@routine
def _price(ledger: Floats, uav: int, loss: float) -> float:
    return float(ledger[uav, SCALE] * loss + max(ledger[uav, OFFSET], 0.0) + ledger[uav, TOLL])


@routine
def _cheapest_exits(ledger: Floats, parts: Parts) -> Ints:
    """For each cell, the pairs (part, other cell) that raise the Lemma 1 price least."""
    exits = np.full((len(ledger), EXITS_PER_CELL, 2), -1)
    costs = np.full((len(ledger), EXITS_PER_CELL), np.inf)
    for part in range(len(parts.mass)):
        row, cell = parts.row[part], parts.uav[part]
        own = _price(ledger, cell, parts.loss[row, cell])
        for to in range(len(ledger)):
            cost = parts.mass[part] * (_price(ledger, to, parts.loss[row, to]) - own)
            rank = EXITS_PER_CELL - 1
            if cost < costs[cell, rank] and to != cell and parts.mass[part] > 0:
                while rank > 0 and cost < costs[cell, rank - 1]:
                    costs[cell, rank] = costs[cell, rank - 1]
                    exits[cell, rank, 0] = exits[cell, rank - 1, 0]
                    exits[cell, rank, 1] = exits[cell, rank - 1, 1]
                    rank -= 1
                costs[cell, rank], exits[cell, rank, 0], exits[cell, rank, 1] = cost, part, to
    return exits


@routine
def _extend(
    rules: Rules, ledger: Floats, parts: Parts, exits: Ints, chain: Ints, enough: float
) -> tuple[int, float]:
    """Grow `chain` depth first from its first link. Returns the length and gain of a paying one."""
    origin, first_mass = parts.uav[chain[0, 0]], parts.mass[chain[0, 0]]
    first_loss = first_mass * parts.loss[parts.row[chain[0, 0]], origin]
    shed = change(rules, ledger, origin, -first_mass, -first_loss)
    # As in Lin-Kernighan, a chain grows only while it could still pay at the present prices.
    hope = 2 * first_mass * _price(ledger, origin, first_loss / first_mass) + shed
    hope -= first_mass * ledger[origin, TOLL]
    inner, tolls = np.zeros(LONGEST_CHAIN), np.zeros(LONGEST_CHAIN)
    tried = np.zeros(LONGEST_CHAIN, np.int64)
    depth = 0
    for _ in range(STEPS_PER_CHAIN):
        part, cell = chain[depth, 0], chain[depth, 1]
        mass, loss = parts.mass[part], parts.loss[parts.row[part], cell]
        if tried[depth] == 0:
            if cell == origin:
                ends = change(rules, ledger, cell, mass - first_mass, mass * loss - first_loss)
            else:
                ends = shed + change(rules, ledger, cell, mass, mass * loss)
            if inner[depth] + ends < -enough:
                return depth + 1, -(inner[depth] + ends)
            outlook = inner[depth] + tolls[depth] + mass * _price(ledger, cell, loss)
            if cell == origin or depth + 1 == LONGEST_CHAIN or not outlook < hope:
                tried[depth] = EXITS_PER_CELL
        if tried[depth] == EXITS_PER_CELL:
            depth -= 1
            if depth < 0:
                break
            continue
        pushed, to = exits[cell, tried[depth], 0], exits[cell, tried[depth], 1]
        tried[depth] += 1
        usable = pushed >= 0 and parts.uav[pushed] == cell
        for link in range(depth):
            usable = usable and chain[link, 1] != to
        if usable:
            net = mass - parts.mass[pushed]
            net_loss = mass * loss - parts.mass[pushed] * parts.loss[parts.row[pushed], cell]
            inner[depth + 1] = inner[depth] + change(rules, ledger, cell, net, net_loss)
            tolls[depth + 1] = tolls[depth] + net * ledger[cell, TOLL]
            depth += 1
            chain[depth, 0], chain[depth, 1], tried[depth] = pushed, to, 0
    return 0, 0.0
