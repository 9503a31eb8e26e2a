"""Invalid rows, which are refused or skipped."""

from collections.abc import Callable

import numpy as np

from otmodel.io.files import warn
from otmodel.io.readers.table import Table
from otmodel.problem.arrays import Bools, Floats
from otmodel.problem.errors import InputError


class Faults:
    """The invalid rows of a table, and what is wrong with the first."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._invalid = np.zeros(len(table), dtype=np.bool_)
        self._first, self._complaint = len(table), ""

    def add(self, invalid: Bools, complaint: Callable[[int], str]) -> None:
        self._invalid |= invalid
        row = int(invalid.argmax())
        if invalid[row] and row < self._first:
            self._first, self._complaint = row, complaint(row)

    def within(
        self, column: int, values: Floats, low: float, high: float, needed: Bools | bool = True
    ) -> Floats:
        """The `values` of a column. An invalid one that is not `needed` becomes 1."""
        rule = f"a number in {low:g}..{high:g}"
        invalid = ~((values >= low) & (values <= high))
        self.add(invalid & needed, lambda row: self._table.complaint(row, column, rule))
        return values if needed is True else np.where(invalid, 1.0, values)

    def valid_rows(self, skip_invalid: bool) -> Bools:
        count, item = int(self._invalid.sum()), self._table.item
        tally = f"{count:,} invalid {item}{'s' if count > 1 else ''}"
        if count == len(self._table):
            raise InputError(self._complaint)
        if count and not skip_invalid:
            raise InputError(f"{self._complaint} (for users, --skip-invalid drops the {tally})")
        if count:
            warn(f"skipped {tally} of {len(self._table):,}; the first: {self._complaint}")
        return ~self._invalid
