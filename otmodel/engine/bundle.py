"""The bundle: cutting planes above a concave function of prices, one for each known column."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from otmodel.problem.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Bundle:
    """Plane c is costs_c − rows_c · (w·π). The function sums the lowest plane of each group.

    `weights` are the convex weights of the master problem, which sum to 1 in each group. `data` has
    a row per plane, for what its owner needs to know of the column.
    """

    rows: csr_array
    groups: Ints
    costs: Floats
    data: Floats
    weights: Floats

    @staticmethod
    def of(
        size: int,
        rows: Sequence[tuple[Ints, Floats]],
        groups: Ints,
        costs: Floats,
        data: Floats,
    ) -> "Bundle":
        """Make planes of weight 0 from the indices and values of sparse `rows` on `size` prices."""
        indices = np.concatenate([np.zeros(0, dtype=np.int64), *(row[0] for row in rows)])
        values = np.concatenate([np.zeros(0), *(row[1] for row in rows)])
        starts = np.cumsum([0, *(len(row[0]) for row in rows)])
        table = csr_array((values, indices, starts), shape=(len(rows), size))
        return Bundle(table, groups, costs, data, np.zeros(len(rows)))

    def __len__(self) -> int:
        return len(self.groups)

    def plus(self, more: "Bundle") -> "Bundle":
        # This is `vstack`, without its checks, which would take a tenth of a small problem's time.
        old, new = self.rows, more.rows
        parts = (
            (old.data, new.data),
            (old.indices, new.indices),
            (old.indptr, new.indptr[1:] + old.nnz),
        )
        rows = csr_array(tuple(map(np.concatenate, parts)), (len(self) + len(more), old.shape[1]))
        return Bundle(rows, *map(np.concatenate, zip(self._lists, more._lists, strict=True)))

    def only(self, kept: Bools) -> "Bundle":
        return Bundle(self.rows[np.flatnonzero(kept)], *(values[kept] for values in self._lists))

    def mean(self, per_column: Floats, groups: int) -> Floats:
        """Compute each group's convex combination of a quantity."""
        return np.bincount(self.groups, self.weights * per_column, groups).astype(np.float64)

    @property
    def _lists(self) -> tuple[Any, ...]:
        return self.groups, self.costs, self.data, self.weights
