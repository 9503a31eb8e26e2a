"""Users from a file of any kind: cropped, projected to ground metres, and merged."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from otmodel.io import columns, doubts
from otmodel.io.extras import require_extra
from otmodel.io.files import blaming, extension
from otmodel.io.merging import merge, squares
from otmodel.io.points import Points, points_of, position_columns
from otmodel.io.projection import frame_amid, to_plane
from otmodel.io.schema import validate
from otmodel.io.spec import ReadingSpec
from otmodel.io.table import Table
from otmodel.io.tables import RASTERS, read_table
from otmodel.problem.arrays import LARGEST_COORDINATE, Floats, Ints, frozen_floats
from otmodel.problem.density import MOST_POINTS
from otmodel.problem.errors import InputError, InputWarning
from otmodel.problem.users import Frame, Users

_IDENTIFIERS = ("", "id", "node", "fid", "index")


@dataclass(frozen=True, eq=False)
class RowLinks:
    """Row `row[k]` of the input's table is the share `share[k]` of point `point[k]`.

    Unless rows were merged, it is the whole of point k.
    """

    row: Ints
    point: Ints | slice = field(default_factory=lambda: slice(None))
    share: Floats | float = 1.0


@dataclass(frozen=True, eq=False)
class Reading:
    """Users, and their rows in the input if each row became at most one point."""

    users: Users
    links: RowLinks | None = None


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
) -> Users:
    """Read a table, a GIS file, a raster or a TSPLIB file.

    `weight`, `x` and `y` name columns, and `layer` a sheet, layer or band. `crs` is that of the
    coordinates, and of `bbox` (x_min, y_min, x_max, y_max). Points in one square of `resolution`
    metres are merged, and polygons are spread over such squares.
    """
    choices: dict[str, object] = {"weight": weight, "x": x, "y": y, "crs": crs, "layer": layer}
    choices["bbox"] = None if bbox is None else frozen_floats(bbox, "bbox").tolist()
    spec = validate(ReadingSpec, choices | {"resolution": resolution, "skip_invalid": skip_invalid})
    return read_file(Path(path), spec).users


def read_file(path: Path, spec: ReadingSpec) -> Reading:
    with blaming(path):
        read = _raster_points if extension(path) in RASTERS else _table_points
        return settle(read(path, spec), spec)


def settle(points: Points, spec: ReadingSpec) -> Reading:
    """Crop `points`, lay them on the plane, and merge them."""
    if spec.bbox is not None:
        points = points.within(spec.bbox)
    points, frame = _flattened(points)
    if spec.resolution is None:
        xy, weights, links = points.xy, points.weights, RowLinks(points.rows)
    else:
        points = _spread(points, spec.resolution)
        xy, weights, point = merge(points.xy, points.weights, squares(points.xy, spec.resolution))
        share = points.weights / np.where(weights > 0, weights, 1)[point]
        links = RowLinks(points.rows, point, share)
    if len(xy) > MOST_POINTS:
        raise InputError(
            f"{len(xy):,} points, and the most is {MOST_POINTS:,}: use --bbox or --resolution"
        )
    return Reading(Users(xy, weights, frame), links if points.has_rows else None)


def _flattened(points: Points) -> tuple[Points, Frame | None]:
    """The points in ground metres, and where on Earth their plane is."""
    if not -LARGEST_COORDINATE <= points.xy.min() <= points.xy.max() <= LARGEST_COORDINATE:
        raise InputError(f"coordinates must be finite, and within ±{LARGEST_COORDINATE:g}")
    frame = None if points.crs is None else frame_amid(points.xy, points.crs)
    flat = replace(points, xy=to_plane(points.xy, frame), crs=None)
    if frame is not None:
        doubts.require_flat(flat)
    if flat.shapes is not None:
        from otmodel.io.polygons import on_plane

        shapes, centres = on_plane(flat.shapes, flat.xy, frame)
        flat = replace(flat, xy=centres, shapes=shapes)
    doubts.warn_of_far_points(flat)
    return flat, frame


def _spread(points: Points, side: float) -> Points:
    """Ready to merge in squares of `side` metres: each polygon becomes the squares in it."""
    if not 1e-9 * max(np.ptp(points.xy, axis=0).max(), 1e-9) < side < LARGEST_COORDINATE:
        raise InputError(f"--resolution must be metres, and over 1e-9 of the extent; got {side:g}")
    if points.shapes is None:
        return points
    from otmodel.io.polygons import spread

    xy, weights = spread(points.shapes, points.xy, points.weights, side)
    return replace(points, xy=xy, weights=weights, shapes=None, has_rows=False)


def _raster_points(path: Path, spec: ReadingSpec) -> Points:
    if spec.weight or spec.x or spec.y:
        raise InputError("a raster has no columns for --weight, --x or --y to name")
    require_extra("raster", "a raster")
    from otmodel.io.raster import read_raster

    points = read_raster(
        path, crs=spec.crs, band=spec.layer, bbox=spec.bbox, skip_invalid=bool(spec.skip_invalid)
    )
    doubts.warn_of_degrees(points)
    return points


def _table_points(path: Path, spec: ReadingSpec) -> Points:
    table = read_table(path, spec.x, spec.y, spec.layer)
    weight, skip = _weight_column(table, spec.weight), bool(spec.skip_invalid)
    points = points_of(table, x=spec.x, y=spec.y, crs=spec.crs, weight=weight, skip_invalid=skip)
    if weight is None:
        _warn_of_unused_numbers(table, spec.x, spec.y, spec.crs)
    if not table.is_plane:
        doubts.warn_of_degrees(points)
    return points


def _weight_column(table: Table, weight: str | None) -> int | None:
    if weight is None:
        return columns.find(table.names, columns.WEIGHTS)
    return columns.require(table.names, weight)


def _warn_of_unused_numbers(table: Table, x: str | None, y: str | None, crs: str | None) -> None:
    used = () if table.geometry and x is None else position_columns(table, x, y, crs)
    unused = [
        name
        for column, name in enumerate(table.names)
        if column not in used and columns.key(name) not in _IDENTIFIERS and table.is_numeric(column)
    ]
    if unused:
        warnings.warn(
            f"{table.path}: each {table.item} counts as 1 user; "
            f"--weight could name one of {columns.listed(unused)}",
            InputWarning,
            stacklevel=2,
        )
