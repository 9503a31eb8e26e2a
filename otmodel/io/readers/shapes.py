"""Shapes from any source, as the positions of a table's rows."""

import re
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from otmodel.io.geo.polygons import Shapes, mended
from otmodel.io.geo.projection import usable_crs
from otmodel.io.readers.table import Geometry
from otmodel.problem.errors import InputError

# A repair that changes a polygon's area by a larger share is reported.
NOTABLE_REPAIR = 0.01

_POLYGONS = (shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON)
_POINTS = (shapely.GeometryType.POINT, shapely.GeometryType.MULTIPOINT)
_SRID = re.compile(r"\s*SRID=(\d{1,9});", re.I)


def geometry_of(features: Shapes, crs: object) -> Geometry:
    """Give each shape a position: a point's own, or a polygon's centroid. Others have none."""
    crs = usable_crs(crs)
    with warnings.catch_warnings(action="ignore"):  # of coordinates that are not finite
        corners, owner = shapely.get_coordinates(features, True, return_index=True)
        heights = np.full(len(features), np.nan)
        np.fmax.at(heights, owner, corners[:, 2])
        features = shapely.force_2d(features)
        kinds, xy = shapely.get_type_id(features), np.full((len(features), 2), np.nan)
        is_point = np.isin(kinds, _POINTS) & (shapely.get_num_coordinates(features) == 1)
        xy[is_point] = shapely.get_coordinates(features[is_point])
        is_polygon = np.isin(kinds, _POLYGONS) & np.isfinite(shapely.area(features))
        polygons, change = mended(np.where(is_polygon, features, np.array(None)), crs)
        is_polygon &= shapely.area(polygons) > 0
        polygons[~is_polygon] = None
        # The true centre is found later, on the plane.
        xy[is_polygon] = shapely.get_coordinates(shapely.centroid(polygons[is_polygon]))
    repaired = is_polygon & (change > NOTABLE_REPAIR)
    return Geometry(xy, crs, polygons if is_polygon.any() else None, features, heights, repaired)


def from_wkb(cells: NDArray[Any]) -> Shapes:
    """Parse cells of WKB, with None for one that is no shape.

    A ring that is left open is closed.
    """
    usable = [cell if isinstance(cell, bytes | str) else None for cell in cells]
    return _parsed(shapely.from_wkb, np.array(usable, dtype=object))


def from_text(cells: pd.Series, crs: str | None) -> Geometry:
    """Parse cells of WKT, or of WKB in hexadecimal. PostGIS adds the CRS to both, as an SRID."""
    texts = [cell.strip() if isinstance(cell, str) else "" for cell in cells]
    codes = {int(match[1]) for match in map(_SRID.match, texts) if match}
    is_binary = np.array([text.startswith("0") for text in texts])
    plain = np.array([_SRID.sub("", text) for text in texts], dtype=object)
    features = _parsed(shapely.from_wkt, plain)
    features[is_binary] = from_wkb(plain[is_binary])
    codes |= {code for code in shapely.get_srid(features).tolist() if code > 0}
    if len(codes) > 1:
        raise InputError(f"its shapes are in several CRSs, such as {min(codes)} and {max(codes)}")
    return geometry_of(features, crs or next((f"EPSG:{code}" for code in codes if code), None))


def _parsed(parse: Callable[..., Any], cells: NDArray[Any]) -> Shapes:
    with warnings.catch_warnings(action="ignore"):
        try:
            return np.asarray(parse(cells, on_invalid="fix"))
        except NotImplementedError:
            raise InputError("it has curved shapes: save them as polygons") from None


def describe_shape(shape: Any) -> str:
    """Say why a shape has no position, as the end of a sentence."""
    if shape is None or shape.is_empty:
        return "it is no point or polygon: its shape is missing or damaged"
    if shape.geom_type == "MultiPoint":
        return f"it is a MultiPoint of {len(shape.geoms)} points: give each a row of its own"
    flaw = " with no area" if "Polygon" in shape.geom_type else ""
    return f"it is no point or polygon, but a {shape.geom_type}{flaw}"
