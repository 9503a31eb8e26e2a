"""A benchmark's tables, in Markdown and LaTeX. Each has seconds or percentages, never both."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import pandas as pd

from otmodel.bench.scores import SHIFT, is_solved, size_table, summary_table
from otmodel.problem.doubts import Doubts
from otmodel.report.grid import Columns, Grid
from otmodel.report.wording import AS_GIVEN

_QUALITY: Columns = {
    "method": ("Method", "{}"),
    "runs": ("Runs", "{}"),
    "with_solution": ("With a solution", "{}"),
    "failed": ("Failed", "{}"),
    "mean_over_bound": ("Mean over bound", "{:.3%}"),
    "worst_over_bound": ("Worst over bound", "{:.3%}"),
    "mean_over_best": ("Mean over best", "{:.3%}"),
    "worst_over_best": ("Worst over best", "{:.3%}"),
    "mean_gap": ("Mean final gap", "{:.3%}"),
}
_QUALITY_CAPTION = (
    "A solution's excess over the optimum is at most that over the best bound of its instance, "
    "and at least that over the best known objective. The final gap is to the run's own bound. "
    "If the objective is maximised, an excess is the share by which a solution falls short."
)
_TIMES: Columns = {
    "method": ("Method", "{}"),
    "runs": ("Runs", "{}"),
    "solved": ("Solved", "{:.0f}"),
    "verified": ("Verified", "{}"),
    "proof_seconds": ("Time to proof (s)", "{:.3f}"),
    "run_seconds": ("Run time (s)", "{:.3f}"),
    "cpu_seconds": ("CPU time (s)", "{:.3f}"),
}
_TIMES_CAPTION = (
    "Solved means proved within the gap as the solver claims, and verified by a certificate. "
    f"Times are geometric means shifted by {SHIFT:g} s. The "
    "time to proof is over the runs that seek one, and counts a run that has none at its limit."
)
# Each figure's name in a heading, and its format.
_FIGURES = {
    "over_bound": ("Excess over the bound", "{:.3%}"),
    "over_best": ("Excess over the best known", "{:.3%}"),
    "seconds": ("Seconds", "{:.2f}"),
}
_SIZES_CAPTION = "{}: mean ± SD over instances and seeds. Brackets count the runs, if some lack it."
_INSTANCES: Columns = {
    "instance": ("Instance", "{}"),
    "points": ("Points", "{:,}"),
    "uavs": ("UAVs", "{:,}"),
    "criterion": ("Objective", "{}"),
    "best_known": ("Best known", "{:.9g}"),
    "best_bound": ("Bound", "{:.9g}"),
    "unit": ("Unit", "{}"),
}
_INSTANCES_CAPTION = "The references of each excess."
_RUN: Columns = {"instance": ("Instance", "{}"), "seed": ("Seed", "{}"), "method": ("Method", "{}")}
_MODELS: Columns = _RUN | {
    "variables": ("Variables", "{:,}"),
    "binaries": ("Binaries", "{:,}"),
    "constraints": ("Rows", "{:,}"),
    "nonzeros": ("Nonzeros", "{:,}"),
    "nodes": ("Nodes", "{:,}"),
    "seconds": ("Time (s)", "{:.2f}"),
    "cpu_seconds": ("CPU time (s)", "{:.2f}"),
}
_MODELS_CAPTION = "The largest model of each run."
_GAPS: Columns = _RUN | {
    "lp_gap": ("LP gap", "{:.3%}"),
    "root_gap": ("Root gap", "{:.3%}"),
    "gap": ("Final gap", "{:.3%}"),
}
_GAPS_CAPTION = (
    "The LP gap and the root gap are against the best known objective; "
    "the final gap is between the run's own objective and bound."
)


def summary_grids(table: pd.DataFrame) -> tuple[Grid, Grid]:
    """Make the table of the methods' excess, and that of their times."""
    summary = summary_table(table)
    return Grid.of(summary, _QUALITY), Grid.of(summary, _TIMES)


def markdown(table: pd.DataFrame, machines: Sequence[dict[str, str]], doubts: Doubts = ()) -> str:
    facts = [
        ", ".join(f"{name} {value}" for name, value in machine.items()) for machine in machines
    ]
    sections = [
        f"{heading}\n\n{rows.markdown()}\n\n{caption}\n"
        for heading, rows, caption in _sections(table, doubts)
    ]
    hardware = "## Versions and hardware\n\n" + "".join(f"- {line}\n" for line in facts)
    return "\n".join([*sections, hardware])


def latex(table: pd.DataFrame, doubts: Doubts = ()) -> str:
    tables = [rows.latex(caption) + "\n" for _, rows, caption in _sections(table, doubts)]
    return "% Needs \\usepackage{booktabs}.\n" + "\n".join(tables)


def _sections(table: pd.DataFrame, doubts: Doubts) -> Iterator[tuple[str, Grid, str]]:
    """Yield the heading, the table and the caption of each section."""
    quality, times = summary_grids(table)
    yield "# Benchmark", quality, _QUALITY_CAPTION
    if doubts:
        yield (
            f"## {AS_GIVEN}",
            Grid(["Doubt"], [[each] for each in doubts]),
            "Doubts about the input.",
        )
    yield "## Time", times, _TIMES_CAPTION
    figures = {name: shape for name, shape in _FIGURES.items() if table[name].notna().any()}
    sizes = size_table(table)
    for name, (title, form) in figures.items():
        rows = _by_method(sizes, _INSTANCES, ("points", "uavs"), partial(_spread, name, form))
        yield f"## {title}, by size", rows, _SIZES_CAPTION.format(title)
    yield "## Instances", Grid.of(table.drop_duplicates("instance"), _INSTANCES), _INSTANCES_CAPTION
    runs = table.assign(is_open=table["seeks_proof"] & ~is_solved(table))
    for name, (title, form) in figures.items():
        rows = _by_method(runs, _RUN, ("instance", "seed"), partial(_figure, name, form))
        note = " A star marks a run that sought a proof and has none." * (name == "seconds")
        yield f"## {title}, by run", rows, f"{title}, for each run.{note}"
    modelled = table[table["status"] != "failed"].dropna(subset=["variables", "lp_gap"], how="all")
    if len(modelled):
        yield "## Models", Grid.of(modelled, _MODELS), _MODELS_CAPTION
        yield "## Gaps of the models", Grid.of(modelled, _GAPS), _GAPS_CAPTION


def _by_method(
    table: pd.DataFrame, columns: Columns, keys: Sequence[str], cell: Callable[[Any], str]
) -> Grid:
    """Make a row for each value of the `keys` among the `columns`, and a column per method."""
    labels = Grid.of(table, {key: columns[key] for key in keys})
    methods, lines = list(table["method"].unique()), dict[tuple[str, ...], dict[str, str]]()
    for label, row in zip(labels.rows, table.to_dict("records"), strict=True):
        lines.setdefault(tuple(label), {})[row["method"]] = cell(row)
    body = [[*key, *(line.get(name, "") for name in methods)] for key, line in lines.items()]
    return Grid([*labels.header, *methods], body)


def _spread(name: str, form: str, size: dict[str, Any]) -> str:
    mean, deviation, count = (size[f"{name}_{part}"] for part in ("mean", "sd", "count"))
    if count == 0:
        return "-"
    text = form.format(mean) + ("" if pd.isna(deviation) else f" ± {form.format(deviation)}")
    return text if count == size["runs"] else f"{text} ({count} of {size['runs']})"


def _figure(name: str, form: str, run: dict[str, Any]) -> str:
    if run["status"] == "failed" or pd.isna(run[name]):
        return str(run["status"]) if run["status"] not in ("optimal", "feasible") else "-"
    return form.format(run[name]) + ("*" if name == "seconds" and run["is_open"] else "")
