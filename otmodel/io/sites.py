"""Given positions and candidates, from a file or a frame, on the users' plane."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from otmodel.io.areas import read_areas
from otmodel.io.files import blaming, extension, warn
from otmodel.io.geo.plausibility import distance_of_remote, warn_of_degrees
from otmodel.io.geo.points import Points, onto_plane
from otmodel.io.geo.projection import WGS84, is_geographic, sample_of
from otmodel.io.quantities import in_watts, split_power
from otmodel.io.readers import columns, units
from otmodel.io.readers.matrix import MATRICES
from otmodel.io.readers.numbers import to_floats
from otmodel.io.readers.positions import located, used_columns
from otmodel.io.readers.registry import name_of, read_again, read_side_table
from otmodel.io.readers.rows import points_of
from otmodel.io.readers.table import Table
from otmodel.io.readers.unused import lookalikes
from otmodel.io.spec import AREAS, ReadingSpec
from otmodel.io.validation import validate
from otmodel.problem.arguments import require_type
from otmodel.problem.arrays import Floats
from otmodel.problem.degrees import look_like_degrees
from otmodel.problem.errors import InputError
from otmodel.problem.fleet import EQUIPMENT, Altitude, Fleet
from otmodel.problem.users import Users

OPTIONAL_COLUMNS = ("altitude", "bandwidth", "max_users", "max_power")

# The first of these that a file has gives the names.
NAME_COLUMNS = (
    *("name", "site_name", "station_name", "label", "site", "station", "mast"),
    *("site_id", "station_id", "id"),
)

# A share of the users' extent.
SPECK = 1e-3

_GAPS = re.compile(r"[\s\x00-\x1f\x7f-\x9f]+")

_SOURCES = (str, Path, pd.DataFrame, pd.Series)
_POWER_COLUMNS = {
    f"max_power_{unit}".rstrip("_"): unit for unit in ("", "w", "mw", "kw", "dbw", "dbm", "d_bm")
}


def read_fleet(
    path: str | Path | Any,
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
    encoding: str | None = None,
) -> Fleet:
    """A UAV at each site of a file or a frame, or at most `choose`, on the plane of `users`.

    The arguments override the optional columns `name`, `altitude`, `bandwidth`, `max_users` and
    `max_power`. `x` and `y` name the coordinates, if the file has such columns. Coordinates with
    no CRS of their own are in that of the users. `existing` stations go with `choose`. `no_fly`
    and `fly_within` are GIS files or frames, or polygons on the plane.
    """
    require_type("the users", users, Users)
    if existing is not None and choose is None:
        raise InputError("existing stations go with `choose`: or add them to the sites")
    areas = {
        name: read_areas(area, users) if isinstance(area, _SOURCES) else area
        for name, area in zip(AREAS, (no_fly, fly_within), strict=True)
    }
    given = dict(zip(OPTIONAL_COLUMNS, (altitude, bandwidth, max_users, max_power), strict=True))
    spec = validate(ReadingSpec, {"x": x, "y": y, "encoding": encoding})
    positions, settings = read_sites(path, users, given | {"names": names}, spec)
    with blaming(name_of(path)):
        if choose is None:
            return Fleet.fixed(positions, common_altitude=common_altitude, **settings, **areas)
        for name in EQUIPMENT:
            if name in settings and given[name] is None:
                settings[name] = _common(name, settings[name])
        return Fleet.among(positions, choose, existing=existing, **settings, **areas)


def read_sites(
    source: object,
    users: Users,
    given: dict[str, Any],
    spec: ReadingSpec,
    blank: float | None = None,
) -> tuple[Floats, dict[str, Any]]:
    """Rows (x, y) or (x, y, h), and the keywords of a `Fleet`: those `given`, or else columns.

    The `x` and `y` of `spec` count if the table has such columns. With `blank`, that is the value
    of any empty cell of equipment.
    """
    given = {name: value for name, value in given.items() if value is not None}
    with blaming(name_of(source)):
        table = _with_named_axes(read_side_table(source, spec), source)
        wanted = {columns.key(name or "") for name in (spec.x, spec.y)}
        is_named = spec.x and spec.y and wanted <= {*map(columns.key, table.names)}
        own = spec if is_named else ReadingSpec()
        table = table if is_named else located(table, own)
        positions = _on_plane(points_of(table, own), users)
        settings: dict[str, Any] = _optional_columns(table, given, blank)
        _warn_of_unused(table, used_columns(table, own), {*settings, *given})
        if "altitude" in settings:
            positions = np.column_stack([positions, settings.pop("altitude")])
        return positions, settings | {"names": _names(table, spec)} | given


def _with_named_axes(table: Table, source: object) -> Table:
    """An array of three columns has the rows (x, y, h), as everywhere in Python."""
    is_file = isinstance(table.path, Path) and extension(table.path) in MATRICES
    if not (is_file or isinstance(source, np.ndarray)) or not (
        len(table.names) == 3 and all(map(str.isdecimal, table.names))
    ):
        return table
    warn(f"{table.path}: its three columns are read as x, y and altitude")
    return replace(table, names=["x", "y", "altitude"])


def _names(table: Table, spec: ReadingSpec) -> list[str] | None:
    keys = [columns.key(name) for name in table.names]
    found = (keys.index(name) for name in NAME_COLUMNS if name in keys)
    column = next((c for c in found if table.cells.iloc[:, c].notna().any()), None)
    if column is None:
        return None
    cells = table.cells.iloc[:, column]
    if cells.dtype.kind != "O" and isinstance(table.path, Path) and table.item == "row":
        # So that a code such as 007 stays as it was typed.
        cells = read_again(table.path, spec).cells.iloc[:, column]
    filled = cells.astype(object).where(cells.notna(), "")
    texts = [f"{cell:.15g}" if isinstance(cell, float) else str(cell) for cell in filled]
    return [_GAPS.sub(" ", text).strip() for text in texts]


def _on_plane(sites: Points, users: Users) -> Floats:
    crs, frame = sites.crs, users.frame
    if crs is not None and frame is None:
        raise InputError("the sites are on a map, but the users are in plain metres: give --crs")
    if crs == WGS84 and frame is not None and is_geographic(frame.crs):
        crs = frame.crs
    if sites.shapes is not None:
        warn(
            f"{sites.place(pd.notna(sites.shapes).argmax())}: a polygon counts as one "
            "position, its centroid: to fly anywhere in it, give --fly-within and --uavs"
        )
    plane = onto_plane(sites.xy, users, "site", crs)
    if (remote := distance_of_remote(plane, users)) is not None:
        warn(
            f"{sites.place(remote[0])}: this site is {remote[1] / 1000:,.0f} km from "
            "the users: are both in the same coordinates?"
        )
    elif frame is None and not look_like_degrees(users.xy) and _are_crowded(plane, users):
        warn_of_degrees(sites)
    return plane


def _are_crowded(sites: Floats, users: Users) -> bool:
    """Whether several sites crowd into a speck of the users' extent, as degrees would."""
    extent = np.ptp(sample_of(users.xy), axis=0).max()
    return len(sites) > 1 and bool(np.ptp(sites, axis=0).max() < SPECK * extent)


def _optional_columns(
    table: Table, given: dict[str, Any], blank: float | None
) -> dict[str, Floats]:
    found = {}
    for name in OPTIONAL_COLUMNS:
        column = columns.find_measured(
            table.names, _POWER_COLUMNS if name == "max_power" else [name]
        )
        if column is None:
            continue
        if name not in given:
            found[name] = _numbers(table, column, name, blank)
        elif name != "altitude" or np.size(given[name]) == 1:
            warn(f"{table.path}: the {name} that is given overrides its column")
    return found


def _numbers(table: Table, column: int, name: str, blank: float | None) -> Floats:
    values = _watts(table, column) if name == "max_power" else table.numbers(column)
    values = values * units.factor(table.names[column])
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
    unit = _POWER_COLUMNS[columns.stem_and_unit(table.names[column])[0]].replace("_", "")
    cells = table.cells.iloc[:, column]
    parts = [split_power(cell) if isinstance(cell, str) else (cell, "") for cell in cells]
    numbers = to_floats(pd.Series([number for number, _ in parts], dtype=object), table.decimal)
    return np.array([in_watts(n, own or unit) for n, (_, own) in zip(numbers, parts, strict=True)])


def _warn_of_unused(table: Table, used: set[int], settled: set[str]) -> None:
    """Nothing is said of what is `settled`, by a column or otherwise."""
    for kind, names in lookalikes(table, used).items():
        advice = "--rate is that of each user" if kind == "rate" else f"call it '{kind}' to use it"
        if kind not in settled:
            warn(f"{table.path}: the column {columns.listed(names)} is not used; {advice}")
    if table.geometry is not None and table.geometry.has_heights and "altitude" not in settled:
        warn(
            f"{table.path}: the heights (z) of its points are not used, since they may be above "
            "sea level: give those above the ground as --altitude, or in a column 'altitude'"
        )


def _common(name: str, values: Floats) -> float:
    if (values != values[0]).any():
        raise InputError(f"UAVs placed among candidates share one {name}, but its column varies")
    return float(values[0])
