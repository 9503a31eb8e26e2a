"""Threads for kernels that release the GIL."""

import itertools
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from otmodel.runtime.clock import Clock

Item = TypeVar("Item")
Answer = TypeVar("Answer")

# On fewer table entries than this, waking a thread costs more than it saves.
WORTH_A_THREAD = 50_000
# Arrays of this many entries stay in the cache, and get their memory with no page faults.
BLOCK = 32_768


class Workers:
    """Runs independent tasks. The answers never depend on the number of threads.

    The caller is one of the threads, so a task may itself hand out tasks.
    """

    def __init__(self, threads: int = 1) -> None:
        self.threads = threads
        self._pool = ThreadPoolExecutor(threads - 1) if threads > 1 else None

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)

    def map(
        self, task: Callable[[Item], Answer], items: Iterable[Item], work: float = WORTH_A_THREAD
    ) -> list[Answer]:
        """Return `task` of each item, in order. `work` is the whole job's size in table entries."""
        if self._pool is None or work < WORTH_A_THREAD:
            return [task(item) for item in items]
        waiting = deque(enumerate(items))
        answers: dict[int, Answer] = {}

        def take_tasks() -> None:
            try:
                while (taken := _next_of(waiting)) is not None:
                    answers[taken[0]] = task(taken[1])
            finally:
                waiting.clear()  # after an error, the other threads stop too

        helpers = [self._pool.submit(take_tasks) for _ in range(1, min(self.threads, len(waiting)))]
        take_tasks()
        for helper in helpers:
            if not helper.cancel():
                helper.result()
        return [answers[index] for index in range(len(answers))]

    def map_in_time(
        self, task: Callable[[Item], Answer], items: Iterable[Item], work: float, clock: Clock
    ) -> list[Answer] | None:
        """Do as `map` does, but return None if the clock expires before the last task begins."""
        answers = self.map(lambda item: [] if clock.should_stop() else [task(item)], items, work)
        return [answer for (answer,) in answers] if all(answers) else None

    def map_blocks(
        self, task: Callable[[slice], Answer], count: int, width: int = 1
    ) -> list[Answer]:
        """Return `task` of each of `blocks(count, width)`."""
        slices = blocks(count, width)
        return self.map(task, slices, WORTH_A_THREAD * (len(slices) - 1))


def blocks(count: int, width: int = 1) -> list[slice]:
    """Cut range(count) into equal slices, of at most about `BLOCK` entries over `width` rows."""
    pieces = min(count, -(-count * width // BLOCK))
    edges = [count * piece // pieces for piece in range(pieces)]
    return list(itertools.starmap(slice, itertools.pairwise([*edges, count])))


def _next_of(waiting: deque[Item]) -> Item | None:
    """Take the next item, if any. Another thread could come between a look and the taking."""
    try:
        return waiting.popleft()
    except IndexError:
        return None
