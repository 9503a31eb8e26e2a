"""Set covering and maximal covering, in which it does not matter which UAV serves a point."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from otmodel.formulations.assignment import assignment_model, dot
from otmodel.formulations.flying import flies_of
from otmodel.formulations.protocol import Formulation, Settings
from otmodel.problem.arrays import Ints
from otmodel.problem.cells import CellProblem
from otmodel.problem.shares import Shares


class CoveringModel(Formulation):
    """Of the UAVs that reach point j, only the first has an x, which stands for them all:

        x_j ≤ Σ_i flies_i,  over the UAVs that reach j

    The users left out have their x as ever. It suits a problem in which no UAV has a limit.
    """

    name = "covering"
    supports = ("ladder", "whole", "split")

    def build(self, problem: CellProblem, settings: Settings) -> pyo.ConcreteModel:
        is_rest, hosts = problem.is_rest, _hosts(problem)
        allowed = (np.arange(problem.uav_count)[:, None] == hosts) | is_rest[:, None]
        model = assignment_model(
            replace(
                problem,
                allowed=problem.allowed & allowed,
                min_load=0 * problem.min_load,
                max_load=np.where(is_rest, problem.max_load, np.inf),
            )
        )
        flies = list(flies_of(model, problem.uav_count).values())
        for uav in np.flatnonzero(~is_rest).tolist():
            flies[uav].setlb(0)
        model.covered = pyo.ConstraintList()
        for j, host in enumerate(hosts.tolist()):
            if uavs := np.flatnonzero(problem.allowed[:, j] & ~is_rest).tolist():
                near = dot(np.ones(len(uavs)), (flies[i] for i in uavs))
                model.covered.add(model.x[host, j] <= near)
        model.power = pyo.Objective(expr=0)
        return model

    def size(self, problem: CellProblem) -> int:
        """Count ten entries of a row as one variable, which is about what they cost."""
        return 4 * problem.point_count + int(problem.allowed.sum()) // 10

    @staticmethod
    def hosted(problem: CellProblem, shares: Shares) -> Shares:
        """Convert true shares into those of the model."""
        hosts = _hosts(problem)[shares.point]
        return replace(shares, uav=np.where(problem.is_rest[shares.uav], shares.uav, hosts))

    @staticmethod
    def shares(model: pyo.ConcreteModel, problem: CellProblem) -> Shares:
        """Give each point the UAV of least loss that flies and reaches it, or else leave it out."""
        flies = np.array(
            [(v.lb if v.value is None else v.value) > 0.5 for v in model.flies.values()]
        )
        is_link = problem.allowed & (flies & ~problem.is_rest)[:, None]
        uavs = np.where(is_link, problem.loss, np.inf).argmin(axis=0)
        return Shares.whole(np.where(is_link.any(axis=0), uavs, problem.is_rest.argmax()))


def _hosts(problem: CellProblem) -> Ints:
    return np.asarray(problem.allowed.argmax(axis=0))
