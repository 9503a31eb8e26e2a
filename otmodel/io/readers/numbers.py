"""Numbers as people type them: decimal commas, grouped digits, typographic minus signs."""

import math
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from numbers import Real

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from otmodel.problem.arrays import Floats

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?|[+-]?inf(inity)?", re.I | re.A)
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.A)
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([, '’]\d{3})+(\.\d*)?", re.A),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([. '’]\d{3})+(,\d*)?", re.A),
}


@lru_cache(maxsize=1024)  # each guess at a dialect asks about the same cells
def is_number(text: str) -> bool:
    """Tell whether `text` is a number with either decimal mark."""
    return not (math.isnan(_parse(text, ".")) and math.isnan(_parse(text, ",")))


def is_ambiguous(text: str) -> bool:
    """Tell whether `text` is like 1,234: a thousand in one country, and about one in the next."""
    return _EITHER_WAY.fullmatch(_tidy(text)) is not None


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Find the mark that `cells` prove to be the decimal one, if they prove just one."""
    proved = set()
    for text in cells:
        if "," in text or "." in text:
            readable = [mark for mark in ".," if not np.isnan(_parse(text, mark))]
            if len(readable) == 1:
                proved.update(readable)
    return proved.pop() if len(proved) == 1 else None


def to_floats(cells: pd.Series, decimal: str | None) -> Floats:
    """Read cells as numbers, with NaN for a cell that is no number or an ambiguous one.

    `decimal` is the file's mark, if known. It holds where the column does not show its own.
    """
    if cells.dtype.kind in "iuf":
        return cells.to_numpy(dtype=np.float64, na_value=np.nan)
    numbers = np.full(len(cells), np.nan)
    if decimal != "," and infer_dtype(cells) == "string" and not cells.str.contains(",").any():
        numbers[:] = pd.to_numeric(cells, errors="coerce")
    rest = np.isnan(numbers)
    values = cells[rest].tolist()
    mark = decimal_mark(cell for cell in values if isinstance(cell, str)) or decimal
    numbers[rest] = [_cell(cell, mark) for cell in values]
    return numbers


def _cell(cell: object, decimal: str | None) -> float:
    if isinstance(cell, bool) or not isinstance(cell, str | Real):
        return np.nan
    if not isinstance(cell, str):
        return _parse(str(cell), ".")
    if decimal is None and "," in cell and is_ambiguous(cell):
        return np.nan
    return _parse(cell, decimal or ("," if "," in cell else "."))


def _parse(text: str, decimal: str) -> float:
    text = _tidy(text)
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(rf"[^\d+\-{decimal}]", "", text)
    if decimal == ",":
        text = text.translate({ord(","): ".", ord("."): ","})
    return float(text) if _PLAIN.fullmatch(text) else np.nan


def _tidy(text: str) -> str:
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-").removesuffix("°")
    return text.strip()
