"""The subproblems of capacitated facility location: a knapsack for each candidate.

With a constant load cost, −g_c is the most profit Σ_j w_j (π_j − L_cj) x_j within the load limit.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from otmodel.engine.candidates import Candidates
from otmodel.engine.choice import Branch
from otmodel.engine.oracle import LeastValues
from otmodel.engine.rows import Terms
from otmodel.engine.selections import cheapest_selection
from otmodel.engine.walk import ESTIMATE, CountedDual, Walk, absorb_choice, advance, set_charges
from otmodel.oracles.binary_knapsack import SackItems, keep_whole, new_items, relax, split_ties
from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.runtime.clock import Clock
from otmodel.runtime.kernels import inlined, kernel, routine, uncounted
from otmodel.runtime.workers import blocks

# Forcing a whole point seldom costs more than its reduced cost and so many times its room.
WHOLE_LOSS = 1.0
# Proof constant: the share by which limits and profits are widened, far more than their rounding.
MARGIN = 1e-9
NO_POINT = -1


class Knapsacks(NamedTuple):
    """Candidate c has the row `rows[c]` of `loss`, which is inf for a pair that is not open.

    `limits` and `bases` are the room that its decided points leave, and what they cost. Its last
    answer is the first `sizes[c]` of its `members`, of which it has only the share `lasts[c]` of
    the last, and the `multipliers[c]` of its limit.
    """

    rows: Ints
    loss: Floats
    weights: Floats
    limits: Floats
    bases: Floats
    split: bool
    members: Ints
    sizes: Ints
    lasts: Floats
    multipliers: Floats

    @staticmethod
    def of(
        rows: Ints, loss: Floats, weights: Floats, limits: Floats, bases: Floats, split: bool
    ) -> "Knapsacks":
        members, sizes = np.empty(loss.shape, np.int64), np.zeros(len(rows), np.int64)
        data = rows, loss, weights, limits * (1 + MARGIN), bases, bool(split)
        return Knapsacks(*data, members, sizes, np.ones(len(rows)), np.zeros(len(rows)))


class KnapsackOracle:
    """Prices a capacitated linear problem exactly. A walk solves only those that would fly.

    If the branch is decided, `pairs` may say which are left, in a row for each of its candidates.
    `shares` is then a running mean of their x.
    """

    def __init__(
        self, candidates: Candidates, branch: Branch, clock: Clock, pairs: Bools | None = None
    ) -> None:
        problem, self._sites, self._clock = candidates.problem, np.flatnonzero(branch.usable), clock
        weights, rows, loss = problem.weights, np.arange(len(candidates)), candidates.table
        limits, bases = np.minimum(problem.max_load, weights.sum()), np.zeros(len(rows))
        if (step := problem.load_step) > 0:
            limits = step * np.floor(limits / step * (1 + MARGIN))
        self._decided = np.zeros(len(weights))
        self.shares: Floats = np.zeros((0, len(weights)))
        if pairs is not None:
            sites, is_decided = self._sites, pairs.sum(axis=0) == 1
            taken, rows[sites] = pairs & is_decided, np.arange(len(sites))
            limits[sites] = limits[sites] * (1 + MARGIN) - taken @ weights
            bases[sites] = (taken * problem.loss[sites]) @ weights
            loss = np.where(pairs & ~is_decided, loss[sites], np.inf)
            self._decided, self.shares = is_decided * 1.0, np.zeros(pairs.shape)
        self._sacks = Knapsacks.of(rows, loss, weights, limits, bases, problem.split)
        self._least, self.work = np.zeros(len(rows)), len(self._sites) * len(weights)
        # A point that is decided is no longer priced.
        self.ceilings = np.where(self._decided > 0, 0.0, np.inf)

    def price(self, terms: Terms, tolerance: float) -> LeastValues | None:
        least = np.zeros(len(self._least))
        for block in blocks(len(self._sites), len(terms.prices)):
            if self._clock.should_stop():
                return None
            solve_knapsacks(self._sacks, terms.prices, self._sites[block], least)
        self._least = least
        return LeastValues.uncapped(least)

    def estimate(self, terms: Terms, tolerance: float) -> Floats:
        self.price(terms, tolerance)
        return self._least

    def coverage(self, terms: Terms, flies: Floats) -> Floats:
        add_cells(self._sacks, flies, coverage := +self._decided)
        return coverage

    def walk(self, dual: CountedDual, walk: Walk, steps: Floats, enough: float) -> None:
        _walk(self._sacks, self._sites, self._decided, self.shares, dual, walk, steps, enough)

    def forced(self, prices: Floats, least: Floats, slack: float) -> tuple[Floats, Floats]:
        """Bound how far each g_c rises above `least` if it takes each open point, and leaves it.

        A rise need not be exact above the `slack`.
        """
        taking, leaving = np.zeros((2, *self._sacks.loss.shape))
        _force(self._sacks, prices, self._sites, least, slack, taking, leaving)
        return taking, leaving


@kernel
def solve_knapsacks(sacks: Knapsacks, prices: Floats, sites: Ints, lower: Floats) -> None:
    """Write a lower bound on the g_c of each of `sites` into `lower`."""
    items = new_items(len(prices))
    for site in sites:
        lower[site] = _solved(sacks, site, prices, items)


@kernel
def add_cells(sacks: Knapsacks, flies: Floats, coverage: Floats) -> None:
    """Add the last cells of the candidates that fly to each point's `coverage`."""
    for site in range(len(flies)):
        if flies[site] > 0:
            _add_cell(sacks, site, flies[site], coverage)


@kernel
def _walk(
    sacks: Knapsacks,
    sites: Ints,
    decided: Floats,
    shares: Floats,
    dual: CountedDual,
    walk: Walk,
    steps: Floats,
    enough: float,
) -> None:
    """Take the steps. A candidate has only a quick bound, until a selection holds it."""
    size, count = len(decided), len(walk.flying)
    prices, slope, items = walk.trial[:size], np.empty(len(walk.trial)), new_items(size)
    charges, values, flies = np.empty(count), np.empty(count), np.empty(count)
    is_solved = np.empty(count, np.bool_)
    for site in range(count):
        flies[site] = walk.flying[site] > 0.2
    for step in steps:
        advance(walk, step)
        set_charges(dual, walk, charges)
        for site in sites:
            is_solved[site] = False
            if flies[site] == 0:
                values[site] = charges[site] + _quick_bound(sacks, site, prices)
        total, is_due = 0.0, True
        while is_due:
            for site in sites:
                if flies[site] > 0 and not is_solved[site]:
                    values[site] = charges[site] + _solved(sacks, site, prices, items)
                    is_solved[site] = True
            total, is_due = cheapest_selection(dual.choice, values, flies), False
            for site in sites:
                is_due |= flies[site] > 0 and not is_solved[site]
        for point in range(size):
            slope[point] = decided[point]
        add_cells(sacks, flies, slope)
        weight = absorb_choice(dual, walk, total, flies, slope)
        for row in range(len(shares)):
            for point in range(size):
                shares[row, point] *= 1 - weight
            _add_cell(sacks, sites[row], weight, shares[row])
        if walk.record[ESTIMATE] > enough:
            return


@kernel
def _force(
    sacks: Knapsacks,
    prices: Floats,
    sites: Ints,
    least: Floats,
    slack: float,
    taking: Floats,
    leaving: Floats,
) -> None:
    """Take each point's reduced cost, or solve the knapsack anew where that may pass the slack."""
    items, cell = new_items(len(prices)), np.empty(len(prices))
    for row, site in enumerate(sites):
        for point in range(len(prices)):
            cell[point] = 0.0
        _solved(sacks, site, prices, items)
        _add_cell(sacks, site, 1.0, cell)
        limit, base = sacks.limits[site], sacks.bases[site] * (1 - MARGIN) - least[site]
        relaxed, multiplier = relax(items, _listed(sacks, site, prices, items, NO_POINT), limit)
        for point in range(len(prices)):
            weight, rate = sacks.weights[point], prices[point] - sacks.loss[row, point]
            if rate == -np.inf or weight > limit:
                taking[row, point] = np.inf
                continue
            is_left = cell[point] > 0
            most = relaxed - max(weight * (rate - multiplier if is_left else multiplier - rate), 0)
            if slack - WHOLE_LOSS * multiplier * weight < base - most < slack:
                count = _listed(sacks, site, prices, items, point)
                room = limit if is_left else limit - weight
                most, other = relax(items, count, room)
                most += 0.0 if is_left else weight * rate
                most -= keep_whole(items, count, room, other, 2 * slack - (base - most))
            rise = base - most - MARGIN * (abs(most) + relaxed + weight * (abs(rate) + multiplier))
            (leaving if is_left else taking)[row, point] = max(rise, 0.0)


@inlined
def _add_cell(sacks: Knapsacks, site: int, extent: float, coverage: Floats) -> None:
    size = sacks.sizes[site]
    for place in range(size):
        share = sacks.lasts[site] if place == size - 1 else 1.0
        coverage[sacks.members[sacks.rows[site], place]] += extent * share


# No bound rests on this sum, so its terms may be taken in any order, and vectorised.
@partial(uncounted, fastmath={"reassoc"})  # type: ignore[arg-type]
def _quick_bound(sacks: Knapsacks, site: int, prices: Floats) -> float:
    """Bound g_c with the last multiplier of its limit."""
    multiplier, loss, most = sacks.multipliers[site], sacks.loss[sacks.rows[site]], 0.0
    for point in range(len(prices)):
        gain = prices[point] - loss[point] - multiplier
        most += sacks.weights[point] * (gain if gain > 0 else 0.0)
    return float(sacks.bases[site] - most - multiplier * sacks.limits[site])


@routine
def _solved(sacks: Knapsacks, site: int, prices: Floats, items: SackItems) -> float:
    """Keep the best cell of a candidate, and return a lower bound on its g_c."""
    limit, row, size, lost = sacks.limits[site], sacks.rows[site], 0, 0.0
    if limit < 0:
        sacks.sizes[site] = 0
        return np.inf
    count = _listed(sacks, site, prices, items, NO_POINT)
    most, multiplier = relax(items, count, limit)
    if sacks.split:
        split_ties(items, count, limit, multiplier)
    else:
        lost = keep_whole(items, count, limit, multiplier, np.inf)
    last, sacks.lasts[site] = NO_POINT, 1.0
    for item in range(count):
        if items.shares[item] == 1:
            sacks.members[row, size], size = items.points[item], size + 1
        elif items.shares[item] > 0:
            last, sacks.lasts[site] = items.points[item], items.shares[item]
    if last != NO_POINT:
        sacks.members[row, size], size = last, size + 1
    sacks.sizes[site], sacks.multipliers[site] = size, multiplier
    return float(sacks.bases[site] * (1 - MARGIN) - most * (1 + MARGIN) + lost)


@inlined
def _listed(sacks: Knapsacks, site: int, prices: Floats, items: SackItems, but: int) -> int:
    """List the points that have a profit and fit, except for one, and count them."""
    loss, limit, count = sacks.loss[sacks.rows[site]], sacks.limits[site], 0
    for point in range(len(prices)):
        rate, load = prices[point] - loss[point], sacks.weights[point]
        items.points[count], items.rates[count], items.loads[count] = point, rate, load
        count += (rate > 0) & (load <= limit or sacks.split) & (point != but)
    return count
