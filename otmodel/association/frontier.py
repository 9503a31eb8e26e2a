"""The parts of a branch and bound that wait their turn, and the least bound over all parts."""

import heapq
import itertools
import math
from typing import Generic, TypeVar

Part = TypeVar("Part")


class Frontier(Generic[Part]):
    """Gives out the part of lowest bound, and the oldest of several such."""

    def __init__(self) -> None:
        self._waiting: list[tuple[float, int, Part]] = []
        self._tickets = itertools.count()
        self._least_closed = math.inf

    @property
    def next_bound(self) -> float:
        """That of the next part; inf if none is waiting."""
        return self._waiting[0][0] if self._waiting else math.inf

    @property
    def bound(self) -> float:
        """The least over the waiting and the closed parts. One that is out does not count."""
        return min(self.next_bound, self._least_closed)

    def add(self, bound: float, part: Part) -> None:
        heapq.heappush(self._waiting, (bound, next(self._tickets), part))

    def take(self) -> tuple[float, Part]:
        bound, _, part = heapq.heappop(self._waiting)
        return bound, part

    def close(self, bound: float) -> None:
        """Record the bound of a part that is searched no further."""
        self._least_closed = min(self._least_closed, bound)
