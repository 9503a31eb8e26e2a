"""GeoJSON, GeoPackage, shapefiles and KML, through GDAL.

GDAL goes by content, and some of its formats point to other files or to the network. So each file
is first shown to be of the kind that its name says, and no link in it is followed.
"""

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

from otmodel.io.files import extension, note, read_utf8, require_file
from otmodel.io.readers.columns import listed
from otmodel.io.readers.frames import table_of
from otmodel.io.readers.shapes import from_wkb, geometry_of
from otmodel.io.readers.staging import staged
from otmodel.io.readers.survey import survey
from otmodel.io.readers.table import Table, require_rows
from otmodel.io.spec import ReadingSpec
from otmodel.problem.doubts import doubt
from otmodel.problem.errors import InputError, unknown_name
from otmodel.problem.extras import pip_install

_SIGNATURES = {".gpkg": b"SQLite format 3", ".shp": b"\0\0\x27\x0a"}

# A picture on the ground is no placemark, and a style may be at a URL.
_GDAL_OPTIONS = {"LIBKML_READ_GROUND_OVERLAY": False, "LIBKML_EXTERNAL_STYLE": False}

# GDAL gives every placemark these fields, which are about its drawing.
_KML_STYLE = (
    *("timestamp", "begin", "end", "altitudeMode", "tessellate", "extrude", "visibility"),
    *("drawOrder", "icon"),
)

# The attributes of the features, their shapes as WKB, and their CRS.
_Features = tuple[pd.DataFrame, Any, str | None]


def read_vector(path: Path, spec: ReadingSpec) -> Table:
    """Read a row for each feature, with its attributes as columns."""
    read = {".kml": _kml, ".gpkg": _binary, ".shp": _binary}.get(extension(path), _geojson)
    return _table(path, read(path, spec), spec)


def read_geojson(path: Path, text: bytes) -> Table:
    """Read a row for each feature of the GeoJSON `text`, which was made from the file `path`."""
    return _table(path, _features(path, text), ReadingSpec())


def _table(path: Path, layer: _Features, spec: ReadingSpec) -> Table:
    frame, wkb, crs = layer
    geometry = geometry_of(from_wkb(wkb), spec.crs or crs)
    return table_of(frame, path, item="feature", geometry=geometry)


@contextmanager
def _gdal(path: Path, source: Path) -> Iterator[None]:
    """Set GDAL's options, and turn its errors about `source` into input errors about `path`."""
    before = {name: pyogrio.get_gdal_config_option(name) for name in _GDAL_OPTIONS}
    pyogrio.set_gdal_config_options(_GDAL_OPTIONS)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except (DataSourceError, DataLayerError, ValueError, LookupError, OverflowError) as error:
        cause = str(error).split("; It might help")[0]
        cause = cause.replace(str(source.with_suffix("")), path.name.partition(".")[0])
        raise InputError(" ".join(cause.split()).split(" Set SHAPE_RESTORE")[0]) from None
    finally:
        pyogrio.set_gdal_config_options(before)


def _layer(source: Path | str, name: str | int | None, encoding: str | None = None) -> _Features:
    meta, _, wkb, fields = pyogrio.raw.read(
        source, name, encoding=encoding, datetime_as_string=True
    )
    if wkb is None:
        raise InputError("its layer has no geometry")
    frame = pd.DataFrame(dict(enumerate(fields)), index=range(len(wkb)))
    return frame.set_axis(pd.Index(meta["fields"], dtype=object), axis=1), wkb, meta["crs"]


def _geojson(path: Path, spec: ReadingSpec) -> _Features:
    if spec.layer is not None:
        raise InputError("--layer does not apply: a GeoJSON file has no layers")
    return _features(path, read_utf8(path, encoding=spec.encoding).lstrip())


def _features(path: Path, text: bytes) -> _Features:
    summary = survey(text)
    require_rows(path, summary.features)
    if summary.has_more:
        doubt(
            f"the download is incomplete: the server has more features than its {summary.features}",
            "download all of its pages, or a smaller region",
            path,
        )
    # The prefix fixes the driver. For text in memory, GDAL would ask for the next page.
    with staged(path, text) as source, _gdal(path, source):
        layer = _layer(f"GeoJSON:{source}", None)
    if summary.features != len(layer[0]):
        raise InputError(
            f'of its {summary.features} features, {len(layer[0])} have "type": "Feature"'
        )
    layer[1][[*summary.damaged]] = None
    return layer


def _binary(path: Path, spec: ReadingSpec) -> _Features:
    kind = extension(path)
    require_file(path)
    with staged(path) as source:
        with source.open("rb") as stream:
            if stream.read(len(_SIGNATURES[kind])) != _SIGNATURES[kind]:
                raise InputError(f"not a {kind} file, or a damaged one")
        if kind == ".shp":
            _check_shapefile(path, source, spec.layer)
        with _gdal(path, source):
            name = _choose_layer(source, spec.layer) if kind == ".gpkg" else None
            require_rows(
                path, pyogrio.read_info(source, name, force_feature_count=True)["features"]
            )
            is_declared = kind == ".gpkg" or source.with_suffix(".cpg").exists()
            return _layer(source, name, None if is_declared else spec.encoding)


def _check_shapefile(path: Path, source: Path, layer: str | None) -> None:
    """Refuse a layer that is not named as the shapefile is, and doubt a missing .dbf file."""
    if layer not in (None, path.stem):
        raise InputError("--layer does not apply: a shapefile has one layer")
    if not source.with_suffix(".dbf").exists():
        doubt(
            "its .dbf file is missing, and with it all columns, such as users or heights",
            "put it beside the .shp",
            path,
        )


def _choose_layer(source: Path, wanted: str | None) -> str:
    names = [str(name) for name, kind in pyogrio.list_layers(source) if kind is not None]
    if wanted is not None and wanted not in names:
        raise unknown_name("layer", wanted, names)
    if wanted is None and len(names) != 1:
        raise InputError(f"choose one of its {len(names)} layers with --layer: {listed(names)}")
    return wanted or names[0]


def _kml(path: Path, spec: ReadingSpec) -> _Features:
    """Read the placemarks of all folders, or of the one that `spec` names."""
    text = re.sub(rb"^<\?xml[^>]*>", b"", read_utf8(path, encoding=spec.encoding).lstrip())
    tags, links = _tags_and_links(text)
    require_rows(path, tags["Placemark"])
    if not tags["Placemark"]:
        named = f", such as {links[0][:100]!r}," if links else ""
        raise InputError(f"it has no placemarks, and links to other files{named} are not followed")
    for link in links:
        doubt(
            f"its link to {link[:100]!r} is not followed, so the placemarks there are left out",
            "save them all in one file, with no NetworkLink",
            path,
        )
    if tags["GroundOverlay"]:
        note(f"{path}: its pictures on the ground are not read")
    if tags["ExtendedData"] and "LIBKML" not in pyogrio.list_drivers():
        raise InputError(f"this pyogrio reads no columns of KML: {pip_install('-U', 'pyogrio')}")
    with staged(path, text) as source, _gdal(path, source):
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


def _tags_and_links(text: bytes) -> tuple[Counter[str], list[str]]:
    """Return the count of each tag, and the target of each NetworkLink.

    GDAL passes over a link, and over a placemark that is out of place, in silence.
    """
    tags: Counter[str] = Counter()
    links: list[str] = []
    trail: list[str] = []

    def enter(tag: str, _attributes: object) -> None:
        trail.append(tag.rpartition(":")[2])
        tags[trail[-1]] += 1
        if trail[-1] == "NetworkLink":
            links.append("")

    def read(characters: str) -> None:
        if trail[-1] == "href" and trail[-3:-2] == ["NetworkLink"]:
            links[-1] += characters.strip()

    def refuse(*_: object) -> None:
        raise InputError("not KML: it has a DOCTYPE")

    parser = expat.ParserCreate("utf-8")
    parser.StartElementHandler = enter
    parser.EndElementHandler = lambda _: trail.pop()
    parser.CharacterDataHandler = read
    parser.StartDoctypeDeclHandler = refuse
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise InputError(f"not usable KML: {error}") from None
    if next(iter(tags)) != "kml":
        raise InputError(f"not KML: it begins with <{next(iter(tags))[:40]}>")
    return tags, links
