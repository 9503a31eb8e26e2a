"""Solvers that Pyomo finds. They take no warm start, and report only when they end.

Nothing can stop them in this process, so here a small model gets `TRIAL_SECONDS`. If that is not
enough, it starts again in a process of its own.
"""

import io
import logging
import math
from contextlib import nullcontext, redirect_stdout, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.opt import TerminationCondition

from otmodel.problem.errors import InputError
from otmodel.runtime.clock import Clock, OutOfTimeError
from otmodel.solvers.components import (
    Timed,
    duals_by_constraint,
    load_values,
    require_moderate_entries,
    special_ordered_sets,
)
from otmodel.solvers.limits import SolverLimit
from otmodel.solvers.plain import PlainCopy
from otmodel.solvers.process import Report, Task
from otmodel.solvers.run import Controls, Findings, Run, SolverError


class _RefusalError(SolverError):
    """A solver will not take a model: for its licence, say, or for a nonlinear term."""


@dataclass(frozen=True)
class _Dialect:
    """A solver's names for its relative gap, its time limit and its threads."""

    gap: str | None = None
    seconds: str | None = None
    threads: str | None = None


_DIALECTS = {
    "appsi_highs": _Dialect("mip_rel_gap", "time_limit"),
    "cbc": _Dialect("ratioGap", "seconds", "threads"),
    "cplex": _Dialect("mip_tolerances_mipgap", "timelimit", "threads"),
    "glpk": _Dialect("mipgap", "tmlim"),
    "gurobi": _Dialect("MIPGap", "TimeLimit", "Threads"),
    "xpress": _Dialect("miprelstop", "timelimit", "threads"),
}

# By default CBC counts processor time, and Xpress drops nodes within 1e-4 of its best solution.
_ALWAYS: dict[str, dict[str, Any]] = {"cbc": {"timeMode": "elapsed"}, "xpress": {"miprelcutoff": 0}}

# The bounds and the "infeasible" of these solvers are proofs: on any model, and on a linear one.
_GLOBAL = ("antigone", "baron", "couenne", "gurobi", "scip")
_GLOBAL_IF_LINEAR = (*_GLOBAL, *_DIALECTS, "appsi_cbc", "appsi_cplex", "appsi_gurobi", "mosek")

# The gap within which a solver that we cannot instruct may call an answer optimal.
USUAL_GAP = 1e-4

# At an entry of this size, Pyomo's interface to HiGHS loses every row without a word.
HUGE_ENTRY = 1e15

TRIAL_SECONDS = 0.8
LARGEST_TRIAL = 20_000  # entries of the matrix

# A solver that is killed loses everything, so it gets these seconds to stop, and this share of
# the time that it was given.
GRACE, GRACE_SHARE = 0.8, 0.08

# Seconds that GLPK keeps back, for its files.
GLPK_MARGIN = 0.2

_LONGEST_SECONDS = 10**6
_LONGEST_MESSAGE = 200
_NO_SOLUTION = (
    TerminationCondition.error,
    TerminationCondition.infeasible,
    TerminationCondition.infeasibleOrUnbounded,
    TerminationCondition.intermediateNonInteger,
    TerminationCondition.unbounded,
)


def is_available(name: str) -> bool:
    with LoggingIntercept(module="pyomo", level=logging.CRITICAL):
        return bool(pyo.SolverFactory(name).available(exception_flag=False))


def solve(name: str, model: pyo.ConcreteModel, controls: Controls, clock: Clock) -> Run:
    """Minimise in the solver `name`. See `otmodel.solvers.run`."""
    if special_ordered_sets(model):
        raise InputError(f"SOS constraints are not passed to {name}: use --solver scip")
    try:
        require_moderate_entries(Timed(model, clock), name, HUGE_ENTRY)
        copy = PlainCopy(Timed(model, clock), controls.relax)
    except OutOfTimeError:
        return Run()
    if copy.is_infeasible:
        return Run(bound=math.inf)
    if not copy.variables:
        constant = pyo.value(copy.model.cost)
        return Run(constant, constant, copy.stats)
    grace = GRACE + GRACE_SHARE * min(clock.remaining, _LONGEST_SECONDS)
    task = Task(name, partial(_minimise, name, copy.model, copy.is_linear), grace)
    try:
        found = _after_trial(task, _suits_trial(name, copy, controls), controls, clock)
    except _RefusalError as refusal:
        if any(option.lower() in str(refusal).lower() for option in controls.options):
            raise InputError(f"{name} refused an option: {refusal}") from None
        raise SolverError(f"{name} refused a model: {refusal}") from None
    load_values(copy.variables, found.values)
    duals = duals_by_constraint(model, copy.constraints, found.duals)
    return replace(found.run, stats=copy.stats, duals=duals)


def _suits_trial(name: str, copy: PlainCopy, controls: Controls) -> bool:
    """Allow no trial with options, which could lift its limit, or a log, which would repeat."""
    is_small = copy.is_linear and copy.stats.nonzeros <= LARGEST_TRIAL
    return is_small and _maker(name) in _DIALECTS and not (controls.options or controls.tee)


def _after_trial(task: Task, has_trial: bool, controls: Controls, clock: Clock) -> Findings:
    first = Findings()
    if has_trial and not clock.expired:
        seconds = min(TRIAL_SECONDS, clock.remaining)
        trial = clock.part(seconds)
        first = task.run_here(controls, trial)
        if _is_settled(first.run, controls.gap) or trial.remaining > seconds / 2:
            return first
    second = task.run_apart(controls, clock)
    best = min(second, first, key=lambda f: math.inf if f.values is None else f.run.objective or 0)
    return replace(best, run=replace(best.run, bound=max(first.run.bound, second.run.bound)))


def _is_settled(run: Run, gap: float) -> bool:
    objective = run.objective
    return run.infeasible or (
        objective is not None and run.bound >= objective - gap * abs(objective)
    )


def _minimise(
    name: str, model: Any, is_linear: bool, controls: Controls, limit: SolverLimit, _: Report
) -> Findings:
    """Solve the model of a `PlainCopy`."""
    is_lp = controls.relax and is_linear and _maker(name) in _DIALECTS
    if is_lp and model.component("dual") is None:
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    settings = _settings(name, controls, limit.clock.remaining)
    is_global = _maker(name) in (_GLOBAL_IF_LINEAR if is_linear else _GLOBAL)
    with LoggingIntercept(module="pyomo", level=logging.CRITICAL):
        try:
            results = _call(name, model, settings, controls.tee)
        except _RefusalError:
            if limit.clock.interrupted:  # Some executables die of Ctrl-C, or of a request to stop.
                return Findings()
            raise
        ending = results.solver.termination_condition
        if ending == TerminationCondition.infeasible:
            # CBC says so when its time runs out in preprocessing.
            is_proof = is_global and not limit.is_reached()
            return Findings(Run(bound=math.inf if is_proof else -math.inf))
        is_optimal = ending == TerminationCondition.optimal
        has_point = len(results.solution) > 0 and ending not in _NO_SOLUTION
        if not has_point or (controls.relax and not is_optimal):
            return Findings()
        model.solutions.load_from(results)
    values = np.array([v.value for v in model.v.values()], dtype=float)
    objective = pyo.value(model.cost, exception=False)
    if objective is None:
        return Findings()
    bound = _bound(name, results, objective, controls) if is_global else -math.inf
    duals = None
    if is_lp and len(model.dual):
        duals = np.array([model.dual.get(row, 0.0) for row in model.rows.values()])
    return Findings(Run(objective, bound), values, duals)


def _call(name: str, model: Any, settings: dict[str, Any], tee: bool) -> Any:
    try:
        # CPLEX prints even when it is told not to.
        with nullcontext() if tee else redirect_stdout(io.StringIO()):
            solver = pyo.SolverFactory(name)
            return solver.solve(model, options=settings, load_solutions=False, tee=tee)
    except OSError:
        raise
    except Exception as error:  # Each maker has its own classes, for licences and for nonlinearity.
        cause = " ".join(str(error).split())[:_LONGEST_MESSAGE] or type(error).__name__
        raise _RefusalError(cause) from None


def _settings(name: str, controls: Controls, seconds: float) -> dict[str, Any]:
    maker = _maker(name)
    dialect, seconds = _DIALECTS.get(maker, _Dialect()), min(seconds, _LONGEST_SECONDS)
    if maker == "glpk":
        # It takes whole seconds, and a request to stop would lose its answer.
        seconds = max(math.floor(seconds - GLPK_MARGIN), 1)
    ours = {dialect.gap: controls.gap, dialect.seconds: seconds, dialect.threads: controls.threads}
    settings = {option: value for option, value in ours.items() if option is not None}
    settings |= _ALWAYS.get(maker, {})
    return settings | {option: _number(value) for option, value in controls.options.items()}


def _number(value: Any) -> Any:
    """Convert text that spells a number, and leave any other value as it is."""
    for kind in (int, float) if isinstance(value, str) else ():
        with suppress(ValueError):
            return kind(value)
    return value


def _bound(name: str, results: Any, objective: float, controls: Controls) -> float:
    """Read the solver's bound, but take it no nearer the objective than the gap that it had."""
    reported = results.problem.lower_bound
    if not isinstance(reported, int | float) or not math.isfinite(reported):
        return -math.inf
    gap = controls.gap if _maker(name) in _DIALECTS else max(controls.gap, USUAL_GAP)
    implied = objective - gap * abs(objective)
    if reported < implied:
        return reported
    is_optimal = results.solver.termination_condition == TerminationCondition.optimal
    return implied if is_optimal else -math.inf


def _maker(name: str) -> str:
    return name.removesuffix("_direct")
