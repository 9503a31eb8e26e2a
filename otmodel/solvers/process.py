"""Run a solver in this process, or in one of its own that can be ended.

On a large model a solver can go for minutes and gigabytes without a look at its limits or its
callbacks. Its process sends back each better solution and bound. At a limit it is first asked to
stop, by SIGINT, and then killed; what it has sent counts.
"""

import math
import signal
import tempfile
import time
import warnings
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import partial

from otmodel.problem.errors import InputError, InputWarning
from otmodel.runtime.clock import Clock
from otmodel.runtime.signals import TERMINATIONS
from otmodel.runtime.supervisor import POLL_SECONDS, Child, Tell
from otmodel.solvers import limits
from otmodel.solvers.limits import SolverLimit
from otmodel.solvers.run import Controls, Findings, Run, SolverError

# A solver calls this with what it has found. The values are None unless the solution is new.
Report = Callable[[Findings], None]

# Seconds from the request to stop until the kill, for a solver that reports as it goes.
GRACE = 0.3

# Seconds. No solver's process is waited for longer after Ctrl-C, or when memory is short.
LONGEST_HASTY_GRACE = 0.6


@dataclass(frozen=True)
class Task:
    """One solve by the solver `name`. `minimise` must pickle, with the model bound to it."""

    name: str
    minimise: Callable[[Controls, SolverLimit, Report], Findings]
    grace: float = GRACE

    def run_here(self, controls: Controls, clock: Clock) -> Findings:
        limit = SolverLimit(clock)
        found = self.minimise(controls, limit, _Latest(controls).update)
        if limit.is_out_of_memory:
            limits.warn_of_memory(self.name)
        return found

    def run_apart(self, controls: Controls, clock: Clock) -> Findings:
        if clock.expired:
            return Findings()
        sent = replace(controls, on_bound=None, options=dict(controls.options))
        work, environment = partial(self._serve, sent, time.time() + clock.remaining), {}
        with ExitStack() as stack:
            # This folder only collects what a killed solver leaves, so one can do without it.
            with suppress(OSError):
                folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
                environment["TMPDIR"] = stack.enter_context(folder)
            child = stack.enter_context(Child(work, environment, controls.tee))
            return self._follow(child, _Latest(controls), clock)

    def _follow(self, child: Child, latest: "_Latest", clock: Clock) -> Findings:
        watch = _Watch(child, clock, self.grace)
        for kind, content in child.news():
            if kind == "refusal":
                raise content
            if kind == "answer":
                latest.found, was_out_of_memory = content
                watch.is_out_of_memory |= was_out_of_memory
                break
            if kind == "progress":
                latest.update(content)
            watch.enforce_limits()
        else:
            if not (watch.has_asked or clock.interrupted):
                message = f"{self.name} ended with status {child.status}: {child.last_line}"
                warnings.warn(message.removesuffix(": "), InputWarning, stacklevel=3)
        if watch.is_out_of_memory:
            limits.warn_of_memory(self.name)
        return latest.found

    def _serve(self, controls: Controls, deadline: float, tell: Tell) -> None:
        """Solve in the child's process."""
        limit = SolverLimit(Clock(max(deadline - time.time(), 0.0)))
        # A scheduler sends its signal to every process of a job.
        for number in (signal.SIGINT, *TERMINATIONS):
            signal.signal(number, lambda *_: limit.clock.interrupt())
        try:
            found = self.minimise(controls, limit, partial(tell, "progress"))
            tell("answer", (found, limit.is_out_of_memory))
        except (InputError, OSError, SolverError) as error:
            tell("refusal", error)


class _Latest:
    """Keeps the last solution and the best bound that a solver has reported."""

    def __init__(self, controls: Controls) -> None:
        self.found, self._on_bound = Findings(), controls.on_bound

    def update(self, news: Findings) -> None:
        old, new = self.found.run, news.run
        solved = self.found if news.values is None else news
        run = Run(solved.run.objective, max(old.bound, new.bound), new.stats or old.stats)
        self.found = Findings(run, solved.values)
        if new.bound > old.bound and self._on_bound is not None:
            self._on_bound(new.bound)


class _Watch:
    """Asks a solver's process to stop at a limit, and kills it `grace` seconds later."""

    def __init__(self, child: Child, clock: Clock, grace: float) -> None:
        self._child, self._clock, self._grace = child, clock, grace
        self._kill_at, self._next_reading = math.inf, 0.0
        self.has_asked = self.is_out_of_memory = False

    def enforce_limits(self) -> None:
        if (now := time.monotonic()) < self._next_reading:
            return
        self._next_reading, grace = now + POLL_SECONDS, self._grace
        used = self._child.resident_bytes() / limits.MEMORY_LIMIT
        self.is_out_of_memory |= used > limits.ASK_AT
        if self.is_out_of_memory or self._clock.interrupted:
            grace = min(grace, LONGEST_HASTY_GRACE)
        elif not self._clock.expired:
            return
        self._kill_at = min(self._kill_at, now + grace)
        if now >= self._kill_at or used > 1:
            self._child.kill()
        elif not self.has_asked:
            self._child.interrupt()
        self.has_asked = True
