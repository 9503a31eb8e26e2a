"""Models whose power is a sum of one block per UAV."""

import math
from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo

from otmodel.formulations.assignment import assignment_model, in_units, shares_of
from otmodel.formulations.ranges import CellRange, cell_ranges
from otmodel.problem.cells import CellProblem

# Proof constant: caps are widened by this share, since HiGHS loses solutions within its tolerance
# of a limit. Answers are tested at the true cap.
CAP_SLACK = 1e-6

# Fills a UAV's block, given its x_ij in the order of its range's points, and returns its power.
CellPower = Callable[[Any, list[Any], CellRange], Any]


def sum_over_uavs(problem: CellProblem, cell_power: CellPower) -> pyo.ConcreteModel:
    """Build the assignment model that minimises the sum of `cell_power` over the blocks `uav[i]`.

    Its terms are the expressions `uav_power[i]`, which `within_cap[i]` holds to a power cap.
    """
    model = assignment_model(problem)
    model.uav = pyo.Block(range(problem.uav_count))
    powers = [
        cell_power(model.uav[cell.uav], shares_of(model, cell), cell)
        if len(cell.points)
        else float(cell.power(0, 0))
        for cell in cell_ranges(problem)
    ]
    model.uav_power = pyo.Expression(range(problem.uav_count), initialize=dict(enumerate(powers)))
    if problem.is_capped:
        model.within_cap = pyo.Constraint(range(problem.uav_count))
        for uav, cap in enumerate(problem.max_power.tolist()):
            if cap < math.inf and not isinstance(powers[uav], float):
                model.within_cap[uav] = in_units(powers[uav], cap, cap) <= 1 + CAP_SLACK
    model.power = pyo.Objective(expr=sum(powers))
    return model
