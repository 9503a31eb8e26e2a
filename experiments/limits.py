"""How late each kind of solve returns: after its time limit, and after SIGTERM.

python experiments/limits.py [GROUP ...] [--match TEXT] [--limit 3] [--signal-at 1.5] [--trace]

The targets are 1 s + 10% of the limit, 1 s after the signal, and 2 s with the result written.
Ctrl-C takes the same path as SIGTERM. `first` is a solve with no time at all: the first pass over
the input and the final checks. A solve that ends before its limit or its signal shows a dash.

The group `commands` starts the command line as a process, sends it SIGTERM, and runs `check` on
each result that is left. It gives the seconds that the last solve ran, and those from the signal
until the last file was written and until the process had ended. It takes under 3 minutes.
"""

import argparse
import faulthandler
import gc
import io
import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path

import pyomo.environ as pyo

import otmodel
from otmodel import cli
from otmodel.io.result_file import read_stored
from otmodel.io.result_writer import write_result
from otmodel.library.families import FAMILIES
from otmodel.methods.registry import METHODS
from otmodel.methods.warm_up import warm_up_all
from otmodel.runtime.signals import terminating_as_ctrl_c

AFTER_SIGNAL, WITH_WRITING = 1.0, 2.0
# So fine that few solves end early.
GAP = 1e-7

SITES, FREE = "city-n2000-k10-e2-s31", "city-n20000-k20-e2-s31-w-free"
FULL = {"method": "milp", "reduce": False}


def forbid_a_pair(model):
    model.x[0, 0].fix(0)


def share_the_power(model):
    model.fair = pyo.Constraint(expr=model.uav_power[0] <= 0.5 * sum(model.uav_power.values()) / 10)


def add_nonlinear_rows(model):
    model.curved = pyo.Constraint(
        range(10), rule=lambda m, i: m.users[i] * pyo.exp(m.users[i] / 400) <= 360
    )


def minimise_the_worst(model):
    model.worst = pyo.Var(bounds=(0, None))
    model.below = pyo.Constraint(
        model.uav_power.index_set(), rule=lambda m, i: m.uav_power[i] <= m.worst
    )
    for objective in model.component_objects(pyo.Objective):
        objective.deactivate()
    model.fairness = pyo.Objective(expr=model.worst)


GROUPS = {
    "sites": [
        *((f"{family}-n1000000-k20-e2-s31-w", {}) for family in FAMILIES),
        ("city-n1000000-k20-e5-s31-w-split", {}),
        ("unequal-n100000-k50-e5-s31-w-split", {}),
        ("unequal-n20000-k100-e5-s31-w", {}),
        ("city-n2000-k100-e2-s31-pareto1.1", {}),
    ],
    "candidates": [
        ("city-n2000-k10-e2-s31-w-cand50", {}),
        ("city-n2000-k100-e2-s31-w-cand2000", {}),
        ("city-n20000-k20-e2-s31-w-cand2000", {}),
        ("uniform-n2000-k100-e2-s31-cand2000-constant", {}),
        ("city-n1000-k20-e2-s31-w-limit1.05-cand1000-constant", {}),
        ("city-n2000-k10-e2-s31-w-cand50", {"method": "milp"}),
    ],
    "rules": [
        ("city-n100000-k10-e2-s31-w-serve0.8", {}),
        ("city-n100000-k10-e2-s31-w-demand8-shadow6", {}),
        ("city-n20000-k20-e2-s31-w-limit1.001", {}),
        ("city-n2000-k5-e2-s1-w-cap23", {}),
        ("city-n2000-k10-e2-s31-cand200-range400", {}),
        ("city-n20000-k10-e2-s31-free-nofly250-range600-serve0.9", {}),
    ],
    "free": [
        ("city-n2000-k10-e2-s31-free", {"prove": True}),
        (FREE, {}),
        (FREE, {"prove": True}),
        ("city-n20000-k100-e2-s31-w-free", {}),
        ("city-n1000000-k20-e2-s31-w-free", {}),
    ],
    "objectives": [
        (f"city-n5000-k10-e2-s31-w{fleet}{aim}", {})
        for fleet in ("", "-cand100", "-free")
        for aim in (
            *("-range200-served", "-cap2-served", "-range700-serve0.9-uavs", "-cap1000-rate"),
            *("-maxpower", "-serve0.95-maxrange", "-maxloss"),
        )
    ],
    "costs": [
        (f"city-n5000-k10-e2-s31-w{fleet}-ground0.3-congest2-penalty2", {})
        for fleet in ("", "-cand100", "-free")
    ],
    "formation": [
        (f"city-n5000-k10-e2-s31-w{fleet}{rule}{aim}", {})
        for fleet in ("-cand200", "-free")
        for rule in ("-apart400", "-backhaul400-gateway30")
        for aim in ("", "-range200-served")
    ],
    "methods": [
        *((FREE, {"method": method}) for method in METHODS if method != "exact"),
        ("city-n100000-k20-e5-s31-w", {"method": "milp"}),
    ],
    "models": [
        (SITES, FULL),
        ("city-n5000-k10-e2-s31-w", FULL),
        ("city-n2000-k10-e2-s31-w-split", FULL | {"formulation": "piecewise"}),
        ("city-n200-k3-e2-s31", FULL | {"formulation": "disaggregated"}),
        ("city-n20000-k10-e2-s31-split", FULL | {"formulation": "transport"}),
        ("city-n5000-k10-e2-s31-split", FULL | {"formulation": "transport"}),
        (SITES, {"method": "milp", "formulation": "levels", "strengthen": True}),
        (SITES, FULL | {"formulation": "minlp", "solver": "scip"}),
        ("city-n500-k5-e2-s31-w-cand20", FULL),
        *(("city-n500-k5-e2-s31-w", FULL | {"solver": solver}) for solver in ("cbc", "glpk")),
    ],
    "edited": [
        (SITES, {"edit": share_the_power}),
        (SITES, {"edit": add_nonlinear_rows}),
        (SITES, {"edit": minimise_the_worst}),
        (SITES, {"edit": forbid_a_pair, "relax": True}),
        ("city-n10000-k10-e2-s31-w", {"edit": share_the_power}),
        ("city-n500-k5-e2-s31-w-cand30", {"edit": forbid_a_pair}),
    ],
}


LARGE_FREE, MILLION = "city-n100000-k20-e2-s31-w-free", "city-n1000000-k20-e2-s31-w"
# Each with the seconds from its launch to the signal. Starting up takes 2 to 3 of them.
COMMANDS = [
    ("solve city-n20000-k100-e5-s31-w", 3),
    ("solve city-n2000-k100-e2-s31-w-cand2000", 4),
    ("solve city-n2000-k5-e2-s1-w-cap23", 4),
    (f"solve {FREE} --prove", 4),
    *((f"solve {LARGE_FREE} --method {method}", 4) for method in METHODS),
    ("solve city-n2000-k10-e2-s31-w-cand50 --method milp", 4),
    (f"solve {SITES} --method milp --no-reduce", 5),
    (f"solve {SITES} --method milp --no-reduce --formulation minlp --solver scip", 5),
    ("solve city-n20000-k10-e2-s31-split --formulation transport", 4),
    ("solve city-n20000-k20-e2-s31-w-cand2000", 3),
    (f"solve {SITES}-free --certificate proof.npz", 6),
    (f"solve {MILLION}", 3),
    (f"solve {MILLION}-limit1.05", 3),
    (f"solve {MILLION}-free", 6),
    (f"compare {LARGE_FREE} --methods location,exact", 5),
    (f"sweep {FREE} --uavs 20:22", 5),
    (f"bench {FREE} --methods location,pso --workers 1", 10),
]
OUTPUTS = {
    "solve": "--out plan.json",
    "compare": "--out table.csv",
    "sweep": "--out table.csv --out plan.json",
    "bench": "--out .",
}


def solver_for(instance, options, threads):
    """A function of the time limit. A user's own building of a model is outside it."""
    options = options | {"gap": GAP, "threads": threads}
    if (edit := options.pop("edit", None)) is None:
        return partial(otmodel.solve, instance, **options)
    edit(model := otmodel.build(instance))
    return partial(otmodel.solve_model, instance, model, **options)


def timed(solve, limit, trace_at=None):
    """The result, and the seconds until the caller had it."""
    gc.collect()
    if trace_at is not None:
        faulthandler.dump_traceback_later(trace_at)
    start = time.perf_counter()
    result = solve(time_limit=limit)
    faulthandler.cancel_dump_traceback_later()
    return result, time.perf_counter() - start


def after_signal(solve, moment, trace):
    """Seconds from the signal to the result and to its file, and what `check` finds in that."""
    gc.collect()
    timer = threading.Timer(moment, os.kill, (os.getpid(), signal.SIGTERM))
    with terminating_as_ctrl_c(), tempfile.TemporaryDirectory() as folder:
        if trace:
            faulthandler.dump_traceback_later(moment + AFTER_SIGNAL)
        sent = time.perf_counter() + moment
        timer.start()
        try:
            result = solve(time_limit=60)
        except KeyboardInterrupt:
            return None, None, ["the signal came before the clock had started"]
        finally:
            timer.cancel()
            faulthandler.cancel_dump_traceback_later()
        if (returned := time.perf_counter() - sent) < 0:
            return None, None, []
        write_result(result, path := Path(folder, "plan.json"))
        written = time.perf_counter() - sent
        if result.solution is None:
            return returned, written, ["no solution yet"]
        return returned, written, read_stored(path).check(result.instance).faults


def after_sigterm(line, moment, folder):
    """The seconds of the solve, those from the signal to the files and the exit, and any faults."""
    command, name = line.split()[:2]
    arguments = f"-m otmodel {line} --gap {GAP} {OUTPUTS[command]}".split()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, *arguments], cwd=folder, **quiet) as process:
        time.sleep(moment)
        if process.poll() is not None:
            return None, None, None, [f"it had ended, with status {process.returncode}"]
        sent = time.time()
        process.terminate()
    ended, files = time.time() - sent, [path for path in folder.rglob("*") if path.is_file()]
    if not files:
        return None, None, ended, ["nothing is left"]
    faults = [] if process.returncode == 128 + signal.SIGTERM else [f"status {process.returncode}"]
    seconds = None
    for path in [*folder.glob("plan.json"), *folder.glob("runs/*.result.json")]:
        seconds = json.loads(path.read_text())["seconds"]
        with redirect_stdout(io.StringIO()) as said:
            if cli.main(["check", name, str(path)]) != 0:
                faults.append(said.getvalue().splitlines()[-1])
    return seconds, max(path.stat().st_mtime for path in files) - sent, ended, faults


def stop_solves(cases, given):
    allowed = 1 + 0.1 * given.limit
    print("  first    limit   signal  written  (seconds late; ! is past the target)")
    for name, options in cases:
        label = " ".join([name, *(f"{k}={getattr(v, '__name__', v)}" for k, v in options.items())])
        if given.match not in label:
            continue
        try:
            solve = solver_for(otmodel.generate(name), options, given.threads)
            _, first = timed(solve, 1e-9)
            _, seconds = timed(solve, given.limit, given.limit + allowed if given.trace else None)
            returned, written, faults = after_signal(solve, given.signal_at, given.trace)
        except otmodel.InputError as error:
            print(f"{'':36}{label}: {error}", flush=True)
            continue
        late = seconds - given.limit if seconds > given.limit else None
        cells = (first, 1e9), (late, allowed), (returned, AFTER_SIGNAL), (written, WITH_WRITING)
        print(*(cell(*pair) for pair in cells), label, *faults, flush=True)


def stop_commands(match):
    print("  solve  written    ended  (seconds; ! is past the target)")
    for line, moment in COMMANDS:
        if match in line:
            with tempfile.TemporaryDirectory() as folder:
                seconds, written, ended, faults = after_sigterm(line, moment, Path(folder))
            cells = cell(seconds, 1e9), cell(written, WITH_WRITING), cell(ended, WITH_WRITING)
            print(*cells, f"{line}:", "; ".join(faults) or "passes", flush=True)


def cell(seconds, target):
    return f"{'-':>7} " if seconds is None else f"{seconds:7.2f}{'!' if seconds > target else ' '}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    groups = [*GROUPS, "commands"]
    parser.add_argument("groups", nargs="*", default=groups, help=", ".join(groups))
    parser.add_argument("--match", default="", help="only the cases whose label has this text")
    parser.add_argument("--limit", type=float, default=3.0)
    parser.add_argument("--signal-at", type=float, default=1.5)
    parser.add_argument("--threads", type=int)
    parser.add_argument("--trace", action="store_true", help="print the stack of a late solve")
    given = parser.parse_args()
    warnings.simplefilter("ignore", otmodel.InputWarning)
    warm_up_all()
    if cases := [case for group in given.groups if group != "commands" for case in GROUPS[group]]:
        stop_solves(cases, given)
    if "commands" in given.groups:
        stop_commands(given.match)


if __name__ == "__main__":
    main()
