"""The benchmarks of maximal covering. Each node has users, and is a candidate.

    Lorena and Pereira    `n 9999 p S`, then `x y demand` for each node
    Máximo and others     keywords as in TSPLIB, with `TYPE : MCLP`; `latitude longitude` for each
                          node under NODE_COORD_SECTION, and its demand under DEMAND_SECTION

Neither states the number of sites or the radius. Distances are Euclidean in the first, and on a
sphere in the second.
"""

import re
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from otmodel.io.files import blaming, peek, read_utf8
from otmodel.io.readers.location import (
    MOST_NODES,
    NUMBER,
    Line,
    LocationProblem,
    Problems,
    lines_of,
)
from otmodel.problem.arrays import Floats
from otmodel.problem.errors import InputError

# Metres. The published values rest on this radius of the Earth.
SPHERE_RADIUS = 6_378_100.0

_KEYWORD = re.compile(r"([A-Z_]+) ?:? ?(.*)")
_MOST_KEYWORDS = 8


def read_covering(path: Path) -> Problems:
    """Read the file's problem. There is none if it does not begin like a covering file."""
    head = list(islice(lines_of(peek(path)), _MOST_KEYWORDS))
    if head and NUMBER.fullmatch(head[0].cells[0]) and head[0].cells[2:] == ["p", "S"]:
        parse = _lorena_pereira
    elif ("TYPE", "MCLP") in map(_keyword, head):
        parse = _maximo
    else:
        return {}
    with blaming(path):
        return parse(list(lines_of(read_utf8(path).decode())))


def _lorena_pereira(lines: list[Line]) -> Problems:
    first, *rest = lines
    _require_nodes(first, first.cells[0], rest, "nodes")
    nodes = np.array([line.read("x y demand") for line in rest])
    return {"1": partial(_on_plane, nodes[:, :2], _demands(rest, nodes[:, 2]))}


def _maximo(lines: list[Line]) -> Problems:
    sections: dict[str, list[Line]] = {}
    section: list[Line] = []
    for line in lines:
        if (keyword := _keyword(line)) is not None:
            if keyword[0] in sections:
                raise line.fault(f"{keyword[0]} comes twice")
            section = sections[keyword[0]] = []
        section.append(line)
    for name in ("DIMENSION", "NODE_COORD_SECTION", "DEMAND_SECTION"):
        if name not in sections:
            raise InputError(f"a file of the type MCLP needs a {name}")
    size, places = sections["DIMENSION"][0], sections["NODE_COORD_SECTION"][1:]
    counts, (_, promised) = sections["DEMAND_SECTION"][1:], _keyword(size) or ("", "")
    _require_nodes(size, promised, places, "nodes")
    _require_nodes(size, promised, counts, "demands")
    degrees = np.array([line.read("latitude longitude") for line in places])
    for at in np.flatnonzero((np.abs(degrees) > (90, 180)).any(axis=1))[:1]:
        raise places[at].fault("a latitude must be within ±90, and a longitude within ±180")
    demands = _demands(counts, np.ravel([line.read("demand") for line in counts]))
    return {"1": partial(_on_sphere, np.radians(degrees), demands)}


def _keyword(line: Line) -> tuple[str, str] | None:
    """Split a line that begins with a word into that word and its value, in capitals."""
    match = _KEYWORD.fullmatch(" ".join(line.cells).upper())
    return match and (match[1], match[2])


def _require_nodes(header: Line, promised: str, lines: list[Line], what: str) -> None:
    (size,) = Line(header.number, [promised]).read("n")
    header.require_count(header.whole("the number of nodes", size, 1, MOST_NODES), len(lines), what)


def _demands(lines: list[Line], demands: Floats) -> Floats:
    for at in np.flatnonzero(demands < 0)[:1]:
        raise lines[at].fault(f"a demand must be 0 or more; got {demands[at]:.15g}")
    return demands


def _on_plane(xy: Floats, demands: Floats) -> LocationProblem:
    from scipy.spatial.distance import cdist

    return LocationProblem(cdist(xy, xy), None, xy, weights=demands)


def _on_sphere(radians: Floats, demands: Floats) -> LocationProblem:
    """Pose the problem with great-circle distances, on an orthographic map around the nodes.

    The arcs come from the chords, which gives the law of cosines without its loss of digits.
    """
    from scipy.spatial.distance import cdist

    latitude, longitude = radians.T
    ring = np.cos(latitude)
    nodes = np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])
    arcs = np.arcsin((cdist(nodes, nodes) / 2).clip(max=1)) * (2 * SPHERE_RADIUS)
    x, y, z = nodes.mean(axis=0)
    meridian, parallel = np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
    east = np.array([-np.sin(meridian), np.cos(meridian), 0])
    up = np.append(np.cos(parallel) * np.array([east[1], -east[0]]), np.sin(parallel))
    xy = SPHERE_RADIUS * nodes @ np.column_stack([east, np.cross(up, east)])
    return LocationProblem(arcs, None, xy, weights=demands)
