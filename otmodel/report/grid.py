"""A table of figures as aligned text, or as CSV."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from otmodel.io.atomic import inert, write_text

Grid = list[list[str]]
Columns = dict[str, tuple[str, str]]


def grid(table: pd.DataFrame, columns: Columns) -> Grid:
    """A header and rows of text. `columns` gives each column's title and format."""
    forms = {name: form for name, (_, form) in columns.items()}
    rows = [
        ["-" if pd.isna(row[name]) else form.format(row[name]) for name, form in forms.items()]
        for row in table.to_dict("records")
    ]
    return [[title for title, _ in columns.values()], *rows]


def as_text(rows: Grid) -> str:
    """The first column to the left, the others to the right."""
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return "\n".join(
        "  ".join([row[0].ljust(first), *map(str.rjust, row[1:], widths)]) for row in rows
    )


def write_table(table: pd.DataFrame, path: Path) -> None:
    """As CSV. Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    write_text(path, table.apply(inert_column).to_csv(index=False, lineterminator="\n"))


def with_doubt_column(table: pd.DataFrame, doubts: Sequence[str]) -> pd.DataFrame:
    """With any `doubts` in the first row of a last column, since CSV has no place for a remark."""
    if not doubts or table.empty:
        return table
    return table.assign(doubts=[inert(" | ".join(doubts)), *[""] * (len(table) - 1)])


def inert_column(column: pd.Series) -> pd.Series:
    """Text made `inert`, and empty where it is missing. A column of numbers stays as it is."""
    if column.dtype.kind != "O":
        return column
    text = column.map(lambda cell: inert(str(cell)), na_action="ignore")
    return text.astype(object).where(column.notna(), "")
