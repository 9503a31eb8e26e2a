"""Where a table has its positions: in a pair of columns, or in one cell as a shape or a pair."""

from dataclasses import replace

import numpy as np
import pandas as pd

from otmodel.io.files import note
from otmodel.io.geo.projection import WGS84, is_geographic
from otmodel.io.readers import angles, columns
from otmodel.io.readers.cells import is_shape, split_pair
from otmodel.io.readers.numbers import to_floats
from otmodel.io.readers.table import Faults, Table
from otmodel.io.spec import ReadingSpec
from otmodel.problem.arrays import LARGEST_COORDINATE, Floats
from otmodel.problem.doubts import doubt
from otmodel.problem.errors import InputError
from otmodel.problem.extras import require_extra

SAMPLE_ROWS = 20


def located(table: Table, spec: ReadingSpec) -> Table:
    """Take the table's positions from a column of shapes or of pairs, unless it has others."""
    has_others = table.geometry is not None or columns.names_pair(table.names, None, None)
    if has_others or spec.x is not None or spec.y is not None:
        return table
    heads = [cells.tolist() for _, cells in table.cells.iloc[:SAMPLE_ROWS].items()]
    for column, head in enumerate(heads):
        if any(map(is_shape, head)):
            require_extra("gis", "a column of shapes")
            from otmodel.io.readers.shapes import from_text

            geometry = from_text(table.cells.iloc[:, column], spec.crs)
            return replace(table, geometry=replace(geometry, column=column))
    for column, head in enumerate(heads):
        if columns.names_one_cell(table.names[column]) and any(map(split_pair, head)):
            return _with_pair_split(table, column, spec.crs)
    return table


def _with_pair_split(table: Table, column: int, crs: str | None) -> Table:
    """Split a column of pairs in two, in the order of its name or else of the usual source."""
    name, cells = table.names[column], table.cells.iloc[:, column]
    # A cell that is no pair stays whole, for the message.
    pair = pd.DataFrame([split_pair(c) or (c, None) for c in cells], cells.index, dtype=object)
    names = columns.axes_in(name)
    if names is None and crs is not None and not is_geographic(crs):
        names = ["x", "y"]
    elif names is None:
        # Lists are GeoJSON's, and text is copied from a web map.
        is_list = str(cells.dropna().iloc[0]).lstrip().startswith("[")
        names = ["lon", "lat"] if is_list else ["lat", "lon"]
        longitudes = pair[names.index("lon")]
        # A hemisphere, or a number that no latitude can be, leaves only one order.
        if (np.abs(to_floats(longitudes, ".")) <= 90).sum() == longitudes.notna().sum():
            doubt(
                f"the column {name!r} is read as {', '.join(names)}, but fits the other order too",
                f"call it '{'_'.join(names)}' or '{'_'.join(names[::-1])}'",
                table.path,
            )
    return table.with_columns(names, pair)


def position_columns(table: Table, spec: ReadingSpec) -> tuple[int, int]:
    x, y, crs, names = spec.x, spec.y, spec.crs, list(table.names)
    numbered = [column for column, name in enumerate(names) if name.isdecimal()]
    is_numbered = [names[column] for column in numbered[:2]] in (["0", "1"], ["1", "2"])
    if x is None and y is None and is_numbered and not columns.names_pair(names, None, None):
        if len(numbered) == 2:
            return numbered[0], numbered[1]
        first = int(names[numbered[0]])
        raise InputError(
            f"{len(numbered)} columns and no header: add one, or say which is which, "
            f"as in --x {first} --y {first + 1} --weight {first + 2}"
        )
    for column in _angle_parts(table) if x is None else ():
        names[column] = ""
    in_metres = crs is not None and not is_geographic(crs)
    return columns.coordinate_columns(names, x, y, prefer_metres=in_metres)


def used_columns(table: Table, spec: ReadingSpec) -> set[int]:
    """Find the columns that give the positions, or give them again as degrees."""
    if table.geometry is not None and spec.x is None:
        return set() if table.geometry.column is None else {table.geometry.column}
    return {*position_columns(table, spec), *_angle_parts(table)}


def coordinates_of(table: Table, spec: ReadingSpec, faults: Faults) -> tuple[Floats, str | None]:
    """Return the rows (x, y) of the position columns, and their CRS."""
    pair, crs = position_columns(table, spec), spec.crs
    names = [table.names[column] for column in pair]
    if columns.is_longitude(names[0]) and columns.is_latitude(names[1]):
        crs = crs or WGS84
    if is_geographic(crs):
        axes = [_degrees(table, column, axis, faults) for axis, column in enumerate(pair)]
    else:
        axes = [_lengths(table, column, crs) for column in pair]
    for column, values in zip(pair, axes, strict=True):
        faults.within(column, values, -LARGEST_COORDINATE, LARGEST_COORDINATE)
    return np.array(axes).T, crs


def _lengths(table: Table, column: int, crs: str | None) -> Floats:
    name = table.names[column]
    if (factor := columns.map_factor(name, crs)) == 1:
        return table.numbers(column)
    unit = "metres" if crs is None else "the unit of the CRS"
    note(f"{table.path}: {name!r} is converted to {unit}, as in --bbox and in the result")
    with np.errstate(over="ignore"):
        return factor * table.numbers(column)


def _degrees(table: Table, column: int, axis: int, faults: Faults) -> Floats:
    """Read a column of angles, with the minutes, seconds and hemisphere from any other columns."""
    # No angle has thousands, so a point in one is a decimal point.
    degrees, cells = replace(table, grouped={}).numbers(column), table.cells.iloc[:, column]
    if cells.dtype.kind == "O":
        is_text = np.isnan(degrees)
        degrees[is_text] = [angles.parse_angle(str(cell), axis) for cell in cells[is_text]]
    parts = angles.parts_by_column(table.names, axis).get(column, angles.AngleParts())
    if parts.minutes is not None and not (np.modf(np.abs(degrees))[0] > 0).any():
        # The sign of -0 degrees is lost in a column of integers.
        degrees = np.copysign(np.abs(degrees) + _sixtieths(table, parts, faults), degrees)
        if (np.abs(degrees) < 1).any() and parts.hemisphere is None and cells.dtype.kind == "i":
            doubt("-0 degrees would be read as 0", "give the hemisphere a column", table.path)
    hemisphere = parts.hemisphere
    signs = np.nan if hemisphere is None else angles.signs(table.cells.iloc[:, hemisphere], axis)
    if hemisphere is None or np.isnan(signs).all():
        is_reversed = angles.sign_in_name(table.names[column], axis) < 0
        return -np.abs(degrees) if is_reversed else degrees
    faults.add(
        (np.isnan(signs) & ~np.isnan(degrees)) | ((signs > 0) & (degrees < 0)),
        lambda row: (
            f"{table.place(row)}, column {table.names[hemisphere]!r}: it must be "
            f"{('E or W', 'N or S')[axis]}, and agree with the sign of the degrees"
        ),
    )
    return np.copysign(degrees, signs)


def _sixtieths(table: Table, parts: angles.AngleParts, faults: Faults) -> Floats:
    total = np.zeros(len(table))
    for column, per_degree in ((parts.minutes, 60), (parts.seconds, 3600)):
        if column is not None:
            values = table.numbers(column)
            faults.within(column, values, 0, 60)
            total += np.nan_to_num(values.clip(0, 60)) / per_degree
    return total


def _angle_parts(table: Table) -> list[int]:
    """Find the columns of minutes, seconds, hemispheres, and degrees with a decimal twin."""
    found: list[int | None] = []
    for axis in (0, 1):
        for degrees, parts in angles.parts_by_column(table.names, axis).items():
            found += [parts.minutes, parts.seconds, parts.hemisphere]
            found += [None if parts.decimal is None else degrees]
    return [column for column in found if column is not None]
