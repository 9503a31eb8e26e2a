"""Solve a user's model as it stands: for its LP, for another objective, or for a restriction.

No bound on the power is taken from such a MILP: its columns can cost a million times the optimum,
which then lies within the solver's tolerances.
"""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

from otmodel.milp.answers import set_start
from otmodel.milp.completion import START_SECONDS
from otmodel.milp.cuts import solve_within_limits
from otmodel.milp.objective import may_reward_its_own, own_objective_as, sign_of
from otmodel.milp.row_data import value_of
from otmodel.milp.scaled_model import ScaledModel, scaled_model, set_values
from otmodel.milp.scaling import Scale
from otmodel.problem.arrays import Bools, Floats
from otmodel.problem.options import Options
from otmodel.problem.result import ModelStats, Objective
from otmodel.problem.shares import Shares
from otmodel.runtime.clock import Clock
from otmodel.solvers.run import OBJECTIVE_SIZE

# The model is solved again, up to RESCALINGS times in all, while the objective's terms at the
# answer are MISSCALED times smaller than they were scaled for.
RESCALINGS, MISSCALED = 4, 30.0


@dataclass(frozen=True, eq=False)
class Answer:
    """The outcome of a solve. `shares` are on all points, and `bound` is that of an LP."""

    shares: Shares | None = None
    infeasible: bool = False
    stats: ModelStats | None = None
    bound: float | None = None
    objective: Objective | None = None
    flies: Bools | None = None


def solve_lp(model: pyo.ConcreteModel, options: Options, clock: Clock, load: bool) -> Answer:
    """Solve the model with no integrality.

    With `load`, its values are left in it, and so are its duals, in the objective's unit.
    """
    scale = Scale(model.origin.size, options.gap, sign_of(model))
    with scaled_model(model, options, relax=True) as scaled:
        run = scaled.solve(clock, scale.unit / model.value_per_unit, relax=True)
        values, duals = scaled.values(), scaled.duals(run)
    if load and run.objective is not None:
        set_values(values)
        if model.component("dual") is None:
            model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        model.dual.update((row, dual * scale.sign * scale.unit) for row, dual in duals)
    bound = scale.bound(run.bound) if np.isfinite(run.bound) else None
    return Answer(None, run.infeasible, scale.stats(run.stats), bound)


def solve_as_it_stands(
    model: pyo.ConcreteModel,
    start: Shares | None,
    options: Options,
    clock: Clock,
    load: bool,
    keeps_start: bool = False,
) -> Answer:
    """Find the best solution by the model's own objective, valued at the true powers.

    If the solver is stopped before it has one, that is `start`, provided it keeps the edits. If it
    `keeps_start`, no solution that is worse is returned.
    """
    problem, is_power = model.origin.problem, model.origin.minimises_power(model)
    is_restricted, found = model.origin.formulation.kind == "restriction", list[_Valued]()
    with scaled_model(model, options) as scaled:
        unit = _first_unit(scaled, is_power)

        def obeys(shares: Shares, within: Clock = clock) -> bool:
            in_full = (load and not clock.expired) or (is_restricted and shares is start)
            if (columns := scaled.at(shares, unit, within, in_full)) is not None:
                found.append(_valued(scaled, shares, columns))
            return columns is not None

        for _ in range(RESCALINGS):
            scaled.forget_values()
            if (first := min(found).shares if found else start) is not None:
                set_start(model, problem, first)
            solve = partial(scaled.search, clock, unit)
            shares, run = solve_within_limits(model, problem, solve, clock, obeys)
            bound = min(scaled.bound, scaled.undecided)
            size = 0.0 if shares is None else scaled.edits.rows.values(found[-1].columns)[1][0]
            if not 0 < size < unit * OBJECTIVE_SIZE / MISSCALED or clock.should_stop():
                break
            unit = float(size) / OBJECTIVE_SIZE
        if start is not None and keeps_start:
            obeys(start, Clock(START_SECONDS))
        elif start is not None and not (found or is_restricted) and clock.expired:
            obeys(start)
    stats = run.stats and replace(run.stats, root_bound=None)
    if not found:
        return Answer(None, run.infeasible and scaled.undecided == np.inf, stats)
    best, sign = min(found), sign_of(model)
    scaled.edits.require_no_doubt(best.columns)
    if load:
        set_values(best.values)
    # A relaxation bounds its own objective from below only.
    is_valid = model.origin.formulation.kind != "relaxation" or not may_reward_its_own(model)
    proved = sign * min(bound, best.value) if np.isfinite(bound) and is_valid else None
    objective = None if is_power else Objective("edited", "", sign * best.value, proved)
    return Answer(best.shares, False, stats, None, objective, best.flies)


def load_solution(model: pyo.ConcreteModel, shares: Shares, flies: Bools, options: Options) -> None:
    """Write a solution and its true powers into the model, and the best values for the rest."""
    with scaled_model(model, options) as scaled:
        unit = _first_unit(scaled, model.origin.minimises_power(model))
        scaled.at(shares, unit, Clock(options.time_limit), in_full=True, flies=flies)
        values = scaled.values()
    set_values(values)


@dataclass(frozen=True, order=True)
class _Valued:
    """Shares that keep the rows, with the value of each of their columns and of each variable."""

    value: float
    shares: Shares = field(compare=False)
    flies: Bools = field(compare=False)
    columns: Floats = field(compare=False)
    values: list[tuple[Any, Any]] = field(compare=False)


def _first_unit(scaled: ScaledModel, is_power: bool) -> float:
    return 1.0 if is_power else float(scaled.edits.rows.units[0]) / OBJECTIVE_SIZE


def _valued(scaled: ScaledModel, shares: Shares, columns: Floats) -> _Valued:
    """Value a solution. In the objective, the one that `build` made counts at its true value."""
    model, rows, values = scaled.model, scaled.edits.rows, scaled.values()
    set_values(list(zip(rows.variables, columns.tolist(), strict=True)))
    problem = model.origin.problem
    serves = problem.loads(shares) > 0
    flies = serves | scaled.asked_to_fly()
    watts = problem.objective(shares) + problem.cost.opening @ (flies & ~serves)
    with own_objective_as(model, watts / model.value_per_unit):
        return _Valued(value_of(scaled.cost), shares, flies, columns, values)
