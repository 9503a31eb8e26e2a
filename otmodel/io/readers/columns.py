"""Which column is which, and in what unit, by its name."""

import math
import re
import unicodedata
from collections.abc import Collection, Sequence

from otmodel.io.geo.projection import metres_per_unit
from otmodel.problem import units
from otmodel.problem.errors import InputError, unknown_name

LONGITUDES = (
    *("lon", "long", "lng", "longitude", "longitud", "longitudine", "längengrad"),
    *("долгота", "经度", "經度", "経度"),
)
LATITUDES = ("lat", "latitude", "latitud", "latitudine", "breitengrad", "широта", "纬度", "緯度")
EASTINGS = ("x", "easting", "east", "xcoord", "x_coord", "x_coordinate", "point_x")
NORTHINGS = ("y", "northing", "north", "ycoord", "y_coord", "y_coordinate", "point_y")
WEIGHTS = ("weight", "users")
# A site's costs. The last two are the factors of M and of M².
COSTS = ("opening_cost", "congestion_a", "congestion_b")
# Words for people, and words that only say that they are counted.
_PEOPLE = {
    *("population", "pop", "people", "persons", "residents", "inhabitants", "users", "weights"),
    *("subscribers", "customers", "poblacion", "población", "habitantes", "habitants"),
    *("einwohner", "bevölkerung", "popolazione", "abitanti", "população", "人口", "население"),
}
_COUNTED = {"n", "no", "nr", "num", "number", "of", "count", "total", "tot", "sum", "est"}
_IDS = {"id", "ids", "fid", "gid", "oid", "uid", "objectid", "geoid", "index", "key", "code"}
_NAMES = {"name", "label", "node", "point", "user", "no", "nr", "number", "site", "station"}

# Columns that may hold a whole position in a cell.
POSITIONS = (
    *("coordinates", "coordinate", "coords", "location", "position", "gps", "geolocation"),
    *("wkt", "geometry", "geom", "shape"),
)

METRES, HERTZ = (
    {unit.lower(): size for unit, size in kind.units.items()}
    for kind in (units.METRES, units.HERTZ)
)

# The international foot and the US survey foot differ by less than this share.
SAME_UNIT = 1e-5
# Only units that need no conversion, so that "x (m)" is chosen before "x (km)".
_UNIT = re.compile(r"_(m|metres|meters|deg|degrees|hz)$")
_WORD_START = re.compile(r"(?<=[a-z])(?=[A-Z][a-z]|D$)(?!Hz)")
_DENSITY = re.compile(r"densit|\b(pop)?dens\b|\bkm ?2|\b(sq|square) ?(k|mi)|\bper (km|ha\b|hect)")
_MENTIONS = [re.compile("|".join(axis)) for axis in (LONGITUDES + EASTINGS, LATITUDES + NORTHINGS)]
_LETTER = re.compile(r"[^\W\d_]")
_AXES = re.compile(r"lat(?:itude)?|lo?ng(?:itude)?|lon")


def key(name: str) -> str:
    """Strip a column's name of its case, padding, punctuation and unit."""
    return _UNIT.sub("", "_".join(words(name)))


def words(name: str) -> list[str]:
    """Split a name into lower-case words.

    A capital starts a word, but not in a unit such as kHz.
    """
    spaced = _WORD_START.sub("_", unicodedata.normalize("NFKC", name))
    return re.findall(r"[^\W_]+", spaced.casefold())


def stem_and_unit(name: str) -> tuple[str, str]:
    """Return the key without any unit of length or frequency, and that unit or nothing."""
    *stem, last = words(name) or [""]
    if stem and last in METRES | HERTZ:
        return "_".join(stem).removesuffix("_in"), last
    return key(name), ""


def find(names: Sequence[str], spellings: Collection[str]) -> int | None:
    """Find the one column with one of these `spellings`, if there is any."""
    return _only(names, [index for index, name in enumerate(names) if key(name) in spellings])


def find_measured(names: Sequence[str], spellings: Collection[str]) -> int | None:
    """Find the one column with one of these `spellings`, or else with one and any unit."""
    column = find(names, spellings)
    if column is not None:
        return column
    return _only(names, [i for i, name in enumerate(names) if stem_and_unit(name)[0] in spellings])


def require(names: Sequence[str], wanted: str) -> int:
    """Find the column that the user asked for by name."""
    if (index := named(names, wanted)) is None:
        raise unknown_name("column", wanted, filter(None, names))
    return index


def named(names: Sequence[str], wanted: str) -> int | None:
    """Find any column of exactly this name, or else of this name but for its case."""
    index = _only(names, [index for index, name in enumerate(names) if name == wanted])
    return find(names, [key(wanted)]) if index is None and key(wanted) else index


def coordinate_columns(
    names: Sequence[str], x: str | None, y: str | None, *, prefer_metres: bool = False
) -> tuple[int, int]:
    """Find the columns `x` and `y` if they are given, else those whose names say so."""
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
    if first is None or second is None:
        first, second = find_measured(names, EASTINGS), find_measured(names, NORTHINGS)
    if first is None or second is None or first == second:
        raise InputError(
            f"no columns named x and y, or lon and lat, among {listed(names)}: "
            "name them with --x and --y"
        )
    return first, second


def names_pair(names: Sequence[str], x: str | None, y: str | None) -> bool:
    """Tell whether a row with these cells looks like a header with two columns of coordinates."""
    # Most rows are data, and are ruled out at once.
    text = unicodedata.normalize("NFKC", " ".join(names)).casefold()
    if len(names) < 2 or (x is None and not all(axis.search(text) for axis in _MENTIONS)):
        return False
    keys = [key(name) for name in names]
    if x is not None and y is not None and key(x) in keys and key(y) in keys:
        return not (x.isdecimal() and y.isdecimal())
    stems = {stem_and_unit(name)[0] for name in names}
    if stems & {*EASTINGS} and stems & {*NORTHINGS}:
        return True
    short = [name for name in keys if name.count("_") < 3]
    return any(is_longitude(name) and not is_latitude(name) for name in short) and any(
        is_latitude(name) and not is_longitude(name) for name in short
    )


def names_one_cell(name: str) -> bool:
    """Tell whether a column of this name may hold whole positions."""
    if _LETTER.search(name) is None:
        return False
    found = words(name)
    is_known = any(word in POSITIONS for word in found) and not {*",;|\t"} & {*name}
    return len(found) < 4 and (is_known or axes_in(name) is not None)


def axes_in(name: str) -> list[str] | None:
    """Return the two axes of a name such as "lat, lon" or "xy", in its order."""
    flat = "".join(words(name))
    axes = ["lat" if axis.startswith("lat") else "lon" for axis in _AXES.findall(flat)]
    if sorted(axes) == ["lat", "lon"]:
        return axes
    return [*flat] if flat in ("xy", "yx") else None


def is_longitude(name: str) -> bool:
    return any(word in LONGITUDES for word in key(name).split("_"))


def is_latitude(name: str) -> bool:
    return any(word in LATITUDES for word in key(name).split("_"))


def is_coordinate(name: str) -> bool:
    """Tell whether a column's name is that of a longitude, latitude, easting or northing."""
    is_metres = stem_and_unit(name)[0] in EASTINGS + NORTHINGS
    return is_metres or is_longitude(name) or is_latitude(name)


def is_id(name: str) -> bool:
    """Tell whether a column of this name holds ids. pandas and R leave their index unnamed."""
    found = words(name)
    return not found or found[-1] in _IDS or found[0] in ("id", "unnamed")


def is_label(name: str) -> bool:
    """Tell whether a column of this name holds ids or names, which measure nothing."""
    return is_id(name) or {*words(name)} <= _NAMES or words(name)[-1] == "name"


def is_people(name: str) -> bool:
    """Tell whether a name plainly counts people, as "population", "num_users" and "POP2000" do."""
    is_plain = _words_but_digits(name) <= _PEOPLE | _COUNTED | {"user"}
    return key(name) in WEIGHTS or (is_plain and mentions_people(name))


def mentions_people(name: str) -> bool:
    """Tell whether a column of this name may count some people, as "pop_male" does."""
    found = _words_but_digits(name)
    is_count = bool(found & _PEOPLE) or found == {"user", "count"}
    return is_count and not (is_id(name) or is_density(name) or "max" in found)


def _words_but_digits(name: str) -> set[str]:
    return {word.rstrip("0123456789") for word in words(name)} - {""}


def is_density(name: str) -> bool:
    """Tell whether a name speaks of people per area."""
    return _DENSITY.search(" ".join(words(name))) is not None


def listed(names: Sequence[str]) -> str:
    """Quote the first names, for a message of one line."""
    return ", ".join(repr(name[:40]) for name in names[:20]) + (", ..." if len(names) > 20 else "")


def _only(names: Sequence[str], matches: list[int]) -> int | None:
    if len(matches) > 1:
        raise InputError(
            f"the columns {listed([names[index] for index in matches])} could each be meant: "
            "rename one, or choose with --x, --y or --weight"
        )
    return matches[0] if matches else None


def unit_factor(name: str) -> float:
    """Return metres or hertz in a unit of the column; 1 if its name gives none."""
    return (METRES | HERTZ).get(stem_and_unit(name)[1], 1.0)


def map_factor(name: str, crs: str | None) -> float:
    """Return the units of `crs`, or else metres, in a unit of a column of coordinates."""
    unit = stem_and_unit(name)[1]
    if unit not in METRES:
        return 1.0
    ratio = METRES[unit] / (1.0 if crs is None else metres_per_unit(crs))
    return 1.0 if math.isclose(ratio, 1, rel_tol=SAME_UNIT) else ratio
