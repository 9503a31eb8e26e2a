"""A user's constraints as numbers: read from one Pyomo model, tested, and added to another."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import identify_variables, replace_expressions
from pyomo.repn import generate_standard_repn
from scipy.sparse import csr_array

from otmodel.formulations.assignment import dot
from otmodel.problem.arrays import EPSILON, Bools, Floats, Ints
from otmodel.problem.errors import InputError

# A row may be off by this share of its terms, or by the second if a solver's tolerance has a part.
EXACT_TOLERANCE, SOLVER_TOLERANCE = 1e-9, 1e-6
# An entry of an integer or a share is a big M if it is this many times its row's smallest. Such
# terms cancel, so they count only by their rounding, which is that of so many operations and a sum.
BIG_M, ROUNDINGS = 1e3, 8
# A row's entries stay within this factor of its unit, and within the second in any model.
WIDEST_ROW, WIDEST_ENTRY = 1e6, 1e9
# The units of continuous variables are passed on through so many rows.
UNIT_PASSES = 4
# A nonlinear term is sized at so many points, and a variable in it gets one of these units.
SAMPLES, DECADES = 3, 10.0 ** np.arange(-40, 41)

# lower ≤ body ≤ upper, and its name.
Relation = tuple[float | None, Any, float | None, str]


@dataclass(frozen=True, eq=False)
class Rows:
    """limits[r, 0] ≤ matrix[r]·v + nonlinear[r] ≤ limits[r, 1], for the Pyomo `variables` v.

    `columns` has the column of each variable's id. The first `known` variables are those that a
    solution determines: shares, and then so many `powers`. They are about as large as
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

    @staticmethod
    def read(
        relations: Sequence[Relation],
        sets: Sequence[Any],
        known: list[Any],
        powers: int,
        own: list[Any],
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
        for v in variables:
            if not (v.is_integer() or v.is_continuous() or v.fixed):
                raise InputError(
                    f"the domain of {v.name} has gaps: write it with integer variables and rows"
                )
        spans = [(v.value, v.value) if v.fixed else v.bounds for v in variables[len(known) :]]
        bounds = np.array(spans, dtype=float).reshape(-1, 2)
        return Rows(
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
            known_sizes=np.ones(known),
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
                    slack = EPSILON * np.maximum(np.abs([lower, upper]), 1)
                    slack = ROUNDINGS * slack + np.minimum(len(values) * slack, SOLVER_TOLERANCE)
                    limits[row] = (
                        step * np.ceil(lower - slack[0]),
                        step * np.floor(upper + slack[1]),
                    )
        return replace(self, limits=limits)

    def tightened(self, split: bool, most_power: float = np.inf) -> "Rows":
        """With each big M of a binary cut down to what its row can be broken by (Savelsbergh,
        ORSA Journal on Computing, 1994). A solver's tolerance then no longer hides the row."""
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
        """Which columns are continuous variables of the user's."""
        return np.array([False] * self.known + [v.is_continuous() for v in self.own])

    @cached_property
    def column_units(self) -> Floats:
        """1, or for a continuous variable the size that balances the other terms of its rows."""
        units = np.r_[self.known_sizes, np.where(self.is_continuous[self.known :], 0.0, 1.0)]
        bounds = np.r_[np.tile([0, np.inf], (self.known, 1)), self.own_bounds]
        nearest, widest = np.abs(np.clip(0, *bounds.T)), np.abs(bounds).max(axis=1)
        for fallback in (np.where(widest < np.inf, widest, nearest), 1.0):
            for _ in range(UNIT_PASSES):
                if (units[self.is_continuous] == 0).any():
                    told = self._balancing(units)
                    units = np.where(told > 0, told.clip(nearest, widest), units)
            units = np.where(self.is_continuous & (units == 0), fallback, units)
        return np.asarray(units)

    @cached_property
    def units(self) -> Floats:
        """What each row is divided by, so that a solver's absolute tolerance is a relative one."""
        largest = np.maximum(self._largest(self.column_units), self._nonlinear_units)
        known = self._largest(np.r_[self.known_sizes, np.zeros(len(self.own))])
        wanted = np.where(
            self._limit_sizes > 0, self._limit_sizes, np.where(known > 0, known, np.inf)
        )
        return np.where(largest > 0, wanted.clip(largest / WIDEST_ROW, largest), 1.0)

    def values(self, v: Floats) -> tuple[Floats, Floats]:
        """Each row's body at `v`, and the size of its terms."""
        bodies, sizes = self.matrix @ v, abs(self.matrix) @ np.abs(v)
        nonlinear = self._nonlinear_values(v)
        return bodies + nonlinear, sizes + np.abs(nonlinear)

    def broken(self, v: Floats, split: bool, noise: Floats | float = 0.0) -> Bools:
        """Which rows do not hold at `v`. A row that a solver has had may be off by `noise` more."""
        room, allowance, _ = self._room(v, self._nonlinear_values(v), split)
        allowance = allowance + noise * self._is_solved
        return np.asarray(~((room[:, 0] <= allowance) & (room[:, 1] >= -allowance)))

    def doubtful(self, v: Floats) -> list[str]:
        """The rows for which the rounding of a big M hides whether they hold at `v`."""
        room, _, rounding = self._room(v, self._nonlinear_values(v), split=False)
        sizes = abs(self.matrix - self._big) @ np.maximum(np.abs(v), self.column_units)
        is_coarse = rounding > SOLVER_TOLERANCE * np.maximum(sizes, self._smallest)
        is_near = np.abs(room).min(axis=1) <= rounding
        return [self.names[row] for row in np.flatnonzero(is_coarse & is_near)]

    @cached_property
    def fine_units(self) -> Floats:
        """The rows' units, where no big M counts."""
        return np.minimum(self.units, BIG_M * self._smallest)

    def given(self, v: Floats, is_given: Bools, split: bool) -> "tuple[Rows, Floats] | None":
        """The rows on the other columns when these are held at `v`, and by how much each may be
        off for the terms that are gone. None if a term is undefined there."""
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
        """A member of a set must be a plain variable, so each gets a copy."""
        block.ordered = pyo.Block(range(len(self.sets)))
        for part, (level, members) in zip(block.ordered.values(), self.sets, strict=True):
            part.member, part.copy = pyo.Var(range(len(members))), pyo.ConstraintList()
            for variable, (c, _) in zip(part.member.values(), members, strict=True):
                factor, source = terms.get(c, (0.0, 0.0))
                part.copy.add(variable == (constants[c] + factor * source) / self.column_units[c])
            weights = {k: weight for k, (_, weight) in enumerate(members)}
            part.at_most = pyo.SOSConstraint(var=part.member, sos=level, weights=weights)

    def _room(self, v: Floats, nonlinear: Floats, split: bool) -> tuple[Floats, Floats, Floats]:
        """The limits less the bodies, by how much a row may be off, and how much of that is the
        rounding of big Ms. Those are taken off first, so that the other terms keep their digits."""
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
        """Which rows hold only as well as a solver keeps them."""
        is_solved = abs(self.matrix) @ self.is_continuous > 0
        is_solved[list(self.nonlinear)] = True
        return np.asarray(is_solved)

    @cached_property
    def _is_exact(self) -> Bools:
        """Which columns can take whole values exactly: all but powers and continuous variables."""
        is_exact = ~self.is_continuous
        is_exact[self.known - self.powers : self.known] = False
        return is_exact

    @cached_property
    def _smallest(self) -> Floats:
        """Each row's smallest term, with the columns at their units."""
        entries, sizes = self.matrix.tocoo(), self._nonlinear_units
        smallest = np.where(sizes > 0, sizes, np.inf)
        np.minimum.at(smallest, entries.row, np.abs(entries.data) * self.column_units[entries.col])
        return smallest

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

    def _balancing(self, units: Floats) -> Floats:
        """For each continuous column of no unit yet, the mean of what its rows suggest, or 0."""
        entries, is_open = abs(self.matrix).tocoo(), self.is_continuous & (units == 0)
        sizes = np.maximum(self._largest(units), self._nonlinear_sizes(units))
        sizes = np.where(sizes > 0, sizes, self._limit_sizes)[entries.row]
        is_told = (sizes > 0) & is_open[entries.col]
        columns, hints = [*entries.col[is_told]], [*(sizes[is_told] / entries.data[is_told])]
        for row, inside in self._nonlinear_columns.items():
            unsized = inside[is_open[inside]]
            if len(unsized) > 0 and (size := self._tight_at(row, units, unsized)):
                columns += [*unsized]
                hints += [size] * len(unsized)
        counts = np.bincount(np.array(columns, int), minlength=len(units))
        logs = np.bincount(np.array(columns, int), np.log(hints), len(units))
        return np.where(counts > 0, np.exp(logs / counts.clip(min=1)), 0.0)

    def _tight_at(self, row: int, units: Floats, columns: Ints) -> float:
        """The size of these columns at which a nonlinear row meets a limit; 0 if at none."""
        v, limits = units * self._samples[0], self.limits[row][np.isfinite(self.limits[row])]
        size = pyo.Var()
        size.construct()
        term = self._substituted(row, v, dict.fromkeys(columns.tolist(), (1.0, size)))
        linear = self.matrix[[row]].toarray()[0]
        for sign in (1, -1):
            bodies = linear @ v + sign * DECADES * linear[columns].sum()
            for k, decade in enumerate(DECADES.tolist()):
                size.value = sign * decade
                bodies[k] += _value(term)
            sides = np.sign(bodies[:, None] - limits)
            for decade in DECADES[1:][(sides[1:] * sides[:-1] < 0).any(axis=1)].tolist():
                return float(decade)
        return 0.0

    @cached_property
    def _samples(self) -> Floats:
        """Points in the columns' units. They are uneven, so that no difference vanishes."""
        return np.random.default_rng(0).uniform(0.3, 1, (SAMPLES, len(self.variables)))

    def _nonlinear_sizes(self, units: Floats) -> Floats:
        """About how large each row's nonlinear term is, with the columns at these sizes."""
        sizes = np.abs([self._nonlinear_values(units * point) for point in self._samples])
        return np.asarray(np.where(sizes < np.inf, sizes, 0.0).max(axis=0))

    @cached_property
    def _nonlinear_units(self) -> Floats:
        return self._nonlinear_sizes(self.column_units)

    @cached_property
    def _nonlinear_columns(self) -> dict[int, Ints]:
        return {
            row: np.unique([self.columns[id(v)] for v in identify_variables(term)])
            for row, term in self.nonlinear.items()
        }

    @cached_property
    def _limit_sizes(self) -> Floats:
        sizes = np.where(self.limits == 0, np.inf, np.abs(self.limits)).min(axis=1, initial=np.inf)
        return np.where(sizes < np.inf, sizes, 0.0)

    def _largest(self, units: Floats) -> Floats:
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

    def _nonlinear_values(self, v: Floats) -> Floats:
        """Each row's nonlinear term at `v`: 0 if it has none, and NaN if that is undefined."""
        values = np.zeros(len(self.limits))
        for row in self.nonlinear:
            with suppress(ArithmeticError, ValueError, TypeError):
                values[row] = np.nan
                values[row] = _value(self._substituted(row, v, {}))
        return values


def _value(term: Any) -> float:
    try:
        return float(term() if callable(term) else term)
    except (ArithmeticError, ValueError, TypeError):
        return np.nan
