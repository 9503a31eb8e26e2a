"""The process of one run: `python -m otmodel.bench.child FOLDER`."""

import os
import pickle
import sys
import time
from importlib import import_module
from pathlib import Path

import otmodel
from otmodel.bench.plan import PlannedRun
from otmodel.io.atomic import write_text
from otmodel.io.result_writer import write_result
from otmodel.methods.registry import METHODS
from otmodel.methods.solve import solve
from otmodel.methods.warm_up import warm_up
from otmodel.problem.errors import InputError
from otmodel.problem.instance import Instance
from otmodel.solvers.lifeline import end_with_parent
from otmodel.solvers.registry import find_solver

RUN_FILE, STARTED_FILE, RESULT_FILE = "run.pickle", "started", "result.json"
CPU_FILE, LP_FILE, CERTIFICATE_FILE = "cpu_seconds", "lp_bound", "proof.npz"

# Loaded before the clock starts, so that no method is charged for an import.
_SOLVER_MODULES = ("networkx", "otmodel.solvers.highs", "scipy.optimize")


def main(folder: Path) -> None:
    end_with_parent()
    run: PlannedRun = pickle.loads((folder / RUN_FILE).read_bytes())
    instance = run.case.load()
    for module in _SOLVER_MODULES:
        import_module(module)
    if run.options["method"] in METHODS:
        METHODS[run.options["method"]].load()
    find_solver(run.options.get("solver", "highs"))
    is_free, is_among = instance.fleet.altitude is not None, instance.fleet.kind == "among"
    warm_up(prove=is_free and run.seeks_proof, candidates=is_among, certificate=run.certify)
    (folder / STARTED_FILE).touch()
    before = _cpu_seconds()
    certificate = folder / CERTIFICATE_FILE if run.certify else None
    result = solve(instance, certificate=certificate, **run.arguments)
    write_text(folder / CPU_FILE, str(_cpu_seconds() - before))
    write_result(result, folder / RESULT_FILE, run.case.source, is_relative=False)
    # The run is complete: nothing that happens from here on can fail it.
    if (bound := _lp_bound(instance, run)) is not None:
        write_text(folder / LP_FILE, str(bound))


def _cpu_seconds() -> float:
    """Of all threads of this process, and of the solvers' processes that have ended."""
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def _lp_bound(instance: Instance, run: PlannedRun) -> float | None:
    """The LP bound (W) of the run's formulation, if it names one and the LP is solved in time."""
    options = run.options
    if options.get("formulation") is None or not instance.fleet.is_placed:
        return None
    shape = {name: options[name] for name in ("pieces", "strengthen") if name in options}
    model = otmodel.build(instance, options["formulation"], **shape)
    relaxed = otmodel.solve_model(
        instance, model, relax=True, time_limit=run.time_limit, threads=options.get("threads")
    )
    return None if relaxed.stopped_by == "time" else relaxed.lower_bound


if __name__ == "__main__":
    try:
        main(Path(sys.argv[1]))
    except InputError as error:
        sys.exit(str(error))
