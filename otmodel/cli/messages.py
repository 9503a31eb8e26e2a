"""Errors, warnings, notes and the progress of a solve: one line each, on stderr."""

import errno
import io
import logging
import os
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from functools import cache
from typing import Any, TextIO, cast

from otmodel.io.files import printable
from otmodel.problem.errors import InputError, InputWarning
from otmodel.problem.result import Progress, relative_gap

# Seconds between lines in a log: after an improvement, and without one.
_SHORTEST_PAUSE = 1.0
_LONGEST_PAUSE = 15.0

# A closed terminal, a closed pipe, and a closed pipe on Windows.
_READER_IS_GONE = (errno.EIO, errno.EPIPE, errno.EINVAL)


def tell(message: str) -> None:
    """Print a line on stderr. It may quote a user's file, so control characters are replaced."""
    print(printable(message), file=sys.stderr, flush=True)


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell(record.getMessage())


class _Outliving:
    """A stream whose failure lets the command go on. `failure` is None if only its reader left."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream or io.StringIO()
        self.failure: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._surviving():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._surviving():
            self._stream.flush()

    @contextmanager
    def _surviving(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno not in _READER_IS_GONE:
                self.failure = error
            # Python flushes the stream once more as it exits.
            null = os.open(os.devnull, os.O_WRONLY)
            os.dup2(null, self._stream.fileno())
            os.close(null)


@contextmanager
def messages_on_stderr() -> Iterator[None]:
    """Show warnings without their source lines, and the package's log from INFO up."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    logger, notes = logging.getLogger("otmodel"), _Notes()
    level, propagates = logger.level, logger.propagate
    logger.addHandler(notes)
    logger.setLevel(logging.INFO)
    logger.propagate = False
    try:
        with (
            redirect_stdout(cast(TextIO, _Outliving(sys.stdout))),
            redirect_stderr(cast(TextIO, _Outliving(sys.stderr))),
            warnings.catch_warnings(action="default", category=InputWarning),
        ):
            # Python forgets what it has shown whenever a library changes the filters.
            tell_once = cache(tell)
            warnings.showwarning = lambda message, *_, **__: tell_once(f"warning: {message}")
            yield
    finally:
        logger.removeHandler(notes)
        logger.setLevel(level)
        logger.propagate = propagates


def require_output_written() -> None:
    """Flush stdout, and raise if any of it was lost, as on a full disk."""
    sys.stdout.flush()
    if isinstance(sys.stdout, _Outliving) and (error := sys.stdout.failure) is not None:
        raise InputError(f"cannot write to stdout: {error.strerror or error}")


class _Meter:
    """Holds the latest progress, so that the solver's thread never waits for output."""

    def __init__(self, name: str, unit: str, form: str) -> None:
        self._name, self._unit, self._form = name, f" {unit}".rstrip(), form
        self.latest: Progress | None = None
        self._origin = time.perf_counter()

    def update(self, progress: Progress) -> None:
        self._origin = time.perf_counter() - progress.seconds
        self.latest = progress

    def line(self) -> str:
        if self.latest is None:
            return "solving"
        _, value, bound = self.latest
        found, proved = (_cell(each, self._form, self._unit) for each in (value, bound))
        return (
            f"{time.perf_counter() - self._origin:7.1f} s   {self._name} {found}   "
            f"bound {proved}   gap {_cell(relative_gap(value, bound), '.1e')}"
        )

    def log_until(self, done: threading.Event) -> None:
        shown, silence = None, 0.0
        while not done.wait(_SHORTEST_PAUSE):
            silence += _SHORTEST_PAUSE
            if self.latest is not shown or silence >= _LONGEST_PAUSE:
                shown, silence = self.latest, 0.0
                tell(self.line())
        if self.latest is not shown:
            tell(self.line())


@contextmanager
def showing_progress(
    name: str = "power", unit: str = "W", form: str = ".6e"
) -> Iterator[Callable[[Progress], None]]:
    """Yield an `on_progress` for `solve`: a live line on a terminal, else at most a line a second.

    The objective has this `name` and `unit`, and its values this format.
    """
    from rich.console import Console

    meter, console = _Meter(name, unit, form), Console(stderr=True, highlight=False)
    if console.is_terminal:
        from rich.live import Live

        with Live(
            console=console, get_renderable=meter.line, transient=True, redirect_stdout=False
        ):
            yield meter.update
        return
    done = threading.Event()
    logger = threading.Thread(target=meter.log_until, args=(done,), daemon=True)
    logger.start()
    try:
        yield meter.update
    finally:
        done.set()
        logger.join()


def _cell(value: float | None, form: str, unit: str = "") -> str:
    return "-" if value is None else f"{value:{form}}{unit}"
