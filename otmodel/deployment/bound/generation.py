"""Column generation: raise a leaf's estimate, with heuristic pricing."""

from dataclasses import replace
from itertools import takewhile

import numpy as np

from otmodel.deployment.bound.accuracy import Accuracy
from otmodel.deployment.bound.relaxation import Leaf
from otmodel.engine.ascent import AscentParams, ascend
from otmodel.engine.bundle import Bundle
from otmodel.engine.dual import DualFunction
from otmodel.engine.proximal import BundleMethod, DualState
from otmodel.oracles.box.pricer import PlacedColumn, Pricer, Starts, starts_of
from otmodel.oracles.box.zones import ALTITUDE, LOAD
from otmodel.problem.arrays import Floats
from otmodel.runtime.clock import Clock

# Heuristic pricing starts from this many known and random places per UAV, and from FINAL_STARTS
# random ones before an ascent stops. For this, the fleet's size is clipped to
# FEWEST_UAVS..MOST_UAVS.
KNOWN_STARTS, RANDOM_STARTS, FINAL_STARTS, FEWEST_UAVS, MOST_UAVS = 4, 1, 20, 6, 40
# The ascent aims past its goal, since exact pricing will lower the estimate.
ASCENT = AscentParams(window=8, stall=0.03, narrow=0.02, overshoot=0.02, most_steps=400)
MOST_RESTARTS = 20
# A leaf keeps this many of its lowest columns per UAV, besides those in use.
KEPT_COLUMNS = 40
# An ascent stops once more columns are in use, since its master problem would overrun the clock.
MOST_IN_USE = 1500
# Local optima lie close together. So every other known start moves up to JITTER of the way to one
# of its points, and its altitude and load change by about the share JITTER·SIZE_JITTER.
JITTER, SIZE_JITTER = 0.4, 0.3
# Under a reach, a start lies between a point and the farthest of this many that it can pair with.
PARTNERS = 6
# The dual function loses this share of the revenue that is missing from the least.
PENALTY = 0.25
# Columns are priced to this share of the predicted increase.
ACCURACY = 0.01


def ascended(
    start: Leaf, pricer: Pricer, accuracy: Accuracy, clock: Clock, rng: np.random.Generator
) -> Leaf:
    """Improve the prices of `start` until its estimate is well past the goal, or stops rising."""
    master = _Master(start, pricer, accuracy, rng)
    goal = accuracy.goal
    tolerance = accuracy.tolerance
    overshoot = 0.0 if accuracy.decides or goal == 0 else ASCENT.overshoot * accuracy.size / goal
    params = replace(ASCENT, overshoot=overshoot)
    for _ in range(MOST_RESTARTS):
        ascent = ascend(master, lambda: goal, params, clock, tolerance)
        steps = max(takewhile(lambda _: not master.is_full, ascent), default=0)
        if clock.should_stop() or steps == ASCENT.most_steps or master.is_full:
            break
        # Prices drift to where heuristic pricing is blind, so look much harder before stopping.
        expected = master.value - max(ASCENT.least_gain(master.value, goal), tolerance)
        master.price(master.method.state.prices, FINAL_STARTS)
        if master.value > min(expected, (1 + params.overshoot / 2) * goal):
            break
    return master.leaf()


class _Master:
    """The restricted master problem. Each row of the bundle stores its column's index, or −1."""

    def __init__(
        self, start: Leaf, pricer: Pricer, accuracy: Accuracy, rng: np.random.Generator
    ) -> None:
        self.start, self.zoning, self.pricer, self.rng = start, start.zoning, pricer, rng
        self.accuracy, self.tolerance = accuracy, accuracy.tolerance
        self.size, rules = len(pricer.weights), len(start.zoning.rows)
        self.dual = DualFunction(pricer.weights, self.zoning, self.zoning.rows)
        self.columns: list[PlacedColumn] = []
        bundle = self._cell_planes(start.columns)
        bundle = replace(bundle, weights=start.uavs / self.zoning.counts[bundle.groups])
        self.row_weights = np.append(pricer.weights, np.ones(rules))
        self.others = self._other_planes()
        limits = None
        if pricer.ceilings is not None:
            free = np.full(rules, np.inf)
            limits = np.array([np.r_[np.zeros(self.size), -free], np.r_[pricer.ceilings, free]])
        self.method = BundleMethod(
            DualState(start.prices, start.scaling, start.step, bundle),
            self.row_weights,
            np.append(np.ones(self.size), np.zeros(rules)),
            self.tolerance,
            limits=limits,
        )
        self.step()

    @property
    def value(self) -> float:
        return self.method.value + self.zoning.standing

    @property
    def is_full(self) -> bool:
        return bool(np.count_nonzero(self.method.bundle.weights) > MOST_IN_USE)

    def step(self) -> None:
        self.price(self.method.trial, RANDOM_STARTS)

    def price(self, prices: Floats, random_starts: int) -> None:
        """Add the distinct columns found from the places in use and from random ones."""
        increase = min(self.method.predicted_increase, self.accuracy.size)
        accuracy = max(self.tolerance, ACCURACY * increase) / self.zoning.counts.sum()
        known, held = self._known_starts(random_starts // 2), np.flatnonzero(self.zoning.is_held)
        drawn = self._random_starts(random_starts, known[1])
        zones = np.concatenate([known[0], drawn[0], held])
        places = np.concatenate([known[1], drawn[1], np.zeros((len(held), LOAD + 1))])
        found = self.pricer.price(self.zoning, prices[: self.size], zones, places, accuracy)
        alike = {
            (c.zone, c.cell.points.tobytes(), c.cell.value // (4 * accuracy)): c for c in found
        }
        self.method.add(self._cell_planes(list(alike.values())).plus(self.others))
        self.method.propose(self.pricer.job.clock)

    def leaf(self) -> Leaf:
        dual = self.method.state
        is_cell, is_used = dual.bundle.data[:, 0] >= 0, dual.bundle.weights > 0
        heights = dual.bundle.costs - dual.bundle.rows @ (self.row_weights * dual.prices)
        is_low, counts = np.zeros(len(heights), dtype=np.bool_), self.zoning.counts
        for kind, kept in enumerate(self._scaled(KEPT_COLUMNS) * counts // counts.sum()):
            own = np.flatnonzero(dual.bundle.groups == kind)
            is_low[own[np.argsort(heights[own])[:kept]]] = True
        cells = dual.bundle.only(is_cell & (is_used | is_low))
        return replace(
            self.start,
            prices=dual.prices,
            step=dual.step,
            columns=[self.columns[int(number)] for number in cells.data[:, 0]],
            uavs=cells.weights * self.zoning.counts[cells.groups],
            estimate=self.value,
        )

    def _known_starts(self, more: int) -> Starts:
        """Draw starts from the places of known columns, mostly of those with the most weight."""
        bundle, zoning = self.method.bundle, self.zoning
        numbers, weights = bundle.data[:, 0].astype(int), bundle.weights
        ranks = np.argsort(-(weights + 1e-3) * self.rng.random(len(weights)) ** 2)
        ranks = ranks[
            (numbers[ranks] >= 0) & ~np.isin(bundle.groups[ranks], np.flatnonzero(zoning.held))
        ]
        ranks = np.resize(ranks, self._scaled(KNOWN_STARTS + more) if len(ranks) else 0)
        columns, rng = [self.columns[number] for number in numbers[ranks]], self.rng
        zones, places = starts_of(columns)
        moved = [row for row in range(1, len(columns), 2) if len(columns[row].cell.points)]
        picks, shares = rng.random((2, len(moved)))
        members = [columns[row].cell.points for row in moved]
        points = [own[int(pick * len(own))] for own, pick in zip(members, picks, strict=True)]
        places[moved, :2] += JITTER * shares[:, None] * (self.pricer.xy[points] - places[moved, :2])
        places[moved, 2:] *= rng.lognormal(0, JITTER * SIZE_JITTER, (len(moved), 2))
        return zones, places

    def _scaled(self, starts: int) -> int:
        return int(starts * np.clip(self.zoning.counts.sum(), FEWEST_UAVS, MOST_UAVS))

    def _random_starts(self, per_uav: int, known: Floats) -> Starts:
        """Draw starts over random points, each in a zone that holds it or at times in any."""
        xy, rng, boxes = self.pricer.xy, self.rng, self.zoning.boxes[:, :, :LOAD]
        count = self._scaled(per_uav)
        typical = np.median(known[:, ALTITUDE]) if len(known) else boxes[:, 0, ALTITUDE].max()
        positions = np.column_stack([rng.choice(xy, count), typical * rng.lognormal(0, 0.8, count)])
        if self.pricer.has_reach:
            positions[::2, :2] = self._between_dear_points(len(positions[::2]), typical)
        away = np.abs(positions[:, None] - positions[:, None].clip(boxes[:, 0], boxes[:, 1]))
        away[:, self.zoning.is_held] = np.inf
        is_home = away.sum(axis=2) == away.sum(axis=2).min(axis=1, keepdims=True)
        is_preferred = is_home & (rng.random((count, 1)) < 0.7)
        odds = is_preferred + rng.random(is_home.shape)
        zones = np.where(self.zoning.is_held, -1, odds).argmax(axis=1)
        return zones, np.column_stack([positions, np.zeros(count)])

    def _between_dear_points(self, count: int, altitude: float) -> Floats:
        """Draw the middles of pairs of points of high price that one UAV can reach.

        A reach gives a few points very high prices, and few places reach two of those at once.
        """
        xy, rng, prices = self.pricer.xy, self.rng, self.method.trial[: self.size]
        odds = (self.pricer.weights * prices) ** 2 + 1e-300
        drawn = xy[rng.choice(len(xy), (count, PARTNERS), p=odds / odds.sum())]
        distances = np.linalg.norm(drawn - drawn[:, :1], axis=2)
        partners = (distances * (distances <= 2 * self.pricer.radius(altitude))).argmax(axis=1)
        return np.asarray((drawn[:, 0] + drawn[np.arange(count), partners]) / 2)

    def _cell_planes(self, columns: list[PlacedColumn]) -> Bundle:
        """Make the planes of new columns, and give each column its number."""
        zones, cells = starts_of(columns)[0], [column.cell for column in columns]
        numbers = len(self.columns) + np.arange(len(columns), dtype=np.float64)[:, None]
        self.columns += columns
        return replace(self.dual.planes(zones, cells, self.zoning.rows.offset), data=numbers)

    def _other_planes(self) -> Bundle:
        """Make the planes of an idle UAV of each kind, and those of the limits on the prices."""
        zones = np.unique(self.zoning.kinds, return_index=True)[1]
        idle = self.dual.planes(zones, [None] * len(zones), self.zoning.rows.offset)
        planes = idle.plus(self.dual.limit_planes)
        if (least := self.accuracy.least_revenue) > 0:
            # The lower of these two planes is a penalty on a revenue below the least.
            rows = [(zones[:0], np.zeros(0)), (np.arange(self.size), np.full(self.size, -PENALTY))]
            groups, costs = np.full(2, planes.groups.max() + 1), np.array([0, -PENALTY * least])
            penalty = Bundle.of(len(self.row_weights), rows, groups, costs, planes.data[[0, 0]])
            planes = planes.plus(penalty)
        return replace(planes, data=np.full((len(planes), 1), -1.0))
