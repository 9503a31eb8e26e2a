"""The disc that is worth most, by branch and bound over squares of centres.

From every centre in a square, some points are in reach and some are not. Only the others are handed
down to its quarters, and their number halves with each level. A square is worth at most the points
that are in reach or undecided.
"""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from otmodel.covering.sets import Sets
from otmodel.covering.sweep import WIDENING
from otmodel.problem.airspace import Airspace
from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.runtime.clock import Clock
from otmodel.runtime.kernels import inlined, kernel

# A tile's side is the radius over this.
TILES_PER_RADIUS = 2
# A tile is divided this many times at most, and its search reads about this many points at most.
LEVELS, MOST_WORK = 24, 5e7


class Tiles:
    """Squares that hold every allowed centre from which a disc reaches any row of `xy`."""

    def __init__(self, xy: Floats, radius: float, airspace: Airspace) -> None:
        # Places are measured from the first point, so that they keep their digits.
        self._origin, self._xy = xy[0], xy - xy[0]
        # Proof constant: the margin covers the rounding of a square's centre.
        self.radius = radius * (1 + WIDENING) + 1e-14 * np.abs(self._xy).max(initial=1)
        self._side, around = self.radius / TILES_PER_RADIUS, TILES_PER_RADIUS
        steps = np.mgrid[-around : around + 1, -around : around + 1].reshape(2, -1).T
        occupied = np.unique(np.floor(self._xy / self._side), axis=0)
        corners = np.unique((occupied[:, None] + steps).reshape(-1, 2), axis=0)
        middles = (corners + 0.5) * self._side
        self._middles = middles[~airspace.is_further(middles + self._origin, self._side)]
        self._tree, self._edges = KDTree(self._middles), airspace.edges - np.tile(xy[0], 2)
        self._is_odd_allowed = airspace.fly_within is not None
        reach = self.radius + 0.71 * self._side
        pairs = self._tree.sparse_distance_matrix(KDTree(self._xy), reach, output_type="ndarray")
        entries = np.ones(len(pairs), np.bool_), (pairs["i"], pairs["j"])
        self._near = Sets.of([sparse.csr_array(entries, (len(self._middles), len(xy)))])

    def covered(self, centres: Floats) -> Sets:
        """List the points in reach of each of the `centres`."""
        rows, places = [np.zeros(0, np.int32)], centres - self._origin
        for (x, y), tile in zip(places, self._tree.query(places)[1], strict=True):
            points = self._near.points_of(tile)
            is_in = _in_reach(self._xy, points, x, y, self.radius)
            rows.append(points[is_in].astype(np.int32))
        items, starts = np.concatenate(rows), np.cumsum([len(row) for row in rows], dtype=np.int32)
        shape = len(centres), len(self._xy)
        return Sets.of([sparse.csr_array((np.ones(len(items), np.bool_), items, starts), shape)])

    def search(
        self, prices: Floats, floor: float, tolerance: float, clock: Clock, is_greedy: bool = False
    ) -> tuple[Floats, float]:
        """Find each tile's best centre, if it is worth more than `floor`, and bound all worths.

        The bound passes the floor and those centres by about the share `tolerance`. A search that
        `is_greedy` raises the floor to each find, so the last is the best.
        """
        ceilings, centres, bound = self._near.worths(prices), [], floor
        for tile in np.argsort(-ceilings, kind="stable"):
            if ceilings[tile] <= floor * (1 + tolerance) or clock.should_stop():
                bound = max(bound, ceilings[tile])
                break
            points = self._near.points_of(tile)
            points = points[prices[points] > 0]
            x, y, worth, most = _best_centre(
                np.column_stack([self._xy[points], prices[points]]),
                (*self._middles[tile], self._side / 2),
                self.radius,
                self._edges,
                self._is_odd_allowed,
                float(floor),
                tolerance,
            )
            bound = max(bound, most)
            if worth > floor:
                centres.append((x, y))
                floor = worth if is_greedy else floor
        return np.reshape(centres, (-1, 2)) + self._origin, float(bound)


@kernel
def _in_reach(xy: Floats, points: Ints, x: float, y: float, radius: float) -> Bools:
    is_in = np.empty(len(points), np.bool_)
    for k, point in enumerate(points):
        is_in[k] = (xy[point, 0] - x) ** 2 + (xy[point, 1] - y) ** 2 <= radius**2
    return is_in


@kernel
def _best_centre(
    points: Floats,
    tile: tuple[float, float, float],
    radius: float,
    edges: Floats,
    is_odd_allowed: bool,
    best: float,
    tolerance: float,
) -> tuple[float, float, float, float]:
    """Search a square (x, y, half its side) depth first, for the rows (x, y, price) of `points`.

    Return the best centre that is worth more than `best`, its worth, and a bound on every worth.
    """
    lists, sizes = np.empty((LEVELS + 2, len(points)), np.uint32), np.zeros(LEVELS + 2, np.int64)
    for point in range(len(points)):
        lists[0, point] = point
    sizes[0], best_x, best_y, bound, work = len(points), 0.0, 0.0, best, 0
    # A square has its centre, its level, the worth that is sure, and its parent's bound.
    stack = [(tile[0], tile[1], 0, 0.0, np.inf)]
    while stack:
        x, y, level, sure, most = stack.pop()
        half = tile[2] / 2**level
        if most <= best * (1 + tolerance) or level > LEVELS or work > MOST_WORK:
            bound = max(bound, most)
            continue
        clearance = _clearance(edges, is_odd_allowed, x, y)
        if clearance < -1.5 * half:
            continue
        undecided, here, size = 0.0, 0.0, 0
        for point in lists[level, : sizes[level]]:
            east = abs(points[point, 0] - x)
            north = abs(points[point, 1] - y)
            price = points[point, 2]
            is_sure = (east + half) ** 2 + (north + half) ** 2 <= radius**2
            is_near = max(east - half, 0.0) ** 2 + max(north - half, 0.0) ** 2 <= radius**2
            is_open = is_near & ~is_sure
            sure += price * is_sure
            undecided += price * is_open
            here += price * (is_open & (east**2 + north**2 <= radius**2))
            lists[level + 1, size] = point
            size += is_open
        sizes[level + 1], work = size, work + sizes[level] + len(edges) + 10
        if sure + here > best and clearance >= 0:
            best_x, best_y, best = x, y, sure + here
        for quarter in range(4):
            east, north = half * (quarter % 2 - 0.5), half * (quarter // 2 - 0.5)
            stack.append((x + east, y + north, level + 1, sure, sure + undecided))
    return best_x, best_y, best, max(bound, best)


@inlined
def _clearance(edges: Floats, is_odd_allowed: bool, x: float, y: float) -> float:
    """Compute the distance to the border, which is below 0 in forbidden ground."""
    least, is_odd = np.inf, False
    for k in range(len(edges)):
        ax, ay = edges[k, 0] - x, edges[k, 1] - y
        east, north = edges[k, 2] - edges[k, 0], edges[k, 3] - edges[k, 1]
        share = min(max(-(ax * east + ay * north) / (east**2 + north**2), 0.0), 1.0)
        least = min(least, (ax + share * east) ** 2 + (ay + share * north) ** 2)
        if (edges[k, 1] > y) != (edges[k, 3] > y) and ax - ay * east / north > 0:
            is_odd = not is_odd
    return float(np.sqrt(least) if is_odd == is_odd_allowed else -np.sqrt(least))
