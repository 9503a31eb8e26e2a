"""A proximal bundle method, which proposes prices for a concave function known by its planes.

A step goes to the top of the planes found so far, less a quadratic penalty for leaving the best
prices. It only proposes: no bound rests on anything here.
"""

from dataclasses import dataclass, replace

import numpy as np

from otmodel.association.bound.mixture import best_mixture
from otmodel.association.bound.planes import Planes
from otmodel.problem.arrays import Floats

# A plane is forgotten after so many steps outside the mix.
PATIENCE = 8
LONGEST_FIRST_STRIDE, LONGEST_STRIDE = 10.0, 1e4
# The share of its promise that a step must keep to be taken.
SERIOUS = 0.05


@dataclass(frozen=True, eq=False)
class Dual:
    """Where the method stands. A step moves each price by about `stride` times its `reach`."""

    prices: Floats
    reach: Floats
    stride: float
    planes: Planes


class Proximal:
    """Maximises Σ_j w_j·demand_j·π_j plus the lowest plane of each group.

    Give `learn` the lowest planes at `trial`, then call `propose`, and repeat. `value` is the
    function at the best prices, as far as the planes tell. `promise` is what the last proposal
    was expected to add.
    """

    def __init__(
        self, start: Dual, weights: Floats, demand: Floats | None, tolerance: float
    ) -> None:
        self._weights, self._demand, self._tolerance = weights, demand, tolerance
        self._centre, self._reach, self.planes = start.prices, start.reach, start.planes
        self._stride = min(start.stride, LONGEST_FIRST_STRIDE)
        self._metric = weights * start.reach
        self._gram = np.zeros((0, 0))
        self._idle_for = np.zeros(0, dtype=np.int64)
        self._streak, self._is_held_back = 0, True
        self._levels = np.zeros(0)
        self.trial = np.array(start.prices)
        self.value, self.promise = -np.inf, np.inf

    @property
    def dual(self) -> Dual:
        return Dual(self._centre, self._reach, self._stride, self.planes)

    def learn(self, planes: Planes) -> None:
        """Take in the planes found at `trial`, and move there if it kept enough of its promise."""
        self.planes = self.planes.plus(planes)
        self._extend_gram()
        before, self._levels = self._model(self._centre)
        self.value = before
        if self.promise == np.inf:
            return
        value, levels = self._model(self.trial)
        kept = (value - before) / self.promise if self.promise > 0 else -np.inf
        if kept > SERIOUS:
            self._centre, self.value, self._levels = np.array(self.trial), value, levels
            self._streak = max(self._streak, 0) + 1
            factor = 2.0 if kept > 0.5 else 1.3 if self._streak > 2 else 1.0
        else:
            self._streak = min(self._streak, 0) - 1
            overshot = kept < 0 and self._streak <= -2
            factor = 1 / 1.5 if overshot else 2.0 if self.promise < self._tolerance else 1.0
        # A stride that holds nothing back would, if longer, only magnify rounding errors.
        if factor < 1 or self._is_held_back:
            self._stride = min(self._stride * factor, LONGEST_STRIDE)

    def propose(self) -> None:
        """Set `trial` in place, and the mixture of planes that points there."""
        planes, costs = self.planes, self._levels / self._stride
        if self._demand is not None:
            costs = costs - planes.rows @ (self._metric * self._demand)
        mix = np.array(planes.mix)
        best_mixture(self._gram, costs, planes.groups, mix)
        mix /= np.maximum(np.bincount(planes.groups, mix), 1e-300)[planes.groups]
        self.planes = replace(planes, mix=mix)
        unmet = (0 if self._demand is None else self._demand) - mix @ planes.rows
        self.trial[:] = self._centre + self._stride * self._reach * unmet
        self.promise = self._model(self.trial)[0] - self.value
        self._is_held_back = self._stride * (self._metric @ unmet**2) > 0.05 * self.promise
        self._forget()

    def _model(self, prices: Floats) -> tuple[float, Floats]:
        """The function as the planes have it, and how far each lies above its group's lowest."""
        planes, paid = self.planes, self._weights * prices
        heights = planes.costs - planes.rows @ paid
        lowest = np.full(planes.groups.max() + 1, np.inf)
        np.minimum.at(lowest, planes.groups, heights)
        income = 0.0 if self._demand is None else self._demand @ paid
        return float(income + lowest.sum()), heights - lowest[planes.groups]

    def _extend_gram(self) -> None:
        known, rows = len(self._gram), self.planes.rows
        new = rows[known:].copy()
        new.data *= self._metric[new.indices]
        products = (rows @ new.T).toarray()
        gram = np.empty((len(products), len(products)))
        gram[:known, :known], gram[:, known:], gram[known:, :] = self._gram, products, products.T
        self._gram = gram
        self._idle_for = np.append(self._idle_for, np.zeros(len(gram) - known, np.int64))

    def _forget(self) -> None:
        self._idle_for = np.where(self.planes.mix > 0, 0, self._idle_for + 1)
        if self._idle_for.max() > PATIENCE + 4:
            kept = self._idle_for <= PATIENCE
            self.planes, self._idle_for = self.planes.only(kept), self._idle_for[kept]
            self._gram = self._gram[np.ix_(kept, kept)]
