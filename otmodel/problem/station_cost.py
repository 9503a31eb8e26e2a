"""What a station adds to the objective, apart from the power that a cap limits."""

from dataclasses import astuple, dataclass, replace
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.load_cost import LoadCost

# This value stands in for a load cost that overflows.
HUGE = 1e150


@dataclass(frozen=True, eq=False)
class StationCost(LoadCost):
    """Each station's term of the objective, as a function of its load M and its loss sum A.

    The term is the power S(M)·A, plus a function of the load alone that is 0 today. Whatever is
    added there must be 0 at no load, never fall, and be convex above 0. The power is then a lower
    bound on the term. Caps and side rows read `power`, and all else reads `objective`.
    """

    # The fields that have a number for each station, and whether that is in the objective's unit.
    PER_STATION: ClassVar[dict[str, bool]] = {"growth": False}

    def objective(self, load: ArrayLike, power: ArrayLike) -> Floats:
        """Compute the term of each station, given its load and its power."""
        return np.asarray(power, dtype=float)

    def objective_at(self, load: ArrayLike, loss_sum: ArrayLike) -> Floats:
        """Compute the term of each station, given its load and its loss sum."""
        return self.objective(load, self.power(load, loss_sum))

    def marginal(self, load: ArrayLike, loss_sum: ArrayLike) -> Floats:
        """Compute the slope of each station's term in its load, with its loss sum held."""
        return np.asarray(np.fmin(self.slope(load), HUGE) * np.asarray(loss_sum, dtype=float))

    @property
    def is_loss_sum(self) -> bool:
        """Whether each station's term is just its loss sum, as in the p-median problem."""
        return self.name == "constant"

    @property
    def parameters(self) -> list[Floats]:
        """The arrays that can tell one station's cost from another's."""
        return [getattr(self, name) for name in self.PER_STATION]

    def __getitem__(self, stations: int | slice | Ints) -> Self:
        return self._with([np.asarray(values[stations]) for values in self.parameters])

    def with_rest(self) -> Self:
        """Append the station of the users left out, whose parameters are all 0."""
        return self._with([np.append(values, 0.0) for values in self.parameters])

    def per(self, unit: float) -> Self:
        """Measure the objective in this `unit`, for losses that have been divided by it."""
        scaled = zip(self.parameters, self.PER_STATION.values(), strict=True)
        return self._with([values / unit if is_scaled else values for values, is_scaled in scaled])

    def equals(self, other: "StationCost") -> bool:
        return all(map(np.array_equal, astuple(self), astuple(other)))

    def _with(self, parameters: list[Floats]) -> Self:
        return replace(self, **dict(zip(self.PER_STATION, parameters, strict=True)))  # type: ignore[arg-type]
