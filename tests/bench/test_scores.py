import csv

import pytest

from otmodel.bench.outputs import write_reports
from otmodel.bench.profiles import draw_profiles
from otmodel.bench.scores import results_table, summary_table


def row(instance, method, status, seconds=None, power=None, lower_bound=None):
    return locals() | {"seed": 0, "time_limit": 15, "machine": {"cores": "2"}}


ROWS = [
    row("a", "fast", "optimal", 0.5, 10.0, 10.0),
    row("a", "slow", "optimal", 3.0, 10.0, 10.0),
    row("b", "fast", "optimal", 5.0, 20.0, 20.0),
    row("b", "slow", "feasible", 8.0, 22.0),
]


def test_the_summary_counts_a_run_without_a_proof_at_its_limit():
    fast, slow = summary_table(results_table(ROWS)).to_dict("records")
    assert (fast["solved"], slow["solved"]) == (2, 1)
    assert (fast["proof_seconds"], slow["proof_seconds"]) == pytest.approx((2, 7))
    assert slow["run_seconds"] == pytest.approx(5)
    assert (slow["mean_over_best"], slow["worst_over_best"]) == pytest.approx((0.05, 0.1))


@pytest.mark.parametrize("claim", [("optimal", 1.0, 11.0, 11.0), ("infeasible", 1.0)])
def test_a_proof_that_another_run_refutes_has_failed(claim):
    table = results_table([*ROWS, row("a", "wrong", *claim)])
    assert table["status"].tolist() == ["optimal", "optimal", "optimal", "feasible", "failed"]


def test_the_profile_rises_at_each_ratio_to_the_fastest():
    fast, slow = draw_profiles(results_table(ROWS)).axes[0].lines
    assert set(fast.get_ydata()) == {1}
    assert slow.get_xydata().tolist() == [[1, 0], [6, 0.5], [10, 0.5]]


def test_names_stay_text_in_every_report_even_if_all_runs_failed(tmp_path):
    write_reports([row("=1+1|<b>", r"_50%$\x$", "failed")], tmp_path)
    with (tmp_path / "results.csv").open() as table:
        assert next(csv.DictReader(table))["instance"] == "'=1+1|<b>"
    assert r"=1+1\|\<b\>" in (tmp_path / "summary.md").read_text()
    assert r"\_50\%\$\textbackslash{}x\$" in (tmp_path / "summary.tex").read_text()


def test_gaps_are_against_the_best_known_power(tmp_path):
    model = {"variables": 1234, "nodes": 56, "root_bound": 6.0, "lp_bound": 4.0, "gap": 0.3}
    run = row("a", "m", "feasible", 1.0, 10.0, 7.0) | model | {"best_known": 8, "cpu_seconds": 2.5}
    table = write_reports([run, run | {"seed": 1, "has_local_root": True}], tmp_path)
    assert table[["over_best", "root_gap", "lp_gap"]].to_numpy().tolist() == [
        [0.25, 0.25, 0.5],
        [0.25, 0.4, 0.5],
    ]
    cells = "1,234 | - | - | - | 50.000% | 25.000% | 56 | 30.000% | 1.00 | 2.50"
    assert cells in (tmp_path / "summary.md").read_text()
    assert cells.replace("|", "&").replace("%", r"\%") in (tmp_path / "summary.tex").read_text()


def test_a_proof_that_the_library_refutes_has_failed():
    assert results_table([ROWS[0] | {"best_known": 9.0}])["status"].tolist() == ["failed"]
