import json

import pandas as pd
import pytest

import otmodel
from otmodel.bench import runner
from otmodel.bench.bounds import Bounding
from otmodel.bench.plan import Case, plan
from otmodel.bench.store import Store
from otmodel.bench.supervisor import RunAttempt
from otmodel.cli import main
from otmodel.io.result_writer import write_result

FIXED, FREE = "city-n20-k2-e2-s9", "city-n20-k2-e2-s9-free"


@pytest.fixture
def solved(workspace, monkeypatch):
    """The arguments of each solve of a benchmark, which runs in this process."""
    calls = []

    def run_missing(runs, store, limits, *, on_row, **_):
        for run in runs:
            if store.row(run) is None:
                calls.append((run.case.name, run.arguments["method"], run.arguments["prove"]))
                result = otmodel.solve(run.case.load(), **run.arguments)
                write_result(result, workspace / "result.json", run.case.source)
                on_row(store.add(run, RunAttempt((workspace / "result.json").read_text())))

    monkeypatch.setattr(runner, "run_missing", run_missing)
    return calls


def bench(line):
    assert main(["bench", *line.split(), "--gap", "0.05", "--out", "out"]) == 0
    return pd.read_csv("out/results.csv")


def test_a_bound_is_proved_once_for_all_seeds_and_kept(solved):
    table = bench(f"{FREE} --methods exact,alternate --seeds 2 --prove")
    assert solved == 2 * [(FREE, "exact", False)] + 2 * [(FREE, "alternate", False)] + [
        (FREE, "exact", True)
    ]
    assert len(table) == 4
    assert not table["seeks_proof"].any()
    (bound,) = table["best_bound"].unique()
    assert 0.95 * table["best_known"][0] <= bound <= table["power"].min()
    assert table["over_bound"].tolist() == pytest.approx((table["power"] / bound - 1).tolist())
    solved.clear()
    assert bench(f"{FREE} --methods alternate --seed 1 --seeds 2 --prove")["best_bound"][1] == bound
    assert solved == [(FREE, "alternate", False)]


@pytest.mark.parametrize(
    ("name", "methods", "prove", "status", "needs_bound"),
    [
        (FIXED, "voronoi", None, "feasible", True),
        (FIXED, "voronoi", False, "feasible", False),
        (FIXED, "exact", None, "feasible", False),
        (FIXED, "milp", None, "optimal", False),
        (FIXED, "exact+reduce=false", None, "feasible", True),
        ("city-n50-k2-e2-s1", "voronoi", True, "feasible", False),
        ("unequal-n200-k5-e2-s1-free", "kmeans", None, "feasible", False),
        ("unequal-n200-k5-e2-s1-free", "kmeans", True, "feasible", True),
    ],
)
def test_a_bound_that_is_at_hand_is_not_sought(tmp_path, name, methods, prove, status, needs_bound):
    store, (run,) = Store(tmp_path), plan([Case(name)], [methods], [0])
    row = {"run": run.key, "status": status, "lower_bound": 1e-9 if run.seeks_proof else None}
    (tmp_path / "runs" / f"{run.key}.row.json").write_text(json.dumps(row))
    assert len(Bounding.of(prove, None, {}).plan([run], store)) == needs_bound


def test_only_methods_that_give_a_bound_seek_a_proof():
    methods = ["exact", "exact+prove=true", "milp", "milp+prove=true"]
    methods += ["milp+formulation=transport", "lemma1"]
    fixed, free = (plan([Case(name)], methods, [0]) for name in (FIXED, FREE))
    assert [run.seeks_proof for run in fixed] == [True, True, True, True, False, False]
    assert [run.seeks_proof for run in free] == [False, True, False, True, False, False]


def test_a_run_of_milp_from_before_it_bounded_free_positions_sought_no_proof(tmp_path):
    store, (run,) = Store(tmp_path), plan([Case(FREE)], ["milp+prove=true"], [0])
    row = store.add(run, RunAttempt(error="it hung"))
    assert store.rows([run])[0]["seeks_proof"]
    del row["seeks_proof"]
    (tmp_path / "runs" / f"{run.key}.row.json").write_text(json.dumps(row))
    assert not store.rows([run])[0]["seeks_proof"]


def test_runs_that_release_1_0_made_with_prove_are_not_made_again(solved, workspace):
    (run,) = plan([Case(FIXED)], ["exact"], [0], gap=0.05, threads=1, prove=True)
    runner.run_missing([run], Store(workspace / "out"), None, on_row=print)
    assert bench(f"{FIXED} --methods exact --prove")["run"].tolist() == [run.key]
    assert len(solved) == 1
