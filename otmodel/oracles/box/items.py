"""The items of a box: a few for each node of the tree that is small beside the box.

Let some values have the mean v, the range ±D and the mean absolute deviation 2p·D. Any part of
weight m, out of W, then sums to at least v·m − D·min(m, p·W, W − m). That is what the three items
v − D, v and v + D give, with the weights p·W, (1 − 2p)·W and p·W (Ben-Tal and Hochman, 1972).

The members' affine losses and their prices are such values. So for any cell there is a choice of
items with the same load, no more loss anywhere in the box, and no less revenue. A node that lies
wholly inside a cell enters by its means alone, and one that may be within reach enters whole.
"""

from typing import NamedTuple

import numpy as np

from otmodel.oracles.box import point_tree as of_node
from otmodel.oracles.box.envelope import Affine, Box, Envelope, least_loss, underestimate
from otmodel.oracles.box.point_tree import (
    DRIFT,
    EAST,
    NORTH,
    PER_LOAD,
    PRICE_RANGE,
    PRICED_DEVIATION,
    RANGE,
    SIZE,
    PricedTree,
)
from otmodel.oracles.box.tolls import toll_at
from otmodel.problem.arrays import Floats, Ints
from otmodel.runtime.kernels import inlined, kernel

# The rows of a table of items. The loss is MIDDLE at the box's centre, has the slopes BY_X, BY_Y
# and BY_H, and stays within SWING of MIDDLE. FLOOR is another lower bound, a constant.
MIDDLE, BY_X, BY_Y, BY_H, SWING, FLOOR, PRICE, LOAD, ITEM_ROWS = range(9)
# A far node is larger than the others by at most the cube of this.
COARSEST = 4.0


class Sieve(NamedTuple):
    """Which points a box needs, and how finely.

    It needs none beyond `max_range` or `max_loss`, and none for which `scale`·L + `offset` is above
    the price, unless the scale is negative. A point whose loss is above `far` times its price is
    seldom taken, so the nodes may grow quickly from there on.
    """

    max_range: float = np.inf
    max_loss: float = np.inf
    scale: float = -1.0
    offset: float = 0.0
    far: float = np.inf


@inlined
def is_within(sieve: Sieve, squared_distance: float, loss: float) -> bool:
    """Tell whether a link of this length on the ground, and this path loss, is allowed."""
    return squared_distance <= sieve.max_range**2 and loss <= sieve.max_loss and loss < np.inf


@kernel
def choose_nodes(
    envelope: Envelope, tree: PricedTree, box: Box, sieve: Sieve, resolution: float, out: Ints
) -> int:
    """Fill `out` with single points and nodes up to the size `resolution`. Returns their number.

    The nodes hold every point that passes the `sieve` anywhere in the box.
    """
    spans, nodes, prices, tolls = tree
    node = count = 0
    while node < len(nodes):
        members = spans[node, 1] - spans[node, 0]
        around = _seen_from(box, nodes, node, 1.0)
        east, north = abs(around.x) - around.half_x, abs(around.y) - around.half_y
        loss = least_loss(envelope, around)
        is_out = not is_within(sieve, max(east, 0.0) ** 2 + max(north, 0.0) ** 2, loss)
        per_load = max(nodes[node, PER_LOAD] - nodes[node, RANGE + PER_LOAD], 0.0)
        top_price = prices[node, of_node.PRICE] + prices[node, PRICE_RANGE]
        loss, top_price = per_load * loss, top_price - per_load * toll_at(tolls, loss)
        is_out |= sieve.scale >= 0 and sieve.scale * loss + sieve.offset > top_price
        far = sieve.far * max(top_price, 1e-100)
        coarser = min(loss / far, COARSEST) ** 3 if loss > far else 1.0
        if is_out or members == 1 or prices[node, SIZE] <= coarser * resolution:
            out[count] = node
            count, node = count + (not is_out), node + 2 * members - 1
        else:
            node += 1
    return count


@kernel
def list_items(
    envelope: Envelope, tree: PricedTree, box: Box, sieve: Sieve, chosen: Ints, out: Floats
) -> int:
    """Fill `out` with the items of the `chosen` nodes. Returns their number.

    A node has none if its affine losses are all above the greatest, which its floor may not show.
    """
    spans, nodes, prices, tolls = tree
    count = 0
    for node in chosen:
        mean, extent = nodes[node, PER_LOAD], nodes[node, RANGE + PER_LOAD]
        # So much room keeps the least item's loss at 0 or above.
        room = (mean + extent) / (mean - extent)
        loss = underestimate(envelope, _seen_from(box, nodes, node, room))
        sides = 1 if spans[node, 1] - spans[node, 0] > 1 else 0
        price = prices[node, of_node.PRICE]
        top_price = price + prices[node, PRICE_RANGE] - (mean - extent) * toll_at(tolls, loss.floor)
        if sides and (mean - extent) * loss.floor > sieve.far * max(top_price, 1e-100):
            # Across so wide a node, a plane would fall far below the floor.
            loss = Affine(loss.floor, 0.0, 0.0, 0.0, loss.floor)
        by_x, by_y = abs(loss.by_x), abs(loss.by_y)
        middle = loss.middle - (by_x + by_y) * nodes[node, DRIFT]
        swing = by_x * box.half_x + by_y * box.half_y + abs(loss.by_h) * box.half_h
        reach = by_x * nodes[node, RANGE + EAST] + by_y * nodes[node, RANGE + NORTH]
        least = max(loss.floor, middle - swing - reach)
        if not is_within(sieve, 0.0, least):
            continue
        price -= (mean - extent) * toll_at(tolls, least)
        share = prices[node, PRICED_DEVIATION] / 2
        for side in range(-sides, sides + 1):
            factor = mean + side * extent
            out[MIDDLE, count] = factor * middle + side * (mean + extent) * reach
            out[BY_X, count], out[BY_Y, count] = factor * loss.by_x, factor * loss.by_y
            out[BY_H, count], out[SWING, count] = factor * loss.by_h, factor * swing
            out[FLOOR, count] = factor * loss.floor
            out[PRICE, count] = price - side * prices[node, PRICE_RANGE]
            out[LOAD, count] = nodes[node, of_node.LOAD] * (share if side else 1 - 2 * share)
            count += out[LOAD, count] > 0
    return count


@inlined
def _seen_from(box: Box, nodes: Floats, node: int, room: float) -> Box:
    """Shift and widen the box to hold its offsets from all of the node's members.

    The members' ranges count `room` times.
    """
    return Box(
        box.x - nodes[node, EAST],
        box.y - nodes[node, NORTH],
        box.h,
        box.half_x + room * (nodes[node, RANGE + EAST] + nodes[node, DRIFT]),
        box.half_y + room * (nodes[node, RANGE + NORTH] + nodes[node, DRIFT]),
        box.half_h,
    )
