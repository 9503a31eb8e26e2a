"""Solvers that Pyomo finds. They take no warm start, and hear of the clock only when they begin."""

import logging
import math
from typing import Any

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.core.expr import identify_variables
from pyomo.opt import TerminationCondition

from otmodel.problem.result import ModelStats
from otmodel.runtime.clock import Clock
from otmodel.solvers.run import Controls, Run

# Each solver's names for its relative gap, its time limit and its threads.
_OPTION_NAMES = {
    "appsi_highs": ("mip_rel_gap", "time_limit", None),
    "cbc": ("ratioGap", "seconds", "threads"),
    "cplex": ("mip_tolerances_mipgap", "timelimit", "threads"),
    "glpk": ("mipgap", "tmlim", None),
    "gurobi": ("MIPGap", "TimeLimit", "Threads"),
    "xpress": ("miprelstop", "maxtime", "threads"),
}

# The gap within which a solver that we cannot instruct may call an answer optimal.
USUAL_GAP = 1e-4

_LONGEST_SECONDS = 10**6


def is_available(name: str) -> bool:
    with LoggingIntercept(module="pyomo", level=logging.CRITICAL):
        return bool(pyo.SolverFactory(name).available(exception_flag=False))


def solve(name: str, model: pyo.ConcreteModel, controls: Controls, clock: Clock) -> Run:
    """Minimise in the solver `name`. See `otmodel.solvers.run`."""
    if controls.relax:
        model = pyo.TransformationFactory("core.relax_integer_vars").create_using(model)
    names = _OPTION_NAMES.get(name.removesuffix("_direct"), (None, None, None))
    seconds = math.ceil(min(clock.remaining, _LONGEST_SECONDS))
    settings = dict(zip(names, (controls.gap, seconds, controls.threads), strict=True))
    settings.pop(None, None)
    with LoggingIntercept(module="pyomo", level=logging.ERROR):
        results = pyo.SolverFactory(name).solve(model, options=settings, load_solutions=False)
        if results.solver.termination_condition == TerminationCondition.infeasible:
            return Run(bound=math.inf)
        if not _has_solution(results):
            return Run()
        model.solutions.load_from(results)
    objective = pyo.value(next(model.component_data_objects(pyo.Objective, active=True)))
    gap = controls.gap if settings else max(controls.gap, USUAL_GAP)
    return Run(objective, _bound(results, objective, gap), _stats(model))


def _has_solution(results: Any) -> bool:
    unfinished = (TerminationCondition.intermediateNonInteger, TerminationCondition.error)
    return len(results.solution) > 0 and results.solver.termination_condition not in unfinished


def _bound(results: Any, objective: float, gap: float) -> float:
    """Local solvers report none. Some others report their objective, though a gap is left."""
    reported = results.problem.lower_bound
    if not isinstance(reported, int | float) or not math.isfinite(reported):
        return -math.inf
    if results.solver.termination_condition != TerminationCondition.optimal:
        return reported if reported < objective - gap * abs(objective) else -math.inf
    return min(reported, objective - gap * abs(objective))


def _stats(model: pyo.ConcreteModel) -> ModelStats:
    variables = list(model.component_data_objects(pyo.Var))
    rows = list(model.component_data_objects(pyo.Constraint, active=True))
    entries = sum(len(list(identify_variables(row.body))) for row in rows)
    return ModelStats(len(variables), sum(v.is_integer() for v in variables), len(rows), entries)
