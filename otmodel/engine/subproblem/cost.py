"""A `StationCost` in the form that kernels take. No other kernel knows its formulas."""

import math
from typing import NamedTuple

import numpy as np

from otmodel.problem.arrays import Floats
from otmodel.problem.load_cost import SERIES_BELOW
from otmodel.problem.station_cost import StationCost
from otmodel.runtime.kernels import inlined, inlined_kernel

SHANNON, DENSITY, CONSTANT, LINES = range(4)
_KINDS = {"shannon": SHANNON, "shannon-density": DENSITY, "constant": CONSTANT}
# The columns of the pieces.
START, COST, SLOPE = range(3)

# Proof constant: S is held flat past this exponent, which keeps it finite and below the true S.
LARGEST_EXPONENT = 300.0
# Proof constant: past a breakpoint, S can magnify the rounding of a load without limit. So each
# slope sets in this share later, which keeps S convex and below the true S.
LINES_MARGIN = 1e-11


class Costs(NamedTuple):
    """The `kind` of S with its `unit` and `pieces`, and then each station's parameters."""

    kind: int
    unit: float
    pieces: Floats
    growth: Floats

    @staticmethod
    def of(cost: StationCost) -> "Costs":
        pieces = cost.pieces.copy()
        pieces[:, :SLOPE] += LINES_MARGIN * (pieces - pieces[:1])[:, :SLOPE]
        kind = _KINDS.get(cost.name, LINES)
        own = {name: np.array(getattr(cost, name)) for name in cost.PER_STATION}
        return Costs(kind, float(cost.unit), pieces, **own)


@inlined
def objective_of(costs: Costs, station: int, load: float, power: float) -> float:
    """Compute the station's term of the objective, given its load and its power."""
    return power


@inlined
def marginal_of(costs: Costs, station: int, load: float, loss_sum: float) -> float:
    """Compute the slope of the station's term in its load, with its loss sum held."""
    return load_slope(costs, station, load) * loss_sum


@inlined_kernel
def load_cost(costs: Costs, station: int, load: float) -> float:
    """Compute S(M)."""
    if costs.kind == CONSTANT:
        return 1.0
    if costs.kind == LINES:
        row = _piece_at(costs, load)
        rise = costs.pieces[row, SLOPE] * max(load - costs.pieces[row, START], 0.0)
        return float(costs.pieces[row, COST] + rise)
    z = exponent(costs, station, load)
    if costs.kind == SHANNON:
        return math.expm1(z)
    return costs.unit * (math.expm1(z) / z if z > 0 else 1.0)


@inlined_kernel
def load_slope(costs: Costs, station: int, load: float) -> float:
    """Compute S'(M), which at a breakpoint is the slope to its right."""
    if costs.kind == LINES:
        return float(costs.pieces[_piece_at(costs, load), SLOPE])
    growth, z = float(costs.growth[station]), exponent(costs, station, load)
    if costs.kind != DENSITY:
        return growth * math.exp(z)
    if z < SERIES_BELOW:
        return costs.unit * growth * (1 / 2 + z * (1 / 3 + z * (1 / 8 + z / 30)))
    return costs.unit * growth * (math.expm1(z) * (z - 1) + z) / (z * z)


@inlined
def exponent(costs: Costs, station: int, load: float) -> float:
    """Compute the exponent in S, by which S magnifies a relative error in the load."""
    return float(min(costs.growth[station] * max(load, 0.0), LARGEST_EXPONENT))


@inlined
def bend_between(costs: Costs, station: int, low: float, high: float) -> float:
    """Bound S'(high) / S'(low) − 1 from above, which measures the chord's error. It may be inf."""
    if costs.kind != LINES:
        return math.expm1(costs.growth[station] * (high - low))  # S'' ≤ growth·S'
    first, last = load_slope(costs, station, low), load_slope(costs, station, high)
    return max(last / first - 1, 0.0) if last > 0 else 0.0


@inlined
def _piece_at(costs: Costs, load: float) -> int:
    row = 0
    while row + 1 < len(costs.pieces) and costs.pieces[row + 1, START] <= load:
        row += 1
    return row
