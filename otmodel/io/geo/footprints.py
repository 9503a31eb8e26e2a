"""The ground that the shapes of zones cover, in their own coordinates."""

from collections.abc import Callable
from typing import Any

import numpy as np
import shapely

from otmodel.io.geo.points import require_on_earth
from otmodel.io.geo.polygons import Shapes, repaired
from otmodel.io.geo.projection import from_degrees, is_geographic, metres_per_unit, to_degrees
from otmodel.problem.arrays import LARGEST_COORDINATE, Floats, Ints
from otmodel.problem.doubts import doubt
from otmodel.problem.errors import InputError
from otmodel.problem.users import Frame

# Metres by which the polygon for a circle may differ from it.
CIRCLE_TOLERANCE = 0.02
LARGEST_RADIUS = 1e6
# Metres. A point or a line that is this near to a zone is a part of its drawing.
DRAWING_TOLERANCE = 0.1


def require_on_map(features: Shapes, crs: str | None, place: Callable[[int], str]) -> None:
    """Refuse a corner that is no place. `place` names a feature."""
    corners, owners = shapely.get_coordinates(features, return_index=True)
    for owner in owners[~(np.abs(corners) <= LARGEST_COORDINATE).all(axis=1)][:1]:
        raise InputError(f"{place(owner)}: its corners must be within ±{LARGEST_COORDINATE:g}")
    require_on_earth(corners, crs, lambda corner: place(owners[corner]))


def footprint(
    features: Shapes, crs: str | None, place: Callable[[int], str], frame: Frame | None
) -> Any:
    """Unite the polygons and what closed lines enclose, for users at the `frame`.

    `place` names a feature. Points, lines and upright walls that lie on those zones only draw them.
    Any others are doubted. The union is taken before projecting, which could open a gap between
    zones that share an edge.
    """
    parts, owners = _simple_parts(features)
    if is_geographic(crs):
        parts = _across_date_line(parts, lambda part: place(int(owners[part])), frame)
    is_polygon = shapely.get_dimensions(parts) == 2
    filled = repaired(parts[is_polygon])
    area = shapely.union_all(filled)
    is_stray = ~is_polygon
    is_stray[is_polygon] = shapely.is_empty(filled)
    strokes = np.where(is_polygon, shapely.boundary(parts), parts)
    tolerance = DRAWING_TOLERANCE / (1 if crs is None else metres_per_unit(crs))

    is_stray[is_stray] = ~_lie_on(strokes[is_stray], area, tolerance)
    enclosed = [
        _enclosed(strokes[is_stray & (owners == owner)], place(owner))
        for owner in np.unique(owners[is_stray & (shapely.length(strokes) > 0)])
    ]
    area = shapely.union_all([area, *enclosed]) if enclosed else area
    is_stray[is_stray] = ~_lie_on(strokes[is_stray], area, tolerance)

    faults = dict.fromkeys(np.setdiff1d(range(len(features)), owners), "is missing or damaged")
    for stroke, owner in zip(strokes[is_stray], owners[is_stray], strict=True):
        if stroke.length > 0:
            faults[owner] = "is a line that is not closed"
        elif not _is_label(stroke, features[owner]):
            faults[owner] = "is a point with no radius"
    for first in sorted(faults)[:1]:
        finding = f"it is no polygon: its shape {faults[first]}"
        if area.is_empty:
            raise InputError(f"{place(first)}: {finding}")
        others = f", as are {len(faults) - 1:,} more" * (len(faults) > 1)
        doubt(f"{finding}, and is left out{others}", "draw its area, or remove it", place(first))
    return area


def polygons_in(shapes: Any) -> Shapes:
    """Return the polygons of the shapes, without any points and lines."""
    parts, _ = _simple_parts(np.array(shapes, dtype=object, ndmin=1))
    return np.asarray(parts[shapely.get_dimensions(parts) == 2])


def circle(centre: Floats, radius: float, crs: str | None, is_outer: bool) -> Any:
    """Return a polygon that holds the circle if it `is_outer`, and else lies in it.

    The radius is in metres along the ground. With no `crs`, the centre is in plain metres.
    """
    if not 0 < radius <= LARGEST_RADIUS:
        raise InputError(f"its radius must be above 0 and at most {LARGEST_RADIUS:,.0f} m")
    count = max(16, int(np.ceil(np.pi / np.arccos(radius / (radius + CIRCLE_TOLERANCE)))))
    # The spare covers the bend of an edge on the map, and that on its way to the plane.
    spare = min(CIRCLE_TOLERANCE / 4, radius / 4) + radius * 1e-7
    reach = radius / np.cos(np.pi / count) + spare if is_outer else radius - spare
    bearings = np.linspace(0, 2 * np.pi, count, endpoint=False)
    if crs is None:
        return shapely.Polygon(centre + reach * np.c_[np.sin(bearings), np.cos(bearings)])
    from pyproj import Geod

    x, y = np.repeat(to_degrees(centre[None], crs), count, axis=0).T
    *ends, _ = Geod(ellps="WGS84").fwd(x, y, np.degrees(bearings), np.full(count, reach))
    corners = from_degrees(np.column_stack(ends), crs)
    if not np.isfinite(corners).all():
        raise InputError("its circle is not on the map")
    return shapely.Polygon(corners)


def _simple_parts(shapes: Shapes) -> tuple[Shapes, Ints]:
    """Return the single points, lines and polygons, and for each the index of its shape."""
    parts, owners = shapely.get_parts(shapes, return_index=True)
    while (shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT).any():
        parts, inner = shapely.get_parts(parts, return_index=True)
        owners = owners[inner]
    is_there = ~shapely.is_empty(parts)
    return parts[is_there], owners[is_there]


def _across_date_line(parts: Shapes, place: Callable[[int], str], frame: Frame | None) -> Shapes:
    """Let longitudes run on where a shape steps from 179 to −179, unless it masks the world."""
    parts, (west, south, east, north) = parts.copy(), shapely.bounds(parts).T
    for index in np.flatnonzero((west < -170) & (east > 170) & (north - south < 90)):
        steps = np.abs(np.diff(shapely.get_coordinates(parts[index])[:, 0]))
        if not ((steps > 340) & (steps < 360)).any():
            continue
        if (
            frame
            and abs(frame.longitude) < 160
            and south[index] - 1 < frame.latitude < north[index] + 1
        ):
            doubt(
                "it is read as crossing the date line, but may be a band that passes the users",
                "cut it in two, at the date line or at longitude 0",
                place(int(index)),
            )
        parts[index] = shapely.transform(parts[index], lambda xy: xy + (xy < 0) * [360, 0])
    return parts


def _lie_on(strokes: Shapes, area: Any, tolerance: float) -> Any:
    """Tell for each point or line whether all of it is within `tolerance` of the area."""
    if len(strokes) == 0:
        return np.zeros(0, dtype=np.bool_)
    wider = area.buffer(tolerance, quad_segs=1)
    shapely.prepare(wider)
    return shapely.covers(wider, strokes)


def _enclosed(strokes: Shapes, place: str) -> Any:
    faces = polygons_in(shapely.polygonize([shapely.union_all(strokes)]))
    if shapely.get_num_interior_rings(faces).any():
        finding = "one of its closed lines lies inside another, and is not read as a hole"
        doubt(finding, "save them as a polygon", place)
    return shapely.union_all(faces)


def _is_label(point: Any, feature: Any) -> bool:
    """Tell whether the point is amid the other shapes of its feature, as in the bend of a zone."""
    parts, _ = _simple_parts(np.array([feature]))
    others = shapely.geometrycollections(parts[shapely.length(parts) > 0])
    return bool(others.convex_hull.intersects(point))
