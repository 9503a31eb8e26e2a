"""The list of commands, and the exit status for each way in which one can end."""

import signal
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

import otmodel
from otmodel.cli.messages import messages_on_stderr, require_output_written, tell
from otmodel.cli.repeats import Command
from otmodel.problem.errors import InputError
from otmodel.runtime.signals import terminating_as_ctrl_c

# Each is a module of this package with a function `command`, and imports what is heavy inside it.
COMMANDS = ("solve", "check", "compare", "sweep", "export", "generate", "bench", "plot", "list")

BAD_INPUT = 2
# A command that a signal has stopped ends with this plus the signal's number, as in a shell.
SIGNALLED = 128


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    with terminating_as_ctrl_c() as terminations, messages_on_stderr():
        status = _run(arguments)
        try:
            require_output_written()
        except InputError as error:
            tell(f"error: {error}")
            status = max(status, BAD_INPUT)
    return SIGNALLED + terminations[0] if terminations else status


def _run(arguments: Sequence[str] | None) -> int:
    try:
        return int(_app()(arguments, prog_name="otmodel", standalone_mode=False) or 0)
    except InputError as error:
        tell(f"error: {error}")
    except typer.TyperException as error:
        tell(f"error: {error.format_message()}")
    except MemoryError:
        tell("error: out of memory: use fewer UAVs, or fewer points with --resolution")
    except KeyboardInterrupt:
        return SIGNALLED + signal.SIGINT
    return BAD_INPUT


def _app() -> typer.Typer:
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)
    app.callback(invoke_without_command=True)(_root)
    for name in COMMANDS:
        app.command(name, cls=Command)(import_module(f"otmodel.cli.{name}").command)
    return app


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
