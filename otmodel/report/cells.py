"""Cells as areas to draw. A spot on the map belongs to the station of the nearest user.

A cell ends at its station's reach, `Plan.reaches`, on maps and in GIS files alike.
"""

from collections import Counter
from colorsys import hsv_to_rgb, rgb_to_hsv
from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np
from contourpy import contour_generator
from scipy import ndimage
from scipy.spatial import KDTree

from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.solution import Solution
from otmodel.problem.users import Users

# Six of Okabe and Ito's colours, then Tol's indigo and olive. They differ to colour-blind eyes.
PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#332288", "#999933")
# No cell is grey, so grey can mean left out.
LEFT_OUT = "#A0A0A0"
# Up to this count, the points left out get black rings. More rings would merge into a mesh.
MOST_RINGS = 100

PIXELS = 600
NOBODY = -1

_NARROWEST = 0.25
_MARGIN = 0.05
_LIKE_HUE = 25 / 360
_GOLDEN_RATIO = (1 + 5**0.5) / 2


@dataclass(frozen=True, eq=False)
class Canvas:
    """Square pixels of `step` metres, in `shape` (rows, columns), from the `corner` south-west."""

    corner: Floats
    step: float
    shape: tuple[int, int]

    @staticmethod
    def around(xy: Floats, pixels: int = PIXELS) -> "Canvas":
        low, high = xy.min(axis=0), xy.max(axis=0)
        longest = max((high - low).max() or 1.0, 1e-9 * np.abs(xy).max())
        size = np.maximum(high - low, _NARROWEST * longest) + 2 * _MARGIN * longest
        step = size.max() / pixels
        columns, rows = np.ceil(size / step).astype(int).tolist()
        return Canvas((low + high - size) / 2, step, (rows, columns))

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """Return the west, east, south and north edges."""
        (west, south), (rows, columns) = self.corner, self.shape
        return west, west + columns * self.step, south, south + rows * self.step

    def pixel(self, xy: Floats) -> Ints:
        """Return the flat index of the pixel under each point."""
        column, row = ((xy - self.corner) / self.step).astype(np.int64).T
        return np.asarray(row * self.shape[1] + column)

    def centres(self) -> Floats:
        row, column = np.indices(self.shape).reshape(2, -1)
        return self.corner + (np.column_stack([column, row]) + 0.5) * self.step

    def heaviest(self, users: Users) -> Ints:
        """Find the heaviest point of each pixel that has any."""
        order = np.argsort(users.weights, kind="stable")
        chosen = np.full(self.shape[0] * self.shape[1], NOBODY)
        chosen[self.pixel(users.xy)[order]] = order
        return chosen.compress(chosen != NOBODY)


@dataclass(frozen=True, eq=False)
class CellRaster:
    """`owner` is the UAV of each pixel of `canvas`, or NOBODY far from every user."""

    canvas: Canvas
    owner: Ints
    colours: list[str]

    @staticmethod
    def of(users: Users, solution: Solution, reaches: Floats | float = np.inf) -> "CellRaster":
        """Find the cells, each of which ends within a pixel of its station's reach."""
        canvas = Canvas.around(np.vstack([users.xy, solution.positions[:, :2]]))
        points = canvas.heaviest(users)
        spacing = np.sqrt(np.prod(canvas.shape) / len(points))
        near, centres = canvas.step * (1.5 * spacing + PIXELS / 50), canvas.centres()
        nearest = KDTree(users.xy[points]).query(centres, distance_upper_bound=near)[1]
        owner = np.append(solution.assignment[points], NOBODY)[nearest]
        limits = np.broadcast_to(reaches, len(solution.positions)) + canvas.step
        owner[np.hypot(*(centres - solution.positions[owner, :2]).T) > limits[owner]] = NOBODY
        below, owner = owner[canvas.pixel(solution.positions[:, :2])], owner.reshape(canvas.shape)
        return CellRaster(canvas, owner, _colours(_neighbours(owner, below)))

    def tethers(self, positions: Floats) -> dict[int, Floats]:
        """Find a line to its own cell for each UAV that hovers over another's."""
        owner, centres, lines = self.owner.ravel(), self.canvas.centres(), {}
        below = owner[self.canvas.pixel(positions[:, :2])]
        for uav in np.flatnonzero(below != np.arange(len(positions))).tolist():
            own, here = centres[owner == uav], positions[uav, :2]
            if len(own):
                lines[uav] = np.array([here, own[np.hypot(*(own - here).T).argmin()]])
        return lines

    def outlines(self) -> dict[int, list[Floats]]:
        """Trace the closed rings around each UAV's cell, in metres. A hole winds the other way."""
        rings = {}
        for uav, window in enumerate(ndimage.find_objects(self.owner + 1)):
            if window is not None:
                inside = np.pad(self.owner[window] == uav, 3).astype(float)
                smooth = ndimage.gaussian_filter(inside, 0.8)
                offset = np.array([window[1].start, window[0].start]) - 2.5
                lines = contour_generator(z=smooth, line_type="Separate").lines(0.5)
                rings[uav] = [
                    self.canvas.corner + (ring + offset) * self.canvas.step for ring in lines
                ]
        return rings


def dot_areas(weights: Floats) -> Floats:
    """Size dots in square points, in proportion to the weights but within a legible range."""
    if not weights.any():
        return np.zeros_like(weights)
    typical = np.clip(14_000 / len(weights), 1.5, 30)
    return np.asarray(typical * np.clip(weights / weights.mean(), 0.08, 8))


def ring_areas(areas: Floats, dots: int) -> Floats:
    """Size the rings of the points left out, whose dots would have these `areas`.

    A few among many `dots` are all enlarged alike, so that they are not overlooked.
    """
    is_rare = len(areas) <= max(dots / 50, 5)
    return areas * max(1.0, is_rare * 50 / areas.mean())


def _neighbours(owner: Ints, below: Ints) -> Any:
    """Build the graph of the cells that touch, even at a corner, or face each other over a gap.

    A UAV also counts as a neighbour of the cell `below` it.
    """
    graph, is_gap = nx.empty_graph(len(below)), owner == NOBODY
    nearest = ndimage.distance_transform_edt(is_gap, return_distances=False, return_indices=True)
    grown = owner[tuple(nearest)]
    for one, other in (
        (grown[1:], grown[:-1]),
        (grown[:, 1:], grown[:, :-1]),
        (grown[1:, 1:], grown[:-1, :-1]),
        (grown[1:, :-1], grown[:-1, 1:]),
        (np.arange(len(below)), below),
    ):
        border = (one != other) & (other != NOBODY)
        graph.add_edges_from(zip(one[border].tolist(), other[border].tolist(), strict=True))
    return graph


def _colours(graph: Any) -> list[str]:
    """Give each cell a colour that no neighbour has: if possible of another hue, and the rarest.

    Cells in several pieces can have more neighbours than the palette has colours. It then grows.
    """
    palette, used = [*PALETTE], Counter[str]()
    colours: dict[int, str] = {}
    # In this order a cell of a planar map has at most five coloured neighbours.
    for uav in nx.coloring.strategy_smallest_last(graph, {}):
        nearby = {colours[neighbour] for neighbour in graph[uav] if neighbour in colours}
        while nearby.issuperset(palette):
            turn = len(palette) * _GOLDEN_RATIO
            parts = hsv_to_rgb(turn % 1, 0.8, 128 + turn * 13 % 100)
            palette.append(f"#{bytes(map(int, parts)).hex()}")
        free = [colour for colour in palette if colour not in nearby]
        colours[uav] = min(free, key=lambda colour: (_is_like(colour, nearby), used[colour]))
        used[colours[uav]] += 1
    return [colours[uav] for uav in range(len(graph))]


def _is_like(colour: str, others: set[str]) -> bool:
    """Tell whether one of the `others` has nearly the same hue, and so the same pale fill."""
    hue, *hues = (rgb_to_hsv(*bytes.fromhex(each[1:]))[0] for each in (colour, *others))
    return any(abs((hue - other + 0.5) % 1 - 0.5) < _LIKE_HUE for other in hues)
