"""A user's linear rows on `flies` and on variables of their own, as a rule on who flies.

Each row is priced and propagated with its other variables at their most helpful bounds. What that
misses is left to a small model, which tests a branch by finding one selection in it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.core.expr import identify_variables, polynomial_degree
from scipy.sparse import vstack

from otmodel.engine.choice import Branch
from otmodel.engine.flight_rules import Cut, LinearRule
from otmodel.milp.completion import complete
from otmodel.milp.row_data import SOLVER_TOLERANCE, Relation
from otmodel.milp.rows import UserRows
from otmodel.problem.arrays import Bools, Floats
from otmodel.runtime.clock import Clock


def rows_on_flying(model: Any, relations: list[Relation]) -> tuple[UserRows | None, bool]:
    """Read the linear relations that have no share or power, and tell whether all are such.

    The first columns are the model's `flies`. There are no rows unless one of those is in them.
    """
    solved, flies = {id(model.x), id(model.power_of.share)}, list(model.flies.values())

    def is_apart(body: Any) -> bool:
        reads = {id(variable.parent_component()) for variable in identify_variables(body)}
        return polynomial_degree(body) in (0, 1) and reads.isdisjoint(solved)

    kept = [relation for relation in relations if is_apart(relation[1])]
    rows = UserRows.read(kept, [], [], 0, flies)
    if not rows.is_used[: len(flies)].any():
        return None, False
    size = None, sum(flies), model.origin.count, "fleet_size"
    rows = UserRows.read([*kept, size], [], [], 0, flies)
    return rows.rounded(~rows.is_continuous), len(kept) == len(relations)


@dataclass(eq=False)
class UserRule:
    """The `rows`, whose first `size` columns say who flies.

    It remembers the `examples` of selections that keep them, and the branches that are `refuted`.
    """

    rows: UserRows
    size: int
    clock: Clock
    examples: dict[bytes, Bools] = field(default_factory=dict)
    refuted: set[bytes] = field(default_factory=set)

    def holds(self, flies: Bools) -> bool:
        return self._linear.holds(flies) and self._example(flies, flies) is not None

    def narrowed(self, branch: Branch) -> Branch | None:
        if (found := self._linear.narrowed(branch)) is None:
            return None
        if self._has_own or not found.optional.any():
            self._example(found.required, found.usable)
        return None if _key(found.required, found.usable) in self.refuted else found

    def cuts(self, flying: Floats) -> Iterator[Cut]:
        return self._linear.cuts(flying)

    def wanted(self, branch: Branch) -> Bools:
        """Mark what a broken row wants, or else what an example has beyond the required ones."""
        wanted = self._linear.wanted(branch)
        example = self._example(branch.required, branch.usable) if self._has_own else None
        if wanted.any() or example is None or self.holds(branch.required):
            return wanted
        return np.asarray(example & branch.optional)

    def _example(self, must: Bools, may: Bools) -> Bools | None:
        """Find a selection between these two that keeps the rows."""
        known = [
            flies for flies in self.examples.values() if ((must <= flies) & (flies <= may)).all()
        ]
        if known or _key(must, may) in self.refuted:
            return min(known, key=np.sum, default=None)
        bounds = self.rows.own_bounds.copy()
        bounds[: self.size] = np.c_[must, may]
        found = complete(replace(self.rows, own_bounds=bounds), np.zeros(0), False, self.clock)
        if found.is_impossible:
            self.refuted.add(_key(must, may))
        if found.values is None:
            return None
        flies = found.values[: self.size] > 0.5
        return self.examples.setdefault(flies.tobytes(), flies) if self._has_own else flies

    @property
    def _has_own(self) -> bool:
        return len(self.rows.variables) > self.size

    @cached_property
    def _linear(self) -> LinearRule:
        """Each side of a row as an upper limit, wider than any tolerance of the true test."""
        rows, size = self.rows, self.size
        matrix = vstack([rows.matrix, -rows.matrix], format="csr")
        limits, others = np.r_[rows.limits[:, 1], -rows.limits[:, 0]], matrix[:, size:].tocoo()
        least = others.data * rows.own_bounds[size + others.col, (others.data < 0).astype(int)]
        sizes = np.bincount(others.row, np.abs(least), len(limits)) + abs(matrix).sum(axis=1)
        limits = limits - np.bincount(others.row, least, len(limits)) + 4 * SOLVER_TOLERANCE * sizes
        kept = np.flatnonzero(limits < np.inf)
        return LinearRule(matrix[kept][:, :size], limits[kept])


def _key(must: Bools, may: Bools) -> bytes:
    return must.tobytes() + may.tobytes()
