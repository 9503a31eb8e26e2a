"""Descents from several altitudes: a cell can have a low minimum and a high one."""

from dataclasses import replace

import numpy as np

from otmodel.location.cell import Cell
from otmodel.location.descent import Group
from otmodel.problem.arrays import Floats

START_ALTITUDES = 4

# Minima of the coarse copy this close to its best may swap ranks on the full cells.
COARSE_ERROR = 0.02
SAME_MINIMUM = 1e-8


def best_of_restarts(group: Group, current: Floats) -> Floats:
    """The best local minimum. Large cells are explored on a coarse copy."""
    coarse = replace(group, cells=[cell.coarse() for cell in group.cells])
    minima = [coarse.descend(start) for start in (current, *_starts(coarse, current))]
    minima.sort(key=coarse.cost)
    if coarse.cells == list(group.cells):
        return minima[0]
    costs = np.array([coarse.cost(positions) for positions in minima])
    distinct = np.diff(costs, prepend=-np.inf) > SAME_MINIMUM * costs[0]
    contenders = np.flatnonzero(distinct & (costs <= (1 + COARSE_ERROR) * costs[0]))
    return min((group.descend(minima[rank]) for rank in contenders), key=group.cost)


def _starts(group: Group, current: Floats) -> list[Floats]:
    """From the lowest altitude up to one that sees every user at a steep angle."""
    ground = current[:, :2]
    if group.free_ground:
        ground = np.array([cell.centroid for cell in group.cells])
    farthest = max(distances.max() for distances in map(Cell.distances, group.cells, ground))
    typical = np.mean(list(map(Cell.spread, group.cells, ground)))
    heights = [group.altitude[0]]
    if typical > 0:
        lowest, highest = np.clip([typical / 4, 3 * farthest], *group.altitude)
        heights += list(
            np.geomspace(lowest, highest, START_ALTITUDES) if lowest < highest else [lowest]
        )
    return [np.column_stack([ground, np.full(len(ground), h)]) for h in sorted(set(heights))]
