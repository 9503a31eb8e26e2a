"""Ctrl-C, and the signals by which schedulers, containers and closing terminals end a program."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType
from typing import Any

# Windows has no SIGHUP.
TERMINATIONS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]

# Seconds in which a further termination is the same request: `timeout` and shells send it twice.
SAME_REQUEST = 2.0


@contextmanager
def catching_ctrl_c(action: Callable[[], None]) -> Iterator[None]:
    """Let the first Ctrl-C call `action`. A second one does what it did before."""
    previous = signal.getsignal(signal.SIGINT)

    def catch(*_: object) -> None:
        action()
        signal.signal(signal.SIGINT, previous)

    with _handling(signal.SIGINT, catch):
        yield


@contextmanager
def postponing_ctrl_c() -> Iterator[None]:
    """Raise the first Ctrl-C only when the block has ended."""
    pressed = threading.Event()
    with catching_ctrl_c(pressed.set):
        yield
    if pressed.is_set():
        raise KeyboardInterrupt


@contextmanager
def terminating_as_ctrl_c() -> Iterator[list[int]]:
    """Let each of `TERMINATIONS` do what Ctrl-C would at that moment. Yields those received.

    One that the process was started to ignore, as by `nohup`, stays ignored.
    """
    received: list[int] = []
    heed_from = 0.0

    def forward(number: int, frame: FrameType | None) -> None:
        nonlocal heed_from
        if time.monotonic() >= heed_from:
            heed_from = time.monotonic() + SAME_REQUEST
            received.append(number)
            handler = signal.getsignal(signal.SIGINT)
            (handler if callable(handler) else signal.default_int_handler)(signal.SIGINT, frame)

    with ExitStack() as stack:
        for number in TERMINATIONS:
            if signal.getsignal(number) != signal.SIG_IGN:
                stack.enter_context(_handling(number, forward))
        yield received


@contextmanager
def _handling(number: int, handler: Callable[..., Any]) -> Iterator[None]:
    """Handle a signal within the block, where that is possible.

    Only the main thread can set a handler, and one from outside Python could not be put back.
    """
    previous = signal.getsignal(number)
    if threading.current_thread() is not threading.main_thread() or previous is None:
        yield
        return
    signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, previous)
