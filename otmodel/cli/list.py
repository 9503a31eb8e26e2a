"""otmodel list"""

from collections.abc import Callable
from typing import Annotated

import typer

from otmodel.problem.errors import unknown_name

Kind = Annotated[str, typer.Argument(metavar="instances|methods|formulations|channels")]


def command(kind: Kind) -> None:
    """Print the names of instances, methods, formulations or channels, one a line."""
    if kind not in _LISTS:
        raise unknown_name("list", kind, _LISTS)
    entries = _LISTS[kind]()
    width = max(map(len, entries), default=0)
    for name, summary in entries.items():
        print(f"{name:{width}}  {summary}".rstrip())


def _instances() -> dict[str, str]:
    from otmodel.library.catalogue import names

    return dict.fromkeys(names(), "")


def _methods() -> dict[str, str]:
    from otmodel.methods.registry import METHODS

    return {name: method.summary for name, method in METHODS.items()}


def _formulations() -> dict[str, str]:
    from otmodel.formulations.registry import FORMULATIONS

    return dict(FORMULATIONS)


def _channels() -> dict[str, str]:
    from otmodel.problem.channel import CHANNELS

    return {
        name: f"C = {c.c:g}, D = {c.d:g}, LOS_DB = {c.los_db:g}, NLOS_DB = {c.nlos_db:g}"
        for name, c in CHANNELS.items()
    }


_LISTS: dict[str, Callable[[], dict[str, str]]] = {
    "instances": _instances,
    "methods": _methods,
    "formulations": _formulations,
    "channels": _channels,
}
