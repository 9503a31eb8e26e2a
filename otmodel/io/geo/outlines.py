"""The outlines of areas, between a map and the users' plane.

An edge is straight in the coordinates in which it is given, so it bends in the others. It gets
more corners until it bends by less than a tolerance.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import shapely
from shapely.affinity import translate

from otmodel.io.geo.footprints import polygons_in
from otmodel.io.geo.polygons import repaired
from otmodel.io.geo.projection import is_geographic, to_map, to_plane
from otmodel.problem.airspace import Window
from otmodel.problem.arrays import Floats
from otmodel.problem.errors import InputError
from otmodel.problem.users import Frame

# Metres. Areas are written within half of it, so that reading them adds no corner.
BEND_TOLERANCE = 1e-3
MOST_CORNERS = 1_000_000

# No projected map of the Earth reaches this far, in metres or in feet.
_END_OF_MAP = 1e9

Move = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Outline:
    """A valid `area` in `crs`, for the plane of `frame`. With no frame, it is on the plane."""

    area: Any
    crs: str | None
    frame: Frame | None

    def near(self, window: Window) -> Any:
        """Cut the area to a box on its map that holds the `window` with room to spare."""
        boxes = self._boxes(window).items()
        parts = [translate(self.area & box, -turn) for turn, box in boxes]
        return shapely.union_all(polygons_in(parts))

    def lies_near(self, window: Window) -> bool:
        """Tell whether `near` leaves nothing out."""
        return bool(shapely.union_all([*self._boxes(window).values()]).covers(self.area))

    def on_plane(self, window: Window) -> Any:
        """Return the part of the area that is `near` the window, on the plane."""
        if self.frame is None:
            return self.near(window)
        onto_plane = partial(to_plane, frame=self.frame, crs=self.crs)

        def flat(ring: Floats) -> Floats:
            return onto_plane(_densified(ring, np.asarray, onto_plane, BEND_TOLERANCE, onto_plane))

        polygons = [
            shapely.Polygon(flat(shell), [*map(flat, holes)])
            for shell, *holes in _rings(self.near(window))
        ]
        # Rings that touched may now cross, by less than the tolerance.
        return shapely.union_all(repaired(polygons))

    def _boxes(self, window: Window) -> dict[int, Any]:
        """Return the box, by how far it is moved east: longitudes repeat after each turn."""
        x, y = np.meshgrid(np.linspace(*window[::2], 33), np.linspace(*window[1::2], 33))
        grid = to_map(np.column_stack([x.ravel(), y.ravel()]), self.frame, self.crs)
        grid = grid[np.isfinite(grid).all(axis=1)]
        if len(grid) == 0:
            return {}
        is_round = self.frame is not None and is_geographic(self.crs)
        middle = grid[len(grid) // 2, 0]
        if is_round:
            grid[:, 0] -= 360 * np.round((grid[:, 0] - middle) / 360)
        spare = np.ptp(grid, axis=0) / 10
        (west, south), (east, north) = grid.min(axis=0) - spare, grid.max(axis=0) + spare
        if is_round and max(-south, north) >= 90:
            # Around a pole the two ends overlap, so that no slit is left between them.
            west, east = middle - 181, middle + 181
        turns = (-360, 0, 360) if is_round else (0,)
        return {turn: shapely.box(west + turn, south, east + turn, north) for turn in turns}


def rings_on_map(area: Any, frame: Frame | None, has_rim: bool) -> list[list[Floats]]:
    """List the shell and the holes of each polygon of an area, in the users' coordinates.

    The rim of a clipped area is extended over the whole map.
    """
    polygons = _rings(area)
    if frame is None:
        return polygons
    longitudes = to_map(np.vstack([shell for shell, *_ in polygons]), frame)[:, 0]
    wraps = is_geographic(frame.crs) and abs(frame.longitude) > 90 and np.ptp(longitudes) > 180
    whole_map = shapely.box(-_END_OF_MAP, -_END_OF_MAP, _END_OF_MAP, _END_OF_MAP)
    if is_geographic(frame.crs):
        whole_map = shapely.box(0, -90, 360, 90) if wraps else shapely.box(-180, -90, 180, 90)

    def off_plane(xy: Floats) -> Floats:
        """Map points of the plane, with longitudes that run on across the date line."""
        x, y = to_map(xy, frame).T
        return np.column_stack([x % 360 if wraps else x, y])

    def mapped(ring: Floats) -> Floats:
        if has_rim and ring[:, 0].min() == area.bounds[0]:
            return np.asarray(shapely.get_coordinates(whole_map))
        onto_plane = partial(to_plane, frame=frame)
        return off_plane(_densified(ring, off_plane, onto_plane, BEND_TOLERANCE / 2))

    return [[*map(mapped, rings)] for rings in polygons]


def _rings(area: Any) -> list[list[Floats]]:
    """List the shell and then the holes of each polygon of an area."""
    parts = polygons_in(area)
    return [[shapely.get_coordinates(ring) for ring in shapely.get_rings(p)] for p in parts]


def _densified(
    ring: Floats, off_plane: Move, onto_plane: Move, tolerance: float, flat: Move = np.asarray
) -> Floats:
    """Halve each edge whose line on the map is over `tolerance` from its line on the plane.

    `off_plane` gives the ring on the map, and `flat` gives it on the plane.
    """
    while len(ring) <= MOST_CORNERS:
        mapped, plane = off_plane(ring), flat(ring)
        if not np.isfinite(plane).all():
            break
        (east, north), is_bent = np.diff(plane, axis=0).T, np.zeros(len(ring) - 1, np.bool_)
        # Two places, since an edge that bends both ways may be straight in its middle.
        for along in (1 / 3, 2 / 3):
            x, y = (onto_plane(mapped[:-1] + along * np.diff(mapped, axis=0)) - plane[:-1]).T
            length = np.hypot(east, north)
            is_bent |= (np.abs(x * north - y * east) > 8 / 9 * tolerance * length) & (length > 1)
        if not is_bent.any():
            return ring
        edges = np.flatnonzero(is_bent)
        ring = np.insert(ring, edges + 1, (ring[edges] + ring[edges + 1]) / 2, axis=0)
    raise InputError("an area is too large for the users' flat map: clip it to their region")
