"""The guide while candidates are open: the selection's own ascents."""

from dataclasses import dataclass, replace

import numpy as np

from otmodel.certificate.cells import CellGuide
from otmodel.certificate.guide import Decision, Guide, Task
from otmodel.check import verify as checker
from otmodel.engine.ascent import ascend
from otmodel.engine.candidates import Candidates
from otmodel.engine.choice import Branch
from otmodel.engine.proximal import DualState
from otmodel.engine.subgradient import SubgradientAscent
from otmodel.oracles.median import Ranking, narrowed, ranked
from otmodel.problem.arrays import Floats
from otmodel.problem.cells import Cells, no_cells
from otmodel.runtime.clock import Clock
from otmodel.selection import tree
from otmodel.selection.bound import SelectionRelaxation
from otmodel.selection.pricing import MedianPricing, cell_pricing
from otmodel.selection.search import suits_subgradients
from otmodel.selection.subgradient_tree import REBOUND, SubgradientTree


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
        kind = SubgradientTree if suits_subgradients(candidates) else tree.CandidateTree
        _, dual = kind(candidates, cells, task.job).root()
        if (known := task.job.log.root_prices) is not None and suits_subgradients(candidates):
            points, prices = known
            dual.prices[points] = prices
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
        if suits_subgradients(self.candidates):
            return guide._by_subgradients(branch, node.bound)
        return guide._by_bundle(branch)

    def decided(self, node: checker.Node) -> tuple[Guide, Decision]:
        optional = np.flatnonzero(node.usable & ~node.required)
        is_exact = self.candidates.is_p_median and not self.optional
        if len(optional) <= REBOUND * self.optional:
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

    def _by_subgradients(self, branch: Branch, bound: float) -> tuple[Guide, Floats]:
        task, candidates, ranking = self.task, self.candidates, self.ranking
        weights, clock = candidates.problem.weights, task.job.clock
        if ranking is not None and self.is_root:
            ranking = narrowed(ranking, branch.required, branch.optional)
        ascent = SubgradientAscent(
            MedianPricing(candidates, branch, ranking)
            if ranking
            else cell_pricing(candidates, branch, task.job, whole=True),
            weights,
            branch,
            candidates.count,
            self.dual.prices[: len(weights)].clip(min=0),
            task.power - bound,
        )
        for _ in ascent.rounds(self.is_root, lambda: (task.power, task.target), clock):
            if ascent.value >= task.target:
                break
        dual = replace(self.dual, prices=ascent.prices)
        return replace(self, dual=dual, ranking=ranking, flying=ascent.flying), ascent.prices
