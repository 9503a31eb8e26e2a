"""Rows and named columns from any kind of file, their invalid rows, and their header."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from otmodel.io.files import warn
from otmodel.io.readers.angles import is_angle
from otmodel.io.readers.cells import holds_position
from otmodel.io.readers.columns import names_one_cell, names_pair
from otmodel.io.readers.numbers import is_ambiguous, is_number, to_floats
from otmodel.problem.arrays import Bools, Floats
from otmodel.problem.density import MOST_POINTS
from otmodel.problem.doubts import doubt
from otmodel.problem.errors import InputError

# A spreadsheet's errors, such as #N/A and #DIV/0!, stand for data.
_COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")
# A tag of the Humanitarian Exchange Language, such as #geo+lat.
_HXL_TAG = re.compile(r"\s*#[a-z]\w*(\s*\+\w+)*\s*", re.I)

HEAD_ROWS = 100
MOST_CELLS = 100_000_000


@dataclass(frozen=True, eq=False)
class Geometry:
    """Positions from shapes: `xy` per row, and valid `shapes` if any of them is a polygon."""

    xy: Floats
    crs: str | None
    shapes: NDArray[Any] | None
    features: NDArray[Any]  # every shape as it was read, lines too
    heights: Floats  # the largest z of each shape, or NaN
    is_repaired: Bools  # the polygons that crossed themselves
    column: int | None = None  # that has the shapes as text

    @property
    def has_heights(self) -> bool:
        return bool(np.nan_to_num(self.heights).any())

    def only(self, rows: Bools) -> "Geometry":
        """Return the shapes of some `rows`."""
        shapes = (
            None if self.shapes is None or pd.isna(self.shapes[rows]).all() else self.shapes[rows]
        )
        each = {
            name: getattr(self, name)[rows] for name in ("xy", "features", "heights", "is_repaired")
        }
        return replace(self, shapes=shapes, **each)


@dataclass(frozen=True, eq=False)
class Table:
    """`cells` is indexed by each row's number in the file, from 1. Messages call a row an `item`.

    `decimal` is the file's decimal mark, if it shows one. `is_plane` says that its coordinates
    are plain numbers by definition, however much they look like degrees. `span` has the numbers of
    all rows below the header, also of the empty ones. `grouped` has, by column, a cell such as
    1.234 whose point may group thousands.
    """

    path: Path | str
    names: list[str]
    cells: pd.DataFrame
    decimal: str | None = None
    item: str = "row"
    geometry: Geometry | None = None
    is_plane: bool = False
    is_named: bool = True
    span: range = range(0)
    grouped: dict[int, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if len(self.cells) == 0:
            raise InputError(f"{self.path}: it has no {self.item}s of data")
        require_rows(self.path, len(self.cells))

    def __len__(self) -> int:
        return len(self.cells)

    def numbers(self, column: int) -> Floats:
        """Read a column as numbers, with NaN for a cell that is none."""
        self.doubt_grouping(column)
        return to_floats(self.cells.iloc[:, column], self.decimal)

    def doubt_grouping(self, column: int) -> None:
        if column in self.grouped:
            doubt(
                f"the point in {self.grouped[column]} may group thousands, but is read as a "
                "decimal point",
                "write the numbers without groups, or with another count of decimals",
                f"{self.path}, column {self.names[column]!r}",
            )

    def only(self, rows: Bools) -> "Table":
        """Return the table of some `rows`, which keep their numbers."""
        return replace(
            self, cells=self.cells[rows], geometry=self.geometry and self.geometry.only(rows)
        )

    def only_columns(self, chosen: list[int]) -> "Table":
        """Return the table of the `chosen` columns."""
        grouped = {new: self.grouped[old] for new, old in enumerate(chosen) if old in self.grouped}
        names, cells = [self.names[column] for column in chosen], self.cells.iloc[:, chosen]
        return replace(self, names=names, cells=cells, grouped=grouped)

    def with_columns(self, names: list[str], cells: pd.DataFrame) -> "Table":
        """Return the table with further columns on its right."""
        joined = pd.concat([self.cells, cells], axis=1, ignore_index=True)
        return replace(self, names=[*self.names, *names], cells=joined)

    def is_numeric(self, column: int) -> bool:
        """Tell whether the first cells that are filled hold numbers."""
        filled = self.cells.iloc[:1000, column].dropna()[:20]
        return len(filled) > 0 and np.isfinite(to_floats(filled, self.decimal or ".")).mean() > 0.7

    def place(self, row: int) -> str:
        return f"{self.path}, {self.item} {self.cells.index[row]}"

    def complaint(self, row: int, column: int, rule: str) -> str:
        """Say why a cell is not the number that `rule` asks for."""
        cell = self.cells.iloc[row, column]
        text = "" if pd.isna(cell) else str(cell).strip()
        if not text:
            cause = "the cell is empty"
        elif not np.isnan(to_floats(self.cells.iloc[:, column], self.decimal)[row]):
            cause = f"{text[:40]} is not {rule}"
        elif is_ambiguous(text):
            cause = f"the comma in {text!r} could mark decimals or thousands: write it without"
        else:
            cause = f"{text[:40]!r} is not a number"
        return f"{self.place(row)}, column {self.names[column]!r}: {cause}"


def require_rows(path: Path | str, count: int) -> None:
    if count > MOST_POINTS:
        raise InputError(f"{path}: it has over {MOST_POINTS:,} rows, the most that is read")


def require_cells(count: int) -> None:
    if count > MOST_CELLS:
        raise InputError(f"it has over {MOST_CELLS:,} cells: remove the columns that are not used")


def is_tag_row(row: list[str]) -> bool:
    """Tell whether a row holds the hashtags that an HXL file has under its header."""
    tags = sum(_HXL_TAG.fullmatch(cell) is not None for cell in row)
    return tags > 1 and not any(map(is_number, row))


def is_comment(cell: str) -> bool:
    return _COMMENT.match(cell) is not None


def without_blank_rows(cells: pd.DataFrame) -> pd.DataFrame:
    """Drop the rows that are empty or hold only a # comment."""
    suspects = cells
    # Columns of numbers rule out most rows, and fastest.
    for column in np.argsort([kind.kind == "O" for kind in cells.dtypes]).tolist():
        values = suspects.iloc[:, column]
        blank = values.isna()
        if values.dtype.kind == "O":
            blank |= values.astype(str).str.match(r"\s*$" if column else r"\s*(#|$)")
        suspects = suspects[blank]
    first = suspects.iloc[:, 0].dropna().astype(str)
    errors = [row for row, cell in first.items() if cell.strip() and not is_comment(cell)]
    return cells.drop(suspects.index.difference(errors)) if len(suspects) else cells


class Evidence(NamedTuple):
    """The fit of a choice of header to a file. Fields are compared in this order."""

    has_known_names: bool
    rows_with_numbers: int
    is_regular: bool


@dataclass(frozen=True)
class Header:
    """The data begin at row `start`, from 0. Without a header, columns are named 1, 2, ...

    Of several readings of a file, the one with the greatest `evidence` is right. With `is_full`,
    an empty cell has a meaning, so a row may not stop short of the last column.
    """

    names: list[str]
    start: int
    is_named: bool
    evidence: Evidence
    is_full: bool = False


# Takes the first rows of a file, split into cells.
HeaderFinder = Callable[[list[list[str]]], Header | None]


def find_header(rows: list[list[str]], x: str | None, y: str | None) -> Header | None:
    """Find the last row that names the coordinates before the data, or else the best guess."""
    for index in range(1, len(rows)):
        if is_tag_row(rows[index]):
            header = find_header([*rows[:index], [], *rows[index + 1 :]], x, y)
            if header is not None and header.start == index and header.evidence.has_known_names:
                return replace(header, start=index + 1)
            break
    numbers = [sum(map(is_number, row)) for row in rows]
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    is_data = [
        count >= 2 and not _is_comment(row) for count, row in zip(numbers, rows, strict=True)
    ]
    named = [index for index, row in enumerate(rows) if names_pair(row, x, y)]
    data = [index for index, found in enumerate(is_data) if found and index not in named]
    support = len(data)
    if named:
        first_data = next((index for index in data if index > named[0]), len(rows))
        index = max(index for index in named if index < first_data)
        support = support or sum(sum(map(is_angle, row)) >= 2 for row in rows)
        return Header(header_names(rows[index]), index + 1, True, Evidence(True, support, True))
    if (header := _header_of_one_cell(rows, numbers)) is not None or not data:
        return header
    first, is_plain = data[0], numbers[data[0]] == filled[data[0]]
    above = [index for index in range(first) if filled[index] and not _is_comment(rows[index])]
    for index in reversed(above):
        if filled[index] >= 2 and numbers[index] < filled[index]:
            return Header(
                header_names(rows[index]), index + 1, True, Evidence(False, support, is_plain)
            )
    if is_numbering(rows[first]) and (
        not rows[first][0] or any({*".,"} & {*cell} for row in rows[first + 1 :] for cell in row)
    ):
        return Header(
            header_names(rows[first]), first + 1, True, Evidence(False, support, is_plain)
        )
    # A row above with some number in it is damaged data, not a title.
    start = next((index for index in above if numbers[index] and len(rows[index]) > 1), first)
    names = [str(column + 1) for column in range(len(header_names(rows[first])))]
    return Header(names, start, False, Evidence(False, support, is_plain))


def is_numbering(row: list[str]) -> bool:
    """Tell whether a row is 0, 1, ..., as pandas heads an array, perhaps after an index."""
    cells = [cell.strip() for cell in row if cell.strip()]
    return len(cells) > 1 and cells == [str(column) for column in range(len(cells))]


def _header_of_one_cell(rows: list[list[str]], numbers: list[int]) -> Header | None:
    """Find a row of text that names a column of whole positions, which the rows below fill."""
    for index, row in enumerate(rows[:-1]):
        for column in [
            c for c, name in enumerate(row) if not numbers[index] and names_one_cell(name)
        ]:
            below = [cells for cells in rows[index + 1 :] if any(cells)]
            count = sum(holds_position(cells[column]) for cells in below if column < len(cells))
            if 2 * count > len(below):
                evidence = Evidence(True, count, all(len(cells) == len(row) for cells in below))
                return Header(header_names(row), index + 1, True, evidence)
    return None


def require_no_overflow(cells: pd.DataFrame, header: Header) -> pd.DataFrame:
    """Return the named columns. A cell beyond them means that the row's cells have shifted."""
    width = len(header.names)
    beyond = cells.iloc[:, width:].dropna(how="all")
    if len(beyond):
        raise InputError(
            f"row {beyond.index[0]} has more cells than the {width} columns of the table: "
            "quote cells with a separator in them, and name every column"
        )
    return cells.iloc[:, :width]


def header_names(row: list[str]) -> list[str]:
    """Return a header's names without padding, and without the empty cells at its end."""
    names = [cell.strip().lstrip("\ufeff") for cell in row]
    while not names[-1]:
        names.pop()
    return names


def _is_comment(row: list[str]) -> bool:
    return bool(row) and is_comment(row[0])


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
        """Return the `values` of a column. An invalid one that is not `needed` becomes 1."""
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
