"""Users from a file of any kind: cropped, projected to ground metres, and merged."""

import logging
import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from otmodel.io import columns, doubts
from otmodel.io.files import blaming
from otmodel.io.points import Box, Points, points_of, position_columns
from otmodel.io.projection import frame_amid, is_geographic, to_plane
from otmodel.io.table import Table
from otmodel.io.tables import read_table
from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.density import MOST_POINTS
from otmodel.problem.errors import InputError, InputWarning
from otmodel.problem.users import Users

_IDENTIFIERS = ("", "id", "node", "fid", "index")


@dataclass(frozen=True, eq=False)
class RowLinks:
    """Row `row[k]` of the input's table is the share `share[k]` of point `point[k]`."""

    row: Ints
    point: Ints
    share: Floats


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
    bbox: Box | None = None,
    resolution: float | None = None,
    skip_invalid: bool = False,
) -> Users:
    """Read a table, a GIS file, a raster or a TSPLIB file.

    `weight`, `x` and `y` name columns, and `layer` a sheet, layer or band. `crs` is that of the
    coordinates, and of `bbox` (x_min, y_min, x_max, y_max). Points in one square of `resolution`
    metres are merged, and polygons are spread over such squares.
    """
    points = read_points(
        Path(path), weight=weight, x=x, y=y, crs=crs, layer=layer, skip_invalid=skip_invalid
    )
    with blaming(path):
        return settle(points, bbox, resolution).users


def read_points(
    path: Path,
    *,
    weight: str | None,
    x: str | None,
    y: str | None,
    crs: str | None,
    layer: str | None,
    skip_invalid: bool,
) -> Points:
    """The points of a file, in its own coordinates."""
    with blaming(path):
        table = read_table(path, x, y, layer)
        column = _weight_column(table, weight)
        points = points_of(table, x=x, y=y, crs=crs, weight=column, skip_invalid=skip_invalid)
        if column is None:
            _warn_of_unused_numbers(table, x, y, crs)
        if not table.is_plane:
            doubts.warn_of_degrees(points)
        return points


def settle(points: Points, bbox: Box | None, resolution: float | None) -> Reading:
    """Crop `points`, lay them on the plane, and merge them."""
    if bbox is not None:
        points = points.within(_checked_box(bbox, points.crs))
    frame = None if points.crs is None else frame_amid(points.xy, points.crs)
    xy, weights = to_plane(points.xy, frame), points.weights
    if frame is not None:
        doubts.require_flat(points, xy)
    doubts.warn_of_far_points(points, xy)
    links = RowLinks(points.rows, np.arange(len(xy)), np.ones(len(xy)))
    if resolution is not None:
        xy, merged, point = _merge(xy, weights, resolution)
        links = replace(links, point=point, share=weights / np.where(merged, merged, 1)[point])
        weights = merged
    if len(xy) > MOST_POINTS:
        raise InputError(
            f"{len(xy):,} points, and the most is {MOST_POINTS:,}: use --bbox or --resolution"
        )
    return Reading(Users(xy, weights, frame), links)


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


def _checked_box(box: Box, crs: str | None) -> Box:
    ordered = len(box) == 4 and box[1] <= box[3] and (box[0] <= box[2] or is_geographic(crs))
    if not (ordered and np.isfinite(box).all()):
        raise InputError(f"--bbox must be x_min,y_min,x_max,y_max; got {list(box)}")
    return box


def _merge(xy: Floats, weights: Floats, side: float) -> tuple[Floats, Floats, Ints]:
    """One point for each square, at its users' centre; and the square of each old point."""
    if not np.ptp(xy, axis=0).max() * 1e-9 < side < np.inf:
        raise InputError(f"--resolution must be metres, and over 1e-9 of the extent; got {side:g}")
    column, row = np.floor(xy / side).T
    row = (row - row.min()).astype(np.int64)
    square = (column - column.min()).astype(np.int64) * (row.max() + 1) + row
    point = np.unique(square, return_inverse=True)[1]
    merged = np.bincount(point, weights).astype(np.float64)
    pull = np.where(merged[point] > 0, weights, 1.0)
    centres = [np.bincount(point, pull * axis) / np.bincount(point, pull) for axis in xy.T]
    logging.getLogger("otmodel").info(f"Merged {len(xy):,} points into {len(merged):,}")
    return np.column_stack(centres), merged, point
