"""The association problem as plain numbers: what bounds and formulations work on."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.problem.instance import Instance
from otmodel.problem.load_cost import LoadCost
from otmodel.problem.shares import Shares

# The fields of a `CellProblem` that have a number or a row for each UAV, besides its `cost`.
PER_UAV = ("loss", "allowed", "base_load", "base_loss", "min_load", "max_load", "max_power")
# No power above this is of interest, which keeps the products in a model finite.
LARGEST_POWER = 1e200
# Proof constant: far more than the share that the margins take off a bound.
LIMIT_ROOM = 0.005


@dataclass(frozen=True, eq=False)
class CellProblem:
    """K UAVs at given positions, and n points that are still open.

    minimise    Σ_i cost_i(M_i) · A_i                        in watts
    where       M_i = base_load_i + Σ_j weights_j x_ij
                A_i = base_loss_i + Σ_j weights_j loss_ij x_ij
    subject to  Σ_i x_ij = 1,  x_ij = 0 unless allowed_ij,  min_load_i ≤ M_i ≤ max_load_i
                cost_i(M_i) · A_i ≤ max_power_i

    `weights` are the points' loads, and `loss` (K × n) is N0 times the path loss per unit of load.
    If users may be left out, a last UAV with no loss takes them. The base terms are the points
    already decided. Only solutions with a power up to `ceiling` are of interest: a model may leave
    out the rest.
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
    max_power: Floats
    ceiling: float = np.inf

    @staticmethod
    def of(instance: Instance, weights: Floats, loss: Floats) -> "CellProblem":
        """The problem with nothing decided, for points of these `weights` and `loss`.

        An infinite loss forbids its pair, unless the point has no load. With a UAV at every
        candidate, those outside the airspace may serve nobody.
        """
        fleet, uavs = instance.fleet, slice(len(loss))
        cost, max_load = instance.load_cost[uavs], np.array(fleet.capacity[uavs])
        max_power, allowed = fleet.power_cap[uavs], loss < np.inf
        if not allowed.all():
            # Products with x must stay finite, and a high loss keeps searches away.
            loss = np.where(allowed, loss, loss.max(initial=0, where=allowed))
            allowed |= weights == 0
        if fleet.kind == "among" and len(loss) == fleet.count == len(fleet.is_usable):
            allowed &= fleet.is_usable[:, None]
        if instance.serve < 1:
            loss = np.vstack([loss, np.zeros(loss.shape[1])])
            allowed = np.vstack([allowed, np.ones(loss.shape[1], dtype=np.bool_)])
            cost = replace(cost, growth=np.append(cost.growth, 0.0))
            max_load = np.append(max_load, instance.most_unserved)
            max_power = np.append(max_power, np.inf)
        base_load, base_loss, min_load = np.zeros((3, len(loss)))
        return CellProblem(
            np.array(weights),
            loss,
            cost,
            instance.split,
            allowed,
            base_load,
            base_loss,
            min_load,
            max_load,
            max_power,
        )

    @property
    def is_capped(self) -> bool:
        """Whether any UAV has a power cap."""
        return bool(np.isfinite(self.max_power).any())

    @cached_property
    def power_limit(self) -> float:
        """Watts above the power of any cells, unless they overflow."""
        loads = np.minimum(self.max_load, self.base_load + self.weights.sum())
        most = self.cost.power(loads, self.base_loss + self.loss @ self.weights)
        total = np.minimum(most, self.max_power).clip(max=LARGEST_POWER).sum()
        return float(total * (1 + 2 * LIMIT_ROOM)) or 1.0

    def is_ruled_out_by(self, bound: float) -> bool:
        """Whether this lower bound proves that there are no cells."""
        return bound > self.power_limit / (1 + LIMIT_ROOM)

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

    def powers(self, shares: Shares) -> Floats:
        """Each UAV's true power, in watts."""
        return self.cost.power(self.loads(shares), self.loss_sums(shares))

    def power(self, shares: Shares) -> float:
        """The true objective, in watts."""
        return float(self.powers(shares).sum())

    def power_at(self, cells: "Cells") -> float:
        """The objective at the loads and loss sums of `cells`, whatever rules they break."""
        return float(self.cost.power(cells.loads, cells.loss_sums).sum())

    def uncapped(self) -> "CellProblem":
        """The relaxation with no power caps."""
        return replace(self, max_power=np.full(self.uav_count, np.inf))

    def at_constant_cost(self) -> "CellProblem":
        """The same pairs and load ranges, to minimise the sum of the losses, with no power caps."""
        return replace(self.uncapped(), cost=LoadCost("constant", np.zeros(self.uav_count)))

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
        """The gate for all solutions: the power is inf if a load, power or pair is not allowed."""
        loads, loss_sums = problem.loads(shares), problem.loss_sums(shares)
        fits = ((problem.min_load <= loads) & (loads <= problem.max_load)).all()
        fits &= problem.allowed[shares.uav, shares.point].all()
        powers = problem.cost.power(loads, loss_sums)
        power = float(powers.sum()) if fits and (powers <= problem.max_power).all() else np.inf
        multipliers = 0 * loads if multipliers is None else multipliers
        return Cells(shares, power, loads, loss_sums, multipliers)


def cheapest(*candidates: Cells) -> Cells:
    """The first of least power."""
    return min(candidates, key=lambda cells: cells.power)


def no_cells(problem: CellProblem) -> Cells:
    """The incumbent of a search that has yet to find a solution."""
    return replace(Cells.of(problem, Shares.whole([])), power=np.inf)
