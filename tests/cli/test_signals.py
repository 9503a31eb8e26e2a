"""A command that is told to stop, or is killed, loses no result."""

import itertools
import json
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pandas as pd
import pyomo.environ as pyo
import pytest

import otmodel
from otmodel.baselines import population
from otmodel.methods import conclude, formation, snapshots, solve
from otmodel.methods.registry import METHODS
from otmodel.report import outputs
from otmodel.runtime import signals
from otmodel.runtime.job import Job
from otmodel.runtime.progress import ProgressLog

pytestmark = pytest.mark.skipif(os.name != "posix", reason="it sends POSIX signals")

SITES, FREE = "city-n200-k5-e2-s1", "city-n50-k2-e2-s1-free"
AMONG = f"{SITES} --uavs 3 --candidates candidates.csv"
KINDS = [
    *(SITES, f"{SITES} --split", f"{SITES} --serve 0.9", f"{SITES} --max-power 10"),
    *(f"{SITES} --method milp", f"{SITES} --method milp --no-reduce"),
    *(AMONG, f"{AMONG} --load-cost constant", f"{AMONG} --method milp --no-reduce"),
    *(FREE, f"{FREE} --prove", f"{FREE} --method alternate", f"{FREE} --method kmeans"),
]
AIMS_AND_RULES = [
    f"city-n100-k3-e2-s1{fleet}{addition}"
    for fleet in ("-cand12", "-free")
    for addition in (
        *("-range200-served", "-cap2-served", "-range900-uavs", "-cap100-rate"),
        *("-maxpower", "-maxrange", "-maxloss", "-ground0.3-congest2-penalty2"),
        *("-apart300", "-backhaul500-gateway30"),
    )
]


@pytest.fixture(autouse=True)
def candidates(shell):
    rows = (f"{x},{y}\n" for x in range(0, 900, 300) for y in range(0, 900, 400))
    Path("candidates.csv").write_text("x,y\n" + "".join(rows))


@pytest.fixture(autouse=True)
def as_in_a_terminal():
    """A job in the background starts with some signals ignored."""
    defaults = dict.fromkeys(signals.TERMINATIONS, signal.SIG_DFL)
    defaults[signal.SIGINT] = signal.default_int_handler
    inherited = {number: signal.signal(number, handler) for number, handler in defaults.items()}
    yield
    for number, handler in inherited.items():
        signal.signal(number, handler)


@pytest.fixture
def at_first_solution(monkeypatch):
    """Has a function called once, when the solve first reports a power to its caller."""

    def arrange(action):
        report, actions = ProgressLog.report, [action]

        def reporting(log, *arguments, **keywords):
            report(log, *arguments, **keywords)
            if actions and log._clock.remaining and log.history and log.history[-1].power:
                actions.pop()()

        monkeypatch.setattr(ProgressLog, "report", reporting)

    return arrange


@pytest.fixture
def before(monkeypatch):
    """Has a function called once, just before a call of `owner.name`. `skip` calls go first."""

    def arrange(owner, name, action, skip=0):
        original, calls = getattr(owner, name), itertools.count()

        def calling(*arguments, **keywords):
            if next(calls) == skip:
                action()
            return original(*arguments, **keywords)

        monkeypatch.setattr(owner, name, calling)

    return arrange


def sending(*numbers):
    return lambda: [signal.raise_signal(number) for number in numbers]


@pytest.mark.parametrize("kind", [*KINDS, *AIMS_AND_RULES])
def test_sigterm_leaves_a_result_that_passes_the_check(shell, at_first_solution, kind):
    at_first_solution(sending(signal.SIGTERM))
    run = shell(f"solve {kind} --threads 1 --out plan.json")
    assert (run.status, run.result["stopped_by"]) == (143, "interrupt")
    assert shell(f"check {kind.split()[0]} plan.json").status == 0
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


@pytest.mark.parametrize(
    "kind",
    [f"{name} --method {method}" for name in (SITES, AMONG, FREE) for method in METHODS],
)
def test_sigterm_as_the_clock_starts_leaves_one_too(shell, before, kind):
    before(Job, "__init__", sending(signal.SIGTERM))
    run = shell(f"solve {kind} --threads 1 --out plan.json")
    assert (run.status, run.result["stopped_by"]) == (143, "interrupt")
    assert shell(f"check {kind.split()[0]} plan.json").status == 0


def test_so_does_a_formation_that_is_stopped_in_the_solve_without_its_rules(shell, before):
    before(formation, "_tried", sending(signal.SIGTERM), skip=1)
    run = shell(f"solve {FREE}-apart900 --threads 1 --out plan.json")
    assert (run.status, run.result["status"]) == (143, "feasible")
    assert shell(f"check {FREE}-apart900 plan.json").status == 0


@pytest.mark.parametrize("method", ["exact", "kmeans"])
def test_a_solve_that_is_stopped_with_no_solution_claims_nothing(shell, before, method):
    name = "city-n200-k5-e2-s31-cand30-range400"
    before(Job, "__init__", sending(signal.SIGTERM))
    run = shell(f"solve {name} --method {method} --threads 1 --out plan.json")
    assert (run.status, run.result["status"], run.result["power"]) == (143, "unknown", None)
    run = shell(f"check {name} plan.json")
    assert run.status == 1
    assert "it holds no solution (status unknown, stopped_by interrupt)" in run.out


@pytest.mark.parametrize("name", ["city-n50-k2-e2-s1", "city-n50-k2-e2-s1-cand4"])
@pytest.mark.parametrize("is_about_power", [True, False])
@pytest.mark.parametrize("is_kept", [True, False])
def test_a_stopped_edited_model_has_the_unedited_solution_if_that_keeps_its_rows(
    shell, before, name, is_about_power, is_kept
):
    instance = otmodel.generate(name)
    model = otmodel.build(instance)
    # Cells that give every other point to one UAV are poor, so no quick search finds them.
    taken = sum(model.x[0, j] * (-1) ** j for j in range(50))
    model.row = pyo.Constraint(expr=taken >= (-24 if is_kept else 24))
    if not is_about_power:
        next(model.component_objects(pyo.Objective)).set_value(model.users[0])
    before(Job, "__init__", sending(signal.SIGINT))
    otmodel.save(result := otmodel.solve_model(instance, model, threads=1), "plan.json")
    # No UAV has fewer than 0 users, so that objective is proved as soon as it is reached.
    is_least = is_kept and not is_about_power and not (result.solution.assignment == 0).any()
    status = "optimal" if is_least else "feasible" if is_kept else "unknown"
    assert (result.status, result.stopped_by) == (status, "interrupt")
    run = shell(f"check {name} plan.json")
    assert (run.status, "holds no solution" in run.out) == ((0, False) if is_kept else (1, True))


def test_a_termination_that_comes_twice_is_one_request(shell, at_first_solution):
    at_first_solution(sending(signal.SIGHUP, signal.SIGHUP, signal.SIGTERM))
    run = shell(f"solve {SITES} --out plan.json")
    assert (run.status, run.result["stopped_by"]) == (129, "interrupt")


def test_a_later_one_stops_the_command_at_once(shell, at_first_solution, monkeypatch):
    monkeypatch.setattr(signals, "SAME_REQUEST", 0)
    at_first_solution(sending(signal.SIGTERM, signal.SIGTERM))
    assert shell(f"solve {SITES} --out plan.json").status == 143
    assert not Path("plan.json").exists()


def test_under_nohup_a_hangup_is_ignored(shell, at_first_solution):
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    at_first_solution(sending(signal.SIGHUP))
    run = shell(f"solve {SITES} --out plan.json")
    assert (run.status, run.result["stopped_by"]) == (0, "gap")


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_signal_waits_until_the_result_is_written(shell, monkeypatch, name):
    write, number = outputs._write, getattr(signal, name)
    monkeypatch.setattr(outputs, "_write", lambda *a: (sending(number)(), write(*a)))
    run = shell(f"solve {SITES} --out plan.json")
    assert (run.status, run.result["stopped_by"]) == (128 + number, "gap")


@pytest.mark.parametrize("command", [f"compare {FREE}", f"sweep {FREE} --uavs 2:4"])
@pytest.mark.parametrize("moment", ["in a solve", "in its checks", "between two solves"])
def test_a_series_keeps_its_rows_so_far(shell, at_first_solution, before, command, moment):
    stop = sending(signal.SIGTERM)
    if moment == "in a solve":
        at_first_solution(stop)
    elif moment == "in its checks":
        before(conclude, "cross_check", stop)
    else:
        before(solve, "warm_up_for", stop, skip=1)
    assert shell(f"{command} --out table.csv").status == 143
    assert pd.read_csv("table.csv")["power"].notna().tolist() == [True]


def die():
    """As a kill would, with no further write."""
    wait_for(Path("plan.json").exists)
    raise MemoryError


@pytest.mark.parametrize("kind", KINDS)
def test_a_running_solve_leaves_a_start(shell, at_first_solution, monkeypatch, kind):
    monkeypatch.setattr(snapshots, "INTERVAL", 0.01)
    at_first_solution(die)
    left = shell(f"solve {kind} --threads 1 --out plan.json").result
    assert (left["status"], left["stopped_by"]) == ("feasible", "unfinished")
    assert left["power"] == pytest.approx(left["history"][-1]["power"])
    assert shell(f"check {kind.split()[0]} plan.json").status == 0
    assert shell("plot plan.json --out rows.csv").status == 0
    if "kmeans" not in kind:
        run = shell(f"solve {kind} --start plan.json --time-limit 0.01 --out plan.json")
        assert run.result["stopped_by"] != "unfinished"
        assert run.result["power"] <= left["power"] * (1 + 1e-9)


@pytest.mark.parametrize(
    ("kind", "moment"),
    [
        (f"{FREE} --method pso", (population, "descend", die, 5)),
        (f"{FREE} --method de", (population, "descend", die, 5)),
    ],
)
def test_so_does_one_that_has_reported_no_power(shell, before, monkeypatch, kind, moment):
    monkeypatch.setattr(snapshots, "INTERVAL", 0.01)
    before(*moment)
    left = shell(f"solve {kind} --threads 1 --out plan.json").result
    assert (left["status"], left["stopped_by"], left["history"]) == ("feasible", "unfinished", [])
    assert shell(f"check {kind.split()[0]} plan.json").status == 0


def test_snapshots_come_only_while_the_solve_runs(at_first_solution, monkeypatch):
    monkeypatch.setattr(snapshots, "INTERVAL", 0.01)
    taken, threads = [], threading.active_count()
    at_first_solution(lambda: wait_for(lambda: taken))
    result = otmodel.solve(otmodel.generate(SITES), threads=1, on_snapshot=taken.append)
    assert threading.active_count() == threads
    assert all((one.lower_bound or 0) <= result.power <= one.power * (1 + 1e-9) for one in taken)


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.mark.parametrize("connect", ["openpty", "pipe"])
def test_the_result_outlives_its_terminal_and_its_pipe(shell, connect):
    Path("slow.py").write_text(
        "import pathlib, time, otmodel\n"
        "def method(instance, **_):\n"
        "    pathlib.Path('running').touch()\n"
        "    while pathlib.Path('running').exists():\n"
        "        time.sleep(0.01)\n"
        "    return otmodel.Solution(instance.fleet.sites, [j % 5 for j in range(200)])\n"
    )
    reader, writer = getattr(os, connect)()
    command = f"-m otmodel solve {SITES} --method slow:method --out plan.json".split()
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(
        [sys.executable, *command], stdout=writer, stderr=writer, env=environment
    ) as process:
        os.close(writer)
        wait_for(lambda: Path("running").exists() or process.poll() is not None)
        os.close(reader)
        process.send_signal(signal.SIGHUP)
        Path("running").unlink()
    assert process.returncode == 129
    assert json.loads(Path("plan.json").read_text())["power"] > 0
