"""Any cells that keep the rules, whatever the power. Under tight limits that is bin packing."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from otmodel.formulations.assignment import assignment_model
from otmodel.milp.cuts import solve_within_limits
from otmodel.milp.narrowing import with_load_ranges
from otmodel.milp.size import can_build
from otmodel.problem.cells import CellProblem
from otmodel.problem.options import Options
from otmodel.problem.shares import Shares
from otmodel.runtime.clock import Clock
from otmodel.solvers.registry import find_solver
from otmodel.solvers.run import Controls


def find_packing(
    problem: CellProblem,
    options: Options,
    clock: Clock,
    add_rows: Callable[[pyo.ConcreteModel], bool] = lambda _: True,
) -> tuple[Shares | None, bool]:
    """Find any cells within the load ranges, and tell whether it is proved that there are none.

    `add_rows` adds side constraints to the model, and says whether they are linear.
    """
    problem = replace(problem.at_constant_cost(), ceiling=np.inf)
    ranged = with_load_ranges(problem)
    if ranged is None:
        return None, True
    if not can_build(int(problem.allowed.sum()), "packing", clock):
        return None, False
    model = assignment_model(ranged)
    model.nothing = pyo.Objective(expr=0)
    solver = find_solver("highs", linear=add_rows(model))
    # HiGHS's presolve has called packings infeasible that meet their limits exactly.
    controls = Controls(gap=1e-6, threads=options.threads, seed=options.seed, presolve=False)
    shares, run = solve_within_limits(model, problem, lambda: solver(model, controls, clock), clock)
    return shares, run.infeasible
