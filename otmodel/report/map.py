"""The map of users, cells and UAVs."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path as Outline
from matplotlib.ticker import FuncFormatter
from matplotlib.transforms import offset_copy
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar
from scipy.ndimage import gaussian_filter

from otmodel.io.atomic import atomic_path
from otmodel.problem.arguments import require_type
from otmodel.problem.arrays import Floats
from otmodel.problem.result import Result
from otmodel.problem.solution import Solution
from otmodel.problem.users import Users
from otmodel.report.cells import Canvas, CellRaster, dot_areas
from otmodel.report.scores import solution_of
from otmodel.report.wording import axis_titles, headline, length_unit

# Above these counts, users become an image, and UAVs lose first their altitudes, then their labels.
MOST_DOTS = 30_000
MOST_ALTITUDES = 12
MOST_LABELS = 100

_UAV: dict[str, Any] = {"marker": "^", "edgecolors": "black", "zorder": 4}


def plot_map(result: Result, ax: Axes | None = None) -> Axes:
    """Draw on `ax`, or on a new pyplot figure. The data are in the metres of `Users.xy`."""
    require_type("the result", result, Result)
    users, fleet, solution = result.instance.users, result.instance.fleet, solution_of(result)
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(layout="constrained").add_subplot()
    cells = CellRaster.of(users, solution)
    _draw_cells(ax, cells)
    (_draw_dots if len(users) <= MOST_DOTS else _draw_density)(ax, users, solution, cells)
    if fleet.kind == "among" and fleet.sites is not None:
        ax.scatter(
            fleet.sites[:, 0], fleet.sites[:, 1], s=18, marker="x", color="black", linewidths=0.7
        )
    _draw_uavs(ax, users, solution, cells)
    _draw_frame(ax, users, cells.canvas)
    ax.set_title(headline(result), fontsize="medium")
    return ax


def write_map(result: Result, path: Path, _source: object = None) -> None:
    """As PNG, SVG or PDF, by the extension."""
    figure = Figure(figsize=(9, 8))
    ax = plot_map(result, figure.add_subplot())
    key = [("o", "users, in their cell's colour"), ("^", "UAV: index, altitude; white if idle")]
    key += [("x", "candidate")] if result.instance.fleet.kind == "among" else []
    marks = [Line2D([], [], color="0.3", ls="", marker=mark, label=text) for mark, text in key]
    below = offset_copy(ax.transAxes, figure, y=-38, units="points")
    ax.legend(
        handles=marks,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=below,
        ncols=3,
        frameon=False,
        fontsize="small",
    )
    with atomic_path(path) as draft:
        figure.savefig(draft, dpi=150, bbox_inches="tight")


def _draw_cells(ax: Axes, cells: CellRaster) -> None:
    for uav, rings in cells.outlines().items():
        if rings:
            outline = Outline.make_compound_path(*(Outline(ring, closed=True) for ring in rings))
            fill = to_rgba(cells.colours[uav], 0.14)
            ax.add_artist(PathPatch(outline, facecolor=fill, edgecolor="0.55", linewidth=0.5))


def _draw_dots(ax: Axes, users: Users, solution: Solution, cells: CellRaster) -> None:
    colours = to_rgba_array(cells.colours)[solution.assignment]
    many = len(users) > 5000
    x, y = users.xy.T
    ax.scatter(x, y, s=dot_areas(users.weights), c=colours, linewidths=0, zorder=2, rasterized=many)


def _draw_density(ax: Axes, users: Users, solution: Solution, cells: CellRaster) -> None:
    """Each pixel has the colour of its heaviest point, and more ink the more users it holds."""
    canvas = Canvas.around(users.xy, int(min(np.sqrt(len(users)) * 0.8, 600)))
    pixel, points = canvas.pixel(users.xy), canvas.heaviest(users)
    size = canvas.shape[0] * canvas.shape[1]
    # A lattice puts one row of points in some pixels and two in others; a mean hides that.
    mass = gaussian_filter(np.bincount(pixel, users.weights, size).reshape(canvas.shape), 1.5)
    image = np.zeros((size, 4))
    image[pixel[points]] = to_rgba_array(cells.colours)[solution.assignment[points]]
    image[:, 3] *= np.sqrt(mass.ravel() / np.quantile(mass[mass > 0], 0.99)).clip(0.1, 1)
    pixels = image.reshape(*canvas.shape, 4)
    ax.imshow(pixels, extent=canvas.extent, origin="lower", interpolation="nearest", zorder=0.5)


def _draw_uavs(ax: Axes, users: Users, solution: Solution, cells: CellRaster) -> None:
    positions, count = solution.positions, len(solution.positions)
    is_busy = solution.shares.totals(users.weights, count) > 0
    fills = np.where(is_busy, cells.colours, "white").tolist()
    ax.scatter(positions[:, 0], positions[:, 1], s=110 if count <= 30 else 45, c=fills, **_UAV)
    for uav, line in cells.tethers(positions).items():
        ax.plot(*line.T, color=cells.colours[uav], linewidth=1.2, linestyle="dashed", zorder=3)
    if count > MOST_LABELS:
        return
    has_altitudes = count <= MOST_ALTITUDES
    label_size = np.array([55, 20] if has_altitudes else [20, 18]) * cells.canvas.step
    for group in _crowds(positions[:, :2], label_size):
        labels = [f"{i}: {positions[i, 2]:.0f} m" if has_altitudes else str(i) for i in group]
        ax.annotate(
            ("\n" if has_altitudes else ", ").join(labels),
            (positions[group, 0].mean(), positions[group, 1].max()),
            xytext=(0, 8),
            textcoords="offset points",
            ha="center",
            va="bottom",
            fontsize="small",
            bbox={"boxstyle": "round,pad=0.1", "color": "white", "alpha": 0.8},
            zorder=5,
        )


def _crowds(xy: Floats, label_size: Floats) -> list[list[int]]:
    """Groups of UAVs so close that they must share a label."""
    groups: list[list[int]] = []
    for uav, position in enumerate(xy):
        near = [g for g in groups if (np.abs(xy[g] - position) < label_size).all(axis=1).any()]
        groups = [group for group in groups if group not in near]
        groups.append([*(member for group in near for member in group), uav])
    return [sorted(group, key=lambda uav: xy[uav, 0]) for group in groups]


def _draw_frame(ax: Axes, users: Users, canvas: Canvas) -> None:
    west, east, south, north = canvas.extent
    unit, metres = length_unit(max(east - west, north - south))
    across, up = axis_titles(users, unit)
    ax.set(xlim=(west, east), ylim=(south, north), xlabel=across, ylabel=up, aspect="equal")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value / metres + 0:.10g}"))
    room = (east - west) / 5
    decade = 10 ** np.floor(np.log10(room))
    length = max(step * decade for step in (1, 2, 5) if step * decade <= room * (1 + 1e-9))
    label = f"{length / metres:g} {unit}"
    ax.add_artist(
        AnchoredSizeBar(
            ax.transData,
            length,
            label,
            "lower left",
            frameon=False,
            size_vertical=1.5 * canvas.step,
        )
    )
