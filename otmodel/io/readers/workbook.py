"""Excel workbooks."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import openpyxl
import pandas as pd

from otmodel.io.files import read_bytes, require_size
from otmodel.io.readers.columns import listed
from otmodel.io.readers.numbers import decimal_mark
from otmodel.io.readers.table import (
    HEAD_ROWS,
    Header,
    HeaderFinder,
    Table,
    require_no_overflow,
    without_blank_rows,
)
from otmodel.problem.errors import InputError, unknown_name

MOST_COLUMNS = 1000
MOST_CELLS = 30_000_000

_LAST_ROW = 1 << 20


def read_workbook(path: Path, find_header: HeaderFinder, sheet: str | None) -> Table:
    """Read the named sheet, or else the only one with a header. A formula gives its saved value."""
    stream = io.BytesIO(read_bytes(path))
    with _as_input_errors():
        require_size(path, sum(member.file_size for member in zipfile.ZipFile(stream).infolist()))
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        sheets = {found.title: found for found in book.worksheets}
        if sheet is not None and sheet not in sheets:
            raise unknown_name("sheet", sheet, sheets)
        shown = [name for name, found in sheets.items() if found.sheet_state == "visible"]
        choices = {name: sheets[name] for name in ([sheet] if sheet else shown)}
        name, header = _choose(choices, find_header)
        cells = _cells(sheets[name], header)
    head = cells[:HEAD_ROWS].to_numpy().ravel()
    decimal = decimal_mark(cell for cell in head if isinstance(cell, str))
    span = range(header.start + 1, max(cells.index, default=0) + 1)
    return Table(path, header.names, cells, decimal, is_named=header.is_named, span=span)


@contextmanager
def _as_input_errors() -> Iterator[None]:
    """Silence openpyxl's warnings of styles, and refuse damage, whatever error it raises."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"not an .xlsx workbook, or a locked or damaged one: {cause}") from None


def _choose(sheets: dict[str, Any], find_header: HeaderFinder) -> tuple[str, Header]:
    headers = {}
    for name, sheet in sheets.items():
        head = [["" if c is None else str(c) for c in row] for row in _rows(sheet, 1, HEAD_ROWS)]
        if (header := find_header(head)) is not None:
            headers[name] = header
    fitting = [name for name, header in headers.items() if header.evidence.has_known_names]
    choices = fitting or list(headers)
    if not choices:
        raise InputError("no sheet has a table of numbers, such as two columns of coordinates")
    if len(choices) > 1:
        raise InputError(f"choose one of the sheets {listed(choices)} with --layer")
    return choices[0], headers[choices[0]]


def _cells(sheet: Any, header: Header) -> pd.DataFrame:
    rows, width = {}, len(header.names)
    for number, row in enumerate(_rows(sheet, header.start + 1, _LAST_ROW), header.start + 1):
        if row:
            rows[number], width = row, max(width, len(row))
        if len(rows) * width > MOST_CELLS:
            raise InputError(f"the sheet has over {MOST_CELLS:,} cells: save it as CSV")
    padded = [row + [None] * (width - len(row)) for row in rows.values()]
    cells = pd.DataFrame(padded, index=list(rows), columns=range(width), dtype=object)
    if header.is_named:
        # Cells cannot shift in a sheet, so what stands beside the table is a remark.
        cells = cells.iloc[:, : len(header.names)]
    return require_no_overflow(without_blank_rows(cells), header)


def _rows(sheet: Any, first: int, last: int) -> Iterator[list[Any]]:
    """Yield rows without their empty ends. The size that a sheet declares is often wrong."""
    sheet.reset_dimensions()
    for values in sheet.iter_rows(min_row=first, max_row=last, values_only=True):
        row = list(values[:MOST_COLUMNS])
        while row and row[-1] in (None, ""):
            row.pop()
        yield row
