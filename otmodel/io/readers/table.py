"""Rows and named columns from any kind of file, and the search for the header above them."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from otmodel.io.readers.columns import names_coordinates
from otmodel.io.readers.numbers import is_ambiguous, is_number, to_floats
from otmodel.problem.arrays import Floats
from otmodel.problem.density import MOST_POINTS
from otmodel.problem.errors import InputError

# A spreadsheet's errors, such as #N/A and #DIV/0!, stand for data.
_COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")

HEAD_ROWS = 100


@dataclass(frozen=True, eq=False)
class Geometry:
    """A GIS file's own positions: `xy` per row, and the `shapes` if any of them is a polygon."""

    xy: Floats
    crs: str | None
    shapes: NDArray[Any] | None = None
    features: Any = None  # every shape as it was read, lines too


@dataclass(frozen=True, eq=False)
class Table:
    """`cells` is indexed by each row's number in the file, from 1. Messages call a row an `item`.

    `decimal` is the file's decimal mark, if it shows one. `is_plane` says that its coordinates
    are plain numbers by definition, however much they look like degrees. `span` has the numbers of
    all rows below the header, also of the empty ones.
    """

    path: Path
    names: list[str]
    cells: pd.DataFrame
    decimal: str | None = None
    item: str = "row"
    geometry: Geometry | None = None
    is_plane: bool = False
    is_named: bool = True
    span: range = range(0)

    def __post_init__(self) -> None:
        if len(self.cells) == 0:
            raise InputError(f"{self.path}: it has no {self.item}s of data")
        require_rows(self.path, len(self.cells))

    def __len__(self) -> int:
        return len(self.cells)

    def numbers(self, column: int) -> Floats:
        """NaN where a cell is not a number."""
        return to_floats(self.cells.iloc[:, column], self.decimal)

    def is_numeric(self, column: int) -> bool:
        """Whether the first cells that are filled hold numbers."""
        filled = self.cells.iloc[:1000, column].dropna()[:20]
        return len(filled) > 0 and np.isfinite(to_floats(filled, self.decimal or ".")).mean() > 0.7

    def place(self, row: int) -> str:
        return f"{self.path}, {self.item} {self.cells.index[row]}"

    def complaint(self, row: int, column: int, rule: str) -> str:
        """Why a cell is not the number that `rule` asks for."""
        cell = self.cells.iloc[row, column]
        text = "" if pd.isna(cell) else str(cell).strip()
        if not text:
            cause = "the cell is empty"
        elif not np.isnan(self.numbers(column)[row]):
            cause = f"{text[:40]} is not {rule}"
        elif is_ambiguous(text):
            cause = f"the comma in {text!r} could mark decimals or thousands: write it without"
        else:
            cause = f"{text[:40]!r} is not a number"
        return f"{self.place(row)}, column {self.names[column]!r}: {cause}"


def require_rows(path: Path, count: int) -> None:
    if count > MOST_POINTS:
        raise InputError(f"{path}: it has over {MOST_POINTS:,} rows, the most that is read")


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
    """How well a choice of header fits a file. Fields are compared in this order."""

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
    """The last row that names the coordinates before the data, else the best other reading."""
    numbers = [sum(map(is_number, row)) for row in rows]
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    is_data = [
        count >= 2 and not _is_comment(row) for count, row in zip(numbers, rows, strict=True)
    ]
    named = [index for index, row in enumerate(rows) if names_coordinates(row, x, y)]
    data = [index for index, found in enumerate(is_data) if found and index not in named]
    support = len(data)
    if named:
        first_data = next((index for index in data if index > named[0]), len(rows))
        index = max(index for index in named if index < first_data)
        return Header(header_names(rows[index]), index + 1, True, Evidence(True, support, True))
    if not data:
        return None
    first, is_plain = data[0], numbers[data[0]] == filled[data[0]]
    above = [index for index in range(first) if filled[index] and not _is_comment(rows[index])]
    for index in reversed(above):
        if filled[index] >= 2 and numbers[index] < filled[index]:
            return Header(
                header_names(rows[index]), index + 1, True, Evidence(False, support, is_plain)
            )
    # A row above with some number in it is damaged data, not a title.
    start = next((index for index in above if numbers[index] and len(rows[index]) > 1), first)
    names = [str(column + 1) for column in range(len(header_names(rows[first])))]
    return Header(names, start, False, Evidence(False, support, is_plain))


def require_no_overflow(cells: pd.DataFrame, header: Header) -> pd.DataFrame:
    """The named columns. A cell beyond them means that the row's cells have shifted."""
    width = len(header.names)
    beyond = cells.iloc[:, width:].dropna(how="all")
    if len(beyond):
        raise InputError(
            f"row {beyond.index[0]} has more cells than the {width} columns of the table: "
            "quote cells with a separator in them, and name every column"
        )
    return cells.iloc[:, :width]


def header_names(row: list[str]) -> list[str]:
    """Without padding, and without the empty cells at the end."""
    names = [cell.strip().lstrip("\ufeff") for cell in row]
    while not names[-1]:
        names.pop()
    return names


def _is_comment(row: list[str]) -> bool:
    return bool(row) and is_comment(row[0])
