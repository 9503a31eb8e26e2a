"""The dual function, from which every Lagrangian bound comes.

With a price π_j on each point and a multiplier σ_r on each row, no solution lies below

    Σ_j w_j π_j  −  Σ_r σ_r·limit_r  +  min over the choices of Σ_i flies_i·(g_i + charge_i)

g_i is the least value of a cell of station i at the rows' terms. An oracle bounds it from below.
That holds for any π and σ at all, so nothing that proposes them has to be right.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from otmodel.engine.bundle import Bundle
from otmodel.engine.choice import Choice
from otmodel.engine.columns import DATA_WIDTH
from otmodel.engine.oracle import ColumnOracle, Oracle
from otmodel.engine.rows import Rows, Terms
from otmodel.engine.subproblem.pricing import Column, subproblems
from otmodel.engine.subproblem.probe import Subproblem
from otmodel.problem.arrays import EPSILON, Floats, Ints
from otmodel.problem.cells import CellProblem

# For proposing multipliers, a missing limit lies so many units off. The bound does not use it.
FAR = 5.0


@dataclass(frozen=True, eq=False)
class DualBound:
    """A solution's objective is at least `value` + Σ_i (f_i − least_i), and each f_i ≥ least_i.

    f_i is the value of station i's cell at the `terms`, and the sum is over those that fly.
    `cap_multipliers` are the ν of the power caps.
    """

    terms: Terms
    least: Floats
    value: float
    cap_multipliers: Floats

    @staticmethod
    def at(prices: Floats, least: Floats, value: float) -> "DualBound":
        """Make a bound that has no rows and no caps in it."""
        return DualBound(Terms.plain(prices, len(least)), least, value, np.zeros(len(least)))

    @property
    def prices(self) -> Floats:
        return self.terms.prices

    def subproblems(self, problem: CellProblem) -> tuple[list[Subproblem], Floats]:
        """Pose the subproblems with the caps priced too, and return them with their least values.

        A cell's excess over the bound is at least 0, and at least its excess over that value.
        """
        multipliers = self.cap_multipliers
        paid = multipliers * np.where(multipliers > 0, problem.max_power, 0)
        margins = np.where(multipliers > 0, 8 * EPSILON * (np.abs(self.least) + paid), 0)
        subs = subproblems(problem, self.prices, self.terms.power_weights + multipliers)
        return subs, self.least + paid + margins


@dataclass(frozen=True, eq=False)
class DualFunction:
    """The dual function of a `choice` of stations.

    Its argument, `prices`, is π for the points of these `weights`, and then σ for the `rows`.
    A station that flies pays its entry of `fixed_costs`, which its oracle leaves out.
    """

    weights: Floats
    choice: Choice
    rows: Rows
    fixed_costs: Floats | None = None

    def terms(self, prices: Floats) -> Terms:
        """Compute the terms on which the stations are priced."""
        size = len(self.weights)
        terms = self.rows.terms(prices[:size], prices[size:], self.weights)
        if self.fixed_costs is None:
            return terms
        return terms._replace(charges=terms.charges + self.fixed_costs)

    def bound(self, prices: Floats, terms: Terms, least: Floats) -> float:
        """Compute the function from a lower bound on each g_i, less a margin for rounding."""
        values = least + terms.charges
        flies = self.choice.cheapest(values)
        parts = flies[flies > 0] * values[flies > 0]
        if self.fixed_costs is not None:
            # These cancel against the g_i, so they come with both signs, for the margin.
            paid = self.fixed_costs @ np.maximum(flies, values <= 0)
            parts = np.concatenate([parts, [paid, -paid]])
        if self.rows:
            # The terms were rounded too. Their sizes come with both signs, for the margin.
            sizes = np.abs(terms.multipliers) * self.rows.sizes * self.choice.copies.max()
            parts = np.r_[parts, self.rows.constant_terms(terms.multipliers), sizes, -sizes]
        return safe_total(self.weights, prices[: len(self.weights)], parts)

    def at(self, prices: Floats, oracle: Oracle, tolerance: float) -> DualBound | None:
        """Prove a bound at these prices. Return None if the time runs out."""
        assert self.rows.only_count or isinstance(oracle, ColumnOracle)
        terms = self.terms(prices)
        if (found := oracle.price(terms, tolerance)) is None:
            return None
        value = self.bound(prices, terms, found.least)
        return DualBound(terms, found.least, value, found.cap_multipliers)

    def slope(
        self, prices: Floats, oracle: Oracle, tolerance: float
    ) -> tuple[float, Floats, Floats]:
        """Estimate the function. Return its value, who flies, and a subgradient per unit weight."""
        terms = self.terms(prices)
        values = oracle.estimate(terms, tolerance) + terms.charges
        flies = self.choice.cheapest(values)
        value = float(self.weights @ prices[: len(self.weights)] + values @ flies)
        slope = 1 - oracle.coverage(terms, flies)
        if not self.rows:
            return value, flies, slope
        activities = self.activities(oracle) @ flies
        limits = self.rows.binding(terms.multipliers, activities)
        return (
            value - float(terms.multipliers @ limits),
            flies,
            np.concatenate([slope, activities - limits]),
        )

    def activities(self, oracle: Oracle) -> Floats:
        """Compute each station's term in each row (R × K), if it flies with its last cell."""
        if self.rows.only_count:
            return self.rows.offset
        assert isinstance(oracle, ColumnOracle)
        x, powers = np.zeros((len(self.choice.groups), len(self.weights))), 0 * self.choice.copies
        if oracle.home is not None:
            x[oracle.home, np.arange(len(self.weights))] = 1
        for station, column in zip(oracle.stations, oracle.columns, strict=True):
            x[station, column.points] += column.changes
            powers[station] = column.power
        return self.rows.activities(x, powers)

    def planes(
        self, stations: Ints, columns: Sequence[Column | None], activities: Floats
    ) -> Bundle:
        """Make the plane of each station's column, or with None that of staying grounded.

        A plane stands for all the UAVs of its group.
        """
        size, copies = len(self.weights), self.choice.copies[stations].tolist()
        rows, costs, data = [], np.zeros(len(columns)), np.zeros((len(columns), DATA_WIDTH))
        for place, (station, column) in enumerate(zip(stations.tolist(), columns, strict=True)):
            if column is None:
                rows.append((stations[:0], costs[:0]))
                data[place] = station, False, 0, 0
                continue
            indices, values = column.points, column.changes
            if self.rows and len(own := activities[:, station].nonzero()[0]):
                indices = np.concatenate([indices, size + own])
                values = np.concatenate([values, -activities[own, station]])
            rows.append((indices, values if copies[place] == 1 else copies[place] * values))
            fixed = 0.0 if self.fixed_costs is None else self.fixed_costs[station]
            costs[place] = copies[place] * (column.objective + fixed)
            data[place] = station, True, column.load, column.loss_sum
        return Bundle.of(size + len(self.rows), rows, self.choice.groups[stations], costs, data)

    @cached_property
    def limit_planes(self) -> Bundle:
        """A plane for either limit of each row. The rows' groups follow those of the stations."""
        (lower, upper), far = self.rows.limits.T, FAR * self.rows.unit
        missing = np.column_stack([upper.clip(max=0) - far, lower.clip(min=0) + far])
        limits = np.where(np.isfinite(self.rows.limits), self.rows.limits, missing)
        rows, sides = np.nonzero(np.column_stack([np.full(len(far), True), lower != upper]))
        size, groups = len(self.weights), self.choice.groups.max() + 1 + rows
        entries = list(zip(size + rows[:, None], limits[rows, sides, None], strict=True))
        data = np.full((len(rows), DATA_WIDTH), -1.0)
        return Bundle.of(size + len(self.rows), entries, groups, np.zeros(len(rows)), data)


def safe_total(weights: Floats, prices: Floats, terms: Floats) -> float:
    """Compute Σ w·π + Σ terms, less the most that rounding can have added."""
    size = weights @ np.abs(prices) + np.abs(terms[terms < np.inf]).sum()
    return float(weights @ prices + terms.sum() - EPSILON * (len(prices) + len(terms)) * size)
