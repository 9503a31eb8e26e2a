"""Errors, warnings and notes: one line each, on stderr."""

import io
import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from otmodel.problem.errors import InputWarning


def tell(message: str) -> None:
    """Control characters are replaced, since a message may quote a user's file."""
    print("".join(c if c.isprintable() else " " for c in message), file=sys.stderr, flush=True)


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell(record.getMessage())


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
        with warnings.catch_warnings(action="default", category=InputWarning):
            warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}")
            yield
    finally:
        logger.removeHandler(notes)
        logger.setLevel(level)
        logger.propagate = propagates
