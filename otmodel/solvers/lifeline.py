"""A child process that a terminal's Ctrl-C does not reach, and that dies with its parent."""

import os
import subprocess
import sys
import threading
from typing import Any

import psutil

from otmodel.solvers.limits import kill_family


def start_python(*arguments: str, **keywords: Any) -> "subprocess.Popen[bytes]":
    """Start Python in a process group of its own. The pipe to its stdin is its lifeline."""
    return subprocess.Popen(
        [sys.executable, "-P", *arguments],
        stdin=subprocess.PIPE,
        start_new_session=True,  # Windows ignores this, and has a flag for it.
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        **keywords,
    )


def end_with_parent() -> None:
    """End this process, and all that it starts, when the parent's end of stdin closes.

    The pipe is first moved away from stdin: on Windows, loading a library hangs while a thread
    waits there.
    """
    lifeline = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def wait() -> None:
        os.read(lifeline, 1)
        kill_family(psutil.Process())

    threading.Thread(target=wait, daemon=True).start()
