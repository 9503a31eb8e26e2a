"""The brancher of the tree on candidates: fixing by reduced cost, and then a branch."""

from dataclasses import dataclass, replace

import numpy as np

from otmodel.engine.candidates import Candidates
from otmodel.engine.choice import Branch
from otmodel.engine.tree import Tree
from otmodel.problem.arrays import Floats
from otmodel.selection.bounds import Selection
from otmodel.selection.quotas import by_quota

# The branch is on the candidate that flies to an extent nearest to this.
BRANCHING_EXTENT = 0.6
# Where ascents are cheap, a node is bounded anew if fixing leaves at most this share of it.
REBOUND = 0.7


@dataclass(frozen=True)
class CandidateBrancher:
    """If fixing leaves at most the share `rebound` of the candidates, it does not branch at all.

    Otherwise it branches on a group if `quotas` are allowed and one is fractional, or else on one.
    """

    candidates: Candidates
    rebound: float = 0.0
    quotas: bool = False

    def __call__(self, tree: Tree[Selection], node: Selection) -> list[Selection]:
        if node.branch.is_decided:
            return []
        fixed = _fixed(tree, node)
        if fixed.optional.sum() <= self.rebound * node.branch.optional.sum():
            return [replace(node, branch=fixed)]
        branches = by_quota(self.candidates, fixed, node.flying) if self.quotas else []
        if not branches and not fixed.is_decided:
            candidate = most_fractional(fixed, node.flying)
            branches = [fixed.deciding([candidate], []), fixed.deciding([], [candidate])]
        return [replace(node, branch=branch, has_branched=True) for branch in branches or [fixed]]


def most_fractional(branch: Branch, flying: Floats) -> int:
    """Choose the optional candidate to branch on."""
    optional = np.flatnonzero(branch.optional)
    return int(optional[np.abs(flying[optional] - BRANCHING_EXTENT).argmin()])


def _fixed(tree: Tree[Selection], node: Selection) -> Branch:
    """Decide each candidate whose exchange with the marginal one would close the gap."""
    assert node.last is not None
    values, cutoff = node.last.least + node.last.terms.charges, tree.goal.cutoff
    taken, left = node.branch.ranked(values)
    if_barred = node.last.value + values[left[0]] - values[taken]
    if_required = node.last.value + values[left] - values[taken[-1]]
    for bounds in (if_barred, if_required):
        tree.close(bounds[bounds >= cutoff].min(initial=np.inf))
    return node.branch.deciding(taken[if_barred >= cutoff], left[if_required >= cutoff])
