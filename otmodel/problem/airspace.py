"""Where on the ground plan a UAV may hover. shapely is loaded only if there are areas."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from otmodel.problem.arrays import Bools, Floats, coordinates
from otmodel.problem.errors import InputError

# Metres. Covers the round trip of a position through longitude and latitude.
MAP_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Airspace:
    """Outside `no_fly` and inside `fly_within`, borders included.

    Each is a shapely polygon or multipolygon on the users' plane, or None.
    """

    no_fly: Any = None
    fly_within: Any = None

    @staticmethod
    def of(no_fly: Any, fly_within: Any) -> "Airspace":
        """Each is a shapely polygon, the rows (x, y) of its corners, or a list of either."""
        airspace = Airspace(_union(no_fly, "no_fly"), _union(fly_within, "fly_within"))
        if airspace.fly_within is not None and airspace._open_area.is_empty:
            raise InputError("the no-fly areas cover all of the area to fly within")
        return airspace

    @property
    def is_open(self) -> bool:
        """Whether a UAV may hover anywhere."""
        return self.no_fly is None and self.fly_within is None

    def in_no_fly(self, xy: Floats) -> Bools:
        """For each row (x, y), whether it is in a no-fly area by more than the tolerance."""
        if self.no_fly is None:
            return np.zeros(len(xy), dtype=np.bool_)
        shapely = _shapely()
        is_on_border = shapely.dwithin(self.no_fly.boundary, shapely.points(xy), MAP_TOLERANCE)
        return np.asarray(shapely.contains_xy(self.no_fly, xy) & ~is_on_border)

    def allows(self, xy: Floats) -> Bools:
        """For each row (x, y), whether a UAV may hover there."""
        if self.fly_within is None:
            return ~self.in_no_fly(xy)
        shapely = _shapely()
        is_within = shapely.dwithin(self.fly_within, shapely.points(xy), MAP_TOLERANCE)
        return np.asarray(is_within & ~self.in_no_fly(xy))

    def fault(self, xy: Floats) -> str:
        """Why a UAV may not hover at (x, y), as the end of a sentence."""
        return "in a no-fly area" if self.in_no_fly(xy[None])[0] else "outside the area to fly in"

    def nearest(self, xy: Floats) -> Floats:
        """For each row (x, y), the nearest place that is allowed."""
        places, is_barred = np.array(xy), ~self.allows(xy)
        if is_barred.any():
            shapely = _shapely()
            lines = shapely.shortest_line(self.border, shapely.points(places[is_barred]))
            places[is_barred] = shapely.get_coordinates(lines)[::2]
        return places

    @cached_property
    def border(self) -> Any:
        """The lines between where a UAV may hover and where it may not."""
        return (self.no_fly if self.fly_within is None else self._open_area).boundary

    @cached_property
    def _open_area(self) -> Any:
        return self.fly_within if self.no_fly is None else self.fly_within.difference(self.no_fly)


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
        if area.geom_type not in ("Polygon", "MultiPolygon") or area.is_empty:
            raise InputError(f"{what}, area {index}: it must be a polygon of 3 or more corners")
        if not area.is_valid:
            raise InputError(f"{what}, area {index}: {shapely.is_valid_reason(area)}")
        polygons.append(shapely.force_2d(area))
    return shapely.union_all(polygons)


def _shapely() -> Any:
    try:
        import shapely
    except ImportError:
        raise InputError("areas need shapely: install otmodel with the extra 'gis'") from None
    return shapely
