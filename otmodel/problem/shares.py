"""Who serves whom: the non-zero entries of x_ij."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from otmodel.problem.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Shares:
    """UAV `uav[k]` serves `fraction[k]` of point `point[k]`. A whole point has one entry.

    There are at least `size` points. The last of them have no entries if they are left out.
    """

    point: Ints
    uav: Ints
    fraction: Floats
    size: int = 0

    @staticmethod
    def whole(assignment: ArrayLike) -> "Shares":
        """Make the shares of whole points, from a UAV per point."""
        uav = np.array(assignment, dtype=np.int64)
        return Shares(np.arange(len(uav)), uav, np.ones(len(uav)))

    @staticmethod
    def from_table(fractions: Floats) -> "Shares":
        """Make the shares from the K × n table of x_ij."""
        point, uav = np.nonzero(fractions.T)
        return Shares(point.copy(), uav.copy(), fractions[uav, point], fractions.shape[1])

    @staticmethod
    def joined(*parts: "Shares") -> "Shares":
        """Join the entries of all `parts`."""
        return Shares(
            np.concatenate([part.point for part in parts]),
            np.concatenate([part.uav for part in parts]),
            np.concatenate([part.fraction for part in parts]),
        )

    def only(self, entries: Ints | Bools) -> "Shares":
        return Shares(self.point[entries], self.uav[entries], self.fraction[entries])

    def renumbered(self, points: Ints) -> "Shares":
        """Renumber the points, so that point j is called `points[j]`."""
        return Shares(points[self.point], self.uav, self.fraction)

    def tidied(self) -> "Shares":
        """Merge and sort the entries to one per pair, and make each point's fractions sum to 1."""
        uavs = int(self.uav.max()) + 1
        pairs, entry = np.unique(self.point * uavs + self.uav, return_inverse=True)
        point, fraction = pairs // uavs, np.bincount(entry, self.fraction)
        return Shares(point, pairs % uavs, fraction / np.bincount(point, fraction)[point])

    def table(self, uavs: int, points: int) -> Floats:
        """Fill the K × n table of x_ij."""
        fractions = np.zeros((uavs, points))
        np.add.at(fractions, (self.uav, self.point), self.fraction)
        return fractions

    def largest(self, points: int) -> Ints:
        """Find the UAV with the largest share of each point, or −1 if the point has none."""
        assignment = np.full(points, -1, dtype=np.int64)
        assignment[self.point] = self.uav
        parts = np.flatnonzero(self.fraction != 1)
        parts = parts[np.argsort(self.fraction[parts], kind="stable")]
        assignment[self.point[parts]] = self.uav[parts]
        return assignment

    def totals(self, per_point: Floats, uavs: int) -> Floats:
        """Compute Σ_j x_ij · per_point_j for each UAV. With the weights, these are the loads."""
        return self.sum_by_uav(per_point[self.point], uavs)

    def sum_by_uav(self, per_entry: Floats, uavs: int) -> Floats:
        """Compute Σ_k fraction_k · per_entry_k, over the entries of each UAV."""
        return np.bincount(self.uav, self.fraction * per_entry, uavs).astype(np.float64)
