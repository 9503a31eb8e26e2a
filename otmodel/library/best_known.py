"""The table of best known values, `best.csv`, and the solutions beside it."""

import csv
import io
import json
import sys
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

from otmodel.check.claims import with_unit
from otmodel.check.evaluation import score
from otmodel.io.atomic import inert, write_text
from otmodel.io.files import read_utf8
from otmodel.library import catalogue
from otmodel.problem.errors import InputError, unknown_name
from otmodel.problem.objectives import criterion_of
from otmodel.problem.result import relative_gap
from otmodel.problem.solution import Solution

PROVED_GAP = 1e-4
MOST_STORED_POINTS = 20_000

# A solution may pass a limit or a sum of fractions by 1e-9, so finer differences mean nothing.
TOLERANCE = 1e-9

# `power` and `lower_bound` repeat `value` and `bound` where the objective is the power. The tables
# of releases 1.0 and 1.1 have only the first six and seven columns.
_COLUMNS = (
    *("instance", "power", "lower_bound", "gap", "proved", "method", "verified_bound"),
    *("objective", "value", "bound"),
)


@dataclass(frozen=True)
class Best:
    """The best `value` found of the `objective`, the method that found it, and the tightest bound.

    `verified_bound` is the tightest that the checker has derived from a certificate.
    """

    value: float
    method: str
    bound: float | None = None
    verified_bound: float | None = None
    objective: str = "power"

    @property
    def gap(self) -> float | None:
        return relative_gap(self.value, self.bound)

    @property
    def proved(self) -> bool:
        return self.gap is not None and self.gap <= PROVED_GAP


def read_table(folder: Path = catalogue.FOLDER) -> dict[str, Best]:
    path = folder / "best.csv"
    if not path.exists():
        return {}
    rows = csv.DictReader(io.StringIO(read_utf8(path).decode()), restval="")
    try:
        if tuple(rows.fieldnames or ()) not in (_COLUMNS, _COLUMNS[:6], _COLUMNS[:7]):
            raise ValueError(f"the header must be {','.join(_COLUMNS)}")
        return {row["instance"]: _parsed(row) for row in rows}
    except (csv.Error, ValueError) as error:
        raise InputError(f"{path}, line {rows.line_num}: {error}") from None


def solution_path(name: str, folder: Path = catalogue.FOLDER) -> Path:
    return folder / "solutions" / f"{name}.json"


def record(
    folder: Path,
    name: str,
    solution: Solution,
    method: str,
    bound: float | None = None,
    verified: bool = False,
) -> bool:
    """Enter what improves on the table for the library instance `name`, and say if anything did.

    The objective is recomputed here. A solution that breaks a rule is refused, and so is an entry
    that would leave a bound which a solution beats.
    """
    instance, table = catalogue.load(name), read_table(folder)
    scored, criterion = score(instance, solution), instance.criterion
    if not scored.feasible:
        raise InputError(f"{name}: the solution of {method} is refused: {scored.violations[0]}")
    known, found = (
        table.get(name),
        Best(scored.objective, method, objective=str(instance.objective)),
    )
    is_better = known is None or criterion.beats(found.value, known.value, TOLERANCE)
    best = known if known and not is_better else found

    def tightest(*bounds: float | None) -> float | None:
        """Choose among the bounds that there are, and take back what rounding has added to it."""
        given = [criterion.sign * each for each in bounds if each is not None]
        if given and criterion.beats(best.value, most := criterion.sign * max(given), TOLERANCE):
            claim, value = (with_unit(each, criterion.unit) for each in (most, best.value))
            side = "below" if criterion.is_maximised else "above"
            raise InputError(
                f"{name}: the run of {method} is refused: a bound of {claim} would lie {side} a "
                f"checked {'power' if criterion.is_cost else 'objective'} of {value}"
            )
        return criterion.sign * min(max(given), criterion.sign * best.value) if given else None

    best = replace(
        best,
        bound=tightest(bound, (known or found).bound),
        verified_bound=tightest(bound if verified else None, (known or found).verified_bound),
    )
    if best == known:
        return False
    if is_better and len(instance.users) <= MOST_STORED_POINTS:
        _write_solution(solution_path(name, folder), solution, scored.power)
    _write_table(folder, table | {name: best})
    return True


def _parsed(row: dict[str, str]) -> Best:
    if row["instance"] not in catalogue.entries():
        raise unknown_name("instance", row["instance"], catalogue.entries())
    if row.get("objective", "power") == "power":
        row = row | {"objective": "power", "value": row["power"], "bound": row["lower_bound"]}
    bound, verified = (
        float(row[name]) if row.get(name) else None for name in ("bound", "verified_bound")
    )
    best = Best(float(row["value"]), row["method"], bound, verified, row["objective"])
    names = ["verified_bound", "bound", "value"][:: int(criterion_of(best.objective).sign)]
    ends = [
        0,
        *(each for name in names if (each := getattr(best, name)) is not None),
        sys.float_info.max,
    ]
    if not all(low <= high for low, high in pairwise(ends)) or (verified and bound is None):
        raise ValueError(f"{row['instance']} needs 0 <= {' <= '.join(names)}")
    return best


def _write_table(folder: Path, table: dict[str, Best]) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(_COLUMNS)
    for name, best in sorted(table.items()):
        gap = None if best.gap is None else f"{best.gap:.2e}"
        proved = "yes" if best.proved else "no"
        power = (best.value, best.bound) if best.objective == "power" else (None, None)
        row = [name, *power, gap, proved, inert(best.method), best.verified_bound]
        writer.writerow([*row, best.objective, best.value, best.bound])
    write_text(folder / "best.csv", text.getvalue())


def _write_solution(path: Path, solution: Solution, power: float) -> None:
    """Write a bare solution, with only the keys that `otmodel check` needs."""
    uavs = [{"x": x, "y": y, "altitude": h} for x, y, h in solution.positions.tolist()]
    if (solution.flies != Solution(solution.positions, solution.shares).flies).any():
        uavs = [
            uav | {"flies": flies} for uav, flies in zip(uavs, solution.flies.tolist(), strict=True)
        ]
    document = {
        "power": power,
        "uavs": uavs,
        "shared": [{"point": j, "uav": i, "fraction": part} for j, i, part in solution.shared],
        "assignment": solution.assignment.tolist(),
    }
    path.parent.mkdir(exist_ok=True)
    write_text(path, json.dumps(document, separators=(",", ":")) + "\n")
