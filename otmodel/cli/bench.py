"""otmodel bench"""

import re
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from otmodel.cli.messages import tell
from otmodel.cli.options import (
    METHODS_HELP,
    InstanceFlags,
    SolveFlags,
    with_flag_groups,
    with_units,
)
from otmodel.io.files import extension, warn
from otmodel.problem.errors import InputError
from otmodel.problem.extras import require_extra
from otmodel.problem.units import GIGABYTES, SECONDS

if TYPE_CHECKING:
    import pandas as pd

    from otmodel.bench.plan import Case, PlannedRun
    from otmodel.bench.store import Row, Store

Inputs = Annotated[
    list[str],
    typer.Argument(
        metavar="SET_OR_FILES...",
        help="Sets of the library, such as smoke, or instances, files or folders.",
    ),
]


@with_flag_groups(omit=["method", "start", "loads"])
def command(
    inputs: Inputs,
    posed: InstanceFlags,
    solving: SolveFlags,
    methods: Annotated[str, typer.Option(metavar="A,B,...", help=METHODS_HELP)],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Runs found here are not made again.")],
    seeds: Annotated[
        int, typer.Option(metavar="N", min=1, max=10_000, help="Seeds to run, from --seed up.")
    ] = 1,
    threads: Annotated[int, typer.Option(metavar="N", min=1, help="Cores for each run.")] = 1,
    workers: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, help="Local runs at once.", show_default="cores/threads"),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    memory_limit: Annotated[
        str, typer.Option(metavar="GB", help=with_units("For each run.", GIGABYTES))
    ] = "4",
    grace: Annotated[
        str, typer.Option(metavar="S", help="A run this far past its time limit has hung.")
    ] = "30",
    bound_time_limit: Annotated[
        str | None,
        typer.Option(metavar="S", help="For each instance's bound.", show_default="--time-limit"),
    ] = None,
    certify: Annotated[
        bool, typer.Option("--certify", help="Verify each bound with a certificate.")
    ] = False,
    record: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", exists=True, file_okay=False, help="Enter improvements in DIR/best.csv."
        ),
    ] = None,
) -> None:
    require_extra("bench", "a benchmark")
    from otmodel.bench.bounds import Bounding
    from otmodel.bench.outputs import output_paths
    from otmodel.bench.plan import Limits, plan
    from otmodel.bench.runner import run_missing
    from otmodel.bench.store import Store
    from otmodel.cli.unused import warn_of_unused
    from otmodel.problem.options import available_cores
    from otmodel.report.outputs import require_spare
    from otmodel.solvers.registry import find_solver

    options: dict[str, Any] = solving.keywords() | {"threads": threads}
    first_seed = options.pop("seed", 0)
    limits = Limits(GIGABYTES(memory_limit, "--memory-limit") * 1e9, SECONDS(grace, "--grace"))
    bound_seconds = SECONDS.within(bound_time_limit, "--bound-time-limit")
    bounding = Bounding.of(options.pop("prove", None), bound_seconds, options)
    cases = list({case.name: case for name in inputs for case in _cases(name, posed)}.values())
    runs = plan(cases, methods.split(","), range(first_seed, first_seed + seeds), **options)
    if scheduler is None and "solver" in options:
        # A cluster may have solvers that this machine lacks.
        find_solver(options["solver"])
    warn_of_unused(options, [run.options for run in runs])
    store = Store(out)
    require_spare(
        output_paths(out), [f for case in cases if case.source for f in case.source.files]
    )
    runs = [run.certified() if certify else bounding.as_stored(run, store) for run in runs]
    workers = workers or max(1, available_cores() // max(run.options["threads"] for run in runs))

    def make(batch: list["PlannedRun"], kind: str) -> None:
        ended = count(sum(store.row(run) is not None for run in batch) + 1)
        run_missing(
            batch,
            store,
            limits,
            workers=workers,
            scheduler=scheduler,
            on_row=lambda row: tell(f"[{kind}{next(ended)}/{len(batch)}] {_outcome(row)}"),
        )

    try:
        make(runs, "")
        bounds = [run.certified() if certify else run for run in bounding.plan(runs, store)]
        runs += bounds
        make(bounds, "bound ")
    except KeyboardInterrupt:
        _report(runs, store, out)
        tell("Interrupted. The same command resumes the benchmark, and draws its plots.")
        raise
    raise typer.Exit(0 if _conclude(runs, store, out, record) else 1)


def _cases(name: str, posed: InstanceFlags) -> Iterator["Case"]:
    """Yield the cases that a set, a folder, a file or an instance's name stands for.

    A set's name comes before an instance's. Flags make a named instance one's own.
    """
    from otmodel.bench.plan import Case
    from otmodel.cli.inputs import load
    from otmodel.library import catalogue

    if name in catalogue.SETS:
        members = catalogue.names(name)
    elif Path(name).is_dir() and not catalogue.is_name(name):
        members = _instances_in(Path(name))
    else:
        members = [name]
    for member in members:
        is_named = catalogue.is_name(member) and not Path(member).is_file()
        if is_named and not posed:
            yield Case(member)
            continue
        for suffix, flags in {"-modified": posed}.items() if is_named else _each(member, posed):
            instance, source = load(member, flags)
            yield Case(member + suffix, instance, source.portable())


def _each(name: str, posed: InstanceFlags) -> Iterator[tuple[str, InstanceFlags]]:
    """Yield a name's suffix, and the flags that pose it, for each wanted problem of a file."""
    from otmodel.io.location_file import problems_in

    problems = problems_in(Path(name), posed.spec().users)
    if len(problems) <= 1:
        yield "", posed
        return
    for layer in [posed["layer"]] if "layer" in posed else problems:
        yield f"#{layer}", InstanceFlags(posed, layer=layer)


def _instances_in(folder: Path) -> list[str]:
    """Find the files that pose a whole problem, with pmed2 before pmed10."""
    from otmodel.io.location_file import problems_in
    from otmodel.io.spec import ReadingSpec

    def by_numbers(path: Path) -> str:
        return re.sub(r"\d+", lambda digits: digits[0].zfill(20), path.name)

    files = sorted((path for path in folder.glob("[!.]*") if path.is_file()), key=by_numbers)
    taken = [
        path for path in files if extension(path) == ".toml" or problems_in(path, ReadingSpec())
    ]
    if not taken:
        raise InputError(f"{folder}: it holds no instance file (.toml) and no location file")
    if others := [path.name for path in files if path not in taken]:
        more = f" and {len(others) - 3:,} more" if len(others) > 3 else ""
        warn(f"{folder}: left out, as no instance or location file: {', '.join(others[:3])}{more}")
    return list(map(str, taken))


def _outcome(row: "Row") -> str:
    detail = row["note"] or f"{row['seconds']:.2f} s"
    return f"{row['instance']}, {row['method']}, seed {row['seed']}: {row['status']} ({detail})"


def _report(runs: list["PlannedRun"], store: "Store", out: Path) -> "pd.DataFrame | None":
    """Write and print the tables of the runs so far, and return that of the runs."""
    from otmodel.bench.outputs import doubts_of, write_tables
    from otmodel.bench.tables import summary_grids
    from otmodel.report.wording import doubt_lines

    rows = store.rows(runs)
    if not rows:
        return None
    doubts = doubts_of(runs)
    table = write_tables(rows, out, doubts)
    print(*(grid.text() for grid in summary_grids(table)), sep="\n\n")
    for line in doubt_lines(doubts):
        print(line)
    return table


def _conclude(runs: list["PlannedRun"], store: "Store", out: Path, record: Path | None) -> bool:
    """Report all runs, with plots.

    Return whether one has a solution and the record refused none.
    """
    from otmodel.bench.outputs import record_best, write_plots

    if (table := _report(runs, store, out)) is None:
        return False
    write_plots(table, out)
    print(f"Wrote results.csv, sizes.csv, summary.md, summary.tex and the plots to {out}")
    is_sound = bool(table["objective"].notna().any())
    for taken, sentence in record_best(runs, store, record) if record else ():
        tell(sentence if taken else f"error: {sentence}")
        is_sound &= taken
    return is_sound
