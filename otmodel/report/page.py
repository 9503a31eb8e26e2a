"""The report as one HTML file that needs no network."""

from html import escape
from pathlib import Path
from typing import Any

from plotly.offline import get_plotlyjs

import otmodel
from otmodel.io.atomic import write_text
from otmodel.io.source import Source
from otmodel.problem.result import Result
from otmodel.report.charts import map_chart, progress_chart
from otmodel.report.table import facts_html, uavs_html
from otmodel.report.wording import headline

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
