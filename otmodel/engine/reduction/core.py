"""The core of a node: a small problem around its fractional solution, to look for cells in."""

from dataclasses import replace

import numpy as np

from otmodel.engine.dual import DualBound
from otmodel.engine.node import Node
from otmodel.engine.subproblem.loads import bound_intervals
from otmodel.problem.arrays import Floats
from otmodel.problem.cells import CellProblem

# A pair is in the fractional solution from this share up.
IN_USE = 0.01
# A load may move as far as changes the exponent of S by EXPONENT_RANGE, plus POINT_RANGE mean
# points if they are whole.
EXPONENT_RANGE, POINT_RANGE = 0.02, 1.5


def regrets_at(node: Node, dual: DualBound) -> Floats:
    """Compute how far each pair's reduced cost is above its point's least, at the mean loads."""
    problem, loads = node.problem, node.mean_columns.load
    costs = [
        bound_intervals(sub, np.array([[load, load]]))[1][0]
        for sub, load in zip(dual.subproblems(problem)[0], loads, strict=True)
    ]
    regrets = np.where(problem.allowed, costs, np.inf)
    # Between the cost per point and per user, since light points make the finest adjustments.
    regrets = (regrets - regrets.min(axis=0)) / np.sqrt(problem.weights)
    regrets[node.fractional.table(*regrets.shape) >= IN_USE] = 0
    return np.asarray(regrets)


def core_problem(node: Node, dual: DualBound, pairs: int) -> CellProblem:
    """Restrict the node to loads near the fractional ones, and to the pairs of least regret.

    It keeps all pairs of no regret, and `pairs` more.
    """
    problem, loads, regrets = node.problem, node.mean_columns.load, regrets_at(node, dual)
    count = min(int((regrets == 0).sum()) + pairs, regrets.size)
    allowed = problem.allowed & (regrets <= np.partition(regrets, count - 1, axis=None)[count - 1])
    with np.errstate(divide="ignore"):
        width = EXPONENT_RANGE * (loads if problem.cost.breakpoints else 1 / problem.cost.growth)
    width = width + (0 if problem.split else POINT_RANGE * problem.weights.mean())
    lowest, highest = (
        np.clip(loads + d, problem.min_load, problem.max_load) for d in (-width, width)
    )
    return replace(problem, allowed=allowed, min_load=lowest, max_load=highest)
