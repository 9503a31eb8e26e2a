"""Time, power, bound and gap on stderr, while a solve runs."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.live import Live

from otmodel.cli.messages import tell
from otmodel.problem.result import Progress, relative_gap

# Seconds between lines in a log: after an improvement, and without one.
_SHORTEST_PAUSE = 1.0
_LONGEST_PAUSE = 15.0


class _Meter:
    """Holds the latest progress, so that the solver's thread never waits for output."""

    def __init__(self) -> None:
        self.latest: Progress | None = None
        self._origin = time.perf_counter()

    def hear(self, progress: Progress) -> None:
        self._origin = time.perf_counter() - progress.seconds
        self.latest = progress

    def line(self) -> str:
        if self.latest is None:
            return "solving"
        _, power, bound = self.latest
        return (
            f"{time.perf_counter() - self._origin:7.1f} s   power {_cell(power, '.6e', ' W')}   "
            f"bound {_cell(bound, '.6e', ' W')}   gap {_cell(relative_gap(power, bound), '.1e')}"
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
def showing_progress() -> Iterator[Callable[[Progress], None]]:
    """An `on_progress` for `solve`: a live line on a terminal, else at most a line a second."""
    meter, console = _Meter(), Console(stderr=True, highlight=False)
    if console.is_terminal:
        with Live(
            console=console, get_renderable=meter.line, transient=True, redirect_stdout=False
        ):
            yield meter.hear
        return
    done = threading.Event()
    logger = threading.Thread(target=meter.log_until, args=(done,), daemon=True)
    logger.start()
    try:
        yield meter.hear
    finally:
        done.set()
        logger.join()


def _cell(value: float | None, form: str, unit: str = "") -> str:
    return "-" if value is None else f"{value:{form}}{unit}"
