"""The table of best known values, `best.csv`, and the solutions beside it."""

import csv
import io
import json
import math
from dataclasses import dataclass, replace
from pathlib import Path

from otmodel.check.evaluation import score
from otmodel.io.atomic import inert, write_text
from otmodel.io.files import read_utf8
from otmodel.library import catalogue
from otmodel.problem.errors import InputError, unknown_name
from otmodel.problem.result import relative_gap
from otmodel.problem.solution import Solution

PROVED_GAP = 1e-4
MOST_STORED_POINTS = 20_000

# A solution may pass a limit or a sum of fractions by 1e-9, so finer differences mean nothing.
POWER_TOLERANCE = 1e-9

_COLUMNS = ("instance", "power", "lower_bound", "gap", "proved", "method", "verified_bound")


@dataclass(frozen=True)
class Best:
    """The least power (W) found, the method that found it, and the greatest bound proved.

    `power` includes any other costs. `verified_bound` is the greatest that the checker has derived
    from a certificate.
    """

    power: float
    method: str
    lower_bound: float | None = None
    verified_bound: float | None = None

    @property
    def gap(self) -> float | None:
        return relative_gap(self.power, self.lower_bound)

    @property
    def proved(self) -> bool:
        return self.gap is not None and self.gap <= PROVED_GAP


def read_table(folder: Path = catalogue.FOLDER) -> dict[str, Best]:
    path = folder / "best.csv"
    if not path.exists():
        return {}
    rows = csv.DictReader(io.StringIO(read_utf8(path).decode()), restval="")
    try:
        if tuple(rows.fieldnames or ()) not in (_COLUMNS, _COLUMNS[:-1]):
            raise ValueError(f"the header must be {','.join(_COLUMNS)}")
        return {row["instance"]: _parsed(row) for row in rows}
    except (csv.Error, ValueError) as error:
        raise InputError(f"{path}, line {rows.line_num}: {error}") from None


def solution_path(name: str, folder: Path = catalogue.FOLDER) -> Path:
    return folder / "solutions" / f"{name}.json"


def contradicts(lower_bound: float, power: float) -> bool:
    """Whether a solution of this power shows the bound to be wrong."""
    return lower_bound > power * (1 + POWER_TOLERANCE)


def record(
    folder: Path,
    name: str,
    solution: Solution,
    method: str,
    lower_bound: float | None = None,
    verified: bool = False,
) -> bool:
    """Enter what improves on the table for the library instance `name`, and say if anything did.

    The objective is recomputed here. A solution that breaks a rule is refused, and so is an entry
    that would put a bound above it.
    """
    instance, table = catalogue.load(name), read_table(folder)
    scored = score(instance, solution)
    if not scored.feasible:
        raise InputError(f"{name}: the solution of {method} is refused: {scored.violations[0]}")
    known = table.get(name)
    is_better = known is None or scored.objective < known.power * (1 - POWER_TOLERANCE)
    best = known if known and not is_better else Best(scored.objective, method)
    claims = (lower_bound, known.lower_bound if known else None)
    bounds = [bound for bound in claims if bound is not None]
    if bounds:
        if contradicts(max(bounds), best.power):
            raise InputError(
                f"{name}: the run of {method} is refused: a bound of {max(bounds):.10g} W "
                f"would lie above a checked power of {best.power:.10g} W"
            )
        checked = max(verified * (lower_bound or 0.0), (known and known.verified_bound) or 0.0)
        bound = min(max(bounds), best.power)
        best = replace(best, lower_bound=bound, verified_bound=min(checked, bound) or None)
    if best == known:
        return False
    if is_better and len(instance.users) <= MOST_STORED_POINTS:
        _write_solution(solution_path(name, folder), solution, scored.power)
    _write_table(folder, table | {name: best})
    return True


def _parsed(row: dict[str, str]) -> Best:
    if row["instance"] not in catalogue.entries():
        raise unknown_name("instance", row["instance"], catalogue.entries())
    bound, verified = (
        float(row[name]) if row.get(name) else None for name in ("lower_bound", "verified_bound")
    )
    best = Best(float(row["power"]), row["method"], bound, verified)
    if not 0 <= (verified or 0) <= (bound or 0) <= best.power < math.inf:
        raise ValueError(f"{row['instance']} needs 0 <= verified_bound <= lower_bound <= power")
    return best


def _write_table(folder: Path, table: dict[str, Best]) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(_COLUMNS)
    for name, best in sorted(table.items()):
        gap = None if best.gap is None else f"{best.gap:.2e}"
        proved = "yes" if best.proved else "no"
        row = [name, best.power, best.lower_bound, gap, proved, inert(best.method)]
        writer.writerow([*row, best.verified_bound])
    write_text(folder / "best.csv", text.getvalue())


def _write_solution(path: Path, solution: Solution, power: float) -> None:
    """Write a bare solution, with only the keys that `otmodel check` needs."""
    document = {
        "power": power,
        "uavs": [{"x": x, "y": y, "altitude": h} for x, y, h in solution.positions.tolist()],
        "shared": [{"point": j, "uav": i, "fraction": part} for j, i, part in solution.shared],
        "assignment": solution.assignment.tolist(),
    }
    path.parent.mkdir(exist_ok=True)
    write_text(path, json.dumps(document, separators=(",", ":")) + "\n")
