"""What a map's axes show: degrees where the input has them, and else lengths on the plane."""

from dataclasses import dataclass

import numpy as np

from otmodel.io.geo.projection import EARTH_RADIUS, is_geographic, to_map, unwrapped
from otmodel.problem.arrays import Floats
from otmodel.problem.users import Frame
from otmodel.report.cells import Canvas

# Axes of longitude and latitude suit a map on which the meridians turn by less than this (radians).
MOST_CONVERGENCE = 0.2


@dataclass(frozen=True, eq=False)
class View:
    """The `canvas`, on the plane of `frame`."""

    canvas: Canvas
    frame: Frame | None

    @property
    def in_degrees(self) -> bool:
        if self.frame is None or not is_geographic(self.frame.crs):
            return False
        radius = np.abs(self.canvas.extent).max() / EARTH_RADIUS
        return bool(2 * radius < MOST_CONVERGENCE * np.cos(np.radians(self.frame.latitude)))

    @property
    def unit(self) -> tuple[str, float]:
        """Choose a unit of length that suits the map, and return its name and its metres."""
        return ("km", 1000.0) if self.canvas.step * max(self.canvas.shape) > 4000 else ("m", 1.0)

    @property
    def titles(self) -> tuple[str, str]:
        frame, unit = self.frame, self.unit[0]
        if self.in_degrees:
            return "longitude (°)", "latitude (°)"
        if frame is None:
            return f"x ({unit})", f"y ({unit})"
        return (
            f"{unit} east of {abs(frame.longitude):.4f}°{'W' if frame.longitude < 0 else 'E'}",
            f"{unit} north of {abs(frame.latitude):.4f}°{'S' if frame.latitude < 0 else 'N'}",
        )

    @property
    def scale_bar(self) -> tuple[float, str]:
        """Choose a round length, and return its metres and its label."""
        room, (unit, metres) = self.canvas.step * self.canvas.shape[1] / 5, self.unit
        decade = 10 ** np.floor(np.log10(room))
        length = max(step * decade for step in (1, 2, 5) if step * decade <= room * (1 + 1e-9))
        return length, f"{length / metres:g} {unit}"

    def on_axes(self, xy: Floats) -> Floats:
        """Convert points of the plane to the axes' units. Longitudes run on past the date line."""
        if self.frame is None or not self.in_degrees:
            return xy / self.unit[1]
        return unwrapped(to_map(xy, self.frame), self.frame)
