"""Longitudes and latitudes in degrees, minutes and seconds, in one cell or in several columns."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from otmodel.io.readers.columns import LATITUDES, LONGITUDES, words
from otmodel.problem.arrays import Floats

# By axis: longitude, then latitude.
HEMISPHERES = (
    {"e": 1.0, "east": 1.0, "w": -1.0, "west": -1.0},
    {"n": 1.0, "north": 1.0, "s": -1.0, "south": -1.0},
)

_NUMBER = r"\d{1,3}(?:[.,]\d+)?"
_ANGLE = re.compile(
    rf"""(?P<before>[a-z]+)? \s* (?P<sign>[+-])? (?P<degrees>{_NUMBER})
    (?: (?:\s*(?:°|o|d|deg|:)\s*|\s+|-) (?P<minutes>{_NUMBER})
        (?: (?:\s*[':]\s*|\s+|-) (?P<seconds>{_NUMBER}) \s* (?:"|'')? | \s*' )?
      | \s*(?:°|o(?=\s*[nsew])) )?
    \s* (?P<after>[nsew][a-z]*)?""",
    re.X | re.A,
)
_MARKS = str.maketrans("˚º′’‘´″”“−–", "°°''''\"\"\"--")

_ENDINGS = {
    "bare": ("",),
    "decimal": ("dd", "dec", "decimal", "decimaldegrees"),
    "degrees": ("d", "deg", "degree", "degrees"),
    "minutes": ("m", "min", "mins", "minute", "minutes"),
    "seconds": ("s", "sec", "secs", "second", "seconds"),
    "hemisphere": (
        "h",
        "hem",
        "hemi",
        "hemis",
        "hemisphere",
        "dir",
        "direction",
        "ref",
        "ns",
        "ew",
    ),
    "greatest": ("max",),
}
_PART = re.compile(rf"(.*(?:{'|'.join(sorted(LONGITUDES + LATITUDES, key=len)[::-1])}))(.*)")
_LONE_HEMISPHERES = (("ew", "eastwest"), ("ns", "northsouth"))


class AngleParts(NamedTuple):
    """The columns that go with a column of degrees."""

    minutes: int | None = None
    seconds: int | None = None
    hemisphere: int | None = None
    decimal: int | None = None  # has the same angle again


def parse_angle(text: str, axis: int) -> float:
    """Read an angle such as 52°31'12"N, 52 31.2 N or W73.99 as degrees. Other text gives NaN."""
    text = unicodedata.normalize("NFKC", text.translate(_MARKS)).strip().lower()
    match = _ANGLE.fullmatch(text)
    if match is None:
        return np.nan
    typed = [part for part in match.group("degrees", "minutes", "seconds") if part]
    letters = [letter for letter in match.group("before", "after") if letter]
    parts = [float(part.replace(",", ".")) for part in typed]
    is_valid = all(map(str.isdecimal, typed[:-1])) and max(parts[1:], default=0) <= 60
    if not is_valid or len(letters) + bool(match["sign"]) > 1:
        return np.nan
    sign = HEMISPHERES[axis].get(letters[0], np.nan) if letters else 1 - 2 * (match["sign"] == "-")
    return float(sign * sum(part / 60**place for place, part in enumerate(parts)))


def is_angle(text: str) -> bool:
    return not (np.isnan(parse_angle(text, 0)) and np.isnan(parse_angle(text, 1)))


def signs(cells: pd.Series, axis: int) -> Floats:
    """Return ±1 for each cell that names a hemisphere of this `axis`, and NaN for any other."""
    letters = cells.astype(str).str.strip().str.lower()
    return np.asarray(letters.map(HEMISPHERES[axis]), dtype=np.float64)


def sign_in_name(name: str, axis: int) -> float:
    """Return −1 for a name such as "longitude (°W)", whose numbers count backwards, and else 1."""
    last = words(name)[-1:] if re.search(r"[(\[°]", name) else []
    return HEMISPHERES[axis].get(last[0], 1.0) if last else 1.0


def parts_by_column(names: Sequence[str], axis: int) -> dict[int, AngleParts]:
    """Find the columns, such as lat_min or NS, that go with each column of degrees on `axis`."""
    spellings, flat = (LONGITUDES, LATITUDES)[axis], ["".join(words(name)) for name in names]
    groups: dict[str, dict[str, int]] = {}
    for column, match in enumerate(map(_PART.fullmatch, flat)):
        if match is not None and match[1].endswith(spellings):
            role = next((role for role, ends in _ENDINGS.items() if match[2] in ends), "other")
            groups.setdefault(match[1], {})[role] = column
    lone = next((c for c, name in enumerate(flat) if name in _LONE_HEMISPHERES[axis]), None)
    found: dict[int, AngleParts] = {}
    for group in groups.values():
        degrees = group.get("degrees", group.get("bare"))
        minutes = None if "greatest" in group else group.get("minutes")
        hemisphere = group.get("hemisphere", lone)
        whole = [group[role] for role in ("decimal", "bare", "degrees") if role in group]
        if hemisphere is not None:
            found |= dict.fromkeys(whole, AngleParts(hemisphere=hemisphere))
        if degrees is not None and minutes is not None:
            decimal = None if whole[0] == degrees else whole[0]
            found[degrees] = AngleParts(minutes, group.get("seconds"), hemisphere, decimal)
    return found
