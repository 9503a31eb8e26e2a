"""An answer to an instance, with no claim about its quality."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from otmodel.problem.arrays import Bools, Floats, Ints, frozen_floats, require_all
from otmodel.problem.errors import InputError
from otmodel.problem.positions import at_sites, named_sites, uav_positions
from otmodel.problem.shares import Shares
from otmodel.problem.stations import Role, Stations

FRACTION_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False, init=False)
class Solution:
    """The UAVs' positions, and who serves whom.

    `positions` has a row (x, y, h) per UAV, in the metres of `Users.xy`.

    The assignment is a UAV per point, with −1 for one that is left out, or a K × n table of
    fractions. `shares` has only what is served. Among candidates, `sites` has the index of each
    UAV's candidate. Rows of `fleet.sites` bring their own indices, and other positions are matched
    to the nearest candidate.

    `flies` marks the UAVs that fly, and so pay their opening costs. It defaults to those that have
    a share of a point. A solve and `evaluate` count only the points that have users.
    """

    positions: Floats
    shares: Shares
    stated_flies: Bools | None

    def __init__(
        self,
        positions: ArrayLike,
        assignment: ArrayLike | Shares,
        *,
        sites: ArrayLike | None = None,
        flies: ArrayLike | None = None,
    ) -> None:
        uavs = uav_positions(positions)
        if sites is not None:
            uavs = at_sites(uavs, _site_indices(sites, len(uavs)))
        shares = assignment if isinstance(assignment, Shares) else _shares(assignment, len(uavs))
        if shares.uav.max(initial=0) == len(uavs):
            size = max(shares.size, int(shares.point.max()) + 1)
            shares = replace(shares.only(shares.uav < len(uavs)), size=size)
        stated = None if flies is None else _flags(flies, len(uavs))
        vars(self).update(positions=uavs, shares=shares, stated_flies=stated)

    @property
    def flies(self) -> Bools:
        if self.stated_flies is not None:
            return self.stated_flies
        return self.shares.sum_by_uav(np.ones(1), len(self.positions)) > 0

    @property
    def sites(self) -> Ints | None:
        return named_sites(self.positions)

    @property
    def point_count(self) -> int:
        """The number of points, as far as the assignment tells."""
        return max(self.shares.size, int(self.shares.point.max(initial=-1)) + 1)

    @cached_property
    def assignment(self) -> Ints:
        """The UAV of each point: the one with the largest share, or −1 if it is left out."""
        return self.shares.largest(self.point_count)

    @property
    def shared(self) -> list[tuple[int, int, float]]:
        """A tuple (point, UAV, fraction) for every part of each split point."""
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
        """Return the shares, with those left out at the index K.

        The constructor takes these too.
        """
        rest = self.unserved
        points = np.flatnonzero(rest)
        nobody = np.full(len(points), len(self.positions))
        return Shares.joined(self.shares, Shares(points, nobody, rest[points]))

    def shares_at(self, stations: Stations) -> Shares:
        """Return the shares of all the `stations`, one of which may take the users left out."""
        return self.all_shares() if Role.REST in stations.role else self.shares

    def fractions(self) -> Floats:
        """Fill the K × n table of x_ij."""
        return self.shares.table(len(self.positions), self.point_count)


def _site_indices(sites: ArrayLike, uavs: int) -> Ints:
    indices = frozen_floats(sites, "the sites")
    if indices.shape != (uavs,):
        raise InputError(f"{uavs} UAVs need as many sites; got shape {indices.shape}")
    is_index = (indices == np.rint(indices)) & (indices >= 0) & (indices < 2**53)
    require_all(is_index, "UAV", "its site must be an index from 0")
    return indices.astype(np.int64)


def _flags(flies: ArrayLike, uavs: int) -> Bools:
    flags = frozen_floats(flies, "flies")
    if flags.shape != (uavs,):
        raise InputError(f"{uavs} UAVs need as many entries in flies; got shape {flags.shape}")
    require_all((flags == 0) | (flags == 1), "UAV", "whether it flies must be True or False")
    return flags > 0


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
