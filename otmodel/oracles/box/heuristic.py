"""Heuristic pricing: local search for a position and a cell. It can miss, so it proves nothing.

A hard reach would hide the points just beyond it, and pin a UAV to its farthest members. So the
edge is soft at first: a point's price fades with the square of its distance past the radius. To the
location step that is a penalty on the loss. The edge then hardens, round by round.
"""

import math
from typing import NamedTuple

import numpy as np

from otmodel.engine.subproblem.cost import load_cost
from otmodel.engine.subproblem.pricing import Column
from otmodel.engine.subproblem.probe import Subproblem, marginal_cost
from otmodel.location.newton import (
    GroundPoints,
    ReachPenalty,
    distance,
    loss_at,
    newton_step,
    radius_at,
)
from otmodel.location.region import Border, nearest_allowed
from otmodel.oracles.box.cells import best_cell, on_items
from otmodel.oracles.box.probes import likely_multiplier
from otmodel.oracles.box.tolls import Tolls, toll_at
from otmodel.problem.arrays import Floats, Ints
from otmodel.runtime.kernels import inlined, kernel, routine

MOST_ROUNDS = 12
# A round looks at a shortlist of the cheapest points: SHORTLIST_LOADS times the cell's load, and
# SHORTLIST_POINTS mean points more. A shortlist serves for SHORTLIST_ROUNDS rounds, in each of
# which the load may fall to LEAST_SHARE of what it was. It has no point beyond SHORTLIST_RADII.
SHORTLIST_LOADS, SHORTLIST_POINTS, SHORTLIST_ROUNDS, LEAST_SHARE = 1.7, 4, 2, 0.6
SHORTLIST_RADII = 1.15
# A step overshoots by this factor, since the cell will follow its UAV.
BOOST = 1.4
# The soft edge begins the share INSIDE within the radius. Its width, in radii, falls by the factor
# HARDENING in each round, until it is below HARD. Such a round has up to SOFT_STEPS steps.
INSIDE, HARDENING, HARD, SOFT_STEPS = 3e-4, 0.35, 1e-3, 3
# Where the power costs nothing, the location step still weighs it by this share of the revenue.
LEAST_WEIGHT = 1e-3
# The slope of a toll is its secant over this share of the loss.
SECANT = 0.2

# The rows of a search's scratch table.
LOSS, WEIGHT, PRICE, MASS, ROWS = range(5)


class PackedColumns(NamedTuple):
    """Cell c holds the `shares` of the `points` from `starts[c]` up to `starts[c + 1]`.

    Row c of `totals` is its load, loss sum, power, objective and value.
    """

    starts: Ints
    points: Ints
    shares: Floats
    totals: Floats


@kernel
def price_heuristically(
    ground: GroundPoints,
    tolls: Tolls,
    reach: ReachPenalty,
    sub: Subproblem,
    border: Border,
    boxes: Floats,
    places: Floats,
    softness: Floats,
    tolerance: float,
    whole_within: float,
) -> PackedColumns:
    """Alternate the best cell with a better position, from each of `places` (x, y, h, load).

    Each place keeps to its own of the `boxes`, and is overwritten. A load of 0 leaves the first
    cell open. If no place in a box is allowed, the load of its cell is NaN. With a `reach`, each
    has its own first width of the edge, and one whose `softness` is 0 stays where it is.
    """
    count, size = len(places), len(sub.weights)
    starts, totals = np.zeros(count + 1, np.int64), np.empty((count, 5))
    points, shares = np.empty(count * size, np.int64), np.empty(count * size)
    reach = ReachPenalty(reach.heights, reach.radii * (1 - INSIDE), np.zeros(size))
    for start in range(count):
        box, place, end = boxes[start], places[start], starts[start]
        place[0], place[1] = nearest_allowed(border, box, place[0], place[1])
        totals[start] = np.nan
        if not math.isnan(place[0]):
            aims = softness[start], tolerance, whole_within
            cell = _local_optimum(ground, tolls, reach, sub, border, box, place, *aims)
            for member in range(len(cell.points)):
                points[end], shares[end] = cell.points[member], cell.changes[member]
                end += 1
            totals[start, 0], totals[start, 1] = cell.load, cell.loss_sum
            totals[start, 2], totals[start, 3] = cell.power, cell.objective
            totals[start, 4] = cell.value
            for member in range(len(cell.points) if len(tolls.least) else 0):
                point = cell.points[member]
                toll = _toll(
                    ground, tolls, point, loss_at(ground, point, place[0], place[1], place[2])
                )
                totals[start, 3] += sub.weights[point] * cell.changes[member] * toll
        starts[start + 1] = end
    return PackedColumns(
        starts, points[: starts[count]].copy(), shares[: starts[count]].copy(), totals
    )


@routine
def _local_optimum(
    ground: GroundPoints,
    tolls: Tolls,
    reach: ReachPenalty,
    sub: Subproblem,
    border: Border,
    box: Floats,
    place: Floats,
    softness: float,
    tolerance: float,
    whole_within: float,
) -> Column:
    """Alternate until that gains little. With a reach, only the last cell is whole."""
    size, has_reach = len(sub.weights), len(reach.radii) > 0
    rows, listed = np.empty((ROWS, size)), np.empty((2, size), np.int64)
    is_plain, is_last = sub.cap == np.inf and not has_reach, has_reach and softness == 0
    rounds, value, count, age, multiplier = 0, np.inf, 0, 0, 0.0
    while True:
        radius = max(radius_at(reach, place[2])[0], 0.0)
        width = softness * radius if has_reach and not is_last else 0.0
        if age == 0:
            farthest = SHORTLIST_RADII * radius + width
            count = _shortlist(ground, tolls, sub, place, multiplier, farthest, rows, listed[0])
            age = SHORTLIST_ROUNDS if place[3] > 0 else 1
        shortlist = listed[0][:count]
        kept = _list_items(ground, tolls, sub, place, radius, width, shortlist, rows, listed[1])
        least = max(box[0, 3], LEAST_SHARE * place[3] * is_plain)
        items = rows[LOSS][:kept], rows[WEIGHT][:kept], rows[PRICE][:kept]
        own = on_items(sub, *items, least, box[1, 3])
        _, cell, multiplier = best_cell(own, tolerance, whole_within * (is_last or not has_reach))
        for member in range(len(cell.points)):
            point = cell.points[member] = listed[1, cell.points[member]]
            rows[MASS, point] = sub.weights[point] * cell.changes[member]
        rounds, age, gain, value = rounds + 1, age - 1, value - cell.value, cell.value
        place[3], softness = cell.load, HARDENING * softness
        if is_last:
            return cell
        is_done = rounds == MOST_ROUNDS or gain < tolerance
        step = ground, reach, border, box, place, cell.points, rows[MASS]
        if has_reach or len(tolls.least):
            _weigh(ground, tolls, reach, sub, place, cell, multiplier, width, rows[MASS])
        if has_reach:
            is_last, steps = softness < HARD, 0
            while steps < SOFT_STEPS and newton_step(*step, 1.0):
                steps += 1
        elif is_done or (not newton_step(*step, BOOST) and rounds > 1):
            return cell


@routine
def _list_items(
    ground: GroundPoints,
    tolls: Tolls,
    sub: Subproblem,
    place: Floats,
    radius: float,
    width: float,
    shortlist: Ints,
    rows: Floats,
    kept: Ints,
) -> int:
    """Fill `kept` and `rows` with the points within an edge of this `width`. Returns how many."""
    count, hard = 0, radius / (1 - INSIDE)
    for point in shortlist:
        r = distance(ground, point, place[0], place[1])
        loss = rows[LOSS, count] = loss_at(ground, point, place[0], place[1], place[2])
        price = sub.prices[point] - _toll(ground, tolls, point, loss)
        if r > radius and width > 0:
            price -= abs(price) * ((r - radius) / width) ** 2
        rows[WEIGHT, count], rows[PRICE, count], kept[count] = sub.weights[point], price, point
        count += r <= max(hard, radius + width)
    return count


@routine
def _weigh(
    ground: GroundPoints,
    tolls: Tolls,
    reach: ReachPenalty,
    sub: Subproblem,
    place: Floats,
    cell: Column,
    multiplier: float,
    width: float,
    masses: Floats,
) -> None:
    """Multiply each member's mass by what its loss costs, and write its penalty as a loss."""
    scale = (sub.power_weight + multiplier) * load_cost(sub.costs, sub.station, cell.load)
    scale = max(scale, LEAST_WEIGHT * abs(cell.objective - cell.value) / (cell.loss_sum or 1.0))
    for point in cell.points:
        loss = loss_at(ground, point, place[0], place[1], place[2])
        toll = _toll(ground, tolls, point, loss)
        rise = _toll(ground, tolls, point, (1 + SECANT) * loss) - toll
        own = scale + rise / (SECANT * loss or 1.0)
        masses[point] *= own
        reach.penalty[point] = abs(sub.prices[point] - toll) / (own * width**2 or 1.0)


@inlined
def _toll(ground: GroundPoints, tolls: Tolls, point: int, loss: float) -> float:
    """Compute a point's toll from its loss, both per unit of load."""
    if len(tolls.least) == 0:
        return 0.0
    return float(ground.per_load[point] * toll_at(tolls, loss / ground.per_load[point]))


@routine
def _shortlist(
    ground: GroundPoints,
    tolls: Tolls,
    sub: Subproblem,
    place: Floats,
    multiplier: float,
    farthest: float,
    rows: Floats,
    listed: Ints,
) -> int:
    """Fill `listed` with the cheapest points at the load of `place`, or with all if that is 0.

    None is beyond the distance `farthest`. The cap's `multiplier` is 0 if it is not known.
    """
    costs, shuffled, weights = rows[LOSS], rows[WEIGHT], rows[PRICE]
    count, load, revenue = 0, 0.0, 0.0
    for point, weight in enumerate(sub.weights):
        listed[count] = point
        if farthest == np.inf or distance(ground, point, place[0], place[1]) <= farthest:
            count, load, revenue = count + 1, load + weight, revenue + weight * sub.prices[point]
    if place[3] == 0 or count == 0:
        return count
    likely = likely_multiplier(sub, place[3] * revenue / load)
    multiplier = max(multiplier, likely / 4) if multiplier > 0 else likely
    scale = (sub.power_weight + multiplier) * load_cost(sub.costs, sub.station, place[3])
    for item, point in enumerate(listed[:count]):
        loss = loss_at(ground, point, place[0], place[1], place[2])
        price = sub.prices[point] - _toll(ground, tolls, point, loss)
        costs[item] = shuffled[item] = scale * loss - price
        weights[item] = sub.weights[point]
    wanted = SHORTLIST_LOADS * place[3] + SHORTLIST_POINTS * load / count
    most, kept = marginal_cost(shuffled, weights, count, wanted, np.inf), 0
    for item in range(count):
        listed[kept] = listed[item]
        kept += costs[item] <= most
    return kept
