"""A DataFrame as a CSV file that a spreadsheet can open safely."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from otmodel.io.atomic import inert, write_text


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Write a table as CSV, with an apostrophe before text that a spreadsheet would run."""
    write_text(path, table.apply(inert_column).to_csv(index=False, lineterminator="\n"))


def with_doubt_column(table: pd.DataFrame, doubts: Sequence[str]) -> pd.DataFrame:
    """Put any `doubts` in the first row of a last column, since CSV has no place for a remark."""
    if not doubts or table.empty:
        return table
    return table.assign(doubts=[inert(" | ".join(doubts)), *[""] * (len(table) - 1)])


def inert_column(column: pd.Series) -> pd.Series:
    """Make a column's text `inert`, and its missing cells empty. Numbers stay as they are."""
    if column.dtype.kind != "O":
        return column
    text = column.map(lambda cell: inert(str(cell)), na_action="ignore")
    return text.astype(object).where(column.notna(), "")
