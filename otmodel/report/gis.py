"""A plan's features as GeoJSON, and through GDAL as a GeoPackage or KML with a layer per kind."""

import json
import re
import sqlite3
from collections.abc import Iterable
from contextlib import closing
from html import escape
from itertools import groupby, islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError
from shapely.geometry import mapping

from otmodel.io.atomic import atomic_path, write_text
from otmodel.io.files import printable
from otmodel.io.geo.projection import WGS84
from otmodel.problem.errors import InputError
from otmodel.problem.extras import pip_install
from otmodel.problem.result import Result
from otmodel.report.cells import LEFT_OUT, CellRaster
from otmodel.report.features import Feature, features
from otmodel.report.layers import FLY_WITHIN, NO_FLY
from otmodel.report.objective import headline
from otmodel.report.plan import Plan
from otmodel.report.wording import doubt_lines, hop_name, station_name

# Google Earth draws a pin for each point, so KML has only the largest of those left out.
MOST_PINS = 200

# The name and the geometry of the layer for each kind. A program opens the first by default.
_LAYERS = {
    "uav": ("stations", "Point Z"),
    "cell": ("cells", "MultiPolygon"),
    "backhaul": ("backhaul", "MultiLineString Z"),
    "gateway": ("gateways", "Point Z"),
    "no-fly": ("no_fly", "MultiPolygon"),
    "fly-within": ("fly_within", "MultiPolygon"),
    "unserved": ("unserved", "Point Z"),
}
# This description tells a plan's layers from others in a GeoPackage.
_DESCRIPTION = "Part of a plan by otmodel. Heights are in metres above the ground."
# Google Earth shows a name both as plain text and as HTML, so no escape would suit it. libkml also
# leaves the marks of CDATA unescaped.
_NO_TAGS = str.maketrans("<>", "\u2039\u203a")
# GDAL takes a style from this field, but writes it as data too, which a balloon would show.
_STYLE_AS_DATA = re.compile(rb' *<Simple(?:Field|Data) name="OGR_STYLE".*\n')


def write_geojson(result: Result, path: Path) -> None:
    """Write one collection, with a feature on each line."""
    entries = (
        {"type": "Feature", "properties": feature.properties, "geometry": mapping(feature.shape)}
        for feature in features(Plan.of(result))
    )
    lines = ",\n".join(json.dumps(entry, allow_nan=False) for entry in entries)
    members = json.dumps({"type": "FeatureCollection", **_about(result)})
    write_text(path, f'{members[:-1]}, "features": [\n{lines}\n]}}\n')


def write_geopackage(result: Result, path: Path) -> None:
    """Write the layers, with the objective and any doubts as the metadata of the file."""
    options = {
        "layer_options": {"DESCRIPTION": _DESCRIPTION},
        "dataset_metadata": {key: json.dumps(value) for key, value in _about(result).items()},
    }
    with atomic_path(path) as draft:
        draft.write_bytes(_encoded(path, features(Plan.of(result)), driver="GPKG", **options))


def write_kml(result: Result, path: Path) -> None:
    """Write a folder for each layer, with the stations at their heights above the ground."""
    plan = Plan.of(result)
    colours = CellRaster.of(plan.instance.users, plan.solution, plan.reaches).colours
    placemarks: list[Feature] = []
    for kind, group in groupby(features(plan), lambda feature: feature.kind):
        shown = islice(group, MOST_PINS if kind == "unserved" else None)
        placemarks += (_placemark(feature, plan, colours) for feature in shown)
    remarks = [headline(plan), *doubt_lines(result.doubts)]
    if len(plan.left_out) > MOST_PINS:
        remarks.append(f"Of {len(plan.left_out):,} points left out, the {MOST_PINS} largest show")
    # A description is HTML.
    about = {"NAME": _inert(path.stem), "DESCRIPTION": escape(". ".join(remarks), quote=False)}
    with atomic_path(path) as draft:
        content = _encoded(path, placemarks, driver="LIBKML", dataset_options=about)
        draft.write_bytes(_STYLE_AS_DATA.sub(b"", content))


def require_libkml(path: Path) -> None:
    if "LIBKML" not in pyogrio.list_drivers():
        raise InputError(f"writing {path} needs a newer pyogrio: {pip_install('-U', 'pyogrio')}")


def require_no_foreign_layers(path: Path) -> None:
    """Refuse to replace a GeoPackage that holds more than a plan. A GIS would only add to it."""
    if not path.exists() or not path.stat().st_size:
        return
    query = "SELECT table_name FROM gpkg_contents WHERE description IS NOT ?"
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as package:
            foreign = package.execute(query, [_DESCRIPTION]).fetchone()
    except sqlite3.Error as error:
        raise InputError(f"cannot write {path}: its layers cannot be read: {error}") from None
    if foreign:
        raise InputError(f"cannot write {path}: its layer {foreign[0]!r} would be lost")


def _about(result: Result) -> dict[str, Any]:
    about = {"objective": result.objective and vars(result.objective)}
    return about | ({"doubts": result.doubts} if result.doubts else {})


def _inert(text: str) -> str:
    return printable(text).translate(_NO_TAGS)


def _placemark(feature: Feature, plan: Plan, colours: list[str]) -> Feature:
    """Add the fields from which GDAL takes a placemark's title, style and kind of height."""
    facts, style = feature.properties, ""
    match feature.kind:
        case "uav":
            name = station_name(plan, facts["uav"])
        case "gateway":
            name = f"gateway {facts['gateway']}"
        case "cell":
            name, style = station_name(plan, facts["uav"]), _area_style(colours[facts["uav"]])
        case "backhaul":
            name, style = hop_name(plan, facts["uav"]), "PEN(c:#FFFFFF,w:3px)"
        case "unserved":
            # GDAL 3.12 crashes on a symbol that has a colour but no size.
            name, style = "", f"SYMBOL(c:{LEFT_OUT},s:0.5)"
        case "no-fly":
            name, style = "no-fly area", _area_style(NO_FLY)
        case _:
            name, style = "area to fly within", _area_style(FLY_WITHIN, opacity=0)
    drawing: dict[str, Any] = {"name": _inert(name)} | ({"OGR_STYLE": style} if style else {})
    if feature.kind in ("uav", "gateway", "backhaul"):
        # An extruded point has a line down to the ground.
        drawing |= {"altitudeMode": "relativeToGround", "extrude": feature.kind != "backhaul"}
    elif not feature.shape.has_z:
        # Tessellated edges follow the hills between their corners.
        drawing |= {"altitudeMode": "clampToGround", "tessellate": True}
    return Feature(feature.shape, facts | drawing)


def _area_style(colour: str, opacity: int = 90) -> str:
    """Write GDAL's style for an area whose fill has an `opacity` of 0 to 255."""
    return f"PEN(c:{colour},w:2px);BRUSH(fc:{colour}{opacity:02X})"


def _encoded(path: Path, content: Iterable[Feature], **options: Any) -> bytes:
    """Return the bytes for the file `path`, with a layer for each kind of feature that there is."""
    kinds: dict[str, list[Feature]] = {kind: [] for kind in _LAYERS}
    for feature in content:
        kinds[feature.kind].append(feature)
    # pyogrio reads a path as a URL, so it gets a simple one.
    with TemporaryDirectory() as folder:
        file = Path(folder) / f"plan{path.suffix.lower()}"
        try:
            for kind, layer in kinds.items():
                if layer:
                    _add_layer(file, layer, *_LAYERS[kind], options)
        except (DataSourceError, DataLayerError) as error:
            raise InputError(f"cannot write {path}: {error}") from None
        return file.read_bytes()


def _add_layer(
    file: Path, layer: list[Feature], name: str, geometry: str, options: dict[str, Any]
) -> None:
    table = pd.DataFrame([feature.properties for feature in layer])
    # Of the columns that can be all empty, only the names are text.
    table = table.astype({key: float for key in table if key != "name" and table[key].isna().all()})
    pyogrio.raw.write(
        file,
        shapely.to_wkb([feature.shape for feature in layer]),
        [column.to_numpy() for _, column in table.items()],
        list(table.columns),
        layer=name,
        geometry_type=geometry,
        promote_to_multi=geometry.startswith("Multi"),
        crs=WGS84,
        append=file.exists(),
        **options,
    )
