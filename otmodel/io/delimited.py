"""CSV, TSV and plain columns of numbers. The layout is found here, and pandas does the rest."""

import csv
import io
import logging
import re
import warnings
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from otmodel.io.files import count_lines, read_utf8
from otmodel.io.header import HEAD_ROWS, Header, find_header, require_no_overflow
from otmodel.io.numbers import decimal_mark, is_ambiguous, is_number, to_floats
from otmodel.io.table import Table, require_rows, without_blank_rows
from otmodel.problem.errors import InputError, InputWarning

# A comma comes late, since it may be a decimal mark between any of the others.
SEPARATORS = (";", "\t", "|", ",", " ")

MOST_CELLS = 100_000_000

_HEAD_BYTES = 1 << 18
_THREE_DECIMALS = re.compile(rb'\.\d{3}(?=[ "]*(?:;|$))', re.M)
_COMMENT_LINE = re.compile(rb"^[ \t]*# .*", re.M)


@dataclass(frozen=True)
class _Layout:
    """`lines` are the file's first ones, split. Its data begin at the byte `offset`."""

    separator: str
    header: Header
    lines: list[list[str]]
    offset: int

    @property
    def body(self) -> list[list[str]]:
        return self.lines[self.header.start :]

    @property
    def width(self) -> int:
        return max(map(len, [self.header.names, *self.body]))


def read_delimited(path: Path, x: str | None, y: str | None, *, as_text: bool = False) -> Table:
    """The table whose header names the coordinates. `as_text` keeps each cell as it is typed."""
    data = read_utf8(path)
    lines = count_lines(data)
    require_rows(path, lines - HEAD_ROWS)
    layout = _find_layout(data, x, y)
    if data.find(b"# ", layout.offset) >= 0:
        data = _without_comments(data, layout)
        layout = _find_layout(data, x, y)
    if lines * layout.width > MOST_CELLS:
        raise InputError(f"it has over {MOST_CELLS:,} cells: remove the columns that are not used")
    decimal = decimal_mark(cell for line in layout.body for cell in line)
    cells = _parse(data, layout, decimal, as_text)
    cells = require_no_overflow(without_blank_rows(cells), layout.header)
    if not layout.header.is_named and layout.separator in " \t":
        cells = _without_size_line(path, cells)
    if decimal is None and layout.separator == ";":
        _warn_of_grouping(path, data, layout.offset)
    return Table(path, layout.header.names, cells, decimal)


def _find_layout(data: bytes, x: str | None, y: str | None) -> _Layout:
    raw = data[:_HEAD_BYTES].split(b"\n")[:HEAD_ROWS]
    head = [line.decode(errors="replace") for line in raw]
    layouts, text = [], "".join(head)
    for separator in [mark for mark in SEPARATORS if mark in text or mark == " "]:
        lines = [_split(line, separator) for line in head]
        header = find_header(lines, x, y)
        if header is not None:
            offset = sum(len(line) + 1 for line in raw[: header.start])
            layouts.append(_Layout(separator, header, lines, offset))
    if not layouts:
        raise InputError("no table found: it needs two columns of coordinates, such as x,y")
    return max(layouts, key=lambda layout: layout.header.evidence)


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        # numpy and gnuplot write the header as a comment, whose mark is no column.
        line = re.sub(r"^#\s+", "#", line.replace("\t", " ").strip())
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []


def _without_comments(data: bytes, layout: _Layout) -> bytes:
    """Empty the comments among the data, whose words would pass for cells. Rows keep their numbers.

    Between other separators than spaces, a line with two numbers is a row whose name has a #.
    """
    kept, end, quotes = [data[: layout.offset]], layout.offset, 0
    for line in _COMMENT_LINE.finditer(data, layout.offset):
        kept.append(data[end : line.start()])
        quotes, end = quotes + kept[-1].count(b'"'), line.end()
        cells = _split(line[0].decode(errors="replace"), layout.separator)
        if quotes % 2 or (layout.separator != " " and sum(map(is_number, cells)) >= 2):
            kept.append(line[0])
            quotes += line[0].count(b'"')
    return b"".join([*kept, data[end:]])


def _parse(data: bytes, layout: _Layout, decimal: str | None, as_text: bool) -> pd.DataFrame:
    start, stream = layout.header.start, io.BytesIO(data)
    stream.seek(layout.offset)
    try:
        with warnings.catch_warnings(action="error", category=pd.errors.ParserWarning):
            cells = pd.read_csv(
                stream,
                sep=r"\s+" if layout.separator == " " else layout.separator,
                decimal="," if decimal == "," != layout.separator else ".",
                header=None,
                names=list(range(layout.width)),
                index_col=False,
                dtype=str if as_text else None,
                keep_default_na=False,
                na_values=[""],
                skip_blank_lines=False,
                skipinitialspace=b" " in data,
                low_memory=False,  # in chunks, pandas lets a chunk's first row have extra cells
            )
    except (ValueError, OverflowError, pd.errors.ParserWarning) as error:
        raise InputError(_explain(str(error), start)) from None
    return cells.set_axis(pd.RangeIndex(start + 1, start + 1 + len(cells)))


def _explain(message: str, start: int) -> str:
    if found := re.search(r"Expected (\d+) fields in line (\d+), saw (\d+)", message):
        expected, line, seen = map(int, found.groups())
        return f"row {start + line} has {seen} cells, and the rows before it {expected}"
    if found := re.search(r"EOF inside string starting at row (\d+)", message):
        return f"row {start + int(found[1]) + 1} opens a quotation mark that is never closed"
    return f"not a table: {' '.join(message.split())}"


def _without_size_line(path: Path, cells: pd.DataFrame) -> pd.DataFrame:
    """Clustering benchmarks start with "n d", which looks like one more point."""
    first = to_floats(cells.iloc[0].dropna(), ".").tolist() if len(cells) else []
    if first != [len(cells) - 1, cells.shape[1]]:
        return cells
    logging.getLogger("otmodel").info("%s: its first line gives its size, and is no point", path)
    return cells.iloc[1:]


def _warn_of_grouping(path: Path, data: bytes, offset: int) -> None:
    """Where semicolons separate cells, a point often groups thousands."""
    for found in _THREE_DECIMALS.finditer(data, offset):
        line = data[data.rfind(b"\n", 0, found.start()) + 1 : found.end()]
        cell = line.rpartition(b";")[2].decode(errors="replace").strip(' "')
        if is_ambiguous(cell):
            message = f"{path}: the point in numbers like {cell} is read as a decimal point"
            warnings.warn(message, InputWarning, stacklevel=2)
            return
