"""Points as a file gives them, and how they become users: cropped, projected and merged."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from otmodel.io.files import warn
from otmodel.io.geo.projection import frame_amid, is_geographic, sample_of, stretch, to_plane
from otmodel.problem.arrays import LARGEST_COORDINATE, Bools, Floats, Ints
from otmodel.problem.density import MOST_POINTS
from otmodel.problem.errors import InputError
from otmodel.problem.users import Frame, Users

Box = Sequence[float]

NOTABLE_STRETCH = 0.001
LARGEST_STRETCH = 0.05

# An outlier lies this many times as far from the median as nine points in ten do.
FAR = 30

# Metres. No UAV serves users from farther than this, beyond their own extent.
REMOTE = 100_000


@dataclass(frozen=True, eq=False)
class Points:
    """`xy` is in `crs`, or in metres if there is none.

    Point k comes from row `rows[k]` of its source, which `describe` names for a message.
    `shapes` holds polygons, whose centres are in `xy`. `has_rows` is False unless the source is
    a table, whose rows can be given back with the result. `dropped` counts the rows left out.
    """

    xy: Floats
    weights: Floats
    crs: str | None
    rows: Ints
    describe: Callable[[int], str]
    shapes: NDArray[Any] | None = None
    has_rows: bool = True
    demand: Floats | None = None
    dropped: int = 0

    def place(self, point: int | np.integer[Any]) -> str:
        return self.describe(int(self.rows[point]))

    def keeping(self, kept: Bools) -> "Points":
        if kept.all():
            return self
        each = {name: getattr(self, name) for name in ("xy", "weights", "rows", "shapes", "demand")}
        each = {name: values[kept] for name, values in each.items() if values is not None}
        return replace(self, dropped=self.dropped + int((~kept).sum()), **each)

    def within(self, box: Box) -> "Points":
        """In degrees, a box whose west is greater than its east spans the date line."""
        (west, south, east, north), (x, y) = checked_box(box), self.xy.T
        inside = (west <= x) & (x <= east)
        if is_geographic(self.crs) and (west <= east or west > 0 > east):
            inside |= (x - west) % 360 <= (east - west) % 360
        inside &= (south <= y) & (y <= north)
        if not inside.any():
            raise InputError(
                f"no point lies in --bbox: they span {x.min():.8g},{y.min():.8g},"
                f"{x.max():.8g},{y.max():.8g}"
            )
        return self.keeping(inside)


def checked_box(box: Box) -> Box:
    if not (len(box) == 4 and np.isfinite(box).all() and box[1] <= box[3]):
        raise InputError(f"--bbox must be x_min,y_min,x_max,y_max; got {list(box)}")
    return box


def is_on_earth(degrees: Floats) -> Bools:
    longitude, latitude = degrees.T
    return np.asarray((longitude >= -180) & (longitude <= 360) & (np.abs(latitude) <= 90))


def require_on_earth(xy: Floats, crs: str | None, place: Callable[[int], str]) -> None:
    """Refuse degrees that are out of range. `place` names a point for the message."""
    for point in np.flatnonzero(~is_on_earth(xy))[:1] if is_geographic(crs) else ():
        raise InputError(f"{place(point)}: {off_earth(xy[point])}")


def off_earth(degrees: Floats) -> str:
    """Why a longitude and a latitude are no place."""
    longitude, latitude = degrees
    if is_on_earth(degrees[::-1]):
        return f"latitude {latitude:.10g} is beyond ±90: swap longitude and latitude?"
    return f"{longitude:.10g}, {latitude:.10g} is no longitude and latitude: is --crs right?"


def onto_plane(xy: Floats, users: Users, what: str, crs: str | None = None) -> Floats:
    """Positions in `crs`, by default the users' own, as metres on their plane."""
    if users.frame is not None:
        require_on_earth(xy, crs or users.frame.crs, f"{what} {{}}".format)
    return to_plane(xy, users.frame, crs)


def distance_of_remote(xy: Floats, users: Users) -> tuple[int, float] | None:
    """The farthest row (x, y) and its distance from the users' box, if it is out of all reach."""
    low, high = users.xy.min(axis=0), users.xy.max(axis=0)
    distance = np.hypot(*(xy - xy.clip(low, high)).T)
    is_remote = distance.max() > REMOTE + 10 * (high - low).max()
    return (int(distance.argmax()), float(distance.max())) if is_remote else None


@dataclass(frozen=True, eq=False)
class RowLinks:
    """Row `row[k]` of the input's table is the share `share[k]` of point `point[k]`.

    Unless rows were merged, it is the whole of point k. Where demands differ, `load_share` is its
    share of the point's load.
    """

    row: Ints
    point: Ints | slice = field(default_factory=lambda: slice(None))
    share: Floats | float = 1.0
    load_share: Floats | None = None


@dataclass(frozen=True, eq=False)
class Reading:
    """Users, and their rows in the input if each row became at most one point.

    If rows were skipped or cropped, `kept` tells for each whether it is still there.
    `losses` are those that the file of users itself gives, with a row for each of its sites.
    """

    users: Users
    links: RowLinks | None = None
    kept: Bools | None = None
    losses: Floats | None = None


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
    frame = None if points.crs is None else frame_amid(points.xy, points.crs)
    flat = replace(points, xy=to_plane(points.xy, frame), crs=None)
    if frame is not None:
        _require_flat(flat)
    if flat.shapes is not None:
        from otmodel.io.geo.polygons import on_plane

        shapes, centres = on_plane(flat.shapes, flat.xy, frame)
        flat = replace(flat, xy=centres, shapes=shapes)
    _warn_of_far_points(flat)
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


def _warn_of_far_points(points: Points) -> None:
    """Warn of outliers, since one mistyped point can outweigh all the others."""
    plane = points.xy
    sample = sample_of(plane)
    middle = np.median(sample, axis=0)
    spread = np.hypot(*(sample - middle).T)
    if np.count_nonzero(spread) < 4:
        return
    reach = FAR * np.quantile(spread[spread > 0], 0.9, method="lower")
    squared = (plane[:, 0] - middle[0]) ** 2 + (plane[:, 1] - middle[1]) ** 2
    far = np.flatnonzero((squared > reach**2) & (points.weights > 0))
    if len(far):
        farthest = far[squared[far].argmax()]
        others = f", and {len(far) - 1:,} more are far too" if len(far) > 1 else ""
        warn(
            f"{points.place(farthest)}: this point is far from the rest, "
            f"{np.sqrt(squared[farthest]) / 1000:,.6g} km{others}: --bbox would crop it"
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
