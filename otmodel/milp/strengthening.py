"""Dantzig–Wolfe cuts for any formulation (Chen, Günlük and Lodi, Operations Research, 2025)."""

import numpy as np
import pyomo.environ as pyo

from otmodel.engine.dual import DualBound
from otmodel.formulations.assignment import dot, in_units
from otmodel.formulations.protocol import Formulation, Settings, Wrapper
from otmodel.problem.cells import CellProblem
from otmodel.solvers.components import objective_of


class Strengthened(Wrapper):
    """Any formulation, with one cut for each UAV that lifts its LP to the `dual` bound:

    minimise    Σ_i p_i
    subject to  p_i ≥ uav_power_i + its other costs
                p_i ≥ g_i + Σ_j w_j π_j x_ij

    Both hold at the true power, so the cuts suit a relaxation too. A model with no `uav_power`
    gets their sum, against its objective. `power` is about the optimum, in watts.
    """

    def __init__(self, inner: Formulation, dual: DualBound, power: float) -> None:
        super().__init__(inner)
        self._dual, self._power = dual, power

    def build(self, problem: CellProblem, settings: Settings) -> pyo.ConcreteModel:
        model, dual, uavs = self.inner.build(problem, settings), self._dual, problem.uav_count
        objective, declared = objective_of(model), model.component("uav_power")
        powers = [objective.expr] if declared is None else [declared[i].expr for i in range(uavs)]
        if declared is not None and (others := model.component("other_costs")) is not None:
            powers = [power + others[i].total.expr for i, power in enumerate(powers)]
        unit = self._power
        paid = np.broadcast_to(problem.weights * dual.prices, problem.loss.shape) / unit
        model.dantzig_wolfe = block = pyo.Block()
        block.p = pyo.Var(range(len(powers)), domain=pyo.NonNegativeReals)
        block.above_power, block.cuts = pyo.ConstraintList(), pyo.ConstraintList()
        for p, power, group in zip(
            block.p.values(), powers, np.array_split(np.arange(uavs), len(powers)), strict=True
        ):
            pairs = [
                (i, j) for i in group.tolist() for j in np.flatnonzero(problem.allowed[i]).tolist()
            ]
            revenue = dot([paid[pair] for pair in pairs], (model.x[pair] for pair in pairs))
            block.above_power.add(p >= in_units(power, unit, unit))
            block.cuts.add(p - revenue >= dual.least[group].sum() / unit)
        objective.expr = dot(np.full(len(powers), unit), block.p.values())
        return model
