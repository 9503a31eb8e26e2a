"""Finished runs on disk: a row and a result file for each, checked before the row is written."""

import json
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from otmodel.bench.plan import PlannedRun
from otmodel.bench.supervisor import RunAttempt
from otmodel.check.claims import with_unit
from otmodel.check.evaluation import score
from otmodel.io.atomic import write_text
from otmodel.io.result_file import StoredResult, read_stored
from otmodel.io.result_writer import copy_result
from otmodel.library.best_known import TOLERANCE, Best, read_table
from otmodel.methods.study import result_row
from otmodel.problem.errors import InputError
from otmodel.problem.instance import Instance
from otmodel.problem.result import Result

Row = dict[str, Any]


class Store:
    """The folders `runs` and `bounds` of a benchmark."""

    def __init__(self, folder: Path) -> None:
        self._runs, self._bounds = folder / "runs", folder / "bounds"
        _make(self._runs)

    def row(self, run: PlannedRun) -> Row | None:
        """Return the run's row, or None if the run has yet to be made.

        A row counts as missing if it is damaged, was interrupted, or came from other code.
        """
        try:
            row = json.loads(self._path(run, "row").read_bytes())
        except (OSError, ValueError):
            return None
        if not isinstance(row, dict) or row.get("run") != run.key or _is_interrupted(row):
            return None
        # Until release 1.1, the objective was always the power.
        row = {"objective": row.get("power"), "bound": row.get("lower_bound")} | row
        return row if row.get("code", run.code) == run.code else None

    def rows(self, runs: Iterable[PlannedRun]) -> list[Row]:
        """Return the rows of the methods' finished runs, with the references for their gaps."""
        library = read_table()
        made = [(run, row) for run in runs if (row := self.row(run)) is not None]
        bounds = {run.case.name: row for run, row in made if run.is_bound}
        return [
            _with_references(
                row,
                run,
                library.get(run.case.name) if run.case.is_published else None,
                bounds.get(run.case.name, {}),
            )
            for run, row in made
            if not run.is_bound
        ]

    def result(self, run: PlannedRun, instance: Instance) -> Result:
        stored = read_stored(self._path(run, "result"))
        if not isinstance(stored, StoredResult):
            raise InputError(f"{self._path(run, 'result')}: not a result file")
        return stored.result(instance)

    def add(self, run: PlannedRun, attempt: RunAttempt) -> Row:
        """Check and store an attempt, and return its row. One that was interrupted is not kept."""
        instance = run.case.load()
        _make(self._path(run, "row").parent)
        row = {
            "run": run.key,
            "code": run.code,
            "instance": run.case.name,
            "method": run.label,
            "seed": run.options["seed"],
            "points": len(instance.users),
            "uavs": instance.fleet.count,
            "time_limit": run.time_limit,
            "seeks_proof": run.seeks_proof,
            "memory_mb": attempt.peak_memory and round(attempt.peak_memory / 1e6),
            "machine": attempt.machine,
        }
        if attempt.result is not None and _is_interrupted(json.loads(attempt.result)):
            return row | {"status": "interrupted", "note": "the same command makes it again"}
        row |= self._verdict(run, instance, attempt)
        write_text(self._path(run, "row"), json.dumps(row) + "\n")
        return row

    def _verdict(self, run: PlannedRun, instance: Instance, attempt: RunAttempt) -> Row:
        if attempt.result is None:
            return {"status": "failed", "note": attempt.error}
        copy_result(attempt.result, self._path(run, "result"))
        try:
            result = self.result(run, instance)
            _require_true(result)
        except InputError as error:
            return {"status": "failed", "note": f"its solution fails the check: {error}"}
        return _figures(result) | {"cpu_seconds": attempt.cpu_seconds, "lp_bound": attempt.lp_bound}

    def _path(self, run: PlannedRun, kind: str) -> Path:
        return (self._bounds if run.is_bound else self._runs) / f"{run.key}.{kind}.json"


def _is_interrupted(record: Row) -> bool:
    return record.get("stopped_by") == "interrupt"


def _make(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None


def _with_references(row: Row, run: PlannedRun, published: Best | None, bound: Row) -> Row:
    """Add to a row the best objective and bound from outside the runs, and what it can prove."""
    if row.get("root_gap") is not None:  # Release 1.0 stored this, against the run's own power.
        row = row | {"root_bound": row["power"] * (1 - row["root_gap"])}
    values, bounds = [bound.get("objective")], [bound.get("bound")]
    if published is not None:
        values.append(published.value)
        bounds.append(published.bound)
    criterion = run.case.criterion
    # Stored rows of release 1.x lack `seeks_proof`, and its milp never bounded free positions.
    could_bound = run.options["method"] != "milp" or not run.case.fleet.can_move
    best, tightest = (max, min) if criterion.is_maximised else (min, max)
    return row | {
        "best_known": best((value for value in values if value is not None), default=None),
        "best_bound": tightest((value for value in bounds if value is not None), default=None),
        "criterion": criterion.name,
        "sense": "max" if criterion.is_maximised else "min",
        "unit": criterion.unit,
        "seeks_proof": row.get("seeks_proof", run.seeks_proof and could_bound),
        "has_local_root": row.get("root_bound") is not None and not run.case.fleet.is_placed,
    }


def _require_true(result: Result) -> None:
    """Score the solution again, out of reach of the method's own code."""
    if result.solution is None:
        return
    scored = score(result.instance, result.solution)
    if not scored.feasible:
        raise InputError(scored.violations[0])
    value = None if result.objective is None else result.objective.value
    claims = {"power": result.power, "objective": value}
    for name, claimed in claims.items():
        true, instance = getattr(scored, name), result.instance
        unit = instance.unit if name == "power" else instance.criterion.unit
        if claimed is None or not math.isclose(claimed, true, rel_tol=TOLERANCE):
            raise InputError(
                f"its {name} is {with_unit(true, unit)}, not {claimed} {unit}".rstrip()
            )


def _figures(result: Result) -> Row:
    names = ("association_gap", "stopped_by")
    row = result_row(result) | {name: getattr(result, name) for name in names}
    row |= {"verified": result.is_fully_verified, "note": result.reason}
    if result.model is not None:
        sizes = ("variables", "binaries", "constraints", "nonzeros", "nodes", "root_bound")
        row |= {name: getattr(result.model, name) for name in sizes}
    return row
