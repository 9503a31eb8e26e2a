"""The heuristic of the tree on a capacitated linear problem with opening costs.

Its ascents are so quick that dives would take nearly all the time. The selection nearest to a
node's fractional solution gets its cells from the prices, since those already keep the limits.
"""

import numpy as np

from otmodel.engine.candidates import Candidates, at_candidates
from otmodel.engine.subgradient import SubgradientAscent
from otmodel.engine.tree import Stage, Tree
from otmodel.heuristics.candidates.annealing import COLD, Annealing
from otmodel.heuristics.cells.lemma1 import improve
from otmodel.oracles.knapsacks import KnapsackOracle
from otmodel.problem.cells import Cells
from otmodel.problem.shares import Shares
from otmodel.selection.bounds import Selection

# A selection is first bounded by so many steps, and gets cells only if it could be the best.
STEPS = 100
# Whole cells are annealed from this temperature, in so many batches.
HOTTEST, BATCHES = 3 * COLD, 12
# Among pairs, solutions are sought at one node in so many.
PERIOD = 20


class PricedRounding:
    """Rounds once for each new selection, and now and then among the pairs of a decided one."""

    def __init__(self, candidates: Candidates, seed: int) -> None:
        self._candidates, self._tried = candidates, set[bytes]()
        self._annealing = Annealing(candidates, np.random.default_rng([seed, 1]))

    def __call__(self, tree: Tree[Selection], node: Selection, stage: Stage) -> None:
        candidates, goal, job = self._candidates, tree.goal, tree.goal.job
        chosen, shares = node.branch.likeliest(node.flying), node.shares
        if stage is not Stage.END or (shares is not None and tree.proof.nodes % PERIOD):
            return
        if shares is None:
            if chosen.tobytes() in self._tried:
                return
            self._tried.add(chosen.tobytes())
            branch = node.branch.deciding(chosen, node.branch.open)
            pairs = candidates.problem.allowed[chosen]
            if branch.is_empty or not pairs.any(axis=0).all():
                return
            oracle = KnapsackOracle(candidates, branch, job.clock, pairs)
            dual, missing = candidates.dual(branch, branch.rows), goal.ceiling - node.bound
            ascent = SubgradientAscent(dual, oracle, node.prices, missing)
            ascent.run(STEPS, goal.ceiling, goal.cutoff, job.clock)
            if ascent.estimate > goal.cutoff:
                return
            shares = oracle.shares
        problem = candidates.at(chosen)
        is_decided = (pairs := problem.allowed if node.pairs is None else node.pairs).sum(
            axis=0
        ) == 1
        ranks = np.where(is_decided | (shares.max(axis=0) > 0), shares, -problem.loss)
        rounded = Shares.whole(np.where(pairs, ranks, -np.inf).argmax(axis=0))
        if problem.split:
            goal.offer(
                at_candidates(improve(problem, rounded, job.clock, job.workers).shares, chosen)
            )
            return
        start = Cells.of(candidates.problem, at_candidates(rounded, chosen))
        goal.offer(self._annealing.run(start, HOTTEST, job.clock, BATCHES).shares)
