"""The cells of a loss table as numbers, and its reading by order."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from otmodel.io.readers.labels import is_numeric
from otmodel.io.readers.point_rows import KnownPoints
from otmodel.io.readers.site_columns import MISSING, counts_sites, site_columns
from otmodel.io.readers.table import HEAD_ROWS, Table
from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.problem.doubts import doubt
from otmodel.problem.errors import InputError


@dataclass(frozen=True, eq=False)
class Entries:
    """`values` is points × sites, with NaN for an empty entry. `place` names one for a message."""

    values: Floats
    place: Callable[[int, int], str]


def by_order(table: Table, points: KnownPoints, sites: Sequence[str]) -> Entries:
    """Read a row per point, whatever its labels. Only the sites' very names move a column."""
    chosen = columns_in_order(table, sites)
    if len(chosen) != len(sites):
        raise wrong_shape((len(table), len(chosen)), points, len(sites))
    return entries_at(table, rows_in_order(table, points, chosen), chosen)


def doubt_dropped_rows(path: object, count: int, points: KnownPoints) -> None:
    """Doubt a table that is short by just the dropped rows, since it may lack others instead."""
    if count != len(points.kept):
        doubt(
            f"its rows are taken for the {count:,} points left of {len(points.kept):,} rows",
            "give it a row for each row of the users' file, or a column of their ids",
            path,
        )


def columns_in_order(table: Table, sites: Sequence[str]) -> list[int]:
    if table.is_named:
        return site_columns(table.names, sites)
    chosen = [*range(len(table.names))]
    while len(chosen) > len(sites) and _is_empty(table, chosen[-1]).all():
        chosen.pop()
    return chosen


def rows_in_order(table: Table, points: KnownPoints, chosen: list[int]) -> Ints:
    """Find the row of each point, or -1 for an empty one."""
    lines, rows, count = table.cells.index.to_numpy(), np.arange(len(table)), len(points.kept)
    first = [str(cell) for cell in table.cells.iloc[0]]
    if len(rows) == count + 1 and not table.is_named and counts_sites(first, len(chosen)):
        rows = rows[1:]
    elif points.in_order(len(rows)) is None:
        for span in (table.span, range(table.span.start, lines[-1] + 1)):
            if len(span) == count != len(rows):
                doubt(
                    "it is empty, and is read as a point with no link",
                    "write inf in its cells",
                    f"{table.path}, row {np.setdiff1d(span, lines)[0]}",
                )
                rows = table.cells.index.get_indexer(span)  # type: ignore[arg-type]
    if (order := points.in_order(len(rows))) is None:
        raise wrong_shape((len(rows), len(chosen)), points, len(chosen))
    doubt_dropped_rows(table.path, len(rows), points)
    return rows[order]


def wrong_shape(shape: tuple[int, ...], points: KnownPoints, sites: int) -> InputError:
    """Make the error for a table with neither labels nor the shape to go by order."""
    (rows, width), counts = shape, (len(points.kept), len(points))
    hint = ": a row per site or per pair needs the sites' names and the users' ids"
    if rows == sites and width in counts:
        hint = ": is it transposed?"
    elif rows in counts and width > sites:
        hint = ": to use some of its columns, name the sites in their file and in its header"
    elif rows in counts:
        hint = ", with any existing stations first"
    elif width == sites:
        hint = ""
    return InputError(
        f"it has {rows:,} rows and {width:,} columns of losses, but needs a row for each of "
        f"{counts[0]:,} points and a column for each of {sites:,} sites{hint}"
    )


def entries_at(table: Table, rows: Ints, chosen: list[int]) -> Entries:
    """Return the numbers in these cells. Row -1 is empty, and other rows may hold anything."""
    values = np.array([np.append(table.numbers(column), np.nan)[rows] for column in chosen]).T
    for at in np.flatnonzero(np.isnan(values).any(axis=0)):
        is_bad = np.isnan(values[:, at]) & (rows >= 0) & ~_is_empty(table, chosen[at])[rows]
        for row in rows[is_bad][:1]:
            raise InputError(table.complaint(int(row), chosen[at], "a number"))
    return Entries(values, lambda row, at: cell_name(table, rows[row], chosen[at]))


def cell_name(table: Table, row: int, column: int) -> str:
    return f"{table.item} {table.cells.index[row]}, column {table.names[column]!r}"


def is_text(table: Table, column: int, rows: Ints | slice = slice(HEAD_ROWS)) -> bool:
    """Tell whether some of these cells are filled, and none with a number."""
    if is_numeric(table.cells.iloc[:, column]):
        return False
    head = Table(table.path, [""], table.cells.iloc[rows, [column]], table.decimal)
    return bool(np.isnan(head.numbers(0)).all() and not _is_empty(head, 0).all())


def _is_empty(table: Table, column: int) -> Bools:
    cells = table.cells.iloc[:, column]
    if is_numeric(cells):
        return cells.isna().to_numpy()
    return (cells.isna() | cells.astype(str).str.strip().str.lower().isin(MISSING)).to_numpy()
