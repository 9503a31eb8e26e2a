"""Branch and bound on many candidates, with the subgradient method and the swap search."""

import math
from dataclasses import replace

import numpy as np

from otmodel.engine.candidates import STEP_ROUNDING, Candidates
from otmodel.engine.choice import Branch
from otmodel.engine.marginal import MarginalCosts
from otmodel.engine.proximal import DualState
from otmodel.engine.subgradient import Pricing, SubgradientAscent
from otmodel.heuristics.candidates.local_search import LocalSearch
from otmodel.oracles.median import Ranking, narrowed, ranked
from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.cells import Cells
from otmodel.runtime.job import Job
from otmodel.selection.diving import by_regions, dive, has_regions
from otmodel.selection.pricing import MedianPricing, cell_pricing
from otmodel.selection.quotas import by_quota
from otmodel.selection.tree import CandidateTree

# A node is bounded anew, with no branching, if fixing leaves at most this share of its candidates.
REBOUND = 0.7
# Candidates that fly to this extent may enter the swap search.
ENTERING_EXTENT = 0.005
# Unless it is a p-median problem, solutions are sought each time that the nodes have grown by this
# factor, and for as long as a pass gains this share of the gap. It takes a share of the time left.
SEARCH_PERIOD, LEAST_GAIN, SEARCH_SHARE = 3, 0.005, 0.9
# Proof constant: a cutoff is this share above a step, so that the bound of a leaf still passes it.
STEP_ROOM = 1e-7


class SubgradientTree(CandidateTree):
    """It needs an incumbent, which its steps aim at."""

    def __init__(self, candidates: Candidates, start: Cells, job: Job) -> None:
        super().__init__(candidates, start, job)
        self._rng = np.random.default_rng([job.options.seed, 1])
        self._ranking: Ranking | None = None
        self._has_branched = False
        self._next_search = 0

    @property
    def cutoff(self) -> float:
        """Just above the last multiple of the power's step that is of interest."""
        cutoff, step = super().cutoff, self.candidates.power_step
        if step == 0:
            return cutoff
        return min(cutoff, step * (math.ceil(cutoff / step) - 1) + STEP_ROOM * (cutoff + step))

    def bound(self, current: float = math.inf) -> float:
        """Rounded up to a multiple of the power's step."""
        bound, step = super().bound(current), self.candidates.power_step
        if step == 0:
            return bound
        below = 1 - 2 * STEP_ROUNDING
        return max(bound, min(below * step * math.ceil(below * bound / step), below * self.ceiling))

    def root(self) -> tuple[Branch, DualState]:
        """With a load cost, start from marginal costs at which all UAVs' cells are worth the same.

        A cell that was worth more would be chosen by all of the candidates near it.
        """
        branch, dual = super().root()
        if self.problem.cost.is_loss_sum or self.problem.is_rest.any():
            return branch, dual
        cells, shares = self.best, self.best.shares
        scale, offset = MarginalCosts.at(self.problem, cells)
        worth = np.median((offset * cells.loads)[cells.loads > 0])
        own = scale[shares.uav] * self.problem.loss[shares.uav, shares.point]
        own += np.minimum(worth / cells.loads[shares.uav], offset[shares.uav])
        return branch, replace(
            dual, prices=np.bincount(shares.point, shares.fraction * own).astype(float)
        )

    def process(self, bound: float, part: tuple[Branch, DualState]) -> None:
        branch, dual = part
        taken, left = branch.best(np.zeros(len(self.candidates)), self.candidates.count)
        is_leaf = len(taken) == 0 or len(left) == 0
        # Knapsacks rule out most leaves sooner than the association does.
        if self.candidates.is_capacitated or not is_leaf:
            prices = dual.prices[: self.problem.point_count + len(branch.quotas)].clip(min=0)
            if (ascent := self._ascent(branch, prices, self.ceiling - bound)) is not None:
                bound, log = self._raised(bound, branch, ascent), self.job.log
                log.root_prices = log.root_prices or (np.arange(len(prices)), ascent.prices)
        if not self.is_open(bound):
            self.close(bound)
        elif is_leaf:
            self.close(max(bound, self._leaf(branch.filled(taken))))
        else:
            assert ascent is not None
            for child in self._narrower(branch, ascent):
                self.add(bound, (child, replace(dual, prices=ascent.prices)))

    def _narrower(self, branch: Branch, ascent: SubgradientAscent) -> list[Branch]:
        """What fixing leaves: as it is if that is much less, or else in two."""
        fixed = self._fixed(branch, ascent)
        if fixed.optional.sum() > REBOUND * branch.optional.sum():
            self._has_branched = True
            return by_quota(self.candidates, fixed, ascent.flying) or self._children(fixed, ascent)
        if self._ranking is not None and not self._has_branched:
            self._ranking = narrowed(self._ranking, fixed.required, fixed.optional)
        return [fixed]

    def _ascent(self, branch: Branch, prices: Floats, missing: float) -> SubgradientAscent | None:
        """None if the time runs out."""
        candidates, weights = self.candidates, self.problem.weights
        pricing: Pricing
        if candidates.is_p_median:
            self._ranking = self._ranking or ranked(candidates.table, self.job.clock)
            if self._ranking is None:
                return None
            pricing = MedianPricing(candidates, branch, self._ranking)
        else:
            pricing = cell_pricing(candidates, branch, self.job, whole=True)
        return SubgradientAscent(pricing, weights, branch, candidates.count, prices, missing)

    def _raised(self, bound: float, branch: Branch, ascent: SubgradientAscent) -> float:
        """Ascend in rounds until that stalls. Then look for solutions, or sooner if cheap."""
        is_root, clock = not self._has_branched, self.job.clock
        for has_stalled in ascent.rounds(is_root, lambda: (self.ceiling, self.cutoff), clock):
            self.report(bound := max(bound, ascent.value))
            if (has_stalled or (is_root and self.candidates.is_p_median)) and self.is_open(bound):
                self._round(branch, ascent)
            if not self.is_open(bound):
                break
        return bound

    def _round(self, branch: Branch, ascent: SubgradientAscent) -> None:
        """Search from the candidates that the fractional solution flies most."""
        candidates = self.candidates
        if candidates.is_p_median:
            likeliest, _ = branch.best(-ascent.flying, candidates.count)
            entering = np.flatnonzero(candidates.optional & (ascent.flying > ENTERING_EXTENT))
            search = LocalSearch(candidates, self.job, self._rng)
            self._offer_cells(search.descent(branch.filled(likeliest), entering))
        elif self.proof.nodes >= self._next_search:
            self._next_search, job = SEARCH_PERIOD * self.proof.nodes, self.job.within(SEARCH_SHARE)
            self._offer_cells(dive(candidates, branch, ascent, job, self._rng))
            before = np.inf
            while before - self.best.objective > LEAST_GAIN * abs(
                self.best.objective - ascent.value
            ):
                if not self.is_open(ascent.value):
                    break
                before = self.best.objective
                if has_regions(candidates):
                    self._offer_cells(
                        by_regions(candidates, self.best, ascent.prices, job, self._rng)
                    )
                self._offer_cells(LocalSearch(candidates, job, self._rng).improved(self.best))

    def _offer_cells(self, cells: Cells) -> None:
        if cells.objective < self.best.objective:
            self.offer(cells.shares, cells.multipliers)
            self.job.log.report(cells.objective, of=cells.shares)

    def _leaf(self, chosen: Ints) -> float:
        """A bound on the cells of these candidates."""
        if not self.candidates.is_p_median:
            return self._associate(chosen, self._try(chosen))
        self._offer_cells(cells := self.candidates.nearest_cells(chosen))
        return cells.objective
