"""Comparisons and sweeps as text and as a plot."""

import math
from collections.abc import Iterator
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from otmodel.io.files import printable
from otmodel.methods.study import Study
from otmodel.methods.sweep import Sweep
from otmodel.problem.doubts import Doubts
from otmodel.report.cells import PALETTE
from otmodel.report.figures import write_doubts
from otmodel.report.grid import Columns, Grid
from otmodel.report.plan import dbm
from otmodel.report.spreadsheet import with_doubt_column
from otmodel.report.summary import ignoring
from otmodel.report.wording import counted, doubt_lines, watts

_SHARED: Columns = {"status": ("Status", "{}"), "power": ("Power (W)", "{:.6e}")}
_COMPARISON: Columns = {
    "method": ("Method", "{}"),
    **_SHARED,
    "over_bound": ("Over bound", "{:.3%}"),
    "over_best": ("Over best", "{:.3%}"),
    "seconds": ("Seconds", "{:.2f}"),
}
_SWEEP: Columns = {
    "uavs": ("UAVs", "{}"),
    **_SHARED,
    "worst_power": ("Worst UAV (W)", "{:.4g}"),
    "worst_dbm": ("(dBm)", "{:.1f}"),
    "served": ("Served", "{:.1%}"),
    "gap": ("Gap", "{:.1e}"),
    "seconds": ("Seconds", "{:.2f}"),
}


def comparison_text(study: Study[str]) -> str:
    bound = study.table["lower_bound"].max()
    best = [result for result in study.results.values() if result.lower_bound == bound]
    caveat = ignoring(best[0].bound_ignores) if best else ""
    verdict = f"Proved: no solution needs less than {watts(bound)}{caveat}."
    if (study.table["status"] == "infeasible").any():
        verdict = "Proved: there is no solution."
    elif pd.isna(bound):
        verdict = "No bound was proved. The method exact gives one; free positions need --prove."
    return "\n".join([Grid.of(study.table, _COMPARISON).text(), *_notes(study), verdict])


def sweep_text(study: Sweep, power_budget: float | None) -> str:
    table = study.table.assign(worst_dbm=dbm(study.table["worst_power"]))
    lines = [Grid.of(table, _SWEEP).text(), *_notes(study), *_verdict(study, power_budget)]
    return "\n".join(lines)


def _verdict(study: Sweep, power_budget: float | None) -> Iterator[str]:
    """The fewest UAVs found, and whether fewer are impossible or only were not found."""
    fewest, ruled_out = study.fewest_uavs(power_budget), study.most_ruled_out(power_budget)
    stations = max((len(r.instance.fleet.existing) for r in study.results.values()), default=0)
    fleet = "none of these" if fewest is None else _fleet_words(fewest)
    if fewest and stations:
        fleet += f", beside {counted(stations, 'existing station')}"
    budget = "" if power_budget is None else f" within {watts(power_budget)}"
    yield f"The smallest fleet found that keeps all rules{budget}: {fleet}."
    fewer = int(study.table["uavs"].max()) if fewest is None else fewest - 1
    if ruled_out is not None:
        result = study.results[ruled_out]
        why = ""
        if result.status != "infeasible" and result.lower_bound is not None:
            why = f": they need at least {watts(result.lower_bound, 4)} in all"
        fleets = _fleet_words(ruled_out) + (" or fewer" if ruled_out else "")
        yield f"Proved: it is impossible with {fleets}{why}."
    if fewer < (0 if stations else 1):
        return
    if fewer not in study.table["uavs"].tolist():
        yield f"Not tried: {_fleet_words(fewer)}."
    elif ruled_out is None or ruled_out < fewer:
        yield f"Not proved: no such plan was found with {_fleet_words(fewer)}, but one may exist."


def _fleet_words(count: int) -> str:
    return counted(count, "UAV") if count else "the existing stations alone"


def sweep_figure(study: Sweep, power_budget: float | None) -> Figure:
    figure = Figure(figsize=(7, 4.4), layout="constrained")
    axes, table = figure.subplots(), study.table
    axes.plot(table["uavs"], table["power"], "o-", color=PALETTE[0], label="Best total found")
    if (table["lower_bound"] > 0).any():
        axes.plot(table["uavs"], table["lower_bound"], "x:", color=PALETTE[2], label="Proved bound")
    if power_budget is not None:
        axes.axhline(power_budget, color=PALETTE[5], linestyle="--", label="Budget")
    axes.plot(table["uavs"], table["worst_power"], "^-", color=PALETTE[1], label="Its worst UAV")
    fleet = study.results[max(study.results)].instance.fleet
    cap = fleet.max_power[fleet.new].min(initial=math.inf)
    if cap < math.inf:
        axes.axhline(cap, color=PALETTE[1], linestyle="--", label="A UAV's cap")
    scale = "log" if table["power"].min() > 0 else "linear"
    axes.set(xlabel="UAVs", ylabel="Power (W)", yscale=scale)
    # Fleets without a solution have no mark, but belong on the axis.
    axes.set_xlim(table["uavs"].min() - 0.25, table["uavs"].max() + 0.25)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.grid(alpha=0.3, which="both")
    axes.legend(frameon=False)
    write_doubts(axes, _doubts(study))
    return figure


def with_doubts(study: Study[Any]) -> pd.DataFrame:
    """The study's table, for a file."""
    return with_doubt_column(study.table, _doubts(study))


def _doubts(study: Study[Any]) -> Doubts:
    return next((result.doubts for result in study.results.values()), ())


def _notes(study: Study[Any]) -> list[str]:
    pairs = zip(study.table.iloc[:, 0], study.table["note"], strict=True)
    notes = [printable(f"{name}: {note}") for name, note in pairs if note]
    return notes + doubt_lines(_doubts(study))
