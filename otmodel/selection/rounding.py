"""The heuristic of the tree on many candidates: local search from the fractional solution."""

import numpy as np

from otmodel.engine.candidates import Candidates, at_candidates
from otmodel.engine.goal import Goal
from otmodel.engine.tree import Backoff, Stage, Tree
from otmodel.heuristics.candidates.local_search import LocalSearch
from otmodel.problem.cells import Cells
from otmodel.selection.bounds import Selection
from otmodel.selection.diving import by_regions, dive, has_regions
from otmodel.selection.sets import SetSolver

# Candidates that fly to this extent may enter the swap search.
ENTERING_EXTENT = 0.005
# Unless it is a p-median problem, solutions are sought each time that the nodes have grown by this
# factor, and for as long as a pass gains this share of the gap. It takes a share of the time left.
SEARCH_PERIOD, LEAST_GAIN, SEARCH_SHARE = 3, 0.005, 0.9
# Within this gap, knapsacks and their own rounding close a node sooner than dives improve it.
CLOSE = 0.01
# In split cells of so few points most are shared, and the search stops short of their optimum.
# The association then gets this share of the time left.
SMALL_CELL, SETTLING_SHARE = 10, 0.2


class CandidateRounding:
    """Looks for solutions by swaps in a p-median problem, and otherwise by dives.

    Swaps are cheap, so they follow each round at the root. A dive waits for the ascent's end.
    """

    def __init__(self, candidates: Candidates, seed: int, solve: SetSolver) -> None:
        self._solve, self._backoff = solve, Backoff(SEARCH_PERIOD)
        self._candidates, self._rng = candidates, np.random.default_rng([seed, 1])

    def __call__(self, tree: Tree[Selection], node: Selection, stage: Stage) -> None:
        if self._candidates.is_p_median:
            if stage is Stage.END or not node.has_branched:
                self._swap(tree.goal, node)
        elif stage is Stage.END and self._backoff.admits(tree.proof.nodes):
            is_close = node.bound > (1 - CLOSE) * tree.goal.best.objective
            if not (self._candidates.is_capacitated and is_close):
                self._dive(tree.goal, node)

    def _swap(self, goal: Goal, node: Selection) -> None:
        entering = np.flatnonzero(self._candidates.optional & (node.flying > ENTERING_EXTENT))
        search = LocalSearch(self._candidates, goal.job, self._rng)
        _offer(goal, search.descent(node.branch.likeliest(node.flying), entering))

    def _dive(self, goal: Goal, node: Selection) -> None:
        candidates, job, rng = self._candidates, goal.job.within(SEARCH_SHARE), self._rng
        _offer(goal, found := dive(candidates, node, job, rng))
        problem = candidates.problem
        if problem.split and problem.point_count <= SMALL_CELL * candidates.expected:
            self._settle(goal, found)
        before = np.inf
        while before - (best := goal.best.objective) > LEAST_GAIN * abs(best - node.bound):
            if not goal.is_open(node.bound):
                break
            before = best
            if has_regions(candidates):
                _offer(goal, by_regions(candidates, goal.best, node.prices, job, rng))
            _offer(goal, LocalSearch(candidates, job, rng).improved(goal.best))

    def _settle(self, goal: Goal, cells: Cells) -> None:
        """Solve the association of the cells' candidates, and keep only its solution."""
        if cells.is_valid:
            chosen, shares = self._candidates.chosen(cells.shares)
            problem, job = self._candidates.at(chosen), goal.job.part(SETTLING_SHARE)
            found = self._solve(problem, Cells.of(problem, shares), job, goal.ceiling).cells
            _offer(goal, Cells.of(goal.problem, at_candidates(found.shares, chosen)))


def _offer(goal: Goal, cells: Cells) -> None:
    """Offer the cells, and report them at once, since the next search may take long."""
    if cells.objective < goal.best.objective:
        goal.offer(cells.shares, cells.multipliers)
        goal.job.log.report(goal.best.objective, of=goal.best.shares)
