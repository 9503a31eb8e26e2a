"""Measure tables of docs/benchmarks.md, and write them there and into the README's headlines.

    python -m experiments.benchmarks [TABLE ...] [--data FOLDER] [--journal FOLDER]
    python -m experiments.benchmarks [TABLE ...] --trial FOLDER

Each case is entered in a journal as it ends, so the same command resumes. A change to otmodel's
source starts a new journal; to measure the same source again, delete the old one.

The exit status is 1 if a case crashed or a bound passed a known value. A table with such a bound
is not written, and nor is one that lacks its data.
"""

import argparse
import shutil
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from otmodel.methods.warm_up import warm_up_all

from . import pages
from .case import FalseBound
from .running import run_table
from .table import Table
from .tables import TABLES

TRIAL = {"time_limit": 1}


def main(words: list[str] | None = None) -> int:
    arguments = parse_arguments(words)
    targets = [pages.PAGE, pages.README]
    if arguments.trial:
        targets = [Path(shutil.copy(target, arguments.trial)) for target in targets]
    # Compile once, so that no case spends its time or its memory on that.
    warm_up_all()
    faults = [
        fault for name in arguments.tables for fault in renew(TABLES[name], arguments, targets)
    ]
    for fault in faults:
        print(fault, file=sys.stderr)
    return int(bool(faults))


def renew(table: Table, arguments: argparse.Namespace, targets: list[Path]) -> Iterator[str]:
    """Measure the table and write it into the `targets`. Yield what went wrong."""
    try:
        cases = list(table.cases(arguments.data))
    except FileNotFoundError as error:
        print(f"{table.name} is left as it is: {error.filename} is missing (see --data)")
        return
    if arguments.trial:
        cases = [replace(cases[0], options={**cases[0].options, **TRIAL})]
    try:
        runs = run_table(table, cases, arguments.journal)
    except FalseBound as error:
        print(fault := f"FALSE BOUND, so {table.name} is not written: {error}", flush=True)
        yield fault
        return
    pages.write(table, runs, *targets)
    print(f"Wrote {table.name} to {targets[0]}", flush=True)
    for run in runs.each:
        if "crash" in run:
            yield f"{table.name}: {run['name']} crashed with {run['crash']}"


def parse_arguments(words: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="python -m experiments.benchmarks",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=", ".join(TABLES))
    folder = {"type": Path, "metavar": "FOLDER"}
    parser.add_argument(
        "--data",
        default=pages.ROOT.parent / "shared",
        help="third-party files, under data/ and reference/ (default: ../shared)",
        **folder,
    )
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--journal",
        default=pages.ROOT / "build" / "benchmarks",
        help="where each case's figures are kept (default: build/benchmarks)",
        **folder,
    )
    where.add_argument(
        "--trial", help="give each table's first case 1 s, and write only to this folder", **folder
    )
    arguments = parser.parse_args(words)
    arguments.tables = arguments.tables or list(TABLES)
    arguments.journal = arguments.trial or arguments.journal
    if arguments.trial and arguments.trial.resolve() in (pages.PAGE.parent, pages.README.parent):
        parser.error("--trial needs a folder other than those of the pages")
    for name in arguments.tables:
        if name not in TABLES:
            parser.error(f"there is no table '{name}': choose from {', '.join(TABLES)}")
        for fault in pages.missing_places(TABLES[name]):
            parser.error(fault)
    try:
        arguments.journal.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"cannot make the folder {arguments.journal}: {error.strerror}")
    return arguments


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit("Interrupted. The same command resumes.")
