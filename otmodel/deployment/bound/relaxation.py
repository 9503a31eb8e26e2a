"""The Lagrangian relaxation under one zoning, with a price π per point and σ per rule:

    Σ_j w_j π_j + Σ_r min(σ_r·least_r, σ_r·most_r) + Σ_k count_k · min(0, min_z [g_z(π) − σ(z)])

g_z is the best value of a cell in zone z, and σ(z) sums the rules that cover z. The 0 is an idle
UAV. Scouting gives only an `estimate` of this, which may be too high; `certified` gives a bound.
"""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from otmodel.association.bound.lagrangian import safe_total
from otmodel.association.bound.planes import Planes
from otmodel.association.bound.proximal import Dual, Proximal
from otmodel.deployment.bound.pricer import Find, Pricer
from otmodel.deployment.bound.zones import LOAD, Cut, Zoning, best_cut
from otmodel.problem.arrays import Floats

KNOWN_STARTS, RANDOM_STARTS = 20, 8
WINDOW, MOST_STEPS = 8, 400


@dataclass(frozen=True, eq=False)
class Relaxation:
    """`finds` are the cells worth keeping, and `uavs` says how many UAVs the mixture gives each."""

    zoning: Zoning
    prices: Floats
    reach: Floats
    stride: float
    finds: list[Find]
    uavs: Floats
    estimate: float = -np.inf
    bound: float = 0.0

    def ascended(
        self, pricer: Pricer, cutoff: float, tolerance: float, rng: np.random.Generator
    ) -> "Relaxation":
        """With prices whose estimate reaches `cutoff`, or has stopped rising."""
        zoning, size, rules = self.zoning, len(pricer.weights), len(self.zoning.limits)
        known = list(self.finds)
        planes = _cell_planes(zoning, size, known, 0)
        planes = replace(planes, mix=self.uavs / zoning.counts[planes.groups])
        method = Proximal(
            Dual(self.prices, self.reach, self.stride, planes),
            np.append(pricer.weights, np.ones(rules)),
            np.append(np.ones(size), np.zeros(rules)),
            tolerance,
        )
        recent: deque[float] = deque(maxlen=WINDOW)
        for _ in range(MOST_STEPS):
            starts = _starts(zoning, pricer.xy, known, method.planes, rng)
            accuracy = max(tolerance, 0.01 * min(method.promise, cutoff)) / zoning.counts.sum()
            finds = _distinct(pricer.scout(zoning, method.trial[:size], starts, accuracy), accuracy)
            planes = _cell_planes(zoning, size, finds, len(known))
            method.learn(planes.plus(_other_planes(zoning, size)))
            known += finds
            method.propose()
            recent.append(method.value)
            missing, is_warm = cutoff - method.value, len(recent) == WINDOW
            rise = max(max(recent) - min(recent), method.promise)
            if pricer.job.clock.expired or (is_warm and rise < max(0.03 * abs(missing), tolerance)):
                break
            if len(recent) > 3 and min(recent) > cutoff * 1.02:
                break
        dual = method.dual
        cells = dual.planes.only((dual.planes.facts[:, 0] >= 0))
        kept = [known[int(index)] for index in cells.facts[:, 0]]
        uavs = cells.mix * zoning.counts[cells.groups]
        return Relaxation(
            zoning, dual.prices, self.reach, dual.stride, kept, uavs, method.value, self.bound
        )

    def certified(self, pricer: Pricer, target: float, tolerance: float) -> "Relaxation":
        """With a bound proved at these prices: `target`, less `tolerance` and what is found."""
        zoning, size = self.zoning, len(pricer.weights)
        prices, rule_prices = self.prices[:size], self.prices[size:]
        offsets, fleet = rule_prices @ zoning.within, zoning.counts.sum()
        rule_terms = (rule_prices[:, None] * zoning.limits).min(axis=1)

        def total(least: Floats) -> float:
            # The offsets are rounded sums, so their size counts in the margin too.
            spread = fleet * np.abs(rule_prices)
            terms = np.concatenate([rule_terms, zoning.counts * least, spread, -spread])
            return safe_total(pricer.weights, prices, terms)

        finds = list(self.finds)
        least = self._least(pricer, finds, offsets)
        levels = least - max(total(least) - target, 0) / fleet - tolerance / fleet
        for zone, kind in enumerate(zoning.kinds):
            slack = min(least[kind] - levels[kind], 4 * tolerance / fleet)
            level, found = pricer.prove(zoning, zone, prices, levels[kind] + offsets[zone], slack)
            levels[kind] = min(levels[kind], level - offsets[zone])
            finds += found
        return replace(
            self,
            finds=finds,
            uavs=np.append(self.uavs, np.zeros(len(finds) - len(self.finds))),
            estimate=total(self._least(pricer, finds, offsets)),
            bound=max(self.bound, total(levels)) if levels.min() > -np.inf else self.bound,
        )

    def children(self, pricer: Pricer) -> list["Relaxation"]:
        """Two relaxations that cover this one and lack its mixture; none if that is whole."""
        cut = self._cut(pricer)
        if cut is None:
            return []
        zoning, finds = self.zoning, self.finds
        if cut.axis is not None:
            zoning, upper = zoning.divided(cut.zone, cut.axis, cut.at), len(zoning.boxes)
            finds = [
                replace(find, zone=upper)
                if find.zone == cut.zone and _place(find)[cut.axis] > cut.at
                else find
                for find in finds
            ]
        prices = np.append(self.prices, 0.0)
        reach = np.append(self.reach, 0.1 * self.estimate / zoning.counts.sum())
        return [
            replace(self, zoning=side, prices=prices, reach=reach, finds=finds)
            for side in zoning.either_side(cut.zone, cut.count)
        ]

    def _least(self, pricer: Pricer, finds: list[Find], offsets: Floats) -> Floats:
        """For each kind, the least value known."""
        least, paid = (
            np.zeros(len(self.zoning.counts)),
            pricer.weights * self.prices[: len(pricer.weights)],
        )
        for find in finds:
            kind, cell = self.zoning.kinds[find.zone], find.cell
            value = cell.power - paid[cell.points] @ cell.changes - offsets[find.zone]
            least[kind] = min(least[kind], value)
        return least

    def _cut(self, pricer: Pricer) -> Cut | None:
        used = np.flatnonzero(self.uavs > 1e-6)
        finds = [self.finds[index] for index in used]
        if not finds:
            return None
        sizes = []
        for find in finds:
            offsets = pricer.xy[find.cell.points] - find.position[:2]
            radius = np.sqrt((offsets**2).sum() / len(offsets))
            sizes.append([radius, radius, 2 * radius, find.cell.load])
        zones, places = np.array([find.zone for find in finds]), np.array(list(map(_place, finds)))
        return best_cut(zones, places, self.uavs[used], np.array(sizes).clip(1e-100))


def _place(find: Find) -> Floats:
    return np.append(find.position, find.cell.load)


def _starts(
    zoning: Zoning, xy: Floats, known: list[Find], planes: Planes, rng: np.random.Generator
) -> list[tuple[int, Floats]]:
    """Some cells of the mixture, and some positions over random points."""
    cells = planes.facts[:, 0] >= 0
    ranks = np.argsort(-(planes.mix[cells] + 1e-3) * rng.random(cells.sum()) ** 2)
    finds = [known[int(index)] for index in planes.facts[cells, 0][ranks[:KNOWN_STARTS]]]
    starts = [(find.zone, find.position) for find in finds]
    height = np.median([find.position[2] for find in finds or known])
    for _ in range(RANDOM_STARTS):
        position = np.append(xy[rng.integers(len(xy))], height * rng.lognormal(0, 0.7))
        away = np.abs(position - position.clip(*zoning.boxes[:, :, :LOAD].swapaxes(0, 1))).sum(
            axis=1
        )
        starts.append((int(rng.choice(np.flatnonzero(away == away.min()))), position))
    zone = int(rng.integers(len(zoning.boxes)))
    return [*starts, (zone, starts[-1][1])]


def _distinct(finds: list[Find], tolerance: float) -> list[Find]:
    """One of the finds that are alike, and none that is empty."""
    keys = [
        (find.zone, find.cell.points.tobytes(), round(find.cell.value / tolerance))
        for find in finds
    ]
    return [find for find in dict(zip(keys, finds, strict=True)).values() if len(find.cell.points)]


def _cell_planes(zoning: Zoning, size: int, finds: list[Find], first: int) -> Planes:
    """A plane stands for all UAVs of its kind. Its fact is the find's number, from `first` on."""
    rows, kinds = [], [int(zoning.kinds[find.zone]) for find in finds]
    for find, kind in zip(finds, kinds, strict=True):
        rules = size + np.flatnonzero(zoning.within[:, find.zone])
        values = np.append(find.cell.changes, np.ones(len(rules)))
        rows.append((np.append(find.cell.points, rules), zoning.counts[kind] * values))
    costs = [zoning.counts[kind] * find.cell.power for find, kind in zip(finds, kinds, strict=True)]
    numbers = first + np.arange(len(finds), dtype=np.float64)[:, None]
    return Planes.of(size + len(zoning.limits), rows, kinds, costs, numbers)


def _other_planes(zoning: Zoning, size: int) -> Planes:
    """Idle UAVs of each kind, and both limits of each rule. Their fact is −1."""
    kinds, rules = len(zoning.counts), len(zoning.limits)
    rows = [(np.zeros(0, dtype=np.int64), np.zeros(0))] * kinds
    rows += [
        (np.array([size + rule]), np.array([-limit]))
        for (rule, _), limit in np.ndenumerate(zoning.limits)
    ]
    groups = [*range(kinds), *(kinds + np.arange(2 * rules) // 2)]
    return Planes.of(size + rules, rows, groups, [0.0] * len(rows), np.full((len(rows), 1), -1.0))
