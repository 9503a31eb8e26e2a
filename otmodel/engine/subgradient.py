"""Dual ascent by a subgradient method with momentum (Polyak 1964), for thousands of stations.

The steps of a round shrink, and each is taken whether it gains or not: from a parent's prices, a
method that waits for a gain finds none. A running mean of the chosen stations tends to the
fractional solution. With no master problem, a step costs little more than its pricing.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import cast

import numpy as np

from otmodel.engine.choice import Branch
from otmodel.engine.dual import DualBound, DualFunction
from otmodel.engine.oracle import Oracle
from otmodel.engine.walk import ESTIMATE, CountedDual, Walk, WalkingOracle, absorb, advance
from otmodel.problem.arrays import Floats
from otmodel.runtime.clock import Clock
from otmodel.runtime.workers import BLOCK, blocks

# Estimates may predict a gain in every round. So it also stalls if so many in a row prove none.
MOST_IDLE_ROUNDS = 3
# A round takes at most this share of the time left, so that its prices can still be proved.
ROUND_SHARE = 0.5
# A round's last step is this share of its first. It may gain what is missing, but only so many
# times as much as the round before.
COOLING, GROWTH = 0.05, 3.0
# Shares of the objective: the least that a round aims at, and that pricing is accurate to.
LEAST_AIM, LEAST_MISSING = 1e-6, 1e-3
# A unit of a row is priced like a point with this share of a mean cell's load.
ROW_WEIGHT = 0.3
# After a round with no gain, the next aims at this share of its aim.
RETREAT = 0.01
# Pricing may err by this share of what is missing, and in a proof by this share of that.
TOLERANCE, PROOF_TOLERANCE = 0.05, 0.2
# A walking oracle reads about so many entries in the time that a block allows for one.
QUICK_ENTRIES = 200


@dataclass(frozen=True)
class RoundParams:
    """An ascent stalls when a round of `steps` gains less than the share `stall` of the gap."""

    steps: int
    stall: float


@dataclass(frozen=True)
class Pace:
    """A round's first step is `first_step` times the root of the share that it may gain.

    All prices also move together, `common` times as fast. Where the fleet is nearly full, the dual
    function is almost flat in that direction, and its maximum is far away.
    """

    first_step: float = 0.08
    common: float = 0.0


STEADY = Pace()


class SubgradientAscent:
    """Raises a dual function by subgradient steps.

    `estimate` is the function's best value, at `prices`. Only the bound `best` is proved.
    `flying` is the extent to which the fractional solution flies each station. `missing` is about
    how far the bound is below the incumbent. Rows that the start has no multiplier for start at 0.
    """

    def __init__(
        self, dual: DualFunction, oracle: Oracle, start: Floats, missing: float, pace: Pace = STEADY
    ) -> None:
        self._pace = pace
        self._dual, self._oracle, size = dual, oracle, len(dual.weights)
        self.flying = np.zeros(len(dual.choice.groups))
        self._count = max(dual.choice.cheapest(self.flying - 1).sum(), 1)
        self._range = np.hstack([[np.zeros(size), oracle.ceilings], dual.rows.multiplier_range])
        prices = np.r_[start, np.zeros(size + len(dual.rows) - len(start))]
        self._tolerance = TOLERANCE * missing / self._count
        self.prices = self._proved = prices.clip(*self._range)
        self.best, self.estimate = DualBound.at(np.zeros(size), 0 * self.flying, -np.inf), -np.inf
        self._direction, self._gain, self._record = np.zeros(len(prices)), np.inf, np.zeros(2)
        # Steps are taken in blocks, between which the clock is read.
        self._counted, self._work = None, BLOCK
        if isinstance(oracle, WalkingOracle) and isinstance(branch := dual.choice, Branch):
            fixed_costs = 0 * self.flying if dual.fixed_costs is None else dual.fixed_costs
            rows = dual.rows.offset, dual.rows.limits
            self._work = 1 + oracle.work // QUICK_ENTRIES
            self._counted = CountedDual(dual.weights, branch.selections, fixed_costs, *rows)
        self.prove()

    @property
    def value(self) -> float:
        return self.best.value

    def rounds(
        self, params: RoundParams, aims: Callable[[], tuple[float, float]], clock: Clock
    ) -> Iterator[bool]:
        """Run and prove in turn, and yield whether that has stalled, which ends it.

        `aims` gives the `ceiling` and the value that is `enough`.
        """
        has_stalled, idle, stall = False, 0, params.stall
        while not (has_stalled or clock.should_stop()):
            (ceiling, enough), estimate, value = aims(), self.estimate, self.value
            self.run(params.steps, ceiling, enough, clock.part(ROUND_SHARE * clock.remaining))
            has_stalled = not self.estimate - estimate > stall * abs(enough - self.estimate)
            self.prove()
            idle = 0 if self.value - value > stall * abs(enough - self.value) else idle + 1
            yield (has_stalled := has_stalled or idle >= MOST_IDLE_ROUNDS)

    def run(self, steps: int, ceiling: float, enough: float, clock: Clock) -> None:
        """Take that many steps towards `ceiling`, unless the estimate passes `enough` first."""
        missing = min(max(ceiling - self.estimate, LEAST_AIM * ceiling), ceiling)
        self._tolerance = TOLERANCE * max(missing, LEAST_MISSING * ceiling) / self._count
        aim = max(min(missing, GROWTH * self._gain) / ceiling, LEAST_AIM)
        before = self.estimate
        lengths = self._pace.first_step * aim**0.5 * COOLING ** np.linspace(0, 1, steps)
        self._record[ESTIMATE], self.prices, self.flying = before, +self.prices, +self.flying
        scaling, weights = self._scaling(ceiling), self._dual.weights
        common = (
            self._pace.common * weights * (scaling[: len(weights)] @ weights) / weights.sum() ** 2
        )
        moving = +self.prices, self._direction, scaling, common, *self._range
        walk = Walk(*moving, self.prices, self.flying, self._record)  # type: ignore[call-arg]
        for part in blocks(steps, self._work):
            if self._record[ESTIMATE] > enough or clock.should_stop():
                break
            self._walk(walk, lengths[part], enough)
        self.estimate = float(self._record[ESTIMATE])
        self._gain = max(self.estimate - before, RETREAT * aim * ceiling)

    def _walk(self, walk: Walk, lengths: Floats, enough: float) -> None:
        if self._counted is not None:
            cast(WalkingOracle, self._oracle).walk(self._counted, walk, lengths, enough)
            return
        for length in lengths:
            advance(walk, length)
            absorb(walk, *self._dual.slope(+walk.trial, self._oracle, self._tolerance))

    def prove(self) -> None:
        """Raise `best` to the bound at the best prices, and correct their estimate."""
        found = self._dual.at(self.prices, self._oracle, PROOF_TOLERANCE * self._tolerance)
        if found is None:
            return
        if found.value > self.value:
            self.best, self._proved = found, self.prices
        self.prices = self._proved  # if no better, the estimates have misled it
        self.estimate, flies, _ = self._dual.slope(self.prices, self._oracle, self._tolerance)
        if not self.flying.any():
            self.flying, self._count = flies, max(flies.sum(), 1)

    def _scaling(self, ceiling: float) -> Floats:
        """Compute how far each price moves: in proportion to its size plus the mean price."""
        weights, unit = self._dual.weights, self._dual.rows.unit
        prices, multipliers = np.split(np.abs(self.prices), [len(weights)])
        revenue = float(weights @ prices) or ceiling
        of_rows = (multipliers + ROW_WEIGHT * revenue / self._count / unit) / unit
        return np.concatenate([prices + revenue / weights.sum(), of_rows])
