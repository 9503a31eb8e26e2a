"""The selection problem as plain numbers: an association problem with a UAV at every candidate."""

from dataclasses import dataclass, replace

import numpy as np

from otmodel.association.posing import Posed, pose
from otmodel.association.search.descent import Cells
from otmodel.problem.arrays import Ints
from otmodel.problem.cells import CellProblem
from otmodel.problem.instance import Instance
from otmodel.problem.solution import Solution
from otmodel.runtime.workers import Workers


@dataclass(frozen=True, eq=False)
class Choice:
    """UAV k of `cells` is at candidate `chosen[k]`."""

    chosen: Ints
    cells: Cells

    @property
    def power(self) -> float:
        return self.cells.power


@dataclass(frozen=True, eq=False)
class Candidates:
    """`count` of the UAVs of `posed` may fly."""

    posed: Posed
    count: int

    @staticmethod
    def of(instance: Instance, workers: Workers) -> "Candidates":
        fleet = instance.fleet
        assert fleet.sites is not None
        alike = np.zeros(len(fleet.sites), dtype=np.int64)
        everywhere = replace(
            fleet,
            count=len(alike),
            bandwidth=fleet.bandwidth[alike],
            max_users=fleet.max_users[alike],
        )
        return Candidates(
            pose(replace(instance, fleet=everywhere), fleet.sites, workers), fleet.count
        )

    def __len__(self) -> int:
        return self.problem.uav_count

    @property
    def problem(self) -> CellProblem:
        return self.posed.problem

    def only(self, chosen: Ints) -> CellProblem:
        """The association problem of these candidates."""
        problem = self.problem
        rows = ("loss", "cost", "allowed", "base_load", "base_loss", "min_load", "max_load")
        return replace(problem, **{name: getattr(problem, name)[chosen] for name in rows})

    def choice(self, solution: Solution) -> Choice:
        """The candidates under a solution's UAVs, and idle ones to make up the count."""
        vacant = list(range(len(self)))
        chosen = []
        for position in solution.positions:
            offsets = np.abs(self.posed.positions[vacant] - position).max(axis=1)
            chosen.append(vacant.pop(int(offsets.argmin())))
        filled = np.array((chosen + vacant)[: self.count])
        return Choice(filled, Cells.of(self.only(filled), self.posed.shares(solution)))

    def solution(self, choice: Choice) -> Solution:
        placed = replace(self.posed, positions=self.posed.positions[choice.chosen])
        return placed.solution(choice.cells.shares)
