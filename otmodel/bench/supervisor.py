"""Watch one run from outside its process, so that whatever it does, the worker goes on."""

import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from otmodel.bench.child import RESULT_FILE, make_run
from otmodel.bench.machine import describe_machine
from otmodel.bench.plan import Limits, PlannedRun
from otmodel.runtime.supervisor import Child

# Seconds. A first run compiles the kernels, perhaps on a busy machine.
START_UP_LIMIT = 600.0
# Seconds that pass between two looks at a run, beside those spent waiting for its news.
POLL_INTERVAL = 0.05

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


@dataclass(frozen=True)
class RunAttempt:
    """The text of a run's result file, or else the `error` that ended it."""

    result: str | None = None
    error: str | None = None
    peak_memory: int | None = None
    machine: dict[str, str] = field(default_factory=dict)
    cpu_seconds: float | None = None
    lp_bound: float | None = None


def attempt(
    run: PlannedRun, limits: Limits, pause: Callable[[float], None] = time.sleep
) -> RunAttempt:
    """Solve in a new process. If a `pause` between two looks at it raises, the process ends."""
    threads = dict.fromkeys(_THREAD_VARIABLES, str(run.options.get("threads", 1)))
    with tempfile.TemporaryDirectory(prefix="otmodel-", ignore_cleanup_errors=True) as folder:
        monitor = _Monitor(run.time_limit, limits)
        with Child(partial(make_run, run, Path(folder)), threads) as child:
            breach = monitor.follow(child, pause)
        told, machine = monitor.told, describe_machine()
        if "solved" not in told:
            return RunAttempt(None, breach or _last_words(child), monitor.peak, machine)
        text = Path(folder, RESULT_FILE).read_text("utf-8")
        return RunAttempt(text, None, monitor.peak, machine, told["solved"], told.get("lp_bound"))


class _Monitor:
    """Holds a run to its limits, and then, afresh, the LP that follows its result."""

    def __init__(self, time_limit: float, limits: Limits) -> None:
        self._time_limit, self._limits = time_limit, limits
        self.told: dict[str, Any] = {}
        self.peak = 0

    def follow(self, child: Child, pause: Callable[[float], None]) -> str | None:
        """Collect the child's news until it ends. If it passes a limit first, say which."""
        since = time.monotonic()
        for kind, content in child.news():
            self.told[kind] = content
            if kind in ("started", "solved"):
                since = time.monotonic()
            if breach := self._breach(time.monotonic() - since, child.resident_bytes()):
                return breach
            if kind == "nothing":
                pause(POLL_INTERVAL)
        return None

    def _breach(self, seconds: float, memory: int) -> str | None:
        limits = self._limits
        if "solved" not in self.told:
            self.peak = max(self.peak, memory)
        if memory > limits.memory:
            return f"it passed the memory limit of {limits.memory / 1e9:.3g} GB"
        if "started" not in self.told:
            return "it hung while starting" if seconds > START_UP_LIMIT else None
        if seconds > self._time_limit + limits.grace:
            return f"it hung: still running {limits.grace:g} s after the time limit"
        return None


def _last_words(child: Child) -> str:
    if child.status < 0:
        return f"it crashed with signal {-child.status}"
    words = f": {child.last_line[-2000:]}" if child.last_line else ", and no result"
    return f"it ended with status {child.status}{words}"
