"""Exact pricing: branch and bound over boxes of positions.

With losses that are affine in the position, each cell's value is affine too, so the least value
over all cells is concave. Its minimum over a box is therefore at a corner.
"""

import numpy as np

from otmodel.deployment.bound.envelope import CENTRE, CORNERS, FLOOR, Envelope, underestimate
from otmodel.lagrangian.knapsack import best_whole_cell, round_selection
from otmodel.lagrangian.loads import minimise, sublevel_intervals
from otmodel.lagrangian.probe import Subproblem
from otmodel.problem.arrays import Floats
from otmodel.runtime.kernels import kernel, routine

# A box is not divided below this share of its distance from the origin.
SMALLEST = 1e-13


@kernel
def clear_boxes(
    envelope: Envelope,
    east: Floats,
    north: Floats,
    sub: Subproblem,
    whole: bool,
    stack: Floats,
    count: int,
    level: float,
    tolerance: float,
    budget: int,
    violator: Floats,
) -> tuple[int, float]:
    """Show that no position in the first `count` boxes of `stack` has a cell below `level`.

    Returns the boxes left, and the level that holds for all that were cleared. It stops after
    `budget` boxes, or at a position that forces the level down, which it writes to `violator`.
    `sub.loss` is overwritten.
    """
    losses = np.empty((CENTRE + 1, len(east)))
    for _ in range(budget):
        if count == 0 or count == len(stack):
            break
        box = stack[count - 1]
        underestimate(envelope, east, north, box, losses)
        floor = _least(sub, losses[FLOOR], False, level, tolerance)
        corner = CORNERS if floor >= level else 0
        while corner < CORNERS:
            # A box that is flat along an axis has each corner twice.
            is_new = True
            for axis in range(3):
                is_new &= box[1, axis] > box[0, axis] or not corner >> axis & 1
            if is_new and _least(sub, losses[corner], whole, level, tolerance) < level:
                break
            corner += 1
        if corner == CORNERS:
            count -= 1
            continue
        centre = _least(sub, losses[CENTRE], whole, level + tolerance / 2, tolerance)
        if centre < level + tolerance / 2:
            for axis in range(3):
                violator[axis] = (box[0, axis] + box[1, axis]) / 2
            return count, centre - tolerance
        if _halve(box, stack[count]):
            count += 1
        else:
            count, level = count - 1, floor
    return count, level


@routine
def _least(sub: Subproblem, loss: Floats, whole: bool, level: float, tolerance: float) -> float:
    """A lower bound on the cells at these losses, with no effort spent above `level`."""
    for point in range(len(loss)):
        sub.loss[point] = loss[point]
    lower, best = minimise(sub, tolerance / 4, level)
    if whole and lower < level:
        members = np.empty(len(loss), np.bool_)
        level = min(level, round_selection(sub, best, members))
        intervals = sublevel_intervals(sub, level, max(level - lower, tolerance) / 4)
        lower = max(lower, best_whole_cell(sub, intervals, level, 0.0, members)[0])
    return lower


@routine
def _halve(box: Floats, other: Floats) -> bool:
    """Cut `box` across its longest side, and put one half in `other`. False if it is too small."""
    longest, size = 0, 0.0
    for axis in range(3):
        other[0, axis], other[1, axis] = box[0, axis], box[1, axis]
        size = max(size, abs(box[0, axis]), abs(box[1, axis]))
        if box[1, axis] - box[0, axis] > box[1, longest] - box[0, longest]:
            longest = axis
    if box[1, longest] - box[0, longest] <= SMALLEST * size:
        return False
    box[0, longest] = other[1, longest] = (box[0, longest] + box[1, longest]) / 2
    return True
