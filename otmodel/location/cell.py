"""The users of one UAV, and what it costs to serve them from a position."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from otmodel.location.reach import Reach
from otmodel.problem.arrays import Floats
from otmodel.problem.losses import Formula

COARSE_SIDE = 24


@dataclass(frozen=True, eq=False)
class Cell:
    """The points of one UAV.

    `xy` is 2 × m, and every weight is positive. A position is (x, y, h).

    A position must keep the points within `reach`, and the cost at or below `ceiling`. A coarse
    copy has the cell that it stands for as its `original`.
    """

    xy: Floats
    weights: Floats
    channel: Formula
    reach: Reach | None = None
    ceiling: float = np.inf
    original: "Cell | None" = None

    @cached_property
    def centroid(self) -> Floats:
        """The position of Theorem 1."""
        return np.asarray(np.average(self.xy, axis=1, weights=self.weights))

    @cached_property
    def box(self) -> tuple[Floats, Floats]:
        """The corners around the points."""
        return self.xy.min(axis=1), self.xy.max(axis=1)

    @cached_property
    def rim(self) -> Floats:
        """The rows (x, y) among which is the farthest point from any place."""
        if self.original is not None:
            return self.original.rim
        from scipy.spatial import ConvexHull  # slow to load, and seldom needed

        points = np.unique(self.xy.T, axis=0)
        if len(points) < 4:
            return points
        return np.asarray(points[ConvexHull(points - points[0], qhull_options="QJ").vertices])

    @cached_property
    def is_too_wide(self) -> bool:
        """Whether two of its points are too far apart for any position to reach both."""
        if self.reach is None or not self.reach.binds:
            return False
        width = np.linalg.norm(self.rim[:, None] - self.rim, axis=2).max()
        return bool(width > 2.001 * self.reach.radii.max())

    def rank(self, position: Floats) -> tuple[bool, float]:
        """Rank a position by whether it breaks a rule, and then by cost. The least is best."""
        return not self.keeps_rules(position), self.cost(position)

    def keeps_rules(self, position: Floats) -> bool:
        if self.reach is not None:
            distances = (self.original or self).distances(position)
            if not self.reach.allows(distances, position[2]).all():
                return False
        return self.ceiling == np.inf or self.cost(position) <= self.ceiling

    def distances(self, position: Floats) -> Floats:
        """Compute the ground distances to the points."""
        return _lengths(position[:2, None] - self.xy)

    def spread(self, position: Floats) -> float:
        """Compute the root mean square of the ground distances."""
        return float(np.sqrt(np.average(self.distances(position) ** 2, weights=self.weights)))

    def cost(self, position: Floats) -> float:
        """Compute Σ_j w_j L_j, which stays finite past the reach."""
        losses = self.channel.path_loss(self.distances(position), position[2])
        if self.reach is not None and losses.max() == np.inf:
            losses = self.reach.finite_slopes(self.distances(position), position[2])[0]
        return float((self.weights * losses).sum())

    def cost_and_gradient(self, position: Floats) -> tuple[float, Floats]:
        """Compute the cost and its gradient.

        Right above a point, L has the tip of a cone. There, the gradient is the least subgradient.
        """
        offsets = position[:2, None] - self.xy
        distances = _lengths(offsets)
        slopes = self.channel.path_loss_slopes if self.reach is None else self.reach.finite_slopes
        losses, by_distance, by_altitude = slopes(distances, position[2])
        pulls, below = self.weights * by_distance, distances == 0
        distances[below] = 1.0
        ground = (offsets * (pulls / distances)).sum(axis=1)
        tip = pulls[below].sum()
        if tip > 0:
            ground *= 1 - tip / max(tip, np.hypot(*ground))
        gradient = np.append(ground, (self.weights * by_altitude).sum())
        return float((self.weights * losses).sum()), gradient

    def coarse(self) -> "Cell":
        """Merge the points into a few hundred, on a grid that widens away from the centre."""
        offsets = self.xy - self.centroid[:, None]
        radius = np.average(_lengths(offsets), weights=self.weights)
        if len(self.weights) <= 2 * COARSE_SIDE**2 or radius == 0:
            return self
        warped = np.arcsinh(offsets / radius)
        warped -= warped.min(axis=1, keepdims=True)
        column, row = (warped * ((COARSE_SIDE - 1) / (warped.max() or 1.0))).astype(np.int64)
        squares = column * COARSE_SIDE + row
        mass = np.bincount(squares, self.weights).astype(np.float64)
        moments = np.array([np.bincount(squares, self.weights * axis) for axis in offsets])
        used = mass > 0
        merged = self.centroid[:, None] + moments[:, used] / mass[used]
        return replace(self, xy=merged, weights=mass[used], original=self)


def _lengths(offsets: Floats) -> Floats:
    return np.asarray(np.sqrt(offsets[0] ** 2 + offsets[1] ** 2))
