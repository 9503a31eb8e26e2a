"""The process of one run: `python -m otmodel.bench.child FOLDER`."""

import os
import pickle
import sys
import threading
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import psutil

from otmodel.bench.plan import Run
from otmodel.io.result_file import write_result
from otmodel.methods.solve import solve, warm_up
from otmodel.problem.errors import InputError

RUN_FILE, STARTED_FILE, RESULT_FILE = "run.pickle", "started", "result.json"

# Loaded before the clock starts, so that no method is charged for an import.
_SOLVER_MODULES = ("highspy", "networkx", "pyomo.environ", "scipy.optimize")


def main(folder: Path) -> None:
    threading.Thread(target=_end_with_supervisor, daemon=True).start()
    run: Run = pickle.loads((folder / RUN_FILE).read_bytes())
    instance = run.case.load()
    for module in _SOLVER_MODULES:
        import_module(module)
    warm_up(prove=bool(run.options.get("prove")))
    (folder / STARTED_FILE).touch()
    write_result(solve(instance, **run.options), folder / RESULT_FILE, run.case.source)


def kill_family(root: psutil.Process) -> None:
    """End a process and all that it started."""
    for process in reversed(family(root)):
        with suppress(psutil.Error):
            process.kill()


def family(root: psutil.Process) -> list[psutil.Process]:
    """A process, then its descendants."""
    try:
        return [root, *root.children(recursive=True)]
    except psutil.Error:
        return []


def _end_with_supervisor() -> None:
    """The supervisor holds the other end of stdin open, so this read returns when it dies."""
    os.read(0, 1)
    kill_family(psutil.Process())


if __name__ == "__main__":
    try:
        main(Path(sys.argv[1]))
    except InputError as error:
        sys.exit(str(error))
