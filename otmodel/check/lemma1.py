"""Compare a solution with Lemma 1, from the definitions and apart from the code that solves.

Lemma 1 gives point j to the UAV with the least price S_i(M_i)·L_ij + S_i'(M_i)·A_i + λ_i, where
λ_i ≥ 0 is the multiplier of a load limit that binds. That is necessary for an optimum with split
points, and not sufficient. With whole points, a few at the borders rightly disagree.
"""

import numpy as np

from otmodel.check.potentials import potentials
from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.problem.instance import Instance
from otmodel.problem.solution import Solution

# Prices this close, as a share of themselves, are a tie. So are a load and its limit.
TOLERANCE = 1e-6

# A part this far below the mean part's users is rounding left by a solver.
NEGLIGIBLE = 1e-9

# Stands in for a load cost that overflows.
HUGE = 1e150


def agreement(instance: Instance, solution: Solution) -> float:
    """The share of users whose UAV has the least price at the solution's own loads."""
    return cross_check(instance, solution)[0]


def exchange_test(instance: Instance, solution: Solution) -> bool | None:
    """Whether no cycle of exchanges between cells lowers the power at these loads.

    None for whole points of unequal weight, which cannot be exchanged one for one.
    """
    return cross_check(instance, solution)[1]


def cross_check(
    instance: Instance, solution: Solution, path_loss: Floats | None = None
) -> tuple[float, bool | None]:
    """`agreement` and `exchange_test`. Pass `instance.path_loss(positions)` if it is at hand."""
    prices = _Prices(instance, solution, path_loss)
    exchanges, agreeing = prices.survey(np.zeros(len(prices.loads)))
    multipliers = _multipliers(exchanges, _full_uavs(instance, prices.loads))
    if multipliers.any():
        _, agreeing = prices.survey(multipliers)
    weights = instance.users.weights[instance.users.weights > 0]
    applies = (instance.split or np.ptp(weights) == 0) and prices.factors.max() < HUGE
    return agreeing, (potentials(exchanges) is not None) if applies else None


class _Prices:
    """The prices of the parts that a solution serves, one UAV at a time, so in O(n) memory."""

    def __init__(self, instance: Instance, solution: Solution, path_loss: Floats | None) -> None:
        shares, count = solution.shares, len(solution.positions)
        self._instance, self._positions, self._table = instance, solution.positions, path_loss
        self._point, self._uav = shares.point, shares.uav
        self._users = shares.fraction * instance.users.weights[shares.point]
        own_loss = self._losses(self._uav, self._point)
        self.loads = shares.totals(instance.users.weights, count)
        cost = instance.load_cost[:count]
        self.factors = np.fmin(cost(self.loads), HUGE)
        loss_sums = np.bincount(self._uav, self._users * own_loss, count)
        self._offsets = np.fmin(cost.slope(self.loads), HUGE) * loss_sums
        self._paid = self.factors[self._uav] * own_loss + self._offsets[self._uav]
        self._paid[self._users <= NEGLIGIBLE * self._users.mean()] = -np.inf

    def survey(self, multipliers: Floats) -> tuple[Floats, float]:
        """The cheapest move of a user from UAV i to UAV k (K × K), and the agreement."""
        count = len(self.loads)
        exchanges, least = np.full((count, count), np.inf), np.full(len(self._paid), np.inf)
        paid = self._paid + multipliers[self._uav]
        # An idle UAV's price is 0, but it could not take a whole point at that price.
        for uav in np.flatnonzero((self.loads > 0) | self._instance.split):
            offer = self._losses(uav, self._point)
            offer *= (1 + TOLERANCE) * self.factors[uav]
            offer += (1 + TOLERANCE) * self._offsets[uav] + multipliers[uav]
            np.minimum(least, offer, out=least)
            offer -= paid
            np.minimum.at(exchanges[uav], self._uav, offer)
        np.fill_diagonal(exchanges, np.inf)
        # A multiplier makes some offer exactly equal to what is paid, up to rounding.
        overpaying = paid > least * (1 + 1e-12)
        return exchanges.T, float(1 - self._users[overpaying].sum() / self._users.sum())

    def _losses(self, uavs: Ints | np.int64, points: Ints) -> Floats:
        if self._table is not None:
            return self._table[uavs].take(points) if uavs.ndim == 0 else self._table[uavs, points]
        x, y, h = self._positions[uavs].T
        east, north = self._instance.users.xy.T
        distances = np.hypot(east[points] - x, north[points] - y)
        return self._instance.radio.channel.path_loss(distances, h)


def _full_uavs(instance: Instance, loads: Floats) -> Bools:
    """Those with no room for more users or, with whole points, for a typical point."""
    weights, limits = instance.users.weights, instance.fleet.capacity[: len(loads)]
    if instance.split:
        return loads >= limits * (1 - TOLERANCE)
    return np.asarray(loads + weights[weights > 0].mean() > limits)


def _multipliers(exchanges: Floats, full: Bools) -> Floats:
    """The least λ, on full UAVs alone, that keeps the other UAVs' users from preferring them.

    A negative cycle among the full UAVs leaves no such λ. The exchanges are then made dearer, by
    a growing share of the best one's gain, until the cycle is gone.
    """
    into_full = np.where(full, exchanges, np.inf)
    gain = -into_full.min(initial=0.0)
    for share in (0.0, *4.0 ** np.arange(-6, 0)):
        found = potentials(into_full + share * gain)
        if found is not None:
            return -found
    return np.zeros(len(full))
