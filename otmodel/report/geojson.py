"""The result as GeoJSON in WGS84: stations, cells, the backhaul, the users left out, and areas."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from shapely.affinity import translate
from shapely.geometry import mapping

from otmodel.io.atomic import write_text
from otmodel.io.geo.projection import WGS84, to_map, unwrapped
from otmodel.problem.arrays import Floats
from otmodel.problem.result import Result
from otmodel.problem.solution import Solution
from otmodel.problem.users import Frame, Users
from otmodel.report.cells import NOBODY, Canvas
from otmodel.report.plan import Plan, dbm
from otmodel.report.wording import counts_costs

# Up to this count, each point lies in its own UAV's polygon. More are thinned to a pixel each.
MOST_EXACT_POINTS = 50_000


def write_geojson(result: Result, path: Path) -> None:
    """Write the plan as GeoJSON. A cell is the ground whose nearest user belongs to it."""
    plan, users, airspace = Plan.of(result), result.instance.users, result.instance.fleet.airspace
    facts, frame = _station_facts(plan), users.frame
    assert frame is not None  # `require_outputs` has refused users on no map
    features = [
        _feature(_on_earth(cell, frame), {"kind": "cell", **facts[uav]})
        for uav, cell in _cells(users, plan.solution).items()
        if uav != NOBODY
    ]
    places = to_map(plan.solution.positions[:, :2], frame, WGS84)
    for place, fact in zip(places, facts, strict=True):
        features.append(_feature(shapely.Point(place), {"kind": "uav", **fact}))
    for hop in plan.hops:
        link = {"kind": "backhaul", "uav": hop.uav, "to": plan.parent(hop), "length": hop.metres}
        features.append(_feature(_line_on_earth(plan.ends(hop)[:, :2], frame), link))
    given = result.instance.fleet.gateways
    for number, row in enumerate(() if given is None else given):
        place = shapely.Point(to_map(row[None, :2], frame, WGS84)[0])
        features.append(_feature(place, {"kind": "gateway", "gateway": number, "altitude": row[2]}))
    places, penalties = to_map(users.xy[plan.left_out], frame, WGS84), plan.penalties
    has_penalties = users.penalty is not None and result.instance.criterion.is_cost
    for place, point in zip(places, plan.left_out.tolist(), strict=True):
        missed = {"kind": "unserved", "point": point, "users": plan.unserved[point]}
        missed |= {"penalty": penalties[point]} if has_penalties else {}
        features.append(_feature(shapely.Point(place), missed))
    for kind, area in (("no-fly", airspace.no_fly), ("fly-within", airspace.fly_within)):
        if area is not None:
            # An edge that is straight on the plane is not so in degrees.
            bent = _on_earth(area.segmentize(area.length / 200), frame)
            features.append(_feature(bent, {"kind": kind}))
    lines = ",\n".join(json.dumps(feature, allow_nan=False) for feature in features)
    members: dict[str, Any] = {
        "type": "FeatureCollection",
        "objective": result.objective and vars(result.objective),
    }
    members |= {"doubts": result.doubts} if result.doubts else {}
    write_text(path, f'{json.dumps(members)[:-1]}, "features": [\n{lines}\n]}}\n')


def _station_facts(plan: Plan) -> list[dict[str, Any]]:
    scored, fleet, instance = plan.scored, plan.fleet, plan.instance
    figures = {
        "altitude": plan.solution.positions[:, 2],
        "users": scored.users,
        "power": plan.powers,
        "load": scored.loads,
        "power_dbm": dbm(plan.powers),
        "max_power": plan.caps,
        "bandwidth": fleet.bandwidth,
        "max_users": np.where(fleet.max_users < np.inf, fleet.max_users, np.nan),
        "worst_loss_db": plan.worst_losses,
        "farthest": plan.farthest,
    }
    if counts_costs(instance):
        figures["cost"] = scored.powers + plan.opening_costs + plan.congestion
        figures |= {"opening_cost": fleet.opening_cost, "congestion": plan.congestion}
        figures |= {"congestion_a": fleet.congestion[:, 0], "congestion_b": fleet.congestion[:, 1]}
    units = {"loss_db_unit": instance.radio.loss_unit} if instance.has_radio else {}
    for name in () if instance.has_radio else ("power_dbm", "bandwidth", "worst_loss_db"):
        del figures[name]
    return [
        {"uav": uav, "name": plan.names[uav] or None, "existing": bool(plan.is_existing[uav])}
        | {"flies": bool(scored.flies[uav])}
        | {key: None if np.isnan(values[uav]) else values[uav] for key, values in figures.items()}
        | units
        for uav in range(len(plan))
    ]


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
    """Join Voronoi tiles. They meet edge to edge, unless rounding has bent those of a lattice."""
    try:
        union = shapely.coverage_union_all(tiles)
        if union.is_valid:
            return union
    except shapely.errors.GEOSException:
        pass
    return shapely.union_all(shapely.make_valid(tiles))


def _on_earth(cell: Any, frame: Frame) -> Any:
    """Convert a shape to degrees, cut at the date line and wound anticlockwise as GeoJSON asks."""
    shape = shapely.transform(cell, lambda xy: unwrapped(to_map(xy, frame, WGS84), frame))
    pieces = shapely.get_parts(shapely.get_parts(_cut_at_date_line(shapely.make_valid(shape))))
    return shapely.orient_polygons(shapely.MultiPolygon([p for p in pieces if p.area > 0]))


def _line_on_earth(ends: Floats, frame: Frame) -> Any:
    """Convert a straight line to degrees, cut at the date line."""
    line = shapely.LineString(unwrapped(to_map(ends, frame, WGS84), frame))
    if np.abs(line.bounds[::2]).max() <= 180:
        return line
    return shapely.MultiLineString([part for part in _cut_at_date_line(line) if part.length > 0])


def _cut_at_date_line(shape: Any) -> list[Any]:
    world = shapely.box(-180, -90, 180, 90)
    return [translate(shape, turn).intersection(world) for turn in (-360, 0, 360)]


def _feature(geometry: Any, properties: dict[str, Any]) -> dict[str, Any]:
    return {"type": "Feature", "properties": properties, "geometry": mapping(geometry)}
