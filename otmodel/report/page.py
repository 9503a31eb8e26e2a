"""The report as one HTML file that needs no network. Its charts use SVG, as WebGL is often off."""

from html import escape
from pathlib import Path
from typing import Any

import numpy as np
from plotly import graph_objects as go
from plotly.offline import get_plotlyjs

import otmodel
from otmodel.io.atomic import write_text
from otmodel.io.geo.points import merge, squares
from otmodel.io.geo.projection import to_map
from otmodel.io.spec import Source
from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.result import Result
from otmodel.problem.users import Users
from otmodel.report.cells import PALETTE, CellRaster, dot_areas
from otmodel.report.scores import score, solution_of
from otmodel.report.summary import facts_html, uavs_html
from otmodel.report.wording import axis_titles, headline, length_unit

_PAGE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data: blob:;
  script-src 'unsafe-inline' 'unsafe-eval'; style-src 'unsafe-inline'">
<title>{title}</title>
<style>
body {{ font: 15px/1.45 system-ui, sans-serif; color: #222; background: white; }}
main {{ max-width: 1000px; margin: 2em auto; padding: 0 1em; }}
h1 {{ margin-bottom: 0; overflow-wrap: anywhere; }}
h2 {{ margin: 1.4em 0 0.4em; }}
table {{ border-collapse: collapse; font-variant-numeric: tabular-nums; }}
th, td {{ padding: 0.3em 0.8em; border-bottom: 1px solid #ddd; text-align: right; }}
.facts th {{ white-space: nowrap; vertical-align: top; }}
caption {{ display: none; }}
.note {{ color: #555; }}
</style>
<script>{plotly}</script>
</head>
<body>
<main>
<h1>{title}</h1>
<p>{headline}</p>
{map}
<p class="note">Drag to move, scroll to zoom, and point at a user or a UAV for its figures.
The ground is shaded for the UAV of the nearest user.</p>
<h2>What was found, and what was proved</h2>
{facts}
<h2>UAVs</h2>
{uavs}
<h2>Power and bound over time</h2>
{progress}
<p class="note">Made with otmodel {version}.</p>
</main>
</body>
</html>
"""

# A browser zooms smoothly with this many dots. Beyond it, one dot stands for several points.
MOST_DOTS = 12_000

_LAYOUT = {
    "template": "simple_white",
    "margin": {"l": 60, "r": 10, "t": 30, "b": 50},
    "hoverlabel": {"bgcolor": "white", "font": {"color": "black"}},
    "legend": {"orientation": "h", "y": 1, "yanchor": "bottom"},
}


def write_page(result: Result, path: Path, source: Source | None = None) -> None:
    name = result.instance.name or (Path(source.name).name if source else "UAV plan")
    page = _PAGE.format(
        title=escape(name),
        headline=escape(headline(result)),
        plotly=get_plotlyjs(),
        map=_embedded(map_chart(result), "map", zooms_on_scroll=True),
        facts=facts_html(result, source),
        uavs=uavs_html(result),
        progress=_embedded(progress_chart(result), "progress", zooms_on_scroll=False),
        version=escape(otmodel.__version__),
    )
    write_text(path, page)


def _embedded(chart: Any, name: str, *, zooms_on_scroll: bool) -> str:
    config = {
        "displaylogo": False,
        "scrollZoom": zooms_on_scroll,
        "modeBarButtons": [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "resetScale2d", "toImage"]],
    }
    return str(chart.to_html(config, include_plotlyjs=False, full_html=False, div_id=name))


def map_chart(result: Result) -> go.Figure:
    users, solution, fleet = result.instance.users, solution_of(result), result.instance.fleet
    cells = CellRaster.of(users, solution)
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


def _users(users: Users, assignment: Ints, cells: CellRaster, metres: float) -> go.Scatter:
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


def _uavs(result: Result, cells: CellRaster, metres: float) -> go.Scatter:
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
