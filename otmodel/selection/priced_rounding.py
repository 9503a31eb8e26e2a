"""The heuristic of the tree on a capacitated linear problem.

Its ascents are so quick that the selection nearest to a node's fractional solution can get one of
its own. Those prices already heed the limits, so their cells need little repair.
"""

from dataclasses import dataclass, field

import numpy as np

from otmodel.engine.candidates import Candidates, at_candidates
from otmodel.engine.goal import Goal
from otmodel.engine.subgradient import Pace, SubgradientAscent
from otmodel.engine.tree import Stage, Tree
from otmodel.heuristics.cells.lemma1 import improve
from otmodel.oracles.knapsacks import KnapsackOracle
from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.shares import Shares
from otmodel.selection.bounds import Selection

# A selection is first bounded by so many steps, and gets cells only if it could be the best.
STEPS = 100
# Among pairs, solutions are sought at one node in so many.
PERIOD = 10


@dataclass(eq=False)
class PricedRounding:
    """Rounds once for each new selection, and now and then among the pairs of a decided one."""

    candidates: Candidates
    pace: Pace
    _tried: set[bytes] = field(default_factory=set)

    def __call__(self, tree: Tree[Selection], node: Selection, stage: Stage) -> None:
        goal, job, shares = tree.goal, tree.goal.job, node.shares
        if stage is not Stage.END or (shares is not None and tree.proof.nodes % PERIOD):
            return
        chosen = node.branch.likeliest(node.flying)
        if shares is None and (shares := self._fractional(goal, node, chosen)) is None:
            return
        problem = self.candidates.at(chosen)
        ranks = np.where(shares.any(axis=0), shares, -problem.loss)
        ranks[~(problem.allowed if node.pairs is None else node.pairs)] = -np.inf
        cells = improve(problem, Shares.whole(ranks.argmax(axis=0)), job.clock, job.workers)
        goal.offer(at_candidates(cells.shares, chosen))

    def _fractional(self, goal: Goal, node: Selection, chosen: Ints) -> Floats | None:
        """Estimate the relaxed x of the `chosen`. Return None if they are known, or no good."""
        candidates, clock = self.candidates, goal.job.clock
        if chosen.tobytes() in self._tried:
            return None
        self._tried.add(chosen.tobytes())
        branch = node.branch.deciding(chosen, np.setdiff1d(node.branch.open, chosen))
        pairs = candidates.problem.allowed[chosen]
        if branch.is_empty or not pairs.any(axis=0).all():
            return None
        oracle, dual = KnapsackOracle(candidates, branch, clock, pairs), candidates.dual(branch)
        ascent = SubgradientAscent(dual, oracle, node.prices, goal.ceiling - node.bound, self.pace)
        ascent.run(STEPS, goal.ceiling, goal.cutoff, clock)
        return oracle.shares if ascent.estimate < goal.cutoff else None
