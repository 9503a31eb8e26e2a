"""What a map shows besides the cells: a background, the areas and the backhaul, as lines."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from otmodel.problem.arrays import Floats
from otmodel.report.cells import Canvas
from otmodel.report.plan import Plan

NO_FLY, FLY_WITHIN, BACKGROUND, BACKHAUL = "#C1121F", "#1B7837", "#A08060", "#14213D"


@dataclass(frozen=True, eq=False)
class Layer:
    """The `lines` of a layer that `is_filled` are rings, and a hole winds the other way.

    One that `is_above` is drawn over the users.
    """

    label: str
    colour: str
    width: float
    lines: list[Floats]
    points: Floats
    is_filled: bool = False
    is_above: bool = False


def layers(plan: Plan, background: Any, canvas: Canvas) -> Iterator[Layer]:
    """Yield the map's layers from the bottom up.

    `background` holds shapely geometries, or is None.
    """
    fleet, airspace, nowhere = plan.instance.fleet, plan.instance.fleet.airspace, np.zeros((0, 2))
    if background is not None:
        yield Layer("background", BACKGROUND, 0.9, *_strokes(background, canvas))
    if airspace.fly_within is not None:
        yield Layer("area to fly within", FLY_WITHIN, 2.0, *_strokes(airspace.fly_within, canvas))
    if airspace.no_fly is not None:
        yield Layer("no-fly area", NO_FLY, 1.2, *_strokes(airspace.no_fly, canvas), is_filled=True)
    if plan.hops:
        lines = [plan.ends(hop)[:, :2] for hop in plan.hops]
        gateways = nowhere if fleet.gateways is None else fleet.gateways[:, :2]
        label = "backhaul, from a gateway +" if len(gateways) else "backhaul"
        yield Layer(label, BACKHAUL, 1.6, lines, gateways, is_above=True)


def _strokes(shapes: Any, canvas: Canvas) -> tuple[list[Floats], Floats]:
    """Split shapes into lines and points near the canvas, with the detail that a zoom needs."""
    import shapely

    (west, east, south, north), size = canvas.extent, canvas.step * max(canvas.shape)
    near = shapely.clip_by_rect(shapes, west - size, south - size, east + size, north + size)
    # In degrees, a long edge bends.
    near = shapely.segmentize(shapely.simplify(near, canvas.step / 8), size / 10)
    parts = shapely.get_parts(shapely.get_parts(shapely.orient_polygons(near)))
    dimensions = shapely.get_dimensions(parts)
    lines = np.concatenate([parts[dimensions == 1], shapely.get_rings(parts[dimensions == 2])])
    corners, line = shapely.get_coordinates(lines, return_index=True)
    split = np.split(corners, np.flatnonzero(np.diff(line)) + 1) if len(line) else []
    return split, shapely.get_coordinates(parts[dimensions == 0])
