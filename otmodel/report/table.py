"""A result as HTML tables, for a notebook or a page."""

from html import escape

from otmodel.io.source import Source
from otmodel.problem.result import Result
from otmodel.report.summary import facts, uav_rows

_LEFT = ' style="text-align: left"'


def result_html(result: Result) -> str:
    """The summary and the UAVs, with all text escaped."""
    return facts_html(result) + uavs_html(result)


def facts_html(result: Result, source: Source | None = None) -> str:
    rows = "".join(
        f"<tr><th{_LEFT}>{escape(label)}</th><td{_LEFT}>{escape(text)}</td></tr>"
        for label, text in facts(result, source)
    )
    caption = f"<caption>{escape(result.instance.name)}</caption>" if result.instance.name else ""
    return f'<table class="facts">{caption}{rows}</table>'


def uavs_html(result: Result) -> str:
    if result.solution is None:
        return ""
    header, *rows = uav_rows(result)
    body = "".join(_row("td", row) for row in rows)
    return f'<table class="uavs"><thead>{_row("th", header)}</thead><tbody>{body}</tbody></table>'


def _row(tag: str, cells: list[str]) -> str:
    return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"
