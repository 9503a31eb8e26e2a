"""The stations, and the points left out, as tables of text for a terminal or a page."""

from collections.abc import Iterable, Sequence
from html import escape

import numpy as np

from otmodel.io.geo.projection import is_geographic, to_map
from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.losses import LossTable
from otmodel.problem.users import Frame
from otmodel.report.plan import Plan, dbm
from otmodel.report.wording import Fact, amount, printable, rounded

# The cells of each column, by its title.
Table = dict[str, list[str]]

_TEXT_COLUMNS = ("name", "kind", "why")
_LEFT = ' style="text-align: left"'


def station_table(plan: Plan) -> Table:
    """In the input's coordinates. A column that would say nothing is left out."""
    instance, scored, positions = plan.instance, plan.scored, plan.solution.positions
    table = {"station" if plan.is_existing.any() else "UAV": _cells(range(len(plan)), "d")}
    if any(plan.names):
        table["name"] = [printable(name) for name in plan.names]
    if plan.is_existing.any():
        table["kind"] = np.where(plan.is_existing, "existing", "UAV").tolist()
    table |= _places(positions[:, :2], instance.users.frame)
    table["altitude (m)"] = _cells(positions[:, 2], ".1f")
    table["users"] = [amount(rounded(users)) for users in scored.users]
    if instance.users.has_demand:
        table["load"] = [amount(rounded(load)) for load in scored.loads]
    table["power (W)"] = _cells(scored.powers, ".4g")
    table["power (dBm)"] = _cells(dbm(scored.powers), ".1f")
    if np.isfinite(plan.caps).any():
        table["cap (W)"] = _cells(plan.caps, ".4g")
        table["cap used"] = _cells(scored.powers / plan.caps, ".0%")
    table[f"worst link ({instance.radio.loss_unit})"] = _cells(plan.worst_losses, ".1f")
    # With a loss table the coordinates may be made up.
    if not isinstance(instance.radio.channel, LossTable) or instance.max_range is not None:
        whom = "merged point" if instance.users.origin.displacement else "user"
        table[f"farthest {whom} (m)"] = _cells(plan.farthest, ",.0f")
    return table


def left_out_table(plan: Plan, points: Ints, names: Sequence[str]) -> Table:
    """A row for each of `points`, which have these `names`."""
    users, table = plan.instance.users, {"point": _cells(points, "d")}
    if any(names):
        table["name"] = [printable(name) for name in names]
    table |= _places(users.xy[points], users.frame)
    table["users left out"] = [
        amount(rounded(missed)) + ("" if missed == weight else f" of {amount(rounded(weight))}")
        for missed, weight in zip(plan.unserved[points], users.weights[points], strict=True)
    ]
    whys = np.where(plan.in_reach(points), "to save power", "out of every station's reach")
    return table | {"why": whys.tolist()}


def table_text(table: Table) -> str:
    columns = []
    for title, cells in table.items():
        width, pad = (
            max(map(len, [title, *cells])),
            str.ljust if title in _TEXT_COLUMNS else str.rjust,
        )
        columns.append([pad(cell, width) for cell in (title, *cells)])
    return "\n".join("  ".join(row) for row in zip(*columns, strict=True))


def table_html(table: Table, kind: str) -> str:
    """With all text escaped."""
    styles = [_LEFT if title in _TEXT_COLUMNS else "" for title in table]

    def row(tag: str, cells: Iterable[str]) -> str:
        pairs = zip(styles, cells, strict=True)
        return f"<tr>{''.join(f'<{tag}{style}>{escape(c)}</{tag}>' for style, c in pairs)}</tr>"

    body = "".join(row("td", cells) for cells in zip(*table.values(), strict=True))
    return f'<table class="{kind}"><thead>{row("th", table)}</thead><tbody>{body}</tbody></table>'


def facts_html(facts: Iterable[Fact], kind: str = "facts", caption: str = "") -> str:
    rows = "".join(
        f"<tr><th{_LEFT}>{escape(label)}</th><td{_LEFT}>{escape(text)}</td></tr>"
        for label, text in facts
    )
    return (
        f'<table class="{kind}">{caption and f"<caption>{escape(caption)}</caption>"}{rows}</table>'
    )


def _places(xy: Floats, frame: Frame | None) -> Table:
    x, y = to_map(xy, frame).T
    if frame is not None and is_geographic(frame.crs):
        return {"longitude": _cells(x, ".6f"), "latitude": _cells(y, ".6f")}
    return {"x": _cells(x, ".8g"), "y": _cells(y, ".8g")}


def _cells(values: Iterable[float], form: str) -> list[str]:
    return ["-" if np.isnan(value) else format(value, form) for value in values]
