"""Ground users, as weighted points on a plane."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from otmodel.problem.arguments import require_number, require_type
from otmodel.problem.arrays import Floats, coordinates, frozen_floats, require_all
from otmodel.problem.errors import InputError

LARGEST_WEIGHT = 1e30


@dataclass(frozen=True)
class Frame:
    """Where the plane lies on Earth: it touches at (`longitude`, `latitude`), in WGS84.

    `crs` is that of the input, in which results are given back.
    """

    crs: str
    longitude: float
    latitude: float


@dataclass(frozen=True, eq=False, init=False)
class Users:
    """n points: `xy` is n × 2, in ground metres, and `weights` counts the users at each."""

    xy: Floats
    weights: Floats
    frame: Frame | None

    def __init__(
        self, xy: ArrayLike, weights: ArrayLike | None = None, frame: Frame | None = None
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
        if frame is not None:
            require_type("the frame", frame, Frame)
        vars(self).update(xy=points, weights=counts, frame=frame)

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def total(self) -> float:
        """The number of users."""
        return float(self.weights.sum())

    def scaled_to(self, total: float) -> "Users":
        """The same points, with `total` users in all."""
        require_number("the number of users", total)
        if not 0 < total <= LARGEST_WEIGHT:
            raise InputError(f"the number of users must be positive and finite; got {total:g}")
        return Users(self.xy, self.weights * (total / self.total), self.frame)
