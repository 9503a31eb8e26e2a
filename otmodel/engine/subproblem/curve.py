"""The load cost S, in the form that kernels take."""

import math
from typing import NamedTuple

from otmodel.problem.arrays import Floats
from otmodel.problem.load_cost import SERIES_BELOW, LoadCost
from otmodel.runtime.kernels import inlined, inlined_kernel

SHANNON, DENSITY, CONSTANT, LINES = range(4)
_KINDS = {"shannon": SHANNON, "shannon-density": DENSITY, "constant": CONSTANT}
# The columns of a curve's pieces.
START, COST, SLOPE = range(3)

# Proof constant: S is held flat past this exponent, which keeps it finite and below the true S.
LARGEST_EXPONENT = 300.0
# Proof constant: past a breakpoint, S can magnify the rounding of a load without limit. So each
# slope sets in this share later, which keeps S convex and below the true S.
LINES_MARGIN = 1e-11


class Curve(NamedTuple):
    """Which S it is. Each UAV brings its own growth. `pieces` are those of a `LoadCost`."""

    kind: int
    unit: float
    pieces: Floats

    @staticmethod
    def of(cost: LoadCost) -> "Curve":
        pieces = cost.pieces.copy()
        pieces[:, :SLOPE] += LINES_MARGIN * (pieces - pieces[:1])[:, :SLOPE]
        return Curve(_KINDS.get(cost.name, LINES), float(cost.unit), pieces)


@inlined_kernel
def cost_at(curve: Curve, growth: float, load: float) -> float:
    """S(M)."""
    if curve.kind == CONSTANT:
        return 1.0
    if curve.kind == LINES:
        row = _piece_at(curve, load)
        rise = curve.pieces[row, SLOPE] * max(load - curve.pieces[row, START], 0.0)
        return float(curve.pieces[row, COST] + rise)
    z = min(growth * max(load, 0.0), LARGEST_EXPONENT)
    if curve.kind == SHANNON:
        return math.expm1(z)
    return curve.unit * (math.expm1(z) / z if z > 0 else 1.0)


@inlined_kernel
def slope_at(curve: Curve, growth: float, load: float) -> float:
    """S'(M); at a breakpoint, the slope to its right."""
    if curve.kind == LINES:
        return float(curve.pieces[_piece_at(curve, load), SLOPE])
    z = min(growth * max(load, 0.0), LARGEST_EXPONENT)
    if curve.kind != DENSITY:
        return growth * math.exp(z)
    if z < SERIES_BELOW:
        return curve.unit * growth * (1 / 2 + z * (1 / 3 + z * (1 / 8 + z / 30)))
    return curve.unit * growth * (math.expm1(z) * (z - 1) + z) / (z * z)


@inlined
def bend_between(curve: Curve, growth: float, low: float, high: float) -> float:
    """At least S'(high) / S'(low) − 1, which measures the error of the chord. It may be inf."""
    if curve.kind != LINES:
        return math.expm1(growth * (high - low))  # S'' ≤ growth·S'
    first, last = slope_at(curve, growth, low), slope_at(curve, growth, high)
    return max(last / first - 1, 0.0) if last > 0 else 0.0


@inlined
def _piece_at(curve: Curve, load: float) -> int:
    row = 0
    while row + 1 < len(curve.pieces) and curve.pieces[row + 1, START] <= load:
        row += 1
    return row
