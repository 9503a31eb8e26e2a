"""What GDAL would pass over in GeoJSON, or would fetch from the network.

It leaves out a malformed feature, and a malformed part of a shape, in silence.
"""

import json
from typing import Any, NamedTuple

from otmodel.io.archives import as_damage
from otmodel.problem.errors import InputError

# How deeply each kind of shape nests its positions.
_DEPTHS = {"multipoint": 1, "linestring": 1, "multilinestring": 2, "polygon": 2, "multipolygon": 3}
_SHAPES = ("point", "geometrycollection", *_DEPTHS)
# Where WFS and OGC API Features say how many features a query has on all its pages.
_TOTALS = ("numbermatched", "totalfeatures")
_LINKS = ("link", "url")


class Summary(NamedTuple):
    """A JSON object's type, its count of features, and whether it tells of a further page.

    `damaged` has the indices of the features whose shapes are malformed.
    """

    kind: str
    features: int
    has_more: bool
    damaged: tuple[int, ...]


def survey(text: bytes) -> Summary:
    """Summarise a GeoJSON document, and refuse a CRS that is a link."""
    with as_damage("not usable GeoJSON", ValueError, RecursionError):
        top = json.loads(text, object_pairs_hook=_summarise)
    if not isinstance(top, Summary) or top.kind not in ("featurecollection", "feature", *_SHAPES):
        raise InputError("not GeoJSON: it is no FeatureCollection, Feature, Point or Polygon")
    return top


def _summarise(members: list[tuple[str, Any]]) -> Summary:
    """Reduce a JSON object to its summary as soon as it is parsed, which saves the memory."""
    node: dict[str, Any] = {}
    for name, value in members:
        # GDAL ignores the case of a name, and reads it up to a NUL.
        key = name.lower().partition("\0")[0]
        if key == "crs" and isinstance(value, Summary) and value.kind.startswith(_LINKS):
            raise InputError("its CRS is a link, which is not followed: remove it, and give --crs")
        if key not in node or (key == "type" and str(value).lower().startswith(_LINKS)):
            node[key] = value
    kind, features = str(node.get("type")).lower(), node.get("features")
    has_more = node.get("exceededtransferlimit") is True or node.get("rel") == "next"
    if not isinstance(features, list):
        return Summary(kind, 1, has_more, () if _is_sound(kind, node) else (0,))
    links = node["links"] if isinstance(node.get("links"), list) else []
    has_more |= any(getattr(part, "has_more", False) for part in (node.get("properties"), *links))
    has_more |= any(isinstance(node.get(n), int) and node[n] > len(features) for n in _TOTALS)
    damaged = [index for index, each in enumerate(features) if getattr(each, "damaged", ())]
    return Summary(kind, len(features), has_more, tuple(damaged))


def _is_sound(kind: str, node: dict[str, Any]) -> bool:
    """Tell whether all parts of a shape, or of a feature's shape, can be read."""
    if kind in _DEPTHS:
        return _holds_positions(node.get("coordinates"), _DEPTHS[kind])
    if kind == "geometrycollection" and isinstance(parts := node.get("geometries"), list):
        return all(isinstance(p, Summary) and p.kind in _SHAPES and not p.damaged for p in parts)
    return not getattr(node.get("geometry"), "damaged", ())


def _holds_positions(nested: Any, depth: int) -> bool:
    if not isinstance(nested, list):
        return False
    if depth == 0:
        return len(nested) > 1 and all(type(number) in (int, float) for number in nested[:3])
    return all(_holds_positions(part, depth - 1) for part in nested)
