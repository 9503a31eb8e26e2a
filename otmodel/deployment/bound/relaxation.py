"""The Lagrangian relaxation under one zoning, with a price π per point and σ per rule:

    Σ_j w_j π_j + Σ_r min(σ_r·least_r, σ_r·most_r) + Σ_k count_k · min(0, min_z [g_z(π) − σ(z)])

g_z is the best value of a cell in zone z, and σ(z) sums the rules that cover z. The 0 is an idle
UAV. The cells known give an `estimate` of this, which may be too high. `certified` gives a bound.
"""

from dataclasses import dataclass, replace

import numpy as np

from otmodel.association.bound.lagrangian import safe_total
from otmodel.deployment.bound.pricer import Find, Pricer
from otmodel.deployment.bound.zones import Cut, Zoning, best_cut
from otmodel.problem.arrays import Floats


@dataclass(frozen=True, eq=False)
class Relaxation:
    """`prices` are π and then σ. The mixture gives `uavs[c]` UAVs to the cell `finds[c]`."""

    zoning: Zoning
    prices: Floats
    reach: Floats
    stride: float
    finds: list[Find]
    uavs: Floats
    estimate: float = -np.inf
    bound: float = 0.0

    def certified(self, pricer: Pricer, target: float, tolerance: float) -> "Relaxation":
        """With a bound of `target` less `tolerance`, unless a cell turns up that denies it."""
        zoning, size = self.zoning, len(pricer.weights)
        offsets, fleet = self.prices[size:] @ zoning.within, zoning.counts.sum()
        least = self._least(pricer.weights, self.finds)
        # Whatever the estimate has to spare makes the proof easier.
        spare = max(self._total(pricer.weights, least) - target, 0) / fleet
        levels, margin = least - spare - tolerance / fleet, max(tolerance / fleet, spare / 8)
        # A proof that keeps less than half of the hoped-for rise is not worth finishing.
        hopeless = levels - (target - self.bound) / 2 / fleet
        prices, finds = self.prices[:size], list(self.finds)
        for zone, (kind, offset) in enumerate(zip(zoning.kinds, offsets, strict=True)):
            wanted, limit = levels[kind] + offset, hopeless[kind] + offset
            level, found = pricer.prove(zoning, zone, prices, wanted, margin, limit)
            levels[kind] = min(levels[kind], level - offset)
            finds += found
            if level == -np.inf:
                break
        return replace(
            self,
            finds=finds,
            uavs=np.append(self.uavs, np.zeros(len(finds) - len(self.finds))),
            estimate=self._total(pricer.weights, self._least(pricer.weights, finds)),
            bound=max(self.bound, self._total(pricer.weights, levels) if level > -np.inf else 0),
        )

    def children(self, xy: Floats) -> list["Relaxation"]:
        """Two relaxations that cover this one and lack its mixture; none if that is whole."""
        cut = self._cut(xy)
        if cut is None:
            return []
        zoning, finds = self.zoning, self.finds
        if cut.axis is not None:
            zoning, upper = zoning.divided(cut.zone, cut.axis, cut.at), len(zoning.boxes)
            finds = [
                replace(find, zone=upper)
                if find.zone == cut.zone and find.place[cut.axis] > cut.at
                else find
                for find in finds
            ]
        prices = np.append(self.prices, 0.0)
        reach = np.append(self.reach, abs(self.estimate) / zoning.counts.sum())
        return [
            replace(self, zoning=side, prices=prices, reach=reach, finds=finds)
            for side in zoning.either_side(cut.zone, cut.count)
        ]

    def _least(self, weights: Floats, finds: list[Find]) -> Floats:
        """For each kind, the least value among `finds` and an idle UAV."""
        zoning, (prices, rule_prices) = self.zoning, np.split(self.prices, [len(weights)])
        least, offsets = np.zeros(len(zoning.counts)), rule_prices @ zoning.within
        for find in finds:
            kind, cell = zoning.kinds[find.zone], find.cell
            income = (weights[cell.points] * prices[cell.points]) @ cell.changes
            least[kind] = min(least[kind], cell.power - income - offsets[find.zone])
        return least

    def _total(self, weights: Floats, least: Floats) -> float:
        zoning, (prices, rule_prices) = self.zoning, np.split(self.prices, [len(weights)])
        rule_terms = (rule_prices[:, None] * zoning.limits).min(axis=1)
        # The sums σ(z) were rounded too, so their size counts in the margin.
        sizes = zoning.counts.sum() * np.abs(rule_prices)
        terms = np.concatenate([rule_terms, zoning.counts * least, sizes, -sizes])
        return safe_total(weights, prices, terms)

    def _cut(self, xy: Floats) -> Cut | None:
        used = np.flatnonzero(self.uavs > 1e-6)
        finds, sizes = [self.finds[index] for index in used], []
        for find in finds:
            offsets = xy[find.cell.points] - find.position[:2]
            radius = np.sqrt((offsets**2).sum() / max(len(offsets), 1))
            sizes.append([radius, radius, 2 * radius, find.cell.load])
        zones, places = np.array([find.zone for find in finds]), np.array([f.place for f in finds])
        return best_cut(zones, places, self.uavs[used], np.array(sizes).clip(1e-100))
