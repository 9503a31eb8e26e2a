"""An answer to an instance, with no claim about its quality."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from otmodel.problem.arrays import Floats, Ints, coordinates, frozen_floats, require_all
from otmodel.problem.errors import InputError
from otmodel.problem.shares import Shares

FRACTION_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False, init=False)
class Solution:
    """`positions` has a row (x, y, h) per UAV, in the metres of `Users.xy`.

    The assignment is a UAV per point, with −1 for one that is left out, or a K × n table of
    fractions. `shares` has only what is served.
    """

    positions: Floats
    shares: Shares

    def __init__(self, positions: ArrayLike, assignment: ArrayLike | Shares) -> None:
        uavs = coordinates(positions, "UAV", (3,))
        shares = assignment if isinstance(assignment, Shares) else _shares(assignment, len(uavs))
        if shares.uav.max(initial=0) == len(uavs):
            size = max(shares.size, int(shares.point.max()) + 1)
            shares = replace(shares.only(shares.uav < len(uavs)), size=size)
        vars(self).update(positions=uavs, shares=shares)

    @property
    def point_count(self) -> int:
        """n, as far as the assignment tells."""
        return max(self.shares.size, int(self.shares.point.max(initial=-1)) + 1)

    @cached_property
    def assignment(self) -> Ints:
        """The UAV of each point: the one with the largest share, or −1 if it is left out."""
        return self.shares.largest(self.point_count)

    @property
    def shared(self) -> list[tuple[int, int, float]]:
        """(point, UAV, fraction) for every part of each split point."""
        shares = self.shares
        parts = np.flatnonzero(shares.fraction != 1)
        return sorted(
            (int(shares.point[k]), int(shares.uav[k]), float(shares.fraction[k])) for k in parts
        )

    @property
    def unserved(self) -> Floats:
        """The fraction of each point that is left out."""
        rest = 1 - np.bincount(self.shares.point, self.shares.fraction, self.point_count)
        return np.where(rest > FRACTION_TOLERANCE, rest, 0.0)

    def all_shares(self) -> Shares:
        """The shares, with what is left out at the index K. The constructor takes these too."""
        rest = self.unserved
        points = np.flatnonzero(rest)
        nobody = np.full(len(points), len(self.positions))
        return Shares.joined(self.shares, Shares(points, nobody, rest[points]))

    def fractions(self) -> Floats:
        """The K × n table of x_ij."""
        return self.shares.table(len(self.positions), self.point_count)


def _shares(assignment: ArrayLike, uavs: int) -> Shares:
    table = frozen_floats(assignment, "the assignment")
    if table.ndim == 1:
        known = (table == np.rint(table)) & (table >= -1) & (table < uavs)
        require_all(known, "point", f"its UAV must be an index in 0..{uavs - 1}, or -1")
        return Shares.whole(np.where(table < 0, uavs, table))
    if table.ndim != 2 or len(table) != uavs:
        raise InputError(
            f"the assignment must be a UAV per point, or {uavs} rows of fractions; "
            f"got shape {table.shape}"
        )
    require_all(np.isfinite(table).all(axis=0), "point", "its fractions must be finite")
    return Shares.from_table(table)
