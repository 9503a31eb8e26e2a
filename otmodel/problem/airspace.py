"""Where on the ground plan a UAV may hover. shapely is loaded only if there are areas."""

import weakref
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from otmodel.problem.arrays import Bools, Floats, coordinates, length
from otmodel.problem.doubts import Doubts
from otmodel.problem.errors import InputError
from otmodel.problem.extras import require_extra

# This many metres cover the round trip of a position through longitude and latitude.
MAP_TOLERANCE = 1e-4
# The width, in metres, of the rim that marks where no-fly areas were clipped.
RIM = 1.0
# For the solvers, the forbidden ground beyond that rim is drawn out to this many metres.
_BEYOND = 1e8
# A quarter of a circle around a corner has so many sides.
QUARTER_SIDES = 16

# West, south, east and north, on the plane.
Window = tuple[float, float, float, float]


class AreaNotes(NamedTuple):
    """What a reader knows of an area besides its shape.

    `heights` says where its file gives heights, as in "zone.geojson: the column 'CEILING'".
    An area with a `window` was clipped to it, and nothing is known of the ground beyond.
    An airspace is `known` only within the windows of all its areas.
    """

    doubts: Doubts = ()
    heights: str | None = None
    window: Window | None = None
    known: Window | None = None


# Notes are kept by the identity of a shape, since shapely's shapes take no attributes.
_NOTES: dict[int, AreaNotes] = {}


def noted(area: Any, notes: AreaNotes) -> Any:
    """Return the shapely `area`, whose `notes` will reach any airspace that is made from it."""
    _NOTES[id(area)] = notes
    weakref.finalize(area, _NOTES.pop, id(area), None)
    return area


def overlap(*windows: Window | None) -> Window | None:
    """Intersect the windows that are not None."""
    if not any(windows):
        return None
    west, south, east, north = zip(*filter(None, windows), strict=True)
    return max(west), max(south), min(east), min(north)


def notes_of(areas: Any) -> AreaNotes:
    """Collect the notes of an area, or those of a list of areas together."""
    parts = areas if isinstance(areas, list | tuple) else [areas]
    found = [_NOTES[id(part)] for part in parts if id(part) in _NOTES]
    heights = next((notes.heights for notes in found if notes.heights), None)
    window = overlap(*(notes.window for notes in found))
    return AreaNotes(tuple(each for notes in found for each in notes.doubts), heights, window)


@dataclass(frozen=True)
class Airspace:
    """The ground outside `no_fly` and inside `fly_within`, borders included.

    Each is a shapely polygon or multipolygon on the users' plane, or None. `notes` has the doubts
    of both, the heights of `fly_within`, and the window of `no_fly`. All ground beyond that window
    is forbidden, since a no-fly area may have been clipped from it. `no_fly` has a rim around it.

    A UAV also stays `margin` metres from the borders. The `edges` then lie just beyond that, and
    those of the `widened` airspace just short of it, since polygons have no arcs.
    """

    no_fly: Any = None
    fly_within: Any = None
    notes: AreaNotes = field(default=AreaNotes(), compare=False, repr=False)
    margin: float = 0.0

    def __post_init__(self) -> None:
        if self.notes.window is not None:
            noted(self.no_fly, AreaNotes(window=self.notes.window))

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle through the constructor, since a copy has new shapes that must be noted again."""
        return Airspace, (self.no_fly, self.fly_within, self.notes, self.margin)

    @staticmethod
    def of(no_fly: Any, fly_within: Any, clearance: float | None = None) -> "Airspace":
        """Make the airspace of these areas.

        Each is a shapely polygon, the rows (x, y) of its corners, or a list of either.
        """
        outside, within = notes_of(no_fly), notes_of(fly_within)
        known = overlap(outside.window, within.window)
        notes = AreaNotes(outside.doubts + within.doubts, within.heights, outside.window, known)
        no_fly, fly_within = _union(no_fly, "no_fly"), _union(fly_within, "fly_within")
        if fly_within is not None and fly_within.is_empty:
            raise InputError("no area to fly within is near the users")
        if notes.window is not None:
            no_fly = _with_rim(no_fly, notes.window)
        airspace = Airspace(no_fly, fly_within, notes, length("clearance", clearance) or 0.0)
        if airspace.margin and airspace.is_open:
            raise InputError("a clearance needs an area to keep it from: --no-fly or --fly-within")
        if fly_within is not None and airspace._area.is_empty:
            cause = "the clearance covers" if airspace.margin else "the no-fly areas cover"
            raise InputError(f"{cause} all of the area to fly within")
        return airspace

    @property
    def is_open(self) -> bool:
        """Whether a UAV may hover anywhere."""
        return self.no_fly is None and self.fly_within is None

    def in_no_fly(self, xy: Floats) -> Bools:
        """Mark the rows (x, y) that are in a no-fly area by more than the tolerance."""
        if self.no_fly is None:
            return np.zeros(len(xy), dtype=np.bool_)
        shapely = _shapely()
        is_on_border = shapely.dwithin(self.no_fly.boundary, shapely.points(xy), MAP_TOLERANCE)
        return np.asarray(shapely.contains_xy(self.no_fly, xy) & ~is_on_border | self._beyond(xy))

    def allows(self, xy: Floats) -> Bools:
        """Mark the rows (x, y) at which a UAV may hover."""
        is_allowed = self._is_within(xy) & ~self.in_no_fly(xy)
        if self.margin:
            is_allowed &= self.to_border(xy) >= self.margin - MAP_TOLERANCE
        return np.asarray(is_allowed)

    def to_border(self, xy: Floats) -> Floats:
        """Compute the distance from each row (x, y) to the nearest border of an area."""
        shapely, areas = _shapely(), filter(None, (self.no_fly, self.fly_within))
        return np.asarray(
            np.min([shapely.distance(a.boundary, shapely.points(xy)) for a in areas], 0)
        )

    def fault(self, xy: Floats) -> str:
        """Say why a UAV may not hover at (x, y), as the end of a sentence."""
        if self._beyond(xy[None])[0]:
            return "far from the users, beyond the ground for which the no-fly areas were kept"
        if self.in_no_fly(xy[None])[0]:
            return "in a no-fly area"
        if not self._is_within(xy[None])[0]:
            return "outside the area to fly in"
        distance = self.to_border(xy[None])[0]
        return f"{distance:.10g} m from an area's border, within the clearance of {self.margin:g} m"

    def nearest(self, xy: Floats) -> Floats:
        """Find the nearest allowed place to each row (x, y)."""
        places = np.array(xy)
        for row in np.flatnonzero(~self.allows(xy)):
            places[row] = self._foot(xy[row])[0]
        return places

    def is_further(self, xy: Floats, metres: float) -> Bools:
        """Mark the rows (x, y) from which every allowed place is surely further than `metres`."""
        is_far = ~self.allows(xy)
        if is_far.any():
            shapely, widened = _shapely(), self.widened()
            # The arcs of a margin lie off the edges, so a place between them can be far from those.
            edges, is_far = widened.edges, is_far & ~widened.allows(xy)
            border = shapely.multilinestrings(edges.reshape(-1, 2, 2))
            shapely.prepare(border)
            is_near = shapely.dwithin(border, shapely.points(xy), max(metres, 0) + MAP_TOLERANCE)
            is_far &= ~is_near & (len(edges) > 0)
        return is_far

    def clearance(self, xy: Floats) -> tuple[float, Floats]:
        """Compute the distance from (x, y) to the border, and its gradient.

        The distance is below 0 in forbidden ground.
        """
        foot, edge = self._foot(xy)
        distance, along = float(np.hypot(*(xy - foot))), edge[2:] - edge[:2]
        if distance < MAP_TOLERANCE / 100:
            left = np.array([-along[1], along[0]]) / np.hypot(*along)
            return float((xy - foot) @ left), left
        is_inside = _shapely().contains_xy(self._area, *xy)
        distance *= 1 if is_inside == (self.fly_within is not None) else -1
        return distance, (xy - foot) / distance

    def widened(self) -> "Airspace":
        """Make an airspace that holds, well inside its exact border, all that this one `allows`."""
        if self.margin:
            least = self.margin * (1 - 1e-6) - 2 * MAP_TOLERANCE
            return Airspace(*self._kept_off(least), self.notes).widened()
        metres = 1.5 * MAP_TOLERANCE + 1e-13 * np.abs(self.edges).max(initial=0)
        no_fly, fly_within = (
            None if area is None else area.buffer(distance, join_style="mitre")
            for area, distance in ((self._forbidden, -metres), (self.fly_within, metres))
        )
        return Airspace(None if no_fly is None or no_fly.is_empty else no_fly, fly_within)

    @cached_property
    def edges(self) -> Floats:
        """The border, in rows (x, y) of a start and an end. The allowed side is on the left.

        A ray crosses an odd number of them if it starts in the area to fly within or, with none,
        in a no-fly area.
        """
        if self.is_open:
            return np.zeros((0, 4))
        shapely = _shapely()
        area = shapely.orient_polygons(self._area, exterior_cw=self.fly_within is None)
        lines = list(shapely.get_rings(shapely.get_parts(area)))
        if self.no_fly is not None and self.fly_within is not None:
            # Where the two share a border, that line is allowed, with forbidden ground each side.
            lines += 2 * list(shapely.get_parts(self._forbidden.boundary & self._within.boundary))
        corners, line = shapely.get_coordinates(lines, return_index=True)
        is_edge = (np.diff(line) == 0) & np.diff(corners, axis=0).any(axis=1)
        return np.asarray(np.hstack([corners[:-1], corners[1:]])[is_edge])

    def _foot(self, xy: Floats) -> tuple[Floats, Floats]:
        """Find the nearest place on the border, and its edge."""
        starts, along = self.edges[:, :2], self.edges[:, 2:] - self.edges[:, :2]
        shares = (((xy - starts) * along).sum(axis=1) / (along**2).sum(axis=1)).clip(0, 1)
        feet = starts + shares[:, None] * along
        nearest = ((feet - xy) ** 2).sum(axis=1).argmin()
        return feet[nearest], self.edges[nearest]

    @cached_property
    def _area(self) -> Any:
        """The allowed ground or, with no area to fly within, the forbidden ground."""
        if self.fly_within is None or self.no_fly is None:
            return self._forbidden if self.fly_within is None else self._within
        return self._within.difference(self._forbidden)

    @cached_property
    def _with_margin(self) -> tuple[Any, Any]:
        """The two areas with all of the margin, as polygons whose sides touch its arcs."""
        return self._kept_off(self.margin / np.cos(np.pi / 4 / QUARTER_SIDES))

    @property
    def _within(self) -> Any:
        return self._with_margin[1]

    def _kept_off(self, distance: float) -> tuple[Any, Any]:
        """Grow `no_fly` and shrink `fly_within`, to polygons with corners `distance` from them."""
        no_fly, within = self.no_fly, self.fly_within
        if distance <= 0:
            return no_fly, within
        return no_fly and no_fly | _band(no_fly, distance), within and within - _band(
            within, distance
        )

    def _is_within(self, xy: Floats) -> Bools:
        if self.fly_within is None:
            return np.ones(len(xy), dtype=np.bool_)
        return np.asarray(_shapely().dwithin(self.fly_within, _shapely().points(xy), MAP_TOLERANCE))

    @cached_property
    def _forbidden(self) -> Any:
        """The no-fly areas, and the ground beyond their window."""
        if self.notes.window is None:
            return self._with_margin[0]
        box = _shapely().box
        all_ground = box(-_BEYOND, -_BEYOND, _BEYOND, _BEYOND)
        return self._with_margin[0] | (all_ground - box(*_grown(self.notes.window, RIM / 2)))

    def _beyond(self, xy: Floats) -> Bools:
        """Mark the rows (x, y) that are outside the window by more than the tolerance."""
        if self.notes.window is None:
            return np.zeros(len(xy), dtype=np.bool_)
        low, high = np.reshape(_grown(self.notes.window, MAP_TOLERANCE), (2, 2))
        return np.asarray(((xy < low) | (xy > high)).any(axis=1))


def _band(area: Any, distance: float) -> Any:
    """Join the ground near each edge. A buffer of the whole area would first simplify it."""
    shapely = _shapely()
    rings = shapely.get_rings(shapely.get_parts(area))
    corners, ring = shapely.get_coordinates(rings, return_index=True)
    edges = np.stack([corners[:-1], corners[1:]], axis=1)[np.diff(ring) == 0]
    strips = shapely.buffer(shapely.linestrings(edges), distance, quad_segs=QUARTER_SIDES)
    return shapely.union_all(strips)


def _grown(window: Window, metres: float) -> Floats:
    return np.add(window, [-metres, -metres, metres, metres])


def _with_rim(no_fly: Any, window: Window) -> Any:
    shapely = _shapely()
    allowed = shapely.box(*window) - no_fly
    if allowed.is_empty:
        raise InputError("the no-fly areas cover all the ground around the users")
    # A border that was stored on a map comes back with many corners on each straight edge.
    return shapely.box(*_grown(window, RIM)) - shapely.simplify(allowed, MAP_TOLERANCE / 10)


def _union(areas: Any, what: str) -> Any:
    if areas is None:
        return None
    shapely = _shapely()
    try:
        is_one = isinstance(areas, shapely.Geometry) or np.ndim(next(iter(areas))) == 1
    except (TypeError, ValueError, StopIteration):
        raise InputError(f"{what} must be a polygon, or a list of polygons") from None
    polygons = []
    for index, area in enumerate([areas] if is_one else areas):
        if not isinstance(area, shapely.Geometry):
            corners = coordinates(area, f"corner of {what}", (2,))
            area = shapely.Polygon(corners if len(corners) > 2 else None)
        is_missing = area.is_empty and notes_of(area).window is None
        if area.geom_type not in ("Polygon", "MultiPolygon") or is_missing:
            raise InputError(f"{what}, area {index}: it must be a polygon of 3 or more corners")
        if not area.is_valid:
            raise InputError(f"{what}, area {index}: {shapely.is_valid_reason(area)}")
        polygons.append(shapely.force_2d(area))
    return shapely.union_all(polygons)


@cache
def _shapely() -> Any:
    require_extra("gis", "an area")
    import shapely

    return shapely
