"""Marginal costs under power caps that bind, where users may be left out at a penalty.

A cap makes its UAV's power count θ = 1 + ν times. With each power linearised at the given cells,
the association is a linear program with one row for each cap, and the θ are its dual solution.
Newton's method finds them, on a dual in which each point takes a soft minimum of its prices. They
only start an ascent or steer a search.
"""

import numpy as np

from otmodel.engine.marginal import MarginalCosts
from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.cells import CellProblem, Cells

# The soft minimum has these shares of the mean penalty as its temperature, in turn.
TEMPERATURES = (0.1, 0.02)
MOST_STEPS, MOST_HALVINGS, MOST_POINTS, SETTLED = 15, 12, 5000, 1e-4
# A step changes no θ by more than this factor.
LONGEST_STEP = 2.0


def marginal_costs(problem: CellProblem, cells: Cells) -> MarginalCosts:
    """Compute the marginal costs at the `cells`. Under penalties, they count the caps too."""
    plain, penalties = MarginalCosts.at(problem, cells), problem.loss[problem.is_rest]
    if not (problem.fills_caps and cells.is_valid):
        return plain
    slopes = problem.cost.power_alone().marginal(cells.loads, cells.loss_sums)
    budgets = problem.max_power + slopes * cells.loads
    sample = problem.keeping(
        np.arange(0, problem.point_count, -(-problem.point_count // MOST_POINTS))
    )
    weights = sample.weights * (problem.weights.sum() / sample.weights.sum())
    capped = np.flatnonzero(budgets < np.inf)
    powers = (plain.scale[:, None] * sample.loss + slopes[:, None])[capped]
    dual = _SoftDual(plain.table(sample), capped, powers, budgets[capped], weights)
    penalty = float(np.average(penalties[0], weights=problem.weights))
    # At first, a UAV's mean user costs half a penalty.
    weight = (penalty / 2 * cells.loads / budgets)[capped].clip(min=1)
    for temperature in TEMPERATURES:
        weight = dual.maximiser(weight, temperature * penalty)
    extra = np.zeros(problem.uav_count)
    extra[capped] = weight - 1
    return MarginalCosts(plain.scale * (1 + extra), plain.offset + extra * slopes)


class _SoftDual:
    """The `prices` (K × n) rise by ν times the marginal `powers` at the `capped` UAVs."""

    def __init__(
        self, prices: Floats, capped: Ints, powers: Floats, budgets: Floats, weights: Floats
    ) -> None:
        self.prices, self.capped, self.powers = prices, capped, powers
        self.budgets, self.weights = budgets, weights

    def maximiser(self, weight: Floats, temperature: float) -> Floats:
        """Take damped Newton steps from this θ."""
        value, shares = self._at(weight, temperature)
        for _ in range(MOST_STEPS):
            used = shares * self.powers
            slope = used @ self.weights - self.budgets
            bend = np.diag((used * self.powers) @ self.weights) - (used * self.weights) @ used.T
            # The ridge keeps the step finite where a UAV has no rival, or is held at θ = 1.
            ridge = np.where((weight == 1) & (slope < 0), 1e9, 1e-3) * self.budgets / weight
            step = np.linalg.solve(bend / temperature + np.diag(ridge), slope)
            for _ in range(MOST_HALVINGS):
                trial = (weight + step).clip(weight / LONGEST_STEP, weight * LONGEST_STEP).clip(1)
                if (found := self._at(trial, temperature))[0] > value:
                    break
                step /= 2
            else:
                break
            change, weight, (value, shares) = np.abs(trial / weight - 1).max(), trial, found
            if change < SETTLED:
                break
        return weight

    def _at(self, weight: Floats, temperature: float) -> tuple[float, Floats]:
        """Compute the dual's value, and the shares of the capped UAVs."""
        prices = self.prices.copy()
        prices[self.capped] += (weight - 1)[:, None] * self.powers
        least = prices.min(axis=0)
        odds = np.exp((least - prices) / temperature)
        soft = least - temperature * np.log(total := odds.sum(axis=0))
        return float(self.weights @ soft - weight @ self.budgets), odds[self.capped] / total
