"""The stations that fly must have room for all users: Σ_i capacity_i·flies_i ≥ load.

The linear relaxation implies that row. With whole `flies` it is a knapsack, which lifts the bound
of capacitated facility location by much (Cornuéjols, Sridharan and Thizy 1991).
"""

from typing import NamedTuple

import numpy as np

from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.problem.cells import CellProblem
from otmodel.runtime.kernels import kernel, routine

# A knapsack that takes more steps than this gets the answer of its relaxation.
MOST_STEPS = 5000
# Proof constant: the share by which capacities are raised and the load is lowered, for rounding.
MARGIN = 1e-9


class Cover(NamedTuple):
    """The methods take a mask of the stations that fly, and the indices of those that may."""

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

    def cheapest(self, required: Bools, optional: Ints, values: Floats) -> Floats:
        """Find the cover with the least sum of `values`, or that of the linear relaxation."""
        flies = required.astype(np.float64)
        cheapest_cover(self.capacities, self.load, values, optional, flies)
        return flies

    def forced(self, required: Bools, optional: Ints, values: Floats) -> Floats:
        """Bound that sum with each station barred, and with it required, in two rows."""
        sums = np.full((2, len(values)), -np.inf)
        forced_covers(self.capacities, self.load, values, optional, required.astype(float), sums)
        return sums


@kernel
def forced_covers(
    capacities: Floats, load: float, values: Floats, optional: Ints, required: Floats, sums: Floats
) -> None:
    """Write the least sum with each optional station barred, and with it required, into `sums`."""
    others, flies = np.empty(max(len(optional) - 1, 0), np.int64), np.empty(len(values))
    for place, station in enumerate(optional):
        for other in range(len(others)):
            others[other] = optional[other + (other >= place)]
        for side in range(2):
            for each in range(len(flies)):
                flies[each] = side if each == station else required[each]
            sums[side, station] = cheapest_cover(capacities, load, values, others, flies)


@kernel
def cheapest_cover(
    capacities: Floats, load: float, values: Floats, optional: Ints, flies: Floats
) -> float:
    """Add the cheapest cover to `flies`, and return its sum, which is inf if there is none."""
    items, count, total = np.empty(len(optional), np.int64), 0, 0.0
    rates = np.empty(len(optional))
    for station in optional:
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
    if load <= 0:
        return total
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
        bound, short = spent[depth], missing[depth]
        for later in items[item:]:
            if short <= 0 or bound >= best:
                break
            bound += values[later] * min(short / capacities[later], 1.0)
            short -= capacities[later]
        if short <= 0 and bound < best:
            path[depth], depth, item = item, depth + 1, item + 1
            missing[depth] = missing[depth - 1] - capacities[items[item - 1]]
            spent[depth] = spent[depth - 1] + values[items[item - 1]]
        elif depth > 0:
            depth -= 1
            item = path[depth] + 1
        else:
            for place in range(size):
                flies[items[best_path[place]]] = 1.0
            return float(best)
    total = 0.0
    for station in items:
        flies[station] = min(max(load, 0.0) / capacities[station], 1.0)
        load, total = load - capacities[station], total + flies[station] * values[station]
    return total
