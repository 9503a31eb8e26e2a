"""A heuristic for small cells, where the fractional solution is far from any rounding of it.

A dive decides the points that the relaxation is surest of, and ascends again, until none is left.
Each ascent repairs what the decisions before it have upset.
"""

from collections import deque
from dataclasses import replace

import numpy as np

from otmodel.association.relaxation import CellParams, Polish, ascent_of
from otmodel.engine.node import Node
from otmodel.engine.reduction.fixing import propagate
from otmodel.engine.subproblem.small import has_small_cells
from otmodel.engine.tree import Backoff, Stage, Tree
from otmodel.problem.cells import CellProblem

# A step of a dive decides this share of the open points, and all whose share is SURE.
DECIDED, SURE = 0.1, 0.99
ASCENT = CellParams(replace(CellParams.ascent, most_steps=6))
# Branching closes a relative gap below this sooner than a dive.
LEAST_GAP = 5e-3
# The first dive waits for this node, and each later one until the tree has grown by this factor.
FIRST_NODE, PATIENCE = 4, 3


class Dives:
    """Dives from a node now and then, at first from the node `due`, and calls `polish`."""

    def __init__(self, polish: Polish, due: int = FIRST_NODE) -> None:
        self._polish, self._backoff = polish, Backoff(PATIENCE, due)

    def __call__(self, tree: Tree[Node], node: Node, stage: Stage) -> None:
        goal = tree.goal
        if stage is not Stage.END or not has_small_cells(goal.problem):
            return
        # Below a limit that no solution has reached, there mostly is nothing to find.
        if node.bound > (1 - LEAST_GAP) * goal.ceiling or goal.best.objective > goal.limit:
            return
        if not self._backoff.admits(tree.proof.nodes):
            return
        while goal.is_open(node.bound) and node.problem.point_count:
            if (problem := propagate(_decided(node), [])) is None:
                return
            node = node.within(problem, compact=True)
            if node.problem.point_count:
                node = deque(ascent_of(goal, node, ASCENT), maxlen=1)[0][0]
                self._polish(goal, node.rounded())


def _decided(node: Node) -> CellProblem:
    """Give the points of the largest shares to the UAVs that have those shares."""
    problem = node.problem
    shares = np.where(problem.allowed, node.fractional.table(*problem.loss.shape), -1)
    largest = shares.max(axis=0)
    is_decided = largest >= min(SURE, np.quantile(largest, 1 - DECIDED))
    is_owner = np.arange(problem.uav_count)[:, None] == shares.argmax(axis=0)
    return replace(problem, allowed=problem.allowed & (is_owner | ~is_decided))
