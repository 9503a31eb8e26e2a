"""The rows of a table as weighted points, with invalid rows refused or skipped."""

import numpy as np

from otmodel.io.files import warn
from otmodel.io.geo.plausibility import placeholders
from otmodel.io.geo.points import Points, off_earth
from otmodel.io.geo.projection import is_geographic
from otmodel.io.readers import columns
from otmodel.io.readers.positions import coordinates_of
from otmodel.io.readers.table import Faults, Geometry, Table
from otmodel.io.spec import ReadingSpec
from otmodel.problem.arrays import Bools
from otmodel.problem.degrees import is_on_earth
from otmodel.problem.users import DEMANDS, LARGEST_WEIGHT

_TOTALS = ("total", "totals", "grand_total", "sum", "summe", "gesamt", "totale")
_PLACEHOLDER = "0,0 is far from the other points, and so a placeholder for a missing position"


def points_of(
    table: Table,
    spec: ReadingSpec,
    weight: int | None = None,
    demand: int | None = None,
    penalty: int | None = None,
) -> Points:
    """Return the rows of `table` as points, weighted by the column `weight` or else by 1."""
    faults = Faults(table)
    faults.add(_totals_row(table), lambda row: f"{table.place(row)}: it is a row of totals")
    if table.geometry is not None and spec.x is None and spec.y is None:
        xy, crs, shapes = table.geometry.xy, table.geometry.crs, table.geometry.shapes
        _check_shapes(table, table.geometry, faults)
    else:
        (xy, crs), shapes = coordinates_of(table, spec, faults), None
    weights, demands, penalties = np.ones(len(xy)), None, None
    if weight is not None:
        weights = faults.within(weight, table.numbers(weight), 0, LARGEST_WEIGHT)
    if demand is not None:
        demands = faults.within(demand, table.numbers(demand), *DEMANDS, needed=weights != 0)
    if penalty is not None:
        penalties = faults.within(penalty, table.numbers(penalty), 0, np.inf, needed=weights != 0)
    if is_geographic(crs):
        faults.add(~is_on_earth(xy), lambda row: f"{table.place(row)}: {off_earth(xy[row])}")
    if crs is not None:
        faults.add(placeholders(xy, crs), lambda row: f"{table.place(row)}: {_PLACEHOLDER}")
    points = Points(
        xy, weights, crs, np.arange(len(xy)), table.place, shapes, demand=demands, penalty=penalties
    )
    return points.keeping(faults.valid_rows(bool(spec.skip_invalid)))


def _check_shapes(table: Table, geometry: Geometry, faults: Faults) -> None:
    from otmodel.io.readers.shapes import describe_shape

    faults.add(
        ~np.isfinite(geometry.xy.sum(axis=1)),
        lambda row: f"{table.place(row)}: {describe_shape(geometry.features[row])}",
    )
    repaired = np.flatnonzero(geometry.is_repaired)
    for row in repaired[:1]:
        others = f", as were {len(repaired) - 1:,} more" * (len(repaired) > 1)
        warn(f"{table.place(row)}: the polygon crosses itself, and was repaired{others}")


def _totals_row(table: Table) -> Bools:
    """Mark a last row that is labelled as totals. Sums of coordinates would pass for a point."""
    marks = np.zeros(len(table), dtype=np.bool_)
    if table.geometry is None and len(table) > 2:
        labels = [cell for cell in table.cells.iloc[-1] if isinstance(cell, str)]
        marks[-1] = len(labels) > 0 and columns.key(labels[0]) in _TOTALS
    return marks
