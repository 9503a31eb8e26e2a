"""The cheapest selection of stations, under a range for their number and a cover of the load.

The stations that fly must have room for all users: Σ_i capacity_i·flies_i ≥ load. The linear
relaxation implies that row. With whole `flies` it is a knapsack, which lifts the bound of
capacitated facility location by much (Cornuéjols, Sridharan and Thizy 1991).
"""

from typing import NamedTuple

import numpy as np

from otmodel.engine.subproblem.probe import marginal_cost
from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.problem.cells import CellProblem
from otmodel.runtime.kernels import kernel, routine

# A knapsack that takes more steps than this gets the answer of its relaxation.
MOST_STEPS = 5000
# Proof constant: the share by which capacities are raised and the load is lowered, for rounding.
MARGIN = 1e-9


class Cover(NamedTuple):
    """The `capacities` of the stations that fly must add up to the `load`."""

    capacities: Floats
    load: float

    @staticmethod
    def of(problem: CellProblem) -> "Cover | None":
        """Make the row of a problem. Return None if any one UAV could hold all its users."""
        load = float(problem.weights.sum())
        limits = np.minimum(problem.max_load - problem.base_load, problem.allowed @ problem.weights)
        limits = limits.clip(min=0) * (1 + MARGIN)
        if step := problem.load_step:
            limits = step * np.floor(limits / step)
        cover = Cover(limits, load * (1 - MARGIN))
        return None if (limits[~problem.is_rest] >= cover.load).all() else cover

    def fewest(self, required: Bools, optional: Ints) -> int:
        """Count the optional stations that are needed. If all fall short, it is one more."""
        sums = np.cumsum(np.r_[self.capacities @ required, -np.sort(-self.capacities[optional])])
        return int(np.searchsorted(sums, self.load))


class Selections(NamedTuple):
    """All `required` stations fly, and `owed` to `vacancies` of those listed as `optional`."""

    required: Floats
    optional: Ints
    owed: int
    vacancies: int
    capacities: Floats
    load: float


@kernel
def cheapest_selection(choice: Selections, values: Floats, flies: Floats) -> float:
    """Write a selection into `flies`, and return its sum of `values`. No selection has less.

    It is the cheapest by the count or by the cover, whichever costs more. It may thus break the
    other, and a cover may be fractional. The sum is inf if there is no selection.
    """
    if choice.owed > choice.vacancies:
        return np.inf
    total, room = _by_count(choice, values, flies), 0.0
    for station in range(len(choice.capacities)):
        room += flies[station] * choice.capacities[station]
    if room >= choice.load:
        return total
    covering = np.empty(len(flies))
    other = _by_cover(choice, values, covering)
    if other < total:
        return total
    for station in range(len(flies)):
        flies[station] = covering[station]
    return other


@kernel
def forced_selections(choice: Selections, values: Floats, sums: Floats) -> None:
    """Write the least sum with each optional station barred, and with it required, into `sums`."""
    optional, size = choice.optional, len(values)
    others, required, flies = np.empty(len(optional) - 1, np.int64), np.empty(size), np.empty(size)
    best, cheapest = cheapest_selection(choice, values, flies), np.empty(size)
    for station in range(size):
        required[station], cheapest[station] = choice.required[station], flies[station]
    for place, station in enumerate(optional):
        for other in range(len(others)):
            others[other] = optional[other + (other >= place)]
        for side in range(2):
            required[station], sums[side, station] = side, best
            if cheapest[station] != side:
                owed, most = max(choice.owed - side, 0), min(choice.vacancies - side, len(others))
                forced = Selections(required, others, owed, most, choice.capacities, choice.load)
                sums[side, station] = cheapest_selection(forced, values, flies)
        required[station] = 0.0


@routine
def _by_count(choice: Selections, values: Floats, flies: Floats) -> float:
    optional, total, gainful = choice.optional, 0.0, 0
    for station in range(len(flies)):
        flies[station] = choice.required[station]
        total += values[station] if flies[station] > 0 else 0.0
    for station in optional:
        gainful += values[station] < 0
    size, dearest = min(max(gainful, choice.owed), choice.vacancies), 0.0
    if size != gainful:
        costs, ones = np.empty(len(optional)), np.empty(len(optional))
        for place, station in enumerate(optional):
            costs[place], ones[place] = values[station], 1.0
        dearest = marginal_cost(costs, ones, len(optional), float(size), np.inf)
    for takes_ties in range(2):
        for station in optional:
            is_taken = values[station] == dearest if takes_ties else values[station] < dearest
            if is_taken and size > 0:
                flies[station], size, total = 1.0, size - 1, total + values[station]
    return total


@routine
def _by_cover(choice: Selections, values: Floats, flies: Floats) -> float:
    capacities, load, total = choice.capacities, choice.load, 0.0
    items, rates, count = np.empty(len(choice.optional), np.int64), np.empty(len(flies)), 0
    for station in range(len(flies)):
        flies[station] = choice.required[station]
    for station in choice.optional:
        if values[station] <= 0:
            flies[station] = 1.0
        elif capacities[station] > 0 and values[station] < np.inf:
            at, rate, count = count, values[station] / capacities[station], count + 1
            while at > 0 and rates[at - 1] > rate:
                items[at], rates[at], at = items[at - 1], rates[at - 1], at - 1
            items[at], rates[at] = station, rate
    for station in range(len(flies)):
        if flies[station] > 0:
            load, total = load - capacities[station], total + values[station]
    return total + _search(capacities, load, values, items[:count], flies)


@routine
def _search(capacities: Floats, load: float, values: Floats, items: Ints, flies: Floats) -> float:
    """Cover the `load` depth first. The `items` are in rising order of value per capacity."""
    path, best_path = np.empty(len(items), np.int64), np.empty(len(items), np.int64)
    missing, spent = np.empty(len(items) + 1), np.empty(len(items) + 1)
    missing[0], spent[0], best, size, depth, item = load, 0.0, np.inf, 0, 0, 0
    for _ in range(MOST_STEPS):
        if missing[depth] <= 0 and spent[depth] < best:
            best, size = spent[depth], depth
            for place in range(depth):
                best_path[place] = path[place]
        bound, short, later = spent[depth], missing[depth], item
        while later < len(items) and short > 0 and bound < best:
            capacity = capacities[items[later]]
            bound += values[items[later]] * (1.0 if capacity <= short else short / capacity)
            short, later = short - capacity, later + 1
        if short <= 0 and bound < best:
            path[depth], depth, item = item, depth + 1, item + 1
            missing[depth] = missing[depth - 1] - capacities[items[item - 1]]
            spent[depth] = spent[depth - 1] + values[items[item - 1]]
        elif depth > 0:
            depth -= 1
            left, item = items[path[depth]], path[depth] + 1
            # One that is no larger and no cheaper cannot do better in the place of the one left.
            while item < len(items) and (
                capacities[items[item]] <= capacities[left] and values[items[item]] >= values[left]
            ):
                item += 1
        else:
            for place in range(size):
                flies[items[best_path[place]]] = 1.0
            return float(best)
    total = 0.0
    for station in items:
        flies[station] = min(max(load, 0.0) / capacities[station], 1.0)
        load, total = load - capacities[station], total + flies[station] * values[station]
    return total
