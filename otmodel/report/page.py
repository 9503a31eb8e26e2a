"""The report as one HTML file that needs no network: first the plan, and last its proof."""

from collections.abc import Iterable
from html import escape
from pathlib import Path
from typing import Any

from plotly.offline import get_plotlyjs

import otmodel
from otmodel.io.atomic import write_text
from otmodel.io.source import Source
from otmodel.problem.doubts import Doubts
from otmodel.problem.result import Result
from otmodel.report import briefing
from otmodel.report.charts import map_chart, progress_chart
from otmodel.report.plan import Plan
from otmodel.report.rows import point_names
from otmodel.report.summary import facts
from otmodel.report.tables import facts_html, left_out_table, station_table, table_html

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
.facts th, .assumptions th {{ white-space: nowrap; vertical-align: top; }}
.lead {{ font-size: 1.15em; }}
.doubts {{ border-left: 4px solid #d55e00; background: #fdf1e7; padding: 0.1em 1em; }}
.wide {{ overflow-x: auto; }}
thead th {{ vertical-align: bottom; }}
.uavs th, .uavs td {{ padding: 0.3em 0.55em; }}
.note {{ color: #555; }}
</style>
<script>{plotly}</script>
</head>
<body>
<main>
<h1>{title}</h1>
{doubts}
<p class="lead">{opening}</p>
<h2>Stations</h2>
<div class="wide">{stations}</div>
<p class="note">Altitudes are above the ground. A station's power is for all its users together.
Its worst link is the largest path loss to one of them.{scaled}</p>
{map}
<p class="note">Drag to move, scroll to zoom, and point at a user or a station for its figures.
Shading shows whose users are nearest. It is not radio coverage.</p>
<h2>Who is left out</h2>
{left_out}
<h2>Rules</h2>
<ul>{rules}</ul>
<h2>Assumptions</h2>
{assumptions}
<h2>Could another plan need less power?</h2>
<p>{quality} The rest of this page is for those who want to check that.</p>
{facts}
<h2>Power and bound over time</h2>
{progress}
<p class="note">Made with otmodel {version}.</p>
</main>
</body>
</html>
"""

_SCALED = (
    " The input's counts are scaled to the users who are on line at once, hence any fractions."
)

MOST_LEFT_OUT = 25


def write_page(result: Result, path: Path, source: Source | None, background: Any) -> None:
    plan = Plan.of(result)
    name = result.instance.name or (Path(source.name).name if source else "UAV plan")
    page = _PAGE.format(
        title=escape(name),
        plotly=get_plotlyjs(),
        doubts=_doubts(result.doubts),
        opening=escape(" ".join(briefing.opening(plan))),
        stations=table_html(station_table(plan), "uavs"),
        scaled=_SCALED if source and source.spec.users.total is not None else "",
        map=_embedded(map_chart(plan, background), "map", zooms_on_scroll=True),
        left_out=_left_out(plan, source),
        rules=_tagged("li", briefing.kept_rules(plan.instance)),
        assumptions=facts_html(briefing.assumptions(plan), "assumptions"),
        quality=escape(briefing.quality(result)),
        facts=facts_html(facts(result, plan, source)),
        progress=_embedded(progress_chart(result), "progress", zooms_on_scroll=False),
        version=escape(otmodel.__version__),
    )
    write_text(path, page)


def _doubts(doubts: Doubts) -> str:
    if not doubts:
        return ""
    words = "This input was doubtful, and was taken as given. If it is wrong, so is the plan."
    return f'<div class="doubts"><p>{words}</p><ul>{_tagged("li", doubts)}</ul></div>'


def _left_out(plan: Plan, source: Source | None) -> str:
    words, points = [briefing.left_out_words(plan)], plan.left_out[:MOST_LEFT_OUT]
    if len(plan.left_out) > MOST_LEFT_OUT:
        words.append(f"These {MOST_LEFT_OUT} points are the largest. The CSV output has them all.")
    if not len(points):
        return _tagged("p", words)
    table = left_out_table(plan, points, point_names(source, points))
    return f'{_tagged("p", words)}<div class="wide">{table_html(table, "left-out")}</div>'


def _tagged(tag: str, texts: Iterable[str]) -> str:
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)


def _embedded(chart: Any, name: str, *, zooms_on_scroll: bool) -> str:
    config = {
        "displaylogo": False,
        "scrollZoom": zooms_on_scroll,
        "modeBarButtons": [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "resetScale2d", "toImage"]],
    }
    return str(chart.to_html(config, include_plotlyjs=False, full_html=False, div_id=name))
