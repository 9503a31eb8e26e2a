"""The time limit and Ctrl-C."""

import threading
import time

from otmodel.problem.result import StoppedBy


class OutOfTimeError(Exception):
    """Leaves a library's loop from a callback, when the clock has expired."""


class Clock:
    """Tells a method when to stop."""

    def __init__(self, time_limit: float) -> None:
        self._start, self._limit = time.perf_counter(), time_limit
        self._interrupt, self._cut_short = threading.Event(), threading.Event()

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._start

    @property
    def remaining(self) -> float:
        """The seconds that are left, which are 0 after Ctrl-C."""
        return 0.0 if self.interrupted else max(0.0, self._limit - self.elapsed)

    @property
    def expired(self) -> bool:
        return self.remaining == 0

    def should_stop(self) -> bool:
        """Tell a caller whether to give up its work. If so, `stop_reason` will name the time."""
        if is_expired := self.expired:
            self._cut_short.set()
        return is_expired

    def raise_if_expired(self, *_: object) -> None:
        """Raise OutOfTimeError if `should_stop`. It ignores arguments, to serve as a callback."""
        if self.should_stop():
            raise OutOfTimeError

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
        """Make a clock for a subproblem, which ends no later than this one."""
        clock = self.aside(seconds)
        clock._cut_short = self._cut_short
        return clock

    def aside(self, seconds: float) -> "Clock":
        """Make a `part` that is meant to run out, and so has no say in the `stop_reason`."""
        clock = Clock(min(seconds, self.remaining))
        clock._interrupt = self._interrupt
        return clock
