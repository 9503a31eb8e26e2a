"""Branch and bound on many candidates, with the volume algorithm and the swap search."""

from dataclasses import replace

import numpy as np

from otmodel.deployment.selection.bound import Branch
from otmodel.deployment.selection.candidates import Candidates
from otmodel.deployment.selection.local_search import LocalSearch
from otmodel.deployment.selection.pricing import CellPricing, MedianPricing
from otmodel.deployment.selection.ranking import Ranking, narrowed, ranked
from otmodel.deployment.selection.tree import CandidateTree
from otmodel.deployment.selection.volume import Pricing, VolumeAscent
from otmodel.lagrangian.marginal import MarginalCosts
from otmodel.lagrangian.proximal import DualState
from otmodel.problem.arrays import Ints
from otmodel.problem.cells import Cells, cheapest
from otmodel.runtime.job import Job

# An ascent stalls when a round of steps gains less than a share of what is missing.
ROOT_ROUND, ROOT_STALL = 150, 0.02
NODE_ROUND, NODE_STALL = 50, 0.15
# A round takes at most this share of the time left, so that its prices can still be proved.
ROUND_SHARE = 0.5
# A node is bounded anew, with no branching, if fixing leaves at most this share of its candidates.
REBOUND = 0.7
# Candidates that fly to this extent may enter the swap search.
ENTERING_EXTENT = 0.005
# With a load cost or limits branching is slow, so the search goes on for this share of the time.
SEARCH_SHARE = 0.5


class VolumeTree(CandidateTree):
    """It needs an incumbent, which its steps aim at."""

    def __init__(self, candidates: Candidates, start: Cells, job: Job) -> None:
        super().__init__(candidates, start, job)
        self._search = LocalSearch(candidates, job)
        self._ranking: Ranking | None = None
        self._has_branched = False

    def root(self) -> tuple[Branch, DualState]:
        """With a load cost, start from marginal costs at which all UAVs' cells are worth the same.

        A cell that was worth more would be chosen by all of the candidates near it.
        """
        branch, dual = super().root()
        if self.problem.cost.name == "constant" or self.job.instance.serve < 1:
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
        if len(taken) == 0 or len(left) == 0:
            self.close(max(bound, self._leaf(np.sort(np.r_[branch.required.nonzero()[0], taken]))))
            return
        if (pricing := self._pricing(branch)) is None:
            self.close(bound)
            return
        weights, count = self.problem.weights, self.candidates.count
        prices = dual.prices[: len(weights)].clip(min=0)
        ascent = VolumeAscent(pricing, weights, branch, count, prices, self.ceiling - bound)
        bound = self._raised(bound, branch, ascent)
        if not self.is_open(bound):
            self.close(bound)
            return
        fixed, dual = self._fixed(branch, ascent), replace(dual, prices=ascent.prices)
        if fixed.optional.sum() <= REBOUND * branch.optional.sum():
            if self._ranking is not None and not self._has_branched:
                self._ranking = narrowed(self._ranking, fixed.required, fixed.optional)
            self.add(bound, (fixed, dual))
            return
        self._has_branched = True
        for child in self._children(fixed, ascent):
            self.add(bound, (child, dual))

    def _pricing(self, branch: Branch) -> Pricing | None:
        """None if the time runs out."""
        if not self.candidates.is_p_median:
            return CellPricing(self.candidates, branch, self.job)
        self._ranking = self._ranking or ranked(self.candidates.table, self.job.clock)
        return self._ranking and MedianPricing(self.candidates, branch, self._ranking)

    def _raised(self, bound: float, branch: Branch, ascent: VolumeAscent) -> float:
        """Ascend in rounds until that stalls. Then look for solutions, or sooner if cheap."""
        is_root = not self._has_branched
        steps, stall = (ROOT_ROUND, ROOT_STALL) if is_root else (NODE_ROUND, NODE_STALL)
        has_stalled = False
        while self.is_open(bound) and not has_stalled:
            before, clock = ascent.estimate, self.job.within(ROUND_SHARE).clock
            ascent.run(steps, self.ceiling, lambda value: value > self.cutoff, clock)
            has_stalled = not ascent.estimate - before > stall * abs(self.cutoff - ascent.estimate)
            ascent.prove()
            bound = max(bound, ascent.value)
            if (has_stalled or (is_root and self.candidates.is_p_median)) and self.is_open(bound):
                self._round(branch, ascent)
            self.report(bound)
        return bound

    def _round(self, branch: Branch, ascent: VolumeAscent) -> None:
        """Search from the candidates that the fractional solution flies most."""
        likeliest, _ = branch.best(-ascent.flying, self.candidates.count)
        chosen = np.sort(np.r_[np.flatnonzero(branch.required), likeliest])
        entering = np.flatnonzero(self.candidates.optional & (ascent.flying > ENTERING_EXTENT))
        found = self._search.descent(chosen, entering)
        if not (self._has_branched or self.candidates.is_p_median):
            search = LocalSearch(self.candidates, self.job.within(SEARCH_SHARE))
            found = search.iterated(cheapest(found, self.best))
        if found.power < self.best.power:
            self.offer(found.shares)

    def _leaf(self, chosen: Ints) -> float:
        """A bound on the cells of these candidates."""
        if not self.candidates.is_p_median:
            return self._associate(chosen, self._try(chosen))
        cells = self.candidates.nearest_cells(chosen)
        if cells.power < self.best.power:
            self.offer(cells.shares)
        return cells.power
