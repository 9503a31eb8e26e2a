"""The record of a solve's best objective and bound over time, and its incumbent."""

import math
from collections.abc import Callable
from functools import partial

from otmodel.problem.result import Progress
from otmodel.problem.shares import Shares
from otmodel.problem.solution import Solution
from otmodel.runtime.clock import Clock


class ProgressLog:
    """A solve's log, whose `history` has an entry for each improvement, timed by `clock`.

    The objective times `sign` is minimised. Whoever poses a `CellProblem` sets `as_solution`,
    which says what its shares stand for.
    """

    def __init__(
        self,
        clock: Clock | None = None,
        on_progress: Callable[[Progress], None] | None = None,
        sign: float = 1.0,
    ) -> None:
        self._clock, self._on_progress, self._sign = clock or Clock(0), on_progress, sign
        self.history: list[Progress] = []
        self.as_solution: Callable[[Shares], Solution | None] = lambda _: None
        self.incumbent: Callable[[], Solution | None] = lambda: None

    def report(
        self,
        value: float | None = None,
        bound: float | None = None,
        *,
        of: Solution | Shares | None = None,
    ) -> None:
        """Record the objective `of` a solution, or a valid bound, if it beats the best so far."""
        _, best_value, best_bound = self.history[-1] if self.history else (0.0, None, None)
        if not _is_lower(value, best_value, self._sign):
            value = best_value
        elif of is not None:
            # Converting may take a pass over all points, so it waits until somebody asks.
            self.incumbent = partial(self.as_solution, of) if isinstance(of, Shares) else lambda: of
        if not _is_lower(bound, best_bound, -self._sign):
            bound = best_bound
        if bound is not None and _is_lower(value, bound, self._sign):
            bound = value
        if (value, bound) != (best_value, best_bound):
            self.history.append(Progress(self._clock.elapsed, value, bound))
            if self._on_progress is not None:
                self._on_progress(self.history[-1])


def _is_lower(new: float | None, old: float | None, sign: float) -> bool:
    """Tell whether a finite `new` number, times `sign`, is below any `old` one."""
    return new is not None and -1 < new < math.inf and (old is None or sign * new < sign * old)
