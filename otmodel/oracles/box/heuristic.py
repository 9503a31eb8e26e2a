"""Heuristic pricing: local search for a position and a cell. It can miss, so it proves nothing."""

import math
from typing import NamedTuple

import numpy as np

from otmodel.engine.subproblem.pricing import Column, best_column
from otmodel.engine.subproblem.probe import Subproblem, marginal_cost, over_points, scale_at
from otmodel.location.newton import GroundPoints, ReachPenalty, loss_at, newton_step
from otmodel.location.region import Border, nearest_allowed
from otmodel.problem.arrays import Floats, Ints
from otmodel.runtime.kernels import kernel, routine

MOST_ROUNDS = 12
# A round looks at a shortlist of the cheapest points: SHORTLIST_LOADS times the cell's load, and
# SHORTLIST_POINTS mean points more. A shortlist serves for SHORTLIST_ROUNDS rounds, in each of
# which the load may fall to LEAST_SHARE of what it was.
SHORTLIST_LOADS, SHORTLIST_POINTS, SHORTLIST_ROUNDS, LEAST_SHARE = 1.7, 4, 2, 0.6
# A step overshoots by this factor, since the cell will follow its UAV.
BOOST = 1.4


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
    sub: Subproblem,
    border: Border,
    boxes: Floats,
    places: Floats,
    tolerance: float,
    whole_within: float,
) -> PackedColumns:
    """Alternate the best cell with a better position, from each of `places` (x, y, h, load).

    Each place keeps to its own of the `boxes`, and is overwritten. A load of 0 leaves the first
    cell open. If no place in a box is allowed, the load of its cell is NaN.
    """
    count, size = len(places), len(sub.weights)
    starts, totals = np.zeros(count + 1, np.int64), np.empty((count, 5))
    points, shares = np.empty(count * size, np.int64), np.empty(count * size)
    for start in range(count):
        box, place, end = boxes[start], places[start], starts[start]
        place[0], place[1] = nearest_allowed(border, box, place[0], place[1])
        totals[start] = np.nan
        if not math.isnan(place[0]):
            cell = _local_optimum(ground, sub, border, box, place, tolerance, whole_within)
            for member in range(len(cell.points)):
                points[end], shares[end] = cell.points[member], cell.changes[member]
                end += 1
            totals[start, 0], totals[start, 1] = cell.load, cell.loss_sum
            totals[start, 2], totals[start, 3] = cell.power, cell.objective
            totals[start, 4] = cell.value
        starts[start + 1] = end
    return PackedColumns(
        starts, points[: starts[count]].copy(), shares[: starts[count]].copy(), totals
    )


@routine
def _local_optimum(
    ground: GroundPoints,
    sub: Subproblem,
    border: Border,
    box: Floats,
    place: Floats,
    tolerance: float,
    whole_within: float,
) -> Column:
    size = len(sub.weights)
    rows, listed, nowhere = np.empty((4, size)), np.empty(size, np.int64), np.zeros(size, np.bool_)
    masses = rows[3]
    no_reach = ReachPenalty(masses[:0], masses[:0], masses[:0])
    rounds, value, count, age = 0, np.inf, 0, 0
    while True:
        if age == 0:
            count = _shortlist(ground, sub, place, rows, listed)
            age = SHORTLIST_ROUNDS if place[3] > 0 else 1
        loss, weights, prices = rows[0][:count], rows[1][:count], rows[2][:count]
        for item in range(count):
            point = listed[item]
            loss[item] = loss_at(ground, point, place[0], place[1], place[2])
            weights[item], prices[item] = sub.weights[point], sub.prices[point]
        least = max(box[0, 3], LEAST_SHARE * place[3])
        own = over_points(sub, loss, weights, prices, least, box[1, 3])
        cell = best_column(own, nowhere[:count], tolerance, whole_within)[1]
        for member in range(len(cell.points)):
            point = cell.points[member] = listed[cell.points[member]]
            masses[point] = sub.weights[point] * cell.changes[member]
        rounds, age, gain, value = rounds + 1, age - 1, value - cell.value, cell.value
        place[3] = cell.load
        if rounds == MOST_ROUNDS or gain < tolerance:
            return cell
        has_moved = newton_step(ground, no_reach, border, box, place, cell.points, masses, BOOST)
        if not has_moved and rounds > 1:
            return cell


@routine
def _shortlist(
    ground: GroundPoints, sub: Subproblem, place: Floats, rows: Floats, listed: Ints
) -> int:
    """Fill `listed` with the cheapest points at the load of `place`, or with all if that is 0."""
    size, scale, mean = len(listed), scale_at(sub, place[3]), 0.0
    costs, shuffled, weights, most = rows[0], rows[1], rows[2], np.inf
    costs[:] = 0.0
    if place[3] > 0:
        for point in range(size):
            loss = loss_at(ground, point, place[0], place[1], place[2])
            costs[point] = shuffled[point] = scale * loss - sub.prices[point]
            weights[point], mean = sub.weights[point], mean + sub.weights[point] / size
        wanted = SHORTLIST_LOADS * place[3] + SHORTLIST_POINTS * mean
        most = marginal_cost(shuffled, weights, size, wanted, np.inf)
    count = 0
    for point in range(size):
        listed[count] = point
        count += costs[point] <= most
    return count
