"""Cut one station's positions and loads into boxes, until the checker bounds each high enough.

A box that falls short is halved across the axis that costs it most. One that is already as good as
a point lowers the level instead, or has a point taken and left if only splitting that point makes
it so low. No bound rests on anything here.
"""

from typing import NamedTuple

import numpy as np

from otmodel.certificate.corners import (
    CEILING,
    COST,
    COST_SLOPE,
    ITEM_ROWS,
    LOAD,
    LOSSES,
    PRICE,
    SCALE,
    SCALE_SLOPE,
    TAKEN,
    WEIGHT,
    WORK,
    Corners,
    Search,
    bound_at,
    highest,
)
from otmodel.certificate.links import FLAT, Links, Span, fill, least_losses
from otmodel.check.verify_free import ALTITUDE, BOUNDED, POINT, X, Y
from otmodel.check.verify_free import LOAD as LOAD_AXIS
from otmodel.location.region import Border, nearest_allowed
from otmodel.problem.arrays import Floats, Ints
from otmodel.runtime.kernels import kernel, uncounted

# A waiting box is a row: its least and greatest (x, y, h, load), with the loads as columns of their
# table, then these. The points that are decided are j + 1 if taken, and −j − 1 if left.
LOW, HIGH, MU, NU, DEPTH, IS_OLD, DECISIONS, DECIDED = 0, 4, 8, 9, 10, 11, 12, 13
# A box is small after so many cuts, and is never cut more often than DEEPEST.
MOST_DECISIONS, SMALL_DEPTH, DEEPEST = 14, 20, 200
BOX_WIDTH = DECIDED + MOST_DECISIONS
# A row of the proof has the certificate's three columns, and then its box's bound.
BOUND, ROW_WIDTH = 3, 4
# Bounds are found to this share of the margin.
ACCURACY = 0.1
# The points are listed that could count if μ rose by this share of its size.
FORESIGHT = 0.15
# What a box loses to a reach counts less once half its side is below this share of the radius.
EDGE = 0.1
# No side is cut that is shorter than this share of its coordinates.
SHORTEST = 1e-10


class Station(NamedTuple):
    """The table of its `loads` holds all that a cell can have if they are a `step` apart.

    Its points may be split, or else are `whole`. The boxes may take and leave them if it `decides`.
    """

    links: Links
    border: Border
    loads: Floats
    step: float
    cap: float
    whole: bool
    decides: bool
    mu_unit: float
    nu_unit: float


class Progress(NamedTuple):
    """So many boxes are `waiting`, and so many old rows have been `followed`.

    The boxes must reach the `level`, which stays a `margin` below the least value `attained`.
    """

    waiting: int
    followed: int
    level: float
    attained: float
    margin: float


class _Point(NamedTuple):
    """A box's bound once it is `placed`, with that μ and ν, and its `value` at one load too.

    A cell that the problem allows has the value `whole`. The `point` is nearest to being split, or
    is −1 if the boxes decide none. Once that is `decided`, the value is about this.
    """

    placed: float
    mu: float
    nu: float
    value: float
    whole: float
    point: int
    decided: float


class _Scratch(NamedTuple):
    """`points` are those of the `items`. `least` is inf for them, and for any that cannot count."""

    least: Floats
    points: Ints
    decided: Ints
    items: Floats
    work: Floats
    ground: Floats


@kernel
def cut_boxes(
    station: Station, stack: Floats, old: Floats, out: Floats, progress: Progress
) -> tuple[int, Progress]:
    """Take boxes from the `stack`, and write a row for each into `out` until that is full.

    It first follows the `old` rows of a coarser proof, and cuts further only where they fall short.
    Return the number of rows, and the progress.
    """
    points, rows = len(station.links.weights), 0
    size, followed, level, attained, margin = progress
    scratch = _Scratch(
        np.empty(points),
        np.empty(points, np.int64),
        np.zeros(points, np.int64),
        np.empty((ITEM_ROWS, points)),
        np.empty(WORK),
        np.empty((2, 2)),
    )
    while size and rows < len(out):
        box, row = stack[size - 1], out[rows]
        if box[IS_OLD]:
            for column in range(ROW_WIDTH):
                row[column] = old[followed, column]
            box[MU], box[NU], followed = row[1], row[2], followed + 1
            box[IS_OLD] = row[0] != BOUNDED or row[BOUND] >= level
        if not box[IS_OLD]:
            _decide(box, scratch.decided, 1)
            level, attained = _treat(station, box, scratch, level, attained, margin, row)
            _decide(box, scratch.decided, 0)
        if row[0] != BOUNDED:
            _halve(station, box, stack[size], row)
        size, rows = size - 1 if row[0] == BOUNDED else size + 1, rows + 1
    return rows, Progress(size, followed, level, attained, margin)


@uncounted
def _treat(
    station: Station,
    box: Floats,
    scratch: _Scratch,
    level: float,
    attained: float,
    margin: float,
    row: Floats,
) -> tuple[float, float]:
    """Write into `row` whether the box is bounded or how it is cut. Return the two new values."""
    row[0], row[1], row[2], row[BOUND] = BOUNDED, 0.0, 0.0, np.inf
    x, y, h = (box[X] + box[HIGH + X]) / 2, (box[Y] + box[HIGH + Y]) / 2, box[ALTITUDE]
    tall, b = (box[HIGH + ALTITUDE] - h) / 2, station.loads[LOAD, int(box[HIGH + LOAD_AXIS])]
    heaviest, links = b * (1 + 1e-9) if station.whole else np.inf, station.links
    span = Span(x, y, h + tall, x - box[X], y - box[Y], tall, heaviest, True)
    for axis in range(2):
        scratch.ground[0, axis], scratch.ground[1, axis] = box[LOW + axis], box[HIGH + axis]
    x, y = nearest_allowed(station.border, scratch.ground, x, y)
    if np.isnan(x):
        return level, attained
    search = Search(level, level, ACCURACY * margin, station.mu_unit, station.nu_unit)
    corners, bound, mu, nu = _bounded(station, box, span, scratch, search)
    row[1], row[2], row[BOUND], box[MU], box[NU] = mu, nu, bound, mu, nu
    if bound >= level:
        return level, attained

    # See what the box gains by shrinking to a point, and then by losing the links out of reach.
    enough = level + 10 * (level - bound + margin)
    search = Search(level, enough, search.accuracy, search.mu_unit, search.nu_unit)
    has_reach = len(links.factor) > 0 and min(links.max_range, links.max_loss) < np.inf
    centre = Span(x, y, span.h, 0.0, 0.0, 0.0, heaviest, not has_reach)
    true = loose = _at_point(station, box, centre, corners, scratch, search)
    if has_reach:
        centre = Span(x, y, span.h, 0.0, 0.0, 0.0, heaviest, True)
        true = _at_point(station, box, centre, corners, scratch, search)
    attained = min(attained, true.whole)
    level = min(level, attained - margin)
    if bound >= level:
        return level, attained

    # With few points, a box on the edge of a cap or a reach is cleared only by deciding them all.
    may_decide = loose.point >= 0 and box[DECISIONS] < MOST_DECISIONS
    is_few = corners.count <= MOST_DECISIONS and box[DEPTH] >= SMALL_DEPTH
    if not (may_decide and (is_few or loose.decided - loose.value > loose.value - bound)):
        by_place, by_load = loose.placed - bound, loose.value - loose.placed
        is_smooth = loose.value - bound > max(margin / 2, level - loose.value)
        # However small, a box on the edge of a reach keeps that loss, so other cuts get a turn.
        radius, by_reach = (
            links.max_range if links.max_range < np.inf else span.h,
            true.value - loose.value,
        )
        share = min(max(span.wide, span.deep) / (EDGE * radius + 1e-300), 1.0)
        is_edge = share * by_reach > max(by_place, by_load) if is_smooth else by_reach > margin / 4
        if is_smooth or is_edge:
            axis = LOAD_AXIS
            if is_edge or by_place >= by_load or not _can_cut(station, box, axis):
                at = true if is_edge else loose
                is_tall = _is_too_tall(station, span, is_edge, corners, scratch, at.mu, at.nu)
                axis = ALTITUDE if is_tall else X if span.wide >= span.deep else Y
            if _can_cut(station, box, axis):
                row[0] = axis
                return level, attained
    if may_decide:
        row[0], row[1] = POINT, loose.point
        return level, attained
    return bound - margin / 2, min(attained, bound + margin / 2)


@uncounted
def _at_point(
    station: Station, box: Floats, centre: Span, corners: Corners, scratch: _Scratch, search: Search
) -> _Point:
    """Shrink the box to the place `centre`, and then to the load that suits that place."""
    corners = _shrunk(station, centre, corners, scratch)
    placed, mu, nu = highest(corners, search, box[MU], box[NU], scratch.work)
    load = bound_at(corners, mu, nu)[3]
    column = _nearest_column(station.loads, load, int(box[LOAD_AXIS]), int(box[HIGH + LOAD_AXIS]))
    if _can_cut(station, box, LOAD_AXIS):
        corners = _with_loads(station, scratch.items, corners.count, 1, column, column)
    value, own_mu, own_nu = highest(corners, search, mu, nu, scratch.work)
    whole, item, decided = value, -1, value
    if station.decides:
        whole, item = _rounded(station, corners, scratch, own_mu, own_nu)
    if item >= 0 and value < search.level + (search.enough - search.level) / 10:
        items, weight = scratch.items, scratch.items[WEIGHT, item]
        items[CEILING, item] = TAKEN
        decided = highest(corners, search, own_mu, own_nu, scratch.work)[0]
        items[CEILING, item] = items[WEIGHT, item] = 0.0
        decided = min(decided, highest(corners, search, own_mu, own_nu, scratch.work)[0])
        items[WEIGHT, item] = weight
    return _Point(placed, mu, nu, value, whole, scratch.points[item] if item >= 0 else -1, decided)


@uncounted
def _bounded(
    station: Station, box: Floats, span: Span, scratch: _Scratch, search: Search
) -> tuple[Corners, float, float, float]:
    """Bound the box, on a list that grows until it has all points that count at its μ and ν."""
    first, last = int(box[LOAD_AXIS]), int(box[HIGH + LOAD_AXIS])
    corners, mu, nu = _with_loads(station, scratch.items, 0, 0, first, last), box[MU], box[NU]
    least_losses(station.links, span, scratch.least)
    count, bound = 0, np.nan
    while True:
        listed = count = _listed(station, corners, scratch, count, mu, nu)
        if listed == corners.count and not np.isnan(bound):
            return corners, bound, mu, nu
        count = _listed(
            station, corners, scratch, count, mu + FORESIGHT * (abs(mu) + search.mu_unit), nu
        )
        points, decided, items = scratch.points, scratch.decided, scratch.items
        distinct = fill(station.links, span, points, decided, corners.count, count, items)
        corners = _with_loads(station, items, count, distinct, first, last)
        bound, mu, nu = highest(corners, search, box[MU], box[NU], scratch.work)


@uncounted
def _listed(
    station: Station, corners: Corners, scratch: _Scratch, count: int, mu: float, nu: float
) -> int:
    """List the points that are taken or may be negative after the first `count`, and count all."""
    low, prices, least = (1 + nu) * corners.scale, station.links.prices, scratch.least
    high = low + (1 + nu) * corners.rise * (corners.b - corners.a)
    for point in range(len(least)):
        loss = least[point]
        may_count = min(low * loss, high * loss) < prices[point] + mu or scratch.decided[point] > 0
        if may_count and loss < np.inf:
            scratch.points[count], least[point], count = point, np.inf, count + 1
    return count


@uncounted
def _with_loads(
    station: Station, items: Floats, count: int, distinct: int, first: int, last: int
) -> Corners:
    """Give the items the loads from one column of the station's table to another."""
    table, a, b = station.loads, station.loads[LOAD, first], station.loads[LOAD, last]
    scale, rise = table[SCALE, first], table[SCALE_SLOPE, first]
    cost, charge = table[COST, first], table[COST_SLOPE, first]
    return Corners(items, count, distinct, a, b, scale, rise, cost, charge, station.cap)


@uncounted
def _shrunk(station: Station, span: Span, box: Corners, scratch: _Scratch) -> Corners:
    """Move the listed points' losses to the corners of a smaller box."""
    distinct = fill(station.links, span, scratch.points, scratch.decided, 0, box.count, box.items)
    return Corners(
        box.items,
        box.count,
        distinct,
        box.a,
        box.b,
        box.scale,
        box.rise,
        box.cost,
        box.charge,
        box.cap,
    )


@uncounted
def _is_too_tall(
    station: Station,
    span: Span,
    is_edge: bool,
    box: Corners,
    scratch: _Scratch,
    mu: float,
    nu: float,
) -> bool:
    """Tell whether a box's altitudes alone lower its bound more than its ground alone does."""
    if span.tall <= FLAT * span.h or span.wide + span.deep == 0:
        return span.tall > FLAT * span.h
    flat = Span(span.x, span.y, span.h, span.wide, span.deep, 0.0, span.heaviest, is_edge)
    on_ground = bound_at(_shrunk(station, flat, box, scratch), mu, nu)[0]
    upright = Span(span.x, span.y, span.h, 0.0, 0.0, span.tall, span.heaviest, is_edge)
    return bound_at(_shrunk(station, upright, box, scratch), mu, nu)[0] < on_ground


@uncounted
def _nearest_column(loads: Floats, load: float, first: int, last: int) -> int:
    width = loads[LOAD, last] - loads[LOAD, first]
    share = min(max((load - loads[LOAD, first]) / width, 0.0), 1.0) if width > 0 else 0.0
    return first + round(share * (last - first))


@uncounted
def _rounded(
    station: Station, box: Corners, scratch: _Scratch, mu: float, nu: float
) -> tuple[float, int]:
    """Value the best whole cell with or without the open point that is nearest to being split."""
    items, load, loss, revenue, nearest, closest = box.items, 0.0, 0.0, 0.0, -1, np.inf
    flip, best, table = 0.0, np.inf, station.loads
    for item in range(box.count):
        reduced = (1 + nu) * box.scale * items[LOSSES, item] - items[PRICE, item] - mu
        weight = items[WEIGHT, item] * (reduced < items[CEILING, item])
        load, loss = load + weight, loss + weight * items[LOSSES, item]
        revenue += weight * items[PRICE, item]
        is_open = items[WEIGHT, item] > 0 and scratch.decided[scratch.points[item]] == 0
        if is_open and abs(reduced) < closest:
            nearest, closest, flip = item, abs(reduced), items[WEIGHT, item] - 2 * weight
    for _ in range(1 + (nearest >= 0)):
        column = _nearest_column(table, load, 0, table.shape[1] - 1)
        beyond = load - table[LOAD, column]
        power = (table[SCALE, column] + table[SCALE_SLOPE, column] * beyond) * loss
        if table[LOAD, 0] <= load <= table[LOAD, -1] and power <= station.cap:
            cost = table[COST, column] + table[COST_SLOPE, column] * beyond
            best = min(best, power + cost - revenue)
        load, loss = load + flip, loss + flip * items[LOSSES, nearest]
        revenue += flip * items[PRICE, nearest]
    return best, nearest


@uncounted
def _can_cut(station: Station, box: Floats, axis: int) -> bool:
    shortest = SHORTEST * (abs(box[axis]) + abs(box[HIGH + axis]))
    if axis == LOAD_AXIS:
        shortest = 0.0 if station.step else 1.0
    return bool(box[HIGH + axis] - box[axis] > shortest and box[DEPTH] < DEEPEST)


@uncounted
def _halve(station: Station, box: Floats, first: Floats, row: Floats) -> None:
    """Make the `box` the second part of the row's cut, and fill in the `first` part and the row."""
    box[DEPTH], row[2], axis = box[DEPTH] + 1, 0.0, int(row[0])
    for column in range(len(box)):
        first[column] = box[column]
    if axis == POINT:
        place = DECIDED + int(box[DECISIONS])
        first[place], box[place] = row[1] + 1, -row[1] - 1
        first[DECISIONS] = box[DECISIONS] = box[DECISIONS] + 1
        return
    low, high = box[axis], box[HIGH + axis]
    if axis == LOAD_AXIS:
        first[HIGH + axis] = middle = (low + high) // 2
        row[1] = station.loads[LOAD, int(middle)] + station.step / 2
        box[axis] = middle + (station.step > 0)
        return
    middle = np.sqrt(low * high) if axis == ALTITUDE and low > 0 else (low + high) / 2
    row[1] = first[HIGH + axis] = box[axis] = middle


@uncounted
def _decide(box: Floats, decided: Ints, sign: int) -> None:
    """Mark the points that the box takes with `sign`, and those that it leaves with −`sign`."""
    for place in range(DECIDED, DECIDED + int(box[DECISIONS])):
        decided[int(abs(box[place])) - 1] = sign if box[place] > 0 else -sign
