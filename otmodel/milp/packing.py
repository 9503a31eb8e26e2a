"""Whole points within tight load limits: a bin packing problem, whatever the power."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from otmodel.formulations.assignment import assignment_model
from otmodel.milp.cuts import solve_within_limits
from otmodel.milp.narrowing import with_load_ranges
from otmodel.milp.size import can_build
from otmodel.problem.cells import CellProblem
from otmodel.problem.load_cost import LoadCost
from otmodel.problem.options import Options
from otmodel.problem.shares import Shares
from otmodel.runtime.clock import Clock
from otmodel.solvers import highs
from otmodel.solvers.run import Controls


def find_packing(
    problem: CellProblem, options: Options, clock: Clock
) -> tuple[Shares | None, bool]:
    """Any whole assignment within `max_load`, and whether it is proved that there is none."""
    problem = replace(
        problem,
        split=False,
        cost=LoadCost("constant", np.zeros(problem.uav_count)),
        min_load=np.zeros(problem.uav_count),
        ceiling=np.inf,
    )
    ranged = with_load_ranges(problem)
    if ranged is None:
        return None, True
    if not can_build(int(problem.allowed.sum()), "packing", clock):
        return None, False
    model = assignment_model(ranged)
    model.nothing = pyo.Objective(expr=0)
    # HiGHS's presolve has called packings infeasible that meet their limits exactly.
    controls = Controls(gap=1e-6, threads=options.threads, seed=options.seed, presolve=False)
    shares, run = solve_within_limits(model, problem, highs.solve, controls, clock)
    return shares, run.infeasible
