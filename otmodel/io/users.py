"""Users from a file of any kind, or from a frame."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from otmodel.io.files import blaming, extension, warn
from otmodel.io.geo.layout import lay_out
from otmodel.io.geo.plausibility import warn_of_degrees
from otmodel.io.geo.points import Points, Reading
from otmodel.io.geo.projection import WGS84, usable_crs
from otmodel.io.readers import columns
from otmodel.io.readers.positions import used_columns
from otmodel.io.readers.registry import RASTERS, name_of, read_table
from otmodel.io.readers.rows import points_of
from otmodel.io.readers.table import Table
from otmodel.io.readers.unused import lookalikes
from otmodel.io.spec import ReadingSpec
from otmodel.io.validation import validate
from otmodel.problem.arguments import require_type
from otmodel.problem.arrays import frozen_floats
from otmodel.problem.degrees import bulk_of, is_on_earth, look_like_degrees
from otmodel.problem.errors import InputError
from otmodel.problem.extras import require_extra
from otmodel.problem.users import Users

_IDENTIFIERS = ("", "id", "node", "fid", "index")

# What to say of a column that looks like one of these.
_UNUSED = {
    "altitude": "users are taken to be on the ground",
    "rate": "--demand names a column of multiples of --rate",
    "bandwidth": "--bandwidth is that of the UAVs, and --demand names a column of needs",
    "max_users": "a load limit comes from --max-users, or from the sites",
    "max_power": "a power cap comes from --max-power, or from the sites",
}


def read_users(
    path: str | Path | Any,
    *,
    weight: str | None = None,
    x: str | None = None,
    y: str | None = None,
    crs: str | Any = None,
    layer: str | None = None,
    bbox: Sequence[float] | None = None,
    resolution: float | None = None,
    skip_invalid: bool = False,
    demand: str | None = None,
    encoding: str | None = None,
) -> Users:
    """Read a file of users or, by the same rules, a DataFrame, a GeoDataFrame or an array.

    `weight`, `demand`, `x` and `y` name columns, and `layer` a sheet, layer or band. `crs` is that
    of the coordinates, and of `bbox` (x_min, y_min, x_max, y_max). Points in one square of
    `resolution` metres are merged, and polygons are spread over such squares. `encoding` is that
    of text which is not in Unicode.
    """
    if demand is not None:
        require_type("the demand's column", demand, str)
    choices: dict[str, object] = {"weight": weight, "demand": demand, "x": x, "y": y}
    choices["crs"] = crs if isinstance(crs, str) else usable_crs(crs)
    choices["bbox"] = None if bbox is None else frozen_floats(bbox, "bbox").tolist()
    choices |= {"layer": layer, "resolution": resolution, "skip_invalid": skip_invalid}
    return read_source(path, validate(ReadingSpec, choices | {"encoding": encoding})).users


def read_source(source: object, spec: ReadingSpec) -> Reading:
    name = name_of(source)
    with blaming(name):
        if isinstance(name, Path) and extension(name) in RASTERS:
            points = _raster_points(name, spec)
        else:
            points = _table_points(read_table(source, spec), spec)
        return lay_out(points, spec.bbox, spec.resolution)


def _raster_points(path: Path, spec: ReadingSpec) -> Points:
    if spec.weight or spec.x or spec.y or isinstance(spec.demand, str):
        raise InputError("a raster has no columns for --weight, --demand, --x or --y to name")
    require_extra("raster", "a raster")
    from otmodel.io.readers.raster import read_raster

    points = read_raster(path, spec)
    warn_of_degrees(points)
    return points


def _table_points(table: Table, spec: ReadingSpec) -> Points:
    if spec.weight is None:
        weight = columns.find(table.names, columns.WEIGHTS)
    else:
        weight = columns.require(table.names, spec.weight)
    demand = columns.require(table.names, spec.demand) if isinstance(spec.demand, str) else None
    if demand is not None and demand == weight:
        warn(f"{table.path}: {spec.demand!r} is both weight and demand, so a load is its square")
    if spec.weight is not None and columns.is_density(spec.weight):
        warn(f"{table.path}: {spec.weight!r} suggests people per area, but is read as a count")
    points = points_of(_with_likely_crs(table), spec, weight, demand)
    _warn_of_unused(table, {*used_columns(table, spec), weight, demand}, weight is not None)
    if not table.is_plane:
        warn_of_degrees(points)
    return points


def _with_likely_crs(table: Table) -> Table:
    """WKT names no CRS, but comes from a map. So what looks like degrees is taken for them."""
    geometry = table.geometry
    if geometry is None or geometry.column is None or geometry.crs is not None:
        return table
    if not (look_like_degrees(geometry.xy) and is_on_earth(bulk_of(geometry.xy)).all()):
        return table
    warn(f"{table.path}: its shapes name no CRS, and are read as degrees: --crs sets another")
    return replace(table, geometry=replace(geometry, crs=WGS84))


def _warn_of_unused(table: Table, used: set[int | None], is_weighted: bool) -> None:
    numeric = [
        name
        for column, name in enumerate([] if is_weighted else table.names)
        if column not in used and columns.key(name) not in _IDENTIFIERS and table.is_numeric(column)
    ]
    if numeric:
        warn(
            f"{table.path}: each {table.item} counts as 1 user; "
            f"--weight could name one of {columns.listed(numeric)}"
        )
    for kind, names in lookalikes(table, used).items():
        warn(f"{table.path}: the column {columns.listed(names)} is not used: {_UNUSED[kind]}")
    if table.geometry is not None and table.geometry.has_heights:
        warn(f"{table.path}: the heights of its shapes are not used: {_UNUSED['altitude']}")
