"""GeoJSON, GeoPackage, shapefiles and KML, through GDAL.

GDAL goes by content, and some of its formats point to other files or to the network. So each file
is first shown to be of the kind that its name says.
"""

import json
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.parsers import expat

import numpy as np
import pandas as pd
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError

from otmodel.io.files import extension, note, read_utf8, require_file, warn
from otmodel.io.readers.columns import listed
from otmodel.io.readers.frames import table_of
from otmodel.io.readers.shapes import from_wkb, geometry_of
from otmodel.io.readers.staging import staged
from otmodel.io.readers.table import Table, require_rows
from otmodel.io.spec import ReadingSpec
from otmodel.problem.errors import InputError, unknown_name
from otmodel.problem.extras import pip_install

_SIGNATURES = {".gpkg": b"SQLite format 3", ".shp": b"\0\0\x27\x0a"}
_GEOJSON_TYPES = ("featurecollection", "feature", "point", "multipoint", "polygon", "multipolygon")

# GDAL gives every placemark these fields, which are about its drawing.
_KML_STYLE = (
    *("timestamp", "begin", "end", "altitudeMode", "tessellate", "extrude", "visibility"),
    *("drawOrder", "icon"),
)

# The attributes of the features, their shapes as WKB, and their CRS.
Layer = tuple[pd.DataFrame, Any, str | None]


def read_vector(path: Path, spec: ReadingSpec) -> Table:
    """A row for each feature, with its attributes as columns."""
    read = {".kml": _kml, ".gpkg": _binary, ".shp": _binary}.get(extension(path), _geojson)
    frame, wkb, crs = read(path, spec)
    geometry = geometry_of(from_wkb(wkb), spec.crs or crs)
    return table_of(frame, path, item="feature", geometry=geometry)


@contextmanager
def _as_input_errors(path: Path, source: Path | None = None) -> Iterator[None]:
    """GDAL's messages name the `source` that it was given in place of `path`."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except (DataSourceError, DataLayerError, ValueError, LookupError, OverflowError) as error:
        cause = re.sub(r"/vsimem/[\w./]+", path.name, str(error)).split("; It might help")[0]
        if source is not None:
            cause = cause.replace(str(source.with_suffix("")), path.name.partition(".")[0])
        raise InputError(" ".join(cause.split()).split(" Set SHAPE_RESTORE")[0]) from None


def _layer(source: Path | bytes, name: str | int | None, encoding: str | None = None) -> Layer:
    meta, _, wkb, fields = pyogrio.raw.read(
        source, name, encoding=encoding, datetime_as_string=True
    )
    if wkb is None:
        raise InputError("its layer has no geometry")
    frame = pd.DataFrame(dict(enumerate(fields)), index=range(len(wkb)))
    return frame.set_axis(pd.Index(meta["fields"], dtype=object), axis=1), wkb, meta["crs"]


def _geojson(path: Path, spec: ReadingSpec) -> Layer:
    if spec.layer is not None:
        raise InputError("--layer does not apply: a GeoJSON file has no layers")
    text = read_utf8(path, encoding=spec.encoding).lstrip()
    count = _count_features(path, text)
    with _as_input_errors(path):
        layer = _layer(text, None)
    if count != len(layer[0]):
        raise InputError(f'of its {count} features, {len(layer[0])} have "type": "Feature"')
    return layer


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


def _binary(path: Path, spec: ReadingSpec) -> Layer:
    kind = extension(path)
    require_file(path)
    with staged(path) as source:
        with source.open("rb") as stream:
            if stream.read(len(_SIGNATURES[kind])) != _SIGNATURES[kind]:
                raise InputError(f"not a {kind} file, or a damaged one")
        if kind == ".shp":
            _check_shapefile(path, source, spec.layer)
        with _as_input_errors(path, source):
            name = _choose_layer(source, spec.layer) if kind == ".gpkg" else None
            require_rows(
                path, pyogrio.read_info(source, name, force_feature_count=True)["features"]
            )
            is_declared = kind == ".gpkg" or source.with_suffix(".cpg").exists()
            return _layer(source, name, None if is_declared else spec.encoding)


def _check_shapefile(path: Path, source: Path, layer: str | None) -> None:
    """Its one layer has the name of the file."""
    if layer not in (None, path.stem):
        raise InputError("--layer does not apply: a shapefile has one layer")
    if not source.with_suffix(".dbf").exists():
        warn(f"{path}: its .dbf file is missing, and with it all columns, such as that of users")


def _choose_layer(source: Path, wanted: str | None) -> str:
    names = [str(name) for name, kind in pyogrio.list_layers(source) if kind is not None]
    if wanted is not None and wanted not in names:
        raise unknown_name("layer", wanted, names)
    if wanted is None and len(names) != 1:
        raise InputError(f"choose one of its {len(names)} layers with --layer: {listed(names)}")
    return wanted or names[0]


def _kml(path: Path, spec: ReadingSpec) -> Layer:
    """The placemarks of all folders, or of the one that `spec` names."""
    text = re.sub(rb"^<\?xml[^>]*>", b"", read_utf8(path, encoding=spec.encoding).lstrip())
    tags = _count_tags(text)
    require_rows(path, tags["Placemark"])
    if not tags["Placemark"]:
        raise InputError("it has no placemarks, and links to other files are not followed")
    if tags["ExtendedData"] and "LIBKML" not in pyogrio.list_drivers():
        raise InputError(f"this pyogrio reads no columns of KML: {pip_install('-U', 'pyogrio')}")
    with staged(path, text) as source, _as_input_errors(path, source):
        names = [str(name) for name, _ in pyogrio.list_layers(source)]
        chosen = range(len(names)) if spec.layer is None else [_choose_layer(source, spec.layer)]
        layers = [layer for name in chosen if len((layer := _layer(source, name))[0])]
    count = sum(len(frame) for frame, _, _ in layers)
    if not layers or (spec.layer is None and count != tags["Placemark"]):
        raise InputError(f"of its {tags['Placemark']} placemarks, {count} can be read")
    if len(layers) > 1:
        note(f"{path}: all of its folders are read: {listed(names)}")
    frames, shapes, (crs, *_) = zip(*layers, strict=True)
    frame = pd.concat([part.astype(object) for part in frames])
    return frame.drop(columns=[*_KML_STYLE], errors="ignore"), np.concatenate(shapes), crs


def _count_tags(text: bytes) -> Counter[str]:
    """GDAL passes over a placemark that is out of place, so they are counted here."""
    tags: Counter[str] = Counter()

    def refuse(*_: object) -> None:
        raise InputError("not KML: it has a DOCTYPE")

    parser = expat.ParserCreate("utf-8")
    parser.StartElementHandler = lambda tag, _: tags.update([tag.rpartition(":")[2]])
    parser.StartDoctypeDeclHandler = refuse
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise InputError(f"not usable KML: {error}") from None
    if next(iter(tags)) != "kml":
        raise InputError(f"not KML: it begins with <{next(iter(tags))[:40]}>")
    return tags
