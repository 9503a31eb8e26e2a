"""The one way in to every method."""

import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from otmodel.association.feasibility import NoCells, require_room
from otmodel.check.evaluation import score
from otmodel.methods.bounded import milp
from otmodel.methods.certified import certified, require_certifiable, solve_share
from otmodel.methods.conclude import conclude
from otmodel.methods.objectives import exact
from otmodel.methods.preparation import refuse_early, warm_up_for, warn_if_unbounded
from otmodel.methods.registry import METHODS, PROVING_METHODS, Heuristic
from otmodel.methods.shortfall import with_shortfall
from otmodel.methods.snapshots import taking_snapshots
from otmodel.methods.starting import with_start
from otmodel.problem.arguments import require_type
from otmodel.problem.errors import InputError, InputWarning, unknown_name
from otmodel.problem.instance import Instance
from otmodel.problem.options import OF_THE_MODEL, Options, with_option_keywords
from otmodel.problem.outcome import Outcome
from otmodel.problem.result import Progress, Result
from otmodel.problem.solution import Solution
from otmodel.runtime import plugins
from otmodel.runtime.clock import Clock
from otmodel.runtime.job import Job
from otmodel.runtime.progress import ProgressLog
from otmodel.runtime.signals import catching_ctrl_c
from otmodel.runtime.workers import Workers


@with_option_keywords
def solve(
    instance: Instance,
    *,
    method: str | Heuristic = Options.method,
    start: Solution | ArrayLike | str | None = None,
    on_progress: Callable[[Progress], None] | None = None,
    on_snapshot: Callable[[Result], None] | None = None,
    certificate: str | os.PathLike[str] | None = None,
    **keywords: Any,
) -> Result:
    """Find cells, and positions if they are free, and say how good they are.

    It stops at the relative `gap`, after `time_limit` seconds, or at Ctrl-C, and returns the best
    solution so far. Free positions get a quick bound, which stops at a gap of 2%; `prove=True`
    pushes it on to `gap`, and `prove=False` skips it. `start` is a solution, K × 3 positions, or
    "subareas". A `method` of your own is a function (instance, *, seed, time_limit) -> Solution.
    `formulation`, `solver`, `reduce`, `pieces` and `loads` choose the Pyomo model and how it is
    solved; `strengthen` gives it reduced-cost fixing and cuts, `tee` shows the solver's log, and
    `solver_options` go to the solver. `location` is "exact", "centroid" (Theorem 1) or "newton"
    (Theorem 2). Every few seconds, another thread calls `on_snapshot` with the unfinished result,
    if that has improved. `certificate` names an .npz file for a proof that `verify` can check; the
    result's bound is then the verified one, unless the file cannot be written.
    """
    require_type("the instance", instance, Instance)
    for name, listener in {"on_progress": on_progress, "on_snapshot": on_snapshot}.items():
        if listener is not None and not callable(listener):
            raise InputError(f"{name} must be a function, not {type(listener).__name__}")
    label = method if isinstance(method, str) else getattr(method, "__name__", repr(method))
    options = Options(method=label, **keywords)
    run = _find_method(method)
    refuse_early(instance, options)
    if certificate is not None and method not in PROVING_METHODS:
        raise InputError("a certificate needs a method that proves a bound: exact or milp")
    path = None if certificate is None else require_certifiable(certificate, instance, options)
    warn_if_unbounded(instance, options)
    warm_up_for(instance, options, certificate is not None)
    with running(instance, options, on_progress) as job, taking_snapshots(job, on_snapshot):
        job = with_start(job, start)
        try:
            require_room(instance)
            outcome = run(job if path is None else job.within(solve_share(instance, options)))
        except NoCells as failure:
            outcome = failure.outcome
        if method in PROVING_METHODS:
            outcome = with_shortfall(job, outcome)
        result = conclude(job, outcome if path is None else certified(job, outcome, path))
    _warn_if_no_model(result)
    return result


@contextmanager
def running(
    instance: Instance, options: Options, on_progress: Callable[[Progress], None] | None = None
) -> Iterator[Job]:
    """Provide a job with its threads, whose clock starts now and stops at Ctrl-C."""
    # BLAS threads would compete with ours, and make sums depend on their number.
    with threadpool_limits(1, "blas"), Workers(options.threads) as workers:
        clock = Clock(options.time_limit)
        with catching_ctrl_c(clock.interrupt):
            log = ProgressLog(clock, on_progress, instance.criterion.sign)
            yield Job(instance, options, clock, workers, log)


def _warn_if_no_model(result: Result) -> None:
    options, default = result.options, Options()
    if options.method not in PROVING_METHODS or result.model is not None or not result.power:
        return
    names = [name for name in OF_THE_MODEL if name != "reduce"]  # reducing is why none was needed
    unused = [name for name in names if getattr(options, name) != getattr(default, name)]
    if unused and result.association_gap is not None and result.association_gap <= options.gap:
        hint = "; the method milp always solves one" if options.method == "exact" else ""
        message = f"{' and '.join(unused)} had no effect: the bounds needed no Pyomo model{hint}"
        warnings.warn(message, InputWarning, stacklevel=3)


def _find_method(method: str | Heuristic) -> Callable[[Job], Outcome]:
    if isinstance(method, str) and ":" not in method:
        if method not in METHODS:
            raise unknown_name("method", method, METHODS)
        return {"exact": exact, "milp": milp}.get(method) or METHODS[method].load()
    heuristic = plugins.load(method) if isinstance(method, str) else method
    if not callable(heuristic):
        raise InputError(f"the method {method} is not a function")
    return partial(_run_heuristic, heuristic)


def _run_heuristic(heuristic: Heuristic, job: Job) -> Outcome:
    options = job.options
    solution = heuristic(job.instance, seed=options.seed, time_limit=options.time_limit)
    if not isinstance(solution, Solution):
        raise InputError(
            f"the method {options.method} must return an otmodel.Solution, "
            f"not {type(solution).__name__}"
        )
    for fault in score(job.instance, solution).violations:
        raise InputError(f"the method {options.method} gave no valid solution: {fault}")
    return Outcome(solution)
