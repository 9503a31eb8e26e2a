"""The time limit, Ctrl-C, and the record of progress."""

import copy
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from otmodel.problem.result import Progress, StoppedBy


class Clock:
    """Tells a method when to stop, and hears of its improvements."""

    def __init__(
        self, time_limit: float, on_progress: Callable[[Progress], None] | None = None
    ) -> None:
        self._start = time.perf_counter()
        self._limit = time_limit
        self._interrupt = threading.Event()
        self._cut_short = threading.Event()
        self._on_progress = on_progress
        self.history: list[Progress] = []

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._start

    @property
    def remaining(self) -> float:
        """Seconds left; 0 after Ctrl-C."""
        return 0.0 if self.interrupted else max(0.0, self._limit - self.elapsed)

    @property
    def expired(self) -> bool:
        """Whether to stop now."""
        if self.remaining == 0:
            self._cut_short.set()
        return self.remaining == 0

    @property
    def interrupted(self) -> bool:
        return self._interrupt.is_set()

    @property
    def stop_reason(self) -> StoppedBy:
        """Why a method has ended, if not by its gap. A part that ran out of time counts."""
        if self.interrupted:
            return "interrupt"
        return "time" if self.expired or self._cut_short.is_set() else "converged"

    def interrupt(self) -> None:
        self._interrupt.set()

    def part(self, seconds: float) -> "Clock":
        """A clock for a subproblem: it ends no later than this one, and keeps its own record."""
        clock = Clock(min(seconds, self.remaining))
        clock._interrupt, clock._cut_short = self._interrupt, self._cut_short
        return clock

    def within(self, seconds: float) -> "Clock":
        """This clock and its record, with an earlier end."""
        clock = copy.copy(self)
        clock._limit = min(self._limit, self.elapsed + seconds)
        return clock

    def report(self, power: float | None = None, bound: float | None = None) -> None:
        """Record a solution's power or a valid bound, if it beats the best so far."""
        _, best_power, best_bound = self.history[-1] if self.history else (0.0, None, None)
        if power is None or not power < (float("inf") if best_power is None else best_power):
            power = best_power
        if bound is None or not bound > (-1.0 if best_bound is None else best_bound):
            bound = best_bound
        if bound is not None and power is not None:
            bound = min(bound, power)
        if (power, bound) != (best_power, best_bound):
            self.history.append(Progress(self.elapsed, power, bound))
            if self._on_progress is not None:
                self._on_progress(self.history[-1])

    @contextmanager
    def catching_ctrl_c(self) -> Iterator[None]:
        """Let the first Ctrl-C stop the clock. A second one raises as usual."""
        previous = signal.getsignal(signal.SIGINT)
        if threading.current_thread() is not threading.main_thread() or previous is None:
            yield
            return

        def stop(*_: object) -> None:
            self.interrupt()
            signal.signal(signal.SIGINT, previous)

        signal.signal(signal.SIGINT, stop)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, previous)
