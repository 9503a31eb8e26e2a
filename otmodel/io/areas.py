"""No-fly areas and areas to fly within, from files, frames and rings, and back to rings.

shapely is loaded only if there is an area, and the readers only if there is a file or a frame.
"""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from otmodel.io.files import blaming, warn
from otmodel.io.geo.plausibility import REMOTE, reach_of
from otmodel.problem.airspace import AreaNotes, noted, notes_of
from otmodel.problem.arguments import require_type
from otmodel.problem.arrays import Floats, coordinates, length
from otmodel.problem.doubts import doubt, taking
from otmodel.problem.errors import InputError
from otmodel.problem.extras import require_extra
from otmodel.problem.users import Frame, Users

if TYPE_CHECKING:
    from otmodel.io.geo.outlines import Outline

# Files of areas that reach further than this many metres from the users' box are clipped.
LOCAL = 50_000


def read_areas(path: str | Path | Any, users: Users, *, as_given: bool = False) -> Any:
    """Read the union of the areas in GIS files or frames, for shapely, on the plane of `users`.

    `path` is one of them, or a list. If the users are in plain metres, or the areas have no CRS,
    they are in the users' coordinates. What lies over 1,000 km from the users is cut off, and a
    fleet then keeps its UAVs from there. With `as_given`, doubtful input is taken as it stands.
    """
    require_type("the users", users, Users)
    require_extra("gis", "a file of areas")
    from otmodel.io.geo.clipping import whole

    sources = path if isinstance(path, list | tuple) else [path]
    if not sources:
        raise InputError("the list of files of areas is empty")
    with taking(as_given) as ledger:
        outlines, heights = _read(sources, users, is_outer=True)
    area = whole(outlines, users.xy)
    return noted(area, AreaNotes(ledger.doubts, next(iter(heights), None), notes_of(area).window))


def read_airspace(
    no_fly: Any,
    fly_within: Any,
    users: Users,
    sites: Floats | None = None,
    *,
    are_mapped: bool = False,
    clearance: float | None = None,
    gateways: Floats | None = None,
) -> dict[str, Any]:
    """Read the keywords `no_fly` and `fly_within` of a `Fleet` that has these `sites`, if any.

    Each is None, a path, a frame, a shapely shape on the plane, rings, or a list of these. Rings
    that `are_mapped` are in the users' coordinates, and others on their plane. Large areas are
    clipped, with room for the `clearance` and for free UAVs that relay to the `gateways`.
    """
    given = {"no_fly": no_fly, "fly_within": fly_within}
    if no_fly is None and fly_within is None:
        return given
    require_extra("gis", "an area")
    from otmodel.io.geo.clipping import airspace_on_plane, window_around

    outlines, heights, flat, large = {}, {}, {}, set()
    for role, areas in given.items():
        sources, shapes, rings = _by_kind(areas, role)
        outlines[role], heights[role] = _read(sources, users, is_outer=role == "no_fly")
        local = window_around(users.xy, LOCAL)
        if users.frame is not None and not all(each.lies_near(local) for each in outlines[role]):
            large.add(role)
        if are_mapped and rings:
            outlines[role].append(from_rings(rings, users, role))
        flat[role] = shapes if are_mapped else shapes + rings
    for where in heights["no_fly"]:
        warn(f"{where} is not used: a no-fly area holds at every altitude")
    ends = np.zeros((0, 3)) if gateways is None else gateways
    margin = length("clearance", clearance) or 0.0
    areas = airspace_on_plane(outlines, flat, large, users, sites, margin, ends)
    for where in heights["fly_within"][:1]:
        area = areas["fly_within"][0]
        noted(area, notes_of(area)._replace(heights=where))
    return {role: parts or None for role, parts in areas.items()}


def from_rings(areas: list[Any], users: Users, what: str) -> "Outline":
    """Make an outline of areas in the users' coordinates, each a ring or a ring and its holes."""
    import shapely

    from otmodel.io.geo.footprints import footprint, require_on_map
    from otmodel.io.geo.outlines import Outline

    crs, place = None if users.frame is None else users.frame.crs, "area {}".format
    polygons = np.empty(len(areas), dtype=object)
    with blaming(what):
        for index, area in enumerate(areas):
            rings = [area] if _is_ring(area) else area
            shell, *holes = (coordinates(ring, "corner", (2,)) for ring in rings)
            if min(map(len, [shell, *holes])) < 3:
                raise InputError(f"{place(index)}: it is no polygon of 3 or more corners")
            polygons[index] = shapely.Polygon(shell, holes)
        require_on_map(polygons, crs, place)
        return Outline(footprint(polygons, crs, place, users.frame), crs, users.frame)


def as_rings(area: Any, frame: Frame | None) -> list[Any]:
    """Return the rings from which `read_airspace` gives this area of an airspace again."""
    from otmodel.io.geo.outlines import rings_on_map

    polygons = rings_on_map(area, frame, has_rim=notes_of(area).window is not None)
    lists = [[ring[:-1].tolist() for ring in rings] for rings in polygons]
    return [rings[0] if len(rings) == 1 else rings for rings in lists]


def _by_kind(areas: Any, what: str) -> tuple[list[Any], list[Any], list[Any]]:
    """Return the files and frames, the shapely shapes, and the areas that are given as rings."""
    import shapely

    if areas is None:
        return [], [], []
    is_list = isinstance(areas, list | tuple | np.ndarray) and not _is_ring(areas)
    if is_list and len(areas) == 0:
        raise InputError(f"{what} must be a polygon, or a list of polygons")
    sources, shapes, rings = [], [], []
    for area in areas if is_list else [areas]:
        if isinstance(area, str | os.PathLike) or hasattr(area, "iloc"):
            sources.append(area)
        elif isinstance(area, shapely.Geometry):
            shapes.append(area)
        else:
            rings.append(area)
    return sources, shapes, rings


def _is_ring(nested: Any) -> bool:
    """Tell whether the first item of `nested` is a row of numbers."""
    for _ in range(2):
        if not isinstance(nested, list | tuple | np.ndarray) or len(nested) == 0:
            return False
        nested = nested[0]
    return isinstance(nested, int | float | np.number)


def _read(sources: Any, users: Users, is_outer: bool) -> tuple[list["Outline"], list[str]]:
    """Read the area of each file or frame, and where they give heights."""
    outlines, heights = [], []
    for source in sources:
        from otmodel.io.geo.clipping import window_around
        from otmodel.io.readers.registry import name_of
        from otmodel.io.readers.zones import read_zones

        outline, where = read_zones(source, users, is_outer)
        if outline.near(window_around(users.xy, reach_of(users))).is_empty:
            doubt(
                f"all of its areas are over {REMOTE / 1000:g} km from the users",
                "give both in the same coordinates, with the longitude first, or leave it out",
                name_of(source),
            )
        outlines.append(outline)
        heights += [where] if where else []
    return outlines, heights
