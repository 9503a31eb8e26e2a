"""Prices that bound the load which K sets cover.

Let a_sj be the share of point j that set s covers. At any prices u ≥ 0, no K sets cover more than

    Σ_j max(w_j − u_j, 0)  +  K · max_s Σ_j a_sj·u_j,

and a point that is owed counts w_j − u_j even below 0. The least such bound is that of the linear
relaxation, a saddle point of u·(Aᵀx − 1) over the prices and the mixtures x ≥ 0 with Σ x = K. It is
found by primal-dual hybrid gradient steps with Halpern's anchor and restarts (Lu and Yang, 2024),
on the sets that are mixed or worth most. The steps are Pock and Chambolle's, scaled by the loads.
"""

from typing import Any

import numpy as np

from otmodel.covering.question import ROUNDING
from otmodel.covering.sets import Lists
from otmodel.problem.arrays import Bools, Floats
from otmodel.runtime.kernels import kernel

# A run between restarts has at least this many steps, and this share of all steps before it.
FEWEST_STEPS, RUN_SHARE = 40, 0.15
# One run reads at most about this many entries.
MOST_WORK = 3e8
# Besides the sets that are mixed, a run takes in as many again, and at least this many.
FEWEST_ENTERING = 200


class Ascent:
    """The `prices` of points with these `loads`, and the `mixture` of `count` sets.

    `mixed` is the load that the mixture covers, below which the bound cannot fall.
    """

    def __init__(self, loads: Floats, owed: Bools, count: int, prices: Floats) -> None:
        self._loads, self._count, self._highest = loads, count, np.where(owed, np.inf, loads)
        self._floors = np.where(owed, -np.inf, 0.0)
        self.prices, self.mixture = np.minimum(prices, self._highest), np.zeros(0)
        self.mixed, self.steps, self._balance = 0.0, 0, 3.0

    def bound(self, greatest_worth: float) -> float:
        """Bound the load covered, if no set is worth more than this at the prices."""
        sets, rest = self._count * greatest_worth, self._loads - self.prices
        rounding = ROUNDING * (sets + self._loads.sum() + self.prices.sum())
        return float(np.maximum(rest, self._floors).sum() + sets + rounding)

    def run(self, matrix: Any, worths: Floats) -> None:
        """Improve the prices, at which the sets have these `worths`. New sets may be appended."""
        mixture = np.pad(self.mixture, (0, len(worths) - len(self.mixture)))
        is_mixed = mixture > 0
        size = is_mixed.sum() + max(is_mixed.sum(), FEWEST_ENTERING, 2 * self._count)
        rows = np.sort(np.argsort(np.where(is_mixed, -np.inf, -worths), kind="stable")[:size])
        part = matrix[rows].astype(float)
        set_steps = 1 / (part @ self._loads).clip(min=1e-100)
        point_steps = self._loads / part.sum(axis=0).clip(min=1)
        steps = int(min(max(FEWEST_STEPS, RUN_SHARE * self.steps), MOST_WORK / (part.nnz + 1) + 1))
        x, u = _steps(
            Lists.of(part),
            part.data,
            mixture[rows],
            self.prices,
            set_steps / self._balance,
            point_steps * self._balance,
            self._highest,
            self._count,
            steps,
        )
        moved = np.sum((x - mixture[rows]) ** 2 / set_steps)
        repriced = np.sum((u - self.prices) ** 2 / point_steps)
        if moved > 0 and repriced > 0 and self.steps:
            self._balance = np.clip(self._balance**0.7 * (repriced / moved) ** 0.15, 1e-2, 1e3)
        mixture[rows] = x
        self.prices, self.mixture, self.steps = u, mixture, self.steps + steps
        self.mixed = float(self._loads @ (part.T @ x).clip(max=1))


@kernel
def _steps(
    members: Lists,
    shares: Floats,
    first_x: Floats,
    first_u: Floats,
    set_steps: Floats,
    point_steps: Floats,
    highest: Floats,
    count: int,
    steps: int,
) -> tuple[Floats, Floats]:
    """Take reflected steps, each drawn back towards the first mixture and prices."""
    starts, items = members
    x, u, next_x, next_u = first_x.copy(), first_u.copy(), first_x.copy(), first_u.copy()
    covered, first_covered, next_covered = np.zeros(len(u)), np.zeros(len(u)), np.zeros(len(u))
    for row in range(len(x)):
        for k in range(starts[row], starts[row + 1]):
            first_covered[items[k]] += shares[k] * x[row]
            covered[items[k]] += shares[k] * x[row]
    for step in range(steps):
        for row in range(len(x)):
            worth = 0.0
            for k in range(starts[row], starts[row + 1]):
                worth += shares[k] * u[items[k]]
            next_x[row] = x[row] + set_steps[row] * worth
        level, kept = _level(next_x, set_steps, count), (step + 1) / (step + 2)
        next_covered[:] = 0.0
        for row in range(len(x)):
            next_x[row] = taken = max(next_x[row] - level * set_steps[row], 0.0)
            x[row] = kept * (2 * taken - x[row]) + (1 - kept) * first_x[row]
            if taken > 0:
                for k in range(starts[row], starts[row + 1]):
                    next_covered[items[k]] += shares[k] * taken
        for j in range(len(u)):
            reflected = 2 * next_covered[j] - covered[j]
            next_u[j] = min(max(u[j] + point_steps[j] * (1 - reflected), 0.0), highest[j])
            u[j] = kept * (2 * next_u[j] - u[j]) + (1 - kept) * first_u[j]
            covered[j] = kept * reflected + (1 - kept) * first_covered[j]
    return next_x, next_u


@kernel
def _level(values: Floats, slopes: Floats, total: int) -> float:
    """Find the least level ≥ 0 with Σ max(value − level·slope, 0) ≤ total, by Newton's steps."""
    level = 0.0
    while True:
        above = slope = 0.0
        for row in range(len(values)):
            if values[row] > level * slopes[row]:
                above, slope = above + values[row], slope + slopes[row]
        if not (above - total) / slope > level:
            return level
        level = (above - total) / slope
