"""Real processes and a real scheduler, all on loopback."""

import socket
import time
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import psutil
import pytest

import otmodel
from otmodel.bench import runner
from otmodel.bench.plan import Case, Limits, plan
from otmodel.bench.runner import local_cluster, run_missing
from otmodel.bench.store import Store
from otmodel.bench.supervisor import attempt
from otmodel.cli import main
from otmodel.library import best_known
from otmodel.library.families import city
from otmodel.problem import extras

NAME = "city-n50-k2-e2-s1"
ROOMY = Limits(memory=4e9, grace=120)


def wait_for(condition):
    deadline = time.monotonic() + 600
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_powers_of_a_serial_run(workspace):
    case = Case("own", city(40, 3, 2, weighted=True))
    runs = plan([case], ["unruly:stall_once", "exact"], [7], threads=1)
    store, note = Store(workspace / "out"), workspace / "stalled"
    with local_cluster(2) as cluster, ThreadPoolExecutor(1) as background:
        address = cluster.scheduler_address
        benchmark = background.submit(run_missing, runs, store, ROOMY, workers=1, scheduler=address)
        wait_for(lambda: note.exists() or benchmark.done())
        solver, worker = map(int, note.read_text().split())
        assert worker in [nanny.pid for nanny in cluster.workers.values()]
        sockets = [*psutil.Process().net_connections(), *psutil.Process(worker).net_connections()]
        assert {found.laddr.ip for found in sockets} == {"127.0.0.1"}
        psutil.Process(worker).kill()
        benchmark.result()
    assert has_ended(solver)
    serial = [otmodel.solve(case.own, **run.options).power for run in runs]
    assert [row["power"] for row in store.rows(runs)] == serial


@pytest.mark.parametrize(
    ("method", "limits", "cause"),
    [("hang", Limits(4e9, 0.2), "it hung"), ("hoard", Limits(6e8, 120), "memory limit")],
)
def test_a_run_past_a_limit_is_ended(workspace, method, limits, cause):
    (run,) = plan([Case(NAME)], [f"unruly:{method}"], [0], time_limit=0.1)
    ended = attempt(run, limits)
    assert ended.result is None
    assert cause in ended.error


@pytest.mark.slow
def test_the_command_survives_a_crash_resumes_and_records(workspace):
    command = [
        "bench",
        NAME,
        "--methods",
        "unruly:crash,milp+formulation=levels+label=plain",
        "--out",
        "out",
        "--certify",
    ]
    assert main([*command, "--workers", "1"]) == 0
    crashed, solved = pd.read_csv("out/results.csv").to_dict("records")
    assert (crashed["status"], crashed["note"]) == ("failed", "it crashed with signal 9")
    assert (solved["instance"], solved["method"], solved["status"]) == (NAME, "plain", "optimal")
    assert solved["lower_bound"] <= solved["power"]
    assert (crashed["verified"], solved["verified"]) == (False, True)
    assert solved["variables"] >= 50
    assert "highspy" in (workspace / "out" / "summary.md").read_text()
    assert (workspace / "out" / "profiles.png").read_bytes().startswith(b"\x89PNG")
    assert main(["check", NAME, f"out/runs/{solved['run']}.result.json"]) == 0

    made = {path: path.stat().st_mtime_ns for path in workspace.glob("out/runs/*")}
    assert main([*command, "--record", "."]) == 0
    assert {path: path.stat().st_mtime_ns for path in workspace.glob("out/runs/*")} == made
    best = best_known.read_table(workspace)[NAME]
    assert (best.proved, best.verified_bound) == (True, best.bound)
    assert main(["check", NAME, str(best_known.solution_path(NAME, workspace))]) == 0

    table = pd.read_csv("best.csv").assign(power=1e-30, lower_bound=None, verified_bound=None)
    table.to_csv("best.csv", index=False)
    assert main([*command, "--record", "."]) == 1


def test_a_scheduler_that_does_not_answer_is_bad_input(workspace, monkeypatch, capsys):
    monkeypatch.setattr(runner, "CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        status = main(["bench", NAME, "--methods", "exact", "--out", "out", "--scheduler", address])
    assert status == 2
    assert "cannot reach the Dask scheduler" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["smoke", "--methods", "exakt"], "did you mean 'exact'"),
        (["smoke", "--methods", "exact,exact"], "twice"),
        (["smoke", "--methods", "exact", "--gap", "2"], "gap"),
        (["smoke", "--methods", "exact", "--memory-limit", "0"], "memory"),
        (["absent.toml", "--methods", "exact"], "no such file"),
    ],
)
def test_bad_input_is_refused_before_any_run(workspace, capsys, arguments, cause):
    assert main(["bench", *arguments, "--out", "out"]) == 2
    assert cause in capsys.readouterr().err
    assert not (workspace / "out").exists()


def test_without_dask_the_command_says_what_to_install(workspace, monkeypatch, capsys):
    monkeypatch.setattr(extras, "find_spec", lambda package: None)
    assert main(["bench", NAME, "--methods", "exact", "--out", "out"]) == 2
    assert "-m pip install distributed" in capsys.readouterr().err


def test_a_run_counts_its_child_processes_and_has_its_formulations_lp_bound(workspace):
    (run,) = plan([Case(NAME)], ["unruly:delegate+formulation=product+pieces=2"], [0])
    ended, instance = attempt(run, ROOMY), run.case.load()
    relaxed = otmodel.solve_model(
        instance, otmodel.build(instance, "product", pieces=2), relax=True
    )
    assert ended.lp_bound == pytest.approx(relaxed.lower_bound, rel=1e-9, abs=0)
    assert ended.cpu_seconds >= 0.45


def test_an_lp_past_a_limit_does_not_fail_its_run(workspace):
    (run,) = plan([Case(NAME)], ["unruly:spoil_the_lp+formulation=levels"], [0])
    ended = attempt(run, Limits(6e8, 120))
    assert (ended.error, ended.lp_bound) == (None, None)
    assert ended.peak_memory < 6e8
