"""The selection problem as plain numbers: an association problem with a UAV at every candidate."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from otmodel.association.posing import Posed, pose
from otmodel.check.evaluation import evaluate
from otmodel.problem.arrays import Bools, Ints
from otmodel.problem.cells import PER_UAV, CellProblem, Cells
from otmodel.problem.instance import Instance, at_every_site, required_sites
from otmodel.problem.shares import Shares
from otmodel.problem.solution import Solution
from otmodel.runtime.workers import Workers


@dataclass(frozen=True, eq=False)
class Candidates:
    """`count` of the UAVs of `posed` may serve, the `required` ones among them."""

    posed: Posed
    count: int

    @staticmethod
    def of(instance: Instance, workers: Workers) -> "Candidates":
        assert instance.fleet.sites is not None
        posed = pose(at_every_site(instance), instance.fleet.sites, workers)
        return Candidates.on(instance, posed)

    @staticmethod
    def on(instance: Instance, posed: Posed) -> "Candidates":
        """`posed` has a UAV at every site of the instance."""
        return Candidates(posed, instance.fleet.count + (instance.serve < 1))

    @cached_property
    def required(self) -> Bools:
        return required_sites(self.posed.instance)

    @cached_property
    def optional(self) -> Bools:
        """The candidates that are in the airspace."""
        optional = ~self.required
        optional[: len(self.posed.positions)] &= self.posed.instance.fleet.is_usable
        return optional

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
        sites = evaluate(self.posed.instance, solution.positions, solution.shares).sites
        chosen = np.append(sites, len(self.posed.positions))
        return Cells.of(self.problem, at_candidates(self.posed.shares(solution), chosen))

    def chosen(self, shares: Shares) -> tuple[Ints, Shares]:
        """The required and the busiest candidates, and the shares with those numbered from 0."""
        busy = np.bincount(shares.uav, shares.fraction, len(self))
        ranks = np.where(self.required, np.inf, np.where(self.optional, busy, -1))
        chosen = np.sort(np.argsort(-ranks, kind="stable")[: self.count])
        shares = shares.only(np.isin(shares.uav, chosen))
        return chosen, replace(shares, uav=np.searchsorted(chosen, shares.uav))

    def solution(self, shares: Shares) -> Solution:
        chosen, shares = self.chosen(shares)
        positions = self.posed.positions[chosen[chosen < len(self.posed.positions)]]
        return replace(self.posed, positions=positions).solution(shares)


def at_candidates(shares: Shares, chosen: Ints) -> Shares:
    """The same shares, where UAV k is now called `chosen[k]`."""
    return replace(shares, uav=chosen[shares.uav])
