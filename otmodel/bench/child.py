"""What the process of one run does."""

import os
import sys
import time
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import otmodel
from otmodel.bench.plan import PlannedRun
from otmodel.check.claims import bound_of
from otmodel.io.result_writer import write_result
from otmodel.methods.preparation import warm_up_for
from otmodel.methods.registry import METHODS
from otmodel.methods.solve import solve
from otmodel.problem.errors import InputError
from otmodel.problem.instance import Instance
from otmodel.problem.options import Options
from otmodel.runtime.supervisor import Tell
from otmodel.solvers.registry import find_solver

RESULT_FILE, CERTIFICATE_FILE = "result.json", "proof.npz"

# Loaded before the clock starts, so that no method is charged for an import.
_SOLVER_MODULES = ("networkx", "otmodel.solvers.highs", "scipy.optimize")


def make_run(run: PlannedRun, folder: Path, tell: Tell) -> None:
    """Write the run's result into `folder`.

    The news are "started", then "solved" with the processor's seconds, and then "lp_bound".
    """
    try:
        _make_run(run, folder, tell)
    except InputError as error:
        sys.exit(str(error))


def _make_run(run: PlannedRun, folder: Path, tell: Tell) -> None:
    instance = run.case.load()
    for module in _SOLVER_MODULES:
        import_module(module)
    if run.options["method"] in METHODS:
        METHODS[run.options["method"]].load()
    find_solver(run.options.get("solver", "highs"))
    # Helpers that compile would count as the run's memory. The other workers share the work.
    warm_up_for(instance, replace(Options(**run.arguments), threads=1), run.certify)
    tell("started", None)
    before = _cpu_seconds()
    certificate = folder / CERTIFICATE_FILE if run.certify else None
    result = solve(instance, certificate=certificate, **run.arguments)
    seconds = _cpu_seconds() - before
    write_result(result, folder / RESULT_FILE, run.case.source, is_relative=False)
    # The run is complete: nothing that happens from here on can fail it.
    tell("solved", seconds)
    tell("lp_bound", _lp_bound(instance, run))


def _cpu_seconds() -> float:
    """Count the seconds of all threads here, and of the solvers' processes that have ended."""
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def _lp_bound(instance: Instance, run: PlannedRun) -> float | None:
    """Solve the LP of the run's formulation, if it names one. Return its bound, if in time."""
    options = run.options
    if options.get("formulation") is None or not instance.fleet.is_placed:
        return None
    shape = {name: options[name] for name in ("pieces", "strengthen") if name in options}
    model = otmodel.build(instance, options["formulation"], **shape)
    relaxed = otmodel.solve_model(
        instance, model, relax=True, time_limit=run.time_limit, threads=options.get("threads")
    )
    return None if relaxed.stopped_by == "time" else bound_of(relaxed)
