"""Each UAV's power as a linear function, near a solution that breaks a cap by a little."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from otmodel.formulations.assignment import dot
from otmodel.formulations.per_uav import sum_over_uavs
from otmodel.formulations.protocol import Formulation, Settings
from otmodel.formulations.ranges import CellRange
from otmodel.problem.arrays import Floats
from otmodel.problem.cells import CellProblem


class Tangent(Formulation):
    """Each UAV's power is its tangent plane at the load M̄ and the power P̄:

        S(M̄)·A + P̄·(M − M̄)·S'(M̄) / S(M̄)

    A cap says that A ≤ cap / S(M). That curve is convex, but for the corners of breakpoints, so it
    lies above its tangents. With the cap as P̄, what keeps the plane within the cap thus keeps the
    true power within it, and the error is of second order in M − M̄. An idle UAV has its plane at
    the middle of its range.
    """

    name = "tangent"
    kind = "restriction"
    supports = ("ladder", "whole", "split")

    def __init__(self, loads: Floats, powers: Floats) -> None:
        self._loads, self._powers = loads, powers

    def build(self, problem: CellProblem, settings: Settings) -> pyo.ConcreteModel:
        return sum_over_uavs(problem, self._cell_power)

    def _cell_power(self, block: Any, x: list[Any], cell: CellRange) -> Any:
        load = float(np.minimum(self._loads[cell.uav] or cell.high / 2, cell.high))
        cost = float(cell.cost(load))
        if cost == 0:  # S is 0 up to this load, which must then not rise
            block.at_load = pyo.Constraint(
                expr=dot(cell.weights / cell.load_unit, x) <= load / cell.load_unit
            )
            return 0.0
        rise = float(self._powers[cell.uav] * cell.load_cost.slope(load) / cost)
        return dot(cost * cell.losses + rise * cell.weights, x, -rise * load)
