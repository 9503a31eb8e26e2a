"""A file of sites, candidates or existing stations: their positions, equipment and names."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from otmodel.io.files import blaming, extension, note, warn
from otmodel.io.geo.plausibility import doubt_remote_sites
from otmodel.io.geo.points import Points, onto_plane
from otmodel.io.geo.projection import WGS84, is_geographic
from otmodel.io.plan_file import PlanFile, read_plan
from otmodel.io.readers import columns
from otmodel.io.readers.columns import COSTS
from otmodel.io.readers.matrix import MATRICES
from otmodel.io.readers.numbers import to_floats
from otmodel.io.readers.positions import located, used_columns
from otmodel.io.readers.registry import name_of, read_again, read_side_table
from otmodel.io.readers.rows import points_of
from otmodel.io.readers.table import Table
from otmodel.io.readers.unused import doubt_assumed_height, doubt_unread_of_sites
from otmodel.io.spec import ReadingSpec
from otmodel.problem.arrays import Bools, Floats
from otmodel.problem.doubts import doubt
from otmodel.problem.equipment import EQUIPMENT, LARGEST_COST
from otmodel.problem.errors import InputError, unknown_name
from otmodel.problem.fleet import DEFAULT_ALTITUDE, NO_HEIGHT
from otmodel.problem.units import WATTS
from otmodel.problem.users import Users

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
_PLAN_INPUTS = ("name", "existing", "flies", *QUANTITIES)


@dataclass(frozen=True, eq=False)
class SiteFile:
    """A `table` of sites, and the `reading` that gave it.

    `axes` names its coordinates, if they were chosen. `chosen` has the column of each role that the
    user has named. A table that `is_plan` holds the stations of a solution, from its GeoJSON or
    from the file `plan`.
    """

    table: Table
    reading: ReadingSpec
    axes: ReadingSpec
    chosen: dict[str, int]
    is_plan: bool = False
    plan: PlanFile | None = None

    def flying(self) -> "SiteFile":
        """Leave out the UAVs that a plan did not fly, since it has not placed them for any user."""
        is_idle = self._marked("flies", False) & ~self._marked("existing", True)
        if is_idle.all():
            raise InputError(f"{self.table.path}: none of its UAVs flies, so it has no positions")
        if is_idle.any():
            idle = f"{is_idle.sum()} of its {len(is_idle)} stations"
            note(f"{self.table.path}: it did not fly {idle}, and only the others are read")
        return self._only(~is_idle)

    def parts(self) -> tuple["SiteFile | None", "SiteFile"]:
        """Split off any existing stations that a plan has beside its UAVs."""
        is_existing = self._marked("existing", True)
        if is_existing.all() or not is_existing.any():
            return None, self
        return self._only(is_existing), self._only(~is_existing)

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
            positions = self._ground(users)
            settings: dict[str, Any] = {}
            for role in filter(roles.__contains__, QUANTITIES):
                if _keyword(role) not in given:
                    settings[role] = _numbers(table, roles[role], role, are_existing)
                elif self._is_overridden(role, roles[role], given[_keyword(role)]):
                    what = "that of the plan" if self.is_plan else "its column"
                    warn(f"{table.path}: the {role} that is given overrides {what}")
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
            if "congestion" not in given and (points := self._breakpoints()):
                settings["congestion"] = points
            elif any(map(np.ndim, factors)):
                settings["congestion"] = [each if np.any(each) else 0.0 for each in factors]
            return positions, settings | {"names": self._names(roles.get("name"))} | given

    def gateways(self, users: Users) -> Floats:
        """Return the rows (x, y, h). A hop is measured in three dimensions, so h is needed."""
        table, column = self.table, self._roles().get("altitude")
        with blaming(table.path):
            ground = self._ground(users)
            if column is None:
                raise InputError(
                    "the gateways have no height: add a column 'altitude', or give "
                    "--column altitude=NAME"
                )
            return np.column_stack([ground, _numbers(table, column, "altitude", True)])

    def _ground(self, users: Users) -> Floats:
        """Lay the positions on the plane of the users."""
        sites, frame = points_of(self.table, self.axes), users.frame
        if self.plan is not None:
            sites = replace(sites, crs=self.plan.crs(users))
        elif not self.is_plan and sites.crs == WGS84 and frame and is_geographic(frame.crs):
            sites = replace(sites, crs=frame.crs)  # Degrees are in the users' datum.
        return _on_plane(sites, users)

    def _is_overridden(self, role: str, column: int, given: Any) -> bool:
        """Tell whether a value takes a column's place. A flag may repeat what a plan has."""
        if role == "altitude" and np.size(given) != 1:
            return False
        if not self.is_plan:
            return True
        own = self.table.numbers(column)
        if role in COSTS[1:] and isinstance(given, list | tuple) and len(given) == 2:
            given = given[COSTS[1:].index(role)]
        return not (np.shape(given) in ((), own.shape) and np.all(own == given))

    def _breakpoints(self) -> Any:
        """Return any breakpoints of the congestion that a plan has for these stations."""
        if self.plan is None:
            return None
        first, *others = (self.plan.breakpoints[uav] for uav in self.table.cells.index)
        if any(points != first for points in others):
            raise InputError("only some of its stations have congestion by breakpoints")
        return first

    def _marked(self, key: str, value: bool) -> Bools:
        """Mark the stations of which a plan says that `key` has this `value`."""
        table = self.table
        if not (self.is_plan and key in table.names):
            return np.zeros(len(table), np.bool_)
        # Some GIS formats have no booleans, and hold a number or a word.
        cells = table.cells.iloc[:, table.names.index(key)].astype(str).str.lower()
        return cells.isin([str(value).lower(), f"{value:d}", f"{value:.1f}"]).to_numpy()

    def _only(self, rows: Bools) -> "SiteFile":
        return self if rows.all() else replace(self, table=self.table.only(rows))

    def _roles(self) -> dict[str, int]:
        """Find the column of each role: the chosen one, or else any of its name."""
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
        plan = None if reading.is_inherited else read_plan(source, reading.encoding)
        table = plan.table if plan else _with_named_axes(_table(source, reading), source)
        has_marks = table.geometry is not None and {*table.names} >= _PLAN_MARKS
        if is_mapped_plan := has_marks and not reading.is_inherited:
            table = _stations_of_plan(table)
        has_axes = plan is None and all(
            name and columns.named(table.names, name) is not None for name in (reading.x, reading.y)
        )
        axes = reading if has_axes else ReadingSpec()
        table = table if has_axes else located(table, axes)
        if wanted.get("altitude", "").lower() == "z":
            table = _with_heights(table)
        found = {role: columns.named(table.names, name) for role, name in wanted.items()}
    chosen = {role: column for role, column in found.items() if column is not None}
    return SiteFile(table, reading, axes, chosen, is_mapped_plan or plan is not None, plan)


def _table(source: object, reading: ReadingSpec) -> Table:
    """Read a table of sites. Of a GeoPackage with several layers, that is the layer `stations`."""
    try:
        return read_side_table(source, reading)
    except InputError:
        if isinstance(path := name_of(source), Path) and extension(path) == ".gpkg":
            with suppress(InputError):
                return read_side_table(source, reading.model_copy(update={"layer": "stations"}))
        raise


def _with_named_axes(table: Table, source: object) -> Table:
    """Name the columns of an array of three as x, y and altitude, as everywhere in Python."""
    is_file = isinstance(table.path, Path) and extension(table.path) in MATRICES
    if not (is_file or isinstance(source, np.ndarray)) or not (
        len(table.names) == 3 and all(map(str.isdecimal, table.names))
    ):
        return table
    note(f"{table.path}: its three columns are read as x, y and altitude")
    return replace(table, names=["x", "y", "altitude"])


def _stations_of_plan(table: Table) -> Table:
    """Keep only the stations of a plan's GeoJSON, with their heights and equipment."""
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
    if sites.crs is not None and users.frame is None:
        raise InputError("the sites are on a map, but the users are in plain metres: give --crs")
    if sites.shapes is not None:
        doubt(
            "a polygon counts as one position, its centroid",
            "to fly anywhere in it, give it as --fly-within, with --uavs",
            sites.place(pd.notna(sites.shapes).argmax()),
        )
    plane = onto_plane(sites.xy, users, "site", sites.crs)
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
