"""Which column is which, by name."""

import re
import unicodedata
from collections.abc import Collection, Sequence

from otmodel.problem.errors import InputError, unknown_name

LONGITUDES = ("lon", "long", "lng", "longitude", "longitud", "longitudine", "längengrad")
LATITUDES = ("lat", "latitude", "latitud", "latitudine", "breitengrad")
EASTINGS = ("x", "easting", "east", "xcoord", "x_coord", "x_coordinate", "point_x")
NORTHINGS = ("y", "northing", "north", "ycoord", "y_coord", "y_coordinate", "point_y")
WEIGHTS = ("weight", "users")

# Only units that need no conversion: a column "x (km)" must not pass for "x".
_UNIT = re.compile(r"_(m|metres|meters|deg|degrees|hz)$")


def key(name: str) -> str:
    """`name` without its case, padding, punctuation or unit."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", "_", unicodedata.normalize("NFKC", name))
    return _UNIT.sub("", "_".join(re.findall(r"[^\W_]+", spaced.casefold())))


def find(names: Sequence[str], spellings: Collection[str]) -> int | None:
    """The one column with one of these `spellings`, if there is any."""
    return _only(names, [index for index, name in enumerate(names) if key(name) in spellings])


def require(names: Sequence[str], wanted: str) -> int:
    """The column that the user asked for by name."""
    index = _only(names, [index for index, name in enumerate(names) if name == wanted])
    if index is None and key(wanted):
        index = find(names, [key(wanted)])
    if index is None:
        raise unknown_name("column", wanted, filter(None, names))
    return index


def coordinate_columns(
    names: Sequence[str], x: str | None, y: str | None, *, prefer_metres: bool = False
) -> tuple[int, int]:
    """The columns `x` and `y` if they are given, else those whose names say so."""
    if (x is None) != (y is None):
        raise InputError("give both --x and --y, or neither")
    if x is not None and y is not None:
        pair = require(names, x), require(names, y)
        if pair[0] == pair[1] or (is_latitude(x) and is_longitude(y)):
            raise InputError("--x is the column of longitudes or eastings, and --y the other one")
        return pair
    pairs = [(LONGITUDES, LATITUDES), (EASTINGS, NORTHINGS)]
    for across, up in reversed(pairs) if prefer_metres else pairs:
        first, second = find(names, across), find(names, up)
        if first is not None and second is not None:
            return first, second
    first = _only(names, [index for index, name in enumerate(names) if is_longitude(name)])
    second = _only(names, [index for index, name in enumerate(names) if is_latitude(name)])
    if first is None or second is None or first == second:
        raise InputError(
            f"no columns named x and y, or lon and lat, among {listed(names)}: "
            "name them with --x and --y"
        )
    return first, second


def names_coordinates(names: Sequence[str], x: str | None, y: str | None) -> bool:
    """Whether a row with these cells looks like the header."""
    keys = [key(name) for name in names]
    if x is not None and y is not None and key(x) in keys and key(y) in keys:
        return not (x.isdecimal() and y.isdecimal())
    if any(name in EASTINGS for name in keys) and any(name in NORTHINGS for name in keys):
        return True
    short = [name for name in keys if name.count("_") < 3]
    return any(is_longitude(name) and not is_latitude(name) for name in short) and any(
        is_latitude(name) and not is_longitude(name) for name in short
    )


def is_longitude(name: str) -> bool:
    return any(word in LONGITUDES for word in key(name).split("_"))


def is_latitude(name: str) -> bool:
    return any(word in LATITUDES for word in key(name).split("_"))


def listed(names: Sequence[str]) -> str:
    """For a message of one line."""
    return ", ".join(repr(name[:40]) for name in names[:20]) + (", ..." if len(names) > 20 else "")


def _only(names: Sequence[str], matches: list[int]) -> int | None:
    if len(matches) > 1:
        raise InputError(
            f"the columns {listed([names[index] for index in matches])} could each be meant: "
            "rename one, or choose with --x, --y or --weight"
        )
    return matches[0] if matches else None
