"""When a running solver has to stop: at the time limit, at Ctrl-C, or when memory runs short."""

import time
import warnings

import psutil

from otmodel.problem.errors import InputWarning
from otmodel.runtime.clock import Clock
from otmodel.runtime.supervisor import POLL_SECONDS

# Bytes that a solver's own process may hold, or that a solver may add to the caller's process.
MEMORY_LIMIT = 1.5e9

# At this share of the limit a solver is asked to stop, so that it can still hand over its answer.
ASK_AT = 0.9


class SolverLimit:
    """The limits of a solver in this process, which asks `is_reached` from its callbacks."""

    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self.is_out_of_memory = False
        self._process = psutil.Process()
        self._most = self._process.memory_info().rss + ASK_AT * MEMORY_LIMIT
        self._next_reading = 0.0

    def is_reached(self) -> bool:
        if (now := time.monotonic()) >= self._next_reading:
            self._next_reading = now + POLL_SECONDS
            self.is_out_of_memory |= self._process.memory_info().rss > self._most
        return self.clock.expired or self.is_out_of_memory


def warn_of_memory(solver: str) -> None:
    warnings.warn(
        f"{solver} was stopped at its memory limit of {MEMORY_LIMIT / 1e9:.3g} GB: "
        "its best solution and bound so far count",
        InputWarning,
        stacklevel=2,
    )
