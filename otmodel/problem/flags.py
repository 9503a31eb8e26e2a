"""How a field appears on the command line, stated beside the field's type and default.

`Options` and the schema of an instance annotate their fields with a `Flag`. The commands' flags
are made from these, so a new field needs no change in `cli/`, unless its text must be parsed.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin

from otmodel.problem.units import Quantity


@dataclass(frozen=True)
class Flag:
    """A flag that `--help` lists under the title `panel`, with the default `shown`.

    `name` is needed only if it is not the field's. A switch has no `metavar`, and may have two
    names, as in "--split/--whole". The numbers of a `quantity` may have its units, in an instance
    file too. `flags_of` sets `kind`, which reads the text of one value.
    """

    panel: str
    metavar: str | None
    help: str
    shown: str = ""
    name: str = ""
    repeats: bool = False
    quantity: Quantity | None = None
    kind: Callable[[str], Any] = str

    @property
    def first_name(self) -> str:
        return self.name.partition("/")[0]


def flags_of(model: type) -> dict[str, Flag]:
    """Collect the flags of a class and of its bases, by the names of their fields."""
    flags = {}
    for base in model.__mro__:
        for field, hint in inspect.get_annotations(base).items():
            for flag in getattr(hint, "__metadata__", ()):
                if isinstance(flag, Flag):
                    name = flag.name or f"--{field.replace('_', '-')}"
                    kind = flag.quantity or _kind(hint.__origin__)
                    flags[field] = replace(flag, name=name, kind=kind)
    return flags


def _kind(hint: object) -> type:
    """Return bool, int or float for a field that holds nothing else, and str for any other."""
    choices = get_args(hint) if get_origin(hint) in (Union, UnionType) else [hint]
    kinds = {getattr(choice, "__origin__", choice) for choice in choices} - {NoneType}
    return next((kind for kind in (bool, int, float) if kinds == {kind}), str)
