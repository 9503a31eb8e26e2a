"""The named instances."""

from pathlib import Path

from otmodel.problem.errors import unknown_name
from otmodel.problem.instance import Instance

_IN_WHEEL = Path(__file__).with_name("instances")
FOLDER = _IN_WHEEL if _IN_WHEEL.is_dir() else Path(__file__).parents[2] / "instances"


def names() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.toml"))


def load(name: str) -> Instance:
    from otmodel.io.instance_file import read_instance

    if name not in names():
        raise unknown_name("instance", name, names())
    return read_instance(FOLDER / f"{name}.toml")
