"""`compare`, `sweep` and `bench` with slips in shared options, and with no solution."""

from pathlib import Path

import pandas as pd
import pytest

from tests.commands import BASE, KMEANS


@pytest.fixture(autouse=True)
def files(shell):
    Path("users.csv").write_text(BASE)
    Path("sites.csv").write_text("x,y\n1,0\n11,0\n")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("compare users.csv --uavs 2 --solver nope", "solver 'nope'"),
        ("compare users.csv --uavs 2 --formulation nope", "formulation 'nope'"),
        ("compare users.csv --uavs 2 --methods exact,milp+formulation=nope", "formulation 'nope'"),
        ("compare users.csv --uavs 3 --start sites.csv", "the start has 2 UAVs"),
        ("bench users.csv --uavs 2 --methods exact --out b --solver nope", "solver 'nope'"),
        ("bench users.csv --uavs 2 --methods exact --out b --formulation no", "formulation 'no'"),
    ],
)
def test_a_slip_is_bad_input_and_no_failure_of_each_run(shell, line, words):
    assert shell(line).refused(words)
    assert not Path("b").exists()


def test_a_comparison_says_when_no_solution_exists(shell):
    run = shell("compare users.csv --sites sites.csv --max-users 1")
    assert (run.status, run.out.splitlines()[-1]) == (1, "Proved: there is no solution.")


def test_a_sweep_without_a_solution_writes_its_table_and_no_empty_plot(shell):
    run = shell("sweep users.csv --uavs 1:2 --max-users 1 --out a.png --out a.csv")
    assert (run.status, Path("a.png").exists()) == (1, False)
    assert pd.read_csv("a.csv")["status"].tolist() == ["infeasible"] * 2


def test_a_sweep_of_the_location_step_uses_each_new_uav(shell):
    shell(f"sweep users.csv --uavs 1:2 --method location {KMEANS} --out a.csv")
    assert pd.read_csv("a.csv")["power"].tolist() == pytest.approx([104, 4])


def test_a_benchmarks_results_can_be_checked_and_drawn_without_flags(shell, monkeypatch):
    flags = "--uavs 2 --resolution 5 --users 8 --methods voronoi --workers 1 --out b"
    assert shell(f"bench users.csv {flags}").status == 0
    monkeypatch.chdir("b")
    (result,) = Path("runs").glob("*.result.json")
    assert shell(f"check ../users.csv {result}").status == 0
    assert shell(f"plot {result} --out rows.csv") == (0, "", "")
    cells = pd.read_csv("rows.csv")["uav"].tolist()
    assert cells in ([0, 0, 1, 1], [1, 1, 0, 0])
