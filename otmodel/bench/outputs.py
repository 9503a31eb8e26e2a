"""What a benchmark leaves in its folder, and in the table of best known values."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from otmodel.bench import tables
from otmodel.bench.plan import PlannedRun
from otmodel.bench.scores import results_table, size_table
from otmodel.bench.store import Row, Store
from otmodel.check.claims import bound_of
from otmodel.io.atomic import write_text
from otmodel.library import best_known
from otmodel.problem.doubts import Doubts
from otmodel.problem.errors import InputError
from otmodel.report.spreadsheet import with_doubt_column, write_table


def output_paths(folder: Path) -> list[Path]:
    """List the tables that are written, and so replaced."""
    return [folder / name for name in ("results.csv", "sizes.csv", "summary.md", "summary.tex")]


def doubts_of(runs: Sequence[PlannedRun]) -> Doubts:
    """List the doubts that were taken as given, each after the name of its case."""
    cases = dict.fromkeys(run.case for run in runs)
    return tuple(f"{case.name}: {each}" for case in cases if case.own for each in case.own.doubts)


def write_tables(rows: Sequence[Row], folder: Path, doubts: Doubts = ()) -> pd.DataFrame:
    """Write the tables, and return the table of runs."""
    table = results_table(rows)
    machines = list(
        {repr(row["machine"]): row["machine"] for row in rows if row["machine"]}.values()
    )
    results, sizes, markdown, latex = output_paths(folder)
    write_table(with_doubt_column(table, doubts), results)
    write_table(size_table(table), sizes)
    write_text(markdown, tables.markdown(table, machines, doubts))
    write_text(latex, tables.latex(table, doubts))
    return table


def write_plots(table: pd.DataFrame, folder: Path) -> None:
    """Draw the profiles and the excess from the table of runs, each as PNG and PDF."""
    from otmodel.bench.plots import draw_excess, draw_profiles
    from otmodel.report.figures import write_figure

    for name, figure in (("profiles", draw_profiles(table)), ("excess", draw_excess(table))):
        for kind in ("png", "pdf"):
            write_figure(figure, folder / f"{name}.{kind}")


def record_best(
    runs: Sequence[PlannedRun], store: Store, folder: Path
) -> Iterator[tuple[bool, str]]:
    """Offer each solution of a library instance to `folder`, the best objective first.

    Yields, for each that changed the table or was refused, whether it was taken, and a sentence.
    """
    rows = {run: store.row(run) or {} for run in runs if run.case.is_published}
    values = {
        run: row["objective"] for run, row in rows.items() if row.get("objective") is not None
    }
    for run in sorted(
        values, key=lambda run: (run.case.name, run.case.criterion.sign * values[run])
    ):
        try:
            result = store.result(run, run.case.load())
            if result.solution is not None and best_known.record(
                folder,
                run.case.name,
                result.solution,
                run.label,
                bound_of(result),
                result.is_fully_verified,
            ):
                yield True, f"{run.case.name}: improved by {run.label}"
        except InputError as error:
            yield False, str(error)
