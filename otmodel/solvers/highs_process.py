"""HiGHS in a process of its own, which can be ended when the time is up.

On a large model HiGHS can go for minutes without a look at its time limit or its callbacks.
"""

import pickle
import queue
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from dataclasses import replace
from typing import IO, Any

from otmodel.problem.arrays import Floats
from otmodel.runtime.clock import Clock
from otmodel.solvers import highs_run
from otmodel.solvers.highs_run import Answer
from otmodel.solvers.matrices import Matrices
from otmodel.solvers.run import Controls, Run, SolverError

POLL_SECONDS = 0.05


def minimise(matrices: Matrices, values: Floats, controls: Controls, clock: Clock) -> Answer:
    """As `highs_run.minimise`. If the process is ended, its last solution and bound count."""
    job = replace(matrices, variables=[]), values, replace(controls, on_bound=None), clock.remaining
    news: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
    command = [sys.executable, "-P", "-m", __name__]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as child:
        relay = threading.Thread(target=_relay, args=(job, child.stdin, child.stdout, news))
        relay.start()
        try:
            return _follow(news, Run(stats=matrices.stats), controls, clock)
        finally:
            child.kill()
            relay.join()


def _relay(job: Any, to_child: IO[bytes], from_child: IO[bytes], news: Any) -> None:
    with suppress(OSError, EOFError, pickle.UnpicklingError):
        with to_child:
            pickle.dump(job, to_child)
        while True:
            news.put(pickle.load(from_child))
    news.put(("ended", None))


def _follow(news: Any, run: Run, controls: Controls, clock: Clock) -> Answer:
    values = None
    while not (clock.expired and news.empty()):
        try:
            kind, content = news.get(timeout=POLL_SECONDS)
        except queue.Empty:
            continue
        if kind == "solution":
            values, run = content[0], replace(run, objective=content[1])
        elif kind == "bound":
            run = replace(run, bound=content)
            if controls.on_bound is not None:
                controls.on_bound(content)
        elif kind == "answer":
            values, run = content
            break
        elif kind == "refusal":
            raise SolverError(content)
        else:
            break
    return values, run


def _serve() -> None:
    def tell(kind: str, content: Any) -> None:
        pickle.dump((kind, content), sys.stdout.buffer)
        sys.stdout.buffer.flush()

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    matrices, values, controls, seconds = pickle.load(sys.stdin.buffer)
    controls = replace(controls, on_bound=lambda bound: tell("bound", bound))
    try:
        answer = highs_run.minimise(
            matrices, values, controls, Clock(seconds), lambda *found: tell("solution", found)
        )
        tell("answer", answer)
    except SolverError as error:
        tell("refusal", str(error))


if __name__ == "__main__":
    _serve()
