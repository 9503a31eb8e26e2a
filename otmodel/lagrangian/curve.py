"""The load cost S, in the form that kernels take."""

import math
from typing import NamedTuple

from otmodel.problem.load_cost import LOAD_COSTS, SERIES_BELOW, LoadCost
from otmodel.runtime.kernels import kernel

SHANNON, DENSITY, CONSTANT = map(LOAD_COSTS.index, ("shannon", "shannon-density", "constant"))

# Proof constant: S is held flat past this exponent, which keeps it finite and below the true S.
LARGEST_EXPONENT = 300.0


class Curve(NamedTuple):
    """Which S it is. Each UAV brings its own growth."""

    kind: int
    unit: float

    @staticmethod
    def of(cost: LoadCost) -> "Curve":
        return Curve(LOAD_COSTS.index(cost.name), float(cost.unit))


@kernel
def cost_at(curve: Curve, growth: float, load: float) -> float:
    """S(M)."""
    if curve.kind == CONSTANT:
        return 1.0
    z = min(growth * max(load, 0.0), LARGEST_EXPONENT)
    if curve.kind == SHANNON:
        return math.expm1(z)
    return curve.unit * (math.expm1(z) / z if z > 0 else 1.0)


@kernel
def slope_at(curve: Curve, growth: float, load: float) -> float:
    """S'(M)."""
    z = min(growth * max(load, 0.0), LARGEST_EXPONENT)
    if curve.kind != DENSITY:
        return growth * math.exp(z)
    if z < SERIES_BELOW:
        return curve.unit * growth * (1 / 2 + z * (1 / 3 + z * (1 / 8 + z / 30)))
    return curve.unit * growth * (math.expm1(z) * (z - 1) + z) / (z * z)
