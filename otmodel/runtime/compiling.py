"""Compile kernels side by side, in processes that share the cache on disk.

Numba compiles in one thread at a time. So the work is cut into stages, each a function that calls
some kernels. Every process goes through the stages in order, and passes over those that another is
at. That holds for the helpers which are started here, and for any other solve on the same cache.
"""

import logging
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from functools import partial

import numba

from otmodel.problem.options import available_cores
from otmodel.runtime.kernel_cache import on_miss, writable_folder
from otmodel.runtime.locks import claiming
from otmodel.runtime.signals import catching_ctrl_c
from otmodel.runtime.supervisor import Child, Tell

Stage = Callable[[], None]

# More would only wait for the longest stage, and each takes about 0.3 GB.
MOST_PROCESSES = 4
# Seconds between two lines of progress.
PROGRESS_PERIOD = 5.0

_done: set[Stage] = set()
# With no logging set up, Python shows a warning on stderr.
_say = logging.getLogger("otmodel").warning


def run_stages(stages: Sequence[Stage], threads: int | None = None) -> None:
    """Run the `stages` that this process has not run yet, so that their kernels are loaded.

    If a kernel is in no cache, say so, and compile in up to `threads` processes. The stages must
    pickle, and the longest should come first.
    """
    if waiting := [stage for stage in stages if stage not in _done]:
        with ExitStack() as stack:
            compilation = _Compilation(waiting, threads, stack)
            stack.callback(on_miss.reset, on_miss.set(compilation.on_miss))
            # Ctrl-C would be lost if it were raised in one of LLVM's callbacks.
            with catching_ctrl_c(compilation.interrupt):
                compilation.run()
            compilation.raise_if_interrupted()


class _Compilation:
    """Takes this process through the stages. Its helpers end with the `stack`."""

    def __init__(self, stages: list[Stage], threads: int | None, stack: ExitStack) -> None:
        self._stages, self._threads, self._stack = stages, threads, stack
        self._folder, self._start = writable_folder(), time.monotonic()
        self._helpers: list[Child] = []
        self._is_cold = self._is_interrupted = False
        self._functions, self._last_line = 0, self._start

    def run(self) -> None:
        for stage in self._stages:
            with claiming(self._folder, stage.__name__) as is_mine:
                if is_mine:
                    self._run(stage)
        # What another process has not finished, or has failed at, is waited for or compiled here.
        for stage in self._left():
            self._run(stage)
        if self._is_cold:
            self._report("Compiled all in")

    def interrupt(self) -> None:
        """Stop before the next function or stage, and wait for no helper until then."""
        self._is_interrupted = True
        for helper in self._helpers:
            helper.kill()

    def raise_if_interrupted(self) -> None:
        if self._is_interrupted:
            raise KeyboardInterrupt

    def on_miss(self) -> None:
        self.raise_if_interrupted()
        self._functions += 1
        if self._is_cold:
            if time.monotonic() > self._last_line + PROGRESS_PERIOD:
                self._report(f"Compiling function {self._functions}, after")
            return
        self._is_cold = True
        how_often = "This happens once, and is outside the time limit."
        if self._folder is None:
            how_often = "Every run does so until NUMBA_CACHE_DIR names a folder that it can write."
        _say(f"Compiling the kernels. {how_often}")
        # The executable of a frozen program is no Python.
        if self._folder is not None and not getattr(sys, "frozen", False):
            with suppress(OSError):
                self._start_helpers()

    def _start_helpers(self) -> None:
        stages, cores = self._left(), available_cores()
        environment = {"NUMBA_CACHE_DIR": str(numba.config.CACHE_DIR), "OPENBLAS_NUM_THREADS": "1"}
        for _ in range(1, min(self._threads or cores, cores, len(stages), MOST_PROCESSES)):
            helper = Child(partial(_help, stages), environment)
            self._helpers.append(self._stack.enter_context(helper))

    def _run(self, stage: Stage) -> None:
        stage()
        _done.add(stage)
        self.raise_if_interrupted()

    def _report(self, words: str) -> None:
        self._last_line = time.monotonic()
        _say(f"{words} {self._last_line - self._start:.0f} s.")

    def _left(self) -> list[Stage]:
        return [stage for stage in self._stages if stage not in _done]


def _help(stages: list[Stage], _: Tell) -> None:
    folder = writable_folder()
    for stage in stages:
        with claiming(folder, stage.__name__) as is_mine:
            if is_mine:
                stage()
