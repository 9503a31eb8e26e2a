"""Opening costs, congestion, penalties and equipment per candidate, from flags and in files."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import otmodel
from otmodel import Fleet, Instance, Users
from otmodel.cli.inputs import load
from otmodel.cli.options import InstanceFlags
from otmodel.io import instance_file
from otmodel.io.result_file import read_stored
from otmodel.library.catalogue import checksum

XY = [[0, 0], [100, 0], [400, 0], [500, 50]]
SITES = [[0, 0, 100], [450, 0, 100], [250, 0, 100]]
LINES = [(0, 0), (1, 1e-4), (2, 1e-3)]
USERS = Users(XY, [1, 2, 3, 4])
MAST = {"positions": [[900, 0, 30]], "max_users": 1}
FINED = USERS.but(penalty=[0, 1e-3, np.inf, 1])
VARIED = Fleet.among(
    SITES,
    2,
    bandwidth=[1e7, 2e7, 2e7],
    max_users=[np.inf, 7, 8],
    max_power=[1, np.inf, 2],
    opening_cost=[1e-4, 0, 3e-4],
    congestion=([1e-5, 0, 0], 1e-6),
    existing=Fleet.fixed(**MAST, opening_cost=0.5),
)
BENT = Fleet.among(SITES, congestion=LINES, opening_cost=1, existing=Fleet.fixed(**MAST))
INSTANCES = {
    "sites": Instance(USERS, Fleet.fixed(SITES[:2], opening_cost=[1, 2], congestion=(0, [1, 2]))),
    "varied": Instance(FINED, VARIED),
    "breakpoints": Instance(USERS, BENT),
    "held": Instance(USERS, BENT).at(BENT.sites[:3]),
    "alone": Instance(FINED.but(penalty=1), VARIED.resized(0).at(VARIED.existing)),
    "all served": Instance(FINED, Fleet.free(2, altitude=100, congestion=(1, 0)), serve=1),
    "a floor": Instance(USERS.but(penalty=1e-6), Fleet.fixed(SITES), serve=0.5),
    "none optional": Instance(USERS.but(penalty=np.inf), Fleet.fixed(SITES)),
}


def posed(**flags):
    return load("users.csv", InstanceFlags(flags))[0]


@pytest.fixture
def files(shell):
    Path("users.csv").write_text("x,y,users,fine\n0,0,1,4\n40,0,3,8\n5,40,2,inf\n500,0,4,1\n")
    Path("sites.csv").write_text(
        "x,y,altitude,max_users,Opening cost (mW),congestion_b\n0,0,90,5,2,1\n9,9,90,,3W,0\n"
        "500,0,90,7,0,2\n"
    )
    Path("bare.csv").write_text("x,y,altitude\n0,0,90\n9,9,90\n500,0,90\n")
    Path("mast.csv").write_text("x,y,altitude\n800,0,30\n")
    return shell


@pytest.mark.parametrize("name", INSTANCES)
def test_an_instance_file_and_a_result_file_hold_the_whole_problem(shell, monkeypatch, name):
    instance = INSTANCES[name]
    for most_inline in (100, 1):
        monkeypatch.setattr(instance_file, "MOST_INLINE_POINTS", most_inline)
        otmodel.write_instance(instance, "a.toml")
        assert checksum(otmodel.read_instance("a.toml"), "<f8") == checksum(instance, "<f8")
    otmodel.save(otmodel.solve(instance, threads=1, time_limit=2, prove=False), "plan.json")
    pd.DataFrame(XY, columns=["x", "y"]).assign(users=USERS.weights).to_csv("u.csv", index=False)
    again = load("u.csv", InstanceFlags(), read_stored(Path("plan.json")).as_posed)[0]
    assert checksum(again, "<f8") == checksum(instance, "<f8")
    assert shell("check u.csv plan.json")[::2] == (0, "")


def test_a_checksum_sees_each_cost_of_each_candidate():
    fleets = [Fleet.among(SITES, 1), Fleet.among(SITES, 1, congestion=LINES)]
    fleets.append(Fleet.among(SITES, 1, congestion=[*LINES[:2], (2, 1)]))
    for values in ([1, 2, 3], [1, 3, 2]):
        names = ("bandwidth", "max_users", "max_power", "opening_cost")
        fleets += [Fleet.among(SITES, 1, **{name: 1e7 * np.array(values)}) for name in names]
        fleets += [Fleet.among(SITES, 1, congestion=pair) for pair in ((values, 0), (0, values))]
    assert len({checksum(Instance(USERS, fleet)) for fleet in fleets}) == len(fleets)


def test_columns_equip_each_candidate_and_let_all_fly(files):
    instance = posed(candidates=Path("sites.csv"), penalty="fine")
    read = otmodel.read_fleet("sites.csv", instance.users, choose="all")
    for fleet in (instance.fleet, read):
        assert fleet.count == 3
        assert fleet.of_sites("max_users").tolist() == [5, np.inf, 7]
        assert fleet.of_sites("opening_cost").tolist() == [0.002, 3, 0]
        assert fleet.of_sites("congestion")[:, :2].tolist() == [[0, 1], [0, 0], [0, 2]]
    assert (instance.serve, instance.users.penalty.tolist()) == (0, [4, 8, np.inf, 1])


@pytest.mark.parametrize(
    ("opening", "paid"),
    [("5mW", [0, 0.005, 0.005, 0.005]), ("1,2,3", [0, 1, 2, 3]), ("9,1,2,3", [9, 1, 2, 3])],
)
def test_a_station_shares_the_congestion_but_not_the_opening_cost(files, opening, paid):
    flags = {"candidates": Path("bare.csv"), "existing": [Path("mast.csv")]}
    fleet = posed(**flags, opening_cost=opening, congestion="0:0,2:6").fleet
    assert fleet.of_sites("opening_cost").tolist() == paid
    assert fleet.of_sites("congestion").tolist() == [[3, 0, 0]] * 4


def test_a_penalty_stays_per_user_through_cropping_merging_and_scaling(files):
    users = otmodel.read_users("users.csv", penalty="fine", resolution=50, total=20)
    assert users.weights.tolist() == [8, 4, 8]
    assert users.penalty.tolist() == [7, np.inf, 1]
    assert otmodel.read_users(
        "users.csv", penalty="fine", bbox=(6, 0, 600, 1)
    ).penalty.tolist() == [8, 1]
    assert otmodel.read_users("users.csv", penalty=2, resolution=50).penalty.tolist() == [2, 2]
    otmodel.write_instance(Instance(FINED, Fleet.free(1)), "a.toml")
    cropped = load("a.toml", InstanceFlags(bbox="50,0,450,1"))[0]
    assert cropped.users.penalty.tolist() == [1e-3, np.inf]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--candidates bare.csv", "--opening-cost"),
        ("--candidates bare.csv --opening-cost 1,2", "one for each of 3 candidates"),
        ("--uavs 2 --opening-cost dear", "--opening-cost takes watts"),
        ("--uavs 2 --opening-cost -1", "opening_cost must be"),
        ("--uavs 2 --congestion 1", "--congestion takes A,B"),
        ("--uavs 2 --congestion 1:1,2:3", "must start at 0:0"),
        ("--uavs 2 --congestion 0:0,1:5,2:6", "neither must its slope"),
        ("--uavs 2 --penalty fines", "did you mean 'fine'"),
        ("--uavs 2 --penalty -1", "penalty must be"),
        ("--uavs 2 --penalty fine --penalty 1", "--penalty is given 2 times"),
        ("--uavs 2 --serve 0", "--serve takes a share above 0"),
        ("--uavs 2 --candidates bare.csv --existing mast.csv --max-users 5,9,9", "--as-given"),
    ],
)
def test_a_bad_cost_is_refused(files, flags, words):
    assert files(f"solve users.csv {flags}").refused(words)


@pytest.mark.parametrize(
    ("text", "flags", "words"),
    [
        ("x,y,penalty\n0,0,1\n500,0,2\n", "--uavs 1", "give --penalty penalty"),
        ("x,y,penalty\n0,0,1\n500,0,\n", "--uavs 1 --penalty penalty", "row 3"),
        ("0,0,1\n500,0,2\n", "--uavs 1 --x 1 --y 2 --penalty 3", "write 3.0 for the number"),
        ("x,y,altitude,price\n0,0,9,1\n500,0,9,2\n", "--sites users.csv", "opening_cost=price"),
    ],
)
def test_a_column_of_costs_is_not_passed_over(shell, text, flags, words):
    assert shell.solve(text, flags).refused(words)


def test_a_file_of_an_older_format_does_not_gain_an_opening_cost(files):
    Path("a.toml").write_text(
        'format = 2\n[users]\nfile = "users.csv"\n[fleet]\nsites = "sites.csv"\n'
    )
    assert not otmodel.read_instance("a.toml").has_costs


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda plan: plan["objective"].update(value=plan["power"]), "the objective is given as"),
        (lambda plan: plan["objective"].update(bound=99), "above the solution's own cost"),
        (lambda plan: plan["objective"].update(bound=None), "there is no lower bound"),
        (lambda plan: plan.update(objective=None), "the objective's name and unit"),
        (lambda plan: plan.update(lower_bound=0), "it is not the objective"),
        (lambda plan: [uav.update(flies=True) for uav in plan["uavs"]], "the objective is given"),
    ],
)
def test_a_false_claim_about_the_cost_fails(files, change, words):
    plan = files(
        "solve users.csv --sites bare.csv --opening-cost 1 --threads 1 --out plan.json"
    ).result
    assert sum(uav["flies"] for uav in plan["uavs"]) == 1
    change(plan)
    Path("plan.json").write_text(json.dumps(plan))
    run = files("check users.csv plan.json")
    assert (run.status, words in run.out) == (1, True)
