"""Results of a solve that is still running, so that a hard kill loses little."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from otmodel.check.evaluation import score
from otmodel.problem.result import Result, objective_fields
from otmodel.runtime.job import Job

# Seconds between two snapshots at least, and the largest share of the time that they may take.
INTERVAL, TIME_SHARE = 5.0, 0.05


def snapshot(job: Job) -> Result | None:
    """Make a result of a valid incumbent, with its true figures and the bound so far."""
    history, solution = tuple(job.log.history), job.log.incumbent()
    if solution is None:
        return None
    scored = score(job.instance, solution)
    if not scored.feasible or scored.objective == float("inf"):
        return None
    bound = history[-1].bound if history else None
    if bound is not None and job.instance.criterion.beats(scored.objective, bound):
        bound = scored.objective
    return Result(
        job.instance,
        job.options,
        status="feasible",
        stopped_by="unfinished",
        seconds=job.clock.elapsed,
        solution=solution,
        power=scored.power,
        **objective_fields(job.instance, scored.objective, bound),
        history=history,
    )


@contextmanager
def taking_snapshots(job: Job, on_snapshot: Callable[[Result], None] | None) -> Iterator[None]:
    """Hand over a snapshot from another thread, from time to time, if there has been progress."""
    if on_snapshot is None:
        yield
        return
    done = threading.Event()

    def repeat() -> None:
        pause, seen = INTERVAL, None
        while not done.wait(pause) and not job.clock.expired:
            # An incumbent whose power is not known yet has no entry in the history.
            start, state = time.perf_counter(), (job.log.incumbent, len(job.log.history))
            if state != seen and (result := snapshot(job)) is not None:
                on_snapshot(result)
                seen = state
            pause = max(INTERVAL, (time.perf_counter() - start) / TIME_SHARE)

    thread = threading.Thread(target=repeat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()  # No snapshot may come after the result.
