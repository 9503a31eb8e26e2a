"""Instance files, in TOML."""

import tomllib
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from otmodel.io.assembly.instance import assemble
from otmodel.io.assembly.users import gather_users
from otmodel.io.atomic import write_text
from otmodel.io.description import describe_with_losses
from otmodel.io.files import blaming, read_utf8
from otmodel.io.geo.projection import to_map
from otmodel.io.location_file import pose, problems_in
from otmodel.io.spec import AREAS, NEWEST_FORMAT, POSITIONS, InstanceSpec, files_in, require_format
from otmodel.io.validation import validate
from otmodel.problem.arguments import require_type
from otmodel.problem.arrays import frozen_floats
from otmodel.problem.doubts import taking
from otmodel.problem.errors import InputError
from otmodel.problem.instance import Instance
from otmodel.problem.users import Users

# TOML is parsed in pure Python, so many points belong in a file of their own.
MOST_TOML_BYTES = 50_000_000
MOST_INLINE_POINTS = 20_000

_PATH_KEYS = ("file", *POSITIONS, *AREAS, "loss_table")


def read_instance(
    path: str | Path,
    *,
    layer: int | str | None = None,
    layout: str | None = None,
    uavs: int | None = None,
    split: bool | None = None,
    max_users: float | None = None,
    congestion: tuple[float, float] | None = None,
    objective: str | None = None,
    max_range: float | None = None,
    as_given: bool = False,
) -> Instance:
    """Read an instance file, whose paths are relative to its folder, or a location file.

    `layer` is the number of a problem, in a location file that holds several, and `layout` names
    that of one whose lines leave it open. The other keywords override the file, as the flags of
    their names do. With `as_given`, doubtful input is taken as it stands.
    """
    path, reading = Path(path), {"layer": None if layer is None else str(layer), "layout": layout}
    factors = None if congestion is None else frozen_floats(congestion, "congestion").tolist()
    fleet = {"count": uavs, "max_users": max_users, "congestion": factors}
    top = {"split": split, "objective": objective, "max_range": max_range}
    flags = validate(InstanceSpec, top | {"users": reading, "fleet": fleet})
    with blaming(path), taking(as_given):
        if problems := problems_in(path, flags.users):
            return assemble(*pose(str(path), problems, flags.users.layer, flags))
        spec = read_spec(path).overridden_by(flags)
        if layer is not None:
            raise InputError("`layer` is for a p-median file: an instance file has it in [users]")
        return assemble(spec, gather_users(spec))


def read_spec(path: Path) -> InstanceSpec:
    """Read, check and migrate an instance file's keys, and make its paths usable from here."""
    with blaming(path):
        text = read_utf8(path, MOST_TOML_BYTES).decode()
        try:
            document = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"not valid TOML: {error}") from None
        if "format" in document:
            require_format(document["format"])
        validate(InstanceSpec, document)
        require_format(document.get("format"))
        spec = validate(InstanceSpec, {"name": path.stem} | _with_paths(document, path.parent))
    return spec.migrated(document["format"])


def _with_paths(table: dict[str, Any], folder: Path) -> dict[str, Any]:
    for name, value in table.items():
        if isinstance(value, dict):
            _with_paths(value, folder)
        elif name in _PATH_KEYS and (paths := [str(folder / file) for file in files_in(value)]):
            table[name] = paths if isinstance(value, list) else paths[0]
    return table


def write_instance(instance: Instance, path: str | Path) -> None:
    """Write an instance file.

    Over 20,000 points go beside it, into NAME.points.csv, and a loss table into NAME.losses.npy.
    """
    require_type("the instance", instance, Instance)
    path = Path(path)
    if fault := instance.fleet.airspace_fault:
        raise InputError(f"cannot write {path}, since it could not be read back: {fault}")
    spec = describe_with_losses(instance, path)
    document = spec.model_dump(exclude_none=True, exclude={"users"})
    sections = {name: document.pop(name) for name in ("fleet", "radio")}
    sections["users"] = _users_section(instance.users, path.with_suffix(".points.csv"))
    text = tomli_w.dumps({"format": NEWEST_FORMAT} | document)
    write_text(path, text + "".join(_table(*section) for section in sections.items()))


def _users_section(users: Users, beside: Path) -> dict[str, Any]:
    section: dict[str, Any] = {} if users.frame is None else {"crs": users.frame.crs}
    if users.origin.displacement:
        section["displacement"] = float(users.origin.displacement)
    columns = {"demand": users.demand} if users.has_demand else {}
    if users.penalty is not None and (users.penalty == users.penalty[0]).all():
        section["penalty"] = float(users.penalty[0])
    elif users.penalty is not None:
        columns = {"demand": users.demand, "penalty": users.penalty}
    rows = np.column_stack([to_map(users.xy, users.frame), users.weights, *columns.values()])
    if len(rows) <= MOST_INLINE_POINTS:
        return section | {"points": rows.tolist()}
    lines = [["x", "y", "weight", *columns], *rows.tolist()]
    write_text(beside, "".join(",".join(map(str, line)) + "\n" for line in lines))
    return section | {"file": beside.name} | {name: name for name in columns}


def _table(name: str, keys: dict[str, Any]) -> str:
    inner = {key: keys.pop(key) for key in [*keys] if isinstance(keys[key], dict)}
    text = f"\n[{name}]\n" + "".join(_entry(*item) for item in keys.items())
    return text + "".join(_table(f"{name}.{key}", table) for key, table in inner.items())


def _entry(name: str, value: object) -> str:
    """Write one key as TOML, with a point on each line. tomli-w would give each number its own."""
    if not isinstance(value, list) or not value or isinstance(value[0], str):
        return tomli_w.dumps({name: value})
    if not isinstance(value[0], list):
        return f"{name} = {value}\n"
    return f"{name} = [\n" + "".join(f"    {row},\n" for row in value) + "]\n"
