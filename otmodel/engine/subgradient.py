"""The Lagrangian bound on a selection, raised by a subgradient method with momentum (Polyak 1964).

The steps of a round shrink, and each is taken whether it gains or not: from a parent's prices, a
method that waits for a gain finds none. A running mean of the chosen candidates tends to the
fractional solution. With no master problem, a step costs little more than its pricing.
"""

from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from otmodel.engine.choice import Branch
from otmodel.engine.dual import safe_total
from otmodel.problem.arrays import Bools, Floats
from otmodel.runtime.clock import Clock

# An ascent stalls when a round of steps gains less than a share of what is missing.
ROOT_ROUND, ROOT_STALL = 150, 0.02
NODE_ROUND, NODE_STALL = 80, 0.3
# Estimates may predict a gain in every round. So it also stalls if so many in a row prove none.
MOST_IDLE_ROUNDS = 3
# A round takes at most this share of the time left, so that its prices can still be proved.
ROUND_SHARE = 0.5
# A round's first step is this times the root of the share that it may gain, and its last step so
# many times less. It may gain what is missing, but only so many times as much as the round before.
FIRST_STEP, COOLING, GROWTH = 0.08, 0.05, 3.0
# The weight of a new subgradient in the direction, and of a new choice in the fractional solution.
MOMENTUM, AVERAGING = 0.2, 0.03
# Shares of the power: the least that a round aims at, and that pricing is accurate to.
LEAST_AIM, LEAST_MISSING = 1e-6, 1e-3
# A quota is priced like a point with this share of a mean cell's load.
QUOTA_WEIGHT = 0.3
# Proof constant: far more than the rounding of a rebate, as a share of all the quotas' multipliers.
REBATE_MARGIN = 1e-12
# After a round with no gain, the next aims at this share of its aim.
RETREAT = 0.01
# A price moves in proportion to itself plus this share of the mean price.
MEAN_SCALING = 1.0
# Pricing may err by this share of what is missing, and in a proof by this share of that.
TOLERANCE, PROOF_TOLERANCE = 0.05, 0.2


class Pricing(Protocol):
    """The subproblems of a branch's candidates. No price may pass its entry of `ceilings`."""

    ceilings: Floats

    def values(self, prices: Floats, tolerance: float, rebates: Floats) -> Floats:
        """About each g_c. Those fly that are least after their `rebates`, and their errors should
        add up to `tolerance` watts."""

    def coverage(self, prices: Floats, flies: Bools) -> Floats:
        """Σ x_cj over the candidates that fly, in the cells of the last `values`."""

    def lower_bounds(self, prices: Floats, tolerance: float) -> Floats | None:
        """A proved lower bound on each g_c; None if the time runs out."""


class SubgradientAscent:
    """`estimate` is the best value, at `prices`. Only `value`, from the g_c in `least`, is proved.

    `flying` is the extent to which the fractional solution flies each candidate. `missing` is about
    how far the bound is below the incumbent. After the points' prices come those of the quotas.
    """

    def __init__(
        self,
        pricing: Pricing,
        weights: Floats,
        branch: Branch,
        count: int,
        prices: Floats,
        missing: float,
    ) -> None:
        self._pricing, self._branch, self._count = pricing, branch, count
        self._size, quotas = len(weights), branch.quotas
        # Over any K candidates that meet a quota, its row adds up to 1 or more.
        self._rows = np.array([q.members - (q.least - 1) / count for q in quotas]).reshape(
            len(quotas), len(branch.optional)
        )
        self._weights = np.r_[weights, np.full(len(quotas), QUOTA_WEIGHT * weights.sum() / count)]
        self._ceilings = np.r_[pricing.ceilings, np.full(len(quotas), np.inf)]
        prices = np.r_[prices, np.zeros(len(self._weights) - len(prices))]
        self._optional = np.flatnonzero(branch.optional)
        self._vacancies = min(count - int(branch.required.sum()), len(self._optional))
        self._tolerance = TOLERANCE * missing
        self.prices = self._proved = np.minimum(prices, self._ceilings)
        self.value = self.estimate = -np.inf
        self.least, self.flying = np.zeros((2, len(branch.optional)))
        self._direction, self._gain, self._mass = np.zeros(len(prices)), np.inf, 0.0
        self.prove()

    def rounds(
        self, is_root: bool, aims: Callable[[], tuple[float, float]], clock: Clock
    ) -> Iterator[bool]:
        """Run and prove in turn, and yield whether that has stalled, which ends it.

        `aims` gives the `ceiling` and the value that is `enough`.
        """
        steps, stall = (ROOT_ROUND, ROOT_STALL) if is_root else (NODE_ROUND, NODE_STALL)
        has_stalled, idle = False, 0
        while not (has_stalled or clock.should_stop()):
            (ceiling, enough), estimate, value = aims(), self.estimate, self.value
            self.run(steps, ceiling, enough, clock.part(ROUND_SHARE * clock.remaining))
            has_stalled = not self.estimate - estimate > stall * abs(enough - self.estimate)
            self.prove()
            idle = 0 if self.value - value > stall * abs(enough - self.value) else idle + 1
            yield (has_stalled := has_stalled or idle >= MOST_IDLE_ROUNDS)

    def run(self, steps: int, ceiling: float, enough: float, clock: Clock) -> None:
        """Take that many steps towards `ceiling`, unless the estimate passes `enough` first."""
        mean_price = float(self._weights @ self.prices / self._weights.sum())
        scaling = self.prices + MEAN_SCALING * (mean_price or ceiling / self._weights.sum())
        missing = min(max(ceiling - self.estimate, LEAST_AIM * ceiling), ceiling)
        self._tolerance = TOLERANCE * max(missing, LEAST_MISSING * ceiling)
        aim = max(min(missing, GROWTH * self._gain) / ceiling, LEAST_AIM)
        trial, before = self.prices, self.estimate
        for step in FIRST_STEP * aim**0.5 * np.geomspace(1, COOLING, steps):
            if self.estimate > enough or clock.should_stop():
                break
            trial = trial + step * scaling * self._direction
            trial = np.minimum(np.maximum(trial, 0.0), self._ceilings)
            value, flies, slope = self._price(trial)
            self._direction += MOMENTUM * (slope - self._direction)
            self._mass += AVERAGING * (1 - self._mass)
            self.flying += AVERAGING / self._mass * (flies - self.flying)
            if value > self.estimate:
                self.estimate, self.prices = value, trial
        self._gain = max(self.estimate - before, RETREAT * aim * ceiling)

    def prove(self) -> None:
        """Raise `value` to the bound at the best prices, and correct their estimate."""
        least = self._pricing.lower_bounds(
            self.prices[: self._size], PROOF_TOLERANCE * self._tolerance
        )
        if least is None:
            return
        least = least - self._rebates(self.prices)
        value = safe_total(self._weights, self.prices, least[self._cheapest(least)])
        if value > self.value:
            self.value, self.least, self._proved = value, least, self.prices
        elif self.prices is not self._proved:  # the estimates have misled it
            self.prices = self._proved
        self.estimate, flies, _ = self._price(self.prices)
        if not self.flying.any():
            self.flying = flies.astype(np.float64)

    def _cheapest(self, values: Floats) -> Bools:
        flies, optional = self._branch.required.copy(), self._optional
        if self._vacancies > 0:
            order = values[optional].argpartition(self._vacancies - 1)
            flies[optional[order[: self._vacancies]]] = True
        return flies

    def _price(self, prices: Floats) -> tuple[float, Bools, Floats]:
        """The value, the candidates that attain it, and a subgradient per unit of weight."""
        own, rebates = prices[: self._size], self._rebates(prices)
        values = self._pricing.values(own, self._tolerance, rebates) - rebates
        flies = self._cheapest(values)
        value = float(self._weights @ prices + values @ flies)
        covered = np.concatenate([self._pricing.coverage(own, flies), self._rows @ flies])
        return value, flies, 1 - covered

    def _rebates(self, prices: Floats) -> Floats:
        """What the quotas' multipliers take off each g_c, at most."""
        multipliers = self._weights[self._size :] * prices[self._size :]
        return np.asarray(multipliers @ self._rows + REBATE_MARGIN * multipliers.sum())
