"""Areas on the users' plane, clipped to a window in which all that matters lies.

Let p be an allowed place, and R its distance from the farthest corner of the users' box. A place
more than R from that box is further than p from every user, so no best plan needs it. A window
that reaches this far and holds all sites thus keeps the optimum, and every bound on it. The ground
beyond the window is forbidden, so a UAV never is where an area was clipped away.
A clearance is kept from the window's sides too, so they lie that much further out. The window also
holds the ends of a backhaul, to which relays must reach.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from otmodel.io.geo.footprints import polygons_in
from otmodel.io.geo.outlines import Outline
from otmodel.problem.airspace import Airspace, AreaNotes, Window, noted, overlap
from otmodel.problem.arrays import Floats
from otmodel.problem.doubts import doubt
from otmodel.problem.errors import InputError
from otmodel.problem.fleet import Fleet
from otmodel.problem.users import Users

# Metres around the users and the sites. Each is tried in turn, and the last is the horizon.
MARGINS = tuple(16_000 * 2**doublings for doublings in range(7))
# Metres that a window has to spare. The search goes this much further with a channel of one's own.
SPARE = 10_000
# Metres by which a window's sides may have been rounded.
ROUNDING = 1000


def window_around(xy: Floats, margin: float) -> Window:
    """Return the points' box with a margin, in whole kilometres so rereading them keeps it."""
    west, south = np.round((xy.min(axis=0) - margin) / 1000) * 1000
    east, north = np.round((xy.max(axis=0) + margin) / 1000) * 1000
    return float(west), float(south), float(east), float(north)


def whole(outlines: Sequence[Outline], xy: Floats) -> Any:
    """Unite the outlines on the plane, and clip them only if they pass the points' horizon."""
    horizon = window_around(xy, MARGINS[-1])
    if not _pass(outlines, horizon):
        return shapely.union_all([_on_plane(outline, horizon) for outline in _merged(outlines)])
    return _clipped(outlines, horizon)


def airspace_on_plane(
    outlines: Mapping[str, Sequence[Outline]],
    flat: Mapping[str, list[Any]],
    large: set[str],
    users: Users,
    sites: Floats | None,
    clearance: float,
    gateways: Floats,
) -> dict[str, list[Any]]:
    """Give `no_fly` and `fly_within` each the union of its `outlines`, then its `flat` polygons.

    The outlines are clipped if they are `large`, or pass the horizon.
    """
    xy = np.vstack([users.xy, gateways[:, :2] if sites is None else sites])
    horizon = window_around(xy, MARGINS[-1])
    cut = [role for role, parts in outlines.items() if role in large or _pass(parts, horizon)]
    kept = {
        role: [whole(parts, xy), *flat[role]] if parts and role not in cut else flat[role]
        for role, parts in outlines.items()
    }
    if not cut:
        return kept
    for margin in MARGINS:
        window = window_around(xy, margin)
        areas = kept | {role: [_clipped(outlines[role], window), *flat[role]] for role in cut}
        try:
            airspace = Airspace.of(areas["no_fly"] or None, areas["fly_within"] or None, clearance)
        except InputError:
            if window == horizon:
                raise
            continue
        needed = 2 * _reach(airspace, users) + SPARE if sites is None else ROUNDING
        if needed + clearance <= margin:
            return areas
    raise InputError(
        f"the areas leave no place to fly within {MARGINS[-2] / 1000:g} km of the users"
    )


def within_window(fleet: Fleet, corners: Floats, users: Users) -> Fleet:
    """Note that the fleet's areas were stored clipped to these `corners`, on the plane.

    Other sites, areas or users than they were stored with may need the ground beyond: a doubt.
    """
    (west, east), (south, north) = np.sort(corners, axis=0)[1:3].T.tolist()
    xy, needed = users.xy, 2 * _reach(fleet.airspace, users) + SPARE - ROUNDING
    if fleet.sites is not None:
        xy, needed = fleet.sites[fleet.new, :2], 0.0
    if min((xy - (west, south)).min(), ((east, north) - xy).min()) < needed + fleet.airspace.margin:
        doubt(
            "the areas were stored clipped to a window, and a UAV may have to fly beyond it",
            "give the files of areas again, as --no-fly and --fly-within",
        )
    notes = fleet.airspace.notes
    notes = notes._replace(known=overlap(notes.known, (west, south, east, north)))
    return replace(fleet, airspace=replace(fleet.airspace, notes=notes))


def _reach(airspace: Airspace, users: Users) -> float:
    """Compute the module's R for the allowed place nearest to the middle of the users' box."""
    corners = np.array([users.xy.min(axis=0), users.xy.max(axis=0)])
    place = airspace.nearest(corners.mean(axis=0)[None])
    return float(np.hypot(*np.abs(corners - place).max(axis=0)))


def _pass(outlines: Sequence[Outline], horizon: Window) -> bool:
    """Tell whether any outline reaches beyond the horizon of a map. Plain metres have none."""
    return any(each.frame is not None and not each.lies_near(horizon) for each in outlines)


def _on_plane(outline: Outline, window: Window) -> Any:
    return outline.area if outline.frame is None else outline.on_plane(window)


def _clipped(outlines: Sequence[Outline], window: Window) -> Any:
    area = shapely.union_all([outline.on_plane(window) for outline in _merged(outlines)])
    parts = polygons_in(area & shapely.box(*window))
    return noted(shapely.MultiPolygon([*parts]), AreaNotes(window=window))


def _merged(outlines: Sequence[Outline]) -> list[Outline]:
    """Unite the outlines of each CRS, since projecting could open a gap along a shared edge."""
    groups: dict[str | None, list[Any]] = {}
    for outline in outlines:
        groups.setdefault(outline.crs, []).append(outline.area)
    frame = outlines[0].frame
    return [Outline(shapely.union_all(areas), crs, frame) for crs, areas in groups.items()]
