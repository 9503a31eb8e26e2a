"""A k-d tree of the points. Each node sums up its members, so that it can stand for them.

The nodes are in preorder. One with c members heads 2c − 1 nodes, and its first child comes next.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from otmodel.oracles.box.tolls import NO_TOLLS, Tolls
from otmodel.problem.arrays import EPSILON, Floats, Ints
from otmodel.problem.grouping import penalty_tiers
from otmodel.problem.instance import Instance
from otmodel.runtime.clock import Clock
from otmodel.runtime.kernels import inlined, kernel
from otmodel.runtime.workers import blocks

# The rows of the points, and the first columns of a node: the members' means, and their total load.
# PER_LOAD is the path loss's factor per unit of load, which differs where demands do.
EAST, NORTH, PER_LOAD, LOAD = range(4)
# The last row of the points has the tiers of their penalties, by which a node is split first.
TIER = 4
# A node's members are within RANGE + axis of its means. Rounding has moved its centre by at most
# DRIFT. No mean absolute deviation is above the share DEVIATION of its range.
RANGE, DRIFT, DEVIATION, NODE_WIDTH = 4, 7, 8, 9
# The columns of a node's prices. Its DEVIATION is now that of the prices too, and its SIZE is a
# length that tells how much its members differ.
PRICE, PRICE_RANGE, PRICED_DEVIATION, SIZE = range(4)

# Doubling a demand, or a price, counts like a step of about these shares of a cell's radius.
DEMAND_LENGTH, PRICE_LENGTH = 0.5, 0.1
# Two tiers of penalties count as this many radii apart.
TIER_LENGTH = 100.0
# A node stands for its members as three items, so it must have more than three members. Their
# PER_LOAD must be within the share WIDEST_PER_LOAD of its mean.
ITEMS_PER_NODE, WIDEST_PER_LOAD = 3, 0.25
# Proof constant: covers the rounding of a range, and of a mean absolute deviation.
SPREAD_MARGIN = 1e-6


class PricedTree(NamedTuple):
    """A `PointTree` at given prices and tolls, in the form that kernels take."""

    spans: Ints
    nodes: Floats
    prices: Floats
    tolls: Tolls


@dataclass(frozen=True, eq=False)
class PointTree:
    """Node k has the members `order[spans[k, 0]:spans[k, 1]]`, of the points with users.

    `loads` and `tiers` are theirs in that order, in which the tiers rise. `radius` is that of a
    typical cell.
    """

    order: Ints
    loads: Floats
    tiers: Floats
    spans: Ints
    nodes: Floats
    radius: float

    @staticmethod
    def of(instance: Instance, clock: Clock) -> "PointTree | None":
        """Build the tree of the instance's points, or return None if the time runs out."""
        users, has_users = instance.users, instance.users.weights > 0
        loads = users.loads[has_users]
        per_load = instance.loss_weights[has_users] / loads
        points = np.array(
            [*users.xy[has_users].T, per_load, loads, penalty_tiers(users)], order="C"
        )
        radius = math.sqrt(points[:PER_LOAD].var(axis=1).sum() / instance.fleet.count) or 1.0
        order, count = np.arange(len(loads)), 2 * len(loads) - 1
        spans, nodes = np.empty((count, 2), dtype=np.int64), np.empty((count, NODE_WIDTH))
        spans[0] = 0, len(loads)
        for block in blocks(count):
            if clock.should_stop():
                return None
            _grow(points, order, spans, nodes, DEMAND_LENGTH * radius, block.start, block.stop)
        return PointTree(order, points[LOAD], points[TIER], spans, nodes, radius)

    def priced(self, prices: Floats, tolls: Tolls = NO_TOLLS) -> PricedTree:
        """Sum up the `prices` of the points over the members of each node."""
        tree = PricedTree(self.spans, self.nodes, np.empty((len(self.nodes), 4)), tolls)
        _sum_up_prices(tree, prices[self.order], self.loads, self.radius)
        return tree

    def cut(self, count: int) -> Ints:
        """Choose at most `count` nodes that hold each point once, in order.

        Those with several tiers of penalties are split first, and then the widest.
        """
        cut, metres = np.zeros(1, dtype=np.int64), DEMAND_LENGTH * self.radius
        while True:
            _, _, per_load, load, east, north, spread = self.nodes[cut, :DRIFT].T
            scatter = load * (east**2 + north**2 + (metres * spread / per_load) ** 2)
            scatter[self.tiers[self.spans[cut, 0]] < self.tiers[self.spans[cut, 1] - 1]] = np.inf
            splits = min(count - len(cut), len(cut) // 4 + 1, np.count_nonzero(scatter))
            if splits == 0:
                return np.sort(cut)
            widest = np.argsort(-scatter, kind="stable")[:splits]
            cut[widest] += 1
            cut = np.append(cut, cut[widest] + 2 * np.diff(self.spans[cut[widest]]).ravel() - 1)

    def places(self, cut: Ints) -> Floats:
        """Compute the nodes' centres, with their demand and tier as a third coordinate."""
        demand = DEMAND_LENGTH * self.radius * np.log(self.nodes[cut, PER_LOAD])
        tiers = TIER_LENGTH * self.radius * self.tiers[self.spans[cut, 0]]
        return np.column_stack([self.nodes[cut, :PER_LOAD], demand + tiers])

    def owners(self, cut: Ints) -> Ints:
        """Find, for each point, the place in `cut` of the node that holds it."""
        owners = np.empty_like(self.order)
        owners[self.order] = np.repeat(np.arange(len(cut)), np.diff(self.spans[cut]).ravel())
        return owners


@kernel
def _grow(
    points: Floats, order: Ints, spans: Ints, nodes: Floats, length: float, first: int, last: int
) -> None:
    """Sum up the nodes first..last, and split each at its mean along its widest range."""
    loads = points[LOAD]
    for node in range(first, last):
        start, end = spans[node, 0], spans[node, 1]
        # Sums of differences are exact where the members agree, and keep their digits elsewhere.
        load = mass = east = north = per_load = 0.0
        for point in range(start, end):
            own = loads[point] * points[PER_LOAD, point]
            load, mass = load + loads[point], mass + own
            east += own * (points[EAST, point] - points[EAST, start])
            north += own * (points[NORTH, point] - points[NORTH, start])
            per_load += loads[point] * (points[PER_LOAD, point] - points[PER_LOAD, start])
        east, north = points[EAST, start] + east / mass, points[NORTH, start] + north / mass
        nodes[node, EAST], nodes[node, NORTH] = east, north
        nodes[node, PER_LOAD], nodes[node, LOAD] = points[PER_LOAD, start] + per_load / load, load
        nodes[node, RANGE:] = 0.0
        if end - start == 1:
            continue
        along, widest = 0, 0.0
        for axis in range(LOAD):
            extent, deviation = _spread(points[axis], loads, start, end, nodes[node, axis], load)
            nodes[node, RANGE + axis] = extent
            nodes[node, DEVIATION] = max(nodes[node, DEVIATION], deviation)
            extent *= length * load / mass if axis == PER_LOAD else 1.0
            along, widest = (axis, extent) if extent > widest else (along, widest)
        extent = nodes[node, RANGE + EAST] + nodes[node, RANGE + NORTH]
        nodes[node, DRIFT] = 8 * EPSILON * (abs(east) + abs(north) + (end - start) * extent)
        at, lowest, highest = nodes[node, along], np.inf, 0.0
        for point in range(start, end):
            lowest, highest = min(lowest, points[TIER, point]), max(highest, points[TIER, point])
        if lowest < highest:
            along, at = TIER, (lowest + highest) / 2
        middle = _partition(points, order, start, end, along, at)
        second = node + 2 * (middle - start)
        spans[node + 1, 0], spans[node + 1, 1] = start, middle
        spans[second, 0], spans[second, 1] = middle, end


@kernel
def _sum_up_prices(tree: PricedTree, prices: Floats, loads: Floats, radius: float) -> None:
    spans, nodes, out, _ = tree
    for node in range(len(nodes)):
        start, end, load = spans[node, 0], spans[node, 1], nodes[node, LOAD]
        rise = 0.0
        for point in range(start, end):
            rise += loads[point] * (prices[point] - prices[start])
        mean = prices[start] + rise / load
        extent, deviation = _spread(prices, loads, start, end, mean, load)
        out[node, PRICE], out[node, PRICE_RANGE] = mean, extent
        out[node, PRICED_DEVIATION] = max(deviation, nodes[node, DEVIATION])
        demand = nodes[node, RANGE + PER_LOAD] / nodes[node, PER_LOAD]
        price = extent / (abs(mean) + extent) if extent > 0 else 0.0
        size = math.hypot(nodes[node, RANGE + EAST], nodes[node, RANGE + NORTH])
        size = max(size, radius * DEMAND_LENGTH * demand, radius * PRICE_LENGTH * price)
        may_stand = end - start > ITEMS_PER_NODE and demand <= WIDEST_PER_LOAD
        out[node, SIZE] = size if may_stand else np.inf


@inlined
def _spread(
    values: Floats, loads: Floats, start: int, end: int, centre: float, load: float
) -> tuple[float, float]:
    """Compute the greatest distance from `centre`, and the mean distance as a share of that."""
    most = total = 0.0
    for point in range(start, end):
        distance = abs(values[point] - centre)
        most, total = max(most, distance), total + loads[point] * distance
    share = min(total / load / most * (1 + SPREAD_MARGIN), 1.0) if most > 0 else 0.0
    return most * (1 + SPREAD_MARGIN), share


@inlined
def _partition(points: Floats, order: Ints, start: int, end: int, axis: int, at: float) -> int:
    """Move the points below `at` to the front. Returns where the others begin; neither is empty."""
    middle = start
    for point in range(start, end):
        is_below = points[axis, point] < at
        for row in range(TIER + 1):
            points[row, point], points[row, middle] = points[row, middle], points[row, point]
        order[point], order[middle] = order[middle], order[point]
        middle += is_below
    return middle if start < middle < end else (start + end) // 2
