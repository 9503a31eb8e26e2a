"""Signs that valid coordinates are not what their author meant."""

from collections.abc import Callable

import numpy as np

from otmodel.io.geo.points import Points
from otmodel.io.geo.projection import (
    is_geographic,
    metres_per_unit,
    parse_crs,
    sample_of,
    to_degrees,
)
from otmodel.problem.arrays import Bools, Floats
from otmodel.problem.degrees import bulk_of, look_like_degrees
from otmodel.problem.doubts import doubt
from otmodel.problem.users import Users

# An outlier lies this many times as far from the median as nine points in ten do.
FAR = 30

# Metres. No UAV serves users from farther than this, beyond their own extent.
REMOTE = 100_000

# Degrees beyond a CRS's area of use: where a swap is tried, and up to which a zone is often used.
AREA_MARGIN = 0.5
ZONE_MARGIN = 6.0


def placeholders(xy: Floats, crs: str) -> Bools:
    """Mark the points at 0,0 on a map, if the others lie far from there, even for their extent."""
    at_origin = np.asarray((xy[:, 0] == 0) & (xy[:, 1] == 0))
    others = bulk_of(xy[~at_origin]) if at_origin.any() else xy[:0]
    if len(others) < 2:
        return np.zeros_like(at_origin)
    least = max(REMOTE / metres_per_unit(crs), np.ptp(others, axis=0).max())
    return np.asarray(at_origin & (np.hypot(*others.T).min() > least))


def doubt_degrees(points: Points) -> None:
    if not is_geographic(points.crs) and look_like_degrees(points.xy):
        doubt(
            "the coordinates look like degrees, but are read as metres",
            "if x is the longitude and y the latitude, give --crs EPSG:4326",
            points.place(0),
        )


def doubt_outside_crs(points: Points) -> None:
    """Doubt points outside the area of their CRS. Many national grids call the northing X."""
    if points.crs is None or (area := parse_crs(points.crs).area_of_use) is None:
        return
    middle = np.median(sample_of(points.xy), axis=0)
    degrees = np.nan_to_num(to_degrees(np.array([middle, middle[::-1]]), points.crs), posinf=1e9)
    width, (longitude, latitude) = (area.east - area.west) % 360 or 360, degrees.T
    across = np.abs((longitude - area.west - width / 2 + 180) % 360 - 180) - width / 2
    beyond, if_swapped = np.max([across, area.south - latitude, latitude - area.north], axis=0)
    is_swapped = if_swapped <= AREA_MARGIN < beyond
    if is_swapped or beyond > ZONE_MARGIN:
        advice = "they fit it if --x and --y are swapped" if is_swapped else "give the right --crs"
        name = parse_crs(points.crs).name
        doubt(f"the points are outside the area of the CRS '{name}'", advice, points.place(0))


def doubt_far_points(points: Points) -> None:
    """Doubt outliers, since one mistyped point can outweigh all the others."""
    plane = points.xy
    sample = sample_of(plane)
    middle = np.median(sample, axis=0)
    spread = np.hypot(*(sample - middle).T)
    if points.is_plane or np.count_nonzero(spread) < 4:
        return
    reach = FAR * np.quantile(spread[spread > 0], 0.9, method="lower")
    squared = (plane[:, 0] - middle[0]) ** 2 + (plane[:, 1] - middle[1]) ** 2
    far = np.flatnonzero((squared > reach**2) & (points.weights > 0))
    if len(far):
        farthest = far[squared[far].argmax()]
        others = f", and {len(far) - 1:,} more are far too" if len(far) > 1 else ""
        doubt(
            f"this point is far from the rest, {np.sqrt(squared[farthest]) / 1000:,.6g} km{others}",
            "--bbox would crop it",
            points.place(farthest),
        )


def doubt_remote_sites(xy: Floats, users: Users, place: Callable[[int], str]) -> None:
    """Doubt a site that is out of all reach of the users. `place` names a row of `xy`."""
    low, high = users.xy.min(axis=0), users.xy.max(axis=0)
    distances = np.hypot(*(xy - xy.clip(low, high)).T)
    if distances.max(initial=0) > reach_of(users):
        doubt(
            f"this site is {distances.max() / 1000:,.0f} km from the users",
            "give both in the same coordinates, with --crs if they are on a map",
            place(int(distances.argmax())),
        )


def reach_of(users: Users) -> float:
    """Return the metres from the users' box beyond which a site or an area is out of all reach."""
    return float(REMOTE + 10 * np.ptp(users.xy, axis=0).max())
