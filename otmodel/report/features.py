"""A plan as features in WGS84: stations, cells, the backhaul, the users left out, and areas.

The third coordinate of a point or a line is its height above the ground, in metres. A cell is the
ground within a station's reach whose nearest user belongs to it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from shapely.affinity import translate

from otmodel.io.geo.projection import WGS84, to_map, unwrapped
from otmodel.problem.arrays import Floats
from otmodel.problem.solution import Solution
from otmodel.problem.users import Frame, Users
from otmodel.report.cells import NOBODY, Canvas
from otmodel.report.plan import Plan, dbm
from otmodel.report.wording import counts_costs

# Up to this count, each point lies in its own UAV's polygon. More are thinned to a pixel each.
MOST_EXACT_POINTS = 50_000

# A station's reach is a polygon with this many sides. Its corners lie further out by this factor,
# so that it holds a user who is exactly at the limit.
_SIDES, _ROOM = 256, 1.0001


@dataclass(frozen=True, eq=False)
class Feature:
    """A shapely `shape` with its `properties`, of which the first is its kind."""

    shape: Any
    properties: dict[str, Any]

    @property
    def kind(self) -> str:
        return str(self.properties["kind"])


def features(plan: Plan) -> Iterator[Feature]:
    """Yield the features kind by kind. Of the points left out, the largest come first."""
    users, fleet, facts = plan.instance.users, plan.instance.fleet, _station_facts(plan)
    frame = users.frame
    assert frame is not None  # `require_outputs` has refused users on no map
    for uav, cell in _cells_in_reach(plan):
        yield Feature(_on_earth(cell, frame), {"kind": "cell", **facts[uav]})
    positions = plan.solution.positions
    places = _points(positions[:, :2], np.where(plan.is_grounded, 0, positions[:, 2]), frame)
    for place, fact in zip(places, facts, strict=True):
        yield Feature(place, {"kind": "uav", **fact})
    for hop in plan.hops:
        link = {"kind": "backhaul", "uav": hop.uav, "to": plan.parent(hop), "length": hop.metres}
        yield Feature(_line_on_earth(plan.ends(hop), frame), link)
    if fleet.gateways is not None:
        for number, place in enumerate(_points(fleet.gateways[:, :2], fleet.gateways[:, 2], frame)):
            yield Feature(place, {"kind": "gateway", "gateway": number, "altitude": place.z})
    places, penalties = _points(users.xy[plan.left_out], 0.0, frame), plan.penalties
    has_penalties = users.penalty is not None and plan.instance.criterion.is_cost
    for place, point in zip(places, plan.left_out.tolist(), strict=True):
        missed = {"kind": "unserved", "point": point, "users": plan.unserved[point]}
        missed |= _people(users, plan.unserved[point])
        yield Feature(place, missed | ({"penalty": penalties[point]} if has_penalties else {}))
    areas = {"no-fly": fleet.airspace.no_fly, "fly-within": fleet.airspace.fly_within}
    for kind, area in areas.items():
        if area is not None:
            # An edge that is straight on the plane is not so in degrees.
            yield Feature(_on_earth(area.segmentize(area.length / 200), frame), {"kind": kind})


def _station_facts(plan: Plan) -> list[dict[str, Any]]:
    scored, fleet, instance = plan.scored, plan.fleet, plan.instance
    figures = {
        "altitude": plan.solution.positions[:, 2],
        "users": scored.users,
        **_people(instance.users, scored.users),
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


def _people(users: Users, counts: Floats) -> dict[str, Any]:
    """Give the people that these `counts` of users stand for, if the input's were scaled."""
    return {"people": counts * users.people_per_user} if users.people_per_user else {}


def _cells_in_reach(plan: Plan) -> Iterator[tuple[int, Any]]:
    """Cut each cell off at its station's reach, and yield those that have any ground left."""
    for uav, cell in _cells(plan.instance.users, plan.solution).items():
        if (reach := plan.reaches[uav]) < np.inf:
            centre = shapely.Point(plan.solution.positions[uav, :2])
            cell = cell.intersection(centre.buffer(reach * _ROOM, quad_segs=_SIDES // 4))
        if cell.area > 0:
            yield uav, cell


def _cells(users: Users, solution: Solution) -> dict[int, Any]:
    """Join the Voronoi tiles of each station's users, within a margin around all users."""
    is_few = len(users) <= MOST_EXACT_POINTS
    points = np.arange(len(users)) if is_few else Canvas.around(users.xy, 300).heaviest(users)
    points = points[np.argsort(-users.weights[points], kind="stable")]
    sites, first = np.unique(users.xy[points].round(3), axis=0, return_index=True)
    owner, size = solution.assignment[points[first]], max(np.ptp(sites, axis=0).max(), 100.0)
    cloud = shapely.multipoints(sites)
    ground = shapely.convex_hull(cloud).buffer(size / 30)
    served = np.unique(owner[owner != NOBODY]).tolist()
    if len(sites) == 1:
        return dict.fromkeys(served, ground)
    tiles = shapely.get_parts(shapely.voronoi_polygons(cloud, extend_to=ground, ordered=True))
    return {
        uav: _union(tiles[owner == uav]).intersection(ground).segmentize(size / 200)
        for uav in served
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


def _points(xy: Floats, heights: Floats | float, frame: Frame) -> Any:
    return shapely.force_3d(shapely.points(to_map(xy, frame, WGS84)), heights)


def _on_earth(area: Any, frame: Frame) -> Any:
    """Convert a shape to degrees, cut at the date line and wound anticlockwise as GeoJSON asks."""
    shape = shapely.transform(area, lambda xy: unwrapped(to_map(xy, frame, WGS84), frame))
    pieces = shapely.get_parts(shapely.get_parts(_cut_at_date_line(shapely.make_valid(shape))))
    return shapely.orient_polygons(shapely.MultiPolygon([p for p in pieces if p.area > 0]))


def _line_on_earth(ends: Floats, frame: Frame) -> Any:
    """Convert a straight line between rows (x, y, h) to degrees, cut at the date line."""
    degrees = unwrapped(to_map(ends[:, :2], frame, WGS84), frame)
    line = shapely.LineString(np.column_stack([degrees, ends[:, 2]]))
    if np.abs(line.bounds[::2]).max() <= 180:
        return line
    return shapely.MultiLineString([part for part in _cut_at_date_line(line) if part.length > 0])


def _cut_at_date_line(shape: Any) -> list[Any]:
    world = shapely.box(-180, -90, 180, 90)
    return [translate(shape, turn).intersection(world) for turn in (-360, 0, 360)]
