"""The rows of a table as weighted points, with invalid rows refused or skipped."""

from collections.abc import Callable

import numpy as np

from otmodel.io.files import warn
from otmodel.io.geo.points import Points, is_on_earth, off_earth
from otmodel.io.geo.projection import WGS84, is_geographic
from otmodel.io.readers import columns
from otmodel.io.readers.table import Table
from otmodel.io.spec import ReadingSpec
from otmodel.problem.arrays import LARGEST_COORDINATE, Bools, Floats
from otmodel.problem.errors import InputError
from otmodel.problem.users import DEMANDS, LARGEST_WEIGHT

_TOTALS = ("total", "totals", "grand_total", "sum", "summe", "gesamt", "totale")


def points_of(
    table: Table, spec: ReadingSpec, weight: int | None = None, demand: int | None = None
) -> Points:
    """The rows of `table` as points, weighted by the column `weight` or else by 1."""
    faults = _Faults(table)
    faults.add(_totals_row(table), lambda row: f"{table.place(row)}: it is a row of totals")
    crs, shapes = spec.crs, None
    if table.geometry is not None and spec.x is None and spec.y is None:
        xy, crs, shapes = table.geometry.xy, crs or table.geometry.crs, table.geometry.shapes
        is_shapeless = ~np.isfinite(xy.sum(axis=1))
        faults.add(is_shapeless, lambda row: f"{table.place(row)}: it is no point or polygon")
    else:
        pair = position_columns(table, spec)
        limit = LARGEST_COORDINATE
        xy = np.array([faults.numbers(column, -limit, limit) for column in pair]).T
        if columns.is_longitude(table.names[pair[0]]) and columns.is_latitude(table.names[pair[1]]):
            crs = crs or WGS84
    weights = np.ones(len(xy)) if weight is None else faults.numbers(weight, 0, LARGEST_WEIGHT)
    demands = None if demand is None else faults.numbers(demand, *DEMANDS, needed=weights != 0)
    if is_geographic(crs):
        faults.add(~is_on_earth(xy), lambda row: f"{table.place(row)}: {off_earth(xy[row])}")
    points = Points(xy, weights, crs, np.arange(len(xy)), table.place, shapes, demand=demands)
    return points.keeping(faults.valid_rows(bool(spec.skip_invalid)))


def position_columns(table: Table, spec: ReadingSpec) -> tuple[int, int]:
    x, y, crs = spec.x, spec.y, spec.crs
    if x is None and y is None and table.names[:2] == ["1", "2"]:
        if len(table.names) > 2:
            raise InputError(
                f"{len(table.names)} columns and no header: add one, or say which is which, "
                "as in --x 1 --y 2 --weight 3"
            )
        return 0, 1
    in_metres = crs is not None and not is_geographic(crs)
    return columns.coordinate_columns(table.names, x, y, prefer_metres=in_metres)


def _totals_row(table: Table) -> Bools:
    """A last row that is labelled so. Sums of coordinates would pass for one more point."""
    marks = np.zeros(len(table), dtype=np.bool_)
    if table.geometry is None and len(table) > 2:
        labels = [cell for cell in table.cells.iloc[-1] if isinstance(cell, str)]
        marks[-1] = len(labels) > 0 and columns.key(labels[0]) in _TOTALS
    return marks


class _Faults:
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

    def numbers(self, column: int, low: float, high: float, needed: Bools | bool = True) -> Floats:
        """An invalid number that is not `needed` becomes 1."""
        values = self._table.numbers(column)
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
