"""Branching on pairs, once the candidates of a capacitated linear problem are decided.

What is left is a generalised assignment problem. It stays in the same tree, so that no set of
candidates takes time from a better one. Pairs are fixed by solving each knapsack anew with a point
forced in or out (Posta, Ferland and Michelon 2012).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from otmodel.association.branching import either_way
from otmodel.engine.candidates import Candidates
from otmodel.engine.subproblem.pricing import prices_whole_points
from otmodel.engine.tree import Brancher, Tree
from otmodel.oracles.knapsacks import MARGIN, KnapsackOracle
from otmodel.problem.arrays import Bools
from otmodel.problem.shares import Shares
from otmodel.selection.bounds import Selection

# With more points than this in a mean cell, the bundle method proves a set of candidates sooner.
LARGEST_CELL = 300


@dataclass(frozen=True)
class PairBrancher:
    """Branches on a pair, but leaves a node to `first` for as long as any candidate is open."""

    candidates: Candidates
    first: Brancher[Selection]

    @staticmethod
    def suits(candidates: Candidates) -> bool:
        """Tell whether the association is a matter of packing, more than of precise prices."""
        problem = candidates.problem
        is_coarse = problem.point_count <= LARGEST_CELL * candidates.expected
        return candidates.is_capacitated and is_coarse and prices_whole_points(problem)

    def __call__(self, tree: Tree[Selection], node: Selection) -> Sequence[Selection]:
        if not node.branch.is_decided:
            return self.first(tree, node)
        if node.pairs is None or node.shares is None:
            chosen = node.branch.likeliest(node.flying)
            branch = node.branch.deciding(chosen, node.branch.open)
            pairs = self.candidates.problem.allowed[chosen]
            return [self._child(tree, replace(node, branch=branch), pairs)]
        pairs = self._fixed(tree, node, node.pairs)
        sides = either_way(pairs, node.shares, self.candidates.problem.weights)
        if not (sides and pairs.any(axis=0).all()):
            return [self._child(tree, node, pairs)]
        return [self._child(tree, replace(node, has_branched=True), side) for side in sides]

    def _fixed(self, tree: Tree[Selection], node: Selection, pairs: Bools) -> Bools:
        """Rule out each pair that would close the gap, if all other UAVs leave its point."""
        assert node.last is not None
        last, goal = node.last, tree.goal
        oracle = KnapsackOracle(self.candidates, node.branch, goal.job.clock, pairs)
        taking, leaving = oracle.forced(last.prices, last.least, goal.cutoff - last.value)
        bounds = last.value + taking + (leaving.sum(axis=0) - leaving) * (1 - MARGIN)
        is_out = pairs & (pairs.sum(axis=0) > 1) & (bounds >= goal.cutoff)
        tree.close(bounds[is_out].min(initial=np.inf))
        return np.asarray(pairs & ~is_out)

    def _child(self, tree: Tree[Selection], node: Selection, pairs: Bools) -> Selection:
        """Make the node of these pairs. If they leave one solution or none, it is not searched."""
        choices = pairs.sum(axis=0)
        if (choices == 1).all():
            shares = Shares.whole(np.flatnonzero(node.branch.required)[pairs.argmax(axis=0)])
            tree.goal.offer(shares)
        is_settled = choices.min() == 0 or choices.max() == 1
        return replace(node, pairs=pairs, shares=None, bound=np.inf if is_settled else node.bound)
