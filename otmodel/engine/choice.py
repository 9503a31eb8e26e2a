"""Which stations fly: the one constraint that the dual function keeps, and does not price."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from otmodel.engine.rows import Rows
from otmodel.engine.selections import Cover, Selections, cheapest_selection, forced_selections
from otmodel.problem.arrays import EPSILON, Bools, Floats, Ints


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

    Each has from `fewest` to `count` candidates, of which some may be idle, and keeps the `rows`.
    With a `cover`, their capacities must hold the users. `quotas` counts the rows of quotas.
    """

    required: Bools
    optional: Bools
    fewest: int
    count: int
    rows: Rows
    cover: Cover | None = None
    quotas: int = 0

    @staticmethod
    def of(required: Bools, optional: Bools, count: int) -> "Branch":
        """Make the selections of exactly `count` candidates."""
        return Branch(required, optional, count, count, Rows.none(len(required)))

    @staticmethod
    def of_all(rows: Rows) -> "Branch":
        """Make the choice at given sites, where every station flies."""
        everyone = np.ones(rows.offset.shape[1], dtype=np.bool_)
        return Branch(everyone, ~everyone, len(everyone), len(everyone), rows)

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
        """The most optional candidates that fly."""
        return min(self.count - int(self.required.sum()), len(self.open))

    @cached_property
    def owed(self) -> int:
        """The fewest optional candidates that fly."""
        fewest = self.fewest - int(self.required.sum())
        if self.cover is not None:
            fewest = max(fewest, self.cover.fewest(self.required, self.open))
        return max(fewest, 0)

    @property
    def is_empty(self) -> bool:
        return self.owed > self.vacancies

    @property
    def is_decided(self) -> bool:
        """Whether only one selection is left."""
        return self.vacancies <= 0 or self.owed >= len(self.open)

    @cached_property
    def selections(self) -> Selections:
        """The branch in the form that kernels take, apart from its rows."""
        cover, required = self.cover or Cover(np.zeros(0), 0.0), self.required.astype(np.float64)
        return Selections(required, self.open, self.owed, self.vacancies, *cover)

    def cheapest(self, values: Floats) -> Floats:
        flies = self.required.astype(np.float64)
        if self.vacancies > 0:
            cheapest_selection(self.selections, values, flies)
        return flies

    def forced(self, values: Floats) -> tuple[Floats, Floats]:
        """Bound how far the least sum rises if each candidate is barred, and if it is required."""
        barred, required = rises = np.zeros((2, len(values)))
        if self.cover is not None:
            forced_selections(self.selections, values, rises)
            rises -= cheapest_selection(self.selections, values, np.zeros(len(values)))
            rises -= EPSILON * len(values) * np.abs(values[self.usable & (values < np.inf)]).sum()
            return barred, required
        taken, left = self.ranked(values)
        next_in = values[left[0]] if len(left) else np.inf
        last_in = values[taken[-1]] if len(taken) else -np.inf
        barred[taken] = (min(next_in, 0) if len(taken) > self.owed else next_in) - values[taken]
        required[left] = values[left] - (
            max(last_in, 0) if len(taken) < self.vacancies else last_in
        )
        return barred, required

    def ranked(self, values: Floats) -> tuple[Ints, Ints]:
        """Sort the optional candidates by value, into those that the count takes and the others."""
        own = values[self.open]
        ranked, size = self.open[np.argsort(own)], max(int((own < 0).sum()), self.owed)
        size = max(min(size, self.vacancies), 0)
        return ranked[:size], ranked[size:]

    def likeliest(self, flying: Floats) -> Ints:
        """List, in order, the candidates of the selection that is nearest to a fractional one."""
        if self.cover is None or self.is_decided:
            return np.sort(np.r_[np.flatnonzero(self.required), self.ranked(0.5 - flying)[0]])
        chosen = np.flatnonzero(self.cheapest(0.5 - flying))
        ranks = np.argsort(-(flying + self.required)[chosen], kind="stable")
        return np.sort(chosen[ranks[: self.count]])

    def deciding(self, required: Ints | list[int], barred: Ints | list[int]) -> "Branch":
        """Narrow the branch to the selections with the `required` candidates and none `barred`."""
        is_required, is_optional = self.required.copy(), self.optional.copy()
        is_required[required] = True
        is_optional[required] = is_optional[barred] = False
        return replace(self, required=is_required, optional=is_optional)

    @cached_property
    def open(self) -> Ints:
        """The indices of the optional candidates."""
        return np.flatnonzero(self.optional)
