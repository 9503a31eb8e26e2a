"""A proof for free positions, from the prices and the branches of the solver's own bound.

It is made in rounds. Each allows a smaller shortfall than the last, and cuts its boxes further.
The last round that ends in time, and that the checker can replay in time, is the proof.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from otmodel.certificate.boxes import (
    BOUND,
    BOX_WIDTH,
    DEEPEST,
    HIGH,
    IS_OLD,
    MOST_DECISIONS,
    ROW_WIDTH,
    Progress,
    Station,
    cut_boxes,
)
from otmodel.certificate.links import Links
from otmodel.certificate.questions import Attempt
from otmodel.check import verify_free as checker
from otmodel.check.verify import LARGEST_NUMBER
from otmodel.location.region import Border
from otmodel.problem.arrays import Floats
from otmodel.problem.outcome import Division, Lineage, Pricings
from otmodel.runtime.clock import Clock, OutOfTimeError

# The first round may fall short by FIRST_SHORTFALL of the objective, and each next one by a factor
# FINER less: down to LAST_SHORTFALL, or to the share NEGLIGIBLE of what the prices lack.
FIRST_SHORTFALL, FINER, LAST_SHORTFALL, NEGLIGIBLE = 0.2, 3.0, 1e-6, 0.05
# The checker bounds so many pairs of a box and a point in a second.
CHECKER_SPEED = 1.2e7
# The boxes of a proof have at most MOST_WORK points in all. Unless --prove is given, one that is
# NEAR its aim grows only up to QUICK_WORK, or by the factor QUICK_GROWTH.
MOST_WORK, NEAR, QUICK_WORK, QUICK_GROWTH = 4e8, 0.005, 2e7, 1.5
# The clock is read after boxes with this many points. A table of loads has at most so many columns.
WORK_PER_CALL, MOST_LOADS = 1e6, 2**14
# A round leaves out the branches that gain less than this share of its shortfall.
PRUNING = 0.25
# A station that does not move takes few boxes, so it gets only this share of a UAV's margin.
HELD_MARGIN = 0.05
# The writer's arithmetic is not quite the checker's, so it aims this share of the objective higher.
ROOM = 1e-8
NO_ROWS = np.zeros((0, ROW_WIDTH))


@dataclass(eq=False)
class _Leaf:
    """A node with its `prices`, the least value of each kind that was `attained`, and its proof."""

    node: checker.Node
    prices: Floats
    attained: Floats
    bound: float = -np.inf
    parts: list[Floats] = field(default_factory=list)

    @property
    def cuts(self) -> Floats:
        """The certificate's rows, which the `parts` have for each zone and each cut above those."""
        return np.vstack(self.parts)[:, :BOUND]


def prove_anywhere(
    attempt: Attempt, pricings: Pricings, clock: Clock, is_quick: bool
) -> dict[str, Floats] | None:
    """Write the tables of a proof that comes near the attempt's aim. Return None if none is made.

    The `pricings` are in the unit of the attempt's cost.
    """
    rounds, tables = _Rounds(attempt, pricings, clock), None
    shortfall, most_work = FIRST_SHORTFALL, MOST_WORK
    while shortfall >= LAST_SHORTFALL:
        try:
            tables, bound, reachable = rounds.run(shortfall * attempt.size, most_work)
        except OutOfTimeError:
            break
        if attempt.refutes and reachable < attempt.aim:
            return None
        if bound >= attempt.aim or shortfall * attempt.size < NEGLIGIBLE * (
            attempt.aim - reachable
        ):
            return tables
        is_near = min(attempt.aim, reachable) - bound <= NEAR * attempt.size
        if is_near and is_quick and not attempt.refutes:
            most_work = min(most_work, max(QUICK_WORK, QUICK_GROWTH * rounds.work))
        shortfall /= FINER
    return None if attempt.refutes else tables


class _Rounds:
    """`work` is the number of points in the boxes of the round so far."""

    def __init__(self, attempt: Attempt, pricings: Pricings, clock: Clock) -> None:
        self.deployment = checker.Deployment(attempt.question.problem)
        self.aim, self.pricings = attempt.aim + ROOM * attempt.size, pricings
        self.clock, self.leaves = clock, dict[Lineage, _Leaf]()
        self.work = self.most_work = 0.0
        self.pruning = 0.0 if attempt.refutes else PRUNING
        self.divisions = {
            lineage[:k]: lineage[k][0] for lineage in pricings for k in range(len(lineage))
        }

    def run(self, shortfall: float, most_work: float) -> tuple[dict[str, Floats], float, float]:
        """Return a proof, about the bound that it gives, and the most that its prices could."""
        self.work, self.most_work = 0.0, most_work
        nodes = self._pruned((), self._pruned((), np.inf)[0] - shortfall * self.pruning)[1]
        ends = [lineage for lineage, division in nodes if division is None]
        bound, reachable = self.aim, np.inf
        for lineage in sorted(ends, key=lambda lineage: self.pricings[lineage].bound):
            leaf = self.leaves.get(lineage) or self.leaves.setdefault(lineage, self._leaf(lineage))
            if leaf.bound < bound:
                self._cover(leaf, bound, shortfall)
            else:
                self._spend(leaf.cuts)
            bound, reachable = (
                min(bound, leaf.bound),
                min(reachable, self._total(leaf, leaf.attained)),
            )
        leaves = [self.leaves[lineage] for lineage in ends]
        steps = [
            (checker.PRICE, 0, len(self.leaves[lineage].cuts), *[0] * 8)
            if division is None
            else _step(division)
            for lineage, division in nodes
        ]
        tables = {
            "free_steps": np.array(steps, dtype=float),
            "free_prices": np.concatenate([leaf.prices for leaf in leaves]),
            "boxes": np.vstack([leaf.cuts for leaf in leaves]),
        }
        return tables, bound, reachable

    def _pruned(
        self, lineage: Lineage, enough: float
    ) -> tuple[float, list[tuple[Lineage, Division | None]]]:
        """Choose the fewest branches below a node that the solver needed for a bound of `enough`.

        Return its bound on them, and the nodes depth first, each with its division unless a leaf.
        """
        own = self.pricings[lineage].bound if lineage in self.pricings else -np.inf
        if own < enough and (division := self.divisions.get(lineage)) is not None:
            low, high = (self._pruned((*lineage, (division, side)), enough) for side in (0, 1))
            if min(low[0], high[0]) > own:
                return min(low[0], high[0]), [(lineage, division), *low[1], *high[1]]
        return own, [(lineage, None)]

    def _leaf(self, lineage: Lineage) -> _Leaf:
        deployment, node, pricing = self.deployment, self.deployment.root, self.pricings[lineage]
        for division, side in lineage:
            node = deployment.branched(node, np.array(_step(division)))[side]
        sigma = (pricing.multipliers * [row.sign for row in node.rows]).clip(min=0)
        return _Leaf(node, np.append(pricing.prices, sigma), deployment.idle + 0.0)

    def _total(self, leaf: _Leaf, least: Floats) -> float:
        return self.deployment.total(leaf.node, leaf.prices, least[self.deployment.kinds])

    def _cover(self, leaf: _Leaf, aim: float, shortfall: float) -> None:
        """Cut the boxes of each kind, until the leaf reaches `aim` or is within `shortfall`."""
        deployment, attained, parts = self.deployment, leaf.attained.copy(), list[Floats]()
        is_new, sigma = deployment.is_new, leaf.prices[len(deployment.xy) :]
        uavs = max(deployment.problem.count - (~is_new).sum(), 1)
        shares, old = np.where(is_new, 1.0, HELD_MARGIN) / uavs, iter(leaf.parts)
        # Before the first round, nothing is known of what the prices have to spare.
        spare = (
            self._total(leaf, attained - shortfall * shares * ~is_new) - aim if leaf.parts else 0.0
        )
        levels = attained - np.maximum(spare * is_new, shortfall) * shares
        for kind in np.unique(deployment.kinds).tolist():
            for zone in self._zones(leaf, kind, checker.EVERYWHERE):
                before = next(old, NO_ROWS)
                if zone.ndim == 1:
                    parts.append(zone[None])
                    continue
                paid = deployment.charges(leaf.node, sigma, kind, zone[None])[0]
                start = Progress(
                    1, 0, levels[kind] - paid, attained[kind] - paid, shortfall * shares[kind]
                )
                rows, end = self._boxes(leaf, kind, zone, before, start)
                levels[kind], attained[kind] = end.level + paid, end.attained + paid
                parts.append(rows)
        leaf.attained, leaf.bound, leaf.parts = attained, self._total(leaf, levels), parts

    def _zones(self, leaf: _Leaf, kind: int, box: Floats) -> Iterator[Floats]:
        """Yield depth first the cuts along the rows' regions, and the boxes that they leave."""
        for row, price in zip(leaf.node.rows, leaf.prices[len(self.deployment.xy) :], strict=True):
            meets = (row.region[0] < box[1]).all() and (box[0] < row.region[1]).all()
            faces = np.argwhere((box[0] < row.region) & (row.region < box[1]))
            if price and row.stations[kind] and meets and len(faces):
                (end, axis), (below, above) = faces[0], np.array([box, box])
                below[1, axis] = above[0, axis] = row.region[end, axis]
                yield np.array([axis, row.region[end, axis], 0.0, 0.0])
                yield from self._zones(leaf, kind, below)
                yield from self._zones(leaf, kind, above)
                return
        yield box

    def _boxes(
        self, leaf: _Leaf, kind: int, zone: Floats, old: Floats, progress: Progress
    ) -> tuple[Floats, Progress]:
        """Cut a zone as `cut_boxes` does, and return all of its rows."""
        deployment, points = self.deployment, len(self.deployment.xy)
        box = deployment.within(leaf.node, kind, zone[None])[0]
        if (box[0] > box[1]).any():
            return np.array([[checker.BOUNDED, 0.0, 0.0, np.inf]]), progress
        station = _station(deployment, kind, leaf.prices[:points], *box[:, checker.LOAD])
        stack, cuts = np.zeros((DEEPEST + MOST_DECISIONS + 2, BOX_WIDTH)), []
        stack[0, : 2 * HIGH] = *box[0, :-1], 0, *box[1, :-1], station.loads.shape[1] - 1
        stack[0, IS_OLD] = len(old) > 0
        while progress.waiting:
            out = np.empty((int(WORK_PER_CALL // (points + checker.BOX_POINTS)), ROW_WIDTH))
            rows, progress = cut_boxes(station, stack, old, out, progress)
            cuts.append(out[:rows])
            self._spend(cuts[-1])
        return np.vstack(cuts), progress

    def _spend(self, cuts: Floats) -> None:
        """Count the checker's work on these rows. Raise once it is too much, or too late."""
        points = len(self.deployment.xy) + len(self.deployment.border)
        self.work += (cuts[:, 0] == checker.BOUNDED).sum() * (points + checker.BOX_POINTS)
        self.clock.part(self.clock.remaining - self.work / CHECKER_SPEED).raise_if_expired()
        if self.work > self.most_work:
            raise OutOfTimeError


def _step(division: Division) -> tuple[float, ...]:
    if division.region is None:
        return checker.BRANCH_ON_ALTITUDE, 0, division.value, *[0] * 8
    region = np.clip(division.region, -LARGEST_NUMBER, LARGEST_NUMBER)
    return checker.BRANCH_ON_COUNT, division.station, division.value, *region


@np.errstate(all="ignore")
def _station(
    deployment: checker.Deployment, kind: int, prices: Floats, a: float, b: float
) -> Station:
    """Pose a kind of station for the kernel, with loads from `a` to `b`."""
    problem, cap = deployment.problem, float(deployment.problem.cap[kind])
    step = problem.step if b - a < problem.step * MOST_LOADS else 0.0
    loads = np.linspace(a, b, round((b - a) / step) + 1 if step else MOST_LOADS)
    at = np.full(len(loads), kind), loads
    table = np.array([loads, *problem.tangent(*at), *problem.overhead(*at)])
    is_bound = bool(deployment.is_new[kind] and len(deployment.border))
    edges = np.array(deployment.border[: len(deployment.border) * is_bound], order="C")
    border, whole = Border(edges, is_bound and bool(deployment.is_enclosed)), not problem.split
    # Points of one weight fill any whole load without a split, unless a cap binds too.
    decides = whole and bool(cap < np.inf or np.ptp(problem.loads[problem.loads > 0]) > 0)
    revenue = float(problem.loads @ abs(prices))
    units = revenue / problem.total, revenue / max(problem.count, 1) / max(cap, 1e-150) / 10
    return Station(
        Links.of(deployment, kind, prices), border, table, step, cap, whole, decides, *units
    )
