"""The map of users, cells, stations and areas."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path as Outline
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FuncFormatter, MaxNLocator
from matplotlib.transforms import offset_copy
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar
from scipy.ndimage import gaussian_filter

from otmodel.problem.arguments import require_type
from otmodel.problem.arrays import Floats
from otmodel.problem.result import Result
from otmodel.report.background import read_background
from otmodel.report.cells import LEFT_OUT, MOST_RINGS, Canvas, CellRaster, dot_areas, ring_areas
from otmodel.report.figures import write_doubts, write_figure
from otmodel.report.labels import station_labels
from otmodel.report.layers import Layer, layers
from otmodel.report.objective import headline
from otmodel.report.plan import Plan
from otmodel.report.view import View
from otmodel.report.wording import cost_parts, counts_costs, users_and_people

# Above this count, the users become an image.
MOST_DOTS = 30_000
# If under this share of the points is left out, an image has each in black, however light.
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
    cells = CellRaster.of(users, plan.solution, plan.reaches)
    _draw_cells(ax, cells)
    key = [Line2D([], [], marker="o", label="users, in their cell's colour", **_KEY)]
    key += (_draw_dots if len(users) <= MOST_DOTS else _draw_density)(ax, plan, cells)
    if plan.shows_candidates and fleet.sites is not None:
        x, y, _ = fleet.sites[fleet.new].T
        halo = [withStroke(linewidth=2, foreground="white")]
        ax.scatter(x, y, s=18, c="black", marker="x", linewidths=0.8, path_effects=halo, zorder=3)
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
    """Draw the users as dots, and return the legend's entry for any who are left out.

    A few such points get rings, and are hollow if wholly left out. Many are grey.
    """
    users, missed = plan.instance.users, plan.left_out
    colours = to_rgba_array([*cells.colours, "none"])[plan.solution.assignment]
    (x, y), areas = users.xy.T, dot_areas(users.weights)
    style: dict[str, Any] = {"zorder": 2, "rasterized": len(users) > 5000}
    ax.scatter(x, y, s=areas, c=colours, linewidths=0, **style)
    if len(missed) > MOST_RINGS:
        parts = (areas * plan.solution.unserved)[missed]
        ax.scatter(x[missed], y[missed], s=parts, color=LEFT_OUT, linewidths=0, **style)
        return [Line2D([], [], marker="o", label=_left_out_label(plan), color=LEFT_OUT, ls="")]
    if len(missed):
        rings = ring_areas(areas[missed], len(users))
        widths = np.sqrt(rings).clip(max=6) / 5
        style |= {"facecolors": "none", "edgecolors": "black", "linewidths": widths}
        ax.scatter(x[missed], y[missed], s=rings, **style)
        return [Line2D([], [], marker="o", fillstyle="none", label=_left_out_label(plan), **_KEY)]
    return []


def _left_out_label(plan: Plan) -> str:
    return f"{users_and_people(plan.instance, plan.unserved.sum())} left out"


def _draw_density(ax: Axes, plan: Plan, cells: CellRaster) -> list[Any]:
    """Draw the users as an image, and return the legend's entry for any who are left out.

    Each pixel has the colour of its heaviest point, or is grey if most of its users are left out.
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
    shade = LEFT_OUT
    if len(plan.left_out) < RARE * len(users):
        shade = "black"
        total, ink = missed, np.where(missed > 0, ink.clip(min=0.8), ink)
    image[2 * missed > total] = to_rgba(shade)
    image[:, 3] *= ink
    pixels = image.reshape(*canvas.shape, 4)
    ax.imshow(pixels, extent=canvas.extent, origin="lower", interpolation="nearest", zorder=0.5)
    return [Patch(color=shade, label=_left_out_label(plan))] if len(plan.left_out) else []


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
    font = FontProperties(size="small").get_size_in_points()
    room = np.array(ax.get_window_extent().size) * 72 / ax.figure.dpi / font
    for station, label in station_labels(plan, canvas, room).items():
        ax.annotate(
            label.text,
            plan.solution.positions[station, :2].tolist(),
            xytext=label.offset,
            textcoords="offset fontsize",
            ha=("right", "center", "left")[label.side[0] + 1],
            va=("top", "center", "bottom")[label.side[1] + 1],
            fontsize=font,
            bbox={"boxstyle": "round,pad=0.1", "color": "white", "alpha": 0.8},
            zorder=5,
            parse_math=False,
            usetex=False,
        )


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
