"""Ground users, as weighted points on a plane."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from otmodel.problem.arguments import require_number, require_type
from otmodel.problem.arrays import Floats, coordinates, frozen_floats, require_all
from otmodel.problem.degrees import could_be_degrees, look_like_degrees
from otmodel.problem.doubts import Doubts, doubt, taking
from otmodel.problem.errors import InputError

LARGEST_WEIGHT = 1e30
DEMANDS = (1e-15, 1e15)

# Bare numbers are doubted only if they lie this many times their extent from 0,0, as a city does.
DOUBTFUL_EXTENTS = 5


@dataclass(frozen=True)
class Frame:
    """Where the plane lies on Earth: it touches at (`longitude`, `latitude`), in WGS84.

    `crs` is that of the input, in which results are given back.
    """

    crs: str
    longitude: float
    latitude: float


@dataclass(frozen=True)
class Origin:
    """What a reader knows of the points, besides their places and numbers.

    `labels` is a DataFrame with a row for each point, and the input's columns of ids and names.
    `displacement` is the farthest that merging has moved a user, in metres. `doubts` are those that
    were taken as given. `people_per_user` is 0 unless the input's weights counted people.
    """

    labels: Any = field(default=None, compare=False)
    displacement: float = 0.0
    doubts: Doubts = ()
    people_per_user: float = field(default=0.0, compare=False)


@dataclass(frozen=True, eq=False, init=False)
class Users:
    """n points: `xy` is n × 2, in ground metres, and `weights` counts the users at each.

    Each user of point j needs `demand[j]` times the radio's rate. With a `penalty`, each
    may be left out at that cost, unless it is inf. An `xy` that looks like degrees is refused,
    unless it is `in_metres` for certain or is taken `as_given`.
    """

    xy: Floats
    weights: Floats
    frame: Frame | None
    demand: Floats
    penalty: Floats | None
    origin: Origin = field(repr=False)

    def __init__(
        self,
        xy: ArrayLike,
        weights: ArrayLike | None = None,
        frame: Frame | None = None,
        demand: ArrayLike | None = None,
        *,
        penalty: ArrayLike | None = None,
        in_metres: bool = False,
        as_given: bool = False,
        origin: Origin | None = None,
    ) -> None:
        points = coordinates(xy, "point", (2,))
        counts = frozen_floats(np.ones(len(points)) if weights is None else weights, "weights")
        if counts.shape != (len(points),):
            raise InputError(f"{len(points)} points need as many weights; got shape {counts.shape}")
        require_all(
            (counts >= 0) & (counts <= LARGEST_WEIGHT),
            "point",
            f"its weight must be a number in 0..{LARGEST_WEIGHT:g}",
        )
        if not counts.any():
            raise InputError("there are no users: every weight is 0")
        origin = origin or Origin()
        with taking(as_given, origin.doubts) as ledger:
            if frame is not None:
                require_type("the frame", frame, Frame)
            elif not in_metres:
                _doubt_degrees(points, getattr(xy, "columns", ()))
        vars(self).update(xy=points, weights=counts, frame=frame, demand=_demand(demand, counts))
        vars(self).update(origin=replace(origin, doubts=ledger.doubts))
        vars(self).update(penalty=None if penalty is None else _penalty(penalty, len(points)))

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def total(self) -> float:
        """The number of users."""
        return float(self.weights.sum())

    @property
    def people_per_user(self) -> float | None:
        """How many of the input's people a user stands for, or None if they are not scaled down."""
        return self.origin.people_per_user if self.origin.people_per_user > 1 + 1e-9 else None

    @cached_property
    def has_demand(self) -> bool:
        """Whether any demand differs from 1."""
        return bool((self.demand != 1).any())

    @cached_property
    def loads(self) -> Floats:
        """The load that each point adds to its UAV: its users times their demand."""
        return frozen_floats(self.weights * self.demand, "") if self.has_demand else self.weights

    @cached_property
    def penalty_rates(self) -> Floats:
        """What it costs to leave out a unit of each point's load. It is 0 with no penalties."""
        if self.penalty is None:
            return np.broadcast_to(0.0, len(self))
        return np.where(self.weights > 0, self.penalty / self.demand, 0.0)

    def scaled_to(self, total: float) -> "Users":
        """Scale the weights, so that there are `total` users in all."""
        require_number("the number of users", total)
        if not 0 < total <= LARGEST_WEIGHT:
            raise InputError(f"the number of users must be positive and finite; got {total:g}")
        people = self.origin.people_per_user * self.total
        origin = replace(self.origin, people_per_user=people / total)
        return self.but(weights=self.weights * (total / self.total), origin=origin)

    def taken_with(self, doubts: Doubts) -> "Users":
        """Put these `doubts` on the users' record."""
        return self.but(origin=replace(self.origin, doubts=doubts)) if doubts else self

    def but(self, **changes: Any) -> "Users":
        """Copy the users with other `weights`, `demand`, `penalty` or `origin`."""
        kept = {name: getattr(self, name) for name in ("weights", "demand", "penalty", "origin")}
        return Users(self.xy, frame=self.frame, in_metres=True, **(kept | changes))


def _doubt_degrees(xy: Floats, columns: Iterable[object]) -> None:
    is_named = any("lat" in str(name).lower() for name in columns)
    if (is_named and could_be_degrees(xy)) or (
        look_like_degrees(xy, DOUBTFUL_EXTENTS) and (xy != xy[0]).any()
    ):
        doubt(
            "the users look like degrees, but Users takes metres",
            "call otmodel.read_users(frame) with columns lon and lat, or with crs='EPSG:4326'",
        )


def _penalty(given: ArrayLike, count: int) -> Floats:
    penalty = frozen_floats(given, "the penalty")
    if penalty.shape not in ((), (count,)):
        raise InputError(f"{count} points need as many penalties; got shape {penalty.shape}")
    penalty = np.broadcast_to(penalty, count)
    is_valid = ((penalty >= 0) & (penalty <= LARGEST_WEIGHT)) | (penalty == np.inf)
    require_all(is_valid, "point", f"its penalty must be inf, or a number in 0..{LARGEST_WEIGHT:g}")
    return penalty


def _demand(given: ArrayLike | None, weights: Floats) -> Floats:
    """Check the demands.

    That of a point with no users does not matter, and becomes 1 if it is 0.
    """
    if given is None:
        return np.broadcast_to(1.0, len(weights))
    demand, (low, high) = frozen_floats(given, "the demand"), DEMANDS
    if demand.shape not in ((), weights.shape):
        raise InputError(f"{len(weights)} points need as many demands; got shape {demand.shape}")
    demand = frozen_floats(np.where((weights == 0) & (demand == 0), 1.0, demand), "the demand")
    rule = f"its demand must be positive, in {low:g}..{high:g}"
    require_all((demand >= low) & (demand <= high), "point", rule)
    return demand
