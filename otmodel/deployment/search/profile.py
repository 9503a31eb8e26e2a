"""The path loss as a table, ten times quicker than its formula and good to about 1e-5.

L is homogeneous in (r, h), so it and its derivatives are a power of r + h times a function of
r / (r + h). Only the search uses this; every reported power and bound uses the formula.
"""

from typing import NamedTuple

import numpy as np

from otmodel.problem.arrays import Floats
from otmodel.problem.channel import Channel
from otmodel.runtime.kernels import routine

STEPS = 2048
VALUE, BY_R, BY_H, BY_RR, BY_HH = range(5)


class Profile(NamedTuple):
    """A row for L and each derivative, along r + h = 1."""

    rows: Floats
    exponent: float

    @staticmethod
    def of(channel: Channel) -> "Profile":
        r = np.linspace(0, 1, STEPS + 1)
        h, step = 1 - r, 1e-6
        value, by_r, by_h = channel.path_loss_slopes(r, h)
        by_rr = (channel.path_loss_slopes(r + step, h)[1] - by_r) / step
        by_hh = (channel.path_loss_slopes(r, h + step)[2] - by_h) / step
        rows = np.array([value, by_r, by_h, by_rr, by_hh])
        return Profile(np.column_stack([rows, rows[:, -1]]), float(channel.exponent))


@routine
def look_up(profile: Profile, row: int, r: float, h: float) -> float:
    """A row at (r, h). A derivative has yet to be divided by r + h, once per order."""
    span = r + h
    place = STEPS * r / span if span > 0 else 0.0
    below = int(place)
    low, high = profile.rows[row, below], profile.rows[row, below + 1]
    size = span * span if profile.exponent == 2 else span**profile.exponent
    return float(size * (low + (place - below) * (high - low)))
