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
# The number that fly counts as whole within this.
WHOLE = 0.05


@dataclass(frozen=True)
class CandidateBrancher:
    """Fixes candidates by reduced cost, and branches on those that are left.

    If fixing leaves at most the share `rebound` of the candidates, it does not branch at all.
    Otherwise it branches on the first that is fractional of these: the number that fly, a group if
    `quotas` are allowed, and one candidate.
    """

    candidates: Candidates
    rebound: float = 0.0
    quotas: bool = False

    def __call__(self, tree: Tree[Selection], node: Selection) -> list[Selection]:
        if node.branch.is_decided:
            return []
        fixed = _fixed(tree, node)
        if fixed.is_empty or fixed.optional.sum() <= self.rebound * node.branch.optional.sum():
            return [_child(node, fixed)]
        branches = [] if self.candidates.is_linear else _by_count(fixed, node.flying)
        if self.quotas and not branches:
            branches = by_quota(self.candidates, fixed, node.flying)
        if not branches and not fixed.is_decided:
            candidate = most_fractional(fixed, node.flying)
            branches = [fixed.deciding([candidate], []), fixed.deciding([], [candidate])]
        node = replace(node, has_branched=True)
        return [_child(node, branch) for branch in branches or [fixed]]


def most_fractional(branch: Branch, flying: Floats) -> int:
    """Choose the optional candidate to branch on."""
    return int(branch.open[np.abs(flying[branch.open] - BRANCHING_EXTENT).argmin()])


def _fixed(tree: Tree[Selection], node: Selection) -> Branch:
    """Decide each candidate for which the other decision would close the gap."""
    assert node.last is not None
    values, cutoff = node.last.least + node.last.terms.charges, tree.goal.cutoff
    if_barred, if_required = (node.last.value + rises for rises in node.branch.forced(values))
    needed, useless = (node.branch.optional & (b >= cutoff) for b in (if_barred, if_required))
    tree.close(np.r_[if_barred[needed], if_required[useless]].min(initial=np.inf))
    return node.branch.deciding(np.flatnonzero(needed), np.flatnonzero(useless))


def _by_count(branch: Branch, flying: Floats) -> list[Branch]:
    """Make two branches on the number that fly, or none if that is about whole.

    Under a load cost, a part of a UAV relieves the others by more than its share.
    """
    if (count := fractional_count(branch, flying)) is None:
        return []
    return [replace(branch, count=count), replace(branch, fewest=count + 1)]


def fractional_count(branch: Branch, flying: Floats) -> int | None:
    """Round the number that fly down, or return None if it is about whole."""
    below, fraction = divmod(float(flying[branch.optional].sum()), 1)
    is_open = branch.owed <= below < branch.vacancies and WHOLE < fraction < 1 - WHOLE
    return int(below + branch.required.sum()) if is_open else None


def _child(node: Selection, branch: Branch) -> Selection:
    return replace(node, branch=branch, bound=np.inf if branch.is_empty else node.bound)
