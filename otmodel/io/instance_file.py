"""Instance files, in TOML."""

import tomllib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from otmodel.io.assembly import assemble, gather_users
from otmodel.io.atomic import atomic_path, write_text
from otmodel.io.files import blaming, read_utf8
from otmodel.io.projection import to_map
from otmodel.io.schema import require_format, validate
from otmodel.io.spec import InstanceSpec, describe
from otmodel.problem.arguments import require_type
from otmodel.problem.errors import InputError
from otmodel.problem.instance import Instance
from otmodel.problem.users import Users

FORMAT = 1

# TOML is parsed in pure Python, so many points belong in a file of their own.
MOST_TOML_BYTES = 50_000_000
MOST_INLINE_POINTS = 20_000

_PATH_KEYS = (("users", "file"), ("fleet", "sites"), ("fleet", "candidates"))


def read_instance(path: str | Path) -> Instance:
    """Read an instance file. Paths in it are relative to its folder."""
    spec = read_spec(Path(path))
    with blaming(path):
        return assemble(spec, gather_users(spec.users).users)


def read_spec(path: Path) -> InstanceSpec:
    """The keys of an instance file, checked, with its paths made usable from here."""
    with blaming(path):
        text = read_utf8(path, MOST_TOML_BYTES).decode()
        try:
            document = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"not valid TOML: {error}") from None
        if "format" in document:
            require_format(document["format"], FORMAT)
        validate(InstanceSpec, document)
        require_format(document.get("format"), FORMAT)
        for section, name in _PATH_KEYS:
            if isinstance(document.get(section, {}).get(name), str):
                document[section][name] = str(path.parent / document[section][name])
        return validate(InstanceSpec, {"name": path.stem} | document)


def write_instance(instance: Instance, path: str | Path) -> None:
    """Write an instance file. Over 20,000 points go beside it, into NAME.points.csv."""
    require_type("the instance", instance, Instance)
    path = Path(path)
    document = describe(instance).model_dump(exclude_none=True)
    del document["users"]
    sections = {name: document.pop(name) for name in ("fleet", "radio")}
    sections["users"] = _users_section(instance.users, path.with_suffix(".points.csv"))
    text = tomli_w.dumps({"format": FORMAT} | document)
    for name, section in sections.items():
        text += f"\n[{name}]\n" + "".join(_entry(*item) for item in section.items())
    write_text(path, text)


def _users_section(users: Users, beside: Path) -> dict[str, Any]:
    section: dict[str, Any] = {} if users.frame is None else {"crs": users.frame.crs}
    rows = np.column_stack([to_map(users.xy, users.frame), users.weights])
    if len(rows) <= MOST_INLINE_POINTS:
        return section | {"points": rows.tolist()}
    with atomic_path(beside) as draft:
        pd.DataFrame(rows, columns=["x", "y", "weight"]).to_csv(draft, index=False)
    return section | {"file": beside.name}


def _entry(name: str, value: object) -> str:
    """tomli-w gives each number of an array its own line; a point reads better on one."""
    if not isinstance(value, list):
        return tomli_w.dumps({name: value})
    if not isinstance(value[0], list):
        return f"{name} = {value}\n"
    return f"{name} = [\n" + "".join(f"    {row},\n" for row in value) + "]\n"
