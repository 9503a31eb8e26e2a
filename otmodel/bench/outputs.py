"""What a benchmark leaves in its folder, and in the table of best known values."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from otmodel.bench import tables
from otmodel.bench.plan import PlannedRun
from otmodel.bench.profiles import draw_profiles
from otmodel.bench.scores import results_table
from otmodel.bench.store import Row, Store
from otmodel.io.atomic import write_text
from otmodel.library import best_known
from otmodel.problem.errors import InputError
from otmodel.report.grid import write_table
from otmodel.report.studies import write_figure


def write_reports(rows: Sequence[Row], folder: Path) -> pd.DataFrame:
    """Write the tables and the profiles, and return the table of runs."""
    table = results_table(rows)
    machines = list(
        {repr(row["machine"]): row["machine"] for row in rows if row["machine"]}.values()
    )
    write_table(table, folder / "results.csv")
    write_text(folder / "summary.md", tables.markdown(table, machines))
    write_text(folder / "summary.tex", tables.latex(table))
    profiles = draw_profiles(table)
    for name in ("profiles.png", "profiles.pdf"):
        write_figure(profiles, folder / name)
    return table


def record_best(
    runs: Sequence[PlannedRun], table: pd.DataFrame, store: Store, folder: Path
) -> Iterator[tuple[bool, str]]:
    """Offer each solution of a library instance to `folder`, the least power first.

    Yields, for each that changed the table or was refused, whether it was taken, and a sentence.
    """
    library_runs = {run.key: run for run in runs if run.case.is_published}
    offers = table[table["run"].isin(list(library_runs))].dropna(subset="power")
    for key in offers.sort_values(["instance", "power"])["run"]:
        run = library_runs[key]
        try:
            result = store.result(run, run.case.load())
            if result.solution is not None and best_known.record(
                folder, run.case.name, result.solution, run.label, result.lower_bound
            ):
                yield True, f"{run.case.name}: improved by {run.label}"
        except InputError as error:
            yield False, str(error)
