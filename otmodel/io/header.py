"""Where a table starts, below any title, and what its columns are called."""

from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from otmodel.io.columns import names_coordinates
from otmodel.io.numbers import is_number
from otmodel.io.table import is_comment
from otmodel.problem.errors import InputError

HEAD_ROWS = 100


class Evidence(NamedTuple):
    """What speaks for one reading of a file, weightiest first."""

    names_coordinates: bool
    rows_with_numbers: int
    is_regular: bool


@dataclass(frozen=True)
class Header:
    """The data begin at row `start`, from 0. Without a header, columns are named 1, 2, ...

    Of several readings of a file, the one with the greatest `evidence` is right.
    """

    names: list[str]
    start: int
    is_named: bool
    evidence: Evidence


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
        return Header(_names(rows[index]), index + 1, True, Evidence(True, support, True))
    if not data:
        return None
    first, is_plain = data[0], numbers[data[0]] == filled[data[0]]
    above = [index for index in range(first) if filled[index] and not _is_comment(rows[index])]
    for index in reversed(above):
        if filled[index] >= 2 and numbers[index] < filled[index]:
            return Header(_names(rows[index]), index + 1, True, Evidence(False, support, is_plain))
    # A row above with some number in it is damaged data, not a title.
    start = next((index for index in above if numbers[index] and len(rows[index]) > 1), first)
    names = [str(column + 1) for column in range(len(_names(rows[first])))]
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


def _names(row: list[str]) -> list[str]:
    names = [cell.strip().lstrip("\ufeff") for cell in row]
    while not names[-1]:
        names.pop()
    return names


def _is_comment(row: list[str]) -> bool:
    return bool(row) and is_comment(row[0])
