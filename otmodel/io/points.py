"""Weighted points as a file gives them, before any projection."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from otmodel.io import columns
from otmodel.io.projection import WGS84, is_geographic
from otmodel.io.table import Table
from otmodel.problem.arrays import LARGEST_COORDINATE, Bools, Floats, Ints
from otmodel.problem.errors import InputError, InputWarning
from otmodel.problem.users import LARGEST_WEIGHT

Box = Sequence[float]

_TOTALS = ("total", "totals", "grand_total", "sum", "summe", "gesamt", "totale")


@dataclass(frozen=True, eq=False)
class Points:
    """`xy` is in `crs`, or in metres if there is none.

    Point k comes from row `rows[k]` of its source, which `describe` names for a message.
    `shapes` holds polygons, whose centres are in `xy`. `has_rows` is False unless the source is
    a table, whose rows can be given back with the result.
    """

    xy: Floats
    weights: Floats
    crs: str | None
    rows: Ints
    describe: Callable[[int], str]
    shapes: NDArray[Any] | None = None
    has_rows: bool = True

    def place(self, point: int | np.integer[Any]) -> str:
        return self.describe(int(self.rows[point]))

    def keeping(self, kept: Bools) -> "Points":
        if kept.all():
            return self
        shapes = None if self.shapes is None else self.shapes[kept]
        return replace(
            self, xy=self.xy[kept], weights=self.weights[kept], rows=self.rows[kept], shapes=shapes
        )

    def within(self, box: Box) -> "Points":
        """In degrees, a box whose west is greater than its east spans the date line."""
        (west, south, east, north), (x, y) = checked_box(box), self.xy.T
        inside = (west <= x) & (x <= east)
        if is_geographic(self.crs) and (west <= east or west > 0 > east):
            inside |= (x - west) % 360 <= (east - west) % 360
        inside &= (south <= y) & (y <= north)
        if not inside.any():
            raise InputError(
                f"no point lies in --bbox: they span {x.min():.8g},{y.min():.8g},"
                f"{x.max():.8g},{y.max():.8g}"
            )
        return self.keeping(inside)


def checked_box(box: Box) -> Box:
    if not (len(box) == 4 and np.isfinite(box).all() and box[1] <= box[3]):
        raise InputError(f"--bbox must be x_min,y_min,x_max,y_max; got {list(box)}")
    return box


def points_of(
    table: Table,
    *,
    x: str | None = None,
    y: str | None = None,
    crs: str | None = None,
    weight: int | None = None,
    skip_invalid: bool = False,
) -> Points:
    """The rows of `table` as points, weighted by the column `weight` or else by 1."""
    faults = _Faults(table)
    faults.add(_totals_row(table), lambda row: f"{table.place(row)}: it is a row of totals")
    shapes = None
    if table.geometry is not None and x is None and y is None:
        xy, crs, shapes = table.geometry.xy, crs or table.geometry.crs, table.geometry.shapes
        is_shapeless = ~np.isfinite(xy.sum(axis=1))
        faults.add(is_shapeless, lambda row: f"{table.place(row)}: it is no point or polygon")
    else:
        pair = position_columns(table, x, y, crs)
        limit = LARGEST_COORDINATE
        xy = np.array([faults.numbers(column, -limit, limit) for column in pair]).T
        if columns.is_longitude(table.names[pair[0]]) and columns.is_latitude(table.names[pair[1]]):
            crs = crs or WGS84
    weights = np.ones(len(xy)) if weight is None else faults.numbers(weight, 0, LARGEST_WEIGHT)
    if is_geographic(crs):
        faults.add(~is_on_earth(xy), lambda row: f"{table.place(row)}: {off_earth(xy[row])}")
    points = Points(xy, weights, crs, np.arange(len(xy)), table.place, shapes)
    return points.keeping(faults.valid_rows(skip_invalid))


def position_columns(
    table: Table, x: str | None, y: str | None, crs: str | None
) -> tuple[int, int]:
    if x is None and y is None and table.names[:2] == ["1", "2"]:
        if len(table.names) > 2:
            raise InputError(
                f"{len(table.names)} columns and no header: add one, or say which is which, "
                "as in --x 1 --y 2 --weight 3"
            )
        return 0, 1
    in_metres = crs is not None and not is_geographic(crs)
    return columns.coordinate_columns(table.names, x, y, prefer_metres=in_metres)


def is_on_earth(degrees: Floats) -> Bools:
    longitude, latitude = degrees.T
    return np.asarray((longitude >= -180) & (longitude <= 360) & (np.abs(latitude) <= 90))


def require_on_earth(points: Points) -> None:
    if is_geographic(points.crs):
        for point in np.flatnonzero(~is_on_earth(points.xy))[:1]:
            raise InputError(f"{points.place(point)}: {off_earth(points.xy[point])}")


def off_earth(degrees: Floats) -> str:
    """Why a longitude and a latitude are no place."""
    longitude, latitude = degrees
    if is_on_earth(degrees[::-1]):
        return f"latitude {latitude:.10g} is beyond ±90: swap longitude and latitude?"
    return f"{longitude:.10g}, {latitude:.10g} is no longitude and latitude: is --crs right?"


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

    def numbers(self, column: int, low: float, high: float) -> Floats:
        values = self._table.numbers(column)
        rule = f"a number in {low:g}..{high:g}"
        invalid = ~((values >= low) & (values <= high))
        self.add(invalid, lambda row: self._table.complaint(row, column, rule))
        return values

    def valid_rows(self, skip_invalid: bool) -> Bools:
        count, item = int(self._invalid.sum()), self._table.item
        tally = f"{count:,} invalid {item}{'s' if count > 1 else ''}"
        if count == len(self._table):
            raise InputError(self._complaint)
        if count and not skip_invalid:
            raise InputError(f"{self._complaint} (for users, --skip-invalid drops the {tally})")
        if count:
            message = f"skipped {tally} of {len(self._table):,}; the first: {self._complaint}"
            warnings.warn(message, InputWarning, stacklevel=2)
        return ~self._invalid
