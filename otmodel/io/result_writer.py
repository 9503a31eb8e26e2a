"""A result, written as the JSON that `result_file` reads."""

import json
import os
import platform
from contextlib import suppress
from dataclasses import asdict, is_dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from otmodel.check.claims import served_share, uav_facts
from otmodel.check.evaluation import Evaluation, score
from otmodel.io.atomic import write_text
from otmodel.io.description import describe, describe_with_losses
from otmodel.io.files import sha256, warn
from otmodel.io.geo.projection import to_map
from otmodel.io.result_file import StoredResult
from otmodel.io.source import SideFile, Source
from otmodel.io.spec import NEWEST_FORMAT, InstanceSpec, RadioSpec, ReadingSpec
from otmodel.problem.errors import InputError
from otmodel.problem.instance import Instance
from otmodel.problem.options import Options
from otmodel.problem.result import Result
from otmodel.problem.solution import Solution

_PACKAGES = ("otmodel", "highspy", "numba", "numpy", "pyomo", "pyproj", "scipy")


def write_result(
    result: Result, path: str | Path, source: Source | None = None, *, is_relative: bool = True
) -> None:
    """Write `result` as strict JSON. With its `source`, `otmodel plot` can find the input.

    Files are named relative to it, unless it is meant for `copy_result`. A loss table that did not
    come from a file is written beside it, as NAME.losses.npy.
    """
    names = [name for name in StoredResult.model_fields if hasattr(result, name)]
    posed, users = _posed(result.instance, Path(path), source), result.instance.users
    document = {"format": NEWEST_FORMAT} | {name: getattr(result, name) for name in names}
    document |= {
        "history": [step._asdict() for step in result.history],
        "options": _options(result.options),
        **posed,
        "people_per_user": users.people_per_user,
        "crs": users.frame and users.frame.crs,
        "input": source and _input(source),
        "versions": {"python": platform.python_version()} | {p: version(p) for p in _PACKAGES},
        **_solution(result.instance, result.solution),
    }
    _write(_with_relative_paths(document, path) if is_relative else document, path)


def copy_result(text: str, path: Path) -> None:
    """Write a result that was made elsewhere, with its absolute paths relative to `path`."""
    _write(_with_relative_paths(json.loads(text), path), path)


def _with_relative_paths(document: dict[str, Any], path: str | Path) -> dict[str, Any]:
    folder, radio = Path(path).resolve().parent, document["instance"]["radio"]
    places = [(file, "path") for file in (document["input"], *document["side_files"].values())]
    for record, key in [*places, (radio, "loss_table")]:
        if record and key in record and Path(record[key]).is_absolute():
            with suppress(ValueError):  # On Windows, no relative path leads to another drive.
                record[key] = Path(os.path.relpath(record[key], folder)).as_posix()
    return document


def _write(document: dict[str, Any], path: str | Path) -> None:
    entries = (f"  {json.dumps(name)}: {_dumps(value)}" for name, value in document.items())
    write_text(path, "{\n" + ",\n".join(entries) + "\n}\n")


def _solution(instance: Instance, solution: Solution | None) -> dict[str, Any]:
    if solution is None:
        return {"served": None, "uavs": [], "shared": [], "assignment": []}
    scored = score(instance, solution)
    return {
        "served": served_share(instance, scored),
        "uavs": _uavs(instance, solution, scored),
        "shared": [{"point": j, "uav": i, "fraction": part} for j, i, part in solution.shared],
        "assignment": solution.assignment.tolist(),
    }


def _uavs(instance: Instance, solution: Solution, scored: Evaluation) -> list[dict[str, Any]]:
    frame, (east, north, altitude) = instance.users.frame, solution.positions.T
    x, y = to_map(solution.positions[:, :2], frame).T
    table = {"x": x, "y": y, "altitude": altitude} | uav_facts(instance, scored)
    if not instance.users.has_demand:
        del table["load"]
    if frame is not None:
        table |= {"east": east, "north": north}
    return [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]


def _posed(instance: Instance, path: Path, source: Source | None) -> dict[str, Any]:
    """Collect the keys that say what was solved."""
    files, read_again = dict(source.side_files) if source else {}, ["users"]
    # A sweep's plan of the stations alone has only their part of the input's losses.
    has_all_sites = instance.fleet.count > len(instance.fleet.existing)
    if source is not None and has_all_sites and "loss_table" in files:
        spec, unit = describe(instance), source.spec.radio.loss_unit
        table = RadioSpec(loss_table=files["loss_table"].path, loss_unit=unit)
        spec = spec.overridden_by(InstanceSpec(radio=table))
        read_again.append("loss_table")
    elif source is not None and has_all_sites and not source.is_file:
        spec = describe(instance)  # The name of an instance gives its losses again.
    else:
        spec = _with_losses_beside(instance, path, source.files if source else [])
        if (name := spec.radio.loss_table) is not None:
            files["loss_table"] = SideFile(name, sha256(path.with_name(name)))
    document, users = spec.model_dump(exclude_none=True, exclude={"doubts"}), instance.users
    given = source.spec.users.given() if source else {}
    document["users"] = {k: v for k, v in given.items() if k in ReadingSpec.model_fields}
    if source is None and users.has_demand:
        document["users"]["demand"] = users.demand.tolist()
    if source is None and (penalty := users.penalty) is not None:
        is_one = (penalty == penalty[0]).all() and penalty[0] < float("inf")
        document["users"]["penalty"] = penalty[0] if is_one else penalty.tolist()
    # A table holds the carrier's term, which a function's noise had.
    carrier = 1.0 if spec.radio.loss_table is None else instance.radio.carrier_loss
    document["radio"]["noise"] = instance.radio.noise / carrier
    if instance.objective != "rate":
        document["radio"]["rate"] = instance.radio.rate
    names = document["fleet"].pop("names", None)
    if source is not None:
        document["fleet"] |= source.spec.fleet.model_dump(include={"columns"}, exclude_none=True)
        # All else is inline, so only these files are read again.
        if inherited := [part for part in read_again if source.spec.inherits(part)]:
            document["inherited"] = inherited
    records = {key: asdict(file) for key, file in files.items()}
    return {"instance": document, "site_names": names, "side_files": records}


def _with_losses_beside(instance: Instance, path: Path, inputs: list[Path]) -> InstanceSpec:
    """Describe the instance, and write its loss table if possible. The plan is worth more."""
    try:
        return describe_with_losses(instance, path, inputs)
    except InputError as error:
        warn(f"{error}; to check {path}, give --loss-table")
        return describe(instance)


def _input(source: Source) -> dict[str, str | None]:
    path = source.portable().name
    return {"path": path, "sha256": source.sha256, "users_sha256": source.users_sha256}


def _options(options: Options) -> dict[str, Any]:
    is_named = isinstance(options.formulation, str | None)
    return vars(options) | ({} if is_named else {"formulation": type(options.formulation).__name__})


def _dumps(value: Any) -> str:
    """Write JSON with a line for each record of a list, and with null for inf."""
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return "[\n    " + ",\n    ".join(map(_dumps, value)) + "\n  ]"
    lax = json.dumps(value, default=lambda item: vars(item) if is_dataclass(item) else item.item())
    is_strict = "Infinity" not in lax and "NaN" not in lax
    return lax if is_strict else json.dumps(json.loads(lax, parse_constant=lambda _: None))
