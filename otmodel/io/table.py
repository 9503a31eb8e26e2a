"""Rows and named columns, from any kind of file."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from otmodel.io.numbers import is_ambiguous, to_floats
from otmodel.problem.arrays import Floats
from otmodel.problem.density import MOST_POINTS
from otmodel.problem.errors import InputError

# A spreadsheet's errors, such as #N/A and #DIV/0!, stand for data.
_COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")


@dataclass(frozen=True, eq=False)
class Geometry:
    """A GIS file's own positions: `xy` per row, and the `shapes` if any of them is a polygon."""

    xy: Floats
    crs: str | None
    shapes: NDArray[Any] | None = None


@dataclass(frozen=True, eq=False)
class Table:
    """`cells` is indexed by the number that a person would give each row, or each `item`.

    `decimal` is the file's decimal mark, if it shows one. `is_plane` says that its coordinates
    are plain numbers by definition, however much they look like degrees.
    """

    path: Path
    names: list[str]
    cells: pd.DataFrame
    decimal: str | None = None
    item: str = "row"
    geometry: Geometry | None = None
    is_plane: bool = False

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
