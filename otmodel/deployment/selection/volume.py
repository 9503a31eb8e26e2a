"""The Lagrangian bound on a selection, raised by the volume algorithm (Barahona and Anbil 2000).

It steps from the best prices so far along a running mean of the subgradients. The same mean of the
chosen candidates tends to the fractional solution. With no master problem, a step costs little
more than its pricing, however many candidates there are.
"""

from typing import Protocol

import numpy as np

from otmodel.deployment.selection.bound import Branch
from otmodel.lagrangian.relaxation import safe_total
from otmodel.problem.arrays import Bools, Floats
from otmodel.runtime.clock import Clock

# A step is this share of Polyak's at first. It grows after a gain, and shrinks after many misses.
FIRST_STEP, LARGEST_STEP, GROWTH, SHRINKAGE, MISSES = 0.05, 2.0, 1.1, 0.66, 12
# The range of a new subgradient's weight in the mean.
LEAST_WEIGHT, LARGEST_WEIGHT = 0.01, 0.1
# Polyak's step aims at the incumbent, but within these shares above the value.
LEAST_AIM, LARGEST_AIM = 1e-3, 0.1
# A price moves in proportion to itself plus this share of the mean price.
MEAN_SCALING = 1.0
# Pricing may err by this share of what is missing, and in a proof by this share of that.
TOLERANCE, PROOF_TOLERANCE = 0.05, 0.2


class Pricing(Protocol):
    """The subproblems of a branch's candidates. No price may pass its entry of `ceilings`."""

    ceilings: Floats

    def values(self, prices: Floats, tolerance: float) -> Floats:
        """About each g_c. The errors of those that fly should add up to `tolerance` watts."""

    def coverage(self, prices: Floats, flies: Bools) -> Floats:
        """Σ x_cj over the candidates that fly, in the cells of the last `values`."""

    def lower_bounds(self, prices: Floats, tolerance: float) -> Floats | None:
        """A proved lower bound on each g_c; None if the time runs out."""


class VolumeAscent:
    """`estimate` is the best value, at `prices`. Only `value`, from the g_c in `least`, is proved.

    `flying` is the extent to which the fractional solution flies each candidate. `missing` is about
    how far the bound is below the incumbent.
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
        self._pricing, self._weights, self._branch, self._count = pricing, weights, branch, count
        self._optional = np.flatnonzero(branch.optional)
        self._vacancies = min(count - int(branch.required.sum()), len(self._optional))
        self._tolerance = TOLERANCE * missing
        self.prices = self._proved = np.minimum(prices, pricing.ceilings)
        self.value = self.estimate = -np.inf
        self.least, self.flying = np.zeros((2, len(branch.optional)))
        self._direction, self._step, self._misses = np.zeros(len(prices)), FIRST_STEP, 0
        self.prove()

    def run(self, steps: int, ceiling: float, enough: float, clock: Clock) -> None:
        """Take that many steps towards `ceiling`, unless the estimate passes `enough` first."""
        mean_price = float(self._weights @ self.prices / self._weights.sum())
        scaling = self.prices + MEAN_SCALING * (mean_price or ceiling / self._weights.sum())
        self._tolerance = TOLERANCE * min(
            max(ceiling - self.estimate, LEAST_AIM * ceiling), ceiling
        )
        metric = self._weights * scaling
        for _ in range(steps):
            direction = self._direction
            weighted = metric * direction
            norm = weighted @ direction
            if not norm > 0 or self.estimate > enough or clock.should_stop():
                return
            missing = min(max(ceiling - self.estimate, LEAST_AIM * ceiling), LARGEST_AIM * ceiling)
            trial = self.prices + self._step * missing / norm * scaling * direction
            trial = np.minimum(np.maximum(trial, 0.0), self._pricing.ceilings)
            value, flies, slope = self._price(trial)
            change = slope - direction
            shortest = -float(weighted @ change) / (float((metric * change) @ change) or 1.0)
            weight = min(max(shortest, LEAST_WEIGHT), LARGEST_WEIGHT)
            self._direction = direction + weight * change
            self.flying += weight * (flies - self.flying)
            if value > self.estimate:
                self.estimate, self.prices, self._misses = value, trial, 0
                if weighted @ slope >= 0:
                    self._step = min(GROWTH * self._step, LARGEST_STEP)
            elif (misses := self._misses + 1) < MISSES:
                self._misses = misses
            else:
                self._step, self._misses = SHRINKAGE * self._step, 0

    def prove(self) -> None:
        """Raise `value` to the bound at the best prices, and correct their estimate."""
        least = self._pricing.lower_bounds(self.prices, PROOF_TOLERANCE * self._tolerance)
        if least is None:
            return
        value = safe_total(self._weights, self.prices, least[self._cheapest(least)])
        if value > self.value:
            self.value, self.least, self._proved = value, least, self.prices
        elif self.prices is not self._proved:  # the estimates have misled it
            self.prices, self._step = self._proved, min(self._step, FIRST_STEP)
        self.estimate, flies, slope = self._price(self.prices)
        if not self.flying.any():
            self.flying, self._direction = flies.astype(np.float64), slope

    def _cheapest(self, values: Floats) -> Bools:
        flies, optional = self._branch.required.copy(), self._optional
        if self._vacancies > 0:
            order = values[optional].argpartition(self._vacancies - 1)
            flies[optional[order[: self._vacancies]]] = True
        return flies

    def _price(self, prices: Floats) -> tuple[float, Bools, Floats]:
        """The value, the candidates that attain it, and a subgradient per unit of weight."""
        values = self._pricing.values(prices, self._tolerance)
        flies = self._cheapest(values)
        value = float(self._weights @ prices + values @ flies)
        return value, flies, 1 - self._pricing.coverage(prices, flies)
