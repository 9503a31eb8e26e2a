"""No failed solve replaces a plan, no output an input, and no side file costs the result."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import otmodel
from otmodel.report import map as maps

SOLVE = "solve users.csv --sites sites.csv"


def contents(*names):
    return [Path(name).read_bytes() for name in names]


def test_a_solve_that_finds_nothing_keeps_the_plan(shell):
    shell(f"{SOLVE} --out plan.json --out plan.html")
    before = contents("plan.json", "plan.html")
    run = shell(f"{SOLVE} --max-users 1 --out plan.json --out plan.html --out new.json")
    assert run.status == 1
    assert contents("plan.json", "plan.html") == before
    for name in "plan.json", "plan.html":
        assert f"{name} is not written: there is no solution; the file is kept" in run.err
    assert json.loads(Path("new.json").read_text())["status"] == "infeasible"
    shell(f"{SOLVE} --max-users 2 --out new.json")
    assert json.loads(Path("new.json").read_text())["instance"]["fleet"]["max_users"] == 2


def test_nor_does_saving_its_result(shell):
    shell(f"{SOLVE} --out plan.json")
    before, users = contents("plan.json"), otmodel.read_users("users.csv")
    result = otmodel.solve(otmodel.Instance(users, otmodel.Fleet.free(1, max_users=1)))
    with pytest.warns(otmodel.InputWarning, match="holds a plan"):
        otmodel.save(result, "plan.json")
    assert contents("plan.json") == before


@pytest.mark.parametrize(
    ("flags", "name"),
    [
        ("--sites masts.csv", "masts.csv"),
        ("--uavs 1 --candidates masts.csv", "masts.csv"),
        ("--uavs 1 --existing sites.csv --existing masts.csv", "masts.csv"),
        ("--uavs 2 --start masts.csv", "masts.csv"),
        ("--uavs 1 --no-fly zone.geojson --no-fly zone-far.geojson", "zone-far.geojson"),
        ("--uavs 1", "users.csv"),
    ],
)
def test_no_command_writes_over_what_a_result_was_made_from(shell, flags, name):
    shutil.copy("sites.csv", "masts.csv")
    before = contents(name)
    assert shell(f"solve users.csv {flags} --out {name}").refused(name, "input")
    assert shell(f"solve users.csv {flags} --out plan.json").status == 0
    assert shell("plot plan.json --out copy.json").status == 0
    for result in "plan.json", "copy.json":
        assert shell(f"plot {result} --out {name}").refused(name, "input")
    assert contents(name) == before


def test_a_benchmark_keeps_its_input(shell):
    shutil.copy("users.csv", "results.csv")
    assert shell("bench results.csv --uavs 1 --methods voronoi --out .").refused("is an input")


def test_a_table_beside_a_plan_keeps_the_input_of_that_name(shell):
    shutil.copy("sites.csv", "pads.csv")
    np.save("plan.losses.npy", np.arange(1, 17).reshape(4, 4) * 1e8)
    before = contents("plan.losses.npy")
    flags = "--existing sites.csv --candidates pads.csv --loss-table plan.losses.npy"
    assert shell(f"sweep users.csv --uavs 0:1 {flags} --out plan.json").status == 0
    assert contents("plan.losses.npy") == before
    assert shell("check users.csv plan.json").status == 0


def test_an_output_that_fails_costs_no_other(shell, monkeypatch):
    def full(*_, **__):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(maps.Figure, "savefig", full)
    run = shell(f"{SOLVE} --out a.png --out a.csv --out plan.json")
    assert (run.status, "a.png: No space left" in run.err, "Power" in run.out) == (2, True, True)
    assert run.result["status"] == "optimal"
    assert Path("a.csv").exists()


def test_a_table_that_cannot_be_written_does_not_cost_the_plan():
    radio = otmodel.Radio(otmodel.LossTable([[1e8, 2e8]]))
    users, fleet = otmodel.Users([[0, 0], [9, 0]]), otmodel.Fleet.fixed([[0, 0]])
    instance = otmodel.Instance(users, fleet, radio)
    Path("plan.losses.npy").mkdir()
    with pytest.warns(otmodel.InputWarning, match="plan.losses.npy"):
        otmodel.save(otmodel.solve(instance), "plan.json")
    assert otmodel.read_solution("plan.json", instance).assignment.tolist() == [0, 0]
