"""The objective as the bound sees it: a cost without N0, or minus what is to be maximised."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from otmodel.check.evaluation import score
from otmodel.engine.goal import PRUNING_SHARE
from otmodel.oracles.box.stations import blank_subproblems
from otmodel.oracles.box.tolls import greatest_value
from otmodel.problem.instance import Instance
from otmodel.problem.solution import Solution

# Proof constant: a bound on the load is raised by this share before it is rounded down.
ROUNDING_MARGIN = 1e-8
# A cutoff stays this share clear of the load at which a bound would no longer be enough.
CLEARANCE = 1e-7
# Where all must be served, the mean price stays above this. So few prices meet their ceiling of 1.
LEAST_MEAN_PRICE = 1 / 256


@dataclass(frozen=True, eq=False)
class BoundAim:
    """The search ends at the `gap`. With a `target` to serve, it ends once that is decided."""

    instance: Instance
    gap: float
    target: float | None

    @property
    def is_cost(self) -> bool:
        return self.instance.criterion.is_cost

    @cached_property
    def floor(self) -> float:
        """The cost that no solution can beat."""
        return 0.0 if self.is_cost else -greatest_value(self.instance)

    @cached_property
    def least_revenue(self) -> float:
        """The least Σ w·π at which prices are fitted.

        Whether all can be served depends only on the prices' ratios. An ascent would then gain most
        by taking them all to 0, where it has nothing to go by.
        """
        asks_all = self.target is not None and self.cutoff(0.0) <= self.floor * (1 - 4 * CLEARANCE)
        return -self.floor * LEAST_MEAN_PRICE * asks_all

    def cost(self, solution: Solution) -> float:
        """Compute the cost of a solution. One that breaks a rule counts as the worst."""
        scored = score(self.instance, solution)
        if self.is_cost:
            return scored.objective / self.instance.radio.noise if scored.feasible else np.inf
        return -scored.objective if scored.feasible else 0.0

    def value(self, cost: float) -> float:
        """Turn a cost into a value of the instance's objective."""
        return cost * self.instance.radio.noise if self.is_cost else abs(cost)

    def bound(self, bound: float, cost: float) -> float:
        """Turn a `bound` on the cost into one on the objective. A solution has this `cost`."""
        if self._step > 0 and bound < cost:
            steps = math.floor(-bound * (1 + ROUNDING_MARGIN) / self._step)
            # A sum of loads that are not integers may be above their product.
            bound = -steps * self._step * (1 if self._step.is_integer() else 1 + ROUNDING_MARGIN)
        return self.value(min(max(bound, self.floor), cost))

    def cutoff(self, cost: float) -> float:
        """Compute the bound that ends the search, when the best solution has this `cost`."""
        share = 1 - PRUNING_SHARE * self.gap
        if self.is_cost:
            return cost * share
        if self.target is not None and -cost >= self.target:
            return -np.inf
        most = -cost / share if self.target is None else self.target * (1 - CLEARANCE)
        if self._step > 0:
            most = max(most, (most // self._step + 1) * self._step * (1 - CLEARANCE))
        return -most

    @cached_property
    def _step(self) -> float:
        """The step by which the objective rises, or 0 if there is none."""
        return (
            blank_subproblems(self.instance)[0].step if self.instance.objective == "served" else 0.0
        )
