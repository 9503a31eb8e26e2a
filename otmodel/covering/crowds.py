"""Maximal covering by discs, where the points are too many to list every set.

The points in one cell of a grid share a price for each unit of load. The prices are improved on a
pool of discs. A search over all centres, on the true points, then bounds the worth of any disc and
adds the best ones to the pool. Annealing chooses among the pool, and each UAV is then moved to the
best place that the others leave it.
"""

import numpy as np
from scipy import sparse

from otmodel.covering.annealing import anneal, step_work
from otmodel.covering.places import Discs
from otmodel.covering.prices import Ascent
from otmodel.covering.question import CoverQuestion
from otmodel.covering.squares import Tiles
from otmodel.problem.arrays import Floats

# A cell's side is the radius over this.
CELLS_PER_RADIUS = 6
# The first prices are at least this share of the loads, so that the first discs reach every cell.
LEAST_PRICE = 0.05
# A turn prices so many times. Before each, the ascent runs until it has no more than this share of
# the bound's excess to gain on the pool, but at most so many times.
PRICINGS, CLOSABLE, RUNS = 4, 0.03, 6
# A search over the centres may be off by this share of the gap, within these limits.
TOLERANCE_SHARE, TOLERANCES = 0.1, (1e-3, 2e-2)
# Annealing takes in sets with this many entries. It first reads about that many, and then more.
CORE_ENTRIES, FIRST_WORK = 8e6, 1e8
# The search ends after this many turns in a row that close less than this share of the gap.
IDLE_TURNS, PROGRESS = 6, 0.01


class CrowdSearch:
    """The search for a question's discs. The `prices` are those of its points."""

    def __init__(
        self, question: CoverQuestion, discs: Discs, prices: Floats, rng: np.random.Generator
    ) -> None:
        self._question, self._discs, self._rng = question, discs, rng
        xy, loads = question.job.instance.users.xy[question.points], question.loads
        self._tiles = Tiles(xy, discs.radius, discs.airspace)
        grid = np.floor((xy - xy[0]) * (CELLS_PER_RADIUS / self._tiles.radius))
        self._cell = np.unique(grid @ [1, 1j], return_inverse=True)[1]
        totals = np.bincount(self._cell, loads).astype(float)
        self._shares = loads / totals[self._cell]
        self._cells = sparse.csr_array((self._shares, (np.arange(len(xy)), self._cell)))
        # The bound leaves out that points are owed.
        nobody, self.prices = np.zeros(len(totals), np.bool_), prices
        first = np.bincount(self._cell, prices).clip(min=LEAST_PRICE * totals)
        self._ascent = Ascent(totals, nobody, question.count, first)
        self._centres, self._pool = np.zeros((0, 2)), sparse.csr_array((0, len(totals)))

    def start(self) -> None:
        """Find a first plan, and a first bound."""
        if self._price() == 0:
            self._question.limit(0.0)
        elif len(self._centres):
            self._anneal(0.0)

    def finish(self, enough: float) -> None:
        """Search until the question is settled, its gap is small `enough`, or nothing helps."""
        question, work, idle = self._question, FIRST_WORK, 0
        if not len(self._centres):
            return
        while not question.is_over and question.gap > enough and idle < IDLE_TURNS:
            gap = question.gap
            for _ in range(PRICINGS):
                self._price()
            self._improve(self._anneal(work))
            work, idle = 1.5 * work, 0 if question.gap < gap * (1 - PROGRESS) else idle + 1

    @property
    def _tolerance(self) -> float:
        return float(np.clip(TOLERANCE_SHARE * self._question.gap, *TOLERANCES))

    def _price(self) -> float:
        """Improve the prices and the pool. Return the bound on the worth of a disc."""
        question, ascent = self._question, self._ascent
        for _ in range(RUNS if len(self._centres) else 0):
            worths = self._pool @ ascent.prices
            closable = ascent.bound(worths.max()) - ascent.mixed
            if question.is_over or closable < CLOSABLE * (question.bound - ascent.mixed):
                break
            ascent.run(self._pool, worths)
        prices, floor = self._shares * ascent.prices[self._cell], self._pool @ ascent.prices
        centres, most = self._tiles.search(
            prices, floor.max(initial=0), self._tolerance, question.job.clock
        )
        if ascent.bound(most) < question.bound:
            self.prices = prices
        question.limit(ascent.bound(most))
        self._add(centres)
        return most

    def _add(self, centres: Floats) -> None:
        for part in np.array_split(centres, len(centres) // 100 + 1):
            self._question.job.clock.raise_if_expired()
            rows = self._tiles.covered(part).matrix @ self._cells
            self._pool = sparse.vstack([self._pool, rows], format="csr")
            self._centres = np.vstack([self._centres, part])

    def _anneal(self, work: float) -> Floats:
        """Anneal among the best plan's discs and those worth most. Return the centres found."""
        question, held = self._question, self._question.plan.positions[:, :2]
        order = np.argsort(-(self._pool @ self._ascent.prices), kind="stable")
        entries = np.cumsum((self._pool @ np.bincount(self._cell))[order])
        core = order[: np.searchsorted(entries, CORE_ENTRIES) + 2 * question.count]
        centres = np.vstack([held, self._centres[core]])
        sets, count = self._tiles.covered(centres), min(question.count, len(centres))
        sweeps, scale = int(work / (count * step_work(sets))), max(question.value, 0) / count
        start = np.arange(len(held))
        for chosen in anneal(sets, question.weights, start, count, scale, sweeps, self._rng):
            if question.loads[sets.only(chosen).union()].sum() > question.value:
                question.offer(self._discs.near(centres[chosen]))
            if question.is_over:
                break
        return centres[chosen]

    def _improve(self, centres: Floats) -> None:
        """Move each disc in turn to where it adds most, until none gains. Add them to the pool."""
        question, sets = self._question, self._tiles.covered(centres)
        cells = [sets.points_of(uav) for uav in range(len(centres))]
        covers, unmoved, uav = sets.matrix.sum(axis=0), 0, 0
        while unmoved < len(centres) and not question.is_over:
            covers[cells[uav]] -= 1
            gains = question.weights * (covers == 0)
            floor = gains[cells[uav]].sum() * (1 + TOLERANCES[0] / 10)
            found, _ = self._tiles.search(
                gains, floor, self._tolerance, question.job.clock, is_greedy=True
            )
            unmoved = 1 if len(found) else unmoved + 1
            if len(found):
                centres[uav], cells[uav] = found[-1], self._tiles.covered(found[-1:]).points_of(0)
            covers[cells[uav]] += 1
            uav = (uav + 1) % len(centres)
        question.offer(self._discs.around([question.points[cell] for cell in cells]))
        self._add(centres)
