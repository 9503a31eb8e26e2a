"""The users of a polygon, as points on the plane."""

from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from otmodel.io.geo.projection import is_geographic, metres_per_unit, to_plane
from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.density import MOST_POINTS
from otmodel.problem.errors import InputError
from otmodel.problem.users import Frame

Shapes = NDArray[Any]

# Metres. On the plane, an edge of this length bends by a few centimetres.
LONGEST_EDGE = 1000.0

# Squares tested against the polygons: their boxes hold many more than they do.
_MOST_TRIALS = 10 * MOST_POINTS


def repaired(polygons: Any) -> Shapes:
    """Make polygons valid, keeping all the ground around which a shell winds, apart from holes."""
    shapes = np.array(polygons, dtype=object)
    broken = ~shapely.is_valid(shapes) & ~shapely.is_missing(shapes)
    try:
        shapes[broken] = shapely.make_valid(
            shapes[broken], method="structure", keep_collapsed=False
        )
    except shapely.errors.GEOSException as error:
        raise InputError(f"a polygon is not valid, and cannot be repaired: {error}") from None
    return shapes


def mended(polygons: Shapes, crs: str | None) -> tuple[Shapes, Floats]:
    """Return valid polygons, and the share by which a repair has changed the area of each.

    Longitudes run on across the date line, so that a polygon which spans it is in one piece.
    """
    polygons, (west, _, east, _) = polygons.copy(), shapely.bounds(polygons).T
    wraps = (west < -170) & (east > 170) & (east - west <= 360)
    if wraps.any() and is_geographic(crs):
        polygons[wraps] = shapely.transform(polygons[wraps], lambda xy: xy + (xy < 0) * [360, 0])
    before = shapely.area(polygons)
    polygons = repaired(polygons)
    return polygons, np.abs(before / shapely.area(polygons) - 1)


def on_plane(shapes: Shapes, xy: Floats, frame: Frame | None) -> tuple[Shapes, Floats]:
    """Return the polygons, and `xy` with their centroids put in. `shapes` has None for a point.

    An edge is straight in the input's coordinates (RFC 7946), so a long one gets more corners.
    """
    if frame is not None:
        shortest = np.nansum(shapely.length(shapes)) / MOST_POINTS
        shapes = shapely.segmentize(
            shapes, max(LONGEST_EDGE / metres_per_unit(frame.crs), shortest)
        )
    flat, centres = shapely.transform(shapes, lambda corners: to_plane(corners, frame)), xy.copy()
    if not np.isfinite(shapely.get_coordinates(flat)).all():
        raise InputError("a polygon reaches beyond the map of its CRS")
    centres[~shapely.is_missing(flat)] = shapely.get_coordinates(shapely.centroid(flat))
    return flat, centres


def spread(shapes: Shapes, xy: Floats, side: float) -> tuple[Floats, Ints]:
    """Return the centres of the squares that lie in each polygon, and how many each has.

    A point, and a polygon too small to hold any such centre, stay at `xy`.
    """
    west, south, east, north = shapely.bounds(shapes).T / side
    trials = np.nansum((east - west + 1) * (north - south + 1))
    if np.nansum(shapely.area(shapes)) > MOST_POINTS * side**2 or trials > _MOST_TRIALS:
        raise InputError(
            f"--resolution {side:g} spreads the polygons over too many points; "
            f"the most is {MOST_POINTS:,}"
        )
    parts = [
        _centres_inside(shape, side) if shape is not None else np.empty((0, 2)) for shape in shapes
    ]
    parts = [part if len(part) else centre[None] for part, centre in zip(parts, xy, strict=True)]
    return np.vstack(parts), np.array([len(part) for part in parts])


def _centres_inside(shape: Any, side: float) -> Floats:
    west, south, east, north = np.floor(np.array(shape.bounds) / side)
    x, y = np.meshgrid(np.arange(west, east + 1), np.arange(south, north + 1))
    centres = (np.column_stack([x.ravel(), y.ravel()]) + 0.5) * side
    shapely.prepare(shape)
    return np.asarray(centres[shapely.intersects_xy(shape, centres)])
