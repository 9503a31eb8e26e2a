"""Watch one run from outside its process, so that whatever it does, the worker goes on."""

import os
import pickle
import subprocess
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import psutil

from otmodel.bench import child
from otmodel.bench.machine import describe_machine
from otmodel.bench.plan import Limits, PlannedRun
from otmodel.solvers.lifeline import start_python
from otmodel.solvers.limits import kill_family, resident_bytes

# Seconds. A first run compiles the kernels, perhaps on a busy machine.
START_UP_LIMIT = 600.0
POLL_INTERVAL = 0.1

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


@dataclass(frozen=True)
class Attempt:
    """The text of a run's result file, or else the `error` that ended it."""

    result: str | None = None
    error: str | None = None
    peak_memory: int | None = None
    machine: dict[str, str] = field(default_factory=dict)
    cpu_seconds: float | None = None
    lp_bound: float | None = None


def attempt(
    run: PlannedRun, limits: Limits, pause: Callable[[float], None] = time.sleep
) -> Attempt:
    """Solve in a new process. If a `pause` between two looks at it raises, the process ends."""
    with tempfile.TemporaryDirectory(prefix="otmodel-", ignore_cleanup_errors=True) as name:
        folder = Path(name)
        (folder / child.RUN_FILE).write_bytes(pickle.dumps(run))
        with _launch(run, folder) as process:
            monitor = _Monitor(psutil.Process(process.pid), folder, run.time_limit, limits)
            breach = monitor.until_end(process, pause)
        result = folder / child.RESULT_FILE
        if breach is None and result.exists():
            figures = (_number(folder / name) for name in (child.CPU_FILE, child.LP_FILE))
            text = result.read_text("utf-8")
            return Attempt(text, None, monitor.peak, describe_machine(), *figures)
        error = breach or _last_words(process.returncode, folder / "stderr")
        return Attempt(None, error, monitor.peak, describe_machine())


def _number(path: Path) -> float | None:
    return float(path.read_text()) if path.exists() else None


def _launch(run: PlannedRun, folder: Path) -> "subprocess.Popen[bytes]":
    threads = dict.fromkeys(_THREAD_VARIABLES, str(run.options.get("threads", 1)))
    with (folder / "stderr").open("wb") as stderr:
        return start_python(
            *("-m", child.__name__, str(folder)),
            stdout=subprocess.DEVNULL,
            stderr=stderr,
            env=os.environ | threads,
        )


class _Monitor:
    """Holds a run to its limits, and then, afresh, the LP that follows its result."""

    def __init__(
        self, root: psutil.Process, folder: Path, time_limit: float, limits: Limits
    ) -> None:
        self._root, self._folder = root, folder
        self._time_limit, self._limits = time_limit, limits
        self._launched = time.monotonic()
        self._started: float | None = None
        self._has_result = False
        self.peak = 0

    def until_end(
        self, process: "subprocess.Popen[bytes]", pause: Callable[[float], None]
    ) -> str | None:
        """Wait for the process. If it has to be killed before its result, say why."""
        try:
            while process.poll() is None:
                if (breach := self._breach()) is not None:
                    return None if self._has_result else breach
                pause(POLL_INTERVAL)
            return None
        finally:
            kill_family(self._root)

    def _breach(self) -> str | None:
        now, limits = time.monotonic(), self._limits
        memory = resident_bytes(self._root)
        if self._started is None and (self._folder / child.STARTED_FILE).exists():
            self._started = now
        if not self._has_result and (self._folder / child.RESULT_FILE).exists():
            self._started, self._has_result = now, True
        if not self._has_result:
            self.peak = max(self.peak, memory)
        if memory > limits.memory:
            return f"it passed the memory limit of {limits.memory / 1e9:.3g} GB"
        if self._started is None:
            return "it hung while starting" if now > self._launched + START_UP_LIMIT else None
        if now > self._started + self._time_limit + limits.grace:
            return f"it hung: still running {limits.grace:g} s after the time limit"
        return None


def _last_words(status: int, stderr: Path) -> str:
    if status < 0:
        return f"it crashed with signal {-status}"
    with stderr.open("rb") as stream:
        stream.seek(max(0, stderr.stat().st_size - 2000))
        lines = stream.read().decode(errors="replace").strip().splitlines()
    return f"it ended with status {status}" + (f": {lines[-1]}" if lines else ", and no result")
