"""Measure cases one at a time, each in a fresh process under limits, and keep a journal of them."""

import hashlib
import json
import time
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import otmodel
from otmodel.io.atomic import write_text
from otmodel.runtime.supervisor import Child, Tell

from .case import Case, FalseBound, Figures
from .table import Runs, Table

# Seconds for starting and for building an instance, which may take a solve of its own.
START_UP = 180
# Seconds by which one solve may pass its time limit before its process is ended.
GRACE = 10
# Only otmodel's own `threads` shall count.
ENVIRONMENT = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def run_table(table: Table, cases: Sequence[Case], folder: Path) -> Runs:
    """Measure the cases that the table's journal in `folder` lacks, or has as crashes."""
    path = folder / f"{table.name}-{code_digest()}.json"
    journal = json.loads(path.read_text("utf-8")) if path.exists() else {}
    runs = []
    for index, case in enumerate(cases, start=1):
        is_kept = case.key in journal and "crash" not in journal[case.key]
        if not is_kept:
            journal[case.key] = run_case(case, table.most_gigabytes)
            write_text(path, json.dumps(journal, indent=1))
        facts = {"row": case.row, "name": case.name, "known": case.known, **case.tags}
        runs.append(case.arguments | facts | journal[case.key])
        line = f"{table.name} {index}/{len(cases)} {case.name}: {described(runs[-1])}"
        print(line + " (from the journal)" * is_kept, flush=True)
    return Runs(runs)


def code_digest() -> str:
    """Digest otmodel's source, so that a journal is never resumed on other code."""
    files = sorted(Path(otmodel.__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:12]


def run_case(case: Case, most_gigabytes: float) -> Figures:
    """Return the case's figures, with its process's peak memory and wall time.

    A process that crashes or passes a limit keeps the figures that it had reached, and gets a
    `crash` or a `breach`. Until its first solve ends, it counts as having proved nothing.
    """
    limit, began = case.arguments["time_limit"], time.monotonic()
    figures: Figures = {"proved": False, "gap": 1.0, "seconds": limit}
    deadline, peak = began + START_UP, 0.0
    with Child(partial(measure, case), ENVIRONMENT) as child:
        for kind, content in child.news():
            if kind == "false bound":
                raise FalseBound(f"{case.name}: {content}")
            if kind == "figures":
                figures |= content
                deadline = time.monotonic() + limit + GRACE
            peak = max(peak, child.resident_bytes() / 1e9)
            if peak > most_gigabytes or time.monotonic() > deadline:
                figures["breach"] = "memory" if peak > most_gigabytes else "time"
                break
    if child.status != 0 and "breach" not in figures:
        figures["crash"] = f"status {child.status}: {child.last_line}"
    return figures | {"gigabytes": peak, "wall": time.monotonic() - began}


def measure(case: Case, tell: Tell) -> None:
    """Build and measure the case. This runs in the case's own process."""
    warnings.simplefilter("ignore", otmodel.InputWarning)
    instance = case.build()
    tell("figures", {})
    try:
        for figures in case.measure(case, instance):
            tell("figures", figures)
    except FalseBound as error:
        tell("false bound", str(error))


def described(run: Figures) -> str:
    words = f"gap {run['gap']:.1e}, {run['seconds']:.2f} s, {run['gigabytes']:.2f} GB"
    if "breach" in run:
        return f"{words}, ended at its {run['breach']} limit"
    return f"CRASHED with {run['crash']}" if "crash" in run else words
