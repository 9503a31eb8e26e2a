"""The one way in to every method."""

import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from otmodel.association.feasibility import NoCells, require_room
from otmodel.check.evaluation import score
from otmodel.check.rules import rules_of
from otmodel.formulations.registry import choose_formulation, is_restriction, require_loads_taken
from otmodel.location.starts import first_positions
from otmodel.methods.certified import require_certifiable, run_and_prove
from otmodel.methods.conclude import conclude
from otmodel.methods.objectives import exact
from otmodel.methods.registry import METHODS, PROVING_METHODS, Heuristic
from otmodel.methods.shortfall import with_shortfall
from otmodel.methods.snapshots import taking_snapshots
from otmodel.methods.starting import with_start
from otmodel.methods.warm_up import warm_up
from otmodel.oracles.box.envelope import unbounded_because
from otmodel.problem.arguments import require_type
from otmodel.problem.arrays import Floats
from otmodel.problem.cells import CellProblem
from otmodel.problem.errors import InputError, InputWarning, unknown_name
from otmodel.problem.instance import Instance
from otmodel.problem.objectives import Utility
from otmodel.problem.options import OF_THE_MODEL, Options, with_option_keywords
from otmodel.problem.outcome import Outcome
from otmodel.problem.pairs import require_table_fits
from otmodel.problem.result import Progress, Result
from otmodel.problem.solution import Solution
from otmodel.runtime import plugins
from otmodel.runtime.clock import Clock
from otmodel.runtime.job import Job
from otmodel.runtime.progress import ProgressLog
from otmodel.runtime.signals import catching_ctrl_c
from otmodel.runtime.workers import Workers
from otmodel.serving.utility import as_cost
from otmodel.solvers.registry import find_solver

# A utility is seen to fall on the links between about this many positions and points.
SAMPLED = 200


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
    _refuse_early(instance, options)
    if certificate is not None:
        run = partial(run_and_prove, run, require_certifiable(certificate, method, instance))
    is_bounded = instance.fleet.altitude is not None and options.prove is not False
    if is_bounded and options.prove and (reason := unbounded_because(_bounded(instance))):
        warnings.warn(
            f"free positions get no lower bound, since {reason}: give sites or candidates for a "
            "proof",
            InputWarning,
            stacklevel=2,
        )
    # Any rule can make a solve ask how much could be served.
    may_leave_out = not instance.criterion.is_cost or any(rule.name for rule in rules_of(instance))
    free, is_capped = not instance.fleet.is_placed, instance.fleet.has_limit("max_power")
    warm_up(
        free=free or method == "kmeans",
        prove=is_bounded and method == "exact",
        models=method == "milp" or options.strengthen or (is_capped and method == "exact"),
        candidates=instance.fleet.has_choice and (method == "exact" or bool(certificate)),
        certificate=certificate is not None,
        covering=may_leave_out and method in PROVING_METHODS,
        threads=options.threads,
    )
    with running(instance, options, on_progress) as job, taking_snapshots(job, on_snapshot):
        job = with_start(job, start)
        try:
            require_room(instance)
            outcome = run(job)
        except NoCells as failure:
            outcome = failure.outcome
        if method in PROVING_METHODS:
            outcome = with_shortfall(job, outcome)
        result = conclude(job, outcome)
    _warn_if_no_model(result)
    is_cut_short = result.solution is None or result.stopped_by == "interrupt"
    if certificate is not None and is_cut_short and not result.verified:
        why = "there is no solution" if result.solution is None else "the solve was interrupted"
        warnings.warn(f"{certificate} is not written: {why}", InputWarning, stacklevel=2)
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
        return exact if method == "exact" else METHODS[method].load()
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


def _bounded(instance: Instance) -> Instance:
    """Return the instance whose link function a bound on free positions has to enclose."""
    return as_cost(instance)[0] if isinstance(instance.objective, Utility) else instance


def _some_losses(instance: Instance) -> Floats:
    """Sample the finite path losses from a few positions that the UAVs may take."""
    sites = instance.fleet.sites if instance.fleet.altitude is None else first_positions(instance)
    assert sites is not None
    uavs, points = (np.arange(0, n, 1 + n // SAMPLED) for n in (len(sites), len(instance.users)))
    losses = instance.links(sites).allowed_losses(uavs[:, None], points)
    return losses[losses < np.inf]


def _refuse_early(instance: Instance, options: Options) -> None:
    require_table_fits(instance)
    if isinstance(instance.objective, Utility):
        instance.objective.require_falling(_some_losses(instance))
    modelled = options.formulation if options.method in PROVING_METHODS else None
    require_loads_taken(modelled, options.loads)
    if is_restriction(modelled) and not instance.fleet.is_placed:
        raise InputError(
            "a restriction, such as transport, needs UAVs at given sites: it cannot choose among "
            "candidates or free positions. For equal loads, use --method equal-loads"
        )
    if (
        options.formulation is None
        and options.solver == "highs"
        and options.method != "milp"
        and not options.solver_options
    ):
        return  # nothing can be wrong, and Pyomo need not be loaded
    points = np.arange(len(instance.users))
    points_alone = CellProblem.of(instance, points, np.broadcast_to(0.0, (1, len(points))))
    formulation = choose_formulation(options.formulation, points_alone)
    find_solver(options.solver, linear=formulation.linear)
