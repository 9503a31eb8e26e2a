"""How points become users: cropped, projected onto the plane, and merged."""

from dataclasses import replace
from typing import Any

import numpy as np

from otmodel.io.files import note, warn
from otmodel.io.geo.plausibility import doubt_far_points, doubt_outside_crs
from otmodel.io.geo.points import Points, Reading, RowLinks
from otmodel.io.geo.projection import frame_amid, stretch, to_plane
from otmodel.io.spec import ReadingSpec
from otmodel.problem.arrays import LARGEST_COORDINATE, Floats, Ints
from otmodel.problem.density import MOST_POINTS
from otmodel.problem.errors import InputError
from otmodel.problem.users import Frame, Origin, Users

NOTABLE_STRETCH = 0.001
LARGEST_STRETCH = 0.05
# Under a limit on the links, up to this many points are solved as they were read.
MOST_UNMERGED = 200_000


def lay_out(points: Points, spec: ReadingSpec) -> Reading:
    """Crop `points`, lay them on the plane, and spread and merge them, as `spec` says."""
    if spec.bbox is not None:
        points = points.within(spec.bbox)
    points, frame = _flattened(points)
    kept = None
    if points.dropped and points.has_rows:
        kept = np.bincount(points.rows, minlength=len(points.rows) + points.dropped) > 0
    if spec.resolution is not None:
        points = _spread(points, spec.resolution)
        if spec.merge or (spec.merge is None and len(points.xy) > MOST_UNMERGED):
            return replace(_merged(points, spec.resolution, frame), kept=kept)
        if spec.merge is None:
            note("--resolution merges no points: the greatest range or loss holds for each of them")
    _require_few(points.xy)
    labels = points.labels if points.has_rows else None
    origin = Origin(labels if labels is None or kept is None else labels[kept])
    users = Users(
        points.xy, points.weights, frame, **points.per_user, in_metres=True, origin=origin
    )
    return Reading(users, RowLinks(points.rows) if points.has_rows else None, kept)


def _merged(points: Points, side: float, frame: Frame | None) -> Reading:
    """Merge each square of `side` metres into a point with its users, load and penalties.

    Users who must be served keep a point of their own, or their neighbours would become like them.
    """
    groups, penalty = squares(points.xy, side), points.penalty
    if penalty is not None:
        groups = 2 * groups + ((penalty == np.inf) & (points.weights > 0))
    xy, weights, point = merge(points.xy, points.weights, groups)
    _require_few(xy)
    share = points.weights / np.where(weights > 0, weights, 1)[point]
    links, demand = RowLinks(points.rows, point, share), None
    if points.demand is not None:
        loads = np.bincount(point, points.weights * points.demand)
        demand = np.divide(loads, weights, out=np.ones(len(xy)), where=weights > 0)
        links = replace(links, load_share=share * points.demand / demand[point])
    moved = np.hypot(*(points.xy - xy[point]).T).max(initial=0, where=(share > 0) & (share < 1))
    if penalty is not None:
        penalty = np.asarray(np.bincount(point, share * np.where(share > 0, penalty, 0)), float)
    origin = Origin(displacement=moved)
    users = Users(xy, weights, frame, demand, penalty=penalty, in_metres=True, origin=origin)
    return Reading(users, links if points.has_rows else None, is_merged=True)


def _require_few(xy: Floats) -> None:
    if len(xy) > MOST_POINTS:
        raise InputError(
            f"{len(xy):,} points, and the most is {MOST_POINTS:,}: use --bbox or --resolution"
        )


def _flattened(points: Points) -> tuple[Points, Frame | None]:
    """Return the points in ground metres, and where on Earth their plane is."""
    if not -LARGEST_COORDINATE <= points.xy.min() <= points.xy.max() <= LARGEST_COORDINATE:
        raise InputError(f"coordinates must be finite, and within ±{LARGEST_COORDINATE:g}")
    doubt_outside_crs(points)
    frame = None if points.crs is None else frame_amid(points.xy, points.crs)
    flat = replace(points, xy=to_plane(points.xy, frame), crs=None)
    if frame is not None:
        _require_flat(flat)
    if flat.shapes is not None:
        from otmodel.io.geo.polygons import on_plane

        shapes, centres = on_plane(flat.shapes, flat.xy, frame)
        flat = replace(flat, xy=centres, shapes=shapes)
    doubt_far_points(flat)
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
    per_user: dict[str, Any] = {
        name: np.repeat(values, counts) for name, values in points.per_user.items()
    }
    return replace(points, xy=xy, weights=weights, shapes=None, has_rows=False, **per_user)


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
    """Return the index of each point's square, in a grid with this `side`."""
    column, row = np.floor(xy / side).T
    row = (row - row.min()).astype(np.int64)
    return np.asarray((column - column.min()).astype(np.int64) * (row.max() + 1) + row)


def merge(xy: Floats, weights: Floats, groups: Ints) -> tuple[Floats, Floats, Ints]:
    """Return each group's centre of users and its weight, and each old point's new index."""
    point = np.unique(groups, return_inverse=True)[1]
    merged = np.bincount(point, weights).astype(np.float64)
    pull = np.where(merged[point] > 0, weights, 1.0)
    centres = [np.bincount(point, pull * axis) / np.bincount(point, pull) for axis in xy.T]
    return np.column_stack(centres), merged, point
