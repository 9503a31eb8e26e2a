"""A user's constraints as numbers: read from a Pyomo model, and presolved."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from pyomo.core.expr import identify_variables, replace_expressions
from pyomo.repn import generate_standard_repn
from scipy.sparse import csr_array

from otmodel.problem.arrays import EPSILON, Bools, Floats, Ints
from otmodel.problem.errors import InputError

# A row may be off by this share of its terms, or by the second if a solver's tolerance has a part.
EXACT_TOLERANCE, SOLVER_TOLERANCE = 1e-9, 1e-6
# An entry of an integer or a share is a big M if it is this many times its row's smallest. Such
# terms cancel, so they count only by their rounding.
BIG_M = 1e3
# Proof constant: the roundings in a row's value, besides the one for each term of its sum.
ROUNDINGS = 8

# lower ≤ body ≤ upper, and its name.
Relation = tuple[float | None, Any, float | None, str]


@dataclass(frozen=True, eq=False)
class RowData:
    """limits[r, 0] ≤ matrix[r]·v + nonlinear[r] ≤ limits[r, 1], for the Pyomo `variables` v.

    `columns` has the column of each variable's id. The first `known` variables are those that a
    solution determines: shares, and then `powers` powers. They are about as large as
    `known_sizes`. The others are the user's own. The `constants` of the bodies have been moved into
    the limits. `sets` are special ordered sets, as (level, [(column, weight)]).
    """

    variables: list[Any]
    columns: dict[int, int]
    known: int
    powers: int
    matrix: csr_array
    limits: Floats
    constants: list[float]
    nonlinear: dict[int, Any]
    sets: list[tuple[int, list[tuple[int, float]]]]
    names: list[str]
    known_sizes: Floats
    own_bounds: Floats

    @classmethod
    def read(
        cls,
        relations: Sequence[Relation],
        sets: Sequence[Any],
        known: list[Any],
        powers: int,
        own: list[Any],
    ) -> Self:
        """Read relations into rows.

        The variables are the `known`, the `own`, and then any others that are met.
        """
        variables = known + own
        columns = {id(variable): column for column, variable in enumerate(variables)}

        def column(variable: Any) -> int:
            if columns.setdefault(id(variable), len(variables)) == len(variables):
                variables.append(variable)
            return columns[id(variable)]

        starts, indices, values = [0], list[int](), list[float]()
        limits, constants, nonlinear = [], [], {}
        for row, (lower, body, upper, name) in enumerate(relations):
            if getattr(body, "is_variable_type", bool)():
                coefficients, terms, constant = [1.0], [body], 0.0  # a fixed one too
            else:
                form = generate_standard_repn(body, quadratic=False)
                coefficients, terms, constant = form.linear_coefs, form.linear_vars, form.constant
                if form.nonlinear_expr is not None:
                    nonlinear[row] = form.nonlinear_expr
                    for variable in identify_variables(form.nonlinear_expr):
                        column(variable)
            ends = -np.inf if lower is None else lower, np.inf if upper is None else upper
            if not np.isfinite([*coefficients, constant]).all() or np.isnan(ends).any():
                raise InputError(f"the constraint {name} has a number that is not finite")
            indices += map(column, terms)
            values += coefficients
            constants.append(float(constant))
            starts.append(len(indices))
            limits.append(np.subtract(ends, constant))
        ordered = [(s.level, [(column(v), weight) for v, weight in s.get_items()]) for s in sets]
        matrix = csr_array(
            (np.array(values, float), indices, starts), (len(limits), len(variables))
        )
        matrix.eliminate_zeros()
        for v in variables:
            if not (v.is_integer() or v.is_continuous() or v.fixed):
                raise InputError(
                    f"the domain of {v.name} has gaps: write it with integer variables and rows"
                )
        spans = [(v.value, v.value) if v.fixed else v.bounds for v in variables[len(known) :]]
        bounds = np.array(spans, dtype=float).reshape(-1, 2)
        return cls(
            variables,
            columns,
            len(known),
            powers,
            matrix,
            np.array(limits, float).reshape(-1, 2),
            constants,
            nonlinear,
            ordered,
            [name for *_, name in relations],
            np.ones(len(known)),
            np.where(np.isnan(bounds), [-np.inf, np.inf], bounds),
        )

    def merged(self, columns: Ints) -> Self:
        """Renumber the known column c as `columns[c]`. Columns that become one must be equal."""
        known = int(columns.max()) + 1
        columns = np.r_[columns, known + np.arange(len(self.own))]
        entries, firsts = self.matrix.tocoo(), np.unique(columns, return_index=True)[1]
        shape = len(self.limits), len(firsts)
        matrix = csr_array((entries.data, (entries.row, columns[entries.col])), shape)
        matrix.eliminate_zeros()
        return replace(
            self,
            variables=[self.variables[column] for column in firsts],
            columns={key: int(columns[column]) for key, column in self.columns.items()},
            known=known,
            known_sizes=np.ones(known),
            matrix=matrix,
            sets=[
                (level, [(int(columns[c]), w) for c, w in members]) for level, members in self.sets
            ],
        )

    def rounded(self, is_integer: Bools) -> Self:
        """Round the limits of each row on integers to multiples of its coefficients' common step.

        A row with no such step stays as it is. No solution is lost.
        """
        limits = self.limits.copy()
        for row in set(range(len(limits))) - set(self.nonlinear):
            part = slice(*self.matrix.indptr[row : row + 2])
            values = np.abs(self.matrix.data[part])
            if len(values) > 0 and is_integer[self.matrix.indices[part]].all():
                step = (
                    values.min()
                    if (values != np.rint(values)).any() or values.max() > 2**52
                    else float(np.gcd.reduce(values.astype(np.int64)))
                )
                if (np.abs(values / step - np.rint(values / step)) < 1e-14).all():
                    lower, upper = limits[row] / step
                    slack = EPSILON * np.maximum(np.abs([lower, upper]), 1)
                    slack = ROUNDINGS * slack + np.minimum(len(values) * slack, SOLVER_TOLERANCE)
                    limits[row] = (
                        step * np.ceil(lower - slack[0]),
                        step * np.floor(upper + slack[1]),
                    )
        return replace(self, limits=limits)

    def tightened(self, split: bool, most_power: float = np.inf) -> Self:
        """Cut each big M of a binary down to the most that its row can be broken by.

        A solver's tolerance then no longer hides the row (Savelsbergh, ORSA Journal on Computing,
        1994).
        """
        bounds = np.r_[np.tile([0.0, 1.0], (self.known, 1)), self.own_bounds]
        bounds[self.known - self.powers : self.known, 1] = most_power
        is_binary = self._is_exact & (bounds == (0, 1)).all(axis=1)
        is_binary[: self.known] &= not split
        sign = np.isfinite(self.limits) @ np.array([-1, 1])
        sign[list(self.nonlinear)] = 0
        entries, count = self.matrix.tocoo(), len(sign)
        row, a = entries.row, entries.data * sign[entries.row]
        most = a * np.where(a == 0, 0, bounds[entries.col, (a > 0).astype(int)])
        limit = np.where(sign > 0, self.limits[:, 1], np.where(sign < 0, -self.limits[:, 0], 0))
        roundings = EPSILON * (ROUNDINGS + np.diff(self.matrix.indptr))
        rounding = roundings * np.bincount(row, np.abs(most), count)
        excess = (np.bincount(row, most, count) - limit + rounding).clip(min=0)
        is_cut = is_binary[entries.col] & (np.abs(a) > BIG_M * excess[row])
        if not is_cut.any():
            return self
        a[is_cut] = np.sign(a[is_cut]) * excess[row[is_cut]]
        most[is_cut] = a[is_cut].clip(min=0)
        cut, limits = np.unique(row[is_cut]), self.limits.copy()
        limit = np.bincount(row, most, count)[cut] - excess[cut] + 2 * rounding[cut]
        limits[cut, (sign[cut] > 0).astype(int)] = sign[cut] * limit
        values = np.where(is_cut, a * sign[row], entries.data)
        matrix = csr_array((values, (row, entries.col)), self.matrix.shape)
        matrix.eliminate_zeros()
        return replace(self, matrix=matrix, limits=limits)

    @property
    def own(self) -> list[Any]:
        return self.variables[self.known :]

    @cached_property
    def is_continuous(self) -> Bools:
        """A mask of the columns that are continuous variables of the user's."""
        return np.array([False] * self.known + [v.is_continuous() for v in self.own])

    @property
    def is_used(self) -> Bools:
        """A mask of the columns that are in any row or set."""
        members = [column for _, members in self.sets for column, _ in members]
        used = np.concatenate([self.matrix.indices, members, *self._nonlinear_columns.values()])
        return np.isin(np.arange(len(self.variables)), used)

    def values(self, v: Floats) -> tuple[Floats, Floats]:
        """Compute each row's body at `v`, and the size of its terms."""
        bodies, sizes = self.matrix @ v, abs(self.matrix) @ np.abs(v)
        nonlinear = self._nonlinear_values(v)
        return bodies + nonlinear, sizes + np.abs(nonlinear)

    @cached_property
    def _is_exact(self) -> Bools:
        """A mask of the columns that can be exactly whole: all but powers and continuous ones."""
        is_exact = ~self.is_continuous
        is_exact[self.known - self.powers : self.known] = False
        return is_exact

    @cached_property
    def _nonlinear_columns(self) -> dict[int, Ints]:
        return {
            row: np.unique([self.columns[id(v)] for v in identify_variables(term)])
            for row, term in self.nonlinear.items()
        }

    def _substituted(
        self, row: int, constants: Floats, terms: Mapping[int, tuple[float, Any]]
    ) -> Any:
        mapping = {}
        for variable in identify_variables(self.nonlinear[row]):
            column = self.columns[id(variable)]
            factor, source = terms.get(column, (0.0, 0.0))
            value = float(constants[column]) + factor * source
            mapping[id(variable)] = variable.value if variable.fixed else value
        return replace_expressions(self.nonlinear[row], mapping)

    def _nonlinear_values(self, v: Floats) -> Floats:
        """Compute each row's nonlinear term at `v`: 0 if it has none, and NaN if undefined."""
        values = np.zeros(len(self.limits))
        for row in self.nonlinear:
            with suppress(ArithmeticError, ValueError, TypeError):
                values[row] = np.nan
                values[row] = value_of(self._substituted(row, v, {}))
        return values


def value_of(term: Any) -> float:
    """Evaluate a term, or return NaN if it is undefined."""
    try:
        return float(term() if callable(term) else term)
    except (ArithmeticError, ValueError, TypeError):
        return np.nan
