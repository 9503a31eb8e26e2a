"""Which stations fly."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from otmodel.problem.arrays import Bools, Floats, Ints


class Quota(NamedTuple):
    """At least `least` of the `members` fly."""

    members: Bools
    least: int


@dataclass(frozen=True, eq=False)
class Branch:
    """The selections that hold all `required` candidates, and otherwise only `optional` ones.

    Each has exactly K candidates, of which some may be idle, and meets the `quotas`.
    """

    required: Bools
    optional: Bools
    quotas: tuple[Quota, ...] = ()

    @property
    def usable(self) -> Bools:
        """The candidates that are not barred."""
        return self.required | self.optional

    def deciding(self, required: Ints | list[int], barred: Ints | list[int]) -> "Branch":
        branch = Branch(self.required.copy(), self.optional.copy(), self.quotas)
        branch.required[required] = True
        branch.optional[required] = branch.optional[barred] = False
        return branch

    def best(self, values: Floats, count: int) -> tuple[Ints, Ints]:
        """The optional candidates that fill the count at the lowest values, and the others."""
        optional = np.flatnonzero(self.optional)
        ranked, vacancies = optional[np.argsort(values[optional])], count - self.required.sum()
        return ranked[:vacancies], ranked[vacancies:]

    def filled(self, others: Ints) -> Ints:
        """The required candidates and these, in order."""
        return np.sort(np.r_[np.flatnonzero(self.required), others])
