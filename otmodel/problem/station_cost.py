"""What a station adds to the objective, apart from the power that a cap limits."""

from dataclasses import astuple, dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.problem.load_cost import Breakpoints, LoadCost, along, pieces_of

# This value stands in for a load cost that overflows.
HUGE = 1e150

# The columns of `StationCost.terms`. All before FLAT are in the objective's unit.
OPENING, STANDING, LINEAR, SQUARE, PIECEWISE_FACTOR, FLAT, TERM_WIDTH = range(7)
CONGESTION = slice(LINEAR, FLAT)


@dataclass(frozen=True, eq=False, kw_only=True)
class StationCost(LoadCost):
    """Each station's term of the objective, as a function of its load M and its loss sum A:

        S(M)·A  +  G(M)  +  OPENING if M > 0  +  STANDING
        G(M) = LINEAR·M + SQUARE·M² + PIECEWISE_FACTOR·(the lines through `congestion_points`)

    `terms` has those numbers in a row for each station. What is added to the power S(M)·A is never
    negative, never falls, and is convex above 0. Caps and side rows read `power`, and all else
    reads `objective`.

    A FLAT station has S = 1. That of the users left out is one, and its losses are their penalties.
    """

    terms: Floats
    congestion_points: Breakpoints = ()

    @classmethod
    def of(cls, name: str | Breakpoints, rate: float, bandwidth: Floats) -> Self:
        """Make the cost that is the power alone."""
        terms = np.zeros((*np.shape(bandwidth), TERM_WIDTH))
        return cls(**vars(LoadCost.of(name, rate, bandwidth)), terms=terms)

    def __call__(self, load: ArrayLike) -> Floats:
        costs = super().__call__(load)
        return np.where(self.is_flat, 1.0, costs) if self._uses[FLAT] else costs

    def slope(self, load: ArrayLike) -> Floats:
        slopes = super().slope(load)
        return np.where(self.is_flat, 0.0, slopes) if self._uses[FLAT] else slopes

    def congestion(self, load: ArrayLike) -> Floats:
        """Compute G(M)."""
        loads, terms = np.asarray(load, dtype=float), self.terms
        costs = (terms[..., LINEAR] + terms[..., SQUARE] * loads) * loads
        if self.congestion_points:
            costs = costs + terms[..., PIECEWISE_FACTOR] * along(self.congestion_pieces, loads)[0]
        return np.asarray(costs)

    def congestion_slope(self, load: ArrayLike) -> Floats:
        """Compute G'(M), which at a breakpoint is the slope to its right."""
        loads, terms = np.asarray(load, dtype=float), self.terms
        slopes = terms[..., LINEAR] + 2 * terms[..., SQUARE] * loads
        if self.congestion_points:
            slopes = slopes + terms[..., PIECEWISE_FACTOR] * along(self.congestion_pieces, loads)[1]
        return np.asarray(slopes)

    def objective(self, load: ArrayLike, power: ArrayLike) -> Floats:
        """Compute the term of each station, given its load and its power."""
        if self.is_power:
            return np.asarray(power, dtype=float)
        fixed = self.standing + self.opening * (np.asarray(load) > 0)
        return np.asarray(np.asarray(power) + self.congestion(load) + fixed)

    def objective_at(self, load: ArrayLike, loss_sum: ArrayLike) -> Floats:
        """Compute the term of each station, given its load and its loss sum."""
        return self.objective(load, self.power(load, loss_sum))

    def marginal(self, load: ArrayLike, loss_sum: ArrayLike) -> Floats:
        """Compute the slope of each station's term in its load, with its loss sum held."""
        slopes = np.fmin(self.slope(load), HUGE) * np.asarray(loss_sum, dtype=float)
        return np.asarray(slopes + self.congestion_slope(load) if self.is_congested else slopes)

    @property
    def opening(self) -> Floats:
        """What each station pays if it has any load."""
        return self.terms[..., OPENING]

    @property
    def standing(self) -> Floats:
        """What each station pays in any case."""
        return self.terms[..., STANDING]

    @property
    def is_flat(self) -> Bools:
        return self.terms[..., FLAT] > 0

    @cached_property
    def congestion_pieces(self) -> Floats:
        return pieces_of(self.congestion_points)

    @cached_property
    def is_power(self) -> bool:
        """Whether each station's term is just S(M)·A."""
        return not any(self._uses[:FLAT])

    @cached_property
    def is_congested(self) -> bool:
        return any(self._uses[CONGESTION])

    @property
    def has_opening(self) -> bool:
        """Whether it costs any station something to take its first user."""
        return self._uses[OPENING]

    @property
    def is_loss_sum(self) -> bool:
        """Whether each station's term is its loss sum and fixed costs, as in facility location."""
        return self.name == "constant" and not self.is_congested

    @property
    def parameters(self) -> list[Floats]:
        """The arrays that can tell one station's cost from another's."""
        return [self.growth, self.terms]

    def __getitem__(self, stations: int | slice | Ints) -> Self:
        return replace(self, growth=np.asarray(self.growth[stations]), terms=self.terms[stations])

    def setting(self, columns: Any, values: ArrayLike) -> Self:
        """Copy the cost with other `values` in these `columns` of its terms."""
        terms = self.terms.copy()
        terms[..., columns] = values
        return replace(self, terms=terms)

    def committing(self, flies: Bools | bool = True) -> Self:
        """Make these stations pay their opening costs even if they have no load."""
        if not self.has_opening:
            return self
        paid = self.opening * flies
        return self.setting([OPENING, STANDING], np.c_[self.opening - paid, self.standing + paid])

    def without_fixed_costs(self) -> Self:
        return self if self.is_power else self.setting([OPENING, STANDING], 0.0)

    def power_alone(self) -> Self:
        return self if self.is_power else self.setting(slice(FLAT), 0.0)

    def with_rest(self) -> Self:
        """Append the station of the users left out."""
        terms = np.vstack([self.terms, np.arange(TERM_WIDTH) == FLAT])
        return replace(self, growth=np.append(self.growth, 0.0), terms=terms)

    def per(self, unit: float) -> Self:
        """Measure the objective in this `unit`, for losses that have been divided by it."""
        return self if self.is_power else self.setting(slice(FLAT), self.terms[..., :FLAT] / unit)

    def equals(self, other: "StationCost") -> bool:
        return all(map(np.array_equal, astuple(self), astuple(other)))

    @cached_property
    def _uses(self) -> list[bool]:
        """Whether any station has a number in each column of the terms."""
        return list(map(bool, np.ravel(self.terms.reshape(-1, TERM_WIDTH).any(axis=0))))
