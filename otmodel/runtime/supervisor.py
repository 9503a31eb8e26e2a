"""Run a function in a process of its own, which can be ended whatever the function does.

Solvers, the runs of a benchmark and the compiling of kernels all use it. The process is a new
interpreter that never imports the caller's `__main__`, so a script needs no guard. A terminal's
Ctrl-C does not reach it, and it dies with its parent.

The child's stdin carries the pickled function and then stays open, as its lifeline. Its stdout
carries pickled news, and its stderr all that it prints.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any

import psutil

# The function in the child calls this with the kind of its news, and the content.
Tell = Callable[[str, Any], None]

# Seconds between two looks at a child that has no news.
POLL_SECONDS = 0.05

# Seconds to wait for the last output of a child, whose own children may keep its pipes open.
LAST_OUTPUT_SECONDS = 2.0


class Child:
    """A process that calls `work(tell)`. Leaving its `with` block ends it and all that it started.

    `work` must pickle. `environment` adds to this process's, and `tee` shows the child's output.
    """

    def __init__(
        self,
        work: Callable[[Tell], None],
        environment: Mapping[str, str] | None = None,
        tee: bool = False,
    ) -> None:
        job, path = pickle.dumps(work), os.pathsep.join(map(str, sys.path))
        self.last_line = ""
        self._news: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        self._popen: Any = subprocess.Popen(
            [sys.executable, "-P", "-u", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            env={**os.environ, "PYTHONPATH": path, **(environment or {})},
            start_new_session=True,  # Windows ignores this, and has a flag for it.
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._root = psutil.Process(self._popen.pid)
        self._threads = [
            threading.Thread(target=self._relay_news, args=(job,), daemon=True),
            threading.Thread(target=self._relay_output, args=(tee,), daemon=True),
        ]
        for thread in self._threads:
            thread.start()

    def __enter__(self) -> "Child":
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()
        self._popen.wait()
        self._await_output()
        with suppress(OSError):
            self._popen.stdin.close()

    @property
    def status(self) -> int:
        """The exit status of a child that has ended; minus the signal, if one ended it."""
        return int(self._popen.returncode)

    def news(self) -> Iterator[tuple[str, Any]]:
        """Yield what the child tells until it has ended, and ("nothing", None) while it is silent.

        So the caller's loop can hold the child to its limits.
        """
        while self._popen.poll() is None:
            try:
                yield self._news.get(timeout=POLL_SECONDS)
            except queue.Empty:
                yield "nothing", None
        self._await_output()
        while not self._news.empty():
            yield self._news.get()

    def resident_bytes(self) -> int:
        """Add up the memory of the child and its descendants."""
        total = 0
        for process in _family(self._root):
            with suppress(psutil.Error):
                total += process.memory_info().rss
        return total

    def interrupt(self) -> None:
        """Ask the child and its descendants to stop, as Ctrl-C would."""
        for process in _family(self._root):
            with suppress(psutil.Error, ValueError):  # Windows has no SIGINT to send.
                process.send_signal(signal.SIGINT)

    def kill(self) -> None:
        _kill_family(self._root)

    def _await_output(self) -> None:
        while self._threads:
            self._threads.pop().join(LAST_OUTPUT_SECONDS)

    def _relay_news(self, job: bytes) -> None:
        with self._popen.stdout as pipe, suppress(OSError, EOFError, pickle.UnpicklingError):
            pickle.dump(job, self._popen.stdin)
            self._popen.stdin.flush()
            while True:
                self._news.put(pickle.load(pipe))

    def _relay_output(self, tee: bool) -> None:
        with self._popen.stderr as pipe:
            for raw in pipe:
                line = raw.decode(errors="replace")
                self.last_line = line.strip() or self.last_line
                if tee:
                    with suppress(OSError, ValueError):  # The pipe must be drained all the same.
                        print(line, end="", flush=True)


def _family(root: psutil.Process) -> list[psutil.Process]:
    """List a process, and then its descendants."""
    try:
        return [root, *root.children(recursive=True)]
    except psutil.Error:
        return []


def _kill_family(root: psutil.Process) -> None:
    for process in reversed(_family(root)):
        with suppress(psutil.Error):
            process.kill()


def _end_with_parent() -> None:
    """End this process, and all that it starts, when the parent's end of stdin closes.

    The pipe is first moved away from stdin: on Windows, loading a library hangs while a thread
    waits there.
    """
    lifeline = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def wait() -> None:
        os.read(lifeline, 1)
        _kill_family(psutil.Process())

    threading.Thread(target=wait, daemon=True).start()


def _serve() -> None:
    """Be the child: read the function from stdin, and call it."""
    with os.fdopen(os.dup(1), "wb") as channel:
        os.dup2(2, 1)

        def tell(kind: str, content: Any) -> None:
            channel.write(pickle.dumps((kind, content)))
            channel.flush()

        job = pickle.load(sys.stdin.buffer)
        _end_with_parent()
        pickle.loads(job)(tell)


if __name__ == "__main__":
    _serve()
