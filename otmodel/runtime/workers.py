"""Threads for kernels that release the GIL."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from otmodel.runtime.clock import Clock

Item = TypeVar("Item")
Answer = TypeVar("Answer")

# Table entries. On less work than this, waking a thread costs more than it saves.
WORTH_A_THREAD = 50_000
BLOCK = 16_384


class Workers:
    """Runs independent tasks. The answers never depend on the number of threads."""

    def __init__(self, threads: int = 1) -> None:
        self.threads = threads
        self._pool = ThreadPoolExecutor(threads) if threads > 1 else None

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)

    def map(
        self, task: Callable[[Item], Answer], items: Iterable[Item], work: float = WORTH_A_THREAD
    ) -> list[Answer]:
        """`task` on each item, in order. `work` is the size of the whole job, in table entries."""
        if self._pool is None or work < WORTH_A_THREAD:
            return [task(item) for item in items]
        return list(self._pool.map(task, items))

    def map_in_time(
        self, task: Callable[[Item], Answer], items: Iterable[Item], work: float, clock: Clock
    ) -> list[Answer] | None:
        """`map`, or None if the clock expires before the last task has begun."""
        answers = self.map(lambda item: [] if clock.expired else [task(item)], items, work)
        return [answer for (answer,) in answers] if all(answers) else None

    def map_blocks(self, task: Callable[[slice], Answer], count: int) -> list[Answer]:
        """`task` on slices that cover range(count), each small enough for the processor's cache."""
        blocks = [slice(start, min(start + BLOCK, count)) for start in range(0, count, BLOCK)]
        return self.map(task, blocks, WORTH_A_THREAD * (len(blocks) - 1))
