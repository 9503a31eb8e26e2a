"""The subproblems of capacitated facility location: a knapsack for each candidate.

With a constant load cost, −g_c is the most profit Σ_j w_j (π_j − L_cj) x_j within the load limit.
Each is solved depth first, with Dantzig's bound (Horowitz and Sahni 1974). With split points, that
bound is the answer.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from otmodel.engine.candidates import Candidates
from otmodel.engine.choice import Branch
from otmodel.engine.oracle import Pricing
from otmodel.engine.rows import Terms
from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.runtime.clock import Clock
from otmodel.runtime.kernels import inlined, kernel
from otmodel.runtime.workers import blocks

# A knapsack that takes more steps than this keeps the bound of its relaxation.
MOST_STEPS = 2000
# Proof constant: the share by which limits and profits are widened, far more than their rounding.
MARGIN = 1e-9


class Knapsacks(NamedTuple):
    """`loss` is inf for a forbidden pair. The last three fields hold each candidate's last answer:
    its cell, that cell's value, and the multiplier of its limit."""

    loss: Floats
    weights: Floats
    limits: Floats
    split: bool
    cells: NDArray[np.float32]
    values: Floats
    multipliers: Floats


class _Items(NamedTuple):
    """The points with a profit, in falling order of their `rates` of profit per unit of load."""

    points: Ints
    rates: Floats
    path: Ints


class KnapsackOracle:
    """Prices a capacitated linear problem exactly. An estimate solves only those that may fly."""

    def __init__(self, candidates: Candidates, branch: Branch, clock: Clock) -> None:
        problem, self._branch, self._clock = candidates.problem, branch, clock
        limits = np.minimum(problem.max_load, problem.weights.sum())
        if (step := problem.load_step) > 0:
            limits = step * np.floor(limits / step * (1 + MARGIN))
        cells = np.zeros(problem.loss.shape, np.float32)
        values, multipliers = np.zeros((2, len(limits)))
        self._sacks = Knapsacks(
            candidates.table,
            problem.weights,
            limits,
            bool(problem.split),
            cells,
            values,
            multipliers,
        )
        self._always, self._flies = np.full(len(limits), np.inf), branch.usable
        self.ceilings = np.full(problem.point_count, np.inf)

    def price(self, terms: Terms, tolerance: float) -> Pricing | None:
        return self._solved(terms.prices, self._branch.usable, self._always)

    def estimate(self, terms: Terms, tolerance: float) -> Floats:
        sacks, optional = self._sacks, self._branch.optional
        self._solved(terms.prices, self._flies, self._always)
        dearest = (sacks.values + terms.charges)[self._flies & optional].max(initial=-np.inf)
        if self._branch.owed < self._branch.vacancies:
            dearest = np.inf if self._branch.cover else max(dearest, 0.0)
        self._solved(terms.prices, optional & ~self._flies, dearest - terms.charges)
        return sacks.values

    def coverage(self, terms: Terms, flies: Floats) -> Floats:
        self._flies = flies > 0
        return np.asarray(flies[self._flies] @ self._sacks.cells[self._flies])

    def _solved(self, prices: Floats, is_due: Bools, enough: Floats) -> Pricing | None:
        least, sites = np.zeros(len(is_due)), is_due.nonzero()[0]
        for block in blocks(len(sites), len(prices)):
            if self._clock.should_stop():
                return None
            solve_knapsacks(self._sacks, prices, sites[block], enough, least)
        return Pricing.uncapped(least)


@kernel
def solve_knapsacks(
    sacks: Knapsacks, prices: Floats, sites: Ints, enough: Floats, lower: Floats
) -> None:
    """Write a lower bound on the g_c of each of `sites` into `lower`.

    One that cannot be below its entry of `enough` is not solved. Its cell is then stale.
    """
    size = len(prices)
    items = _Items(np.empty(size, np.int64), np.empty(size), np.empty(size, np.int64))
    for site in sites:
        count = 0
        multiplier, limit = sacks.multipliers[site], sacks.limits[site] * (1 + MARGIN)
        most = multiplier * limit
        for point in range(len(prices)):
            rate = prices[point] - sacks.loss[site, point]
            items.points[count], items.rates[count] = point, rate
            count += rate > 0
        for item in range(count):
            most += sacks.weights[items.points[item]] * max(items.rates[item] - multiplier, 0.0)
        if -most < enough[site]:
            _sort(items, count)
            most = _solve(sacks, site, items, count, limit, -enough[site])
        else:
            sacks.values[site] = -most
        lower[site] = -most * (1 + MARGIN)


@inlined
def _sort(items: _Items, count: int) -> None:
    """Shell's sort, which needs no memory and is quick on the usual few items."""
    points, rates, gap = items.points, items.rates, 1
    while gap < count // 9:
        gap = 3 * gap + 1
    while gap > 0:
        for start in range(gap, count):
            at, point, rate = start, points[start], rates[start]
            while at >= gap and rates[at - gap] < rate:
                points[at], rates[at] = points[at - gap], rates[at - gap]
                at -= gap
            points[at], rates[at] = point, rate
        gap //= 3


@inlined
def _solve(
    sacks: Knapsacks, site: int, items: _Items, count: int, limit: float, wanted: float
) -> float:
    """Bound the profit from above. The cell is the best one, if that earns more than `wanted`."""
    points, rates, path, weights = items.points, items.rates, items.path, sacks.weights
    relaxed, sacks.multipliers[site] = _dantzig(items, weights, 0, count, limit)
    if sacks.split:
        sacks.values[site] = -relaxed
        for point in range(len(weights)):
            sacks.cells[site, point] = 0.0
        for point in points[:count]:
            sacks.cells[site, point] = min(max(limit / weights[point], 0.0), 1.0)
            limit -= weights[point]
        return float(relaxed)
    sacks.values[site] = -min(relaxed, max(wanted, 0.0))
    best, depth, item, room, profit = wanted, 0, 0, limit, 0.0
    for _ in range(MOST_STEPS):
        if profit + _dantzig(items, weights, item, count, room)[0] > best:
            while item < count and weights[points[item]] <= room:
                room -= weights[points[item]]
                profit += weights[points[item]] * rates[item]
                path[depth], depth, item = item, depth + 1, item + 1
            if profit > best:
                best, sacks.values[site] = profit, -profit
                for point in range(len(weights)):
                    sacks.cells[site, point] = 0.0
                for place in range(depth):
                    sacks.cells[site, points[path[place]]] = 1.0
            while item < count and weights[points[item]] > room:
                item += 1
            if item < count:
                continue
        if depth == 0:
            return float(min(best, relaxed))
        depth -= 1
        item = path[depth] + 1
        room, profit = limit, 0.0  # summed anew, so that rounding errors do not gather
        for place in range(depth):
            room -= weights[points[path[place]]]
            profit += weights[points[path[place]]] * rates[path[place]]
    return float(relaxed)


@inlined
def _dantzig(
    items: _Items, weights: Floats, first: int, count: int, room: float
) -> tuple[float, float]:
    """Compute the most profit if the last item may be split, and that item's rate."""
    profit = 0.0
    for item in range(first, count):
        weight = weights[items.points[item]]
        if weight > room:
            return profit + room * items.rates[item], items.rates[item]
        profit, room = profit + weight * items.rates[item], room - weight
    return profit, 0.0
