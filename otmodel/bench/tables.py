"""A benchmark's tables, in Markdown and LaTeX."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import pandas as pd

from otmodel.bench.scores import SHIFT, is_solved, summary_table
from otmodel.report.grid import Columns, Grid, grid

_SUMMARY: Columns = {
    "method": ("Method", "{}"),
    "runs": ("Runs", "{}"),
    "solved": ("Solved", "{}"),
    "with_solution": ("With a solution", "{}"),
    "failed": ("Failed", "{}"),
    "proof_seconds": ("Time to proof (s)", "{:.3f}"),
    "run_seconds": ("Run time (s)", "{:.3f}"),
    "cpu_seconds": ("CPU time (s)", "{:.3f}"),
    "mean_gap": ("Mean final gap", "{:.3%}"),
    "mean_over_best": ("Mean over best", "{:.3%}"),
    "worst_over_best": ("Worst over best", "{:.3%}"),
}
_SUMMARY_CAPTION = (
    f"Solved means proved within the gap. Times are geometric means shifted by {SHIFT:g} s; "
    "the time to proof counts a run without a proof at its time limit. "
    "Over best compares each solution with the best known power of its instance."
)
_RUNS_CAPTION = "Seconds to the proof; without one, the gap left, or the power over the best known."
_MODELS: Columns = {
    "instance": ("Instance", "{}"),
    "seed": ("Seed", "{}"),
    "method": ("Method", "{}"),
    "variables": ("Variables", "{:,}"),
    "binaries": ("Binaries", "{:,}"),
    "constraints": ("Rows", "{:,}"),
    "nonzeros": ("Nonzeros", "{:,}"),
    "lp_gap": ("LP gap", "{:.3%}"),
    "root_gap": ("Root gap", "{:.3%}"),
    "nodes": ("Nodes", "{:,}"),
    "gap": ("Final gap", "{:.3%}"),
    "seconds": ("Time (s)", "{:.2f}"),
    "cpu_seconds": ("CPU time (s)", "{:.2f}"),
}
_MODELS_CAPTION = (
    "The largest model of each run. The LP gap and the root gap are against the best known power; "
    "the final gap is between the run's own power and bound."
)
_LATEX_SPECIALS = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
} | {mark: "\\" + mark for mark in "&%$#_{}"}


def summary_grid(table: pd.DataFrame) -> Grid:
    """A header, then a row per method."""
    return grid(summary_table(table), _SUMMARY)


def markdown(table: pd.DataFrame, machines: Sequence[dict[str, str]]) -> str:
    facts = [
        ", ".join(f"{name} {value}" for name, value in machine.items()) for machine in machines
    ]
    sections = [
        f"{heading}\n\n{_markdown_table(rows)}\n{caption}\n"
        for heading, rows, caption in _sections(table)
    ]
    hardware = "## Versions and hardware\n\n" + "".join(f"- {line}\n" for line in facts)
    return "\n".join([*sections, hardware])


def latex(table: pd.DataFrame) -> str:
    tables = [_latex_table(rows, caption) for _, rows, caption in _sections(table)]
    return "% Needs \\usepackage{booktabs}.\n" + "\n".join(tables)


def _sections(table: pd.DataFrame) -> Iterator[tuple[str, Grid, str]]:
    """Each table, with its heading and caption."""
    yield "# Benchmark", summary_grid(table), _SUMMARY_CAPTION
    yield "## Runs", _runs_grid(table), _RUNS_CAPTION
    modelled = table[table["status"] != "failed"].dropna(subset=["variables", "lp_gap"], how="all")
    if len(modelled):
        yield "## Models", grid(modelled, _MODELS), _MODELS_CAPTION


def _runs_grid(table: pd.DataFrame) -> Grid:
    """A row per instance and seed, and a column per method."""
    methods, lines = list(table["method"].unique()), dict[tuple[str, str], dict[str, str]]()
    for (_, run), solved in zip(table.iterrows(), is_solved(table), strict=True):
        line = lines.setdefault((run["instance"], str(run["seed"])), {})
        line[run["method"]] = f"{run['seconds']:.2f}" if solved else _shortfall(run)
    body = [[*key, *(line.get(name, "") for name in methods)] for key, line in lines.items()]
    return [["Instance", "Seed", *methods], *body]


def _shortfall(run: "pd.Series[Any]") -> str:
    if run["status"] != "feasible":
        return str(run["status"])
    return f"+{run['over_best']:.2%}" if pd.isna(run["gap"]) else f"gap {run['gap']:.2%}"


def _lines(rows: Grid, escape: Callable[[str], str], separator: str) -> list[str]:
    return [separator.join(escape(" ".join(cell.split())) for cell in row) for row in rows]


def _markdown_table(rows: Grid) -> str:
    header, *body = _lines(rows, lambda cell: re.sub(r"([\\`*_|<>\[\]&$])", r"\\\1", cell), " | ")
    rule = " | ".join(["---"] + ["---:"] * (len(rows[0]) - 1))
    return "".join(f"| {line} |\n" for line in (header, rule, *body))


def _latex_table(rows: Grid, caption: str) -> str:
    header, *body = _lines(rows, lambda cell: cell.translate(str.maketrans(_LATEX_SPECIALS)), " & ")
    return "\n".join(
        [
            r"\begin{table}\centering\small",
            rf"\caption{{{caption}}}",
            rf"\begin{{tabular}}{{l{'r' * (len(rows[0]) - 1)}}}\toprule",
            rf"{header} \\ \midrule",
            *(rf"{line} \\" for line in body),
            "\\bottomrule\\end{tabular}\n\\end{table}\n",
        ]
    )
