"""A linear Pyomo model as the arrays that HiGHS takes."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
import scipy.sparse
from pyomo.repn.plugins import standard_form

from otmodel.problem.arrays import Bools, Floats
from otmodel.problem.result import ModelStats

# Pyomo 6.11 renamed the option.
_MIXED_FORM = (
    {"format": standard_form.StandardFormFormat.MIXED_STANDARD_FORM}
    if hasattr(standard_form, "StandardFormFormat")
    else {"mixed_form": True}
)

# HiGHS drops entries up to this size without a word, which can cut off solutions.
SMALLEST_ENTRY = 1e-9

# HiGHS divides a row's rounding error by such an entry, and then fixes the integer wrongly.
SMALLEST_INTEGER_ENTRY = 1e-7


@dataclass(frozen=True, eq=False)
class Matrices:
    """minimise offset + cost·v, with row_lower ≤ rows·v ≤ row_upper and lower ≤ v ≤ upper.

    `variables` has the Pyomo variable of each column: fixed and unused ones have no column.
    """

    variables: list[Any]
    offset: float
    cost: Floats
    lower: Floats
    upper: Floats
    integer: Bools
    rows: scipy.sparse.csc_array
    row_lower: Floats
    row_upper: Floats

    @staticmethod
    def of(model: pyo.ConcreteModel) -> "Matrices":
        """Raises Pyomo's InfeasibleConstraintException if a row with no variables is false."""
        form = standard_form.LinearStandardFormCompiler().write(model, **_MIXED_FORM)
        bounds = np.array([v.bounds for v in form.columns], dtype=float).reshape(-1, 2)
        side = np.array([row.bound_type for row in form.rows], dtype=int)
        rhs = np.array(form.rhs, dtype=float)
        return Matrices(
            variables=form.columns,
            offset=float(np.sum(form.c_offset)),
            cost=form.c.toarray().sum(axis=0).astype(float),
            lower=np.where(np.isnan(bounds[:, 0]), -np.inf, bounds[:, 0]),
            upper=np.where(np.isnan(bounds[:, 1]), np.inf, bounds[:, 1]),
            integer=np.array([v.is_integer() for v in form.columns], dtype=np.bool_),
            rows=form.A.tocsc(),
            row_lower=np.where(side > 0, -np.inf, rhs),
            row_upper=np.where(side < 0, np.inf, rhs),
        )

    @property
    def stats(self) -> ModelStats:
        size = len(self.cost), int(self.integer.sum()), len(self.row_lower), self.rows.nnz
        return ModelStats(*size)

    def without_tiny_entries(self) -> "Matrices":
        """A relaxation: each row is widened by all that its dropped entries could add to it."""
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

    def values(self) -> Floats:
        """Each column's present value; NaN where it has none."""
        return np.array([v.value for v in self.variables], dtype=float)

    def load(self, values: Floats) -> None:
        for variable, value in zip(self.variables, values.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
