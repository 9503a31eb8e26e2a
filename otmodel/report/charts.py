"""The interactive map and the chart of progress. They use SVG, since WebGL is often turned off."""

from typing import Any

import numpy as np
from plotly import graph_objects as go

from otmodel.io.merging import merge, squares
from otmodel.io.projection import to_map
from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.result import Result
from otmodel.problem.users import Users
from otmodel.report.cells import PALETTE, Cells, dot_areas
from otmodel.report.scores import score, solution_of
from otmodel.report.wording import axis_titles, length_unit

# A browser zooms smoothly with this many dots. Beyond it, one dot stands for several points.
MOST_DOTS = 12_000

_LAYOUT = {
    "template": "simple_white",
    "margin": {"l": 60, "r": 10, "t": 30, "b": 50},
    "hoverlabel": {"bgcolor": "white", "font": {"color": "black"}},
    "legend": {"orientation": "h", "y": 1, "yanchor": "bottom"},
}


def map_chart(result: Result) -> go.Figure:
    users, solution, fleet = result.instance.users, solution_of(result), result.instance.fleet
    cells = Cells.of(users, solution)
    unit, metres = length_unit(cells.canvas.step * max(cells.canvas.shape))
    traces = [_users(users, solution.assignment, cells, metres), _uavs(result, cells, metres)]
    if fleet.kind == "among" and fleet.sites is not None:
        x, y = fleet.sites[:, :2].T / metres
        marker = {"symbol": "x-thin", "line": {"width": 1, "color": "black"}}
        traces.insert(1, go.Scatter(x=x, y=y, mode="markers", marker=marker, name="candidates"))
    west, east, south, north = np.array(cells.canvas.extent) / metres
    across, up = axis_titles(users, unit)
    return go.Figure(traces, _LAYOUT).update_layout(
        height=720 if north - south > 0.65 * (east - west) else 560,
        dragmode="pan",
        shapes=[
            _cell(rings, cells.colours[uav], metres) for uav, rings in cells.outlines().items()
        ],
        xaxis={"title": across, "range": [west, east], "exponentformat": "none"},
        yaxis={"title": up, "range": [south, north], "exponentformat": "none", "scaleanchor": "x"},
    )


def progress_chart(result: Result) -> go.Figure:
    """The best power and bound over time."""
    steps = [*result.history, (result.seconds, result.power, result.lower_bound)]
    seconds, *series = np.array(steps, dtype=np.float64).T
    series[1][series[1] == 0] = np.nan  # a bound of 0 says nothing, and would flatten the rest
    traces = [
        go.Scatter(
            x=seconds,
            y=watts,
            name=name,
            mode="lines+markers",
            line={"shape": "hv", "color": colour},
        )
        for name, watts, colour in zip(("power", "lower bound"), series, PALETTE, strict=False)
        if np.isfinite(watts).any()
    ]
    # A first solution can be many times worse than the last.
    is_wide = np.nanmax(series[0]) > 10 * np.nanmin(series[0]) > 0
    return go.Figure(traces, _LAYOUT).update_layout(
        height=340,
        showlegend=True,
        xaxis={"title": "seconds", "rangemode": "tozero"},
        yaxis={"title": "W", "type": "log" if is_wide else "linear", "exponentformat": "e"},
    )


def _users(users: Users, assignment: Ints, cells: Cells, metres: float) -> go.Scatter:
    xy, weights, uav = _dots(users, assignment, cells.canvas.step)
    colour = np.array([PALETTE.index(colour) for colour in cells.colours])[uav]
    return go.Scatter(
        x=xy[:, 0] / metres,
        y=xy[:, 1] / metres,
        mode="markers",
        name="users" if len(xy) == len(users) else f"users, drawn as {len(xy):,} merged dots",
        marker={
            "size": 1.5 * np.sqrt(dot_areas(weights)),
            "color": colour,
            "colorscale": list(PALETTE),
            "cmin": 0,
            "cmax": len(PALETTE) - 1,
            "opacity": 1,
            "line": {"width": 0},
        },
        customdata=np.column_stack([to_map(xy, users.frame), weights, uav]),
        hovertemplate="%{customdata[2]:,.4~g} users of UAV %{customdata[3]}<br>"
        "at %{customdata[0]:.9~g}, %{customdata[1]:.9~g}<extra></extra>",
    )


def _dots(users: Users, assignment: Ints, side: float) -> tuple[Floats, Floats, Ints]:
    """The points, merged within cells on ever larger squares until they are few enough."""
    xy, weights, uav = users.xy, users.weights, assignment
    while len(xy) > MOST_DOTS:
        groups = squares(users.xy, side) * (assignment.max() + 1) + assignment
        xy, weights, dot = merge(users.xy, users.weights, groups)
        uav = np.empty(len(xy), dtype=np.int64)
        uav[dot] = assignment
        side *= max(1.15, np.sqrt(len(xy) / MOST_DOTS))
    return xy, weights, uav


def _uavs(result: Result, cells: Cells, metres: float) -> go.Scatter:
    positions, scored = solution_of(result).positions, score(result)
    return go.Scatter(
        x=positions[:, 0] / metres,
        y=positions[:, 1] / metres,
        mode="markers+text",
        name="UAVs",
        text=[str(uav) for uav in range(len(positions))],
        textposition="top center",
        textfont={"color": "black", "shadow": "auto"},
        marker={
            "symbol": "triangle-up",
            "size": 17,
            "color": np.where(scored.loads > 0, cells.colours, "white").tolist(),
            "line": {"width": 1.5, "color": "black"},
        },
        customdata=np.column_stack([positions[:, 2], scored.loads, scored.powers]),
        hovertemplate="UAV %{text} at %{customdata[0]:.0f} m<br>"
        "%{customdata[1]:,.5~g} users, %{customdata[2]:.4~g} W<extra></extra>",
    )


def _cell(rings: list[Floats], colour: str, metres: float) -> dict[str, Any]:
    loops = ("L".join(f"{x:.10g},{y:.10g}" for x, y in ring[::2] / metres) for ring in rings)
    return {
        "type": "path",
        "path": "".join(f"M{loop}Z" for loop in loops),
        "fillcolor": colour,
        "opacity": 0.18,
        "line": {"width": 1.5, "color": "black"},
        "layer": "below",
    }
