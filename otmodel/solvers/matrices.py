"""A linear model as the arrays that HiGHS takes."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse

from otmodel.problem.arrays import Bools, Floats
from otmodel.problem.result import ModelStats

# HiGHS drops entries up to this size without a word, which can cut off solutions.
SMALLEST_ENTRY = 1e-9

# HiGHS divides a row's rounding error by such an entry, and then fixes the integer wrongly.
SMALLEST_INTEGER_ENTRY = 1e-7


@dataclass(frozen=True, eq=False)
class Matrices:
    """minimise offset + cost·v, with row_lower ≤ rows·v ≤ row_upper and lower ≤ v ≤ upper."""

    offset: float
    cost: Floats
    lower: Floats
    upper: Floats
    integer: Bools
    rows: scipy.sparse.csc_array
    row_lower: Floats
    row_upper: Floats

    @property
    def stats(self) -> ModelStats:
        size = len(self.cost), int(self.integer.sum()), len(self.row_lower), self.rows.nnz
        return ModelStats(*size)

    def without_tiny_entries(self) -> "Matrices":
        """Relax the model: drop tiny entries, and widen each row by all that they could add."""
        if not (np.abs(self.rows.data) <= SMALLEST_INTEGER_ENTRY).any():
            return self
        entries = self.rows.tocoo()
        lower, upper = self.lower[entries.col], self.upper[entries.col]
        smallest = np.where(self.integer[entries.col], SMALLEST_INTEGER_ENTRY, SMALLEST_ENTRY)
        is_tiny = (np.abs(entries.data) <= smallest) & (np.maximum(-lower, upper) <= 1)
        ends = entries.data[is_tiny] * np.array([lower[is_tiny], upper[is_tiny]])
        row, count = entries.row[is_tiny], len(self.row_lower)
        rows = self.rows.copy()
        rows.data[is_tiny] = 0
        rows.eliminate_zeros()
        return replace(
            self,
            rows=rows,
            row_lower=self.row_lower - np.bincount(row, ends.max(axis=0), count),
            row_upper=self.row_upper - np.bincount(row, ends.min(axis=0), count),
        )

    def dual_bound(self, duals: Floats, tolerance: float) -> float:
        """Compute the LP's Lagrangian bound at these row `duals`.

        A multiplier or reduced cost within `tolerance` of 0 may face an infinite side.
        """
        slopes = np.concatenate([duals, self.cost - self.rows.T @ duals])
        lower = np.concatenate([self.row_lower, self.lower])
        sides = np.where(slopes > 0, lower, np.concatenate([self.row_upper, self.upper]))
        counts = np.isfinite(sides) | (np.abs(slopes) > tolerance)
        return self.offset + float(slopes[counts] @ sides[counts])
