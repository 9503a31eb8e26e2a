"""The map of users, cells, stations and areas."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path as Outline
from matplotlib.ticker import FuncFormatter, MaxNLocator
from matplotlib.transforms import offset_copy
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar
from scipy.ndimage import gaussian_filter

from otmodel.problem.arguments import require_type
from otmodel.problem.arrays import Floats
from otmodel.problem.result import Result
from otmodel.report.background import read_background
from otmodel.report.cells import Canvas, CellRaster, dot_areas, ring_areas
from otmodel.report.figures import write_doubts, write_figure
from otmodel.report.layers import Layer, layers
from otmodel.report.objective import headline
from otmodel.report.plan import Plan
from otmodel.report.view import View
from otmodel.report.wording import cost_parts, counted, counts_costs, rounded, station_label

# Above these counts, users become an image, and stations lose first their altitudes, then
# their labels.
MOST_DOTS = 30_000
MOST_ALTITUDES = 12
MOST_LABELS = 100
# If under this share of the points is left out, each of them shows in an image, however light.
RARE = 0.01

_KEY: dict[str, Any] = {"color": "0.3", "linestyle": ""}


def plot_map(
    result: Result, ax: Axes | None = None, *, background: str | Path | None = None
) -> Axes:
    """Draw on `ax`, or on a new pyplot figure, over the layer in the GIS file `background`.

    The data are in the metres of `Users.xy`, even where the ticks are in degrees.
    """
    require_type("the result", result, Result)
    plan, shapes = Plan.of(result), read_background(background, result.instance.users)
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(layout="constrained").add_subplot()
    _draw(ax, plan, shapes)
    write_doubts(ax, result.doubts)
    return ax


def write_map(result: Result, path: Path, background: Any) -> None:
    """Write the map as PNG, SVG or PDF, by the extension of `path`."""
    figure = Figure(figsize=(9, 8))
    ax = figure.add_subplot()
    legend = ax.legend(
        handles=_draw(ax, Plan.of(result), background),
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=offset_copy(ax.transAxes, figure, y=-38, units="points"),
        ncols=3,
        frameon=False,
        fontsize="small",
    )
    write_doubts(ax, result.doubts, below=legend)
    write_figure(figure, path, bbox_inches="tight")


def _draw(ax: Axes, plan: Plan, background: Any) -> list[Any]:
    """Draw the whole map, and return the entries of its legend."""
    users, fleet = plan.instance.users, plan.instance.fleet
    cells = CellRaster.of(users, plan.solution, plan.instance.largest_range)
    _draw_cells(ax, cells)
    key = (_draw_dots if len(users) <= MOST_DOTS else _draw_density)(ax, plan, cells)
    if plan.shows_candidates and fleet.sites is not None:
        x, y, _ = fleet.sites[fleet.new].T
        ax.scatter(x, y, s=18, marker="x", color="black", linewidths=0.7)
        key.append(Line2D([], [], marker="x", label="candidate", **_KEY))
    key += _draw_stations(ax, plan, cells)
    key += [_draw_layer(ax, layer) for layer in layers(plan, background, cells.canvas)]
    _label_stations(ax, plan, cells.canvas)
    _draw_frame(ax, View(cells.canvas, users.frame))
    parts = f"\n{cost_parts(plan.instance, plan.scored, 4)}" * counts_costs(plan.instance)
    ax.set_title(headline(plan) + parts, fontsize="medium")
    return key


def _draw_cells(ax: Axes, cells: CellRaster) -> None:
    for uav, rings in cells.outlines().items():
        if rings:
            fill = to_rgba(cells.colours[uav], 0.14)
            ax.add_artist(_patch(rings, facecolor=fill, edgecolor="0.55", linewidth=0.5))


def _patch(rings: list[Floats], **style: Any) -> PathPatch:
    outline = Outline.make_compound_path(*(Outline(ring, closed=True) for ring in rings))
    return PathPatch(outline, **style)


def _draw_layer(ax: Axes, layer: Layer) -> Any:
    style: dict[str, Any] = {"edgecolor": layer.colour, "linewidth": layer.width}
    style["zorder"] = level = 2.5 if layer.is_above else 1.5
    if layer.is_filled:
        style |= {"facecolor": to_rgba(layer.colour, 0.1), "hatch": "//"}
        ax.add_artist(_patch(layer.lines, **style))
        return Patch(label=layer.label, **style)
    ax.add_collection(LineCollection(layer.lines, **style), autolim=False)
    ax.plot(
        *layer.points.T, "+", color=layer.colour, markersize=4 + 8 * layer.is_above, zorder=level
    )
    return Line2D([], [], color=layer.colour, linewidth=layer.width, label=layer.label)


def _draw_dots(ax: Axes, plan: Plan, cells: CellRaster) -> list[Any]:
    """Draw the users as dots. A point that is left out gets a ring, and is hollow if wholly so."""
    users, missed = plan.instance.users, plan.left_out
    colours = to_rgba_array([*cells.colours, "none"])[plan.solution.assignment]
    (x, y), areas = users.xy.T, dot_areas(users.weights)
    style: dict[str, Any] = {"zorder": 2, "rasterized": len(users) > 5000}
    ax.scatter(x, y, s=areas, c=colours, linewidths=0, **style)
    key = [Line2D([], [], marker="o", label="users, in their cell's colour", **_KEY)]
    if len(missed):
        rings = ring_areas(areas[missed], len(users))
        widths = np.sqrt(rings).clip(max=6) / 5
        style |= {"facecolors": "none", "edgecolors": "black", "linewidths": widths}
        ax.scatter(x[missed], y[missed], s=rings, **style)
        key.append(
            Line2D([], [], marker="o", fillstyle="none", label=_left_out_label(plan), **_KEY)
        )
    return key


def _left_out_label(plan: Plan) -> str:
    return f"{counted(rounded(plan.unserved.sum()), 'user')} left out"


def _draw_density(ax: Axes, plan: Plan, cells: CellRaster) -> list[Any]:
    """Draw the users as an image, and return its entries in the legend.

    Each pixel has the colour of its heaviest point, or is black if most of its users are left out.
    It has more ink the more users it holds.
    """
    users = plan.instance.users
    canvas = Canvas.around(users.xy, int(min(np.sqrt(len(users)) * 0.8, 600)))
    pixel, points = canvas.pixel(users.xy), canvas.heaviest(users)
    size, owner = canvas.shape[0] * canvas.shape[1], plan.solution.assignment[points]
    # A lattice puts one row of points in some pixels and two in others; a mean hides that.
    mass = gaussian_filter(np.bincount(pixel, users.weights, size).reshape(canvas.shape), 1.5)
    image = np.zeros((size, 4))
    image[pixel[points]] = to_rgba_array([*cells.colours, "none"])[owner]
    ink = np.sqrt(mass.ravel() / np.quantile(mass[mass > 0], 0.99)).clip(0.1, 1)
    missed, total = (np.bincount(pixel, each, size) for each in (plan.unserved, users.weights))
    if len(plan.left_out) < RARE * len(users):
        total, ink = missed, np.where(missed > 0, ink.clip(min=0.8), ink)
    image[2 * missed > total] = to_rgba("black")
    image[:, 3] *= ink
    pixels = image.reshape(*canvas.shape, 4)
    ax.imshow(pixels, extent=canvas.extent, origin="lower", interpolation="nearest", zorder=0.5)
    key: list[Any] = [Line2D([], [], marker="o", label="users, in their cell's colour", **_KEY)]
    return key + [Patch(color="black", label=_left_out_label(plan))] * bool(len(plan.left_out))


def _draw_stations(ax: Axes, plan: Plan, cells: CellRaster) -> list[Any]:
    positions, key = plan.solution.positions, []
    fills = np.where(plan.scored.users > 0, cells.colours, "white")
    style: dict[str, Any] = {
        "s": 110 if len(plan) <= 30 else 45,
        "edgecolors": "black",
        "zorder": 4,
    }
    new = "UAV and its altitude" if plan.instance.has_radio else "site"
    unused = "grounded" if plan.instance.has_radio and plan.is_grounded.any() else "idle"
    for these, mark, label in (
        (~plan.is_existing, "^", f"{new}; white if {unused}"),
        (plan.is_existing, "s", "existing station"),
    ):
        if these.any():
            x, y, _ = positions[these].T
            ax.scatter(x, y, c=fills[these].tolist(), marker=mark, **style)
            key.append(Line2D([], [], marker=mark, label=label, **_KEY))
    for uav, line in cells.tethers(positions).items():
        ax.plot(*line.T, color=cells.colours[uav], linewidth=1.2, linestyle="dashed", zorder=3)
    return key


def _label_stations(ax: Axes, plan: Plan, canvas: Canvas) -> None:
    if len(plan) > MOST_LABELS:
        return
    positions, is_roomy = plan.solution.positions, len(plan) <= MOST_ALTITUDES
    labels = [station_label(plan, station) for station in range(len(plan))]
    if is_roomy and plan.instance.has_radio:
        heights = np.where(plan.is_grounded, "grounded", [f"{h:.0f} m" for h in positions[:, 2]])
        labels = [f"{label}: {height}" for label, height in zip(labels, heights, strict=True)]
    groups, is_short = _crowds(positions[:, :2], labels, canvas), not (is_roomy or any(plan.names))
    if max(map(len, groups)) > MOST_ALTITUDES:  # So tall a stack of names would hide the map.
        labels, is_short = [str(station) for station in range(len(plan))], True
        groups = _crowds(positions[:, :2], labels, canvas)
    for group in groups:
        ax.annotate(
            (", " if is_short else "\n").join(labels[station] for station in group),
            (positions[group, 0].mean(), positions[group, 1].max()),
            xytext=(0, 8),
            textcoords="offset points",
            ha="center",
            va="bottom",
            fontsize="small",
            bbox={"boxstyle": "round,pad=0.1", "color": "white", "alpha": 0.8},
            zorder=5,
            parse_math=False,
            usetex=False,
        )


def _crowds(xy: Floats, labels: list[str], canvas: Canvas) -> list[list[int]]:
    """Groups of UAVs so close that they must share a label."""
    label_size = np.array([6 + 6 * max(map(len, labels)), 20]) * canvas.step
    groups: list[list[int]] = []
    for uav, position in enumerate(xy):
        near = [g for g in groups if (np.abs(xy[g] - position) < label_size).all(axis=1).any()]
        groups = [group for group in groups if group not in near]
        groups.append([*(member for group in near for member in group), uav])
    return [sorted(group, key=lambda uav: xy[uav, 0]) for group in groups]


def _draw_frame(ax: Axes, view: View) -> None:
    (west, east, south, north), (across, up) = view.canvas.extent, view.titles
    ax.set(xlim=(west, east), ylim=(south, north), xlabel=across, ylabel=up, aspect="equal")
    for k, (axis, end) in enumerate([(ax.xaxis, (east, south)), (ax.yaxis, (west, north))]):
        if view.in_degrees:
            axis.set_ticks(*_degree_ticks(view, np.linspace((west, south), end), k))
        else:
            axis.set_major_formatter(FuncFormatter(lambda m, _: f"{m / view.unit[1] + 0:.10g}"))
    thickness = 1.5 * view.canvas.step
    ax.add_artist(
        AnchoredSizeBar(
            ax.transData, *view.scale_bar, "lower left", frameon=False, size_vertical=thickness
        )
    )


def _degree_ticks(view: View, edge: Floats, axis: int) -> tuple[Floats, list[str]]:
    """Return the places and labels of round longitudes (`axis` 0) or latitudes (1) on an `edge`."""
    degrees = view.on_axes(edge)[:, axis]
    ticks = np.array(MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(degrees[0], degrees[-1]))
    ticks = ticks[(ticks >= degrees[0]) & (ticks <= degrees[-1])]
    labels = [f"{round((tick + 180) % 360 - 180, 9) + 0:.10g}" for tick in ticks]
    return np.interp(ticks, degrees, edge[:, axis]), labels
