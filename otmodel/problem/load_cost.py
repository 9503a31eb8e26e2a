"""S(M): how a UAV's power per unit of path loss grows with its load."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from otmodel.problem.arrays import Floats, Ints, frozen_floats, require_all
from otmodel.problem.errors import InputError, unknown_name

LOAD_COSTS = ("shannon", "shannon-density", "constant", "linear")
# The name of any load cost that is given by its breakpoints.
PIECEWISE = "piecewise-linear"

# Below this exponent the closed form of the density cost's slope cancels; a series takes over.
SERIES_BELOW = 1e-3
MOST_BREAKPOINTS, LARGEST_BREAKPOINT = 1000, 1e30

Breakpoints = tuple[tuple[float, float], ...]


@dataclass(frozen=True, eq=False)
class LoadCost:
    """The load costs of a fleet. Each is convex and non-decreasing. With z = growth·M:

    shannon            e^z − 1
    shannon-density    unit·(e^z − 1) / z
    constant           1
    linear             M
    piecewise-linear   the lines through the `breakpoints` (M, S), of which the last goes on

    The last three have a growth of 0. Calls broadcast a load against the UAVs. `cost[i]` is the
    cost of UAV i alone, and takes loads of any shape. A cost too large for a float is inf.
    """

    name: str
    growth: Floats
    unit: float = 1.0
    breakpoints: Breakpoints = ()

    @classmethod
    def of(cls, name: str | Breakpoints, rate: float, bandwidth: Floats) -> Self:
        """Make the cost `name` for users of `rate` bit/s, on UAVs of `bandwidth` Hz."""
        if not isinstance(name, str):
            return cls(PIECEWISE, np.zeros_like(bandwidth), breakpoints=name)
        if name == "linear":
            return cls(name, np.zeros_like(bandwidth), breakpoints=((0.0, 0.0), (1.0, 1.0)))
        if name == "constant":
            return cls(name, np.zeros_like(bandwidth))
        nats = rate * math.log(2)
        return cls(name, nats / bandwidth, nats if name == "shannon-density" else 1.0)

    def __getitem__(self, uavs: int | slice | Ints) -> Self:
        return replace(self, growth=np.asarray(self.growth[uavs]))

    def __call__(self, load: ArrayLike) -> Floats:
        """Compute S(M)."""
        loads = np.asarray(load, dtype=float)
        z: Floats = self.growth * loads
        if self.breakpoints:
            return np.asarray(np.zeros_like(z) + along(self.pieces, loads)[0])
        if self.name == "constant":
            return np.ones_like(z)
        with np.errstate(over="ignore", invalid="ignore"):
            if self.name == "shannon":
                return np.expm1(z)
            return self.unit * np.where(z == 0, 1.0, np.expm1(z) / z)

    def slope(self, load: ArrayLike) -> Floats:
        """Compute S'(M), which at a breakpoint is the slope to its right."""
        z = self.growth * np.asarray(load, dtype=float)
        if self.breakpoints:
            return np.asarray(np.zeros_like(z) + along(self.pieces, load)[1])
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            if self.name != "shannon-density":
                return np.asarray(self.growth * np.exp(z))
            series = 1 / 2 + z * (1 / 3 + z * (1 / 8 + z / 30))
            closed = (np.expm1(z) * (z - 1) + z) / (z * z)
            return np.asarray(self.unit * self.growth * np.where(z < SERIES_BELOW, series, closed))

    def power(self, load: ArrayLike, loss_sum: ArrayLike) -> Floats:
        """Compute S(M)·A, which is 0 whenever A is."""
        loss = np.asarray(loss_sum, dtype=float)
        with np.errstate(over="ignore", invalid="ignore"):
            return np.where(loss == 0, 0.0, self(load) * loss)

    @cached_property
    def pieces(self) -> Floats:
        """The lines between the breakpoints."""
        return pieces_of(self.breakpoints)


def pieces_of(breakpoints: Breakpoints) -> Floats:
    """Make a row for each line between breakpoints: its first load, its first cost, its slope."""
    loads, costs = np.reshape(breakpoints, (-1, 2)).T
    return np.column_stack([loads[:-1], costs[:-1], np.diff(costs) / np.diff(loads)])


def along(pieces: Floats, load: ArrayLike) -> tuple[Floats, Floats]:
    """Compute the value of the lines at a load, and their slope to its right."""
    start, cost, slope = pieces.T[:, np.searchsorted(pieces[1:, 0], np.asarray(load), "right")]
    return cost + slope * (load - start), slope


def checked_load_cost(given: str | ArrayLike) -> str | Breakpoints:
    """Check that a load cost is a known name, or breakpoints of a convex cost that never falls."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        if given not in LOAD_COSTS:
            raise unknown_name("load cost", given, LOAD_COSTS)
        return str(given)
    table = frozen_floats(given, "a load cost that is not a name")
    return checked_breakpoints(table, "load cost", "a load cost is a name")


def checked_breakpoints(table: Floats, name: str, other_form: str) -> Breakpoints:
    """Check the rows (load, cost) of the cost `name`, which must be convex and never fall."""
    if table.ndim != 2 or table.shape[1] != 2 or not 2 <= len(table) <= MOST_BREAKPOINTS:
        raise InputError(f"{other_form}, or 2 to {MOST_BREAKPOINTS} pairs (load, cost)")
    what, (loads, costs) = f"the {name}'s breakpoint", table.T
    is_number = ((table >= 0) & (table <= LARGEST_BREAKPOINT)).all(axis=1)
    require_all(is_number, what, f"both numbers must be in 0..{LARGEST_BREAKPOINT:g}")
    rises = np.r_[loads[0] == 0, np.diff(loads) > 1 / LARGEST_BREAKPOINT]
    require_all(rises, what, "the loads must start at 0, and rise")
    slopes = np.r_[0, 0, np.diff(costs) / np.diff(loads)]
    is_convex = slopes[1:] >= np.maximum.accumulate(slopes)[:-1] * (1 - 1e-12)
    require_all(is_convex, what, "the cost must not fall, and neither must its slope")
    return tuple((load, cost) for load, cost in table.tolist())
