"""What a proof aims at: the incumbent, and the bound from which a node is of no interest."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from otmodel.engine.subproblem.probe import EXTRA_ROUNDINGS
from otmodel.problem.arrays import EPSILON, Floats
from otmodel.problem.cells import CellProblem, Cells
from otmodel.problem.shares import Shares
from otmodel.runtime.job import Job

# Nodes are pruned at this share of the gap, which leaves the rest for rounding.
PRUNING_SHARE = 0.99
# With free positions, a search ends at this gap unless a proof is asked for.
QUICK_GAP = 0.02
# Subproblems are solved to this share of the gap that is asked for.
PRICING_TOLERANCE = 0.05
# Proof constant: S magnifies the rounding of a load by its exponent, below 28 at 40 bit/s/Hz.
LARGEST_MAGNIFICATION = 32
# Proof constant: the share by which an objective may miss a multiple of its step.
STEP_ROUNDING = 1e-12
# Proof constant: a cutoff is this share above a step, so that the bound of a leaf still passes it.
STEP_ROOM = 1e-7


@dataclass(eq=False)
class Goal:
    """To bound the `problem` within the job's gap of the `best` cells, which may be invalid.

    Solutions above `limit` are of no interest, and no bound need pass `enough`. `floor` is a bound
    that is known. `typical` is about the optimum, for when the incumbent may be far above it. The
    optimum is a multiple of `step`, unless that is 0. A solution counts only if it `obeys`.
    """

    problem: CellProblem
    best: Cells
    job: Job
    limit: float = math.inf
    enough: float = math.inf
    floor: float = 0.0
    typical: float = math.inf
    step: float = 0.0
    obeys: Callable[[Shares], bool] = lambda _: True

    @property
    def ceiling(self) -> float:
        """The objective above which solutions may be ruled out."""
        target = self.job.target
        return min(self.best.objective, self.limit, math.inf if target is None else target)

    @property
    def cutoff(self) -> float:
        """The bound from which a node is pruned. With a step, it is just above a multiple of it."""
        job, best = self.job, self.best.objective
        within_gap = best * (1 - PRUNING_SHARE * job.options.gap)
        if job.target is not None:
            within_gap = job.target if best > job.target else 0.0
        cutoff, step = min(within_gap, self.limit, self.enough), self.step
        if step == 0:
            return cutoff
        return min(cutoff, step * (math.ceil(cutoff / step) - 1) + STEP_ROOM * (cutoff + step))

    @property
    def size(self) -> float:
        """The order of the optimum."""
        return min(self.ceiling, self.typical)

    @property
    def tolerance(self) -> float:
        """The watts to which a bound is computed."""
        return PRICING_TOLERANCE * self.job.options.gap * self.size

    def is_open(self, bound: float) -> bool:
        """Tell whether a node of this bound is worth more work, and there is time for it."""
        return bound < self.cutoff and not self.job.clock.should_stop()

    def offer(self, shares: Shares, multipliers: Floats | None = None) -> None:
        """Make `shares` the incumbent, if they keep every rule and cost less."""
        self.take(Cells.of(self.problem, shares, multipliers))

    def take(self, cells: Cells) -> None:
        """Make scored `cells` the incumbent, if they keep every rule and cost less."""
        if cells.objective < self.best.objective and self.obeys(cells.shares):
            self.best = cells

    def proved(self, least: float) -> float:
        """Turn the least bound of all nodes into one on the problem, with a margin for rounding.

        What fixing has ruled out lies above the ceiling.
        """
        roundings = LARGEST_MAGNIFICATION * (self.problem.point_count + EXTRA_ROUNDINGS)
        bound = min(least, self.ceiling) * (1 - EPSILON * roundings)
        bound = max(bound, min(self.floor, self.ceiling))
        if self.step == 0:
            return bound
        below = 1 - 2 * STEP_ROUNDING
        multiple = self.step * math.ceil(below * bound / self.step)
        return max(bound, below * min(multiple, self.ceiling))
