"""The list of commands, and the exit status for each way in which one can end."""

import signal
import sys
from collections import Counter
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

import otmodel
from otmodel.cli.messages import messages_on_stderr, require_output_written, tell
from otmodel.problem.errors import InputError
from otmodel.runtime.signals import terminating_as_ctrl_c

# Each is a module of this package with a function `command`, and imports what is heavy inside it.
COMMANDS = {
    "solve": "Find the best cells and free positions: by default, those with the least power.",
    "check": "Recompute a solution's objective, and test its rules and claims, without a solver.",
    "compare": "Run several methods, and score each one against the proved bound.",
    "sweep": "Find the fewest UAVs that keep all rules. The time limit is for each number.",
    "export": "Write an instance's model for another solver, or its numbers for another language.",
    "generate": "Make an instance of a family from a seed. It is the same on any machine.",
    "bench": "Run instances × methods × seeds on Dask, check each solution, and write the tables.",
    "plot": "Draw a stored result, or write it in another format.",
    "list": "Print the names of instances, methods, formulations, channels or objectives.",
}
BAD_INPUT = 2
# A command that a signal has stopped ends with this plus the signal's number, as in a shell.
SIGNALLED = 128
_NAMING = ("FILE", "COLUMN", "DIR", "INPUT")
_NAMING_FLAGS = ("--layer", "--layout", "--penalty")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    with terminating_as_ctrl_c() as terminations, messages_on_stderr():
        status = _run(sys.argv[1:] if arguments is None else arguments)
        try:
            require_output_written()
        except InputError as error:
            tell(f"error: {error}")
            status = max(status, BAD_INPUT)
    return SIGNALLED + terminations[0] if terminations else status


def _run(arguments: Sequence[str]) -> int:
    try:
        return int(_app(arguments)(arguments, prog_name="otmodel", standalone_mode=False) or 0)
    except InputError as error:
        tell(f"error: {error}")
    except typer.TyperException as error:
        tell(f"error: {error.format_message()}")
    except MemoryError:
        tell("error: out of memory: use fewer UAVs, or fewer points with --resolution")
    except KeyboardInterrupt:
        return SIGNALLED + signal.SIGINT
    return BAD_INPUT


def _app(arguments: Sequence[str]) -> typer.Typer:
    """List every command, but load only the one that is named: its flags take time to build."""
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)
    app.callback(invoke_without_command=True)(_root)
    named = next((word for word in arguments if word in COMMANDS), None)
    for name, summary in COMMANDS.items():
        command = import_module(f"otmodel.cli.{name}").command if name == named else lambda: None
        app.command(name, cls=_SingleValueCommand, help=summary)(command)
    return app


class _SingleValueCommand(TyperCommand):
    """A command that refuses a second file or column for a flag, where click drops the first."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        _, _, given = self.make_parser(ctx).parse_args(list(args))
        for flag, count in Counter(given).items():
            name = flag.opts[0]
            names_one = (flag.metavar or "").startswith(_NAMING) or name in _NAMING_FLAGS
            if count > 1 and names_one and not flag.multiple:
                raise InputError(f"{name} is given {count} times, and takes one: choose one")
        return super().parse_args(ctx, args)


def _root(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Power-efficient cells and positions for UAV base stations, with a proved gap."""
    if version:
        print(f"otmodel {otmodel.__version__}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        print(context.get_help())
