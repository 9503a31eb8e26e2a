"""The record of a solve's best power and bound over time, and its incumbent."""

import math
from collections.abc import Callable
from functools import partial

from otmodel.problem.result import Progress
from otmodel.problem.shares import Shares
from otmodel.problem.solution import Solution
from otmodel.runtime.clock import Clock


class ProgressLog:
    """`history` has an entry for each improvement, timed by `clock`.

    Whoever poses a `CellProblem` sets `as_solution`, which says what its shares stand for.
    """

    def __init__(
        self, clock: Clock | None = None, on_progress: Callable[[Progress], None] | None = None
    ) -> None:
        self._clock, self._on_progress = clock or Clock(0), on_progress
        self.history: list[Progress] = []
        self.as_solution: Callable[[Shares], Solution | None] = lambda _: None
        self.incumbent: Callable[[], Solution | None] = lambda: None

    def report(
        self,
        power: float | None = None,
        bound: float | None = None,
        *,
        of: Solution | Shares | None = None,
    ) -> None:
        """Record the power `of` a solution, or a valid bound, if it beats the best so far."""
        _, best_power, best_bound = self.history[-1] if self.history else (0.0, None, None)
        if power is None or not power < (math.inf if best_power is None else best_power):
            power = best_power
        elif of is not None:
            # Converting may take a pass over all points, so it waits until somebody asks.
            self.incumbent = partial(self.as_solution, of) if isinstance(of, Shares) else lambda: of
        if bound is None or not (-1.0 if best_bound is None else best_bound) < bound < math.inf:
            bound = best_bound
        if bound is not None and power is not None:
            bound = min(bound, power)
        if (power, bound) != (best_power, best_bound):
            self.history.append(Progress(self._clock.elapsed, power, bound))
            if self._on_progress is not None:
                self._on_progress(self.history[-1])
