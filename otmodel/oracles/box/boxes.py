"""Exact pricing: branch and bound over boxes of (x, y, h, load).

The search follows a best cell of the zone. No point of that cell costs more than its price, since
the cell would be better without it. So a box leaves out the points that are dear throughout it,
unless the zone's least load may need them. It also leaves out those beyond reach throughout it.
"""

import math
from typing import NamedTuple

import numpy as np

from otmodel.engine.subproblem.cost import load_cost, marginal_of, objective_of
from otmodel.engine.subproblem.probe import Subproblem, scale_at
from otmodel.location.region import Border, allowed_corners, nearest_allowed
from otmodel.oracles.box import point_tree as of_node
from otmodel.oracles.box.cells import least_split, least_whole, on_items
from otmodel.oracles.box.corners import fill_losses, loads_left
from otmodel.oracles.box.envelope import Box, Envelope, loss_and_slopes
from otmodel.oracles.box.items import (
    FLOOR,
    ITEM_ROWS,
    LOAD,
    PRICE,
    Sieve,
    choose_nodes,
    is_within,
    list_items,
)
from otmodel.oracles.box.point_tree import EAST, NORTH, PER_LOAD, PricedTree
from otmodel.oracles.box.probes import Range
from otmodel.oracles.box.tolls import toll_at
from otmodel.problem.arrays import Floats, Ints
from otmodel.runtime.kernels import inlined, kernel, routine

# A box is not divided below this share of its distance from the origin.
SMALLEST = 1e-13
# A box whose allowed ground has more corners than this is taken whole.
MOST_GROUND_CORNERS = 12
# Nodes up to this share of a box's size stand for their members.
RESOLUTION = 1.1
# The overhead of a box takes as long as this many items.
WORK_PER_BOX = 50
# One in this many of the boxes that fail has its centre tried for a cell below the level.
LOOK_EVERY = 3
# A value that is estimated from m nodes has a relative error below about FINE / m.
FINE = 4.0
# The loss curves less with the altitude than on the ground, so that side counts for this share.
ALTITUDE_SHARE = 0.6
# Where the power costs nothing, a point at a cell's mean price is far if its loss is this many
# times the greatest mean loss that the cap allows.
FAR = 4.0
# The centre of a box reaches this much further than it may, so that it finds what only just fits.
LENIENCE = 1e-6
# Proof constant: a box's sides are lengthened, and a load is lowered, by this share.
MARGIN = 1e-9


class BoxSearch(NamedTuple):
    """The data of a search. `sub` has the UAV's cost, and `heaviest` is a point's largest load.

    `reach` has the greatest range and path loss. A range errs to first order on the ground, and the
    loss to second order in the altitude. So below the length `settled`, a box's height counts less.

    With `whole`, cells of whole points are enumerated where those of split points are too low.
    """

    envelope: Envelope
    tree: PricedTree
    border: Border
    sub: Subproblem
    reach: Sieve
    settled: float
    heaviest: float
    whole: bool


@kernel
def clear_boxes(
    search: BoxSearch,
    stack: Floats,
    count: int,
    level: float,
    tolerance: float,
    budget: int,
    violator: Floats,
) -> tuple[int, float]:
    """Show that no allowed position in the first `count` boxes of `stack` has a cell below `level`.

    Returns the boxes left, and the level that holds for all that were cleared. It stops after
    `budget` items, or at a position that forces the level down, which it writes to `violator`.
    """
    envelope, tree, border, sub, _, settled, _, whole = search
    size, places = len(sub.weights) + 1, np.empty((MOST_GROUND_CORNERS, 2))
    nodes, items, loss = np.empty(size, np.int64), np.empty((ITEM_ROWS, size)), np.empty(size)
    offsets, failures = np.empty((2 * MOST_GROUND_CORNERS, 3)), 0
    fixed = objective_of(sub.costs, sub.station, 0.0, 0.0)
    while 0 < count < len(stack) and budget > 0:
        ends = stack[count - 1]
        box, loads = _centred(ends), Range(ends[0, 3], ends[1, 3])
        corners = offsets[: _list_corners(border, ends, box, places, offsets)]
        budget -= WORK_PER_BOX
        if len(corners) == 0:
            count -= 1
            continue
        sieve, height = _sieve(search, loads.low, fixed - level), _height(2 * box.half_h, settled)
        radius = math.sqrt(box.half_x**2 + box.half_y**2 + (height / 2) ** 2)
        resolution = -1.0 if whole else RESOLUTION * radius
        chosen = nodes[: choose_nodes(envelope, tree, box, sieve, resolution, nodes)]
        listed = list_items(envelope, tree, box, sieve, chosen, items)
        budget -= listed
        loads = loads_left(sub, items, listed, corners, loads, level, tolerance, loss)
        cell = _over(sub, items, loss[:listed], loads)
        if loads.low > loads.high or (
            whole and _clears_whole(cell, items, corners, level, tolerance)
        ):
            count -= 1
            continue
        ends[0, 3], ends[1, 3] = loads
        x, y = nearest_allowed(border, ends, box.x, box.y)
        if not _halve(ends, settled, stack[count]):
            for item in range(listed):
                loss[item] = items[FLOOR, item]
            count, level = count - 1, min(level, least_split(cell, tolerance, level))
            continue
        count, failures = count + 1, failures + 1
        if failures % LOOK_EVERY != 1 or math.isnan(x):
            continue
        # Nodes may be too coarse to tell the value at the centre. Open them until it holds still.
        place, enough, coarser = Box(x, y, box.h, 0.0, 0.0, 0.0), level + tolerance / 2, np.inf
        while True:
            cell = _over(sub, items, loss[: len(chosen)], loads)
            value = _estimate(search, chosen, place, cell, enough, tolerance)
            if value >= enough:
                break
            resolution = min(resolution, _largest(tree, chosen)) / 2
            is_fine = len(chosen) * tolerance >= FINE * abs(value - fixed)
            if resolution <= 0 or (is_fine and abs(value - coarser) <= tolerance / 4):
                violator[0], violator[1], violator[2] = x, y, box.h
                return count, value - tolerance
            coarser = value
            chosen = nodes[: choose_nodes(envelope, tree, place, sieve, resolution, nodes)]
            budget -= len(chosen)
    return count, level


@inlined
def _sieve(search: BoxSearch, least: float, earnings: float) -> Sieve:
    """Make the sieve of a box whose cells have at least the load `least`, and these `earnings`."""
    sub, reach, heaviest = search.sub, search.reach, search.heaviest
    least, scale, offset = least * (1 - MARGIN), -1.0, 0.0
    if sub.min_load == 0 or least - heaviest > sub.min_load:
        congestion = marginal_of(sub.costs, sub.station, max(least - heaviest, 0.0), 0.0)
        scale, offset = scale_at(sub, least), congestion * (1 - MARGIN)
    per_loss = load_cost(sub.costs, sub.station, least) * earnings
    far = FAR * sub.cap / per_loss if per_loss > 0 and sub.power_weight == 0 else np.inf
    return Sieve(reach.max_range, reach.max_loss, scale, offset, far)


@routine
def _list_corners(border: Border, ends: Floats, box: Box, places: Floats, out: Floats) -> int:
    """Fill `out` with offsets from the centre whose convex hull holds the box's allowed part."""
    cut = allowed_corners(border, ends, places)
    if cut < 0:
        cut = 0
        for east in range(1 + (box.half_x > 0)):
            for north in range(1 + (box.half_y > 0)):
                places[cut, 0], places[cut, 1] = ends[east, 0], ends[north, 1]
                cut += 1
    count = cut * (1 + (box.half_h > 0))
    for corner in range(count):
        out[corner, 0] = places[corner % cut, 0] - box.x
        out[corner, 1] = places[corner % cut, 1] - box.y
        out[corner, 2] = ends[corner // cut, 2] - box.h
    return count


@routine
def _clears_whole(
    cell: Subproblem, items: Floats, corners: Floats, level: float, tolerance: float
) -> bool:
    """Tell whether no cell of whole items is below `level` at any corner."""
    for corner in range(len(corners)):
        fill_losses(items, corners[corner], cell.loss)
        if least_whole(cell, level, tolerance) < level:
            return False
    return True


@routine
def _estimate(
    search: BoxSearch, chosen: Ints, place: Box, cell: Subproblem, level: float, tolerance: float
) -> float:
    """Estimate the best value at one place. Each chosen node becomes one point of `cell`."""
    _, nodes, prices, tolls = search.tree
    for item, node in enumerate(chosen):
        r = math.sqrt((place.x - nodes[node, EAST]) ** 2 + (place.y - nodes[node, NORTH]) ** 2)
        loss = loss_and_slopes(search.envelope, r, place.h)[0]
        nearer = max(r - LENIENCE * (r + place.h), 0.0)
        has_link = is_within(search.reach, nearer**2, loss * (1 - LENIENCE))
        cell.loss[item] = nodes[node, PER_LOAD] * loss if has_link else 0.0
        cell.weights[item] = nodes[node, of_node.LOAD] if has_link else 0.0
        cell.prices[item] = prices[node, of_node.PRICE] - nodes[node, PER_LOAD] * toll_at(
            tolls, loss
        )
    if search.whole:
        return least_whole(cell, level, tolerance)
    return least_split(cell, tolerance / 4, level)


@routine
def _largest(tree: PricedTree, chosen: Ints) -> float:
    """Find the size of the largest node that is not a single point."""
    size = 0.0
    for node in chosen:
        if tree.spans[node, 1] - tree.spans[node, 0] > 1:
            size = max(size, tree.prices[node, of_node.SIZE])
    return size


@routine
def _over(sub: Subproblem, items: Floats, loss: Floats, loads: Range) -> Subproblem:
    """Pose the subproblem on the first items, which have this `loss`."""
    count = len(loss)
    weights, prices = items[LOAD][:count], items[PRICE][:count]
    least, most = loads.low * (1 - MARGIN), min(loads.high * (1 + MARGIN), sub.max_load)
    return on_items(sub, loss, weights, prices, max(least, sub.min_load), most)


@inlined
def _centred(ends: Floats) -> Box:
    x = (ends[0, 0] + ends[1, 0]) / 2
    y = (ends[0, 1] + ends[1, 1]) / 2
    h = (ends[0, 2] + ends[1, 2]) / 2
    return Box(x, y, h, _half(ends, 0, x), _half(ends, 1, y), _half(ends, 2, h))


@inlined
def _half(ends: Floats, axis: int, centre: float) -> float:
    return float(max(ends[1, axis] - centre, centre - ends[0, axis]) * (1 + MARGIN))


@inlined
def _height(side: float, settled: float) -> float:
    """Compute the length on the ground that matters as much as this `side` in the altitude."""
    return ALTITUDE_SHARE * side * (side / settled if side < settled else 1.0)


@routine
def _halve(box: Floats, settled: float, other: Floats) -> bool:
    """Cut `box` across its longest side, and put one half in `other`, unless it is too small."""
    longest, length, size = 0, 0.0, 0.0
    for axis in range(4):
        other[0, axis], other[1, axis] = box[0, axis], box[1, axis]
    for axis in range(3):
        size = max(size, abs(box[0, axis]), abs(box[1, axis]))
        side = box[1, axis] - box[0, axis]
        side = _height(side, settled) if axis == 2 else side
        longest, length = (axis, side) if side > length else (longest, length)
    if length <= SMALLEST * size:
        return False
    box[0, longest] = other[1, longest] = (box[0, longest] + box[1, longest]) / 2
    return True
