"""How points become users: cropped, projected onto the plane, and merged."""

from dataclasses import replace

import numpy as np

from otmodel.io.files import warn
from otmodel.io.geo.plausibility import warn_if_outside_crs, warn_of_far_points
from otmodel.io.geo.points import Box, Points, Reading, RowLinks
from otmodel.io.geo.projection import frame_amid, stretch, to_plane
from otmodel.problem.arrays import LARGEST_COORDINATE, Floats, Ints
from otmodel.problem.density import MOST_POINTS
from otmodel.problem.errors import InputError
from otmodel.problem.users import Frame, Users

NOTABLE_STRETCH = 0.001
LARGEST_STRETCH = 0.05


def lay_out(points: Points, bbox: Box | None, resolution: float | None) -> Reading:
    """Crop `points`, lay them on the plane, and merge them."""
    if bbox is not None:
        points = points.within(bbox)
    points, frame = _flattened(points)
    demand, kept = points.demand, None
    if points.dropped and points.has_rows:
        kept = np.bincount(points.rows, minlength=len(points.rows) + points.dropped) > 0
    if resolution is None:
        xy, weights, links = points.xy, points.weights, RowLinks(points.rows)
    else:
        points = _spread(points, resolution)
        xy, weights, point = merge(points.xy, points.weights, squares(points.xy, resolution))
        share = points.weights / np.where(weights > 0, weights, 1)[point]
        links = RowLinks(points.rows, point, share)
        if points.demand is not None:
            loads = points.weights * points.demand
            demand = np.divide(
                np.bincount(point, loads), weights, out=np.ones(len(xy)), where=weights > 0
            )
            links = replace(links, load_share=share * points.demand / demand[point])
    if len(xy) > MOST_POINTS:
        raise InputError(
            f"{len(xy):,} points, and the most is {MOST_POINTS:,}: use --bbox or --resolution"
        )
    users = Users(xy, weights, frame, demand, in_metres=True)
    return Reading(users, links if points.has_rows else None, kept)


def _flattened(points: Points) -> tuple[Points, Frame | None]:
    """The points in ground metres, and where on Earth their plane is."""
    if not -LARGEST_COORDINATE <= points.xy.min() <= points.xy.max() <= LARGEST_COORDINATE:
        raise InputError(f"coordinates must be finite, and within ±{LARGEST_COORDINATE:g}")
    warn_if_outside_crs(points)
    frame = None if points.crs is None else frame_amid(points.xy, points.crs)
    flat = replace(points, xy=to_plane(points.xy, frame), crs=None)
    if frame is not None:
        _require_flat(flat)
    if flat.shapes is not None:
        from otmodel.io.geo.polygons import on_plane

        shapes, centres = on_plane(flat.shapes, flat.xy, frame)
        flat = replace(flat, xy=centres, shapes=shapes)
    warn_of_far_points(flat)
    return flat, frame


def _spread(points: Points, side: float) -> Points:
    """Replace each polygon with the centres of the squares of `side` metres that lie in it."""
    if not 1e-9 * max(np.ptp(points.xy, axis=0).max(), 1e-9) < side < LARGEST_COORDINATE:
        raise InputError(f"--resolution must be metres, and over 1e-9 of the extent; got {side:g}")
    if points.shapes is None:
        return points
    from otmodel.io.geo.polygons import spread

    xy, counts = spread(points.shapes, points.xy, side)
    weights = np.repeat(points.weights / counts, counts)
    demand = None if points.demand is None else np.repeat(points.demand, counts)
    return replace(points, xy=xy, weights=weights, demand=demand, shapes=None, has_rows=False)


def _require_flat(points: Points) -> None:
    """Say how far the plane is from the ground at the farthest point; refuse if too far."""
    squared = np.nan_to_num(np.einsum("ij,ij->i", points.xy, points.xy), nan=np.inf)
    farthest = squared.argmax()
    error = stretch(np.sqrt(squared[farthest]))
    if error > LARGEST_STRETCH:
        raise InputError(
            f"{points.place(farthest)}: too far from the other points for one flat map, on which "
            f"lengths may be {LARGEST_STRETCH:.0%} off (2,850 km from the middle): "
            "correct it, or crop with --bbox"
        )
    if error > NOTABLE_STRETCH:
        warn(
            f"{points.place(farthest)}: {np.sqrt(squared[farthest]) / 1000:,.0f} km from the "
            f"middle, where the flat map's distortion makes lengths {error:.2%} too long"
        )


def squares(xy: Floats, side: float) -> Ints:
    """The index of each point's square, in a grid with this `side`."""
    column, row = np.floor(xy / side).T
    row = (row - row.min()).astype(np.int64)
    return np.asarray((column - column.min()).astype(np.int64) * (row.max() + 1) + row)


def merge(xy: Floats, weights: Floats, groups: Ints) -> tuple[Floats, Floats, Ints]:
    """A point at the centre of each group's users, its weight, and each old point's new index."""
    point = np.unique(groups, return_inverse=True)[1]
    merged = np.bincount(point, weights).astype(np.float64)
    pull = np.where(merged[point] > 0, weights, 1.0)
    centres = [np.bincount(point, pull * axis) / np.bincount(point, pull) for axis in xy.T]
    return np.column_stack(centres), merged, point
