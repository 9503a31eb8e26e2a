"""From a method's claims to a result: the power is recomputed, and the cells cross-checked."""

from collections.abc import Callable
from typing import Any

import numpy as np

from otmodel.association.posing import nearest, pose
from otmodel.association.search.lemma1 import lemma1_cells
from otmodel.check.evaluation import evaluate
from otmodel.check.lemma1 import cross_check
from otmodel.problem.errors import InputError
from otmodel.problem.outcome import Outcome
from otmodel.problem.result import Lemma1Check, Result, StoppedBy, relative_gap
from otmodel.problem.solution import Solution
from otmodel.runtime.clock import Clock
from otmodel.runtime.job import Job

# Seconds that the Lemma 1 partition may take after the time limit.
GRACE = 0.5


def conclude(job: Job, outcome: Outcome) -> Result:
    """The result of `outcome`. A solution that breaks a rule is never passed on."""
    instance, options, clock, workers = job.instance, job.options, job.clock, job.workers
    solution, stopped_by = outcome.solution, clock.stop_reason
    if solution is None:
        return _without_solution(job, outcome)
    xy, positions = instance.users.xy, solution.positions
    checks: list[Callable[[], Any]] = [
        lambda: evaluate(instance, positions, nearest(xy, positions)).power,
        lambda: evaluate(instance, positions, solution.shares),
        lambda: cross_check(instance, solution, workers),
    ]
    voronoi_power, evaluation, (agreement, exchange_test) = workers.map(
        lambda check: check(), checks, len(xy) * len(positions)
    )
    lemma1_power = outcome.lemma1_power
    if lemma1_power is None:
        lemma1_power = _lemma1_power(job, solution)
    power = evaluation.power
    if not evaluation.feasible or power == np.inf:
        fault = evaluation.violations[0] if evaluation.violations else "its power overflows"
        raise InputError(f"the method {options.method} gave no valid solution: {fault}")

    lower_bound = _at_most(power, 0.0 if power == 0 else outcome.lower_bound)
    gap = relative_gap(power, lower_bound)
    is_optimal = gap is not None and gap <= options.gap
    job.log.report(power, lower_bound)
    return Result(
        instance,
        options,
        status="optimal" if is_optimal else "feasible",
        stopped_by="gap" if is_optimal and not clock.interrupted else stopped_by,
        seconds=clock.elapsed,
        solution=solution,
        power=power,
        lower_bound=lower_bound,
        association_gap=relative_gap(power, _at_most(power, outcome.association_bound)),
        proof=outcome.proof,
        model=outcome.model,
        lemma1=Lemma1Check(agreement, _finite(lemma1_power), exchange_test),
        voronoi_power=_finite(voronoi_power),
        history=tuple(job.log.history),
        bound_ignores=outcome.bound_ignores,
        verified=outcome.verified,
    )


def _without_solution(job: Job, outcome: Outcome) -> Result:
    clock = job.clock
    stopped_by: StoppedBy = "converged" if outcome.infeasible else clock.stop_reason
    return Result(
        job.instance,
        job.options,
        status="infeasible" if outcome.infeasible else "unknown",
        stopped_by=stopped_by,
        seconds=clock.elapsed,
        lower_bound=outcome.lower_bound,
        model=outcome.model,
        reason=outcome.infeasible or outcome.failure,
        history=tuple(job.log.history),
        bound_ignores=outcome.bound_ignores,
    )


def _at_most(power: float, bound: float | None) -> float | None:
    """A bound may pass the power by rounding. Any more is a fault that must not go unseen."""
    if bound is not None and bound > power * (1 + 1e-9):
        raise AssertionError(f"the bound {bound!r} W exceeds a solution's power {power!r} W")
    return None if bound is None else min(float(bound), power)


def _finite(power: float) -> float | None:
    return power if power < np.inf else None


def _lemma1_power(job: Job, solution: Solution) -> float:
    if len(solution.positions) < job.instance.fleet.count:
        return np.inf
    problem = pose(job.instance, solution.positions, job.workers).problem
    return lemma1_cells(problem, Clock(job.clock.remaining + GRACE), job.workers).power
