"""The 0–1 knapsack problem, in time that is about linear in the number of items.

Quickselect finds the multiplier λ of the limit. Any solution is the set of items with a rate above
λ, with some flipped, and each flip costs its reduced cost w·|rate − λ|. So only a core of cheap
flips has to be sorted and searched (Balas and Zemel 1980).
"""

from typing import NamedTuple

import numpy as np

from otmodel.engine.subproblem.pareto import fill_knapsack
from otmodel.engine.subproblem.probe import marginal_cost
from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.runtime.kernels import inlined, routine

# The first core has the flips that cost less than this share of what the plain set loses.
FIRST_CORE = 0.15


class SackItems(NamedTuple):
    """Item k is `points[k]`, with its load, its `rates` of profit per load, and its share."""

    points: Ints
    rates: Floats
    loads: Floats
    shares: Floats
    core: Ints
    keys: Floats
    changes: Floats
    is_flipped: Bools


@routine
def new_items(size: int) -> SackItems:
    points, core = np.empty(size + 1, np.int64), np.empty(size, np.int64)
    rates, loads, shares = np.empty(size + 1), np.empty(size + 1), np.empty(size)
    scratch = np.empty(size), np.empty(size), np.empty(size, np.bool_)
    return SackItems(points, rates, loads, shares, core, *scratch)


@routine
def relax(items: SackItems, count: int, limit: float) -> tuple[float, float]:
    """Take the items with a rate above λ. Return the most profit if items may be split, and λ."""
    total, multiplier = 0.0, 0.0
    for item in range(count):
        items.keys[item], items.changes[item] = -items.rates[item], items.loads[item]
        total += items.loads[item]
    if total > limit:
        multiplier = -marginal_cost(items.keys, items.changes, count, limit, 0.0)
    most = multiplier * limit
    for item in range(count):
        items.shares[item] = items.rates[item] > multiplier
        most += items.loads[item] * max(items.rates[item] - multiplier, 0.0)
    return most, multiplier


@inlined
def split_ties(items: SackItems, count: int, limit: float, multiplier: float) -> None:
    """Fill the room that `relax` has left with the items whose rate is λ."""
    room = _room(items, count, limit)
    for item in range(count):
        if items.rates[item] == multiplier:
            items.shares[item] = min(max(room / items.loads[item], 0.0), 1.0)
            room -= items.loads[item]


@routine
def keep_whole(
    items: SackItems, count: int, limit: float, multiplier: float, enough: float
) -> float:
    """Bound what whole items lose against `relax`, up to `enough`, and take the best ones found."""
    room = _room(items, count, limit)
    most = min(multiplier * room, enough)
    if not most > 0:
        return 0.0
    for level in (FIRST_CORE * most, most):
        addable, size = _list_core(items, count, multiplier, level)
        flips, costs = items.changes[:size], items.keys[:size]
        lost = fill_knapsack(flips, costs, addable, room, multiplier, level, 0.0, items.is_flipped)
        if lost < level:
            break
    for place in range(size):
        if items.is_flipped[place]:
            items.shares[items.core[place]] = place < addable
    return lost


@inlined
def _room(items: SackItems, count: int, limit: float) -> float:
    for item in range(count):
        limit -= items.shares[item] * items.loads[item]
    return limit


@inlined
def _list_core(items: SackItems, count: int, multiplier: float, level: float) -> tuple[int, int]:
    """List the flips that cost less than `level`, as `fill_knapsack` takes them.

    Return the number of those that add an item, and of all.
    """
    core, keys, size, first = items.core, items.keys, 0, 0
    for side in range(2):
        first = size
        for item in range(count):
            rate = abs(items.rates[item] - multiplier)
            if items.shares[item] == side and rate * items.loads[item] < level:
                at, size = size, size + 1
                while at > first and keys[at - 1] > rate:
                    core[at], keys[at], at = core[at - 1], keys[at - 1], at - 1
                core[at], keys[at] = item, rate
    for place in range(size):
        load = items.loads[core[place]]
        items.changes[place], items.is_flipped[place] = load if place < first else -load, False
        keys[place] *= load
    return first, size
