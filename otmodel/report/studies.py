"""Comparisons and sweeps as text, as CSV and as a plot."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from otmodel.io.atomic import atomic_path, write_text
from otmodel.io.formulas import inert
from otmodel.problem.errors import InputError
from otmodel.report.cells import PALETTE
from otmodel.report.outputs import require_spare
from otmodel.report.wording import counted, watts
from otmodel.studies.study import Study
from otmodel.studies.sweep import Sweep

Grid = list[list[str]]
Columns = dict[str, tuple[str, str]]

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
    if pd.isna(bound):
        verdict = "No bound was proved. The method exact gives one; free positions need --prove."
    return "\n".join([as_text(grid(study.table, _COMPARISON)), *_notes(study.table), verdict])


def sweep_text(study: Sweep, power_budget: float | None) -> str:
    lines = [as_text(grid(study.table, _SWEEP)), *_notes(study.table)]
    if power_budget is not None:
        fewest = study.fewest_uavs(power_budget)
        fleet = "none of these" if fewest is None else counted(fewest, "UAV")
        lines.append(f"The smallest fleet found within {watts(power_budget)}: {fleet}.")
    return "\n".join(lines)


def grid(table: pd.DataFrame, columns: Columns) -> Grid:
    """A header and rows of text. `columns` gives each column's title and format."""
    forms = {name: form for name, (_, form) in columns.items()}
    rows = [
        ["-" if pd.isna(row[name]) else form.format(row[name]) for name, form in forms.items()]
        for row in table.to_dict("records")
    ]
    return [[title for title, _ in columns.values()], *rows]


def as_text(rows: Grid) -> str:
    """The first column to the left, the others to the right."""
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return "\n".join(
        "  ".join([row[0].ljust(first), *map(str.rjust, row[1:], widths)]) for row in rows
    )


def require_table_outputs(
    paths: Sequence[Path], extensions: Sequence[str], inputs: Iterable[Path]
) -> None:
    """Raise before a study whatever would keep its files from being written."""
    for path in paths:
        if path.suffix.lower() not in extensions:
            raise InputError(f"cannot write {path}: its name must end in {', '.join(extensions)}")
    require_spare(paths, inputs)


def write_table(table: pd.DataFrame, path: Path) -> None:
    """As CSV. Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    safe = table.copy()
    for name, column in table.items():
        if column.dtype.kind == "O":
            safe[name] = column.map(lambda cell: inert(str(cell)), na_action="ignore")
    write_text(path, safe.to_csv(index=False, lineterminator="\n"))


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
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.grid(alpha=0.3, which="both")
    axes.legend(frameon=False)
    return figure


def _notes(table: pd.DataFrame) -> list[str]:
    pairs = zip(table.iloc[:, 0], table["note"], strict=True)
    return [f"{name}: {note}" for name, note in pairs if note]
