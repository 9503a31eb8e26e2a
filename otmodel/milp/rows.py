"""A user's constraints as numbers: read from one Pyomo model, tested, and added to another."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import identify_variables, replace_expressions
from pyomo.repn import generate_standard_repn
from scipy.sparse import csr_array

from otmodel.formulations.assignment import dot
from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.problem.errors import InputError

# A row may be off by this share of its terms, or by the second if a solver's tolerance has a part.
EXACT_TOLERANCE, SOLVER_TOLERANCE = 1e-9, 1e-6
# A row's entries stay within this factor of its unit.
WIDEST_ROW = 1e6
# The units of continuous variables are passed on through so many rows.
UNIT_PASSES = 4

# lower ≤ body ≤ upper, and its name.
Relation = tuple[float | None, Any, float | None, str]


@dataclass(frozen=True, eq=False)
class Rows:
    """limits[r, 0] ≤ matrix[r]·v + nonlinear[r] ≤ limits[r, 1], for the Pyomo `variables` v.

    `columns` has the column of each variable's id. The first `known` variables are those that a
    solution determines. The others are the user's own. The `constants` of the bodies have been
    moved into the limits. `sets` are special ordered sets, as (level, [(column, weight)]).
    """

    variables: list[Any]
    columns: dict[int, int]
    known: int
    matrix: csr_array
    limits: Floats
    constants: list[float]
    nonlinear: dict[int, Any]
    sets: list[tuple[int, list[tuple[int, float]]]]

    @staticmethod
    def read(
        relations: Sequence[Relation], sets: Sequence[Any], known: list[Any], own: list[Any]
    ) -> "Rows":
        """The variables are the `known`, the `own`, and then any others that are met."""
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
        return Rows(
            variables,
            columns,
            len(known),
            matrix,
            np.array(limits, float).reshape(-1, 2),
            constants,
            nonlinear,
            ordered,
        )

    def merged(self, columns: Ints) -> "Rows":
        """With the known column c as `columns[c]`. Those that become one must be equal."""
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
            matrix=matrix,
            sets=[
                (level, [(int(columns[c]), w) for c, w in members]) for level, members in self.sets
            ],
        )

    def rounded(self, is_integer: Bools) -> "Rows":
        """With the limits of each row on integers rounded to multiples of its least coefficient,
        if all others are such multiples. No solution is lost."""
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
                    slack = EXACT_TOLERANCE * np.maximum(np.abs([lower, upper]), 1)
                    limits[row] = (
                        step * np.ceil(lower - slack[0]),
                        step * np.floor(upper + slack[1]),
                    )
        return replace(self, limits=limits)

    @property
    def own(self) -> list[Any]:
        return self.variables[self.known :]

    @cached_property
    def own_bounds(self) -> Floats:
        ends = [(v.value, v.value) if v.fixed else v.bounds for v in self.own]
        bounds = np.array(ends, dtype=float).reshape(-1, 2)
        return np.where(np.isnan(bounds), [-np.inf, np.inf], bounds)

    @cached_property
    def is_continuous(self) -> Bools:
        """Which columns are continuous variables of the user's."""
        return np.array([False] * self.known + [v.is_continuous() for v in self.own])

    @cached_property
    def column_units(self) -> Floats:
        """1, or for a continuous variable the size that balances the other terms of its rows."""
        entries, units = abs(self.matrix).tocoo(), np.where(self.is_continuous, 0.0, 1.0)
        for _ in range(UNIT_PASSES):
            sizes = self._largest(units)
            sizes = np.where(sizes > 0, sizes, self._limit_sizes)[entries.row]
            is_told = (sizes > 0) & (units[entries.col] == 0)
            column, logs = entries.col[is_told], np.log(sizes[is_told] / entries.data[is_told])
            told = np.unique(column)
            units[told] = np.exp(np.bincount(column, logs)[told] / np.bincount(column)[told])
        widest = np.r_[np.ones(self.known), np.abs(self.own_bounds).max(axis=1)]
        units = np.where(units > 0, np.minimum(units, widest), widest)
        return np.where(self.is_continuous & (units > 0) & (units < np.inf), units, 1.0)

    @cached_property
    def units(self) -> Floats:
        """What each row is divided by, so that a solver's absolute tolerance is a relative one."""
        largest = self._largest(self.column_units)
        for row in self.nonlinear:
            size = self._limit_sizes[row] or abs(self._nonlinear_value(row, self.column_units))
            largest[row] = max(largest[row], size if size < np.inf else 0)
        known = self._largest(np.arange(len(self.variables)) < self.known)
        wanted = np.where(
            self._limit_sizes > 0, self._limit_sizes, np.where(known > 0, known, np.inf)
        )
        return np.where(largest > 0, wanted.clip(largest / WIDEST_ROW, largest), 1.0)

    def values(self, v: Floats) -> tuple[Floats, Floats]:
        """Each row's body at `v`, and the size of its terms."""
        bodies, sizes = self.matrix @ v, abs(self.matrix) @ np.abs(v)
        for row in self.nonlinear:
            value = self._nonlinear_value(row, v)
            bodies[row], sizes[row] = bodies[row] + value, sizes[row] + abs(value)
        return bodies, sizes

    def broken(self, v: Floats, split: bool) -> Bools:
        """Which rows do not hold at `v`."""
        bodies, sizes = self.values(v)
        is_solved = abs(self.matrix) @ self.is_continuous > 0
        is_solved[list(self.nonlinear)] = split or self.is_continuous.any()
        sizes = np.maximum(sizes, np.where(is_solved | split, self.units, self._limit_sizes))
        allowance = np.where(is_solved, SOLVER_TOLERANCE, EXACT_TOLERANCE) * sizes
        lower, upper = self.limits.T
        return np.asarray(~((lower - allowance <= bodies) & (bodies <= upper + allowance)))

    def add_to(
        self,
        block: Any,
        constants: Floats,
        terms: Mapping[int, tuple[float, Any]],
        margins: Floats | float = 0.0,
    ) -> dict[int, tuple[float, Any]]:
        """Write the scaled rows into `block`, as `row[r]`, with their limits moved in by `margins`.

        Column c stands for `constants[c]`, plus factor·variable if `terms[c]` is that pair. Own
        variables that `terms` lacks are made anew. Returns the terms of all.
        """
        terms = dict(terms) | self._new_variables(block, terms)
        constants = np.r_[constants, np.zeros(len(self.own))]
        live, offsets = list(terms), self.matrix @ constants
        matrix = self.matrix[:, live].multiply([[terms[c][0] for c in live]]).tocsr()
        allowance = EXACT_TOLERANCE * np.maximum(abs(self.matrix) @ constants, self.units)
        margins = np.minimum(margins, np.diff(self.limits).ravel().clip(min=0) / 2)
        limits = (self.limits - offsets[:, None] + np.outer(margins, [1, -1])) / self.units[:, None]
        block.row, block.zero = pyo.Constraint(range(len(limits))), pyo.Var(bounds=(0, 0))
        block.body = {}
        for row, (lower, upper) in enumerate(limits.tolist()):
            part, unit = slice(*matrix.indptr[row : row + 2]), self.units[row]
            body = dot(matrix.data[part] / unit, (terms[live[k]][1] for k in matrix.indices[part]))
            if row in self.nonlinear:
                body = body + block.zero + self._substituted(row, constants, terms) / unit
            elif part.start == part.stop:
                if max(lower, -upper) > allowance[row] / unit:
                    block.row[row] = block.zero >= 1
                continue
            block.body[row] = body
            if lower > upper:
                block.row[row] = block.zero >= 1
            elif lower > -np.inf or upper < np.inf:
                block.row[row] = (
                    lower if lower > -np.inf else None,
                    body,
                    upper if upper < np.inf else None,
                )
        self._add_sets(block, constants, terms)
        return terms

    def _new_variables(self, block: Any, given: Mapping[int, Any]) -> dict[int, tuple[float, Any]]:
        columns = [c for c in range(self.known, len(self.variables)) if c not in given]
        block.own = pyo.Var(columns)
        for column, variable in block.own.items():
            variable.domain = pyo.Reals if self.is_continuous[column] else pyo.Integers
            variable.bounds = (
                self.own_bounds[column - self.known] / self.column_units[column]
            ).tolist()
        return {c: (float(self.column_units[c]), variable) for c, variable in block.own.items()}

    def _add_sets(
        self, block: Any, constants: Floats, terms: Mapping[int, tuple[float, Any]]
    ) -> None:
        """A member of a set must be a plain variable, so each gets a copy."""
        block.ordered = pyo.Block(range(len(self.sets)))
        for part, (level, members) in zip(block.ordered.values(), self.sets, strict=True):
            part.member, part.copy = pyo.Var(range(len(members))), pyo.ConstraintList()
            for variable, (c, _) in zip(part.member.values(), members, strict=True):
                factor, source = terms.get(c, (0.0, 0.0))
                part.copy.add(variable == (constants[c] + factor * source) / self.column_units[c])
            weights = {k: weight for k, (_, weight) in enumerate(members)}
            part.at_most = pyo.SOSConstraint(var=part.member, sos=level, weights=weights)

    @cached_property
    def _limit_sizes(self) -> Floats:
        sizes = np.where(self.limits == 0, np.inf, np.abs(self.limits)).min(axis=1, initial=np.inf)
        return np.where(sizes < np.inf, sizes, 0.0)

    def _largest(self, units: Floats | Bools) -> Floats:
        """Each row's largest term, with the columns at these sizes."""
        entries, largest = self.matrix.tocoo(), np.zeros(len(self.limits))
        np.maximum.at(largest, entries.row, np.abs(entries.data) * units[entries.col])
        return largest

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

    def _nonlinear_value(self, row: int, v: Floats) -> float:
        try:
            return float(pyo.value(self._substituted(row, v, {})))
        except (ArithmeticError, ValueError, TypeError):
            return np.nan
