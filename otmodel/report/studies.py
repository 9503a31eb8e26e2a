"""Comparisons and sweeps as text and as a plot."""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from otmodel.io.atomic import atomic_path
from otmodel.methods.study import Study
from otmodel.methods.sweep import Sweep
from otmodel.report.cells import PALETTE
from otmodel.report.grid import Columns, as_text, grid
from otmodel.report.wording import counted, watts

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
    "gap": ("Gap", "{:.1e}"),
    "seconds": ("Seconds", "{:.2f}"),
}


def comparison_text(study: Study[str]) -> str:
    bound = study.table["lower_bound"].max()
    verdict = f"Proved: no solution needs less than {watts(bound)}."
    if (study.table["status"] == "infeasible").any():
        verdict = "Proved: there is no solution."
    elif pd.isna(bound):
        verdict = "No bound was proved. The method exact gives one; free positions need --prove."
    return "\n".join([as_text(grid(study.table, _COMPARISON)), *_notes(study.table), verdict])


def sweep_text(study: Sweep, power_budget: float | None) -> str:
    lines = [as_text(grid(study.table, _SWEEP)), *_notes(study.table)]
    if power_budget is not None:
        fewest = study.fewest_uavs(power_budget)
        fleet = "none of these" if fewest is None else counted(fewest, "UAV")
        lines.append(f"The smallest fleet found within {watts(power_budget)}: {fleet}.")
    return "\n".join(lines)


def write_figure(figure: Figure, path: Path) -> None:
    with atomic_path(path) as draft:
        figure.savefig(draft, dpi=150)


def sweep_figure(study: Sweep, power_budget: float | None) -> Figure:
    figure = Figure(figsize=(7, 4.4), layout="constrained")
    axes, table = figure.subplots(), study.table
    axes.plot(table["uavs"], table["power"], "o-", color=PALETTE[0], label="Best found")
    if (table["lower_bound"] > 0).any():
        axes.plot(table["uavs"], table["lower_bound"], "x:", color=PALETTE[2], label="Proved bound")
    if power_budget is not None:
        axes.axhline(power_budget, color=PALETTE[5], linestyle="--", label="Budget")
    scale = "log" if table["power"].min() > 0 else "linear"
    axes.set(xlabel="UAVs", ylabel="Total power (W)", yscale=scale)
    # Fleets without a solution have no mark, but belong on the axis.
    axes.set_xlim(table["uavs"].min() - 0.25, table["uavs"].max() + 0.25)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.grid(alpha=0.3, which="both")
    axes.legend(frameon=False)
    return figure


def _notes(table: pd.DataFrame) -> list[str]:
    pairs = zip(table.iloc[:, 0], table["note"], strict=True)
    return [f"{name}: {note}" for name, note in pairs if note]
