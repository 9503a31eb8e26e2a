"""Which stations fly: the one constraint that the dual function keeps, and does not price."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from otmodel.engine.cover import Cover
from otmodel.engine.rows import Rows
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
    With a `cover`, their capacities must hold the users.
    """

    required: Bools
    optional: Bools
    fewest: int
    count: int
    rows: Rows
    cover: Cover | None = None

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

    def cheapest(self, values: Floats) -> Floats:
        """Choose by the count or by the cover, whichever costs more. Each relaxes the branch."""
        flies, own = self.required.astype(np.float64), values[self.open]
        if (size := self._size(own)) > 0:
            flies[self.open[own.argpartition(size - 1)[:size]]] = 1
        if self.cover is None or self.cover.capacities @ flies >= self.cover.load:
            return flies
        covering = self.cover.cheapest(self.required, self.open, values)
        return covering if _total(covering, values) >= _total(flies, values) else flies

    def forced(self, values: Floats) -> tuple[Floats, Floats]:
        """Bound how far the least sum rises if each candidate is barred, and if it is required."""
        (taken, left), (barred, required) = self.ranked(values), np.zeros((2, len(values)))
        with np.errstate(invalid="ignore"):
            next_in = values[left[0]] if len(left) else np.inf
            last_in = values[taken[-1]] if len(taken) else -np.inf
            barred[taken] = (min(next_in, 0) if len(taken) > self.owed else next_in) - values[taken]
            spared = max(last_in, 0) if len(taken) < self.vacancies else last_in
            required[left] = values[left] - spared
        if self.cover is None or not np.isfinite(values[self.usable]).all():
            return barred, required
        least = _total(self.cheapest(values), values)
        by_count = values[self.required].sum() + values[taken].sum() - least
        by_cover = self.cover.forced(self.required, self.open, values) - least
        margin = EPSILON * len(values) * np.abs(values[self.usable]).sum()
        barred, required = np.maximum(by_cover, np.array([barred, required]) + by_count) - margin
        return barred, required

    def ranked(self, values: Floats) -> tuple[Ints, Ints]:
        """Sort the optional candidates by value, into those that the count takes and the others."""
        own = values[self.open]
        ranked, size = self.open[np.argsort(own)], max(self._size(own), 0)
        return ranked[:size], ranked[size:]

    def likeliest(self, flying: Floats) -> Ints:
        """List, in order, the candidates of the selection that is nearest to a fractional one."""
        if self.cover is None:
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

    def _size(self, values: Floats) -> int:
        """Count the optional candidates that the cheapest selection has, given their `values`."""
        if self.owed >= self.vacancies:
            return self.vacancies
        return min(max(int(np.count_nonzero(values < 0)), self.owed), self.vacancies)

    @cached_property
    def open(self) -> Ints:
        """The indices of the optional candidates."""
        return np.flatnonzero(self.optional)


def _total(flies: Floats, values: Floats) -> float:
    return float(flies[flies > 0] @ values[flies > 0])
