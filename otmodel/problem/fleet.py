"""The UAVs: how many there are, where they may hover, and what each can carry."""

import warnings
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from otmodel.problem.arguments import require_flag
from otmodel.problem.arrays import (
    LARGEST_COORDINATE,
    Floats,
    coordinates,
    frozen_floats,
    require_all,
)
from otmodel.problem.errors import InputError, InputWarning
from otmodel.problem.symmetry import uav_kinds

DEFAULT_ALTITUDE = 200.0
DEFAULT_ALTITUDE_RANGE = (100.0, 2000.0)
DEFAULT_BANDWIDTH = 50e6
MOST_UAVS = 1000

# A load may pass its limit by this share, in the search, the bounds and `check` alike.
LIMIT_TOLERANCE = 1e-9

Altitude = float | tuple[float, float]


@dataclass(frozen=True, eq=False)
class Fleet:
    """K UAVs. Make one with `fixed`, `free` or `among`.

    `sites` holds the given positions or the candidates, as rows (x, y, h) in metres.
    `altitude` is the range in which a solver chooses h, and None where the sites settle it.
    `bandwidth` (Hz) and `max_users` (inf for no limit) have one entry per UAV.
    """

    kind: Literal["fixed", "free", "among"]
    count: int
    sites: Floats | None
    altitude: tuple[float, float] | None
    bandwidth: Floats
    max_users: Floats
    common_altitude: bool = False

    def __post_init__(self) -> None:
        require_flag("common_altitude", self.common_altitude)

    @staticmethod
    def fixed(
        positions: ArrayLike,
        *,
        altitude: Altitude | None = None,
        bandwidth: ArrayLike = DEFAULT_BANDWIDTH,
        max_users: ArrayLike | None = None,
        common_altitude: bool = False,
    ) -> "Fleet":
        """A UAV at each row (x, y) or (x, y, h).

        A number as `altitude` sets every h. A range leaves h to the solver: one for each UAV,
        or one for all with `common_altitude`.
        """
        sites, free_range = _sites(positions, altitude, "site")
        count = _count(len(sites))
        equipment = _equipment(count, bandwidth, max_users)
        if common_altitude and free_range is None and np.ptp(sites[:, 2]) > 0:
            message = "the sites keep their own altitudes: a common one needs a range, MIN:MAX"
            warnings.warn(message, InputWarning, stacklevel=2)
            common_altitude = False
        return Fleet("fixed", count, sites, free_range, *equipment, common_altitude)

    @staticmethod
    def free(
        count: int,
        *,
        altitude: Altitude = DEFAULT_ALTITUDE_RANGE,
        bandwidth: ArrayLike = DEFAULT_BANDWIDTH,
        max_users: ArrayLike | None = None,
        common_altitude: bool = False,
    ) -> "Fleet":
        """`count` UAVs that may hover anywhere, at an altitude or within a range of them."""
        count = _count(count)
        equipment = _equipment(count, bandwidth, max_users)
        return Fleet("free", count, None, _altitude_range(altitude), *equipment, common_altitude)

    @staticmethod
    def among(
        candidates: ArrayLike,
        count: int,
        *,
        altitude: Altitude | None = None,
        bandwidth: ArrayLike = DEFAULT_BANDWIDTH,
        max_users: ArrayLike | None = None,
    ) -> "Fleet":
        """At most `count` equal UAVs, each at its own row of `candidates`."""
        sites, free_range = _sites(candidates, altitude, "candidate")
        if free_range is not None:
            raise InputError("candidates need one altitude each, not a range")
        count = _count(count)
        bandwidths, limits = _equipment(count, bandwidth, max_users)
        count = min(count, len(sites))
        if uav_kinds(bandwidths, limits).any():
            raise InputError("UAVs placed among candidates share one bandwidth and one load limit")
        return Fleet("among", count, sites, None, bandwidths[:count], limits[:count])

    @property
    def is_placed(self) -> bool:
        """Whether every position is given, so that only the cells are left to choose."""
        return self.kind == "fixed" and self.altitude is None

    @property
    def is_uniform(self) -> bool:
        """Whether all UAVs have the same bandwidth and load limit."""
        return not uav_kinds(self.bandwidth, self.max_users).any()

    @property
    def capacity(self) -> Floats:
        """The largest load that counts as within each UAV's limit."""
        return self.max_users * (1 + LIMIT_TOLERANCE)

    def at(self, positions: ArrayLike) -> "Fleet":
        """The same UAVs, held at `positions` (K × 3)."""
        sites = coordinates(positions, "UAV", (3,))
        if len(sites) != self.count:
            raise InputError(f"{self.count} UAVs need as many positions; got {len(sites)}")
        return replace(self, kind="fixed", sites=sites, altitude=None, common_altitude=False)


def _count(count: int) -> int:
    if not isinstance(count, Integral) or not 1 <= count <= MOST_UAVS:
        raise InputError(f"the number of UAVs must be a whole number in 1..{MOST_UAVS}: {count}")
    return int(count)


def _altitude_range(altitude: Altitude) -> tuple[float, float]:
    ends = frozen_floats(altitude, "the altitude").ravel()
    if len(ends) not in (1, 2) or not 0 <= ends[0] <= ends[-1] <= LARGEST_COORDINATE:
        raise InputError(
            f"the altitude must be H or MIN:MAX in metres, with 0 <= MIN <= MAX; got {altitude}"
        )
    return float(ends[0]), float(ends[-1])


def _sites(
    positions: ArrayLike, altitude: Altitude | None, what: str
) -> tuple[Floats, tuple[float, float] | None]:
    """Rows (x, y, h), and the range in which h is still free, if it is."""
    table = coordinates(positions, what, (2, 3))
    heights = table[:, 2] if table.shape[1] == 3 else np.full(len(table), DEFAULT_ALTITUDE)
    require_all(heights >= 0, what, "its altitude is negative")
    free_range = None
    if altitude is not None:
        low, high = _altitude_range(altitude)
        heights = heights.clip(low, high)
        free_range = (low, high) if low < high else None
    return frozen_floats(np.column_stack([table[:, :2], heights]), what), free_range


def _equipment(
    count: int, bandwidth: ArrayLike, max_users: ArrayLike | None
) -> tuple[Floats, Floats]:
    bandwidths = _per_uav(count, bandwidth, "bandwidth")
    limits = _per_uav(count, np.inf if max_users is None else max_users, "max_users")
    usable = (bandwidths >= 1e-60) & (bandwidths <= 1e60)
    require_all(usable, "UAV", "its bandwidth must be positive, in 1e-60..1e60")
    require_all(limits >= 0, "UAV", "its max_users must be 0 or more")
    return bandwidths, limits


def _per_uav(count: int, values: ArrayLike, what: str) -> Floats:
    given = frozen_floats(values, what)
    if given.shape not in ((), (count,)):
        raise InputError(
            f"{what} needs one value, or one for each of {count} UAVs; got {given.size}"
        )
    return frozen_floats(np.broadcast_to(given, count), what)
