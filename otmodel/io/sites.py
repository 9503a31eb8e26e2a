"""Given positions and candidates, from a file, on the users' plane."""

import difflib
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from otmodel.io.areas import read_areas
from otmodel.io.files import blaming, warn
from otmodel.io.geo.points import Points, distance_of_remote, onto_plane
from otmodel.io.geo.projection import WGS84, is_geographic
from otmodel.io.quantities import in_watts, split_power
from otmodel.io.readers import columns
from otmodel.io.readers.numbers import to_floats
from otmodel.io.readers.registry import read_table
from otmodel.io.readers.rows import points_of
from otmodel.io.readers.table import Table
from otmodel.io.spec import AREAS, ReadingSpec, validate
from otmodel.problem.arguments import require_type
from otmodel.problem.arrays import Floats
from otmodel.problem.errors import InputError
from otmodel.problem.fleet import EQUIPMENT, Altitude, Fleet
from otmodel.problem.users import Users

OPTIONAL_COLUMNS = ("altitude", "bandwidth", "max_users", "max_power")

# The first of these that a file has gives the names.
NAME_COLUMNS = (
    *("name", "site_name", "station_name", "label", "site", "station", "mast"),
    *("site_id", "station_id", "id"),
)

_GAPS = re.compile(r"[\s\x00-\x1f\x7f-\x9f]+")

_LOOKALIKES = {"h": "altitude", "z": "altitude", "alt": "altitude", "height": "altitude"}
_POWER_COLUMNS = {f"max_power_{unit}".rstrip("_"): unit for unit in ("", "w", "mw", "dbm", "d_bm")}


def read_fleet(
    path: str | Path,
    users: Users,
    *,
    choose: int | None = None,
    altitude: Altitude | None = None,
    bandwidth: ArrayLike | None = None,
    max_users: ArrayLike | None = None,
    common_altitude: bool = False,
    x: str | None = None,
    y: str | None = None,
    max_power: ArrayLike | None = None,
    names: Sequence[str] | None = None,
    existing: Fleet | None = None,
    no_fly: Any = None,
    fly_within: Any = None,
) -> Fleet:
    """A UAV at each site of the file, or at most `choose` of them, on the plane of `users`.

    The arguments override the optional columns `name`, `altitude`, `bandwidth`, `max_users` and
    `max_power`. `x` and `y` name the coordinates, if the file has such columns. Coordinates with
    no CRS of their own are in that of the users. `existing` stations go with `choose`. `no_fly`
    and `fly_within` are GIS files, or polygons on the plane.
    """
    require_type("the users", users, Users)
    if existing is not None and choose is None:
        raise InputError("existing stations go with `choose`: or add them to the sites")
    areas = {
        name: read_areas(area, users) if isinstance(area, str | Path) else area
        for name, area in zip(AREAS, (no_fly, fly_within), strict=True)
    }
    given = dict(zip(OPTIONAL_COLUMNS, (altitude, bandwidth, max_users, max_power), strict=True))
    positions, settings = read_sites(Path(path), users, given | {"names": names}, x, y)
    with blaming(path):
        if choose is None:
            return Fleet.fixed(positions, common_altitude=common_altitude, **settings, **areas)
        for name in EQUIPMENT:
            if name in settings and given[name] is None:
                settings[name] = _common(name, settings[name])
        return Fleet.among(positions, choose, existing=existing, **settings, **areas)


def read_sites(
    path: Path,
    users: Users,
    given: dict[str, Any],
    x: str | None,
    y: str | None,
    blank: float | None = None,
) -> tuple[Floats, dict[str, Any]]:
    """Rows (x, y) or (x, y, h), and the keywords of a `Fleet`: those `given`, or else columns.

    With `blank`, that is the value of any empty cell of equipment.
    """
    spec = validate(ReadingSpec, {"x": x, "y": y})
    given = {name: value for name, value in given.items() if value is not None}
    with blaming(path):
        table = read_table(path, spec)
        is_named = x and y and {*map(columns.key, (x, y))} <= {*map(columns.key, table.names)}
        positions = _on_plane(points_of(table, spec if is_named else ReadingSpec()), users)
        settings: dict[str, Any] = _optional_columns(table, given, blank)
        if "altitude" in settings:
            positions = np.column_stack([positions, settings.pop("altitude")])
        return positions, settings | {"names": _names(table, spec)} | given


def _names(table: Table, spec: ReadingSpec) -> list[str] | None:
    keys = [columns.key(name) for name in table.names]
    column = next((keys.index(name) for name in NAME_COLUMNS if name in keys), None)
    if column is None:
        return None
    cells = table.cells.iloc[:, column]
    if cells.dtype.kind != "O" and table.geometry is None:
        # Read again, so that a code such as 007 stays as it was typed.
        cells = read_table(table.path, spec, as_text=True).cells.iloc[:, column]
    texts = [f"{cell:.15g}" if isinstance(cell, float) else str(cell) for cell in cells.fillna("")]
    return [_GAPS.sub(" ", text).strip() for text in texts]


def _on_plane(sites: Points, users: Users) -> Floats:
    crs, frame = sites.crs, users.frame
    if crs is not None and frame is None:
        raise InputError("the sites are on a map, but the users are in plain metres: give --crs")
    if crs == WGS84 and frame is not None and is_geographic(frame.crs):
        crs = frame.crs
    plane = onto_plane(sites.xy, users, "site", crs)
    if (remote := distance_of_remote(plane, users)) is not None:
        warn(
            f"{sites.place(remote[0])}: this site is {remote[1] / 1000:,.0f} km from "
            "the users: are both in the same coordinates?"
        )
    return plane


def _optional_columns(
    table: Table, given: dict[str, Any], blank: float | None
) -> dict[str, Floats]:
    found = {}
    for name in OPTIONAL_COLUMNS:
        column = columns.find(table.names, _POWER_COLUMNS if name == "max_power" else [name])
        if column is None:
            _warn_of_lookalikes(table, name, given.get(name))
        elif name not in given:
            found[name] = _numbers(table, column, name, blank)
        elif name != "altitude" or np.size(given[name]) == 1:
            warn(f"{table.path}: the {name} that is given overrides its column")
    return found


def _numbers(table: Table, column: int, name: str, blank: float | None) -> Floats:
    values = _watts(table, column) if name == "max_power" else table.numbers(column)
    may_be_empty = name.startswith("max_") or (name == "bandwidth" and blank is not None)
    is_open = table.cells.iloc[:, column].isna().to_numpy() & may_be_empty
    is_valid, rule = (
        (values > 0, "above 0 W") if name == "max_power" else (values >= 0, "0 or more")
    )
    for row in np.flatnonzero(~is_valid & ~is_open)[:1]:
        raise InputError(table.complaint(int(row), column, rule))
    return np.where(is_open, np.inf if blank is None else blank, values)


def _watts(table: Table, column: int) -> Floats:
    """A cell's own unit comes before that of the column's name."""
    unit = _POWER_COLUMNS[columns.key(table.names[column])].replace("_", "")
    cells = table.cells.iloc[:, column]
    parts = [split_power(cell) if isinstance(cell, str) else (cell, "") for cell in cells]
    numbers = to_floats(pd.Series([number for number, _ in parts], dtype=object), table.decimal)
    return np.array([in_watts(n, own or unit) for n, (_, own) in zip(numbers, parts, strict=True)])


def _warn_of_lookalikes(table: Table, wanted: str, given: object) -> None:
    for name in table.names if given is None else ():
        key = columns.key(name)
        is_near = key.startswith(wanted) or difflib.get_close_matches(key, [wanted], cutoff=0.8)
        if (is_near and not columns.is_latitude(name)) or _LOOKALIKES.get(key) == wanted:
            warn(f"{table.path}: the column {name!r} is not used; call it '{wanted}' to use it")


def _common(name: str, values: Floats) -> float:
    if (values != values[0]).any():
        raise InputError(f"UAVs placed among candidates share one {name}, but its column varies")
    return float(values[0])
