"""A file of sites, candidates or existing stations: their positions, equipment and names."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from otmodel.io.files import blaming, extension, note, warn
from otmodel.io.geo.plausibility import doubt_remote_sites
from otmodel.io.geo.points import Points, onto_plane
from otmodel.io.geo.projection import WGS84, is_geographic
from otmodel.io.readers import columns
from otmodel.io.readers.matrix import MATRICES
from otmodel.io.readers.numbers import to_floats
from otmodel.io.readers.positions import located, used_columns
from otmodel.io.readers.registry import name_of, read_again, read_side_table
from otmodel.io.readers.rows import points_of
from otmodel.io.readers.table import Table
from otmodel.io.readers.unused import doubt_assumed_height, doubt_unread_of_sites
from otmodel.io.spec import ReadingSpec
from otmodel.problem.arrays import Floats
from otmodel.problem.doubts import doubt
from otmodel.problem.equipment import EQUIPMENT, LARGEST_COST
from otmodel.problem.errors import InputError, unknown_name
from otmodel.problem.fleet import DEFAULT_ALTITUDE, NO_HEIGHT
from otmodel.problem.units import WATTS
from otmodel.problem.users import Users

# The last two are the factors of M and of M².
COSTS = ("opening_cost", "congestion_a", "congestion_b")
QUANTITIES = ("altitude", *EQUIPMENT, *COSTS)
ROLES = ("x", "y", "name", *QUANTITIES)
# The first of these that a file has gives the names.
NAME_COLUMNS = (
    *("name", "site_name", "station_name", "label", "site", "station", "mast"),
    *("site_id", "station_id", "id"),
)

_GAPS = re.compile(r"[\s\x00-\x1f\x7f-\x9f]+")
# The endings of a column's key that name a unit of power. The key splits dBm in two words.
_POWER_UNITS = {f"_{unit.lower()}": unit for unit in (*WATTS.units, *WATTS.levels)} | {
    "_d_bm": "dBm"
}
_IN_WATTS = ("max_power", *COSTS)
# What every feature of a plan's GeoJSON has, and of its other properties those that are input.
_PLAN_MARKS = {"kind", "uav", "existing", "altitude", "power"}
_PLAN_INPUTS = ("name", *QUANTITIES)


@dataclass(frozen=True, eq=False)
class SiteFile:
    """A `table` of sites, and the `reading` that gave it.

    `axes` names its coordinates, if they were chosen. `chosen` has the column of each role that the
    user has named.
    """

    table: Table
    reading: ReadingSpec
    axes: ReadingSpec
    chosen: dict[str, int]

    def read(
        self,
        users: Users,
        given: Mapping[str, Any],
        *,
        are_existing: bool = False,
    ) -> tuple[Floats, dict[str, Any]]:
        """Return rows (x, y) or (x, y, h), and `Fleet`'s keywords, from `given` or else columns.

        Stations that `are_existing` need a height, and have NaN for an empty cell of equipment.
        """
        table, roles = self.table, self._roles()
        given = {name: value for name, value in given.items() if value is not None}
        with blaming(table.path):
            positions = _on_plane(points_of(table, self.axes), users)
            settings: dict[str, Any] = {}
            for role in filter(roles.__contains__, QUANTITIES):
                if _keyword(role) not in given:
                    settings[role] = _numbers(table, roles[role], role, are_existing)
                elif role != "altitude" or np.size(given[role]) == 1:
                    warn(f"{table.path}: the {role} that is given overrides its column")
            used = {*used_columns(table, self.axes), *roles.values()}
            doubt_unread_of_sites(table, used, {*map(_keyword, self.chosen), *given}, are_existing)
            if "altitude" in settings:
                positions = np.column_stack([positions, settings.pop("altitude")])
            elif are_existing:
                doubt(
                    NO_HEIGHT, "add a column 'altitude', or give --column altitude=NAME", table.path
                )
                positions = np.insert(positions, 2, DEFAULT_ALTITUDE, axis=1)
            elif "altitude" not in given:
                doubt_assumed_height(table, used)
            factors = [settings.pop(role, 0.0) for role in COSTS[1:]]
            if any(map(np.ndim, factors)):
                settings["congestion"] = [each if np.any(each) else 0.0 for each in factors]
            return positions, settings | {"names": self._names(roles.get("name"))} | given

    def gateways(self, users: Users) -> Floats:
        """Return the rows (x, y, h). A hop is measured in three dimensions, so h is needed."""
        table, column = self.table, self._roles().get("altitude")
        with blaming(table.path):
            ground = _on_plane(points_of(table, self.axes), users)
            if column is None:
                raise InputError(
                    "the gateways have no height: add a column 'altitude', or give "
                    "--column altitude=NAME"
                )
            return np.column_stack([ground, _numbers(table, column, "altitude", True)])

    def _roles(self) -> dict[str, int]:
        """The column of each role that is filled: the chosen one, or else that of its name."""
        table, roles = self.table, dict(self.chosen)
        names = ["" if column in roles.values() else n for column, n in enumerate(table.names)]
        for role in QUANTITIES:
            if role in COSTS and self.reading.is_inherited:
                continue
            spellings = [role, *(role + ending for ending in _POWER_UNITS if role in _IN_WATTS)]
            if (
                role not in roles
                and (column := columns.find_measured(names, spellings)) is not None
            ):
                roles[role] = column
        keys = [columns.key(name) for name in names]
        for column in (keys.index(name) for name in NAME_COLUMNS if name in keys):
            if table.cells.iloc[:, column].notna().any():
                roles.setdefault("name", column)
        return roles

    def _names(self, column: int | None) -> list[str] | None:
        if column is None:
            return None
        table, cells = self.table, self.table.cells.iloc[:, column]
        if cells.dtype.kind != "O" and isinstance(table.path, Path) and table.item == "row":
            # So that a code such as 007 stays as it was typed.
            cells = read_again(table.path, self.reading).cells.iloc[:, column]
        filled = cells.astype(object).where(cells.notna(), "")
        texts = [f"{cell:.15g}" if isinstance(cell, float) else str(cell) for cell in filled]
        return [_GAPS.sub(" ", text).strip() for text in texts]


def open_site_files(
    sources: Sequence[object], reading: ReadingSpec, wanted: Mapping[str, str]
) -> list[SiteFile]:
    """Open the files of one fleet. A column `wanted` for a role counts in those that have it.

    So do the `x` and `y` of `reading`, which were given for the users' file.
    """
    for role in wanted:
        if role not in ROLES:
            raise unknown_name("role for --column", role, ROLES)
    if ("x" in wanted) != ("y" in wanted):
        raise InputError("give --column for both x and y, or for neither")
    reading = reading.model_copy(update={axis: wanted[axis] for axis in "xy" if axis in wanted})
    files = [_opened(source, reading, wanted) for source in sources]
    for role, name in wanted.items():
        if not any(role in file.chosen for file in files):
            with blaming(", ".join(str(file.table.path) for file in files)):
                raise unknown_name("column", name, (n for f in files for n in f.table.names if n))
    return files


def _opened(source: object, reading: ReadingSpec, wanted: Mapping[str, str]) -> SiteFile:
    with blaming(name_of(source)):
        table = _with_named_axes(read_side_table(source, reading), source)
        if not reading.is_inherited:
            table = _stations_of_plan(table)
        has_axes = all(
            name and columns.named(table.names, name) is not None for name in (reading.x, reading.y)
        )
        axes = reading if has_axes else ReadingSpec()
        table = table if has_axes else located(table, axes)
        if wanted.get("altitude", "").lower() == "z":
            table = _with_heights(table)
        found = {role: columns.named(table.names, name) for role, name in wanted.items()}
    return SiteFile(table, reading, axes, {role: c for role, c in found.items() if c is not None})


def _with_named_axes(table: Table, source: object) -> Table:
    """An array of three columns has the rows (x, y, h), as everywhere in Python."""
    is_file = isinstance(table.path, Path) and extension(table.path) in MATRICES
    if not (is_file or isinstance(source, np.ndarray)) or not (
        len(table.names) == 3 and all(map(str.isdecimal, table.names))
    ):
        return table
    note(f"{table.path}: its three columns are read as x, y and altitude")
    return replace(table, names=["x", "y", "altitude"])


def _stations_of_plan(table: Table) -> Table:
    """Keep only the stations of a plan's GeoJSON, with their heights and equipment."""
    if table.geometry is None or not {*table.names} >= _PLAN_MARKS:
        return table
    stations = table.only((table.cells.iloc[:, table.names.index("kind")] == "uav").to_numpy())
    kept = [column for column, name in enumerate(table.names) if name in _PLAN_INPUTS]
    return stations.only_columns(kept)


def _with_heights(table: Table) -> Table:
    """Add the heights of the table's points as a column z, unless it has a column of that name."""
    if table.geometry is None or columns.named(table.names, "z") is not None:
        return table
    heights = pd.Series(table.geometry.heights, table.cells.index)
    if heights.isna().all():
        return table
    return table.with_columns(["z"], heights.to_frame())


def _on_plane(sites: Points, users: Users) -> Floats:
    crs, frame = sites.crs, users.frame
    if crs is not None and frame is None:
        raise InputError("the sites are on a map, but the users are in plain metres: give --crs")
    if crs == WGS84 and frame is not None and is_geographic(frame.crs):
        crs = frame.crs
    if sites.shapes is not None:
        doubt(
            "a polygon counts as one position, its centroid",
            "to fly anywhere in it, give it as --fly-within, with --uavs",
            sites.place(pd.notna(sites.shapes).argmax()),
        )
    plane = onto_plane(sites.xy, users, "site", crs)
    doubt_remote_sites(plane, users, sites.place)
    return plane


def _numbers(table: Table, column: int, role: str, are_existing: bool) -> Floats:
    if role in _IN_WATTS:
        values = _watts(table, column)
    else:
        values = table.numbers(column) * columns.unit_factor(table.names[column])
    is_valid, rule = (
        (values > 0, "above 0 W") if role == "max_power" else (values >= 0, "0 or more")
    )
    if role in COSTS:
        is_valid, rule = is_valid & (values <= LARGEST_COST), f"a number in 0..{LARGEST_COST:g}"
    may_be_empty = role.startswith("max_") or (
        role in ("bandwidth", "opening_cost") and are_existing
    )
    is_open = table.cells.iloc[:, column].isna().to_numpy() & may_be_empty
    for row in np.flatnonzero(~is_valid & ~is_open)[:1]:
        raise InputError(table.complaint(int(row), column, rule))
    return np.where(is_open, np.nan if are_existing else np.inf, values)


def _watts(table: Table, column: int) -> Floats:
    """Read a column of powers in watts.

    A cell's own unit comes before that of the column's name.
    """
    key = f"_{columns.key(table.names[column])}"
    unit = next((unit for ending, unit in _POWER_UNITS.items() if key.endswith(ending)), "")
    cells = table.cells.iloc[:, column]
    parts = [WATTS.split(cell) if isinstance(cell, str) else (cell, "") for cell in cells]
    numbers = to_floats(pd.Series([number for number, _ in parts], dtype=object), table.decimal)
    table.doubt_grouping(column)
    return np.array(
        [WATTS.convert(n, own or unit) for n, (_, own) in zip(numbers, parts, strict=True)]
    )


def _keyword(role: str) -> str:
    """Return the keyword of `Fleet` that a column of this role fills."""
    return "congestion" if role in COSTS[1:] else role
