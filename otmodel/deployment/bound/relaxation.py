"""The Lagrangian relaxation under one zoning, with a price π per point and σ per rule:

    Σ_j w_j π_j + Σ_r min(σ_r·least_r, σ_r·most_r) + Σ_k count_k · min(0, min_z [g_z(π) − σ(z)])

g_z is the best value of a cell in zone z, and σ(z) sums the rules that cover z. The 0 is an idle
UAV. The cells known give an `estimate` of this, which may be too high. `certified` gives a bound.
"""

from dataclasses import dataclass, replace

import numpy as np

from otmodel.deployment.bound.pricer import PlacedColumn, Pricer
from otmodel.deployment.bound.zones import Split, Zoning, best_split
from otmodel.lagrangian.relaxation import safe_total
from otmodel.problem.arrays import Floats


@dataclass(frozen=True, eq=False)
class Leaf:
    """`prices` are π and then σ. The master problem gives `uavs[c]` UAVs to `columns[c]`."""

    zoning: Zoning
    prices: Floats
    scaling: Floats
    step: float
    columns: list[PlacedColumn]
    uavs: Floats
    estimate: float = -np.inf
    bound: float = 0.0

    def certified(self, pricer: Pricer, target: float, tolerance: float) -> "Leaf":
        """With a bound of `target` less `tolerance`, unless pricing refutes that."""
        zoning, size = self.zoning, len(pricer.weights)
        offsets, fleet = self.prices[size:] @ zoning.within, zoning.counts.sum()
        least = self._least(pricer.weights, self.columns)
        # Whatever the estimate has to spare makes the proof easier.
        spare = max(self._total(pricer.weights, least) - target, 0) / fleet
        levels, margin = least - spare - tolerance / fleet, max(tolerance / fleet, spare / 8)
        # A proof that keeps less than half of the hoped-for rise is not worth finishing.
        useless_below = levels - (target - self.bound) / 2 / fleet
        prices, columns = self.prices[:size], list(self.columns)
        for zone, (kind, offset) in enumerate(zip(zoning.kinds, offsets, strict=True)):
            wanted, limit = levels[kind] + offset, useless_below[kind] + offset
            level, found = pricer.prove(zoning, zone, prices, wanted, margin, limit)
            levels[kind] = min(levels[kind], level - offset)
            columns += found
            if level == -np.inf:
                break
        return replace(
            self,
            columns=columns,
            uavs=np.append(self.uavs, np.zeros(len(columns) - len(self.columns))),
            estimate=self._total(pricer.weights, self._least(pricer.weights, columns)),
            bound=max(self.bound, self._total(pricer.weights, levels) if level > -np.inf else 0),
        )

    def children(self, xy: Floats) -> list["Leaf"]:
        """Two leaves that cover this one and cut off its solution; none if that is integral."""
        split = self._split(xy)
        if split is None:
            return []
        zoning, columns = self.zoning, self.columns
        if split.axis is not None:
            zoning, upper = zoning.divided(split.zone, split.axis, split.at), len(zoning.boxes)
            columns = [
                replace(column, zone=upper)
                if column.zone == split.zone and column.place[split.axis] > split.at
                else column
                for column in columns
            ]
        prices = np.append(self.prices, 0.0)
        scaling = np.append(self.scaling, abs(self.estimate) / zoning.counts.sum())
        return [
            replace(self, zoning=side, prices=prices, scaling=scaling, columns=columns)
            for side in zoning.either_side(split.zone, split.count)
        ]

    def _least(self, weights: Floats, columns: list[PlacedColumn]) -> Floats:
        """For each kind, the least value among `columns` and an idle UAV."""
        zoning, (prices, rule_prices) = self.zoning, np.split(self.prices, [len(weights)])
        least, offsets = np.zeros(len(zoning.counts)), rule_prices @ zoning.within
        for column in columns:
            kind, cell = zoning.kinds[column.zone], column.cell
            income = (weights[cell.points] * prices[cell.points]) @ cell.changes
            least[kind] = min(least[kind], cell.power - income - offsets[column.zone])
        return least

    def _total(self, weights: Floats, least: Floats) -> float:
        zoning, (prices, rule_prices) = self.zoning, np.split(self.prices, [len(weights)])
        rule_terms = (rule_prices[:, None] * zoning.limits).min(axis=1)
        # The sums σ(z) were rounded too, so their size counts in the margin.
        sizes = zoning.counts.sum() * np.abs(rule_prices)
        terms = np.concatenate([rule_terms, zoning.counts * least, sizes, -sizes])
        return safe_total(weights, prices, terms)

    def _split(self, xy: Floats) -> Split | None:
        used = np.flatnonzero(self.uavs > 1e-6)
        columns, sizes = [self.columns[index] for index in used], []
        for column in columns:
            offsets = xy[column.cell.points] - column.position[:2]
            radius = np.sqrt((offsets**2).sum() / max(len(offsets), 1))
            sizes.append([radius, radius, 2 * radius, column.cell.load])
        zones, places = (
            np.array([column.zone for column in columns]),
            np.array([f.place for f in columns]),
        )
        return best_split(zones, places, self.uavs[used], np.array(sizes).clip(1e-100))
