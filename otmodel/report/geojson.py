"""The result as GeoJSON in WGS84: a point for each UAV, and a polygon for each cell."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from shapely.affinity import translate
from shapely.geometry import mapping

from otmodel.io.atomic import write_text
from otmodel.io.geo.projection import WGS84, to_map
from otmodel.problem.arrays import Floats
from otmodel.problem.result import Result
from otmodel.problem.solution import Solution
from otmodel.problem.users import Frame, Users
from otmodel.report.cells import Canvas
from otmodel.report.scores import score, solution_of

# Up to this count, each point lies in its own UAV's polygon. More are thinned to a pixel each.
MOST_EXACT_POINTS = 50_000


def write_geojson(result: Result, path: Path, _source: object = None) -> None:
    """A cell is the ground that is nearer to one of its users than to any other user."""
    users, solution, scored = result.instance.users, solution_of(result), score(result)
    places = to_map(solution.positions[:, :2], users.frame, WGS84)
    facts = [
        {"uav": uav, "altitude": altitude, "users": scored.loads[uav], "power": scored.powers[uav]}
        for uav, altitude in enumerate(solution.positions[:, 2])
    ]
    cells = [
        _feature(_on_earth(cell, users.frame), {"kind": "cell", **facts[uav]})
        for uav, cell in _cells(users, solution).items()
    ]
    uavs = [
        _feature(shapely.Point(place), {"kind": "uav", **fact})
        for place, fact in zip(places, facts, strict=True)
    ]
    features = ",\n".join(json.dumps(feature, allow_nan=False) for feature in cells + uavs)
    write_text(path, f'{{"type": "FeatureCollection", "features": [\n{features}\n]}}\n')


def _cells(users: Users, solution: Solution) -> dict[int, Any]:
    is_few = len(users) <= MOST_EXACT_POINTS
    points = np.arange(len(users)) if is_few else Canvas.around(users.xy, 300).heaviest(users)
    points = points[np.argsort(-users.weights[points], kind="stable")]
    sites, first = np.unique(users.xy[points].round(3), axis=0, return_index=True)
    owner, size = solution.assignment[points[first]], max(np.ptp(sites, axis=0).max(), 100.0)
    cloud = shapely.multipoints(sites)
    ground = shapely.convex_hull(cloud).buffer(size / 30)
    if len(sites) == 1:
        return {int(owner[0]): ground}
    tiles = shapely.get_parts(shapely.voronoi_polygons(cloud, extend_to=ground, ordered=True))
    return {
        int(uav): _union(tiles[owner == uav]).intersection(ground).segmentize(size / 200)
        for uav in np.unique(owner)
    }


def _union(tiles: Any) -> Any:
    """Tiles meet edge to edge, unless rounding has bent those of a lattice."""
    try:
        union = shapely.coverage_union_all(tiles)
        if union.is_valid:
            return union
    except shapely.errors.GEOSException:
        pass
    return shapely.union_all(shapely.make_valid(tiles))


def _on_earth(cell: Any, frame: Frame | None) -> Any:
    """Cut at the date line and wound anticlockwise, as GeoJSON asks."""
    middle = frame.longitude if frame else 0.0

    def unwrapped(xy: Floats) -> Floats:
        longitude, latitude = to_map(xy, frame, WGS84).T
        return np.column_stack([middle + (longitude - middle + 180) % 360 - 180, latitude])

    shape = shapely.make_valid(shapely.transform(cell, unwrapped))
    world = shapely.box(-180, -90, 180, 90)
    turns = [translate(shape, turn).intersection(world) for turn in (-360, 0, 360)]
    pieces = shapely.get_parts(shapely.get_parts(turns))
    return shapely.orient_polygons(shapely.MultiPolygon([p for p in pieces if p.area > 0]))


def _feature(geometry: Any, properties: dict[str, Any]) -> dict[str, Any]:
    return {"type": "Feature", "properties": properties, "geometry": mapping(geometry)}
