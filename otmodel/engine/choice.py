"""Which stations fly: the one constraint that the dual function keeps, and does not price."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from otmodel.engine.rows import Rows
from otmodel.problem.arrays import Bools, Floats, Ints


class Choice(Protocol):
    """Stations form `groups`, numbered from 0. Each of a group's UAVs takes one of its stations.

    Station i's group has `copies[i]` UAVs, which may stay grounded if the station is `optional`.
    A barred station is in the group −1.
    """

    @property
    def groups(self) -> Ints: ...

    @property
    def copies(self) -> Floats: ...

    @property
    def optional(self) -> Bools: ...

    def cheapest(self, values: Floats) -> Floats:
        """Count the UAVs at each station in the choice that has the least sum of `values`."""


@dataclass(frozen=True, eq=False)
class Branch:
    """The selections that hold all `required` candidates, and otherwise only `optional` ones.

    Each has exactly `count` candidates, of which some may be idle, and keeps the `rows`.
    """

    required: Bools
    optional: Bools
    count: int
    rows: Rows

    @staticmethod
    def of(required: Bools, optional: Bools, count: int) -> "Branch":
        return Branch(required, optional, count, Rows.none(len(required)))

    @staticmethod
    def of_all(rows: Rows) -> "Branch":
        """Make the choice at given sites, where every station flies."""
        everyone = np.ones(rows.offset.shape[1], dtype=np.bool_)
        return Branch(everyone, ~everyone, len(everyone), rows)

    @cached_property
    def usable(self) -> Bools:
        """The candidates that are not barred."""
        return self.required | self.optional

    @cached_property
    def groups(self) -> Ints:
        return np.where(self.usable, np.cumsum(self.usable) - 1, -1)

    @property
    def copies(self) -> Floats:
        return np.ones(len(self.required))

    @cached_property
    def vacancies(self) -> int:
        """The number of optional candidates that fly."""
        return min(self.count - int(self.required.sum()), len(self._open))

    @property
    def is_decided(self) -> bool:
        """Whether only one selection is left."""
        return self.vacancies in (0, len(self._open))

    def cheapest(self, values: Floats) -> Floats:
        flies = self.required.astype(np.float64)
        if self.vacancies > 0:
            order = values[self._open].argpartition(self.vacancies - 1)
            flies[self._open[order[: self.vacancies]]] = 1
        return flies

    def ranked(self, values: Floats) -> tuple[Ints, Ints]:
        """Sort the optional candidates by value, into those that fill the count and the others."""
        ranked = self._open[np.argsort(values[self._open])]
        return ranked[: self.vacancies], ranked[self.vacancies :]

    def likeliest(self, flying: Floats) -> Ints:
        """List, in order, the required candidates and the optional ones that fly the most."""
        return np.sort(np.r_[np.flatnonzero(self.required), self.ranked(-flying)[0]])

    def deciding(self, required: Ints | list[int], barred: Ints | list[int]) -> "Branch":
        """Narrow the branch to the selections with the `required` candidates and none `barred`."""
        is_required, is_optional = self.required.copy(), self.optional.copy()
        is_required[required] = True
        is_optional[required] = is_optional[barred] = False
        return replace(self, required=is_required, optional=is_optional)

    @cached_property
    def _open(self) -> Ints:
        return np.flatnonzero(self.optional)
