"""Maximal covering: the K of some listed sets that cover the most load.

Prices give a bound, and a set that is worth δ less than the best lowers it by δ. Annealing looks
among the sets that lower it least. HiGHS gets those which a better plan could still use.
"""

import itertools

import numpy as np

from otmodel.covering.annealing import anneal, step_work
from otmodel.covering.models import most_load
from otmodel.covering.places import reached
from otmodel.covering.prices import Ascent
from otmodel.covering.question import CoverQuestion
from otmodel.covering.sets import Sets
from otmodel.problem.arrays import Floats, Ints

# The ascent ends when it can close no more than this share of the gap, or after so many steps.
CLOSABLE, MOST_STEPS = 0.03, 20_000
# The first annealing has so many sweeps, among so many sets for each UAV. Then both grow.
FIRST_SWEEPS, FIRST_CORE = 100, 40
# Before HiGHS starts, annealing reads this many entries times the model's to the power 1.5.
PATIENCE = 60.0
# A search is quick if it anneals for no more work than this, and its model is no larger.
QUICK_WORK, QUICK_ENTRIES = 1e9, 20_000


class MostSearch:
    """The search among the `sets` of a question's points, from these `prices`."""

    def __init__(
        self, question: CoverQuestion, sets: Sets, prices: Floats, rng: np.random.Generator
    ) -> None:
        self._question, self._sets, self._rng = question, sets, rng
        # A point that is in no set stays at its highest price, where it adds nothing to the bound.
        prices = np.where(sets.union(), prices, question.loads)
        self._ascent = Ascent(question.loads, question.owed, question.count, prices)
        self._worths = sets.worths(self._ascent.prices)
        self.prices, self._bounds = prices, np.full(len(sets), np.inf)
        self._bound = np.inf

    def start(self) -> None:
        """Find a first plan, and a first bound."""
        self._anneal(np.arange(len(self._sets)), 0)
        self._price()

    def finish(self, enough: float) -> None:
        """Search until the question is settled or, if that is not quick, the gap is `enough`."""
        question, work = self._question, 0.0
        for turn in itertools.count():
            if question.is_over:
                return
            useful = self._useful()
            size = int(FIRST_CORE * question.count * 1.5 ** min(turn, 50))
            core = useful[np.argsort(-self._bounds[useful], kind="stable")[:size]]
            work += self._anneal(core, FIRST_SWEEPS * 2 ** min(turn, 8))
            self._price()
            entries = self._sets.sizes[self._useful()].sum()
            if work >= PATIENCE * entries**1.5:
                break
            if work >= QUICK_WORK and question.gap <= enough:
                return
        is_needed = question.gap > enough or entries <= QUICK_ENTRIES
        if is_needed and question.proves and not question.is_over:
            self._solve_model()

    def _useful(self) -> Ints:
        """Find the sets that a plan above the cutoff may use."""
        return np.flatnonzero(self._question.rounded(self._bounds) > self._question.cutoff)

    def _price(self) -> None:
        question, ascent = self._question, self._ascent
        while True:
            bound = ascent.bound(top := self._worths.max())
            if bound < self._bound:
                self._bound, self.prices = bound, ascent.prices
                self._bounds = bound - (top - self._worths)
                question.limit(bound)
            closable = abs(self._bound - ascent.mixed) / (self._bound - question.cutoff + 1e-100)
            if question.is_over or closable <= CLOSABLE or ascent.steps >= MOST_STEPS:
                return
            ascent.run(self._sets.matrix, self._worths)
            self._worths = self._sets.worths(ascent.prices)

    def _anneal(self, rows: Ints, sweeps: int) -> float:
        """Anneal among these sets and those of the best plan. Return the work that it took."""
        question, loads = self._question, self._question.loads
        start = self._sets.most_like(reached(question.plan, question.points))
        rows = np.union1d(rows, start)
        core, count = self._sets.only(rows), min(question.count, len(rows))
        start, scale = np.searchsorted(rows, start), max(question.value, 0) / count
        for chosen in anneal(core, question.weights, start, count, scale, sweeps, self._rng):
            if loads[core.only(chosen).union()].sum() > question.value:
                question.offer(question.places.plan(core.only(chosen), question.points))
            if question.is_over:
                break
        return sweeps * count * step_work(core)

    def _solve_model(self) -> None:
        """Solve what is left. To leave a point out lowers the bound by its load less its price."""
        question, cutoff = self._question, self._question.cutoff
        sets, loads = self._sets.only(self._useful()), question.loads
        without = question.rounded(self._bound - (loads - self.prices).clip(min=0))
        owed, is_held = question.owed | (without <= cutoff), sets.union()
        if (owed & ~is_held).any():
            return question.limit(cutoff)
        least = cutoff + (0.9 if question.is_whole else 0.0)
        chosen, bound = most_load(
            question.job, sets.on(is_held), loads[is_held], owed[is_held], question.count, least
        )
        if chosen is not None and len(chosen) <= question.count:
            question.offer(question.places.plan(sets.only(chosen), question.points))
        return question.limit(max(bound, cutoff))
