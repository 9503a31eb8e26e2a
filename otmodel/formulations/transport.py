"""Optimal transport from the points to UAVs whose loads are given."""

from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

from otmodel.formulations.assignment import dot, power_at
from otmodel.formulations.per_uav import sum_over_uavs
from otmodel.formulations.protocol import Formulation, Settings
from otmodel.formulations.ranges import CellRange
from otmodel.problem.arrays import Floats
from otmodel.problem.cells import CellProblem
from otmodel.problem.errors import InputError


class Transport(Formulation):
    """Optimal transport, which has this block for each UAV at its given load M:

    minimise    S(M) · (A0 + Σ_j w_j L_j x_j)
    subject to  M0 + Σ_j w_j x_j = M

    By default the loads are as equal as the limits and whole points allow. At the best loads,
    the duals of these rows differ as the terms −S'(M)·A of the Lemma 1 prices do.
    """

    name = "transport"
    kind = "restriction"
    supports = ("ladder", "split")

    def build(self, problem: CellProblem, settings: Settings) -> pyo.ConcreteModel:
        loads = _equal_loads(problem) if settings.loads is None else _given(problem, settings.loads)
        return sum_over_uavs(problem, partial(_cell_power, loads=loads - problem.base_load))


def _cell_power(block: Any, x: list[Any], cell: CellRange, loads: Floats) -> Any:
    load, unit = loads[cell.uav], cell.load_unit
    block.at_load = pyo.Constraint(expr=dot(cell.weights / unit, x) == load / unit)
    return power_at(load, x, cell)


def _equal_loads(problem: CellProblem) -> Floats:
    """Give all UAVs one load, clipped to each range and rounded by largest remainders."""
    low, high, base, step = problem.min_load, problem.max_load, problem.base_load, problem.load_step
    corners = np.unique(np.r_[low, high])
    totals = corners[:, None].clip(low, high).sum(axis=1)
    loads: Floats = np.clip(np.interp(_users(problem), totals, corners), low, high)
    if step == 0:
        return loads
    remainders, steps = np.modf((loads - base) / step + 1e-9)
    steps[np.argsort(-remainders, kind="stable")[: round(remainders.sum())]] += 1
    return base + step * steps


def _given(problem: CellProblem, given: tuple[float, ...]) -> Floats:
    loads, users = np.array(given, dtype=float), _users(problem)
    if loads.shape != (problem.uav_count,) or not (loads >= 0).all():
        raise InputError(f"--loads needs a load of 0 or more for each of {problem.uav_count} UAVs")
    if not abs(loads.sum() - users) <= 1e-6 * users:
        raise InputError(f"--loads sum to {loads.sum():.10g}, and there are {users:.10g} users")
    loads *= users / loads.sum()
    if step := problem.load_step:
        rounded = problem.base_load + step * np.rint((loads - problem.base_load) / step)
        if np.abs(rounded - loads).max() > 1e-6 * users:
            raise InputError(f"with whole points, --loads must be multiples of {step:.10g}")
        return np.asarray(rounded)
    return loads


def _users(problem: CellProblem) -> float:
    return float(problem.base_load.sum() + problem.weights.sum())
