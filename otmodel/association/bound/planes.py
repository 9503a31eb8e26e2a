"""Planes above a concave function of prices."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from otmodel.problem.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Planes:
    """Plane c is costs_c − rows_c · (w·π). The function sums the lowest plane of each group.

    `mix` weighs the planes of each group, and sums to 1 there. `facts` has a row per plane, for
    whatever its owner wants to know about it later.
    """

    rows: csr_array
    groups: Ints
    costs: Floats
    facts: Floats
    mix: Floats

    @staticmethod
    def of(
        size: int,
        rows: Sequence[tuple[Ints, Floats]],
        groups: Sequence[int],
        costs: Sequence[float],
        facts: Floats,
    ) -> "Planes":
        """From the indices and values of sparse `rows`, over `size` prices. None is in the mix."""
        indices = np.concatenate([np.zeros(0, dtype=np.int64), *(row[0] for row in rows)])
        values = np.concatenate([np.zeros(0), *(row[1] for row in rows)])
        starts = np.cumsum([0, *(len(row[0]) for row in rows)])
        table = csr_array((values, indices, starts), shape=(len(rows), size))
        return Planes(
            table, np.array(groups, np.int64), np.array(costs), facts, np.zeros(len(rows))
        )

    def __len__(self) -> int:
        return len(self.groups)

    def plus(self, more: "Planes") -> "Planes":
        # This is `vstack`, without its checks, which would take a tenth of a small problem's time.
        old, new = self.rows, more.rows
        parts = (
            (old.data, new.data),
            (old.indices, new.indices),
            (old.indptr, new.indptr[1:] + old.nnz),
        )
        rows = csr_array(tuple(map(np.concatenate, parts)), (len(self) + len(more), old.shape[1]))
        return Planes(rows, *map(np.concatenate, zip(self._lists, more._lists, strict=True)))

    def only(self, kept: Bools) -> "Planes":
        return Planes(self.rows[np.flatnonzero(kept)], *(values[kept] for values in self._lists))

    def mean(self, per_plane: Floats, groups: int) -> Floats:
        """Each group's mixture of a quantity."""
        return np.bincount(self.groups, self.mix * per_plane, groups).astype(np.float64)

    @property
    def _lists(self) -> tuple[Any, ...]:
        return self.groups, self.costs, self.facts, self.mix
