"""A result or a check in plain words, as text or as HTML: what was found, and what was proved."""

from collections.abc import Iterator
from html import escape

import numpy as np

from otmodel.check.claims import CheckReport
from otmodel.check.evaluation import Evaluation
from otmodel.io.geo.projection import is_geographic, to_map
from otmodel.io.spec import Source
from otmodel.problem.instance import Instance
from otmodel.problem.result import Proof, Result
from otmodel.report.scores import score
from otmodel.report.wording import (
    Fact,
    aligned,
    amount,
    counted,
    instance_facts,
    lemma1_words,
    percent,
    watts,
)

_ENDINGS = {
    "gap": "reached the gap",
    "time": "stopped by the time limit",
    "interrupt": "interrupted",
    "converged": "converged",
}


_LEFT = ' style="text-align: left"'


def summary(result: Result, source: Source | None = None) -> str:
    """The facts, then a table of the UAVs."""
    text, rows = aligned(facts(result, source)), uav_rows(result)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.rjust, row, widths)) for row in rows]
    return "\n".join([text, "", *lines]) if lines else text


def facts(result: Result, source: Source | None = None) -> list[Fact]:
    """Labels and sentences, for any medium."""
    ending = f"{_ENDINGS[result.stopped_by]} after {result.seconds:.2f} s"
    found = [*instance_facts(result.instance)]
    found.append(("Status", f"{result.status}; method {result.options.method}, {ending}"))
    if result.solution is None or result.power is None:
        return [*found, ("Reason", result.reason or "no solution was found")]
    found.append(("Power", watts(result.power)))
    found += _comparisons(result, result.power, score(result))
    found += _proofs(result)
    if source is not None and source.spec.users.resolution is not None:
        merged = f"the points merged at {source.spec.users.resolution:g} m, not the input's own"
        found.append(("Resolution", f"the power and the proof are about {merged}"))
    return found


def uav_rows(result: Result) -> list[list[str]]:
    """A header, and a row for each UAV, in the input's coordinates. Empty with no solution."""
    if result.solution is None:
        return []
    positions, frame = result.solution.positions, result.instance.users.frame
    scored, xy = score(result), to_map(positions[:, :2], frame)
    in_degrees = frame is not None and is_geographic(frame.crs)
    axes, form = (["longitude", "latitude"], ".6f") if in_degrees else (["x", "y"], ".8g")
    rows = [["UAV", *axes, "altitude (m)", "users", "power (W)"]]
    for uav, (x, y) in enumerate(xy):
        place = [f"{x:{form}}", f"{y:{form}}", f"{positions[uav, 2]:.1f}"]
        rows.append([str(uav), *place, amount(scored.loads[uav]), f"{scored.powers[uav]:.4g}"])
    return rows


def _comparisons(result: Result, power: float, scored: Evaluation) -> Iterator[Fact]:
    voronoi = result.voronoi_power
    if voronoi is not None:
        yield "Saving", _saving(power, voronoi, np.isfinite(result.instance.fleet.max_users).any())
    idle = np.flatnonzero(scored.loads == 0)
    if len(idle):
        yield "Idle", f"UAV{'s' if len(idle) > 1 else ''} {', '.join(map(str, idle))}"
    if result.lemma1 is not None:
        words = lemma1_words(result.lemma1.agreement, result.lemma1.exchange_test)
        if result.lemma1.power is not None:
            words += f"; its own partition needs {watts(result.lemma1.power)}"
        yield "Lemma 1", words


def _saving(power: float, voronoi: float, has_limits: bool | np.bool_) -> str:
    cells = f"Voronoi cells at the same positions ({watts(voronoi)})"
    if power < voronoi * (1 - 1e-9):
        return f"{percent(1 - power / voronoi)} less than {cells}"
    return f"none over {cells}" + (", which ignore the load limits" if has_limits else "")


def _proofs(result: Result) -> Iterator[Fact]:
    gap, cells_gap, is_placed = result.gap, result.association_gap, result.instance.fleet.is_placed
    if gap is not None and result.lower_bound is not None:
        rivals = "cells" if is_placed else "positions and cells"
        rivals += " within the edits" if result.edited else ""
        least = watts(result.lower_bound)
        claim = f"no choice of {rivals} needs less than {least}, a gap of {_gap(gap)}"
        yield "Proved", claim + (_means(result.proof) if is_placed else "")
    if cells_gap is not None and (gap is None or not is_placed):
        claim = f"for the UAVs where they are, the cells are within {_gap(cells_gap)} of the best"
        yield "Proved", claim + _means(result.proof)
    if (objective := result.objective) is not None:
        proved = "no bound" if objective.gap is None else f"a gap of {_gap(objective.gap)}"
        yield "Objective", f"the edited one is {objective.value:.7g}, with {proved}"
    if result.status == "optimal":
        return
    if gap is not None:
        yield "Not proved", f"the gap of {_gap(result.options.gap)} that was asked for"
    elif cells_gap is None:
        yield "Not proved", "how far this is from the best: this run gave no lower bound"
    elif not is_placed:
        hint = "" if result.options.prove else "; --prove bounds that"
        yield "Not proved", f"that other positions could not do better{hint}"


def _gap(gap: float) -> str:
    return f"{100 * max(gap, 0):.2g}%" if gap < 0.1 else f"{gap:.0%}"


def _means(proof: Proof | None) -> str:
    if proof is None:
        return ""
    if proof.by == "bound":
        return " (by the dual bound)"
    return f" (by the {proof.formulation} model, on {counted(proof.open_points, 'open point')})"


def check_text(instance: Instance, report: CheckReport) -> str:
    facts = [
        *instance_facts(instance),
        ("Power", f"{watts(report.evaluation.power)}, recomputed"),
        ("Lemma 1", lemma1_words(report.agreement, report.exchange_test)),
    ]
    if (bound := report.claims.get("lower_bound")) is not None:
        doubt = "check looks for a solution below it, but cannot prove the bound again"
        if report.claims["edited"]:
            doubt = "it is about an edited model, whose rules check does not know, and is untested"
        facts.append(("Bound", f"{watts(bound)} is claimed; {doubt}"))
    endings = [f"FAILED: {fault}" for fault in report.faults]
    passed = "OK: the solution keeps every rule, and the figures that can be recomputed are right"
    return "\n".join([aligned(facts), "", *(endings or [passed])])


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
