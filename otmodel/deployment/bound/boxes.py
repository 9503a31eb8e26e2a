"""Exact pricing: branch and bound over boxes of positions.

With losses that are affine in the position, each cell's value is affine too, so the least value
over all cells is concave. Its minimum over a box is therefore at a corner. Where the airspace's
border cuts the box, it is at a corner of the allowed part.
"""

import math

import numpy as np

from otmodel.deployment.bound.envelope import (
    CENTRE,
    CORNERS,
    FLOOR,
    Envelope,
    loss_and_slopes,
    underestimate,
)
from otmodel.deployment.search.newton import GroundPoints, distance
from otmodel.deployment.search.region import Border, allowed_corners, nearest_allowed
from otmodel.lagrangian.knapsack import best_whole_cell, round_selection
from otmodel.lagrangian.loads import minimise, sublevel_intervals
from otmodel.lagrangian.probe import Subproblem
from otmodel.problem.arrays import Floats
from otmodel.runtime.kernels import kernel, routine

# A box is not divided below this share of its distance from the origin.
SMALLEST = 1e-13
# A box whose allowed ground has more corners than this is taken whole.
MOST_GROUND_CORNERS = 12


@kernel
def clear_boxes(
    envelope: Envelope,
    ground: GroundPoints,
    border: Border,
    sub: Subproblem,
    whole: bool,
    stack: Floats,
    count: int,
    level: float,
    tolerance: float,
    budget: int,
    violator: Floats,
) -> tuple[int, float]:
    """Show that no allowed position in the first `count` boxes of `stack` has a cell below `level`.

    Returns the boxes left, and the level that holds for all that were cleared. It stops after
    `budget` boxes, or at a position that forces the level down, which it writes to `violator`.
    `sub.loss` is overwritten.
    """
    size, places = len(ground.east), np.empty((MOST_GROUND_CORNERS, 2))
    losses, blend = np.empty((CENTRE + 1, size)), np.empty(size)
    for _ in range(budget):
        if count == 0 or count == len(stack):
            break
        box = stack[count - 1]
        cut = allowed_corners(border, box, places)
        if cut == 0:
            count -= 1
            continue
        underestimate(envelope, ground.east, ground.north, box, losses)
        floor = _least(sub, ground, losses[FLOOR], False, level, tolerance)
        corners = CORNERS if cut < 0 else cut * (2 if box[1, 2] > box[0, 2] else 1)
        corner = corners if floor >= level else 0
        while corner < corners:
            is_new, loss = True, blend
            if cut < 0:
                # A box that is flat along an axis has each corner twice.
                for axis in range(3):
                    is_new &= box[1, axis] > box[0, axis] or not corner >> axis & 1
                loss = losses[corner]
            else:
                _blend(losses[4 * (corner // cut) :], box, places[corner % cut], blend)
            if is_new and _least(sub, ground, loss, whole, level, tolerance) < level:
                break
            corner += 1
        if corner == corners:
            count -= 1
            continue
        x, y = (box[0, 0] + box[1, 0]) / 2, (box[0, 1] + box[1, 1]) / 2
        h, (to_x, to_y) = (box[0, 2] + box[1, 2]) / 2, nearest_allowed(border, box, x, y)
        if (to_x != x or to_y != y) and not math.isnan(to_x):
            x, y = to_x, to_y
            for point in range(size):
                r = distance(ground, point, x, y)
                losses[CENTRE, point] = loss_and_slopes(envelope, r, h)[0]
        centre = _least(sub, ground, losses[CENTRE], whole, level + tolerance / 2, tolerance)
        if centre < level + tolerance / 2:
            violator[0], violator[1], violator[2] = x, y, h
            return count, centre - tolerance
        if _halve(box, stack[count]):
            count += 1
        else:
            count, level = count - 1, floor
    return count, level


@routine
def _blend(corners: Floats, box: Floats, place: Floats, out: Floats) -> None:
    """The affine losses at `place`, from the rows of the four `corners` around it."""
    width, depth = box[1, 0] - box[0, 0], box[1, 1] - box[0, 1]
    east = (place[0] - box[0, 0]) / width if width > 0 else 0.0
    north = (place[1] - box[0, 1]) / depth if depth > 0 else 0.0
    for point in range(len(out)):
        south_side = (1 - east) * corners[0, point] + east * corners[1, point]
        north_side = (1 - east) * corners[2, point] + east * corners[3, point]
        out[point] = (1 - north) * south_side + north * north_side


@routine
def _least(
    sub: Subproblem, ground: GroundPoints, loss: Floats, whole: bool, level: float, tolerance: float
) -> float:
    """A lower bound on the cells at these losses, with no effort spent above `level`."""
    for point in range(len(loss)):
        sub.loss[point] = ground.per_load[point] * loss[point]
    lower, best = minimise(sub, tolerance / 4, level)
    if whole and lower < level:
        members = np.empty(len(loss), np.bool_)
        # The search returns its level as a rounded sum, which must not fall short of ours.
        level += 1e-14 * (abs(level) + abs(lower))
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
