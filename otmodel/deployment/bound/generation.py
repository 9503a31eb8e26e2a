"""Column generation: raise a relaxation's estimate, with scouting as the pricer."""

from collections import deque
from dataclasses import replace

import numpy as np

from otmodel.association.bound.planes import Planes
from otmodel.association.bound.proximal import Dual, Proximal
from otmodel.deployment.bound.pricer import Find, Pricer
from otmodel.deployment.bound.relaxation import Relaxation
from otmodel.deployment.bound.zones import LOAD
from otmodel.problem.arrays import Floats

Start = tuple[int, Floats]

KNOWN_STARTS, RANDOM_STARTS, FINAL_STARTS = 24, 8, 200
# The estimate has stalled when so many steps close only this share of the gap.
WINDOW, STALL = 8, 0.03
MOST_STEPS = 400


def ascended(
    start: Relaxation, pricer: Pricer, goal: float, tolerance: float, rng: np.random.Generator
) -> Relaxation:
    """`start` with prices whose estimate is well past `goal`, or has stopped rising."""
    master = _Master(start, pricer, tolerance, rng)
    method, recent = master.method, deque[float](maxlen=WINDOW)
    for _ in range(MOST_STEPS):
        accuracy = max(tolerance, 0.01 * min(method.promise, goal))
        master.learn(master.scout(method.trial, RANDOM_STARTS, accuracy))
        recent.append(method.value)
        noticeable = max(STALL * abs(goal - method.value), tolerance)
        has_stalled = len(recent) == WINDOW and max(np.ptp(recent), method.promise) < noticeable
        if has_stalled or method.value > 1.02 * goal:
            # Prices drift to where scouting is blind, so look much harder before stopping.
            master.learn(master.scout(method.dual.prices, FINAL_STARTS, accuracy))
            if method.value > min(recent[-1] - noticeable, 1.01 * goal):
                break
        if pricer.job.clock.expired:
            break
    return master.relaxation()


class _Master:
    """The cells as planes. A plane's one fact is its number among the finds, or −1."""

    def __init__(
        self, start: Relaxation, pricer: Pricer, tolerance: float, rng: np.random.Generator
    ) -> None:
        self.start, self.zoning, self.pricer, self.rng = start, start.zoning, pricer, rng
        self.size, rules = len(pricer.weights), len(start.zoning.limits)
        self.finds: list[Find] = []
        planes = self._cell_planes(start.finds)
        planes = replace(planes, mix=start.uavs / self.zoning.counts[planes.groups])
        self.others = self._other_planes()
        self.method = Proximal(
            Dual(start.prices, start.reach, start.stride, planes),
            np.append(pricer.weights, np.ones(rules)),
            np.append(np.ones(self.size), np.zeros(rules)),
            tolerance,
        )

    def scout(self, prices: Floats, random_starts: int, accuracy: float) -> list[Find]:
        """Distinct cells, from the positions of the mixture and from random ones."""
        accuracy /= self.zoning.counts.sum()
        starts = self._known_starts()
        starts += self._random_starts(random_starts, starts)
        finds = self.pricer.scout(self.zoning, prices[: self.size], starts, accuracy)
        alike = {
            (f.zone, f.cell.points.tobytes(), f.cell.value // (4 * accuracy)): f for f in finds
        }
        return list(alike.values())

    def learn(self, finds: list[Find]) -> None:
        self.method.learn(self._cell_planes(finds).plus(self.others))
        self.method.propose()

    def relaxation(self) -> Relaxation:
        dual = self.method.dual
        cells = dual.planes.only(dual.planes.facts[:, 0] >= 0)
        return replace(
            self.start,
            prices=dual.prices,
            stride=dual.stride,
            finds=[self.finds[int(number)] for number in cells.facts[:, 0]],
            uavs=cells.mix * self.zoning.counts[cells.groups],
            estimate=self.method.value,
        )

    def _known_starts(self) -> list[Start]:
        planes = self.method.planes
        numbers, mix = planes.facts[:, 0].astype(int), planes.mix
        ranks = np.argsort(-(mix + 1e-3) * self.rng.random(len(mix)) ** 2)
        chosen = [
            self.finds[number] for number in numbers[ranks][numbers[ranks] >= 0][:KNOWN_STARTS]
        ]
        return [(find.zone, find.position) for find in chosen]

    def _random_starts(self, count: int, known: list[Start]) -> list[Start]:
        """Over random points, each in a zone that holds it or, now and then, in any zone."""
        xy, rng, boxes = self.pricer.xy, self.rng, self.zoning.boxes[:, :, :LOAD]
        typical = np.median([position[2] for _, position in known] or boxes[0, 0, 2])
        positions = np.column_stack([rng.choice(xy, count), typical * rng.lognormal(0, 0.8, count)])
        away = np.abs(positions[:, None] - positions[:, None].clip(boxes[:, 0], boxes[:, 1]))
        is_home = away.sum(axis=2) == away.sum(axis=2).min(axis=1, keepdims=True)
        is_preferred = is_home & (rng.random((count, 1)) < 0.7)
        zones = (is_preferred + rng.random(is_home.shape)).argmax(axis=1)
        return list(zip(zones.tolist(), positions, strict=True))

    def _cell_planes(self, finds: list[Find]) -> Planes:
        """A plane stands for all the UAVs of its kind."""
        zoning, rows, costs = self.zoning, [], []
        kinds = [int(zoning.kinds[find.zone]) for find in finds]
        rules = [self.size + np.flatnonzero(column) for column in zoning.within.T]
        for find, count in zip(finds, zoning.counts[kinds], strict=True):
            values = np.concatenate([find.cell.changes, np.ones(len(rules[find.zone]))])
            rows.append((np.concatenate([find.cell.points, rules[find.zone]]), count * values))
            costs.append(count * find.cell.power)
        numbers = len(self.finds) + np.arange(len(finds), dtype=np.float64)[:, None]
        self.finds += finds
        return Planes.of(self.size + len(zoning.limits), rows, kinds, costs, numbers)

    def _other_planes(self) -> Planes:
        """An idle UAV of each kind, and both limits of each rule, which is a group of its own."""
        kinds, limits = len(self.zoning.counts), self.zoning.limits
        rows = [(np.zeros(0, dtype=np.int64), np.zeros(0))] * kinds
        groups = list(range(kinds))
        for (rule, _), limit in np.ndenumerate(limits):
            rows.append((np.array([self.size + rule]), np.array([-limit])))
            groups.append(kinds + rule)
        facts = np.full((len(rows), 1), -1.0)
        return Planes.of(self.size + len(limits), rows, groups, [0.0] * len(rows), facts)
