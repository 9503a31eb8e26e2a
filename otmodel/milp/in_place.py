"""Solve a user's model as it stands: for its LP, for another objective, or for a restriction.

No bound on the power is taken from such a MILP: its columns can cost a million times the optimum,
which then lies within the solver's tolerances.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

from otmodel.milp.answers import set_start
from otmodel.milp.cuts import solve_within_limits
from otmodel.milp.scaled_model import scaled_model, set_values
from otmodel.milp.scaling import Scale
from otmodel.problem.arrays import Floats
from otmodel.problem.options import Options
from otmodel.problem.result import ModelStats, Objective
from otmodel.problem.shares import Shares
from otmodel.runtime.clock import Clock
from otmodel.solvers.components import objective_of
from otmodel.solvers.run import OBJECTIVE_SIZE

# The model is solved again, up to RESCALINGS times in all, while the objective's terms at the
# answer are MISSCALED times smaller than they were scaled for.
RESCALINGS, MISSCALED = 4, 30.0


@dataclass(frozen=True, eq=False)
class Answer:
    """The outcome of a solve. `shares` are on all points, and `bound` (W) is that of an LP."""

    shares: Shares | None = None
    infeasible: bool = False
    stats: ModelStats | None = None
    bound: float | None = None
    objective: Objective | None = None


def solve_lp(model: pyo.ConcreteModel, options: Options, clock: Clock, load: bool) -> Answer:
    """Solve the model with no integrality.

    With `load`, its values are left in it, and so are its duals, in watts.
    """
    with scaled_model(model, options, relax=True) as scaled:
        run = scaled.solve(clock, 1.0, relax=True)
        values, duals = scaled.values(), scaled.duals(run)
    if load and run.objective is not None:
        set_values(values)
        if model.component("dual") is None:
            model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        model.dual.update((row, dual * model.watts_per_unit) for row, dual in duals)
    scale = Scale.of_unit(model.watts_per_unit, options.gap)
    bound = max(scale.watts(run.bound), 0.0) if np.isfinite(run.bound) else None
    return Answer(None, run.infeasible, scale.stats(run.stats), bound)


def solve_as_it_stands(
    model: pyo.ConcreteModel, start: Shares | None, options: Options, clock: Clock, load: bool
) -> Answer:
    """Find the best solution by the model's own objective, valued at the true powers.

    If the solver is stopped before it has one, that is `start`, provided it keeps the edits.
    """
    problem, is_power = model.origin.problem, model.origin.minimises_power(model)
    best: tuple[Shares, float, list[tuple[Any, Any]]] | None = None
    is_restricted = model.origin.formulation.kind == "restriction"
    fallback = None if is_restricted else start
    with scaled_model(model, options) as scaled:
        columns: Floats | None = None

        def obeys(shares: Shares) -> bool:
            nonlocal columns
            columns = scaled.at(shares, unit, clock, load and not clock.expired)
            return columns is not None

        unit = 1.0 if is_power else scaled.edits.rows.units[0] / OBJECTIVE_SIZE
        for _ in range(RESCALINGS):
            scaled.forget_values()
            if (first := start if best is None else best[0]) is not None:
                set_start(model, problem, first)
            solve = partial(scaled.search, clock, unit)
            shares, run = solve_within_limits(model, problem, solve, clock, obeys)
            bound = min(scaled.bound, scaled.undecided)
            if shares is None and best is None and clock.expired and fallback is not None:
                shares = fallback if obeys(fallback) else None
            if shares is None or columns is None:
                break
            value, size = (float(table[0]) for table in scaled.edits.rows.values(columns))
            value += scaled.edits.rows.constants[0]
            if best is None or value < best[1]:
                at_best = columns
                best = shares, value, scaled.values()
            if not 0 < size < unit * OBJECTIVE_SIZE / MISSCALED or clock.should_stop():
                break
            unit = size / OBJECTIVE_SIZE
    stats = run.stats and replace(run.stats, root_bound=None)
    if best is None:
        return Answer(None, run.infeasible and scaled.undecided == np.inf, stats)
    scaled.edits.require_no_doubt(at_best)
    if load:
        set_values(best[2])
    sign, value = 1 if objective_of(model).is_minimizing() else -1, best[1]
    proved = sign * min(bound, value) if np.isfinite(bound) else None
    return Answer(
        best[0],
        False,
        stats,
        None,
        None if is_power else Objective("edited", "", sign * value, proved),
    )


def load_solution(model: pyo.ConcreteModel, shares: Shares, options: Options) -> None:
    """Write x and the true powers into the model, and the best values for its other variables."""
    with scaled_model(model, options) as scaled:
        scaled.at(shares, 1.0, Clock(options.time_limit), in_full=True)
        values = scaled.values()
    set_values(values)
