"""Compare a solution with Lemma 1, from the definitions and apart from the code that solves.

Lemma 1 gives point j to the UAV with the least price S_i(M_i)·L_ij + S_i'(M_i)·A_i + λ_i, where
λ_i ≥ 0 is the multiplier of a load limit that binds. That is necessary for an optimum with split
points, and not sufficient. With whole points, a few at the borders rightly disagree.
"""

import threading

import numpy as np

from otmodel.check.evaluation import served_losses
from otmodel.check.potentials import potentials
from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.problem.instance import Instance
from otmodel.problem.solution import Solution
from otmodel.runtime.workers import Workers

# Prices this close, as a share of themselves, are a tie. So are a load and its limit.
TOLERANCE = 1e-6

# A part this far below the mean part's users is rounding left by a solver.
NEGLIGIBLE = 1e-9

# Stands in for a load cost that overflows.
HUGE = 1e150


def cross_check(
    instance: Instance,
    solution: Solution,
    path_loss: Floats | None = None,
    workers: Workers | None = None,
) -> tuple[float, bool | None]:
    """The agreement, and the exchange test. Pass a multiple of the path losses if it is at hand.

    The agreement is the share of users whose UAV has the least price at the solution's own loads.
    The test says whether no cycle of exchanges between cells lowers the power at these loads. It
    is None for whole points of unequal weight, which cannot be exchanged one for one.
    """
    prices = _Prices(instance, solution, path_loss, workers or Workers())
    exchanges, agreeing = prices.survey(np.zeros(len(prices.loads)))
    multipliers = _multipliers(exchanges, _full_uavs(instance, prices.loads))
    if multipliers.any():
        _, agreeing = prices.survey(multipliers)
    weights = instance.users.weights[instance.users.weights > 0]
    applies = (instance.split or np.ptp(weights) == 0) and prices.factors.max() < HUGE
    return agreeing, (potentials(exchanges) is not None) if applies else None


class _Prices:
    """The prices of the parts that a solution serves, a block at a time, so in O(n) memory."""

    def __init__(
        self, instance: Instance, solution: Solution, path_loss: Floats | None, workers: Workers
    ) -> None:
        self._instance, self._solution, self._table = instance, solution, path_loss
        self._workers = workers
        shares, count = solution.shares, len(solution.positions)
        self._users = shares.fraction * instance.users.weights[shares.point]
        self._negligible = NEGLIGIBLE * self._users.mean()
        own_loss = (
            served_losses(instance, solution)
            if path_loss is None
            else path_loss[shares.uav, shares.point]
        )
        self.loads = np.bincount(shares.uav, self._users, count).astype(np.float64)
        cost = instance.load_cost[:count]
        self.factors = np.fmin(cost(self.loads), HUGE)
        loss_sums = np.bincount(shares.uav, self._users * own_loss, count)
        self._offsets = np.fmin(cost.slope(self.loads), HUGE) * loss_sums

    def survey(self, multipliers: Floats) -> tuple[Floats, float]:
        """The cheapest move of a user from UAV i to UAV k (K × K), and the agreement."""
        count = len(self.loads)
        exchanges, lock = np.full((count, count), np.inf), threading.Lock()

        def survey_block(block: slice) -> float:
            cells, cheapest, overpaying = self._survey_block(block, multipliers)
            with lock:
                exchanges[cells] = np.minimum(exchanges[cells], cheapest)
            return overpaying

        # Few arrays are in use at once, so the blocks may be large.
        overpaying = self._workers.map_blocks(survey_block, len(self._users), 1 + count // 4)
        np.fill_diagonal(exchanges, np.inf)
        return exchanges, float(1 - sum(overpaying) / self._users.sum())

    def _survey_block(self, block: slice, multipliers: Floats) -> tuple[Ints, Floats, float]:
        """The cells in a block, their cheapest moves to each UAV, and the users who overpay."""
        shares = self._solution.shares
        parts = block.start + np.flatnonzero(self._users[block] > self._negligible)
        parts = parts[np.argsort(shares.uav[parts])]
        uav = shares.uav[parts]
        offers = self._losses(shares.point[parts])
        paid = self.factors[uav] * offers[uav, np.arange(len(uav))] + self._offsets[uav]
        paid += multipliers[uav]
        offers *= ((1 + TOLERANCE) * self.factors)[:, None]
        offers += ((1 + TOLERANCE) * self._offsets + multipliers)[:, None]
        if not self._instance.split:
            # An idle UAV's price is 0, but it could not take a whole point at that price.
            offers[self.loads <= 0] = np.inf
        # A multiplier makes some offer exactly equal to what is paid, up to rounding.
        overpaying = self._users[parts][paid > offers.min(axis=0) * (1 + 1e-12)].sum()
        offers -= paid
        firsts = np.flatnonzero(np.diff(uav, prepend=-1))
        return uav[firsts], np.minimum.reduceat(offers, firsts, axis=1).T, overpaying

    def _losses(self, points: Ints) -> Floats:
        if self._table is not None:
            return self._table.take(points, axis=1)
        x, y, h = self._solution.positions.T[:, :, None]
        east, north = self._instance.users.xy[points].T
        return self._instance.radio.channel.path_loss(np.hypot(east - x, north - y), h)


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
