"""The report's map and its chart of progress. They use SVG, as WebGL is often off."""

from collections.abc import Iterator
from html import escape
from typing import Any

import numpy as np
from plotly import graph_objects as go

from otmodel.check.claims import bound_name, bound_of
from otmodel.io.geo.layout import merge, squares
from otmodel.io.geo.projection import to_map
from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.result import Result
from otmodel.report.cells import (
    LEFT_OUT,
    MOST_RINGS,
    NOBODY,
    PALETTE,
    CellRaster,
    dot_areas,
    ring_areas,
)
from otmodel.report.labels import Label, station_labels
from otmodel.report.layers import Layer, layers
from otmodel.report.objective import objective_name
from otmodel.report.plan import Plan
from otmodel.report.view import View
from otmodel.report.wording import (
    counted,
    counts_costs,
    in_unit,
    named,
    rounded,
    station_name,
    uav_noun,
    watts_and_dbm,
)

# A browser zooms smoothly with this many dots. Beyond it, one dot stands for several points.
MOST_DOTS = 12_000

# The labels' font size in pixels, and the width and height of the map in that size.
_FONT = 13
_ROOM = np.array([800, 600]) / _FONT

_LAYOUT = {
    "template": "simple_white",
    "margin": {"l": 60, "r": 10, "t": 30, "b": 50},
    "hoverlabel": {"bgcolor": "white", "font": {"color": "black"}},
    "legend": {"orientation": "h", "y": 1, "yanchor": "bottom"},
}


def map_chart(plan: Plan, background: Any) -> go.Figure:
    """Draw the plan over the `background`, which is an array of shapely geometries or None."""
    users, fleet = plan.instance.users, plan.instance.fleet
    cells = CellRaster.of(users, plan.solution, plan.reaches)
    view = View(cells.canvas, users.frame)
    drawn = list(layers(plan, background, cells.canvas))
    traces = [t for layer in drawn if not layer.is_above for t in _layer(layer, view)]
    traces += [
        *_users(plan, cells, view),
        *(t for each in drawn if each.is_above for t in _layer(each, view)),
    ]
    if plan.shows_candidates and fleet.sites is not None:
        marker = {
            "symbol": "x",
            "size": 8,
            "color": "black",
            "line": {"width": 1, "color": "white"},
        }
        names = [_plain(fleet.label(site)) for site in range(len(fleet.sites))][fleet.new]
        hover = {"hovertext": names, "hovertemplate": "candidate %{hovertext}<extra></extra>"}
        traces.append(_marks(fleet.sites[fleet.new, :2], view, "candidates", marker, **hover))
    traces += _stations(plan, cells, view)
    west, east, south, north = cells.canvas.extent
    middle = np.array([west + east, south + north]) / 2
    edges = [[west, middle[1]], [middle[0], south], [east, middle[1]], [middle[0], north]]
    (left, _), (_, bottom), (right, _), (_, top) = view.on_axes(np.array(edges))
    ratio = (north - south) / (top - bottom) * (right - left) / (east - west)
    axis, (across, up) = {"exponentformat": "none", "zeroline": False}, view.titles
    chart = go.Figure(traces, _LAYOUT).update_layout(
        height=720 if north - south > 0.65 * (east - west) else 560,
        dragmode="pan",
        legend_itemsizing="constant",
        shapes=[_cell(rings, cells.colours[uav], view) for uav, rings in cells.outlines().items()],
        xaxis={"title": across, "range": [left, right], **axis},
        yaxis={
            "title": up,
            "range": [bottom, top],
            "scaleanchor": "x",
            "scaleratio": ratio,
            **axis,
        },
    )
    if view.in_degrees:
        _add_scale_bar(chart, view)
    return chart


def progress_chart(result: Result, plan: Plan) -> go.Figure:
    """Draw the best objective and bound over time."""
    steps = [*result.history, (result.seconds, plan.scored.objective, bound_of(result))]
    names = objective_name(result.instance), bound_name(result.instance.criterion)
    seconds, *series = np.array(steps, dtype=np.float64).T
    series[1][series[1] == 0] = np.nan  # a bound of 0 says nothing, and would flatten the rest
    traces = [
        go.Scatter(
            x=seconds,
            y=values,
            name=name,
            mode="lines+markers",
            line={"shape": "hv", "color": colour},
        )
        for name, values, colour in zip(names, series, PALETTE, strict=False)
        if np.isfinite(values).any()
    ]
    # A first solution can be many times worse than the last.
    is_wide = np.nanmax(series[0]) > 10 * np.nanmin(series[0]) > 0
    return go.Figure(traces, _LAYOUT).update_layout(
        height=340,
        showlegend=True,
        xaxis={"title": "seconds", "rangemode": "tozero"},
        yaxis={
            "title": result.instance.criterion.unit,
            "type": "log" if is_wide else "linear",
            "exponentformat": "e",
        },
    )


def _plain(text: str) -> str:
    """Escape a user's text, since plotly reads tags in any text."""
    return escape(text, quote=False)


def _marks(xy: Floats, view: View, name: str, marker: dict[str, Any], **more: Any) -> go.Scatter:
    x, y = view.on_axes(xy).T
    return go.Scatter(x=x, y=y, name=name, marker=marker, **{"mode": "markers"} | more)


def _users(plan: Plan, cells: CellRaster, view: View) -> Iterator[go.Scatter]:
    """Draw the users as dots by their weight. Those left out are rings if few, and else grey."""
    users, assignment, missed = plan.instance.users, plan.solution.assignment, plan.left_out
    served = np.flatnonzero(assignment != NOBODY)
    counts = (users.weights - plan.unserved)[served]
    xy, weights, uav = _dots(users.xy[served], counts, assignment[served], cells.canvas.step)
    nobody = np.zeros(len(missed), dtype=np.int64)
    outside, left_out, _ = _dots(users.xy[missed], plan.unserved[missed], nobody, cells.canvas.step)
    areas = dot_areas(np.append(weights, left_out))
    place = "<br>at %{customdata[0]:.9~g}, %{customdata[1]:.9~g}<extra></extra>"
    yield _marks(
        xy,
        view,
        "users" if len(xy) == len(served) else f"users, drawn as {len(xy):,} merged dots",
        {
            "size": 1.5 * np.sqrt(areas[: len(xy)]),
            "color": uav,
            "colorscale": [*cells.colours, LEFT_OUT],  # a scale needs two colours
            "cmin": 0,
            "cmax": len(cells.colours),
            "opacity": 1,
            "line": {"width": 0},
        },
        customdata=np.column_stack([to_map(xy, users.frame), weights]),
        hovertext=[named(plan.instance, station) for station in uav.tolist()],
        hovertemplate="%{customdata[2]:,.4~g} users of %{hovertext}" + place,
    )
    if len(missed):
        own, marker = areas[len(xy) :], {"color": LEFT_OUT, "opacity": 1, "line": {"width": 0}}
        if len(missed) <= MOST_RINGS:
            own, marker = ring_areas(own, len(areas)), {"color": "black", "symbol": "circle-open"}
        yield _marks(
            outside,
            view,
            "users left out",
            {"size": 1.5 * np.sqrt(own), **marker},
            customdata=np.column_stack([to_map(outside, users.frame), left_out]),
            hovertemplate="%{customdata[2]:,.4~g} users left out" + place,
        )


def _dots(points: Floats, users: Floats, owner: Ints, side: float) -> tuple[Floats, Floats, Ints]:
    """Merge the points of each cell on ever larger squares, until they are few enough."""
    xy, weights, uav = points, users, owner
    while len(xy) > MOST_DOTS:
        xy, weights, dot = merge(points, users, squares(points, side) * (owner.max() + 1) + owner)
        uav = np.empty(len(xy), dtype=np.int64)
        uav[dot] = owner
        side *= max(1.15, np.sqrt(len(xy) / MOST_DOTS))
    return xy, weights, uav


def _stations(plan: Plan, cells: CellRaster, view: View) -> Iterator[go.Scatter]:
    positions, scored = plan.solution.positions, plan.scored
    fills = np.where(scored.users > 0, cells.colours, "white")
    tips = [_tip(plan, station) for station in range(len(plan))]
    # A zoom makes room for the index of a station that has none at first.
    labels = {k: Label(str(k)) for k in range(len(plan))}
    labels |= station_labels(plan, cells.canvas, _ROOM)
    for these, name, symbol, size in (
        (plan.is_existing, "existing stations", "square", 14),
        (~plan.is_existing, f"{uav_noun(plan.instance)}s", "triangle-up", 17),
    ):
        if stations := np.flatnonzero(these).tolist():
            outline = {"width": 1.5, "color": "black"}
            yield _marks(
                positions[these, :2],
                view,
                name,
                {"symbol": symbol, "size": size, "color": fills[these].tolist(), "line": outline},
                mode="markers+text",
                text=[_plain(labels[k].text).replace("\n", "<br>") for k in stations],
                textposition=[_text_position(labels[k]) for k in stations],
                textfont={"color": "black", "shadow": "auto", "size": _FONT, "weight": "bold"},
                hovertext=[tips[k] for k in stations],
                hoverinfo="text",
            )
    # plotly prefers small marks under the pointer, so users would hide a station's figures.
    hover = {"hovertext": tips, "hoverinfo": "text", "showlegend": False}
    yield _marks(positions[:, :2], view, "", {"size": 1, "opacity": 0}, **hover)


def _text_position(label: Label) -> str:
    across, up = label.side
    return f"{('bottom', 'middle', 'top')[up + 1]} {('left', 'center', 'right')[across + 1]}"


def _tip(plan: Plan, station: int) -> str:
    """Write what pointing at a station shows."""
    instance, power = plan.instance, plan.powers[station]
    name, altitude = _plain(station_name(plan, station)), plan.solution.positions[station, 2]
    if plan.is_grounded[station]:
        return f"{name} {'does not fly' if instance.has_radio else 'is closed'}"
    figures = [counted(rounded(plan.scored.users[station]), "user")]
    if not np.isnan(power):
        figures.append(watts_and_dbm(power, 4) if instance.has_radio else in_unit(instance, power))
    for title, costs in (("opening", plan.opening_costs), ("congestion", plan.congestion)):
        figures += [f"{title} {in_unit(instance, costs[station], 4)}"] * bool(
            costs[station] and counts_costs(instance)
        )
    return f"{name}{f' at {altitude:.0f} m' * instance.has_radio}<br>{', '.join(figures)}"


def _layer(layer: Layer, view: View) -> Iterator[go.Scatter]:
    """Draw a layer's points, and all its lines as one trace with gaps."""
    common: dict[str, Any] = {"hoverinfo": "skip", "legendgroup": layer.label}
    if layer.lines:
        ends = np.cumsum([len(line) for line in layer.lines])
        x, y = np.insert(view.on_axes(np.vstack(layer.lines)), ends[:-1], np.nan, axis=0).T
        line = {"color": layer.colour, "width": 1.5 * layer.width}
        hatch = {
            "shape": "/",
            "fgcolor": layer.colour,
            "bgcolor": "rgba(0,0,0,0)",
            "solidity": 0.12,
        }
        fill = {"fill": "toself", "fillpattern": hatch} if layer.is_filled else {}
        yield go.Scatter(x=x, y=y, name=layer.label, mode="lines", line=line, **fill, **common)
    if len(layer.points):
        ones = np.ones(len(layer.points), dtype=np.int64)
        xy = _dots(layer.points, ones.astype(float), ones, view.canvas.step)[0]
        marker = {"symbol": "cross", "color": layer.colour, "size": 5 + 7 * layer.is_above}
        yield _marks(xy, view, layer.label, marker, showlegend=not layer.lines, **common)


def _cell(rings: list[Floats], colour: str, view: View) -> dict[str, Any]:
    loops = ("L".join(f"{x:.10g},{y:.10g}" for x, y in view.on_axes(ring[::2])) for ring in rings)
    return {
        "type": "path",
        "path": "".join(f"M{loop}Z" for loop in loops),
        "fillcolor": colour,
        "opacity": 0.18,
        "line": {"width": 1.5, "color": "black"},
        "layer": "below",
    }


def _add_scale_bar(chart: go.Figure, view: View) -> None:
    (length, label), start = view.scale_bar, view.canvas.corner + 8 * view.canvas.step
    (x0, y), (x1, _) = view.on_axes(start + np.array([[0, 0], [length, 0]]))
    chart.add_shape(type="line", x0=x0, x1=x1, y0=y, y1=y, line={"width": 3}, opacity=1)
    chart.add_annotation(x=(x0 + x1) / 2, y=y, text=label, showarrow=False, yanchor="bottom")
