"""A proximal bundle method (Kiwiel, Mathematical Programming 46, 1990).

A step maximises the cutting-plane model of the dual function, less a quadratic penalty for leaving
the best prices so far. It only proposes prices: no bound rests on anything here.

Limits on the prices add a variable for each to the master problem. Those and the convex weights are
then optimised in turn.
"""

from dataclasses import dataclass, replace

import numpy as np

from otmodel.engine.bundle import Bundle
from otmodel.engine.master import solve_master
from otmodel.problem.arrays import Floats
from otmodel.runtime.clock import Clock

# A plane is dropped after PATIENCE steps at a weight of 0. To drop several at once, the oldest may
# wait for BATCH more steps.
PATIENCE, BATCH = 8, 4
LONGEST_FIRST_STEP, LONGEST_STEP = 10.0, 1e4
# With more than this share of entries, new planes multiply faster as a dense table.
DENSE = 0.05
# A step is serious, or good, if it achieves this share of its predicted increase.
SERIOUS, GOOD = 0.05, 0.5
# Factors on the proximal step: after a good step, a run of serious ones, and a run of overshoots.
GROW, GROW_SLOWLY, SHRINK = 2.0, 1.3, 1 / 1.5
# Within limits, the turns end once the trial keeps this share of the mean plane's increase.
KEPT_SHARE, MOST_TURNS = 0.5, 6


@dataclass(frozen=True, eq=False)
class DualState:
    """A warm start. An iteration moves each price by about `step` times its `scaling`."""

    prices: Floats
    scaling: Floats
    step: float
    bundle: Bundle


class BundleMethod:
    """Maximises Σ_j w_j·demand_j·π_j plus the lowest plane of each group.

    Give `add` the lowest planes at `trial`, then call `propose`, and repeat. `value` is the model
    at the best prices, and `predicted_increase` is how much higher it is at `trial`. The first
    `permanent` planes are never dropped. The prices stay between the two rows of any `limits`,
    which need a `demand`.
    """

    def __init__(
        self,
        start: DualState,
        weights: Floats,
        demand: Floats | None,
        tolerance: float,
        permanent: int = 0,
        limits: Floats | None = None,
    ) -> None:
        self._limits, self._blocked = limits, None if limits is None else np.zeros(len(weights))
        self._weights, self._demand, self._tolerance = weights, demand, tolerance
        self._centre, self._scaling, self.bundle = start.prices, start.scaling, start.bundle
        self._step, self._metric = min(start.step, LONGEST_FIRST_STEP), weights * start.scaling
        self._gram, self._errors = np.zeros((0, 0)), np.zeros(0)
        self._idle_for = np.zeros(0, dtype=np.int64)
        self._streak, self._is_held_back, self._permanent = 0, True, permanent
        self.trial, self.value, self.predicted_increase = start.prices, -np.inf, np.inf

    @property
    def state(self) -> DualState:
        return DualState(self._centre, self._scaling, self._step, self.bundle)

    def add(self, planes: Bundle) -> None:
        """Take in the planes found at `trial`, and make a serious step there or a null step."""
        self.bundle, predicted = self.bundle.plus(planes), self.predicted_increase
        self._extend_gram()
        self.value, self._errors = self._model(self._centre)
        if predicted == np.inf:
            return
        value, errors = self._model(self.trial)
        achieved = (value - self.value) / predicted if predicted > 0 else -np.inf
        if achieved > SERIOUS:
            self._centre, self.value, self._errors = self.trial, value, errors
            self._streak = max(self._streak, 0) + 1
            factor = GROW if achieved > GOOD else GROW_SLOWLY if self._streak > 2 else 1.0
        else:
            self._streak = min(self._streak, 0) - 1
            overshot = achieved < 0 and self._streak <= -2
            factor = SHRINK if overshot else GROW if predicted < self._tolerance else 1.0
        # A step that holds nothing back would, if longer, only magnify rounding errors.
        if factor < 1 or self._is_held_back:
            self._step = min(self._step * factor, LONGEST_STEP)

    def propose(self, clock: Clock) -> None:
        """Solve the master problem for the convex weights, and for the next `trial`."""
        demand = 0 * self._centre if self._demand is None else self._demand
        for _ in range(MOST_TURNS):
            cover = self._cover(demand if self._blocked is None else demand - self._blocked, clock)
            subgradient = slope = demand - cover
            self.trial = wanted = self._centre + self._step * self._scaling * slope
            if self._limits is not None:
                self.trial = wanted.clip(*self._limits)
                self._blocked = (wanted - self.trial) / (self._step * self._scaling)
                subgradient = slope - self._blocked
            self.predicted_increase = self._model(self.trial)[0] - self.value
            if self._limits is None or clock.should_stop():
                break
            rise = (self._weights * slope) @ (self.trial - self._centre)
            if self.predicted_increase >= KEPT_SHARE * (self.bundle.weights @ self._errors + rise):
                break
        penalty = self._step * float(self._metric @ subgradient**2)
        self._is_held_back = penalty > SERIOUS * self.predicted_increase
        self._drop_idle()

    def _cover(self, demand: Floats, clock: Clock) -> Floats:
        """Find the convex weights for this `demand`, and return the mean of the planes' rows."""
        bundle, costs = self.bundle, self._errors / self._step
        if self._demand is not None:
            costs = costs - bundle.rows @ (self._metric * demand)
        weights = np.array(bundle.weights)
        solve_master(self._gram, costs, bundle.groups, weights, clock)
        weights /= np.maximum(np.bincount(bundle.groups, weights), 1e-300)[bundle.groups]
        self.bundle = replace(bundle, weights=weights)
        return np.asarray(weights @ bundle.rows)

    def _model(self, prices: Floats) -> tuple[float, Floats]:
        """Compute the cutting-plane model at `prices`, and each plane's linearisation error."""
        bundle, paid = self.bundle, self._weights * prices
        heights = bundle.costs - bundle.rows @ paid
        lowest = np.full(bundle.groups.max() + 1, np.inf)
        np.minimum.at(lowest, bundle.groups, heights)
        revenue = 0.0 if self._demand is None else self._demand @ paid
        return float(revenue + lowest.sum()), heights - lowest[bundle.groups]

    def _extend_gram(self) -> None:
        known, rows = len(self._gram), self.bundle.rows
        new = rows[known:].copy()
        new.data *= self._metric[new.indices]
        is_dense = new.nnz > DENSE * np.prod(new.shape)
        products = rows @ new.T.toarray() if is_dense else (rows @ new.T).toarray()
        gram = np.empty((len(products), len(products)))
        gram[:known, :known], gram[:, known:], gram[known:, :] = self._gram, products, products.T
        self._gram = gram
        self._idle_for = np.append(self._idle_for, np.zeros(len(gram) - known, np.int64))

    def _drop_idle(self) -> None:
        self._idle_for = np.where(self.bundle.weights > 0, 0, self._idle_for + 1)
        self._idle_for[: self._permanent] = 0
        if self._idle_for.max() > PATIENCE + BATCH:
            kept = self._idle_for <= PATIENCE
            self.bundle, self._idle_for = self.bundle.only(kept), self._idle_for[kept]
            self._gram = self._gram[np.ix_(kept, kept)]
