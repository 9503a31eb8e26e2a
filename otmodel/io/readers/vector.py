"""GeoJSON, GeoPackage and shapefiles, of points or polygons."""

import json
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyogrio
import shapely
from numpy.typing import NDArray
from pyogrio.errors import DataLayerError, DataSourceError

from otmodel.io.files import extension, read_utf8, require_file
from otmodel.io.geo.projection import usable_crs
from otmodel.io.readers.columns import listed
from otmodel.io.readers.table import Geometry, Table, require_rows
from otmodel.problem.density import MOST_POINTS
from otmodel.problem.errors import InputError, unknown_name

# GDAL goes by content, and some of its formats point to other files or to the network.
_SIGNATURES = {".gpkg": b"SQLite format 3", ".shp": b"\0\0\x27\x0a"}
_GEOJSON_TYPES = ("featurecollection", "feature", "point", "polygon", "multipolygon")

_POLYGONS = (shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON)
_POINTS = (shapely.GeometryType.POINT, shapely.GeometryType.MULTIPOINT)


def read_vector(path: Path, layer: str | None) -> Table:
    """A row for each feature, with its attributes as columns."""
    source: Path | bytes
    if extension(path) in _SIGNATURES:
        source, listed_count = _verified(path), None
    elif layer is not None:
        raise InputError("--layer does not apply: a GeoJSON file has no layers")
    else:
        source = read_utf8(path).lstrip()
        listed_count = _count_features(path, source)
    try:
        with warnings.catch_warnings(action="ignore"):
            layer = _choose_layer(source, layer) if isinstance(source, Path) else None
            meta, _, wkb, fields = pyogrio.raw.read(
                source, layer, force_2d=True, max_features=MOST_POINTS + 1, datetime_as_string=True
            )
    except (DataSourceError, DataLayerError, ValueError) as error:
        cause = re.sub(r"/vsimem/[\w./]+", path.name, str(error)).split("; It might help")[0]
        raise InputError(" ".join(cause.split())) from None
    if wkb is None:
        raise InputError("its layer has no geometry")
    if listed_count not in (None, len(wkb)):
        raise InputError(f'of its {listed_count} features, {len(wkb)} have "type": "Feature"')
    columns = dict(enumerate(map(_scalars, fields)))
    cells = pd.DataFrame(columns, index=pd.RangeIndex(1, len(wkb) + 1))
    geometry = _geometry(shapely.from_wkb(wkb, on_invalid="ignore"), meta["crs"])
    return Table(path, list(meta["fields"]), cells, item="feature", geometry=geometry)


def _count_features(path: Path, text: bytes) -> int:
    """GDAL passes over a malformed feature in silence, so they are counted here."""

    def summarise(node: dict[str, Any]) -> tuple[str, int]:
        # Each object shrinks to its type and a count as it is parsed, which saves the memory.
        kind, features = str(node.get("type")).lower(), node.get("features")
        if isinstance(node.get("crs"), tuple) and node["crs"][0].startswith(("link", "url")):
            raise InputError("its CRS is a link, which is not followed: remove it, and give --crs")
        return kind, len(features) if isinstance(features, list) else 1

    try:
        top = json.loads(text, object_hook=summarise)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not usable GeoJSON: {error}") from None
    if not isinstance(top, tuple) or top[0] not in _GEOJSON_TYPES:
        raise InputError("not GeoJSON: it is no FeatureCollection, Feature, Point or Polygon")
    require_rows(path, top[1])
    return int(top[1])


def _verified(path: Path) -> Path:
    signature = _SIGNATURES[extension(path)]
    require_file(path)
    with path.open("rb") as stream:
        if stream.read(len(signature)) != signature:
            raise InputError(f"not a {extension(path)} file, or a zipped or damaged one")
    return path.resolve()


def _choose_layer(path: Path, wanted: str | None) -> str:
    names = [str(name) for name, kind in pyogrio.list_layers(path) if kind is not None]
    if wanted is not None and wanted not in names:
        raise unknown_name("layer", wanted, names)
    if wanted is None and len(names) != 1:
        raise InputError(f"choose one of its {len(names)} layers with --layer: {listed(names)}")
    layer = wanted or names[0]
    require_rows(path, pyogrio.read_info(path, layer)["features"])
    return layer


def _scalars(field: NDArray[Any]) -> Any:
    if field.dtype.kind != "O":
        return field
    return np.array([None if cell is None else str(cell) for cell in field], dtype=object)


def _geometry(shapes: NDArray[Any], crs: str | None) -> Geometry:
    kinds, xy = shapely.get_type_id(shapes), np.full((len(shapes), 2), np.nan)
    is_polygon = np.isin(kinds, _POLYGONS)
    is_point = np.isin(kinds, _POINTS) & (shapely.get_num_coordinates(shapes) == 1)
    with np.errstate(all="ignore"):
        is_polygon &= np.isfinite(shapely.area(shapes)) & ~shapely.is_empty(shapes)
    xy[is_point] = shapely.get_coordinates(shapes[is_point])
    # The true centre is found later, on the plane. A corner is safe even across the date line.
    corners, owner = shapely.get_coordinates(shapes[is_polygon], return_index=True)
    first = corners[np.unique(owner, return_index=True)[1]]
    west, _, east, _ = shapely.bounds(shapes[is_polygon]).T
    wraps = (west < -170) & (east > 170) & (east - west <= 360)
    centres = shapely.get_coordinates(shapely.centroid(shapes[is_polygon]))
    xy[is_polygon] = np.where(wraps[:, None], first, centres)
    polygons = np.where(is_polygon, shapes, np.array(None)) if is_polygon.any() else None
    return Geometry(xy, usable_crs(crs), polygons, shapes)
