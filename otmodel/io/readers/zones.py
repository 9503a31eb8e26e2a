"""The area that a file or a frame gives, still in its own coordinates."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from otmodel.io.files import blaming, extension, read_utf8, require_file
from otmodel.io.geo.footprints import circle, footprint, require_on_map
from otmodel.io.geo.outlines import Outline
from otmodel.io.geo.polygons import Shapes
from otmodel.io.geo.projection import WGS84, is_geographic
from otmodel.io.readers import columns
from otmodel.io.readers.geozones import Circle, read_geozones
from otmodel.io.readers.registry import name_of, read_side_table
from otmodel.io.readers.table import Table
from otmodel.io.readers.unused import lookalikes
from otmodel.io.readers.vector import read_geojson
from otmodel.io.spec import ReadingSpec
from otmodel.problem.arrays import Floats
from otmodel.problem.degrees import is_on_earth
from otmodel.problem.doubts import doubt
from otmodel.problem.errors import InputError
from otmodel.problem.users import Users

_GEOJSON = (".geojson", ".json")
# Words in the name of a column that limits an airspace, even with a 0 or a text such as FL65.
_LIMITS = {"ceiling", "upper", "lower", "upperlimit", "lowerlimit", "maxalt", "maxheight"}
_METRES = columns.METRES | {"nm": columns.METRES["nmi"]}


def read_zones(source: Any, users: Users, is_outer: bool) -> tuple[Outline, str | None]:
    """Read the area of a file or a frame, and where it gives heights.

    `is_outer` is that of `circle`.
    """
    name = name_of(source)
    with blaming(name):
        table, circles, has_layers = _table(source)
        if table.geometry is None:
            raise InputError("areas must be polygons, in a GIS file or in a column of WKT")
        features, crs = table.geometry.features.copy(), _crs(table.geometry.crs, users)
        require_on_map(features, crs, table.place)
        if users.frame is None:
            _doubt_degrees(name, shapely.total_bounds(features), table.geometry.crs, users)
        for row, centre, radius in circles or _circles_of_column(table, features):
            with blaming(table.place(row)):
                disc = circle(centre, radius, crs, is_outer)
            features[row] = shapely.GeometryCollection([features[row], disc])
        area = footprint(features, crs, table.place, users.frame)
    heights = "the layer of a zone" if has_layers else _heights(table)
    return Outline(area, crs, users.frame), heights and f"{Path(name).name}: {heights}"


def _table(source: Any) -> tuple[Table, list[Circle], bool]:
    """Return the features, and the circles of drone zones and whether they have layers."""
    path = name_of(source)
    if isinstance(path, Path):
        require_file(path)
        if extension(path) in _GEOJSON and (zones := read_geozones(path, read_utf8(path))):
            return read_geojson(path, zones.geojson), zones.circles, zones.has_layers
    return read_side_table(source, ReadingSpec()), [], False


def _crs(own: str | None, users: Users) -> str | None:
    """Choose the CRS of areas.

    GeoJSON that names none is WGS84, but may be in the users' degrees.
    """
    if users.frame is None:
        return None
    is_theirs = own is None or (own == WGS84 and is_geographic(users.frame.crs))
    return users.frame.crs if is_theirs else own


def _circles_of_column(table: Table, features: Shapes) -> Iterator[Circle]:
    """Yield the points that have a number in a column such as 'radius (m)'."""
    is_point = shapely.get_dimensions(features) == 0
    for column, name in enumerate(table.names):
        words = columns.words(name)
        if "radius" not in words or not is_point.any():
            continue
        radii, unit = table.numbers(column), _METRES.get(words[-1])
        rows = np.flatnonzero(is_point & np.isfinite(radii))
        if unit is None and len(rows):
            finding = f"the column {name!r} names no unit, and is read as metres"
            doubt(finding, "call it radius_m, radius_km, radius_ft or radius_nm", table.path)
        for row in rows.tolist():
            for centre in shapely.get_coordinates(features[row]):
                yield Circle(row, centre, radii[row] * (unit or 1))


def _heights(table: Table) -> str | None:
    found = lookalikes(table)
    limits = [
        name
        for column, name in enumerate(table.names)
        if _LIMITS.intersection(columns.words(name)) and table.cells.iloc[:, column].notna().any()
    ]
    for name in [*limits, *found.get("altitude", []), *found.get("max_users", [])]:
        return f"the column {name!r}"
    return "the z of its corners" if table.geometry and table.geometry.has_heights else None


def _doubt_degrees(path: Path | str, bounds: Floats, crs: str | None, users: Users) -> None:
    """Refuse or doubt areas in degrees beside users in plain metres.

    GeoJSON goes by its numbers.
    """
    corners = np.reshape(bounds, (2, 2))
    if not is_on_earth(corners).all():
        return
    is_speck = np.ptp(corners, axis=0).max() < min(2, np.ptp(users.xy, axis=0).max() / 50)
    is_geojson = isinstance(path, Path) and extension(path) in _GEOJSON
    if is_geographic(crs) and (is_speck or not is_geojson):
        raise InputError("the areas are in degrees, but the users in plain metres: give --crs")
    if (corners != corners.round(2)).any() if is_geographic(crs) else crs is None and is_speck:
        doubt(
            "its coordinates could be degrees, but are read as the users' plain metres",
            "give the users' --crs",
            path,
        )
