"""A `StationCost` in the form that kernels take. No other kernel knows its formulas."""

import math
from typing import NamedTuple

import numpy as np

from otmodel.problem.arrays import Floats
from otmodel.problem.load_cost import SERIES_BELOW
from otmodel.problem.station_cost import (
    FLAT,
    LINEAR,
    OPENING,
    PIECEWISE_FACTOR,
    SQUARE,
    STANDING,
    TERM_WIDTH,
    StationCost,
)
from otmodel.runtime.kernels import inlined, inlined_kernel

SHANNON, DENSITY, CONSTANT, LINES = range(4)
_KINDS = {"shannon": SHANNON, "shannon-density": DENSITY, "constant": CONSTANT}
# The columns of the pieces.
START, COST, SLOPE = range(3)
_SHIFTED = np.arange(3) != SLOPE
# The column of the growth, which follows the terms.
GROWTH = TERM_WIDTH

# Proof constant: S is held flat past this exponent, which keeps it finite and below the true S.
LARGEST_EXPONENT = 300.0
# Proof constant: past a breakpoint, S can magnify the rounding of a load without limit. So each
# slope sets in this share later, which keeps S convex and below the true S.
LINES_MARGIN = 1e-11


class Costs(NamedTuple):
    """The `kind` of S with its `unit`, and a row of `terms` for each station, with its growth last.

    `pieces` has the lines of S, and from the row `congested` on those of the congestion.
    """

    kind: int
    unit: float
    pieces: Floats
    congested: int
    terms: Floats
    is_power: bool

    @staticmethod
    def of(cost: StationCost) -> "Costs":
        pieces = np.vstack([_late(cost.pieces), _late(cost.congestion_pieces)])
        kind, terms = _KINDS.get(cost.name, LINES), np.column_stack([cost.terms, cost.growth])
        return Costs(kind, float(cost.unit), pieces, len(cost.pieces), terms, cost.is_power)


def _late(pieces: Floats) -> Floats:
    return pieces + LINES_MARGIN * (pieces - pieces[:1]) * _SHIFTED if len(pieces) else pieces


@inlined
def objective_of(costs: Costs, station: int, load: float, power: float) -> float:
    """Compute the station's term of the objective, given its load and its power."""
    if costs.is_power:
        return power
    terms = costs.terms
    term = power + terms[station, STANDING]
    if load > 0:
        term += terms[station, OPENING]
        term += (terms[station, LINEAR] + terms[station, SQUARE] * load) * load
        if terms[station, PIECEWISE_FACTOR] > 0:
            row = _piece_at(costs, costs.congested, len(costs.pieces), load)
            term += terms[station, PIECEWISE_FACTOR] * _along(costs, row, load)
    return float(term)


@inlined
def marginal_of(costs: Costs, station: int, load: float, loss_sum: float) -> float:
    """Compute the slope of the station's term in its load, with its loss sum held."""
    slope, terms = load_slope(costs, station, load) * loss_sum, costs.terms
    if costs.is_power:
        return slope
    slope += terms[station, LINEAR] + 2 * terms[station, SQUARE] * load
    if terms[station, PIECEWISE_FACTOR] > 0:
        row = _piece_at(costs, costs.congested, len(costs.pieces), load)
        slope += terms[station, PIECEWISE_FACTOR] * costs.pieces[row, SLOPE]
    return float(slope)


@inlined_kernel
def load_cost(costs: Costs, station: int, load: float) -> float:
    """Compute S(M)."""
    if costs.kind == CONSTANT or costs.terms[station, FLAT] > 0:
        return 1.0
    if costs.kind == LINES:
        return _along(costs, _piece_at(costs, 0, costs.congested, load), load)
    z = exponent(costs, station, load)
    if costs.kind == SHANNON:
        return math.expm1(z)
    return costs.unit * (math.expm1(z) / z if z > 0 else 1.0)


@inlined_kernel
def load_slope(costs: Costs, station: int, load: float) -> float:
    """Compute S'(M), which at a breakpoint is the slope to its right."""
    if costs.kind == LINES and costs.terms[station, FLAT] == 0:
        return float(costs.pieces[_piece_at(costs, 0, costs.congested, load), SLOPE])
    growth, z = float(costs.terms[station, GROWTH]), exponent(costs, station, load)
    if costs.kind != DENSITY:
        return growth * math.exp(z)
    if z < SERIES_BELOW:
        return costs.unit * growth * (1 / 2 + z * (1 / 3 + z * (1 / 8 + z / 30)))
    return costs.unit * growth * (math.expm1(z) * (z - 1) + z) / (z * z)


@inlined
def exponent(costs: Costs, station: int, load: float) -> float:
    """Compute the exponent in S, by which S magnifies a relative error in the load."""
    return float(min(costs.terms[station, GROWTH] * max(load, 0.0), LARGEST_EXPONENT))


@inlined
def bend_between(costs: Costs, station: int, low: float, high: float) -> float:
    """Bound S'(high) / S'(low) − 1 from above, which measures the chord's error. It may be inf."""
    if costs.kind != LINES:
        return math.expm1(costs.terms[station, GROWTH] * (high - low))  # S'' ≤ growth·S'
    first, last = load_slope(costs, station, low), load_slope(costs, station, high)
    return max(last / first - 1, 0.0) if last > 0 else 0.0


@inlined
def _piece_at(costs: Costs, row: int, end: int, load: float) -> int:
    while row + 1 < end and costs.pieces[row + 1, START] <= load:
        row += 1
    return row


@inlined
def _along(costs: Costs, row: int, load: float) -> float:
    rise = costs.pieces[row, SLOPE] * max(load - costs.pieces[row, START], 0.0)
    return float(costs.pieces[row, COST] + rise)
