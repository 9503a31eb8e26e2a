"""The guide while candidates are open: the selection's own ascents."""

from dataclasses import dataclass, replace

import numpy as np

from otmodel.certificate.cells import CellGuide
from otmodel.certificate.guide import Decision, Guide, Task
from otmodel.check import verify as checker
from otmodel.deployment.selection import tree, volume_tree
from otmodel.deployment.selection.bound import Branch, SelectionRelaxation
from otmodel.deployment.selection.candidates import Candidates
from otmodel.deployment.selection.pricing import MedianPricing, cell_pricing
from otmodel.deployment.selection.ranking import Ranking, narrowed, ranked
from otmodel.deployment.selection.search import MOST_FOR_BUNDLE
from otmodel.deployment.selection.volume import VolumeAscent
from otmodel.lagrangian.ascent import ascend
from otmodel.lagrangian.proximal import DualState
from otmodel.problem.arrays import Floats
from otmodel.problem.cells import Cells, no_cells
from otmodel.runtime.clock import Clock


@dataclass(frozen=True, eq=False)
class SiteGuide:
    """The last ascent had so many `optional` candidates, and flew each to the extent `flying`.

    A p-median problem has a `ranking`.
    """

    task: Task
    candidates: Candidates
    dual: DualState
    ranking: Ranking | None
    flying: Floats
    optional: int = 0
    is_root: bool = True

    @staticmethod
    def root(task: Task, candidates: Candidates, cells: Cells) -> "SiteGuide":
        kind = volume_tree.VolumeTree if _uses_volume(candidates) else tree.CandidateTree
        _, dual = kind(candidates, cells, task.job).root()
        if (known := task.job.log.root_prices) is not None and _uses_volume(candidates):
            dual.prices[known[0]] = known[1]
        ranking = ranked(candidates.table, Clock(np.inf)) if candidates.is_p_median else None
        return SiteGuide(task, candidates, dual, ranking, np.zeros(len(candidates)))

    def ascended(self, node: checker.Node) -> tuple[Guide, Floats]:
        branch = Branch(node.required, node.usable & ~node.required)
        guide = replace(self, optional=int(branch.optional.sum()))
        if not guide.optional and self.ranking is not None:
            return guide, self.candidates.table[node.required].min(axis=0)
        # Knapsacks rule out most sets of sites sooner than the association does.
        if not (guide.optional or (self.optional and self.candidates.is_capacitated)):
            sites = np.flatnonzero(node.required)
            problem = self.candidates.only(sites)
            return CellGuide.root(self.task, sites, problem, no_cells(problem)).ascended(node)
        if _uses_volume(self.candidates):
            return guide._by_volume(branch, node.bound)
        return guide._by_bundle(branch)

    def decided(self, node: checker.Node) -> tuple[Guide, Decision]:
        optional = np.flatnonzero(node.usable & ~node.required)
        is_exact = self.candidates.is_p_median and not self.optional
        if len(optional) <= volume_tree.REBOUND * self.optional:
            return self, Decision(checker.LEAF if is_exact else checker.PRICE)
        site = optional[np.abs(self.flying[optional] - tree.BRANCHING_EXTENT).argmin()]
        return replace(self, is_root=False), Decision(checker.BRANCH_ON_SITE, site)

    def _by_bundle(self, branch: Branch) -> tuple[Guide, Floats]:
        task, best = self.task, -np.inf
        relaxation = SelectionRelaxation(
            self.candidates, branch, self.dual, task.tolerance, task.job
        )
        prices = self.dual.prices
        for _ in ascend(relaxation, lambda: task.target, tree.ASCENT, task.job.clock):
            if relaxation.value > best:
                best, prices = relaxation.value, relaxation.method.trial
        return replace(self, dual=relaxation.method.state, flying=relaxation.flying), prices[:-1]

    def _by_volume(self, branch: Branch, bound: float) -> tuple[Guide, Floats]:
        task, candidates, ranking = self.task, self.candidates, self.ranking
        weights, clock = candidates.problem.weights, task.job.clock
        if ranking is not None and self.is_root:
            ranking = narrowed(ranking, branch.required, branch.optional)
        ascent = VolumeAscent(
            MedianPricing(candidates, branch, ranking)
            if ranking
            else cell_pricing(candidates, branch, task.job, whole=True),
            weights,
            branch,
            candidates.count,
            self.dual.prices[: len(weights)].clip(min=0),
            task.power - bound,
        )
        steps = volume_tree.ROOT_ROUND if self.is_root else volume_tree.NODE_ROUND
        stall = volume_tree.ROOT_STALL if self.is_root else volume_tree.NODE_STALL
        has_stalled = False
        while not (has_stalled or ascent.value >= task.target or clock.should_stop()):
            before = ascent.estimate
            ascent.run(steps, task.power, task.target, clock)
            has_stalled = not ascent.estimate - before > stall * abs(task.target - ascent.estimate)
            ascent.prove()
        dual = replace(self.dual, prices=ascent.prices)
        return replace(self, dual=dual, ranking=ranking, flying=ascent.flying), ascent.prices


def _uses_volume(candidates: Candidates) -> bool:
    return candidates.is_p_median or candidates.is_capacitated or len(candidates) > MOST_FOR_BUNDLE
