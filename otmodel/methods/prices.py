"""The Lagrangian prices of an instance, and the problem that they leave."""

from dataclasses import dataclass, field, replace

import numpy as np

from otmodel.association.prices import price_problem
from otmodel.engine.dual import DualBound
from otmodel.engine.reduction.fixing import fix_by_reduced_cost
from otmodel.methods.warm_up import warm_up
from otmodel.problem.arguments import require_number, require_type
from otmodel.problem.arrays import Floats
from otmodel.problem.cells import CellProblem
from otmodel.problem.errors import InputError
from otmodel.problem.instance import Instance
from otmodel.problem.options import Options
from otmodel.problem.pairs import require_table_fits
from otmodel.runtime.clock import Clock
from otmodel.runtime.workers import Workers


@dataclass(frozen=True, eq=False)
class Prices:
    """`points[j]` is π_j, in watts per user. Every cell of UAV i has cost − Σ_j w_j π_j x_j of at
    least `uavs[i]`. `lower_bound` is Σ_j w_j π_j + Σ_i uavs[i], less a margin for rounding.

    A cell's cost is its power, with any opening cost and congestion. If users may be left out,
    `uavs` has a last entry for them, whose cost is their penalties.
    """

    points: Floats
    uavs: Floats
    lower_bound: float
    _problem: CellProblem = field(repr=False)

    def reduced(self, ceiling: float) -> CellProblem | None:
        """Keep the loads and pairs that solutions with an objective up to `ceiling` can have.

        It has all the points, in their order. It is None if the prices leave no such solution.
        """
        require_number("the ceiling", ceiling)
        if not 0 <= ceiling < np.inf:
            raise InputError(f"the ceiling must be finite, and 0 or more watts; got {ceiling:g}")
        points, problem = (
            np.flatnonzero(self._problem.weights),
            replace(self._problem, ceiling=float(ceiling)),
        )
        if ceiling <= self.lower_bound:
            return None if ceiling < self.lower_bound else problem
        dual = DualBound.at(self.points[points], self.uavs, self.lower_bound)
        left = fix_by_reduced_cost(problem.keeping(points), dual, Clock(np.inf), Workers())
        if left is None or not left.problem.allowed.any(axis=0).all():
            return None
        allowed = problem.allowed.copy()
        allowed[:, points] = left.problem.allowed
        return replace(
            problem, allowed=allowed, min_load=left.problem.min_load, max_load=left.problem.max_load
        )


def price(instance: Instance, *, gap: float = 1e-4, time_limit: float = 60.0) -> Prices:
    """Raise the Lagrangian bound for given sites, until it gains little of `gap`."""
    require_type("the instance", instance, Instance)
    options, sites = Options(gap=gap, time_limit=time_limit), instance.fleet.sites
    if sites is None or not instance.fleet.is_placed:
        raise InputError("prices need UAVs at given positions: use Fleet.fixed, or instance.at")
    if not instance.criterion.is_cost:
        raise InputError(
            f"prices bound the power, and not the objective {instance.criterion.name}: for its "
            "duals, use solve_model with relax=True and load=True"
        )
    require_table_fits(instance)
    warm_up(free=False)
    problem = CellProblem.at(instance, sites)
    for point in np.flatnonzero(~problem.allowed.any(axis=0))[:1]:
        raise InputError(f"no UAV may serve point {point}, so it has no price")
    dual = price_problem(problem, options.gap, Clock(options.time_limit))
    return Prices(dual.prices, dual.least, dual.value, problem)
