"""Given positions and candidates, from a file, on the users' plane."""

import difflib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from otmodel.io.files import blaming, warn
from otmodel.io.geo.points import Points, onto_plane
from otmodel.io.geo.projection import WGS84, is_geographic
from otmodel.io.readers import columns
from otmodel.io.readers.registry import read_table
from otmodel.io.readers.rows import points_of
from otmodel.io.readers.table import Table
from otmodel.io.spec import ReadingSpec, validate
from otmodel.problem.arguments import require_type
from otmodel.problem.arrays import Floats
from otmodel.problem.errors import InputError
from otmodel.problem.fleet import Altitude, Fleet
from otmodel.problem.users import Users

OPTIONAL_COLUMNS = ("altitude", "bandwidth", "max_users")

_LOOKALIKES = {"h": "altitude", "z": "altitude", "alt": "altitude", "height": "altitude"}

# Metres. No UAV serves users from farther than this, beyond their own extent.
_REMOTE = 100_000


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
) -> Fleet:
    """A UAV at each site of the file, or at most `choose` of them, on the plane of `users`.

    The arguments override the optional columns `altitude`, `bandwidth` and `max_users`. `x` and
    `y` name the coordinates, if the file has such columns. Coordinates with no CRS of their own
    are in that of the users.
    """
    require_type("the users", users, Users)
    spec = validate(ReadingSpec, {"x": x, "y": y})
    with blaming(path):
        table = read_table(Path(path), spec)
        if not (x and y and {*map(columns.key, (x, y))} <= {*map(columns.key, table.names)}):
            spec = ReadingSpec()
        positions = _on_plane(points_of(table, spec), users)
        given = {"altitude": altitude, "bandwidth": bandwidth, "max_users": max_users}
        settings: dict[str, Any] = _optional_columns(table, given)
        if "altitude" in settings:
            positions = np.column_stack([positions, settings.pop("altitude")])
        if choose is not None:
            settings = {name: _common(name, values) for name, values in settings.items()}
        settings |= {name: value for name, value in given.items() if value is not None}
        if choose is None:
            return Fleet.fixed(positions, common_altitude=common_altitude, **settings)
        return Fleet.among(positions, choose, **settings)


def _on_plane(sites: Points, users: Users) -> Floats:
    crs, frame = sites.crs, users.frame
    if crs is not None and frame is None:
        raise InputError("the sites are on a map, but the users are in plain metres: give --crs")
    if crs == WGS84 and frame is not None and is_geographic(frame.crs):
        crs = frame.crs
    plane = onto_plane(sites.xy, users, "site", crs)
    low, high = users.xy.min(axis=0), users.xy.max(axis=0)
    distance = np.hypot(*(plane - plane.clip(low, high)).T)
    if distance.max() > _REMOTE + 10 * (high - low).max():
        warn(
            f"{sites.place(distance.argmax())}: this site is {distance.max() / 1000:,.0f} km from "
            "the users: are both in the same coordinates?"
        )
    return plane


def _optional_columns(table: Table, given: dict[str, Any]) -> dict[str, Floats]:
    found = {}
    for name in OPTIONAL_COLUMNS:
        column = columns.find(table.names, [name])
        if column is None:
            _warn_of_lookalikes(table, name, given[name])
        elif given[name] is None:
            found[name] = _numbers(table, column, blank=np.inf if name == "max_users" else np.nan)
        elif name != "altitude" or np.size(given[name]) == 1:
            warn(f"{table.path}: the {name} that is given overrides its column")
    return found


def _numbers(table: Table, column: int, blank: float) -> Floats:
    values = np.where(table.cells.iloc[:, column].isna(), blank, table.numbers(column))
    for row in np.flatnonzero(~(values >= 0))[:1]:
        raise InputError(table.complaint(int(row), column, "0 or more"))
    return values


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
