"""The place from which the farthest point of a cell is nearest."""

import numpy as np

from otmodel.problem.airspace import Airspace
from otmodel.problem.arrays import Floats
from otmodel.runtime.kernels import kernel

# A search for a least circle, or along an edge, takes at most this many steps.
STEPS = 60


def centre(xy: Floats, airspace: Airspace) -> Floats:
    """Find the centre of the least circle around the rows of `xy`, among the allowed places.

    The radius is convex in the centre. So if its least is forbidden, the best is on the border.
    """
    local = xy - xy[0]
    place = xy[0] + _least_circle(local)
    if airspace.is_open or airspace.allows(place[None])[0]:
        return np.asarray(place)
    return np.asarray(xy[0] + _on_border(local, airspace.edges - np.tile(xy[0], 2)))


@kernel
def _least_circle(xy: Floats) -> tuple[float, float]:
    """Add the farthest point to a few others, until their least circle holds all.

    The new circle passes through the new point, and through one or two of the others.
    """
    few = np.zeros((STEPS, 2))
    x = y = squared = 0.0
    for count in range(1, STEPS):
        far, farthest = _farthest(xy, x, y)
        if farthest <= squared:
            break
        px, py = few[count, 0], few[count, 1] = xy[far, 0], xy[far, 1]
        squared = np.inf
        for a in range(count):
            ax, ay = few[a, 0] - px, few[a, 1] - py
            for b in range(a + 1):
                bx, by = few[b, 0] - px, few[b, 1] - py
                cx, cy, area = px + ax / 2, py + ay / 2, 2 * (ax * by - ay * bx)
                if area != 0:
                    cx = px + (by * (ax * ax + ay * ay) - ay * (bx * bx + by * by)) / area
                    cy = py + (ax * (bx * bx + by * by) - bx * (ax * ax + ay * ay)) / area
                needed = _farthest(few[: count + 1], cx, cy)[1]
                if needed < squared:
                    x, y, squared = cx, cy, needed
    return x, y


@kernel
def _on_border(xy: Floats, edges: Floats) -> tuple[float, float]:
    """Bisect each edge, towards the farthest point, while it may hold the best place."""
    best_x, best_y, least = 0.0, 0.0, np.inf
    for edge in edges:
        east, north, low, high = edge[2] - edge[0], edge[3] - edge[1], 0.0, 1.0
        for _ in range(STEPS):
            share = (low + high) / 2
            x, y = edge[0] + share * east, edge[1] + share * north
            far, squared = _farthest(xy, x, y)
            if np.sqrt(squared) < least:
                best_x, best_y, least = x, y, np.sqrt(squared)
            if np.sqrt(squared) - (high - low) * np.hypot(east, north) > least:
                break
            if (xy[far, 0] - x) * east + (xy[far, 1] - y) * north > 0:
                low = share
            else:
                high = share
    return best_x, best_y


@kernel
def _farthest(xy: Floats, x: float, y: float) -> tuple[int, float]:
    """Find the row that is farthest from (x, y), and its squared distance."""
    far, farthest = 0, -1.0
    for row in range(len(xy)):
        squared = (xy[row, 0] - x) ** 2 + (xy[row, 1] - y) ** 2
        if squared > farthest:
            far, farthest = row, squared
    return far, farthest
