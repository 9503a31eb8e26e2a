"""Locks by which processes share out work. The system frees those of a process that dies."""

import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

# Seconds between two tries.
RETRY_SECONDS = 0.02


@contextmanager
def claiming(folder: Path | None, name: str, patience: float = 0.0) -> Iterator[bool]:
    """Hold the lock `name`. Yield False if another process keeps it for `patience` seconds.

    Where nothing can be locked, as with no `folder`, every process gets its claim.
    """
    with ExitStack() as stack:
        is_mine, deadline = True, time.monotonic() + patience
        if folder is not None:
            with suppress(OSError):
                file = stack.enter_context((folder / f"{name}.lock").open("ab"))
                while not (is_mine := _locks(file.fileno())) and time.monotonic() < deadline:
                    time.sleep(RETRY_SECONDS)
        yield is_mine


def _locks(descriptor: int) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    return True
