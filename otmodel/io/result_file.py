"""Result files, in JSON."""

import json
import platform
from dataclasses import asdict, fields
from importlib.metadata import version
from pathlib import Path
from typing import Any

from otmodel.check.evaluation import evaluate
from otmodel.io.atomic import write_text
from otmodel.io.files import blaming
from otmodel.io.projection import to_map
from otmodel.io.source import Source
from otmodel.io.spec import ReadingSpec, describe
from otmodel.io.stored import FORMAT, read_stored
from otmodel.problem.arguments import require_type
from otmodel.problem.instance import Instance
from otmodel.problem.options import Options
from otmodel.problem.result import Result
from otmodel.problem.solution import Solution

_PACKAGES = ("otmodel", "highspy", "numba", "numpy", "pyomo", "pyproj", "scipy")


def write_result(result: Result, path: str | Path, source: Source | None = None) -> None:
    """Write `result` as strict JSON. With its `source`, `otmodel plot` can find the input."""
    document = {
        "format": FORMAT,
        "status": result.status,
        "stopped_by": result.stopped_by,
        "power": result.power,
        "lower_bound": result.lower_bound,
        "gap": result.gap,
        "association_gap": result.association_gap,
        "edited": result.edited,
        "proof": result.proof and asdict(result.proof),
        "seconds": result.seconds,
        "reason": result.reason,
        "voronoi_power": result.voronoi_power,
        "lemma1": result.lemma1 and asdict(result.lemma1),
        "model": result.model and asdict(result.model),
        "input": source and _input(source),
        "instance": _instance(result.instance, source),
        "options": _options(result.options),
        "versions": {"python": platform.python_version()} | {p: version(p) for p in _PACKAGES},
        "history": [step._asdict() for step in result.history],
        **_solution(result.instance, result.solution),
    }
    entries = (f"  {json.dumps(name)}: {_dumps(value)}" for name, value in document.items())
    write_text(path, "{\n" + ",\n".join(entries) + "\n}\n")


def read_solution(path: str | Path, instance: Instance) -> Solution:
    """The solution in a result file, or in any JSON file with `uavs` and `assignment`."""
    require_type("the instance", instance, Instance)
    with blaming(path):
        return read_stored(Path(path)).solution(instance.users)


def _solution(instance: Instance, solution: Solution | None) -> dict[str, Any]:
    if solution is None:
        return {"uavs": [], "shared": [], "assignment": []}
    return {
        "uavs": _uavs(instance, solution),
        "shared": [{"point": j, "uav": i, "fraction": part} for j, i, part in solution.shared],
        "assignment": solution.assignment.tolist(),
    }


def _uavs(instance: Instance, solution: Solution) -> list[dict[str, float]]:
    scored = evaluate(instance, solution.positions, solution.shares)
    frame, (east, north, altitude) = instance.users.frame, solution.positions.T
    x, y = to_map(solution.positions[:, :2], frame).T
    table = {"x": x, "y": y, "altitude": altitude, "users": scored.loads, "power": scored.powers}
    if frame is not None:
        table |= {"east": east, "north": north}
    return [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]


def _input(source: Source) -> dict[str, str | None]:
    path = source.portable().name
    return {"path": path, "sha256": source.sha256, "users_sha256": source.users_sha256}


def _instance(instance: Instance, source: Source | None) -> dict[str, Any]:
    document = describe(instance).model_dump(exclude_none=True)
    given = source.spec.users.given() if source else {}
    return document | {"users": {k: v for k, v in given.items() if k in ReadingSpec.model_fields}}


def _options(options: Options) -> dict[str, Any]:
    values = {field.name: getattr(options, field.name) for field in fields(options)}
    if not isinstance(options.formulation, str | None):
        values["formulation"] = type(options.formulation).__name__
    return values


def _dumps(value: Any) -> str:
    """A list of records gets a line for each; anything else is on one line."""
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return "[\n    " + ",\n    ".join(map(_dumps, value)) + "\n  ]"
    try:
        return json.dumps(value, allow_nan=False, default=lambda number: number.item())
    except ValueError:
        lax = json.dumps(value, default=lambda number: number.item())
        return json.dumps(json.loads(lax, parse_constant=lambda _: None))
