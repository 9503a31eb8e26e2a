"""A user's own L(r, h) as a tree of tiles, each with a floor and a plane that lie below it.

The leaves come from enclosures, and are halved until they fit closely: small at a jump or a kink,
and large where L is smooth. Any other tile has a plane under those of its two halves. A plane
need only lie below L where that is finite, and a floor of inf means that there is no link.

Beyond a horizon, one last tile has a constant that is below L at any distance.
"""

import math
import threading
import weakref
from typing import NamedTuple

import numpy as np

from otmodel.problem.airspace import MAP_TOLERANCE
from otmodel.problem.arrays import Floats
from otmodel.problem.enclosures import ROUNDING
from otmodel.problem.extremes import halves, least_value
from otmodel.problem.tracing import Function, enclose
from otmodel.runtime.clock import Clock
from otmodel.runtime.kernels import inlined, uncounted

# The columns of a tile. It spans NEAR..FAR and LOW..HIGH, and its plane is VALUE at (NEAR, LOW).
# A rectangle whose longer side is below OPENS looks at its halves, of which CHILD is the first.
# NEXT is the tile to visit after this one and all its parts, or −1.
NEAR, FAR, LOW, HIGH, OPENS, CHILD, NEXT, FLOOR, VALUE, BY_R, BY_H, TILE_WIDTH = range(12)

# A leaf may be below L by this share. One at a jump cannot, and is halved until its size is
# below JUMP_SHARE of that share of its distance. There are at most about MOST_TILES tiles.
ACCURACY, JUMP_SHARE, MOST_TILES = 5e-4, 0.5, 200_000
# Each round halves the leaves whose misfit is at least this share of the worst.
WORST_SHARE = 0.25
# Distances count as at least this share of the horizon.
NEAREST_SHARE = 1e-4
# A tile stands for its parts in rectangles this many times its size: if smooth, and with a jump.
SMOOTH_RATIO, JUMP_RATIO = 6.0, 16.0
# A plane that must be lowered by more than this share gives way to the floor.
MOST_LOWERING = 0.5
# A single place is widened by this share of its distance. So the centre of a small box at a jump
# has the losses of the low side, as the box does, and the search need not divide it for ever.
LENIENCE = 2e-5
# A rectangle's least distance is rounded to steps of one or two STEPS-ths of its size. Its width
# matters less, and is rounded to WIDTH_STEPS of those. Answers are kept for MEMO_ROWS rectangles.
STEPS, WIDTH_STEPS, MEMO_ROWS = 32, 4, 2**18
# Proof constants: a rectangle is widened by these metres and this share of its distance, which
# cover the rounding of r, and how far a UAV may be from its site or pass its altitudes.
SLACK, RELATIVE_SLACK = 2 * MAP_TOLERANCE, 1e-11

_THREAD = threading.local()


class Rectangle(NamedTuple):
    """The ground distances `near`..`far`, at the altitudes `low`..`high`."""

    near: float
    far: float
    low: float
    high: float


class Below(NamedTuple):
    """L is at least `floor`, and at least `value` + `by_r`·r + `by_h`·h."""

    floor: float
    value: float
    by_r: float
    by_h: float


def tiles_of(
    function: Function, horizon: float, altitudes: tuple[float, float], clock: Clock
) -> Floats:
    """Build the tiles for these `altitudes`. They are valid, if coarse, when the clock stops.

    It raises `NotEnclosed` as `enclose` does.
    """
    tiles = np.zeros((2 * MOST_TILES + 2, TILE_WIDTH))
    misfits = np.zeros(len(tiles))
    sizes = np.zeros(len(tiles))
    has_jump = np.zeros(len(tiles), bool)
    tiles[:2, :OPENS] = (0, horizon, *altitudes), (horizon, np.inf, *altitudes)
    tiles[:2, NEXT], beyond = (1, -1), max(least_value(function, horizon, altitudes), 0.0)
    tiles[1, FLOOR], tiles[1, VALUE] = beyond, beyond if beyond < np.inf else 0.0
    new, count, rounds = np.array([0]), 2, []
    while True:
        rectangles = tiles[new, :OPENS].T.reshape(2, 2, -1)
        tiles[new, FLOOR:], errors = _leaves(function, rectangles)
        sizes[new] = np.ptp(rectangles, axis=1).max(axis=0)
        distances = np.hypot(*rectangles[:, 1]) + NEAREST_SHARE * horizon
        smallness = sizes[new] / distances / JUMP_SHARE
        misfits[new], has_jump[new] = np.minimum(errors, smallness), errors > 100 * ACCURACY
        worst = misfits[:count].max()
        if worst <= ACCURACY or count >= MOST_TILES or clock.should_stop():
            break
        parents = np.flatnonzero(misfits[:count] > max(WORST_SHARE * worst, ACCURACY))
        rectangles = tiles[parents, :OPENS].T.reshape(2, 2, -1)
        new, count = count + np.arange(2 * len(parents)), count + 2 * len(parents)
        parts = halves(rectangles, np.ptp(rectangles, axis=1).argmax(axis=0))
        tiles[new, :OPENS] = parts.reshape(OPENS, -1).T
        tiles[parents, CHILD], misfits[parents] = new[::2], 0.0
        tiles[new[::2], NEXT], tiles[new[1::2], NEXT] = new[1::2], tiles[parents, NEXT]
        rounds.append((parents, new[::2]))
    for parents, first in reversed(rounds):
        tiles[parents, FLOOR:] = _joined(tiles[parents], tiles[first], tiles[first + 1])
        has_jump[parents] = has_jump[first] | has_jump[first + 1]
        tiles[parents, OPENS] = sizes[parents] * np.where(
            has_jump[parents], JUMP_RATIO, SMOOTH_RATIO
        )
    return tiles[:count].copy()


def _leaves(function: Function, rectangles: Floats) -> tuple[Floats, Floats]:
    """Compute the columns from FLOOR on, and by what share of L each plane may be too low."""
    found, sides = enclose(function, rectangles), np.ptp(rectangles, axis=1)
    # A loss below 0 is refused wherever it is met.
    floors, has_plane = found.low.clip(min=0), found.slopes.any(axis=0)
    level = np.where(floors < np.inf, floors, 0.0)
    with np.errstate(all="ignore"):
        value = found.middle - found.error - found.slopes.sum(axis=0)
        value -= ROUNDING * (np.abs(found.middle) + found.swing)
        slopes = np.where(sides > 0, 2 * found.slopes / sides, 0.0)
        errors = np.where(has_plane, found.error / found.high, 1 - floors / found.high)
    columns = np.column_stack([floors, np.where(has_plane, value, level), *slopes])
    return columns, np.where(found.high > floors, errors, 0.0)


def _joined(parents: Floats, *parts: Floats) -> Floats:
    """Compute the columns from FLOOR on, with the mean slopes of the parts that have links."""
    part = np.array(parts)
    floors, slopes = part[..., FLOOR], part[..., BY_R:]
    has_link = floors < np.inf
    mean = (slopes * has_link[..., None]).sum(axis=0) / has_link.sum(axis=0).clip(min=1)[:, None]
    starts, sides = part[..., [NEAR, LOW]], part[..., [FAR, HIGH]] - part[..., [NEAR, LOW]]
    shifts = starts - parents[:, [NEAR, LOW]]
    values = part[..., VALUE] + (((slopes - mean) * sides).clip(max=0) - mean * shifts).sum(axis=2)
    terms = np.abs(part[..., VALUE]) + ((abs(slopes) + 2 * abs(mean)) * sides).sum(axis=2)
    value = np.where(has_link, values - ROUNDING * terms, np.inf).min(axis=0)
    return np.column_stack([floors.min(axis=0), np.where(value < np.inf, value, 0.0), mean])


def own_memo(tiles: Floats) -> Floats:
    """Return this thread's table of answers from `below`. It starts afresh for other `tiles`.

    A row has a rectangle and its answer. The last row counts those, which go once half are full.
    """
    if getattr(_THREAD, "tiles", lambda: None)() is not tiles:
        _THREAD.tiles, _THREAD.memo = weakref.ref(tiles), np.full((MEMO_ROWS + 1, 8), np.nan)
    return np.asarray(_THREAD.memo)


@inlined
def below(tiles: Floats, memo: Floats, around: Rectangle) -> Below:
    """Find a floor and a plane below L in a rectangle.

    Many points see a box at nearly the same distances. So those are rounded outward, and the
    answer is kept in the `memo`, if that has any rows. It is the same with or without.
    """
    size = max(around.far - around.near, around.high - around.low)
    if size == 0:
        r, h, room = around.near, around.low, SLACK + LENIENCE * (around.near + around.low)
        around = Rectangle(r - room, r + room, h - room, h + room)
    if not size > SLACK:
        return _below(tiles, around)
    step = math.ldexp(1 / STEPS, math.frexp(size)[1])
    first = np.floor(around.near / step)
    width = WIDTH_STEPS * np.ceil((around.far / step - first) / WIDTH_STEPS)
    around = Rectangle(first * step, (first + width) * step, around.low, around.high)
    if len(memo) == 0:
        return _below(tiles, around)
    if not memo[MEMO_ROWS, 0] < MEMO_ROWS / 2:
        for row in range(MEMO_ROWS):
            memo[row, 0] = np.nan
        memo[MEMO_ROWS, 0] = 0
    # This is a hash, which gives the rectangles of one box rows that are close together.
    start = int((977.123 * around.low + 541.789 * around.high) * 4099 / step) % MEMO_ROWS
    row = (start + int(first + 1009 * width)) % MEMO_ROWS
    while Rectangle(memo[row, 0], memo[row, 1], memo[row, 2], memo[row, 3]) != around:
        if math.isnan(memo[row, 0]):
            memo[row, 0], memo[row, 1], memo[row, 2], memo[row, 3] = around
            memo[row, 4], memo[row, 5], memo[row, 6], memo[row, 7] = _below(tiles, around)
            memo[MEMO_ROWS, 0] += 1
            break
        row = (row + 2 * start + 1) % MEMO_ROWS
    return Below(memo[row, 4], memo[row, 5], memo[row, 6], memo[row, 7])


@uncounted
def _below(tiles: Floats, around: Rectangle) -> Below:
    """Take the slopes at the centre, and lower that plane until it is under every tile in reach."""
    near, far, low, high = around
    slack, size = SLACK + RELATIVE_SLACK * (far + high), max(far - near, high - low)
    wide = Rectangle(near - slack, far + slack, low - slack, high + slack)
    # The centre is often on a tile's side, and must be in one half only.
    r, h = (near + far) / 2 + slack, min((low + high) / 2 + slack, tiles[0, HIGH])
    tile = _holder(tiles, 0, wide, size)
    centre = _holder(tiles, tile, Rectangle(r, r, h, h), size / 2)
    by_r, by_h = tiles[centre, BY_R], tiles[centre, BY_H]
    end = int(tiles[tile, NEXT])
    floor = rest = np.inf
    if wide.far >= tiles[0, FAR]:
        tile, end = 0, -1
    while tile != end:
        row = tiles[tile]
        tile = int(row[NEXT])
        r0, r1 = max(wide.near, row[NEAR]), min(wide.far, row[FAR])
        h0, h1 = max(wide.low, row[LOW]), min(wide.high, row[HIGH])
        if r0 > r1 or h0 > h1 or row[FLOOR] == np.inf:
            continue
        # These are the least values, on the tile's part of the rectangle, of L and of L less
        # the plane that is 0 at the origin.
        value = row[VALUE] + row[BY_R] * (r0 - row[NEAR]) + row[BY_H] * (h0 - row[LOW])
        own = max(row[FLOOR], value + _fall(row[BY_R], row[BY_H], r1 - r0, h1 - h0))
        sloping = value + _fall(row[BY_R] - by_r, row[BY_H] - by_h, r1 - r0, h1 - h0)
        level = row[FLOOR] + _fall(-by_r, -by_h, r1 - r0, h1 - h0)
        tilted = max(sloping, level) - by_r * r0 - by_h * h0
        if row[OPENS] <= size:
            floor, rest = min(floor, own), min(rest, tilted)
        elif own < floor or tilted < rest:
            tile = int(row[CHILD])
    at_centre = tiles[centre, VALUE] - by_r * tiles[centre, NEAR] - by_h * tiles[centre, LOW]
    if at_centre - rest > MOST_LOWERING * (at_centre + by_r * r + by_h * h):
        # The centre is on the high side of a jump, and its slopes are too steep for the low side.
        return Below(floor, floor, 0.0, 0.0)
    return Below(floor, rest - (abs(by_r) + abs(by_h)) * slack, by_r, by_h)


@inlined
def _holder(tiles: Floats, tile: int, around: Rectangle, size: float) -> int:
    """Go down from a `tile`, as long as the rectangle misses one half and `size` would open it."""
    while tiles[tile, OPENS] > size:
        first = int(tiles[tile, CHILD])
        is_past = (around.near > tiles[first, FAR]) | (around.low > tiles[first, HIGH])
        is_short = (around.far < tiles[first + 1, NEAR]) | (around.high < tiles[first + 1, LOW])
        if not (is_past | is_short):
            break
        tile = first + is_past
    return tile


@inlined
def _fall(by_r: float, by_h: float, length: float, height: float) -> float:
    """Compute how far a plane falls from the first corner of a rectangle to its lowest."""
    return min(by_r * length, 0.0) + min(by_h * height, 0.0)
