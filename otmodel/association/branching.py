"""Split a problem in two, so that neither half holds the mixture that kept its bound low."""

from dataclasses import replace

import numpy as np

from otmodel.association.bound.columns import LOAD, LOSS_SUM
from otmodel.association.node import Node
from otmodel.problem.cells import CellProblem

# With whole points, a load is branched on if it explains this share of the gap.
LOAD_SHARE = 0.3


def branch(node: Node, gap: float) -> list[CellProblem]:
    """Two problems that cover the node's, or none if nothing is left to choose.

    S(M)·A is not convex, so a UAV can cheat by mixing a light cell of far points with a heavy
    one of near points. Branching on its load ends that. If such cheating explains little of the
    `gap` (W), the mixture gains from sharing whole points instead.
    """
    problem, planes, uavs = node.problem, node.dual.planes, node.problem.uav_count
    load, power = planes.mean(planes.facts[:, LOAD], uavs), planes.mean(planes.costs, uavs)
    cheat = problem.cost.power(load, planes.mean(planes.facts[:, LOSS_SUM], uavs)) - power
    width = problem.max_load - problem.min_load
    divisible = width > np.maximum(0.99 * problem.load_step, 1e-10 * problem.max_load)
    cheat = np.where(divisible, cheat, -np.inf)
    if not problem.split and cheat.max() < LOAD_SHARE * gap:
        return _on_pair(node)
    if cheat.max() < 1e-3 * gap:
        cheat = np.where(divisible, power * width / np.maximum(problem.max_load, 1e-300), -np.inf)
    uav = int(cheat.argmax())
    return _on_load(problem, uav, load[uav]) if divisible[uav] else []


def _on_load(problem: CellProblem, uav: int, load: float) -> list[CellProblem]:
    least, most = problem.min_load[uav], problem.max_load[uav]
    below = above = float(np.clip(load, least + (most - least) / 20, most - (most - least) / 20))
    if step := problem.load_step:
        base = problem.base_load[uav]
        rung = base + (below - base) // step * step
        below, above = rung + 1e-6 * step, rung + (1 - 1e-6) * step
    max_load, min_load = problem.max_load.copy(), problem.min_load.copy()
    max_load[uav], min_load[uav] = min(below, most), max(above, least)
    return [replace(problem, max_load=max_load), replace(problem, min_load=min_load)]


def _on_pair(node: Node) -> list[CellProblem]:
    problem, dual = node.problem, node.dual
    is_open = problem.allowed & (problem.allowed.sum(axis=0) > 1)
    if not is_open.any():
        return []
    shares = node.mixture.table(*is_open.shape).clip(0, 1)
    stake = problem.weights * (np.abs(dual.prices) + dual.reach)
    doubt = np.where(is_open, (shares * (1 - shares) + 1e-6 * shares) * stake, -1)
    uav, point = np.unravel_index(doubt.argmax(), doubt.shape)
    given, denied = problem.allowed.copy(), problem.allowed.copy()
    given[:, point] = False
    given[uav, point], denied[uav, point] = True, False
    return [replace(problem, allowed=given), replace(problem, allowed=denied)]
