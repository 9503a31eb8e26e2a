"""Compare a solution with Lemma 1, from the definitions and apart from the code that solves.

Lemma 1 gives point j to the UAV with the least price

    c_i·(S_i(M_i)·L_ij + S_i'(M_i)·A_i) + G_i'(M_i) + λ_i

among those that may serve it. λ_i ≥ 0 is the multiplier of a load limit that binds, and c_i − 1 ≥ 0
that of a power cap. To be left out has the price of its penalty, plus a λ. That is necessary for an
optimum with split points, and not sufficient. With whole points, a few at the borders rightly
disagree.
"""

import threading

import numpy as np

from otmodel.check.evaluation import links_of
from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.problem.cells import CellProblem
from otmodel.problem.instance import Instance
from otmodel.problem.solution import Solution
from otmodel.problem.station_cost import HUGE
from otmodel.runtime.workers import Workers, blocks

# Prices this close, as a share of themselves, are a tie. So are a load and its limit.
TOLERANCE = 1e-6

# A power this close to its cap, as a share of it, is at the cap.
CAP_TOLERANCE = 1e-3

# A part this far below the mean part's users is rounding left by a solver.
NEGLIGIBLE = 1e-9

# Where load limits and power caps both bind, their multipliers are found in turn, this many times.
TURNS = 6


def cross_check(
    instance: Instance, solution: Solution, workers: Workers | None = None
) -> tuple[float, bool | None]:
    """Compute a solution's agreement with Lemma 1, and run the exchange test.

    The agreement is the share of users whose UAV has the least price at the solution's own loads.
    The test says whether no cycle of exchanges between cells lowers the power at these loads. It
    is None for whole points of unequal load, which cannot be exchanged one for one, and where a
    power cap binds.
    """
    prices = Lemma1Prices(instance, solution, workers)
    is_full, is_capped = prices.binding()
    multipliers, scales = np.zeros(len(is_full)), np.ones(len(is_full))
    exchanges, agreeing = prices.exchanges(multipliers, scales)
    multipliers = _multipliers(exchanges, is_full)
    for _ in range((TURNS if is_full.any() else 1) * is_capped.any()):
        ratios = prices.exchanges(multipliers, scales, logarithmic=True)[0]
        scales *= np.exp(_multipliers(ratios, is_capped).clip(max=np.log(HUGE) / TURNS))
        multipliers = _multipliers(prices.exchanges(0 * multipliers, scales)[0], is_full)
    if multipliers.any() or is_capped.any():
        _, agreeing = prices.exchanges(multipliers, scales)
    loads = instance.users.loads[instance.users.loads > 0]
    applies = (instance.split or np.ptp(loads) == 0) and prices.factors.max() < HUGE
    return agreeing, (not bellman_ford(exchanges)[1]) if applies and not is_capped.any() else None


class Lemma1Prices:
    """Lemma 1 prices at a solution's loads, computed a block at a time, so in O(n) memory.

    If users may be left out, `shares` has them at one more UAV. `users` and `own_losses` are the
    load and the loss of each of its entries. `loads`, `loss_sums` and `factors` are each UAV's M,
    A and S(M), and `stations` has its costs and its limits.
    """

    def __init__(
        self, instance: Instance, solution: Solution, workers: Workers | None = None
    ) -> None:
        self._instance, self._workers = instance, workers or Workers()
        self._links = links_of(instance, solution)
        self.shares = shares = solution.shares_at(instance.stations)
        nobody, sites = np.zeros(0, np.int64), instance.fleet.equipping_sites(solution.positions)
        no_losses = np.zeros((len(solution.positions), 0))
        self.stations = CellProblem.of(instance, nobody, no_losses, sites)
        weights, cost = instance.users.loads[shares.point], self.stations.cost
        self.users, self.own_losses = shares.fraction * weights, np.zeros(len(weights))
        for block in blocks(len(weights)):
            self.own_losses[block] = self.losses(shares.point[block], shares.uav[block])
        self.own_losses[self.own_losses == np.inf] = 0  # `evaluate` reports a forbidden pair
        self.loads = shares.sum_by_uav(weights, self.stations.uav_count)
        self.loss_sums = shares.sum_by_uav(weights * self.own_losses, self.stations.uav_count)
        self.factors = np.fmin(cost(self.loads), HUGE)
        # At a breakpoint, a user who leaves saves less than one who comes would cost.
        step = TOLERANCE * bool(cost.breakpoints or cost.congestion_points)
        self._slopes = [
            (cost.power_alone().marginal(loads, self.loss_sums), cost.congestion_slope(loads))
            for loads in (self.loads * (1 - step), self.loads * (1 + step))
        ]

    def losses(self, points: Ints, uavs: Ints) -> Floats:
        """Compute N0·L per unit of load, which is inf for a forbidden pair.

        `points` and `uavs` broadcast.
        """
        last = len(self._links.positions) - 1
        losses = self._instance.radio.noise * self._links.rates(uavs.clip(max=last), points)
        is_rest, penalties = self.stations.is_rest, self._instance.users.penalty_rates
        return np.where(is_rest[uavs], penalties[points], losses) if is_rest.any() else losses

    def binding(self) -> tuple[Bools, Bools]:
        """Find the UAVs at their load limits, and those at their power caps.

        They have no room for more users or, with whole points, for a typical point.
        """
        stations, weights = self.stations, self._instance.users.loads
        more = self.loads * TOLERANCE if stations.split else weights[weights > 0].mean()
        loss_sums = self.loss_sums * (1 + 2 * more / np.where(self.loads > 0, self.loads, 1))
        powers = stations.cost.power(self.loads + more, loss_sums)
        is_full = self.loads + more > stations.max_load
        return is_full, powers > stations.max_power * (1 - CAP_TOLERANCE)

    def exchanges(
        self, multipliers: Floats, scales: Floats, logarithmic: bool = False
    ) -> tuple[Floats, float]:
        """Compute the cheapest move of a user from UAV i to UAV k (K × K), and the agreement.

        A move costs the rise in its price or, if `logarithmic`, in that price's logarithm.
        """
        shares, count, factors = self.shares, len(self.loads), scales * self.factors
        # A cap's multiplier scales the power alone.
        savings, offsets = (scales * power + other for power, other in self._slopes)
        # An idle UAV could not take a whole point at its price, nor any without its opening cost.
        has_opening = self.stations.cost.opening > 0
        is_closed = (self.loads <= 0) & (has_opening | (not self._instance.split))
        negligible = NEGLIGIBLE * self.users.mean() if len(self.users) else 0.0
        exchanges, lock = np.full((count, count), np.inf), threading.Lock()

        def overpaying_users(block: slice) -> float:
            """Count the block's users who overpay, and enter its best moves in `exchanges`."""
            parts = block.start + np.flatnonzero(self.users[block] > negligible)
            parts = parts[np.argsort(shares.uav[parts])]
            uav = shares.uav[parts]
            offers = self.losses(shares.point[parts], np.arange(count)[:, None])
            paid = factors[uav] * self.own_losses[parts] + savings[uav]
            paid += multipliers[uav]
            offers *= ((1 + TOLERANCE) * factors).clip(min=1e-300)[:, None]
            offers += ((1 + TOLERANCE) * offsets + multipliers)[:, None]
            offers[is_closed] = np.inf
            firsts = np.flatnonzero(np.diff(uav, prepend=-1))
            rises = _log(offers) - _log(paid) if logarithmic else offers - paid
            cheapest = np.minimum.reduceat(rises, firsts, axis=1).T
            with lock:
                exchanges[uav[firsts]] = np.minimum(exchanges[uav[firsts]], cheapest)
            # A multiplier makes some offer exactly equal to what is paid, up to rounding.
            return float(self.users[parts][paid > offers.min(axis=0) * (1 + 1e-12)].sum())

        if not self.users.any():
            return exchanges, 0.0
        overpaying = self._workers.map_blocks(overpaying_users, len(self.users), count)
        np.fill_diagonal(exchanges, np.inf)
        return exchanges, float(1 - sum(overpaying) / self.users.sum())


def _log(prices: Floats) -> Floats:
    return np.asarray(np.log(prices.clip(min=1e-300)))


def bellman_ford(lengths: Floats) -> tuple[Floats, list[int]]:
    """Find the greatest potentials u ≤ 0 with u_k ≤ u_i + lengths_ik, or a negative cycle.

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


def _multipliers(exchanges: Floats, full: Bools) -> Floats:
    """Find the least λ on full UAVs that keeps the other UAVs' users from preferring them.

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
