"""What passes from any solver to its caller: no claim that is in doubt, and no failure."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from otmodel.problem.errors import InputWarning
from otmodel.runtime.clock import Clock
from otmodel.solvers.run import Controls, Run, SolverError
from otmodel.solvers.trust import doubted_options, warn_of_doubted

Solver = Callable[[Any, Controls, Clock], Run]


def guarded(name: str, solve: Solver, model: Any, controls: Controls, clock: Clock) -> Run:
    """Run the solver `name`. If it cannot run, warn, and answer that nothing was found."""
    doubted = doubted_options(name, controls.options)
    try:
        if not doubted:
            return solve(model, controls, clock)
        run = solve(model, replace(controls, on_bound=None), clock)
        warn_of_doubted(doubted)
        return _solution_alone(run, model, controls)
    except SolverError as error:
        cause = str(error)
    except OSError as error:
        cause = f"the solver cannot be run ({error.strerror or error})"
    message = f"a model was not solved, so the best solution and bound so far count: {cause}"
    warnings.warn(message, InputWarning, stacklevel=1)
    return Run()


def _solution_alone(run: Run, model: Any, controls: Controls) -> Run:
    """Drop the run's bounds and duals, and its solution too unless that keeps the model."""
    from otmodel.solvers.components import holds_solution

    is_solved = run.objective is not None and holds_solution(model, controls.relax)
    stats = run.stats and replace(run.stats, root_bound=None)
    return Run(run.objective if is_solved else None, stats=stats)
