"""The association problem as plain numbers: what bounds and formulations work on."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.problem.instance import Instance
from otmodel.problem.load_cost import LoadCost
from otmodel.problem.shares import Shares

# The fields of a `CellProblem` that have a number or a row for each UAV, besides its `cost`.
PER_UAV = ("loss", "allowed", "base_load", "base_loss", "min_load", "max_load")


@dataclass(frozen=True, eq=False)
class CellProblem:
    """K UAVs at given positions, and n points that are still open.

    minimise    Σ_i cost_i(M_i) · A_i                        in watts
    where       M_i = base_load_i + Σ_j weights_j x_ij
                A_i = base_loss_i + Σ_j weights_j loss_ij x_ij
    subject to  Σ_i x_ij = 1,  x_ij = 0 unless allowed_ij,  min_load_i ≤ M_i ≤ max_load_i

    `loss` (K × n) is N0 times the path loss. The base terms are the points already decided.
    Only solutions with a power up to `ceiling` are of interest: a model may leave out the rest.
    """

    weights: Floats
    loss: Floats
    cost: LoadCost
    split: bool
    allowed: Bools
    base_load: Floats
    base_loss: Floats
    min_load: Floats
    max_load: Floats
    ceiling: float = np.inf

    @staticmethod
    def of(instance: Instance, weights: Floats, loss: Floats) -> "CellProblem":
        """The problem with nothing decided, for points of these `weights` and `loss`."""
        uavs = len(loss)
        return CellProblem(
            weights=np.array(weights),
            loss=loss,
            cost=instance.load_cost,
            split=instance.split,
            allowed=np.ones(loss.shape, dtype=np.bool_),
            base_load=np.zeros(uavs),
            base_loss=np.zeros(uavs),
            min_load=np.zeros(uavs),
            max_load=np.array(instance.fleet.capacity),
        )

    @property
    def uav_count(self) -> int:
        return len(self.loss)

    @property
    def point_count(self) -> int:
        return len(self.weights)

    @cached_property
    def load_step(self) -> float:
        """The step by which loads rise from `base_load`; 0 if there is none.

        There is one when points are whole, and their weights are all equal or all integers.
        """
        weights = self.weights[self.weights > 0]
        if self.split or len(weights) == 0:
            return 0.0
        if (weights == weights[0]).all():
            return float(weights[0])
        if (weights == np.rint(weights)).all() and weights.sum() < 2**52:
            return float(np.gcd.reduce(weights.astype(np.int64)))
        return 0.0

    def loads(self, shares: Shares) -> Floats:
        """M_i."""
        return self.base_load + shares.totals(self.weights, self.uav_count)

    def loss_sums(self, shares: Shares) -> Floats:
        """A_i."""
        losses = self.weights[shares.point] * self.loss[shares.uav, shares.point]
        return self.base_loss + shares.sum_by_uav(losses, self.uav_count)

    def power(self, shares: Shares) -> float:
        """The true objective, in watts."""
        return float(self.cost.power(self.loads(shares), self.loss_sums(shares)).sum())

    def deciding(self, points: Ints, uavs: Ints) -> "CellProblem":
        """What is left once `points` go to `uavs`. The other points keep their order."""
        decided = Shares(points, uavs, np.ones(len(points)))
        rest = np.delete(np.arange(self.point_count), points)
        return replace(
            self.keeping(rest), base_load=self.loads(decided), base_loss=self.loss_sums(decided)
        )

    def keeping(self, points: Ints) -> "CellProblem":
        """The problem on `points` alone, in that order."""
        return replace(
            self,
            weights=self.weights[points],
            loss=self.loss.take(points, axis=1),
            allowed=self.allowed.take(points, axis=1),
        )


@dataclass(frozen=True, eq=False)
class Cells:
    """A solution of a `CellProblem`, with its M_i and A_i.

    `multipliers` are those of the load ranges: above 0 at a full UAV, below 0 at a least load.
    """

    shares: Shares
    power: float
    loads: Floats
    loss_sums: Floats
    multipliers: Floats

    @staticmethod
    def of(problem: CellProblem, shares: Shares, multipliers: Floats | None = None) -> "Cells":
        """The gate for all solutions: the power is inf if a load or a pair is not allowed."""
        loads, loss_sums = problem.loads(shares), problem.loss_sums(shares)
        fits = ((problem.min_load <= loads) & (loads <= problem.max_load)).all()
        fits &= problem.allowed[shares.uav, shares.point].all()
        power = float(problem.cost.power(loads, loss_sums).sum()) if fits else np.inf
        multipliers = 0 * loads if multipliers is None else multipliers
        return Cells(shares, power, loads, loss_sums, multipliers)


def cheapest(*candidates: Cells) -> Cells:
    """The first of least power."""
    return min(candidates, key=lambda cells: cells.power)


def no_cells(problem: CellProblem) -> Cells:
    """The incumbent of a search that has yet to find a solution."""
    return replace(Cells.of(problem, Shares.whole([])), power=np.inf)
