"""The guide while candidates are open: the selection's own relaxation and branching rule."""

from dataclasses import dataclass, replace

import numpy as np

from otmodel.certificate.cells import CellGuide
from otmodel.certificate.guide import Decision, Guide
from otmodel.check import verify as checker
from otmodel.engine.choice import Branch
from otmodel.engine.goal import Goal
from otmodel.engine.rows import Rows
from otmodel.problem.arrays import Floats
from otmodel.selection.bounds import BundleBound, Selection, SubgradientBound
from otmodel.selection.branching import REBOUND, fractional_count, most_fractional
from otmodel.selection.quotas import fractional_group
from otmodel.selection.ruled import CutParams, with_cuts

CUTS = CutParams()


@dataclass(frozen=True, eq=False)
class SiteGuide:
    """The last ascent of the `relaxation` ended at `node`, unless `is_first`.

    So many `rounds` of cliques have been added since the last branch.
    """

    goal: Goal
    relaxation: BundleBound | SubgradientBound
    node: Selection
    is_first: bool = True
    rounds: int = 0

    def ascended(self, node: checker.Node) -> tuple[Guide, Floats]:
        goal, candidates, own = self.goal, self.relaxation.candidates, self._narrowed(node)
        if not own.branch.optional.any():
            if candidates.is_p_median:
                return replace(self, node=own), candidates.table[node.required].min(axis=0)
            # Knapsacks rule out most sets of sites sooner than the association does.
            was_open = not self.is_first and self.node.branch.optional.any()
            if not (was_open and candidates.is_capacitated):
                return self._associated(node)
        for own, _ in self.relaxation.ascent(goal, own):  # noqa: B020
            if own.bound >= goal.cutoff and own.state is None:
                break
        sigma = np.zeros(0) if own.last is None else own.last.terms.multipliers
        sigma = sigma[max(len(sigma) - len(node.groups), 0) :]  # the fleet's own row comes first
        return replace(self, node=own, is_first=False), np.r_[
            own.prices[: candidates.problem.point_count], sigma
        ]

    def decided(self, node: checker.Node) -> tuple[Guide, Decision]:
        branch, before = self._narrowed(node).branch, self.node.branch.optional.sum()
        if branch.optional.sum() <= REBOUND * before:
            is_exact = self.relaxation.candidates.is_p_median and not before
            return self, Decision(checker.LEAF if is_exact else checker.PRICE)
        if self.rounds < (CUTS.rounds if self.node.has_branched else CUTS.root_rounds):
            rows = with_cuts(self.relaxation.candidates.rules, branch, self.node.flying, CUTS).rows
            if len(cliques := rows.offset[len(branch.rows) :] > 0):
                return replace(self, rounds=self.rounds + 1), Decision(
                    checker.CLIQUES, groups=cliques
                )
        guide = replace(self, node=replace(self.node, has_branched=True), rounds=0)
        return guide, self._branch(branch)

    def _branch(self, branch: Branch) -> Decision:
        """Branch on the first that is fractional: the number that fly, a group, or one site."""
        candidates, flying = self.relaxation.candidates, self.node.flying
        count = None if candidates.is_linear else fractional_count(branch, flying)
        known = branch.rows.limits[branch.rows.offset.all(axis=1)] - [1, 0]
        if count is not None and count not in known:
            return Decision(checker.BRANCH_ON_GROUP, 0, count, np.ones((1, len(flying)), np.bool_))
        if candidates.has_groups and (group := fractional_group(candidates, branch, flying)):
            return Decision(checker.BRANCH_ON_GROUP, 0, group[1] - 1, group[0][None])
        return Decision(checker.BRANCH_ON_SITE, most_fractional(branch, flying))

    def _associated(self, node: checker.Node) -> tuple[Guide, Floats]:
        """Ascend on the cells of the chosen sites. If that ends lower, use the last prices."""
        points, sites = self.relaxation.candidates.posed.points, np.flatnonzero(node.required)
        guide, prices = CellGuide.root(self.goal, points, sites).ascended(node)
        if guide.node.last is None or guide.node.bound >= node.bound:
            return guide, prices
        last = np.arange(len(points)), self.node.prices[: len(points)]
        return CellGuide.root(self.goal, points, sites, last).ascended(node)

    def _narrowed(self, node: checker.Node) -> Selection:
        optional = node.usable & ~node.required
        rows, quotas = Rows.counting(node.groups, node.limits), int((node.limits[:, 0] > 0).sum())
        branch = replace(
            self.node.branch, required=node.required, optional=optional, rows=rows, quotas=quotas
        )
        return replace(self.node, branch=branch, bound=node.bound)
