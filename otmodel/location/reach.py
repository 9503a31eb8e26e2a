"""How far a UAV reaches on the ground, at each altitude.

The greatest range, the greatest path loss and a channel's infinite losses all come to this one
radius. It only guides searches: `Reach.allows` tells whether a link keeps the rules.
"""

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from otmodel.location.limits import longest_link
from otmodel.problem.arrays import Bools, Floats
from otmodel.problem.channel import is_built_in
from otmodel.problem.instance import Instance
from otmodel.problem.links import REACH_TOLERANCE
from otmodel.problem.losses import Formula

HEIGHTS, DISTANCES, BISECTIONS = 1025, 64, 48
# A forbidden link inside the radius counts as this many times the greatest finite loss.
HOLE = 100.0

_KNOWN: WeakKeyDictionary[Instance, "Reach | None"] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Reach:
    """The radius that a UAV reaches, as a table over its altitude.

    `radii` are those at the rising `heights`, which span the altitudes that reach anything.

    Unless it `binds`, no radius is short enough to matter.
    """

    channel: Formula
    max_range: float
    largest_loss: float
    heights: Floats
    radii: Floats
    binds: bool = True

    @staticmethod
    def of(instance: Instance) -> "Reach | None":
        """Tabulate the reach of new UAVs with an altitude range.

        Return None if no link can be forbidden.
        """
        if instance not in _KNOWN:
            _KNOWN[instance] = _tabulated(instance)
        return _KNOWN[instance]

    @property
    def altitude(self) -> tuple[float, float]:
        return float(self.heights[0]), float(self.heights[-1])

    def allows(self, r: Floats, h: Floats | float, slack: float = REACH_TOLERANCE / 2) -> Bools:
        losses = self.channel.path_loss(r, h)
        is_near = (r <= self.max_range * (1 + slack)) & (losses < np.inf)
        return is_near & (losses <= self.largest_loss * (1 + slack))

    def radius(self, h: float) -> tuple[float, float]:
        """Compute the radius at altitude h, and its slope."""
        if len(self.heights) == 1:
            return float(self.radii[0]), 0.0
        below = int(np.searchsorted(self.heights[1:-1], h))
        (low, high), (near, far) = self.heights[below : below + 2], self.radii[below : below + 2]
        slope = (far - near) / (high - low)
        return float(near + slope * (h - low)), float(slope)

    def finite_slopes(self, r: Floats, h: Floats | float) -> tuple[Floats, Floats, Floats]:
        """Compute L and its slopes, but replace an infinite loss past the radius by that at it."""
        found = self.channel.path_loss_slopes(r, h)
        if (is_infinite := found[0] == np.inf).any():
            edge = np.minimum(r, np.interp(h, self.heights, self.radii))
            losses, by_r, by_h = self.channel.path_loss_slopes(np.where(is_infinite, edge, r), h)
            hole = HOLE * (losses.max(initial=0, where=losses < np.inf) or 1.0)
            return np.minimum(losses, hole), by_r * ~is_infinite, by_h
        return found

    def outermost(self, heights: Floats, farthest: float) -> Floats:
        """Find the greatest allowed distance up to `farthest` at each height, or −1 if none is."""
        grid = farthest * np.linspace(0, 1, DISTANCES) ** 2
        is_allowed = self.allows(grid, heights[:, None], 0.0)
        last = DISTANCES - 1 - is_allowed[:, ::-1].argmax(axis=1)
        near, far = grid[last], grid[(last + 1).clip(max=DISTANCES - 1)]
        for _ in range(BISECTIONS):
            middle = (near + far) / 2
            is_in = self.allows(middle, heights, 0.0)
            near, far = np.where(is_in, middle, near), np.where(is_in, far, middle)
        return np.where(is_allowed.any(axis=1), near, -1.0)


def _tabulated(instance: Instance) -> Reach | None:
    has_limits = instance.max_range is not None or instance.max_loss is not None
    if not has_limits and is_built_in(instance.radio.channel):
        return None
    assert instance.fleet.altitude is not None
    max_range = instance.largest_range
    heights, farthest = _spaced(*instance.fleet.altitude), 2 * longest_link(instance)
    reach = Reach(instance.radio.formula, max_range, instance.largest_loss, heights, heights)
    if len(useful := heights[reach.outermost(heights, farthest) >= 0]):
        heights = _spaced(useful[0], useful[-1])
    radii = reach.outermost(heights, min(farthest, max_range)).clip(min=0)
    if (radii == farthest).all():
        return replace(reach, heights=heights, radii=radii, binds=False)
    if len(heights) > 1:
        # Where the radius is convex in h, its chords promise too much.
        middles = (heights[1:] + heights[:-1]) / 2
        true = reach.outermost(middles, min(farthest, max_range))
        excess = np.pad(((radii[1:] + radii[:-1]) / 2 - true).clip(min=0), 1)
        radii = (radii - 2 * np.maximum(excess[1:], excess[:-1])).clip(min=0)
    return replace(reach, heights=heights, radii=radii * (1 - 1e-10))


def _spaced(low: float, high: float) -> Floats:
    """Space heights from `low` to `high`, closer together near `low`."""
    return np.unique((low + (high - low) * np.linspace(0, 1, HEIGHTS) ** 2).clip(low, high))
