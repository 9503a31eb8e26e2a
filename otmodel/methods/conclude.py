"""From a method's claims to a result: the power is recomputed, and the cells cross-checked."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from otmodel.association.steps import GRACE
from otmodel.check.evaluation import evaluate, score
from otmodel.check.lemma1 import cross_check
from otmodel.engine.posing import nearest, pose
from otmodel.heuristics.cells.lemma1 import lemma1_cells
from otmodel.problem.errors import InputError
from otmodel.problem.objectives import Criterion
from otmodel.problem.outcome import Outcome
from otmodel.problem.result import Lemma1Check, Result, StoppedBy, objective_fields, relative_gap
from otmodel.problem.solution import Solution
from otmodel.runtime.clock import Clock
from otmodel.runtime.job import Job
from otmodel.runtime.workers import WORTH_A_THREAD, Answer, Item, Workers


def conclude(job: Job, outcome: Outcome) -> Result:
    """Make the result of `outcome`. A solution that breaks a rule is never passed on."""
    if outcome.solution is None:
        result = _without_solution(job, outcome)
    else:
        result = _with_solution(job, outcome, outcome.solution)
    return replace(
        result,
        model=outcome.model,
        bound_ignores=outcome.bound_ignores,
        verified=outcome.verified,
        verified_anywhere=outcome.verified_anywhere,
        history=tuple(job.log.history),
    )


def _with_solution(job: Job, outcome: Outcome, solution: Solution) -> Result:
    instance, options, clock = job.instance, job.options, job.clock
    stopped_by = clock.stop_reason
    checking, criterion = _WorkersInTime(job.workers, clock), instance.criterion
    # Lemma 1 and the Voronoi cells say something only about the least power.
    compared = _in_time if criterion.is_cost else lambda _: None
    checks: list[Callable[[], Any]] = [
        lambda: score(instance, solution),
        lambda: compared(lambda: _voronoi_power(job, solution, checking)),
        lambda: compared(lambda: _lemma1_check(job, solution, outcome.lemma1_power, checking)),
    ]
    evaluation, voronoi_power, lemma1 = job.workers.map(
        lambda check: check(), checks, len(instance.users) * len(solution.positions)
    )
    sites = evaluation.sites if instance.fleet.kind == "among" else None
    objective = evaluation.objective
    if not evaluation.feasible or objective == np.inf:
        fault = evaluation.violations[0] if evaluation.violations else "its power overflows"
        raise InputError(f"the method {options.method} gave no valid solution: {fault}")

    is_unbeatable = objective == 0 and not criterion.is_maximised
    bound = _capped(criterion, objective, 0.0 if is_unbeatable else outcome.bound)
    gap = relative_gap(objective, bound)
    is_optimal = gap is not None and gap <= options.gap
    job.log.report(objective, bound)
    if clock.interrupted:
        stopped_by = "interrupt"  # even during the checks: a series of solves must hear of it
    elif is_optimal:
        stopped_by = "gap"
    return Result(
        instance,
        options,
        status="optimal" if is_optimal else "feasible",
        stopped_by=stopped_by,
        seconds=clock.elapsed,
        solution=Solution(solution.positions, solution.shares, sites=sites, flies=evaluation.flies),
        power=evaluation.power,
        **objective_fields(instance, objective, bound),
        association_gap=relative_gap(
            objective, _capped(criterion, objective, outcome.association_bound)
        ),
        proof=outcome.proof,
        lemma1=lemma1,
        voronoi_power=voronoi_power,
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
        **objective_fields(job.instance, None, outcome.bound),
        reason=outcome.infeasible or outcome.failure,
    )


def _capped(criterion: Criterion, objective: float, bound: float | None) -> float | None:
    """Cap a bound that passes the objective by rounding. Any more is a fault that must be seen."""
    if bound is None:
        return None
    if criterion.beats(objective, bound, 1e-9):
        raise AssertionError(f"the bound {bound!r} exceeds a solution's objective {objective!r}")
    return objective if criterion.beats(objective, bound) else float(bound)


def _finite(power: float) -> float | None:
    return power if power < np.inf else None


class _OutOfTime(Exception):
    pass


class _WorkersInTime(Workers):
    """The job's threads, which take no task once its time and the grace after it are up."""

    def __init__(self, workers: Workers, clock: Clock) -> None:
        super().__init__()
        self._workers, self._clock = workers, clock
        self._grace = Clock(GRACE) if clock.expired else None

    def _require_time(self) -> None:
        """Raise once the grace is over, which starts when the clock is first seen expired."""
        if self._clock.expired:
            self._grace = self._grace or Clock(GRACE)
            if self._grace.expired:
                raise _OutOfTime

    def map(
        self, task: Callable[[Item], Answer], items: Iterable[Item], work: float = WORTH_A_THREAD
    ) -> list[Answer]:
        def in_time(item: Item) -> Answer:
            if work >= WORTH_A_THREAD:
                self._require_time()
            return task(item)

        return self._workers.map(in_time, items, work)


def _in_time(comparison: Callable[[], Answer]) -> Answer | None:
    """Run a comparison, or leave it out if it would break the time limit. It only informs."""
    try:
        return comparison()
    except _OutOfTime:
        return None


def _voronoi_power(job: Job, solution: Solution, workers: Workers) -> float | None:
    """Compute the objective of nearest-UAV cells. A UAV that saves its opening cost gets none."""
    xy, positions = job.instance.users.xy, solution.positions
    has_opening = job.instance.fleet.has_opening_costs
    is_held = np.arange(len(positions)) < len(job.instance.fleet.existing)
    if not len(uavs := np.flatnonzero(solution.flies | is_held | (not has_opening))):
        return None
    nearests = workers.map_blocks(lambda block: nearest(xy[block], positions[uavs]), len(xy))
    return _finite(evaluate(job.instance, positions, uavs[np.concatenate(nearests)]).objective)


def _lemma1_check(
    job: Job, solution: Solution, power: float | None, workers: Workers
) -> Lemma1Check:
    """Compare the solution with Lemma 1, whose partition has this `power` if that is known."""
    agreement, exchange_test = cross_check(job.instance, solution, workers)
    if power is None and (
        job.instance.has_costs or len(solution.positions) == job.instance.fleet.count
    ):
        with suppress(_OutOfTime):
            problem = pose(job.instance, solution.positions, workers).problem
            clock = Clock(GRACE / 2) if job.clock.remaining < GRACE / 2 else job.clock.part(np.inf)
            power = lemma1_cells(problem, clock, workers).objective
    return Lemma1Check(agreement, None if power is None else _finite(power), exchange_test)
