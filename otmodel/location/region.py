"""Where a UAV may be, in the form that kernels take: a box, cut by the border of the airspace."""

from typing import NamedTuple

import numpy as np

from otmodel.problem.airspace import MAP_TOLERANCE, Airspace
from otmodel.problem.arrays import Floats
from otmodel.runtime.kernels import routine

# Proof constants: edges are cut to a box that is wider by these metres and this share of its
# coordinates, so that rounding loses none.
PADDING, RELATIVE_PADDING = MAP_TOLERANCE / 10, 1e-14


class Border(NamedTuple):
    """An airspace's `edges`, and whether they enclose what is allowed or what is forbidden."""

    edges: Floats
    encloses_allowed: bool

    @staticmethod
    def of(airspace: Airspace) -> "Border":
        return Border(np.array(airspace.edges, order="C"), airspace.fly_within is not None)


@routine
def is_allowed(border: Border, x: float, y: float) -> bool:
    """Tell whether (x, y) is allowed, by the edges that a ray to the east crosses.

    On the border, either answer may come.
    """
    edges, is_enclosed = border.edges, False
    for edge in range(len(edges)):
        if (edges[edge, 1] > y) != (edges[edge, 3] > y):
            share = (y - edges[edge, 1]) / (edges[edge, 3] - edges[edge, 1])
            is_enclosed ^= x < edges[edge, 0] + share * (edges[edge, 2] - edges[edge, 0])
    return is_enclosed == border.encloses_allowed


@routine
def nearest_allowed(border: Border, box: Floats, x: float, y: float) -> tuple[float, float]:
    """Find the allowed place in `box` that is nearest to its point (x, y), or NaN if none is."""
    if is_allowed(border, x, y):
        return x, y
    least, best_x, best_y = np.inf, np.nan, np.nan
    for edge in range(len(border.edges)):
        first, last = _part_in(border.edges, edge, box)
        if first <= last:
            start_x, start_y = border.edges[edge, 0], border.edges[edge, 1]
            east, north = border.edges[edge, 2] - start_x, border.edges[edge, 3] - start_y
            share = ((x - start_x) * east + (y - start_y) * north) / (east * east + north * north)
            foot_x, foot_y = _along(border.edges, edge, box, min(max(share, first), last))
            squared = (foot_x - x) ** 2 + (foot_y - y) ** 2
            if squared < least:
                least, best_x, best_y = squared, foot_x, foot_y
    return best_x, best_y


@routine
def allowed_corners(border: Border, box: Floats, out: Floats) -> int:
    """Fill `out` with places (x, y) whose convex hull holds the allowed ground of `box`.

    Returns their number: 0 if all of it is forbidden, and −1 if they do not fit or if no edge
    enters a box that is allowed.
    """
    count = 0
    for edge in range(len(border.edges)):
        first, last = _part_in(border.edges, edge, box)
        if first <= last:
            if count + 6 > len(out):
                return -1
            out[count, 0], out[count, 1] = _along(border.edges, edge, box, first)
            out[count + 1, 0], out[count + 1, 1] = _along(border.edges, edge, box, last)
            count += 2
    if count == 0:
        return -1 if is_allowed(border, box[0, 0], box[0, 1]) else 0
    for corner in range(4):
        out[count, 0], out[count, 1] = box[corner & 1, 0], box[corner >> 1, 1]
        count += is_allowed(border, out[count, 0], out[count, 1])
    return count


@routine
def _part_in(edges: Floats, edge: int, box: Floats) -> tuple[float, float]:
    """Find the shares of an edge between which it is in the box (Liang and Barsky, 1984)."""
    first, last = 0.0, 1.0
    for axis in range(2):
        start, end = edges[edge, axis], edges[edge, axis + 2]
        padding = PADDING + RELATIVE_PADDING * (abs(start) + abs(end))
        low, high = box[0, axis] - padding, box[1, axis] + padding
        if max(start, end) < low or min(start, end) > high:
            return 1.0, 0.0
        if start != end:
            enters, leaves = (low - start) / (end - start), (high - start) / (end - start)
            first, last = max(first, min(enters, leaves)), min(last, max(enters, leaves))
    return first, last


@routine
def _along(edges: Floats, edge: int, box: Floats, share: float) -> tuple[float, float]:
    x = edges[edge, 0] + share * (edges[edge, 2] - edges[edge, 0])
    y = edges[edge, 1] + share * (edges[edge, 3] - edges[edge, 1])
    return min(max(x, box[0, 0]), box[1, 0]), min(max(y, box[0, 1]), box[1, 1])
