"""Everything that a method is given."""

from dataclasses import dataclass, replace

from otmodel.problem.arrays import Floats
from otmodel.problem.instance import Instance
from otmodel.problem.options import Options
from otmodel.problem.solution import Solution
from otmodel.runtime.clock import Clock
from otmodel.runtime.workers import Workers


@dataclass(frozen=True, eq=False)
class Job:
    """`positions` (K × 3) and `cells` are where to start, if that is known."""

    instance: Instance
    options: Options
    clock: Clock
    workers: Workers
    positions: Floats | None = None
    cells: Solution | None = None

    def part(self, share: float = 1.0) -> "Job":
        """A subproblem with that share of the time left. Its bounds stay off this job's record."""
        return replace(self, clock=self.clock.part(share * self.clock.remaining))

    def within(self, share: float) -> "Job":
        """This job, with only that share of the time left."""
        return replace(self, clock=self.clock.within(share * self.clock.remaining))

    def starting_from(self, solution: Solution) -> "Job":
        return replace(self, positions=solution.positions, cells=solution)
