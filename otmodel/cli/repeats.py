"""A command that refuses a second file or column for a flag, where click would drop the first."""

from collections import Counter
from typing import Any

from typer.core import TyperCommand

from otmodel.problem.errors import InputError

_NAMING = ("FILE", "COLUMN", "DIR", "INPUT")
_ALSO_NAMING = ("--layer",)


class Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        _, _, given = self.make_parser(ctx).parse_args(list(args))
        for flag, count in Counter(given).items():
            names_one = (flag.metavar or "").startswith(_NAMING) or flag.opts[0] in _ALSO_NAMING
            if count > 1 and names_one and not flag.multiple:
                raise InputError(
                    f"{flag.opts[0]} is given {count} times, and takes one: choose one"
                )
        return super().parse_args(ctx, args)
