import csv
import math
import re

import pytest

import otmodel
from otmodel.bench.outputs import write_plots, write_tables
from otmodel.bench.plots import draw_excess, draw_profiles
from otmodel.bench.scores import results_table, size_table, summary_table
from otmodel.bench.tables import latex, markdown


def row(instance, method, status, seconds=None, power=None, lower_bound=None):
    return locals() | {
        "objective": power,
        "bound": lower_bound,
        "seed": 0,
        "time_limit": 15,
        "points": 50,
        "uavs": 2,
        "machine": {"cores": "2"},
    }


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
    write_plots(write_tables([row("=1+1|<b>", r"_50%$\x$", "failed")], tmp_path), tmp_path)
    with (tmp_path / "results.csv").open() as table:
        assert next(csv.DictReader(table))["instance"] == "'=1+1|<b>"
    assert r"=1+1\|\<b\>" in (tmp_path / "summary.md").read_text()
    assert r"\_50\%\$\textbackslash{}x\$" in (tmp_path / "summary.tex").read_text()


def test_gaps_are_against_the_best_known_power(tmp_path):
    model = {"variables": 1234, "nodes": 56, "root_bound": 6.0, "lp_bound": 4.0, "gap": 0.3}
    run = row("a", "m", "feasible", 1.0, 10.0, 7.0) | model | {"best_known": 8, "cpu_seconds": 2.5}
    table = write_tables([run, run | {"seed": 1, "has_local_root": True}], tmp_path)
    assert table[["over_best", "root_gap", "lp_gap"]].to_numpy().tolist() == [
        [0.25, 0.25, 0.5],
        [0.25, 0.4, 0.5],
    ]
    pages = [(tmp_path / name).read_text() for name in ("summary.md", "summary.tex")]
    in_markdown, in_latex = (re.sub(" +", " ", page) for page in pages)
    for cells in ("1,234 | - | - | - | 56 | 1.00 | 2.50", "50.000% | 25.000% | 30.000%"):
        assert cells in in_markdown
        assert cells.replace("|", "&").replace("%", r"\%") in in_latex


def test_a_maximised_objective_is_scored_in_its_own_sense_beside_a_minimised_one():
    served = [
        row("s", "good", "feasible", 1.0, 80.0, 100.0) | {"root_bound": 160.0},
        row("s", "poor", "feasible", 1.0, 60.0, 120.0),
        row("s", "wrong", "optimal", 1.0, 70.0, 70.0),
    ]
    table = results_table([*(each | {"sense": "max"} for each in served), *ROWS[2:]])
    assert table["status"].tolist() == ["feasible", "feasible", "failed", "optimal", "feasible"]
    assert table["over_best"].tolist() == pytest.approx([0, 0.25, 0.125, 0, 0.1])
    assert table["over_bound"].tolist() == pytest.approx([0.2, 0.4, 0.3, 0, 0.1])
    assert table["root_gap"][0] == 0.5


def test_a_proof_that_the_library_refutes_has_failed():
    assert results_table([ROWS[0] | {"best_known": 9.0}])["status"].tolist() == ["failed"]


GUESSES = [
    row(name, "guess", status, 1.0, power) | {"seeks_proof": False, "seed": seed, "points": points}
    for name, seed, status, power, points in [
        ("a", 0, "feasible", 11.0, 50),
        ("a", 1, "feasible", 13.0, 50),
        ("a", 2, "unknown", None, 50),
        ("c", 0, "feasible", 6.0, 20),
    ]
]
GUESSES[-1] |= {"best_known": 5.0, "best_bound": 4.0}


def test_every_run_is_measured_against_the_one_bound_of_its_instance():
    table = results_table([ROWS[0], *GUESSES])
    assert table["best_bound"].tolist() == [10, 10, 10, 10, 4]
    assert table["over_bound"].tolist() == pytest.approx([0, 0.1, 0.3, math.nan, 0.5], nan_ok=True)
    assert table["over_best"].iloc[-1] == pytest.approx(0.2)


def test_a_bound_that_a_solution_refutes_is_no_reference():
    wrong = row("c", "wrong", "optimal", 1.0, 7.0, 7.0)
    with pytest.warns(otmodel.InputWarning, match="c: a checked solution refutes its bound"):
        table = results_table([wrong, GUESSES[-1] | {"best_bound": 5.5}])
    assert table["over_bound"].isna().all()


def test_sizes_have_a_mean_and_a_deviation_in_tables_and_plots():
    table = results_table([ROWS[0], *GUESSES])
    sizes = size_table(table).query("method == 'guess'")
    assert sizes["points"].tolist() == [20, 50]
    assert sizes["over_bound_mean"].tolist() == pytest.approx([0.5, 0.2])
    assert sizes["over_bound_sd"].iloc[1] == pytest.approx(0.1 * 2**0.5)
    assert "20.000% ± 14.142% (2 of 3)" in markdown(table, [])
    assert latex(table).isascii()
    by_users, by_uavs = (axes.containers[1][0] for axes in draw_excess(table).axes[:2])
    assert by_users.get_xdata().tolist() == pytest.approx([20, 50], rel=0.03)
    assert by_users.get_ydata().tolist() == pytest.approx([0.5, 0.2])
    assert by_uavs.get_ydata().tolist() == pytest.approx([0.3])


def test_a_heuristic_has_no_time_to_proof():
    table = results_table([*ROWS, *GUESSES])
    summary = summary_table(table).set_index("method")
    assert summary.loc["guess", ["solved", "proof_seconds"]].isna().all()
    assert summary.loc["guess", "run_seconds"] == pytest.approx(1)
    assert len(draw_profiles(table).axes[0].lines) == 2
    assert [axes.get_title() for axes in draw_profiles(results_table(GUESSES)).axes] == [
        "Objective"
    ]


def test_no_table_mixes_seconds_with_percentages():
    runs = results_table([*ROWS, *GUESSES, ROWS[0] | {"seed": 1, "variables": 9, "gap": 0.0}])
    tables = re.split("^#+ ", markdown(runs, []), flags=re.M)
    timed = [table for table in tables if "(s)" in table or table.startswith("Seconds")]
    assert len(timed) == 4
    assert not any("%" in table for table in timed)
