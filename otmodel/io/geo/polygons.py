"""The users of a polygon, as points on the plane."""

from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from otmodel.io.geo.projection import to_plane
from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.density import MOST_POINTS
from otmodel.problem.errors import InputError
from otmodel.problem.users import Frame

Shapes = NDArray[Any]

# Squares tested against the polygons: their boxes hold many more than they do.
_MOST_TRIALS = 10 * MOST_POINTS


def on_plane(shapes: Shapes, xy: Floats, frame: Frame | None) -> tuple[Shapes, Floats]:
    """The polygons, and `xy` with their centroids put in. `shapes` has None for a point."""
    flat, centres = shapely.transform(shapes, lambda corners: to_plane(corners, frame)), xy.copy()
    if not np.isfinite(shapely.get_coordinates(flat)).all():
        raise InputError("a polygon reaches beyond the map of its CRS")
    centres[~shapely.is_missing(flat)] = shapely.get_coordinates(shapely.centroid(flat))
    return flat, centres


def spread(shapes: Shapes, xy: Floats, side: float) -> tuple[Floats, Ints]:
    """The centres of the squares that lie in each polygon, and how many each has.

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
