"""Run a solver in this process, or in one of its own that can be ended.

On a large model a solver can go for minutes and gigabytes without a look at its limits or its
callbacks. Its process sends back each better solution and bound. At a limit it is first asked to
stop, by SIGINT, and then killed; what it has sent counts.
"""

import math
import os
import pickle
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from typing import Any

import psutil

from otmodel.problem.errors import InputError, InputWarning
from otmodel.runtime.clock import Clock
from otmodel.runtime.signals import TERMINATIONS
from otmodel.solvers import limits
from otmodel.solvers.lifeline import end_with_parent, start_python
from otmodel.solvers.limits import Limit
from otmodel.solvers.run import Controls, Findings, Run, SolverError

# Hears of all that a solver knows so far. Its values are None unless the solution is new.
Report = Callable[[Findings], None]

# Seconds from the request to stop until the kill, for a solver that reports as it goes.
GRACE = 0.3

# Seconds. No solver's process is waited for longer after Ctrl-C, or when memory is short.
LONGEST_HASTY_GRACE = 0.6


@dataclass(frozen=True)
class Task:
    """One solve by the solver `name`. `minimise` must pickle, with the model bound to it."""

    name: str
    minimise: Callable[[Controls, Limit, Report], Findings]
    grace: float = GRACE

    def run_here(self, controls: Controls, clock: Clock) -> Findings:
        limit = Limit(clock)
        found = self.minimise(controls, limit, _Latest(controls).update)
        if limit.is_out_of_memory:
            limits.warn_of_memory(self.name)
        return found

    def run_apart(self, controls: Controls, clock: Clock) -> Findings:
        if clock.expired:
            return Findings()
        sent = replace(controls, on_bound=None, options=dict(controls.options))
        job = pickle.dumps((self, sent, time.time() + clock.remaining))
        latest = _Latest(controls)
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
        with ExitStack() as stack:
            # This folder only collects what a killed solver leaves, so one can do without it.
            with suppress(OSError):
                folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
                environment["TMPDIR"] = stack.enter_context(folder)
            child = _Child(job, environment, controls.tee)
            try:
                self._follow(child, latest, clock)
            finally:
                child.close()
        if child.is_out_of_memory:
            limits.warn_of_memory(self.name)
        elif child.has_crashed:
            message = f"{self.name} ended with status {child.status}: {child.last_line}"
            warnings.warn(message.removesuffix(": "), InputWarning, stacklevel=2)
        return latest.found

    def _follow(self, child: "_Child", latest: "_Latest", clock: Clock) -> None:
        while True:
            child.enforce_limits(clock, self.grace)
            try:
                kind, content = child.news.get(timeout=limits.POLL_SECONDS)
            except queue.Empty:
                continue
            if kind == "progress":
                latest.update(content)
                continue
            if kind == "memory":
                child.is_out_of_memory = True
                continue
            if kind == "refusal":
                raise content
            if kind == "answer":
                latest.found = content
            else:
                child.has_crashed = not (child.was_asked or clock.interrupted)
            return


class _Latest:
    """What a solver has reported so far."""

    def __init__(self, controls: Controls) -> None:
        self.found, self._on_bound = Findings(), controls.on_bound

    def update(self, news: Findings) -> None:
        old, new = self.found.run, news.run
        solved = self.found if news.values is None else news
        run = Run(solved.run.objective, max(old.bound, new.bound), new.stats or old.stats)
        self.found = Findings(run, solved.values)
        if new.bound > old.bound and self._on_bound is not None:
            self._on_bound(new.bound)


class _Child:
    """A solver's process. Its stdout carries pickled `news`, and its stderr the log."""

    def __init__(self, job: bytes, environment: dict[str, str], tee: bool) -> None:
        self.news: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        self.was_asked = self.is_out_of_memory = self.has_crashed = False
        self.last_line = ""
        self._kill_at, self._next_reading = math.inf, 0.0
        self._popen: Any = start_python(
            "-u", "-m", __name__, stdout=subprocess.PIPE, stderr=subprocess.PIPE, env=environment
        )
        self._root = psutil.Process(self._popen.pid)
        self._threads = [
            threading.Thread(target=self._relay_news, args=(job,), daemon=True),
            threading.Thread(target=self._relay_log, args=(tee,), daemon=True),
        ]
        for thread in self._threads:
            thread.start()

    @property
    def status(self) -> int:
        return int(self._popen.returncode)

    def enforce_limits(self, clock: Clock, grace: float) -> None:
        if (now := time.monotonic()) < self._next_reading:
            return
        self._next_reading = now + limits.POLL_SECONDS
        used = limits.resident_bytes(self._root) / limits.MEMORY_LIMIT
        self.is_out_of_memory |= used > limits.ASK_AT
        if self.is_out_of_memory or clock.interrupted:
            grace = min(grace, LONGEST_HASTY_GRACE)
        elif not clock.expired:
            return
        self._kill_at = min(self._kill_at, now + grace)
        if now >= self._kill_at or used > 1:
            limits.kill_family(self._root)
        elif not self.was_asked:
            for process in limits.family(self._root):
                with suppress(psutil.Error, ValueError):  # Windows has no SIGINT to send.
                    process.send_signal(signal.SIGINT)
        self.was_asked = True

    def close(self) -> None:
        limits.kill_family(self._root)
        self._popen.wait()
        for thread in self._threads:
            thread.join()
        for pipe in (self._popen.stdin, self._popen.stdout, self._popen.stderr):
            with suppress(OSError):
                pipe.close()

    def _relay_news(self, job: bytes) -> None:
        try:
            with suppress(OSError, EOFError, pickle.UnpicklingError):
                self._popen.stdin.write(job)
                self._popen.stdin.flush()
                while True:
                    self.news.put(pickle.load(self._popen.stdout))
        finally:
            self.news.put(("ended", None))

    def _relay_log(self, tee: bool) -> None:
        for raw in self._popen.stderr:
            line = raw.decode(errors="replace")
            self.last_line = line.strip() or self.last_line
            if tee:
                with suppress(OSError, ValueError):  # The pipe must be drained all the same.
                    print(line, end="", flush=True)


def _serve() -> None:
    """The child's side."""
    channel = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)

    def tell(kind: str, content: Any = None) -> None:
        channel.write(pickle.dumps((kind, content)))
        channel.flush()

    task, controls, deadline = pickle.load(sys.stdin.buffer)
    end_with_parent()
    limit = Limit(Clock(max(deadline - time.time(), 0.0)))
    # A scheduler sends its signal to every process of a job.
    for number in (signal.SIGINT, *TERMINATIONS):
        signal.signal(number, lambda *_: setattr(limit, "is_cancelled", True))
    try:
        found = task.minimise(controls, limit, lambda news: tell("progress", news))
        if limit.is_out_of_memory:
            tell("memory")
        tell("answer", found)
    except (InputError, OSError, SolverError) as error:
        tell("refusal", error)


if __name__ == "__main__":
    _serve()
