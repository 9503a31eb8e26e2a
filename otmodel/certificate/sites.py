"""The guide while candidates are open: the selection's own relaxation and branching rule."""

from dataclasses import dataclass, replace

import numpy as np

from otmodel.certificate.cells import CellGuide
from otmodel.certificate.guide import Decision, Guide
from otmodel.check import verify as checker
from otmodel.engine.goal import Goal
from otmodel.problem.arrays import Floats
from otmodel.selection.bounds import BundleBound, Selection, SubgradientBound
from otmodel.selection.branching import REBOUND, most_fractional


@dataclass(frozen=True, eq=False)
class SiteGuide:
    """The last ascent of the `relaxation` ended at `node`, unless `is_first`."""

    goal: Goal
    relaxation: BundleBound | SubgradientBound
    node: Selection
    is_first: bool = True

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
        return replace(self, node=own, is_first=False), own.prices

    def decided(self, node: checker.Node) -> tuple[Guide, Decision]:
        branch, before = self._narrowed(node).branch, self.node.branch.optional.sum()
        if branch.optional.sum() <= REBOUND * before:
            is_exact = self.relaxation.candidates.is_p_median and not before
            return self, Decision(checker.LEAF if is_exact else checker.PRICE)
        guide = replace(self, node=replace(self.node, has_branched=True))
        return guide, Decision(checker.BRANCH_ON_SITE, most_fractional(branch, self.node.flying))

    def _associated(self, node: checker.Node) -> tuple[Guide, Floats]:
        """Ascend on the cells of the chosen sites. If that ends lower, use the last prices."""
        points, sites = self.relaxation.candidates.posed.points, np.flatnonzero(node.required)
        guide, prices = CellGuide.root(self.goal, points, sites).ascended(node)
        if guide.node.last is None or guide.node.bound >= node.bound:
            return guide, prices
        last = np.arange(len(points)), self.node.prices
        return CellGuide.root(self.goal, points, sites, last).ascended(node)

    def _narrowed(self, node: checker.Node) -> Selection:
        optional = node.usable & ~node.required
        branch = replace(self.node.branch, required=node.required, optional=optional)
        return replace(self.node, branch=branch, bound=node.bound)
