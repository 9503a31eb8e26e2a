"""Simulated annealing for the K sets that cover the most load.

A step takes one set out, and draws the next from all sets by the load that each would add: a heat
bath. So a UAV shifts a little or jumps across the map by the same move, and no draw is refused.
"""

from collections.abc import Iterator

import numpy as np

from otmodel.covering.sets import Lists, Sets
from otmodel.problem.arrays import Floats, Ints
from otmodel.runtime.kernels import inlined, kernel

# The first and the last temperature, as shares of the load of an average UAV.
HOTTEST, COLDEST = 0.03, 0.002
# A set that adds this many temperatures less than the best is never drawn.
NEGLIGIBLE = 10.0
# One call of the kernel reads about this many entries.
BATCH = 3e7


def step_work(sets: Sets) -> float:
    """Estimate the entries that one step reads."""
    return float(len(sets) + sets.matrix.nnz**2 / (len(sets) * sets.matrix.shape[1]))


def anneal(
    sets: Sets,
    loads: Floats,
    start: Ints,
    count: int,
    scale: float,
    sweeps: int,
    rng: np.random.Generator,
) -> Iterator[Ints]:
    """Yield the best sets so far, now and then. The `start` is completed greedily.

    Each of the `count` sets is drawn anew in each sweep. The `scale` is an average UAV's load.
    """
    chosen = np.append(np.full(count - len(start), -1), start)
    best, best_load = chosen, -np.inf
    cooling = scale * np.geomspace(HOTTEST, COLDEST, sweeps)
    temperatures = np.concatenate([[0.0], cooling, [0.0, 0.0]])
    batch = int(BATCH / (count * step_work(sets))) + 1
    for first in range(0, len(temperatures), batch):
        part, found = temperatures[first : first + batch], chosen.copy()
        draws = rng.random((len(part), count))
        load = _sweeps(sets.members, sets.holders, loads, chosen, part, draws, found)
        if load > best_load:
            best, best_load = found, load
        yield np.unique(best[best >= 0])


@kernel
def _sweeps(
    members: Lists,
    holders: Lists,
    loads: Floats,
    chosen: Ints,
    temperatures: Floats,
    draws: Floats,
    best: Ints,
) -> float:
    """Draw the `chosen` sets anew at each temperature. Return the load of the `best` ones seen."""
    size = len(members.starts) - 1
    covers, gains = np.zeros(len(loads), np.int64), np.zeros(size)
    rows, odds = np.empty(size, np.int64), np.empty(size)
    for row in range(size):
        for point in members.items[members.starts[row] : members.starts[row + 1]]:
            gains[row] += loads[point]
    load = 0.0
    for row in chosen:
        load += _change(members, holders, loads, covers, gains, row, 1)
    best_load = load
    for sweep in range(len(temperatures)):
        temperature = temperatures[sweep]
        for slot in range(len(chosen)):
            load -= _change(members, holders, loads, covers, gains, chosen[slot], -1)
            top, near = gains[max(chosen[slot], 0)], 0
            for row in range(size):
                if gains[row] >= top - NEGLIGIBLE * temperature:
                    top, rows[near] = max(top, gains[row]), row
                    near += 1
            total = 0.0
            for k in range(near):
                short = top - gains[rows[k]]
                if short <= NEGLIGIBLE * temperature:
                    total += np.exp(-short / temperature) if short > 0 else 1.0
                odds[k] = total
            k = 0
            while odds[k] <= draws[sweep, slot] * total and k < near - 1:
                k += 1
            chosen[slot] = rows[k]
            load += _change(members, holders, loads, covers, gains, rows[k], 1)
            if load > best_load:
                best_load = load
                for other in range(len(chosen)):
                    best[other] = chosen[other]
    return best_load


@inlined
def _change(
    members: Lists, holders: Lists, loads: Floats, covers: Ints, gains: Floats, row: int, by: int
) -> float:
    """Add a set, or take it out `by` −1. Return the load that it alone covers."""
    alone = 0.0
    if row >= 0:
        for point in members.items[members.starts[row] : members.starts[row + 1]]:
            covers[point] += by
            if covers[point] == (by > 0):
                alone, change = alone + loads[point], by * loads[point]
                for other in holders.items[holders.starts[point] : holders.starts[point + 1]]:
                    gains[other] -= change
    return alone
