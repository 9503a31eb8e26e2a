"""The path loss as a table, ten times quicker than its formula and good to about 1e-5.

A built-in L is homogeneous in (r, h), so it and its derivatives are a power of r + h times a
function of r / (r + h). Any other is sampled on a grid of r and h, and is good to about 1e-3.
Only the search uses this; every reported power and bound uses the formula.
"""

import math
from typing import NamedTuple

import numpy as np

from otmodel.location.limits import longest_link
from otmodel.location.reach import Reach
from otmodel.problem.arrays import Floats
from otmodel.problem.channel import Channel, is_built_in
from otmodel.problem.instance import Instance
from otmodel.runtime.kernels import inlined

STEPS = 2048
GRID_DISTANCES, GRID_HEIGHTS = 768, 160
VALUE, BY_R, BY_H, BY_RR, BY_HH = range(5)
ROWS = 5


class Profile(NamedTuple):
    """A row for L and each derivative, along r + h = 1.

    With `per_distance` > 0 it is a grid instead, which has these rows for each height. Column c is
    at r = c² / `per_distance`, and height k is `lowest` + k² / `per_height`.
    """

    rows: Floats
    exponent: float
    per_distance: float = 0.0
    per_height: float = 0.0
    lowest: float = 0.0

    @staticmethod
    def of(instance: Instance) -> "Profile":
        channel = instance.radio.channel
        if isinstance(channel, Channel) and is_built_in(channel):
            return _homogeneous(channel)
        reach = Reach.of(instance)
        assert reach is not None
        return _sampled(reach, longest_link(instance))


def _homogeneous(channel: Channel) -> Profile:
    r = np.linspace(0, 1, STEPS + 1)
    h, step = 1 - r, 1e-6
    value, by_r, by_h = channel.path_loss_slopes(r, h)
    by_rr = (channel.path_loss_slopes(r + step, h)[1] - by_r) / step
    by_hh = (channel.path_loss_slopes(r, h + step)[2] - by_h) / step
    rows = np.array([value, by_r, by_h, by_rr, by_hh])
    return Profile(np.column_stack([rows, rows[:, -1]]), float(channel.exponent))


def _sampled(reach: Reach, farthest: float) -> Profile:
    """Sample the loss on a grid. Newton's step needs curvatures that are not negative."""
    low, high = reach.altitude
    r = farthest * np.linspace(0, 1, GRID_DISTANCES + 1) ** 2
    h = np.unique(low + (high - low) * np.linspace(0, 1, GRID_HEIGHTS + 1) ** 2)[:, None]
    value, by_r, by_h = reach.finite_slopes(r, h)
    by_rr = np.gradient(by_r, r, axis=1).clip(min=0)
    by_hh = np.gradient(by_h, h[:, 0], axis=0).clip(min=0) if len(h) > 1 else 0 * by_h
    span = r + h
    grid = np.stack([value, by_r * span, by_h * span, by_rr * span**2, by_hh * span**2], axis=1)
    rows = np.pad(grid, ((0, 1), (0, 0), (0, 1)), mode="edge").reshape(-1, len(r) + 1)
    per_height = (len(h) - 1) ** 2 / ((high - low) or 1.0)
    return Profile(rows, 0.0, GRID_DISTANCES**2 / farthest, per_height, low)


class Entry(NamedTuple):
    """A place in the table: a first `row` and a `column`, and the shares of the way to the next."""

    row: int
    column: int
    up: float
    across: float
    size: float


@inlined
def entry_at(profile: Profile, r: float, h: float) -> Entry:
    if profile.per_distance > 0:
        level = math.sqrt(max(h - profile.lowest, 0.0) * profile.per_height)
        level = min(level, len(profile.rows) // ROWS - 2)
        place = min(math.sqrt(r * profile.per_distance), GRID_DISTANCES)
        return Entry(ROWS * int(level), int(place), level - int(level), place - int(place), 1.0)
    span = r + h
    place = STEPS * r / span if span > 0 else 0.0
    size = span * span if profile.exponent == 2 else span**profile.exponent
    return Entry(0, int(place), 0.0, place - int(place), size)


@inlined
def look_up(profile: Profile, row: int, at: Entry) -> float:
    """Interpolate a row's value. A derivative has yet to be divided by r + h, once per order."""
    # Unsigned indices need no check for wrapping around.
    rows, first = profile.rows, np.uint64(at.row + row)
    left, right = np.uint64(at.column), np.uint64(at.column + 1)
    low, high = rows[first, left], rows[first, right]
    if at.up > 0:
        above = np.uint64(at.row + row + ROWS)
        low += at.up * (rows[above, left] - low)
        high += at.up * (rows[above, right] - high)
    return float(at.size * (low + at.across * (high - low)))
