"""Users from a file of any kind."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from otmodel.io.files import blaming, extension, warn
from otmodel.io.geo.points import Points, Reading, is_on_earth, lay_out
from otmodel.io.geo.projection import is_geographic, sample_of
from otmodel.io.readers import columns
from otmodel.io.readers.registry import RASTERS, read_table
from otmodel.io.readers.rows import points_of, position_columns
from otmodel.io.readers.table import Table
from otmodel.io.spec import ReadingSpec, validate
from otmodel.problem.arguments import require_type
from otmodel.problem.arrays import frozen_floats
from otmodel.problem.errors import InputError
from otmodel.problem.extras import require_extra
from otmodel.problem.users import Users

_IDENTIFIERS = ("", "id", "node", "fid", "index")


def read_users(
    path: str | Path,
    *,
    weight: str | None = None,
    x: str | None = None,
    y: str | None = None,
    crs: str | None = None,
    layer: str | None = None,
    bbox: Sequence[float] | None = None,
    resolution: float | None = None,
    skip_invalid: bool = False,
    demand: str | None = None,
) -> Users:
    """Read a table, a GIS file, a raster or a TSPLIB file.

    `weight`, `demand`, `x` and `y` name columns, and `layer` a sheet, layer or band. `crs` is that
    of the coordinates, and of `bbox` (x_min, y_min, x_max, y_max). Points in one square of
    `resolution` metres are merged, and polygons are spread over such squares.
    """
    choices: dict[str, object] = {"weight": weight, "x": x, "y": y, "crs": crs, "layer": layer}
    if demand is not None:
        require_type("the demand's column", demand, str)
    choices["demand"] = demand
    choices["bbox"] = None if bbox is None else frozen_floats(bbox, "bbox").tolist()
    spec = validate(ReadingSpec, choices | {"resolution": resolution, "skip_invalid": skip_invalid})
    return read_file(Path(path), spec).users


def read_file(path: Path, spec: ReadingSpec) -> Reading:
    with blaming(path):
        read = _raster_points if extension(path) in RASTERS else _table_points
        return lay_out(read(path, spec), spec.bbox, spec.resolution)


def _raster_points(path: Path, spec: ReadingSpec) -> Points:
    if spec.weight or spec.x or spec.y or isinstance(spec.demand, str):
        raise InputError("a raster has no columns for --weight, --demand, --x or --y to name")
    require_extra("raster", "a raster")
    from otmodel.io.readers.raster import read_raster

    points = read_raster(path, spec)
    _warn_of_degrees(points)
    return points


def _table_points(path: Path, spec: ReadingSpec) -> Points:
    table = read_table(path, spec)
    if spec.weight is None:
        weight = columns.find(table.names, columns.WEIGHTS)
    else:
        weight = columns.require(table.names, spec.weight)
    demand = columns.require(table.names, spec.demand) if isinstance(spec.demand, str) else None
    if demand is not None and demand == weight:
        warn(f"{path}: {spec.demand!r} is both weight and demand, so a load is its square")
    points = points_of(table, spec, weight, demand)
    if weight is None:
        _warn_of_unused_numbers(table, spec, demand)
    if not table.is_plane:
        _warn_of_degrees(points)
    return points


def _warn_of_unused_numbers(table: Table, spec: ReadingSpec, demand: int | None) -> None:
    used = () if table.geometry and spec.x is None else position_columns(table, spec)
    unused = [
        name
        for column, name in enumerate(table.names)
        if column not in (*used, demand)
        and columns.key(name) not in _IDENTIFIERS
        and table.is_numeric(column)
    ]
    if unused:
        warn(
            f"{table.path}: each {table.item} counts as 1 user; "
            f"--weight could name one of {columns.listed(unused)}"
        )


def _warn_of_degrees(points: Points) -> None:
    """Warn of coordinates in metres that are fractional, close together and valid as degrees."""
    sample = sample_of(points.xy)
    fits = is_on_earth(sample).all() or is_on_earth(sample[:, ::-1]).all()
    if is_geographic(points.crs) or not fits or (sample == np.rint(sample)).all():
        return
    low, high = sample.min(axis=0), sample.max(axis=0)
    if np.abs(np.clip(0, low, high)).max() > max(1, (high - low).max() / 2):
        warn(
            f"{points.place(0)}: the coordinates look like degrees, but are read as metres: "
            "if x is the longitude and y the latitude, give --crs EPSG:4326"
        )
