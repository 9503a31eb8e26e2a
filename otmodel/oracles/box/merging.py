"""Merged points, on which prices are fitted, and the smooth field that takes them to all points.

The bound of the merged problem is no bound on the true one. Only its prices carry over.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from otmodel.engine.subproblem.pricing import WHOLE_PRICING_POINTS
from otmodel.oracles.box.point_tree import PointTree
from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.grouping import merged_users
from otmodel.problem.instance import Instance

# The price field is computed at this many places per merged point, and is constant around each.
PLACES_PER_POINT, MOST_PLACES = 16, 60_000
# At each place it is a plane through the NEIGHBOURS nearest merged points, whose weights fall by
# e^FALL towards the farthest.
NEIGHBOURS, FALL = 6, 4.0
# The plane's slope is damped by this share of the neighbours' spread.
RIDGE = 0.1
# Splitting a point costs the bound about the square of the point's share of its cell. Points are
# kept whole if that is more than this share of the gap.
WHOLE_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class Merging:
    """An `instance` with a point for each node of the `cut`, or the true one if there is no cut."""

    instance: Instance
    tree: PointTree
    cut: Ints | None

    @staticmethod
    def of(instance: Instance, tree: PointTree, count: int) -> "Merging":
        """Merge into about `count` points, unless that would save less than half."""
        if 2 * count > len(tree.order):
            return Merging(instance, tree, None)
        cut = tree.cut(count)
        merged = merged_users(instance.users, tree.places(cut)[:, :2], tree.owners(cut))
        return Merging(replace(instance, users=merged, split=True), tree, cut)

    @property
    def is_true(self) -> bool:
        return self.cut is None

    @property
    def blurs_penalties(self) -> bool:
        """Whether points are merged although their penalties are in several tiers."""
        return not self.is_true and bool(self.tree.tiers.any())

    def needs_whole(self, gap: float) -> bool:
        """Tell whether splitting a point in each cell would cost the bound much of the `gap`.

        Points of equal load stay whole anyway.
        """
        loads, uavs = self.tree.loads / self.tree.loads.sum(), self.instance.fleet.count
        if self.instance.split or np.ptp(loads) == 0 or len(loads) > WHOLE_PRICING_POINTS * uavs:
            return False
        return bool((loads**3).sum() * uavs**2 > WHOLE_SHARE * gap)

    def true_prices(self, prices: Floats) -> Floats:
        """Price each true point with users, so that the merged points' `prices` are their means."""
        if self.cut is None:
            return prices
        field, owners = self._field
        smooth = (field @ prices)[owners]
        # Smoothing alone would raise the prices in every hollow, and a UAV would go there.
        return np.asarray(smooth + (prices - self.mean_prices(smooth))[self.tree.owners(self.cut)])

    def mean_prices(self, true_prices: Floats) -> Floats:
        """Compute each merged point's price, as the mean of its members' prices."""
        if self.cut is None:
            return true_prices
        tree, starts = self.tree, self.tree.spans[self.cut, 0]
        paid = np.add.reduceat(tree.loads * true_prices[tree.order], starts)
        return np.asarray(paid / np.add.reduceat(tree.loads, starts))

    @cached_property
    def _field(self) -> tuple[csr_array, Ints]:
        assert self.cut is not None
        tree = self.tree
        finer = tree.cut(min(PLACES_PER_POINT * len(self.cut), MOST_PLACES))
        return _interpolation(tree.places(self.cut), tree.places(finer)), tree.owners(finer)


def _interpolation(known: Floats, wanted: Floats) -> csr_array:
    """Build the moving least squares matrix that takes `known` places to `wanted` ones."""
    from scipy.spatial import KDTree  # slow to load, and given sites never need it

    count = min(NEIGHBOURS, len(known))
    distances, nearest = KDTree(known).query(wanted, range(1, count + 1))
    reach = np.where(distances[:, -1:] > 0, distances[:, -1:], 1.0)
    weights = np.exp(-FALL * (distances / reach) ** 2)
    weights /= weights.sum(axis=1, keepdims=True)
    offsets = (known[nearest] - wanted[:, None]) / reach[:, :, None]
    centre = weights[:, None] @ offsets
    offsets -= centre
    spread = (weights[:, :, None] * offsets).transpose(0, 2, 1) @ offsets
    spread += (RIDGE * np.trace(spread, axis1=1, axis2=2)[:, None, None] + 1e-9) * np.eye(3)
    weights *= 1 - (offsets @ np.linalg.solve(spread, centre.transpose(0, 2, 1)))[:, :, 0]
    starts = count * np.arange(len(wanted) + 1)
    return csr_array((weights.ravel(), nearest.ravel(), starts), shape=(len(wanted), len(known)))
