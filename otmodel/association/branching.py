"""Branching rules: on a UAV's load, or on a pair. Neither child holds the fractional solution."""

from dataclasses import replace

import numpy as np

from otmodel.engine.node import Node
from otmodel.engine.tree import Tree
from otmodel.problem.arrays import Bools, Floats
from otmodel.problem.cells import CellProblem

# With whole points, a load is branched on if it explains this share of the gap.
LOAD_SHARE = 0.3
# Below this share, the widest range is halved. Either child gets at least SMALLEST_PART of it.
NEGLIGIBLE_SHARE, SMALLEST_PART = 1e-3, 1 / 20


def branch_on_cells(tree: Tree[Node], node: Node, widest_gap: float = 0.0) -> list[Node]:
    """Make the node's children. To choose them, a gap counts only up to the share `widest_gap`."""
    gap = min(tree.goal.ceiling - node.bound, widest_gap * node.bound if widest_gap else np.inf)
    return [replace(node, pending=child) for child in branch(node, gap)]


def branch(node: Node, gap: float) -> list[CellProblem]:
    """Make two problems that cover the node's, or none if nothing is left to choose.

    S(M)·A is not convex, so a combination of a light cell of far points and a heavy one of near
    points costs less than its mean cell. Branching on the load ends that. If it explains little
    of the `gap` (W), the relaxation gains from sharing whole points, and the branch is on a pair.
    Points of equal weight need no such branch: at given loads, their relaxation is whole.
    """
    problem, (load, mean, gain) = node.problem, node.mean_columns
    if problem.fills_caps and node.last is not None:
        gain = gain + node.last.cap_multipliers * (gain + _power_of_fraction(problem, load))
    width = problem.max_load - problem.min_load
    divisible = width > np.maximum(0.99 * problem.load_step, 1e-10 * problem.max_load)
    gain = np.where(divisible, gain, -np.inf)
    needs_pairs = not divisible.any() or np.ptp(problem.weights) > 0
    if not problem.split and needs_pairs and gain.max() < LOAD_SHARE * gap:
        return _on_pair(node)
    if gain.max() < NEGLIGIBLE_SHARE * gap:
        gain = np.where(divisible, mean * width / np.maximum(problem.max_load, 1e-300), -np.inf)
    uav = int(gain.argmax())
    return _on_load(problem, uav, load[uav]) if divisible[uav] else []


def _power_of_fraction(problem: CellProblem, loads: Floats) -> Floats:
    """Estimate the power at stake where a capped UAV's mean load lies between two steps."""
    if problem.load_step == 0:
        return 0 * loads
    fraction = (loads - problem.base_load) / problem.load_step % 1
    caps = np.where(problem.max_power < np.inf, problem.max_power, 0.0)
    share = problem.load_step / loads.clip(min=problem.load_step)
    return np.asarray(caps * fraction * (1 - fraction) * share)


def _on_load(problem: CellProblem, uav: int, load: float) -> list[CellProblem]:
    least, most = problem.min_load[uav], problem.max_load[uav]
    margin = SMALLEST_PART * (most - least)
    below = above = float(np.clip(load, least + margin, most - margin))
    if step := problem.load_step:
        base = problem.base_load[uav]
        lower = base + (below - base) // step * step
        below, above = lower + 1e-6 * step, lower + (1 - 1e-6) * step
    max_load, min_load = problem.max_load.copy(), problem.min_load.copy()
    max_load[uav], min_load[uav] = min(below, most), max(above, least)
    return [replace(problem, max_load=max_load), replace(problem, min_load=min_load)]


def _on_pair(node: Node) -> list[CellProblem]:
    problem, dual = node.problem, node.dual
    value = problem.weights * (np.abs(dual.prices) + dual.scaling)[: problem.point_count]
    sides = either_way(problem.allowed, node.fractional.table(*problem.loss.shape), value)
    return [replace(problem, allowed=side) for side in sides]


def either_way(pairs: Bools, shares: Floats, values: Floats) -> list[Bools]:
    """Give and deny the open pair whose share is most in doubt, by the `values` of the points.

    Return the `pairs` (K × n) that are left on either side, or nothing if no pair is open.
    """
    is_open, shares = pairs & (pairs.sum(axis=0) > 1), shares.clip(0, 1)
    if not is_open.any():
        return []
    scores = np.where(is_open, (shares * (1 - shares) + 1e-6 * shares) * values, -1)
    uav, point = np.unravel_index(scores.argmax(), scores.shape)
    given, denied = pairs.copy(), pairs.copy()
    given[:, point] = False
    given[uav, point], denied[uav, point] = True, False
    return [given, denied]
