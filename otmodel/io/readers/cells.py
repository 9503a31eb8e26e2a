"""Cells that hold a whole position: a shape as text, or a pair of coordinates."""

import re

LONGEST_PAIR = 80

_SHAPE = re.compile(
    r"\s*((SRID=\d+;)?\s*(MULTI)?(POINT|POLYGON|LINESTRING)\s*(Z|M|ZM)?\s*\(|0[01][0-9A-F]{40})",
    re.I,
)
_LONG_SHAPE = re.compile(r"(\()[-+\d.,eE ()]{1000,}(?:\)|$)|([\dA-F]{50})[\dA-F]{1000,}", re.I)
_PAIR = re.compile(
    r"^\s*[(\[]?\s*([^,;()\[\]]*\d[^,;()\[\]]*?)\s*(?:[,;]|(?<=[NSns])\s)\s*"
    r"([^,;()\[\]]*\d[^,;()\[\]]*?)\s*[)\]]?\s*$"
)
_SPACED_PAIR = re.compile(r"^\s*([-+]?\d+\.\d+)\s+([-+]?\d+\.\d+)\s*$")


def without_long_shapes(line: str) -> str:
    """Shorten a line's long shapes for Python's csv module, keeping the number of its cells."""
    return _LONG_SHAPE.sub(r"\1\2", line)


def is_shape(cell: object) -> bool:
    """Tell whether a cell begins like WKT, or like WKB in hexadecimal."""
    return isinstance(cell, str) and _SHAPE.match(cell) is not None


def split_pair(cell: object) -> tuple[str, str] | None:
    """Split a pair such as "52.52, 13.4" in two. Text such as "52,52" is one number."""
    if not isinstance(cell, str) or len(cell) > LONGEST_PAIR or re.fullmatch(r"[-+]?\d+,\d+", cell):
        return None
    match = _PAIR.match(cell) or _SPACED_PAIR.match(cell)
    return None if match is None else (match[1], match[2])


def holds_position(cell: str) -> bool:
    return is_shape(cell) or split_pair(cell) is not None
