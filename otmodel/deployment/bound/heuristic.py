"""Heuristic pricing: local search for a position and a cell. It can miss, so it proves nothing."""

import math

import numpy as np

from otmodel.deployment.search.newton import GroundPoints, Wall, loss_at, newton_step
from otmodel.deployment.search.region import Border, nearest_allowed
from otmodel.lagrangian.pricing import Column, best_column
from otmodel.lagrangian.probe import Subproblem
from otmodel.problem.arrays import Floats
from otmodel.runtime.kernels import kernel

MOST_ROUNDS = 12


@kernel
def price_heuristically(
    ground: GroundPoints,
    sub: Subproblem,
    border: Border,
    box: Floats,
    position: Floats,
    tolerance: float,
    whole_within: float,
) -> Column:
    """Alternate the best cell with a better `position` in `box`. `sub.loss` is overwritten.

    If no place in the box is allowed, the position is NaN and the column means nothing.
    """
    nowhere, masses = np.zeros(len(sub.loss), np.bool_), np.empty(len(sub.loss))
    no_wall = Wall(masses[:0], masses[:0], masses[:0])
    position[0], position[1] = nearest_allowed(border, box, position[0], position[1])
    if math.isnan(position[0]):
        return Column(np.empty(0, np.int64), masses[:0], 0.0, 0.0, 0.0, 0.0)
    rounds, value = 0, np.inf
    while True:
        for point in range(len(sub.loss)):
            sub.loss[point] = loss_at(ground, point, position[0], position[1], position[2])
        cell = best_column(sub, nowhere, tolerance, whole_within)[1]
        rounds += 1
        if rounds == MOST_ROUNDS or cell.value > value - tolerance:
            return cell
        value = cell.value
        for place, point in enumerate(cell.points):
            masses[point] = sub.weights[point] * cell.changes[place]
        if not newton_step(ground, no_wall, border, box, position, cell.points, masses, 1.0):
            return cell
        newton_step(ground, no_wall, border, box, position, cell.points, masses, 1.0)
