"""CSV, TSV and plain columns of numbers. The dialect is found here, and pandas does the rest."""

import csv
import io
import re
import warnings
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from otmodel.io.files import count_lines, note, read_utf8
from otmodel.io.readers.cells import without_long_shapes
from otmodel.io.readers.numbers import decimal_mark, is_ambiguous, is_number, to_floats
from otmodel.io.readers.table import (
    HEAD_ROWS,
    Header,
    HeaderFinder,
    Table,
    is_numbering,
    require_cells,
    require_no_overflow,
    require_rows,
    without_blank_rows,
)
from otmodel.problem.doubts import doubt
from otmodel.problem.errors import InputError

# A comma comes late, since it may be a decimal mark between any of the others.
SEPARATORS = (";", "\t", "|", ",", " ")

_HEAD_BYTES = 1 << 18
_MOST_SUSPECTS = 10_000
_THREE_DECIMALS = re.compile(rb'\.\d{3}(?=[ "]*(?:;|$))', re.M)
_COMMENT_LINE = re.compile(rb"^[ \t]*# .*", re.M)


@dataclass(frozen=True)
class _TextDialect:
    """The data begin at the byte `offset`. `body` has their first lines, split into cells."""

    separator: str
    header: Header
    body: list[list[str]]
    offset: int

    @property
    def width(self) -> int:
        return max(map(len, [self.header.names, *self.body]))


def read_delimited(
    path: Path, find_header: HeaderFinder, encoding: str | None, *, as_text: bool = False
) -> Table:
    """Read the table below the best header found. `as_text` keeps each cell as it is typed."""
    data = read_utf8(path, encoding=encoding)
    lines = count_lines(data)
    require_rows(path, lines - HEAD_ROWS)
    dialect = _sniff(data, find_header)
    # One byte is found many times as fast as two.
    if b"#" in data and data.find(b"# ", dialect.offset) >= 0:
        data = _without_comments(data, dialect)
        dialect = _sniff(data, find_header)
    require_cells(lines * dialect.width)
    decimal = decimal_mark(cell for line in dialect.body for cell in line)
    cells = _parse(data, dialect, decimal, as_text)
    header = dialect.header
    span = range(header.start + 1, header.start + 1 + len(cells))
    cells = require_no_overflow(without_blank_rows(cells), header)
    if header.is_full:
        _require_full_rows(data, dialect, cells)
    elif not header.is_named and dialect.separator in " \t":
        cells = _without_size_line(path, cells)
    if not (header.is_full or as_text):
        _mention_numbering(path, header, cells)
    grouped = _grouped(data, dialect.offset) if decimal is None and dialect.separator == ";" else {}
    return Table(
        path, header.names, cells, decimal, is_named=header.is_named, span=span, grouped=grouped
    )


def _sniff(data: bytes, find_header: HeaderFinder) -> _TextDialect:
    raw = data[:_HEAD_BYTES].split(b"\n")[:HEAD_ROWS]
    head = [without_long_shapes(line.decode(errors="replace")) for line in raw]
    dialects: list[_TextDialect] = []
    text = "".join(head)
    present = [mark for mark in SEPARATORS if mark in text or (mark == " " and "\t" in text)]
    # A mark that is absent keeps each line whole, for a table of one column.
    for separator in present + [mark for mark in SEPARATORS if mark not in present][:1]:
        if separator not in present and any(d.header.evidence.has_known_names for d in dialects):
            break
        lines = [_split(line, separator) for line in head]
        header = find_header(lines)
        if header is not None:
            offset = sum(len(line) + 1 for line in raw[: header.start])
            dialects.append(_TextDialect(separator, header, lines[header.start :], offset))
    if not dialects:
        raise InputError(
            "no table found: it needs columns of numbers, such as two of coordinates, x,y"
        )
    return max(dialects, key=lambda dialect: dialect.header.evidence)


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        # numpy and gnuplot write the header as a comment, whose mark is no column.
        line = re.sub(r"^#\s+", "#", line.replace("\t", " ").strip())
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []


def _without_comments(data: bytes, dialect: _TextDialect) -> bytes:
    """Empty the comments among the data, whose words would pass for cells. Rows keep their numbers.

    Between other separators than spaces, a line with two numbers is a row whose name has a #.
    """
    kept, end, quotes = [data[: dialect.offset]], dialect.offset, 0
    for line in _COMMENT_LINE.finditer(data, dialect.offset):
        kept.append(data[end : line.start()])
        quotes, end = quotes + kept[-1].count(b'"'), line.end()
        cells = _split(line[0].decode(errors="replace"), dialect.separator)
        if quotes % 2 or (dialect.separator != " " and sum(map(is_number, cells)) >= 2):
            kept.append(line[0])
            quotes += line[0].count(b'"')
    return b"".join([*kept, data[end:]])


def _parse(data: bytes, dialect: _TextDialect, decimal: str | None, as_text: bool) -> pd.DataFrame:
    start, stream = dialect.header.start, io.BytesIO(data)
    stream.seek(dialect.offset)
    try:
        with warnings.catch_warnings(action="error", category=pd.errors.ParserWarning):
            cells = pd.read_csv(
                stream,
                sep=r"\s+" if dialect.separator == " " else dialect.separator,
                decimal="," if decimal == "," != dialect.separator else ".",
                header=None,
                names=list(range(dialect.width)),
                index_col=False,
                dtype=str if as_text else None,
                keep_default_na=False,
                na_values=[""],
                skip_blank_lines=False,
                skipinitialspace=_has_padded_cells(data, dialect.separator),
                low_memory=False,  # in chunks, pandas lets a chunk's first row have extra cells
            )
    except (ValueError, OverflowError, pd.errors.ParserWarning) as error:
        raise InputError(_explain(str(error), start)) from None
    return cells.set_axis(pd.RangeIndex(start + 1, start + 1 + len(cells)))


def _has_padded_cells(data: bytes, separator: str) -> bool:
    """Tell whether any cell starts with a space. pandas is much slower if it has to skip them."""
    codes = np.frombuffer(data, np.uint8)
    for start in range(0, len(data), _HEAD_BYTES) if b" " in data else ():
        block = codes[start : start + _HEAD_BYTES + 1]
        is_end = (block == ord(separator)) | (block == ord("\n"))
        if (is_end[:-1] & (block[1:] == ord(" "))).any():
            return True
    return data.startswith(b" ")


def _require_full_rows(data: bytes, dialect: _TextDialect, cells: pd.DataFrame) -> None:
    """Refuse a row that stops short of the last column, which pandas would pad with empty cells."""
    suspects, width = cells.index[cells.iloc[:, -1].isna()], cells.shape[1]
    lines = data.split(b"\n") if len(suspects) else []
    for row in suspects:
        count = len(_split(lines[row - 1].decode(errors="replace"), dialect.separator))
        if count < width:
            raise InputError(f"row {row} has {count} cells, and the table {width} columns")


def _explain(message: str, start: int) -> str:
    if found := re.search(r"Expected (\d+) fields in line (\d+), saw (\d+)", message):
        expected, line, seen = map(int, found.groups())
        return f"row {start + line} has {seen} cells, and the rows before it {expected}"
    if found := re.search(r"EOF inside string starting at row (\d+)", message):
        return f"row {start + int(found[1]) + 1} opens a quotation mark that is never closed"
    return f"not a table: {' '.join(message.split())}"


def _without_size_line(path: Path, cells: pd.DataFrame) -> pd.DataFrame:
    """Drop a first line "n d", which clustering benchmarks have, and which looks like a point."""
    first = to_floats(cells.iloc[0].dropna(), ".").tolist() if len(cells) else []
    if first != [len(cells) - 1, cells.shape[1]]:
        return cells
    note(f"{path}: its first line gives its size, and is no point")
    return cells.iloc[1:]


def _mention_numbering(path: Path, header: Header, cells: pd.DataFrame) -> None:
    """Note or doubt a first row 0,1: among numbers typed alike, pandas' header is like a point."""
    first = to_floats(cells.iloc[0], None).tolist() if len(cells) else None
    if is_numbering(header.names):
        note(f"{path}: its row 0,1 is a header, and no point")
    elif not header.is_named and first == [*range(len(header.names))]:
        doubt(
            "its first row is read as a point, but may be pandas' header",
            "name the columns, as in x,y",
            path,
        )


def _grouped(data: bytes, offset: int) -> dict[int, str]:
    """Find a number such as 1.234 in each column.

    Among semicolons, a point often groups thousands.
    """
    grouped: dict[int, str] = {}
    for found in islice(_THREE_DECIMALS.finditer(data, offset), _MOST_SUSPECTS):
        line = data[data.rfind(b"\n", 0, found.start()) + 1 : found.end()]
        cells = _split(line.decode(errors="replace"), ";")
        if cells and is_ambiguous(cells[-1]):
            grouped.setdefault(len(cells) - 1, cells[-1].strip())
    return grouped
