"""Everything that a method is given."""

from dataclasses import dataclass, field, replace
from typing import Any

from otmodel.problem.arrays import Floats
from otmodel.problem.instance import Instance
from otmodel.problem.options import Options
from otmodel.problem.solution import Solution
from otmodel.runtime.clock import Clock
from otmodel.runtime.progress import ProgressLog
from otmodel.runtime.workers import Workers


@dataclass(frozen=True, eq=False)
class Job:
    """A method's task. `positions` (K × 3) and `cells` are where to start, if that is known.

    With a `target`, the only question is whether the objective can reach that value. A method may
    then stop at a solution that does, or at a bound which shows that none can.
    """

    instance: Instance
    options: Options
    clock: Clock
    workers: Workers
    log: ProgressLog = field(default_factory=ProgressLog)
    positions: Floats | None = None
    cells: Solution | None = None
    target: float | None = None

    def part(self, share: float = 1.0) -> "Job":
        """Make a job for a subproblem, with that share of the time left and a log of its own."""
        return replace(self, log=ProgressLog(sign=self.instance.criterion.sign)).within(share)

    def within(self, share: float) -> "Job":
        """Limit this job to that share of the time left."""
        return replace(self, clock=self.clock.part(share * self.clock.remaining))

    def with_options(self, **changes: Any) -> "Job":
        return replace(self, options=replace(self.options, **changes))

    def starting_from(self, solution: Solution) -> "Job":
        return replace(self, positions=solution.positions, cells=solution)
