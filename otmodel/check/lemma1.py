"""Compare a solution with Lemma 1, from the definitions and apart from the code that solves.

Lemma 1 gives point j to the UAV with the least price S_i(M_i)·L_ij + S_i'(M_i)·A_i + λ_i, where
λ_i ≥ 0 is the multiplier of a load limit that binds. That is necessary for an optimum with split
points, and not sufficient. With whole points, a few at the borders rightly disagree.
"""

import threading

import numpy as np

from otmodel.check.evaluation import served_losses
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
    instance: Instance, solution: Solution, workers: Workers | None = None
) -> tuple[float, bool | None]:
    """The agreement, and the exchange test.

    The agreement is the share of users whose UAV has the least price at the solution's own loads.
    The test says whether no cycle of exchanges between cells lowers the power at these loads. It
    is None for whole points of unequal weight, which cannot be exchanged one for one.
    """
    prices = Prices(instance, solution, workers)
    exchanges, agreeing = prices.exchanges(np.zeros(len(prices.loads)))
    multipliers = _multipliers(exchanges, _full_uavs(instance, prices.loads))
    if multipliers.any():
        _, agreeing = prices.exchanges(multipliers)
    weights = instance.users.weights[instance.users.weights > 0]
    applies = (instance.split or np.ptp(weights) == 0) and prices.factors.max() < HUGE
    return agreeing, (not bellman_ford(exchanges)[1]) if applies else None


class Prices:
    """Lemma 1 prices at a solution's loads, computed a block at a time, so in O(n) memory.

    `users` and `own_losses` have a value for each entry of the solution's shares. `loads`,
    `loss_sums` and `factors` are each UAV's M, A and S(M).
    """

    def __init__(
        self, instance: Instance, solution: Solution, workers: Workers | None = None
    ) -> None:
        self._instance, self._solution, self._workers = instance, solution, workers or Workers()
        shares, count = solution.shares, len(solution.positions)
        weights, cost = instance.users.weights[shares.point], instance.load_cost[:count]
        self.users, self.own_losses = shares.fraction * weights, served_losses(instance, solution)
        self.loads = shares.sum_by_uav(weights, count)
        self.loss_sums = shares.sum_by_uav(weights * self.own_losses, count)
        self.factors = np.fmin(cost(self.loads), HUGE)
        self._offsets = np.fmin(cost.slope(self.loads), HUGE) * self.loss_sums

    def losses(self, points: Ints, uavs: Ints) -> Floats:
        """The path losses between `points` and `uavs`, which broadcast."""
        x, y, h = self._solution.positions.T[:, uavs]
        east, north = self._instance.users.xy[points].T
        distances = np.sqrt((east - x) ** 2 + (north - y) ** 2)
        return self._instance.radio.channel.path_loss(distances, h)

    def exchanges(self, multipliers: Floats) -> tuple[Floats, float]:
        """The cheapest move of a user from UAV i to UAV k (K × K), and the agreement."""
        shares, count = self._solution.shares, len(self.loads)
        negligible = NEGLIGIBLE * self.users.mean()
        exchanges, lock = np.full((count, count), np.inf), threading.Lock()

        def overpaying_users(block: slice) -> float:
            """Also enters the block's cheapest moves in `exchanges`."""
            parts = block.start + np.flatnonzero(self.users[block] > negligible)
            parts = parts[np.argsort(shares.uav[parts])]
            uav = shares.uav[parts]
            offers = self.losses(shares.point[parts], np.arange(count)[:, None])
            paid = self.factors[uav] * offers[uav, np.arange(len(uav))] + self._offsets[uav]
            paid += multipliers[uav]
            offers *= ((1 + TOLERANCE) * self.factors)[:, None]
            offers += ((1 + TOLERANCE) * self._offsets + multipliers)[:, None]
            if not self._instance.split:
                # An idle UAV's price is 0, but it could not take a whole point at that price.
                offers[self.loads <= 0] = np.inf
            firsts = np.flatnonzero(np.diff(uav, prepend=-1))
            cheapest = np.minimum.reduceat(offers - paid, firsts, axis=1).T
            with lock:
                exchanges[uav[firsts]] = np.minimum(exchanges[uav[firsts]], cheapest)
            # A multiplier makes some offer exactly equal to what is paid, up to rounding.
            return float(self.users[parts][paid > offers.min(axis=0) * (1 + 1e-12)].sum())

        overpaying = self._workers.map_blocks(overpaying_users, len(self.users), count)
        np.fill_diagonal(exchanges, np.inf)
        return exchanges, float(1 - sum(overpaying) / self.users.sum())


def bellman_ford(lengths: Floats) -> tuple[Floats, list[int]]:
    """The greatest potentials u ≤ 0 with u_k ≤ u_i + lengths_ik, or a negative cycle.

    `lengths` is K × K, with inf for a missing arc. The cycle lists its nodes in order, and is
    empty exactly when the potentials hold. Any cycle among the predecessors is negative.
    """
    count = len(lengths)
    potentials, predecessor = np.zeros(count), np.full(count + 1, count)  # node K is the source
    while (heads := (via := potentials[:, None] + lengths).min(axis=0) < potentials).any():
        predecessor[:count][heads] = via[:, heads].argmin(axis=0)
        potentials[heads] = via[:, heads].min(axis=0)
        ancestor = predecessor
        for _ in range(count.bit_length()):
            ancestor = ancestor[ancestor]
        # After K steps back, a node that has not reached the source is on a cycle.
        if ancestor.min() < count:
            cycle = [int(ancestor.min())]
            while predecessor[cycle[0]] != cycle[-1]:
                cycle.insert(0, int(predecessor[cycle[0]]))
            return potentials, cycle
    return potentials, []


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
        potentials, cycle = bellman_ford(into_full + share * gain)
        if not cycle:
            return -potentials
    return np.zeros(len(full))
