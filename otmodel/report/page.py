"""The report as one HTML file that needs no network: first the plan, and last its proof."""

from importlib.metadata import version
from pathlib import Path
from typing import Any

from plotly.offline import get_plotlyjs

from otmodel.io.atomic import write_text
from otmodel.io.source import Source
from otmodel.problem.result import Result
from otmodel.report import briefing
from otmodel.report.charts import map_chart, progress_chart
from otmodel.report.html import render
from otmodel.report.objective import phrases
from otmodel.report.plan import Plan
from otmodel.report.rows import point_names
from otmodel.report.summary import facts
from otmodel.report.tables import as_grid, left_out_table, station_table
from otmodel.report.wording import capitalised

MOST_LEFT_OUT = 25


def write_page(result: Result, path: Path, source: Source | None, background: Any) -> None:
    plan, words = Plan.of(result), phrases(result.instance)
    name = result.instance.name or (
        Path(source.name).name if source else "UAV plan" if plan.instance.has_radio else "Plan"
    )
    points, left_out = plan.left_out[:MOST_LEFT_OUT], None
    if len(points):
        left_out = as_grid(left_out_table(plan, points, point_names(source, points)))
    page = render(
        "page.html",
        title=name,
        plotly=get_plotlyjs(),
        doubts=result.doubts,
        has_radio=plan.instance.has_radio,
        objective=capitalised(words.name),
        better=words.better,
        opening=briefing.opening(plan),
        stations=as_grid(station_table(plan)),
        is_scaled=source is not None and source.spec.users.total is not None,
        map=_embedded(map_chart(plan, background), "map", zooms_on_scroll=True),
        left_out_words=briefing.left_out_words(plan),
        left_out=left_out,
        has_more_left_out=len(plan.left_out) > len(points),
        rules=briefing.kept_rules(plan.instance),
        assumptions=briefing.assumptions(plan),
        quality=briefing.quality(result),
        facts=facts(result, plan, source),
        progress=_embedded(progress_chart(result, plan), "progress", zooms_on_scroll=False),
        version=version("otmodel"),
    )
    write_text(path, page)


def _embedded(chart: Any, name: str, *, zooms_on_scroll: bool) -> str:
    config = {
        "displaylogo": False,
        "scrollZoom": zooms_on_scroll,
        "modeBarButtons": [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "resetScale2d", "toImage"]],
    }
    return str(chart.to_html(config, include_plotlyjs=False, full_html=False, div_id=name))
