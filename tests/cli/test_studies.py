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
    assert (run.status, run.out.splitlines()[0]) == (1, "Proved: there is no solution.")


def test_a_sweep_without_a_solution_writes_its_table_and_no_empty_plot(shell):
    run = shell("sweep users.csv --uavs 1:2 --max-users 1 --out a.png --out a.csv")
    assert (run.status, Path("a.png").exists()) == (1, False)
    assert pd.read_csv("a.csv")["status"].tolist() == ["infeasible"] * 2


def test_a_sweep_of_the_location_step_uses_each_new_uav(shell):
    shell(f"sweep users.csv --uavs 1:2 --method location {KMEANS} --out a.csv")
    assert pd.read_csv("a.csv")["power"].tolist() == pytest.approx([104, 4])


@pytest.mark.slow
def test_a_benchmarks_results_can_be_checked_and_drawn_without_flags(shell, monkeypatch):
    flags = "--uavs 2 --resolution 5 --users 8 --methods voronoi --workers 1 --out b"
    assert shell(f"bench users.csv {flags}").status == 0
    monkeypatch.chdir("b")
    (result,) = Path("runs").glob("*.result.json")
    assert shell(f"check ../users.csv {result}").status == 0
    assert shell(f"plot {result} --out rows.csv") == (0, "", "")
    cells = pd.read_csv("rows.csv")["uav"].tolist()
    assert cells in ([0, 0, 1, 1], [1, 1, 0, 0])


@pytest.mark.parametrize("caps", ["3", "3,3,3", "9,3,3,3"])
def test_a_sweep_writes_the_plan_of_the_fewest_uavs(shell, caps):
    Path("mast.csv").write_text("name,x,y,altitude,max_power\nMast,1,0,0,9\n")
    flags = f"--uavs 1:3 --existing mast.csv --max-power {caps} {KMEANS} --time-limit 1"
    run = shell(f"sweep users.csv {flags} --out plan.json --out plan.html --out a.svg")
    assert "all rules: 1 site, beside 1 existing station" in run.out
    assert [uav["x"] for uav in run.result["uavs"]] == pytest.approx([1, 11], abs=1e-3)
    assert shell("check users.csv plan.json").status == 0
    assert "1 site and 1 existing station serve all 4 users" in Path("plan.html").read_text()


def test_a_sweep_writes_no_plan_over_the_budget(shell):
    run = shell(f"sweep users.csv --uavs 1:2 {KMEANS} --power-budget 3 --out plan.json --out a.png")
    assert (run.status, Path("plan.json").exists(), Path("a.png").exists()) == (1, False, True)
    assert "plan.json is not written" in run.err


def test_a_comparison_says_which_rule_a_baseline_breaks(shell):
    Path("sites.csv").write_text("x,y,max_power\n1,0,1.5\n11,0,100\n")
    run = shell(f"compare users.csv --sites sites.csv {KMEANS} --methods exact,voronoi --out a.csv")
    table = pd.read_csv("a.csv")
    assert table["power"].fillna(0).tolist() == pytest.approx([84, 0])
    assert "cap" in table["note"][1]
    assert f"voronoi: {table['note'][1]}" in run.out
    assert "there is no solution" not in run.out


def test_one_sweep_gives_san_francisco_a_fleet_that_keeps_the_cap(shell, shared):
    users = shared / "data/sf/SF_demand_205_centroid_uniform_weight.csv"
    flags = "--weight POP2000 --users 2000 --channel urban --bandwidth 20e6 --rate 256e3"
    flags += " --altitude 30:120 --max-power 5 --time-limit 1 --out plan.json"
    run = shell(f"sweep {users} {flags} --uavs 9:12")
    assert run.status == 0
    assert max(uav["power"] for uav in run.result["uavs"]) <= 5
    assert shell(f"check {users} plan.json").status == 0
    assert "over its cap of 1 W" in shell(f"check {users} plan.json --max-power 1").out
