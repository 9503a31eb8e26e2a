"""Stop the building of a Pyomo model, which never looks at a clock. Use it for nothing else.

A formulation may be a user's own code, and has no callback. It cannot go to a supervised process:
neither it nor its model need pickle, and a process takes longer to start than most models to build.
A signal reaches only the main thread, and a thread that is abandoned keeps the processor. What is
left is to raise an exception in the building thread. That is safe here, since the half-built model
is dropped, and so are the walkers of expressions that Pyomo shares between all its callers.
"""

import ctypes
import threading
from collections.abc import Callable
from typing import TypeVar

from otmodel.runtime.clock import Clock

Answer = TypeVar("Answer")

# Seconds between two looks at the clock.
POLL_SECONDS = 0.05


class _Preempted(BaseException):
    """Like KeyboardInterrupt, it passes through `except Exception`."""


def in_time(work: Callable[[], Answer], clock: Clock) -> Answer | None:
    """Return `work()`, or None if the clock expires first.

    An exception is then raised wherever `work` is, as Ctrl-C raises one. So it may change nothing
    that outlives it. A call into compiled code ends first.
    """
    if clock.should_stop():
        return None
    worker, done, turn = ctypes.c_ulong(threading.get_ident()), threading.Event(), threading.Lock()

    def watch() -> None:
        while not done.wait(POLL_SECONDS):
            # The lock is never released: either `work` ends, or it is stopped.
            if clock.expired and turn.acquire(blocking=False):
                ctypes.pythonapi.PyThreadState_SetAsyncExc(worker, ctypes.py_object(_Preempted))
                return

    watcher = threading.Thread(target=watch, daemon=True)
    try:
        try:
            watcher.start()
            return work()
        finally:
            is_first = turn.acquire(blocking=False)
            done.set()
            if not is_first:
                watcher.join()  # The exception is on its way, and must arrive in this block.
    except _Preempted:
        _renew_walkers()
        clock.should_stop()
        return None


def _renew_walkers() -> None:
    """Replace Pyomo's shared walkers, since one that was stopped half-way fails ever after."""
    from pyomo.core.expr.visitor import identify_mutable_parameters, identify_variables

    for walk in (identify_variables, identify_mutable_parameters):
        walk.visitor = type(walk.visitor)()
