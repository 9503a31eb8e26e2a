"""No-fly areas and areas to fly within, between a map and the users' plane.

An edge is straight in the coordinates in which it is given, so it bends in the others. It gets
more corners until it bends by less than a tolerance.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from otmodel.io.files import blaming, extension, warn
from otmodel.io.geo.plausibility import distance_of_remote
from otmodel.io.geo.points import require_on_earth
from otmodel.io.geo.projection import WGS84, is_geographic, to_map, to_plane
from otmodel.io.spec import ReadingSpec
from otmodel.problem.arguments import require_type
from otmodel.problem.arrays import LARGEST_COORDINATE, Floats, coordinates
from otmodel.problem.degrees import is_on_earth
from otmodel.problem.errors import InputError
from otmodel.problem.extras import require_extra
from otmodel.problem.users import Frame, Users

if TYPE_CHECKING:
    from otmodel.io.readers.table import Table

# Metres. Areas are written within half of it, so that reading them adds no corner.
BEND_TOLERANCE = 1e-3
MOST_CORNERS = 1_000_000

_GEOJSON = (".geojson", ".json")

Move = Callable[[Floats], Floats]


def read_areas(path: str | Path | Any, users: Users) -> Any:
    """The union of the polygons of a GIS file or a frame, for shapely, on the plane of `users`.

    If the users are in plain metres, or the polygons have no CRS, they are in the users'
    coordinates.
    """
    from otmodel.io.readers.registry import name_of, read_side_table  # the readers load pandas

    require_type("the users", users, Users)
    name = name_of(path)
    with blaming(name):
        require_extra("gis", "a file of areas")
        table = read_side_table(path, ReadingSpec())
        if table.geometry is None:
            raise InputError("areas must be polygons, in a GIS file or in a column of WKT")
        area, crs = _union(list(table.geometry.features), table.place), table.geometry.crs
        if users.frame is None and is_geographic(crs):
            _require_metres(name, area, users)
        if users.frame is None and crs is None and _is_speck_of_degrees(area, users):
            warn(
                f"{name}: its coordinates could be degrees, but are read as the users' plain metres"
            )
        area = _onto_plane(area, users.frame, crs)
    _warn_of_heights(table)
    if (distance := distance_of_remote(_nearest_to(area, users), users)) is not None:
        warn(
            f"{name}: its areas are {distance[1] / 1000:,.0f} km from the users: "
            "are both in the same coordinates?"
        )
    return area


def read_airspace(
    no_fly: Any,
    fly_within: Any,
    users: Users,
    sites: Floats | None = None,
    *,
    are_mapped: bool = False,
) -> dict[str, Any]:
    """The keywords `no_fly` and `fly_within` of a `Fleet`, whose `sites` are given if it has any.

    Rings that `are_mapped` are in the users' coordinates, and others on their plane.
    """
    import pandas as pd

    def one(area: Any, what: str) -> Any:
        if isinstance(area, str | Path | pd.DataFrame | pd.Series):
            return read_areas(area, users)
        if isinstance(area, list) and isinstance(area[0], str | Path):
            return [one(each, what) for each in area]
        return from_rings(area, users, what) if are_mapped and area is not None else area

    return {"no_fly": one(no_fly, "no_fly"), "fly_within": one(fly_within, "fly_within")}


def from_rings(areas: list[Any], users: Users, what: str) -> Any:
    """Each area is a ring of corners in the users' coordinates, or a ring and its holes.

    One ring may also stand alone.
    """
    require_extra("gis", "an area")
    import shapely

    with blaming(what):
        polygons = []
        for area in [areas] if _is_ring(areas) else areas:
            rings = [area] if _is_ring(area) else area
            shell, *holes = (coordinates(ring, "corner", (2,)) for ring in rings)
            is_polygon = min(map(len, [shell, *holes])) > 2
            polygons.append(shapely.Polygon(shell, holes) if is_polygon else None)
        return _onto_plane(_union(polygons, "area {}".format), users.frame, None)


def as_rings(area: Any, frame: Frame | None) -> list[Any]:
    """The inverse of `from_rings`."""

    polygons = _rings(area)
    if frame is not None:
        longitudes = to_map(np.vstack([shell for shell, *_ in polygons]), frame)[:, 0]
        wraps = is_geographic(frame.crs) and abs(frame.longitude) > 90 and np.ptp(longitudes) > 180

        def off_plane(xy: Floats) -> Floats:
            """Longitudes run on across the date line."""
            x, y = to_map(xy, frame).T
            return np.column_stack([x % 360 if wraps else x, y])

        def mapped(ring: Floats) -> Floats:
            onto_plane = partial(to_plane, frame=frame)
            return off_plane(_densified(ring, off_plane, onto_plane, BEND_TOLERANCE / 2))

        polygons = [[*map(mapped, rings)] for rings in polygons]
    lists = [[ring[:-1].tolist() for ring in rings] for rings in polygons]
    return [rings[0] if len(rings) == 1 else rings for rings in lists]


def _is_ring(nested: list[Any]) -> bool:
    return not (nested and nested[0] and isinstance(nested[0][0], list))


def _rings(area: Any) -> list[list[Floats]]:
    """For each polygon, its shell and then its holes."""
    import shapely

    parts = shapely.get_parts(area)
    return [[shapely.get_coordinates(ring) for ring in shapely.get_rings(p)] for p in parts]


def _union(polygons: list[Any], place: Callable[[int], str]) -> Any:
    """Taken before projecting, which could open a gap between areas that share an edge."""
    import shapely

    for index, polygon in enumerate(polygons):
        if polygon is None or polygon.is_empty or not polygon.geom_type.endswith("Polygon"):
            raise InputError(f"{place(index)}: it is no polygon of 3 or more corners")
        if not np.abs(shapely.get_coordinates(polygon)).max() <= LARGEST_COORDINATE:
            raise InputError(f"{place(index)}: its corners must be within ±{LARGEST_COORDINATE:g}")
        if not polygon.is_valid:
            reason = shapely.is_valid_reason(polygon)
            raise InputError(f"{place(index)}: the polygon is not valid: {reason}")
    return shapely.union_all(polygons)


def _warn_of_heights(table: "Table") -> None:
    from otmodel.io.readers.unused import lookalikes

    found = lookalikes(table)
    for name in [*found.get("altitude", []), *found.get("max_users", [])][:1]:
        warn(f"{table.path}: the column {name!r} is not used: an area holds at every altitude")


def _require_metres(path: Path | str, area: Any, users: Users) -> None:
    """GeoJSON counts as degrees unless it names a CRS, so only its numbers can tell."""
    corners = np.reshape(area.bounds, (2, 2))
    if not is_on_earth(corners).all():
        return
    if (
        _is_speck_of_degrees(area, users)
        or not isinstance(path, Path)
        or extension(path) not in _GEOJSON
    ):
        raise InputError("the areas are in degrees, but the users in plain metres: give --crs")
    if (corners != corners.round(2)).any():
        warn(f"{path}: its coordinates could be degrees, but are read as the users' plain metres")


def _is_speck_of_degrees(area: Any, users: Users) -> bool:
    """Whether it is valid as degrees, and as metres too small to matter."""
    corners = np.reshape(area.bounds, (2, 2))
    is_tiny = np.ptp(corners, axis=0).max() < min(2, np.ptp(users.xy, axis=0).max() / 50)
    return bool(is_tiny and is_on_earth(corners).all())


def _onto_plane(area: Any, frame: Frame | None, crs: str | None) -> Any:
    import shapely

    if frame is None:
        return area
    if crs is None or (crs == WGS84 and is_geographic(frame.crs)):
        crs = frame.crs
    require_on_earth(shapely.get_coordinates(area), crs, lambda _: "a corner")
    onto_plane = partial(to_plane, frame=frame, crs=crs)

    def flat(ring: Floats) -> Floats:
        return onto_plane(_densified(ring, np.asarray, onto_plane, BEND_TOLERANCE, onto_plane))

    polygons = [shapely.Polygon(flat(shell), [*map(flat, holes)]) for shell, *holes in _rings(area)]
    # Rings that touched may now cross, by less than the tolerance.
    mended = partial(shapely.make_valid, method="structure", keep_collapsed=False)
    return shapely.union_all([p if p.is_valid else mended(p) for p in polygons])


def _densified(
    ring: Floats, off_plane: Move, onto_plane: Move, tolerance: float, flat: Move = np.asarray
) -> Floats:
    """Halve each edge whose line on the map is over `tolerance` from its line on the plane.

    `off_plane` gives the ring on the map, and `flat` gives it on the plane.
    """
    while len(ring) <= MOST_CORNERS:
        mapped, plane = off_plane(ring), flat(ring)
        if not np.isfinite(plane).all():
            break
        (east, north), is_bent = np.diff(plane, axis=0).T, np.zeros(len(ring) - 1, np.bool_)
        # Two places, since an edge that bends both ways may be straight in its middle.
        for along in (1 / 3, 2 / 3):
            x, y = (onto_plane(mapped[:-1] + along * np.diff(mapped, axis=0)) - plane[:-1]).T
            length = np.hypot(east, north)
            is_bent |= (np.abs(x * north - y * east) > 8 / 9 * tolerance * length) & (length > 1)
        if not is_bent.any():
            return ring
        edges = np.flatnonzero(is_bent)
        ring = np.insert(ring, edges + 1, (ring[edges] + ring[edges + 1]) / 2, axis=0)
    raise InputError("an area is too large for the users' flat map: clip it to their region")


def _nearest_to(area: Any, users: Users) -> Floats:
    import shapely

    line = shapely.shortest_line(area, shapely.Point(users.xy[0]))
    return np.asarray(shapely.get_coordinates(line)[:1])
