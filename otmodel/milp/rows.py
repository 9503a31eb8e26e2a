"""A user's constraints: tested at a solution, and written into another model."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn
from scipy.sparse import csr_array

from otmodel.formulations.assignment import dot
from otmodel.milp.row_data import BIG_M, EXACT_TOLERANCE, ROUNDINGS, SOLVER_TOLERANCE
from otmodel.milp.row_units import RowsInUnits
from otmodel.problem.arrays import EPSILON, Bools, Floats

# No entry of a model is larger than this.
WIDEST_ENTRY = 1e9


class UserRows(RowsInUnits):
    """A user's rows, with the tolerances to which they must hold."""

    def broken(self, v: Floats, split: bool, noise: Floats | float = 0.0) -> Bools:
        """Mark the rows that fail at `v`.

        A row that a solver has had may be off by `noise` more.
        """
        room, allowance, _ = self._room(v, self._nonlinear_values(v), split)
        allowance = allowance + noise * self._is_solved
        return np.asarray(~((room[:, 0] <= allowance) & (room[:, 1] >= -allowance)))

    def doubtful(self, v: Floats) -> list[str]:
        """Name the rows for which the rounding of a big M hides whether they hold at `v`."""
        room, _, rounding = self._room(v, self._nonlinear_values(v), split=False)
        sizes = abs(self.matrix - self._big) @ np.maximum(np.abs(v), self.column_units)
        is_coarse = rounding > SOLVER_TOLERANCE * np.maximum(sizes, self._smallest)
        is_near = np.abs(room).min(axis=1) <= rounding
        return [self.names[row] for row in np.flatnonzero(is_coarse & is_near)]

    def given(self, v: Floats, is_given: Bools, split: bool) -> "tuple[UserRows, Floats] | None":
        """Hold the columns `is_given` at `v`, and return the rows on the other columns.

        Also return how far each row may be off for the terms that are gone. Return None if a term
        is undefined at `v`.
        """
        v, values = np.where(is_given, v, 0.0), np.zeros(len(self.limits))
        free = {c: (1.0, self.variables[c]) for c in np.flatnonzero(~is_given).tolist()}
        matrix, nonlinear = self.matrix.multiply(~is_given[None]).tolil(), {}
        for row in self.nonlinear:
            try:
                form = generate_standard_repn(self._substituted(row, v, free), quadratic=False)
                values[row] = form.constant
            except (ArithmeticError, ValueError, TypeError):
                return None
            for coefficient, variable in zip(form.linear_coefs, form.linear_vars, strict=True):
                matrix[row, self.columns[id(variable)]] += coefficient
            if form.nonlinear_expr is not None:
                nonlinear[row] = form.nonlinear_expr
        room, allowance, _ = self._room(v, values, split)
        room[np.abs(room) <= allowance[:, None] / 4] = 0  # mere rounding must not set a unit
        matrix = matrix.tocsr()
        matrix.eliminate_zeros()
        return replace(self, matrix=matrix, limits=room, nonlinear=nonlinear), allowance / 2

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
        units, entries = self.units.copy(), matrix.tocoo()
        np.maximum.at(units, entries.row, np.abs(entries.data) / WIDEST_ENTRY)
        limits = (self.limits - offsets[:, None] + np.outer(margins, [1, -1])) / units[:, None]
        block.row, block.zero = pyo.Constraint(range(len(limits))), pyo.Var(bounds=(0, 0))
        block.body = {}
        for row, (lower, upper) in enumerate(limits.tolist()):
            part, unit = slice(*matrix.indptr[row : row + 2]), units[row]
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
        """Add the special ordered sets. A member must be a plain variable, so each gets a copy."""
        block.ordered = pyo.Block(range(len(self.sets)))
        for part, (level, members) in zip(block.ordered.values(), self.sets, strict=True):
            part.member, part.copy = pyo.Var(range(len(members))), pyo.ConstraintList()
            for variable, (c, _) in zip(part.member.values(), members, strict=True):
                factor, source = terms.get(c, (0.0, 0.0))
                part.copy.add(variable == (constants[c] + factor * source) / self.column_units[c])
            weights = {k: weight for k, (_, weight) in enumerate(members)}
            part.at_most = pyo.SOSConstraint(var=part.member, sos=level, weights=weights)

    def _room(self, v: Floats, nonlinear: Floats, split: bool) -> tuple[Floats, Floats, Floats]:
        """Compute the limits less the bodies, each row's allowance, and its part for big Ms.

        That part covers their rounding. The big Ms are taken off first, so that the other terms
        keep their digits.
        """
        big, small, is_big = self._big, self.matrix - self._big, self._is_big_nonlinear
        room = self.limits - (big @ v + nonlinear * is_big)[:, None]
        room -= (small @ v + nonlinear * ~is_big)[:, None]
        cancelling = abs(big) @ np.abs(v) + np.abs(nonlinear) * is_big
        rounding = EPSILON * (ROUNDINGS + abs(big).sign() @ (v != 0)) * cancelling
        sizes = abs(small) @ np.abs(v) + abs(big) @ np.abs(v - np.rint(v))
        sizes += np.abs(nonlinear) * ~is_big + np.where(cancelling > 0, self._smallest, 0)
        if split:
            has_known = np.diff(self.matrix[:, : self.known].indptr) > 0
            has_known[list(self.nonlinear)] = True
            sizes = np.maximum(sizes, self.fine_units * has_known)
        allowance = np.where(self._is_solved & split, SOLVER_TOLERANCE, EXACT_TOLERANCE) * sizes
        solved = abs(small) @ np.abs(v * self.is_continuous)
        for row, columns in self._nonlinear_columns.items():
            solved[row] += abs(nonlinear[row]) * self.is_continuous[columns].any()
        return room, allowance + rounding + SOLVER_TOLERANCE * solved, rounding

    @cached_property
    def _is_solved(self) -> Bools:
        """A mask of the rows that hold only as well as a solver keeps them."""
        is_solved = abs(self.matrix) @ self.is_continuous > 0
        is_solved[list(self.nonlinear)] = True
        return np.asarray(is_solved)

    @cached_property
    def _big(self) -> csr_array:
        """The entries that are big Ms."""
        entries = self.matrix.tocoo()
        is_big = np.abs(entries.data) > BIG_M * self._smallest[entries.row]
        is_big &= self._is_exact[entries.col]
        places = entries.row[is_big], entries.col[is_big]
        return csr_array((entries.data[is_big], places), self.matrix.shape)

    @cached_property
    def _is_big_nonlinear(self) -> Bools:
        is_big = self._nonlinear_units > BIG_M * self._smallest
        for row, columns in self._nonlinear_columns.items():
            is_big[row] &= self._is_exact[columns].all()
        return is_big
