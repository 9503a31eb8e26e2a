"""Units for a user's rows and variables, in which a solver's tolerances are relative ones."""

from functools import cached_property

import numpy as np
import pyomo.environ as pyo

from otmodel.formulations.ranges import WIDEST_ROW
from otmodel.milp.row_data import BIG_M, RowData, value_of
from otmodel.problem.arrays import Floats, Ints

# The units of continuous variables are passed on through chains of up to this many rows.
UNIT_PASSES = 4
# A nonlinear term is sized at SAMPLES points, and a variable in it gets one of DECADES as its unit.
SAMPLES, DECADES = 3, 10.0 ** np.arange(-40, 41)


class RowsInUnits(RowData):
    """Rows that know how large their variables and terms are."""

    @cached_property
    def column_units(self) -> Floats:
        """Each column's unit: 1, or for a continuous one the size that balances its rows' terms."""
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
        """The divisor of each row, which makes a solver's absolute tolerance a relative one."""
        largest = np.maximum(self._largest(self.column_units), self._nonlinear_units)
        known = self._largest(np.r_[self.known_sizes, np.zeros(len(self.own))])
        wanted = np.where(
            self._limit_sizes > 0, self._limit_sizes, np.where(known > 0, known, np.inf)
        )
        return np.where(largest > 0, wanted.clip(largest / WIDEST_ROW, largest), 1.0)

    @cached_property
    def fine_units(self) -> Floats:
        """The rows' units, where no big M counts."""
        return np.minimum(self.units, BIG_M * self._smallest)

    @cached_property
    def _smallest(self) -> Floats:
        """Each row's smallest term, with the columns at their units."""
        entries, sizes = self.matrix.tocoo(), self._nonlinear_units
        smallest = np.where(sizes > 0, sizes, np.inf)
        np.minimum.at(smallest, entries.row, np.abs(entries.data) * self.column_units[entries.col])
        return smallest

    def _balancing(self, units: Floats) -> Floats:
        """Suggest a unit for each continuous column that has none: the mean over its rows, or 0."""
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
        """Find the size of these columns at which a nonlinear row meets a limit, or return 0."""
        v, limits = units * self._samples[0], self.limits[row][np.isfinite(self.limits[row])]
        size = pyo.Var()
        size.construct()
        term = self._substituted(row, v, dict.fromkeys(columns.tolist(), (1.0, size)))
        linear = self.matrix[[row]].toarray()[0]
        for sign in (1, -1):
            bodies = linear @ v + sign * DECADES * linear[columns].sum()
            for k, decade in enumerate(DECADES.tolist()):
                size.value = sign * decade
                bodies[k] += value_of(term)
            sides = np.sign(bodies[:, None] - limits)
            for decade in DECADES[1:][(sides[1:] * sides[:-1] < 0).any(axis=1)].tolist():
                return float(decade)
        return 0.0

    @cached_property
    def _samples(self) -> Floats:
        """Points in the columns' units. They are uneven, so that no difference vanishes."""
        return np.random.default_rng(0).uniform(0.3, 1, (SAMPLES, len(self.variables)))

    def _nonlinear_sizes(self, units: Floats) -> Floats:
        """Estimate the size of each row's nonlinear term, with the columns at these sizes."""
        sizes = np.abs([self._nonlinear_values(units * point) for point in self._samples])
        return np.asarray(np.where(sizes < np.inf, sizes, 0.0).max(axis=0))

    @cached_property
    def _nonlinear_units(self) -> Floats:
        return self._nonlinear_sizes(self.column_units)

    @cached_property
    def _limit_sizes(self) -> Floats:
        sizes = np.where(self.limits == 0, np.inf, np.abs(self.limits)).min(axis=1, initial=np.inf)
        return np.where(sizes < np.inf, sizes, 0.0)

    def _largest(self, units: Floats) -> Floats:
        """Compute each row's largest term, with the columns at these sizes."""
        entries, largest = self.matrix.tocoo(), np.zeros(len(self.limits))
        np.maximum.at(largest, entries.row, np.abs(entries.data) * units[entries.col])
        return largest
