"""The heuristics of the tree on cells, which start from a node's fractional solution."""

from dataclasses import dataclass, field

import numpy as np

from otmodel.association.relaxation import Polish
from otmodel.engine.candidates import Candidates
from otmodel.engine.goal import Goal
from otmodel.engine.node import Node
from otmodel.engine.reduction.core import regrets_at
from otmodel.engine.tree import Backoff, Heuristic, Stage, Tree
from otmodel.heuristics.candidates.capped import CappedAnnealing
from otmodel.heuristics.cells.beam import beam_search, is_packing
from otmodel.heuristics.cells.lemma1 import improve, split_optimum
from otmodel.heuristics.cells.repair import repair
from otmodel.problem.cells import Cells
from otmodel.problem.shares import Shares

BEAM_WIDTH = 500
# Split optima whose objectives agree to this share count as one.
SAME_OBJECTIVE = 1e-7
# A search on a table of this size ends within a tenth of a second of its clock.
QUICK_PAIRS = 1_000_000


def round_node(polish: Polish, tree: Tree[Node], node: Node, stage: Stage) -> None:
    """Round the fractional solution. Once the time is up, that must be quick or sorely needed."""
    goal = tree.goal
    is_quick = goal.problem.loss.size <= QUICK_PAIRS
    if is_quick or not goal.best.is_valid or not goal.job.clock.should_stop():
        polish(goal, node.rounded())


def repair_node(tree: Tree[Node], node: Node, stage: Stage) -> None:
    """Mend the rows and caps that a rounded solution breaks, weighing them by their multipliers."""
    goal, problem, dual = tree.goal, node.problem, node.last
    rows = node.rows.with_power_caps(problem)
    if stage is not Stage.END or not rows or problem.split or not goal.is_open(node.bound):
        return
    assert dual is not None
    regrets = regrets_at(node, dual)
    shares = node.fractional.table(*regrets.shape) + (regrets == 0) * 1e-9
    start = np.where(problem.allowed, shares, -1).argmax(axis=0)
    of_caps = dual.cap_multipliers[problem.max_power < np.inf]
    multipliers = np.r_[node.dual.prices[problem.point_count :], of_caps]
    repaired = repair(problem, rows, start, regrets, multipliers, goal.size, goal.job.clock)
    goal.offer(node.completed(repaired))


class Spaced:
    """Runs a heuristic ever more seldom: when the tree has grown by the factor `growth`."""

    def __init__(self, heuristic: Heuristic[Node], growth: float) -> None:
        self._heuristic, self._backoff = heuristic, Backoff(growth, 1)

    def __call__(self, tree: Tree[Node], node: Node, stage: Stage) -> None:
        if stage is Stage.END and self._backoff.admits(tree.proof.nodes):
            self._heuristic(tree, node, stage)


@dataclass(eq=False)
class Anneals:
    """Anneals cells that fill their caps, from the incumbent and from the node's in turn."""

    rng: np.random.Generator
    turns: int = 0

    def __call__(self, tree: Tree[Node], node: Node, stage: Stage) -> None:
        goal, job = tree.goal, tree.goal.job
        if not CappedAnnealing.suits(sites := Candidates.held(goal.problem)):
            return
        start, self.turns = goal.best, self.turns + 1
        if self.turns % 2 == 0:
            start = improve(goal.problem, node.rounded(), job.clock, job.workers)
        if start.is_valid:
            goal.offer(CappedAnnealing(sites, self.rng).cheaper(start, job.clock).shares)


@dataclass(eq=False)
class Lemma1Polish:
    """Offers shares, and the local optimum below them. It keeps caps, but knows of no rows."""

    _split_objectives: list[float] = field(default_factory=list)

    def __call__(self, goal: Goal, shares: Shares) -> None:
        job, multipliers = goal.job, goal.best.multipliers
        goal.offer(shares, multipliers)
        improved = improve(goal.problem, shares, job.clock, job.workers, multipliers)
        goal.offer(improved.shares, improved.multipliers)
        if is_packing(goal.problem, improved) and not job.clock.should_stop():
            self._pack(goal, improved)

    def guide(self, goal: Goal) -> Cells:
        """Choose the cells for the first prices. Under tight limits, split ones give better."""
        return (is_packing(goal.problem, goal.best) and self._pack(goal, goal.best)) or goal.best

    def _pack(self, goal: Goal, cells: Cells) -> Cells | None:
        """Find the split optimum below `cells`, if there is one. Round it if it is new and good."""
        problem, job, known = goal.problem, goal.job, self._split_objectives
        split = split_optimum(problem, cells, job.clock, job.workers)
        if not split.is_valid:
            return None
        halfway = (min(known, default=np.inf) + goal.best.objective) / 2
        is_new = not np.isclose(known, split.objective, rtol=SAME_OBJECTIVE, atol=0).any()
        if is_new and split.objective < min(goal.cutoff, halfway):
            known.append(split.objective)
            found = beam_search(problem, split, BEAM_WIDTH, job.clock)
            if not found.is_valid:
                found = improve(problem, found.shares, job.clock, job.workers, split.multipliers)
            goal.offer(found.shares, split.multipliers)
        return split
