"""The selection problem as plain numbers: an association problem with a UAV at every candidate."""

from dataclasses import dataclass, replace

import numpy as np

from otmodel.association.posing import Posed, pose
from otmodel.problem.arrays import Ints
from otmodel.problem.cells import PER_UAV, CellProblem, Cells
from otmodel.problem.instance import Instance, at_every_site
from otmodel.problem.shares import Shares
from otmodel.problem.solution import Solution
from otmodel.runtime.workers import Workers


@dataclass(frozen=True, eq=False)
class Candidates:
    """`count` of the UAVs of `posed` may fly."""

    posed: Posed
    count: int

    @staticmethod
    def of(instance: Instance, workers: Workers) -> "Candidates":
        fleet = instance.fleet
        assert fleet.sites is not None
        return Candidates(pose(at_every_site(instance), fleet.sites, workers), fleet.count)

    def __len__(self) -> int:
        return self.problem.uav_count

    @property
    def problem(self) -> CellProblem:
        return self.posed.problem

    def only(self, chosen: Ints) -> CellProblem:
        """The association problem of these candidates."""
        problem = self.problem
        return replace(problem, **{n: getattr(problem, n)[chosen] for n in ("cost", *PER_UAV)})

    def cells(self, solution: Solution) -> Cells:
        """A solution's cells, with each UAV named by the candidate under it."""
        vacant, chosen = list(range(len(self))), []
        for position in solution.positions:
            offsets = np.abs(self.posed.positions[vacant] - position).max(axis=1)
            chosen.append(vacant.pop(int(offsets.argmin())))
        return Cells.of(self.problem, at_candidates(self.posed.shares(solution), np.array(chosen)))

    def chosen(self, shares: Shares) -> tuple[Ints, Shares]:
        """The `count` busiest candidates, and the shares with those numbered from 0."""
        table = shares.table(*self.problem.allowed.shape)
        chosen = np.sort(np.argsort(-table.sum(axis=1), kind="stable")[: self.count])
        return chosen, Shares.from_table(table[chosen])

    def solution(self, shares: Shares) -> Solution:
        chosen, shares = self.chosen(shares)
        return replace(self.posed, positions=self.posed.positions[chosen]).solution(shares)


def at_candidates(shares: Shares, chosen: Ints) -> Shares:
    """The same shares, where UAV k is now called `chosen[k]`."""
    return replace(shares, uav=chosen[shares.uav])
