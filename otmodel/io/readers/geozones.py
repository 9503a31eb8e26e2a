"""What the drone zones of EUROCAE's standards ED-318 and ED-269 add to GeoJSON.

In ED-318, a shape may have a `layer` of heights, and a point an `extent` with a radius in metres.
In ED-269, a zone's `geometry` is a list of volumes, each with a `horizontalProjection`.
"""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from otmodel.io.archives import as_damage
from otmodel.io.files import parse_json
from otmodel.problem.arrays import Floats, coordinates
from otmodel.problem.doubts import doubt

_MARKS = re.compile(rb'"(layer|extent|horizontalProjection)"\s*:\s*\{')


class Circle(NamedTuple):
    """A circle of the feature with this index, whose radius is in metres."""

    feature: int
    centre: Floats
    radius: float


class GeoZones(NamedTuple):
    """The zones as GeoJSON, in which a circle is only its centre, and what that leaves out."""

    geojson: bytes
    circles: list[Circle]
    has_layers: bool


def read_geozones(path: Path, text: bytes) -> GeoZones | None:
    """Read the drone zones in the JSON `text`, or return None if it follows neither standard."""
    if _MARKS.search(text) is None:
        return None
    document = parse_json(text)
    faults = (AttributeError, LookupError, TypeError, ValueError, RecursionError)
    with as_damage("a zone does not follow ED-318 or ED-269", *faults):
        if b'"horizontalProjection"' in text and (zones := [*_zones_of_ed269(document)]):
            features = [_feature(zone, f"{path}, feature {n}") for n, zone in enumerate(zones, 1)]
            document = {"type": "FeatureCollection", "features": features}
        shapes = [
            (index, shape)
            for index, feature in enumerate(document.get("features", [document]))
            for shape in _shapes(feature.get("geometry", feature))
        ]
        circles = [
            Circle(
                index,
                coordinates([shape["coordinates"][:2]], "centre", (2,))[0],
                float(shape["extent"].get("radius", np.nan)),
            )
            for index, shape in shapes
            if shape.get("type") == "Point" and shape.get("extent")
        ]
    has_layers = any("layer" in shape for _, shape in shapes)
    return GeoZones(json.dumps(document).encode(), circles, has_layers)


def _shapes(geometry: Any) -> Iterator[dict[str, Any]]:
    if geometry is not None:
        yield geometry
        for part in geometry.get("geometries", ()):
            yield from _shapes(part)


def _zones_of_ed269(node: Any) -> Iterator[dict[str, Any]]:
    """Yield the zones at any depth, since publishers differ in what they wrap around them."""
    if isinstance(node, dict) and node.keys() & {"geometry", "restriction"}:
        yield node
    elif isinstance(node, dict | list):
        for child in node.values() if isinstance(node, dict) else node:
            yield from _zones_of_ed269(child)


def _feature(zone: dict[str, Any], place: str) -> dict[str, Any]:
    """Return a zone of ED-269 as a feature of ED-318."""
    volumes, shapes = zone.get("geometry") or [], []
    for volume in volumes if isinstance(volumes, list) else [volumes]:
        shape = volume.get("horizontalProjection", volume)
        if shape["type"] == "Circle":
            if str(volume.get("uomDimensions", "M")).upper() != "M":
                finding = "its radius is read as metres, but its heights are in another unit"
                doubt(finding, 'give them all in metres, with "uomDimensions": "M"', place)
            shape = {"type": "Point", "coordinates": shape["center"], "extent": shape}
        shapes.append(shape | {"layer": {}})
    geometry = {"type": "GeometryCollection", "geometries": shapes}
    return {"type": "Feature", "properties": {}, "geometry": geometry}
