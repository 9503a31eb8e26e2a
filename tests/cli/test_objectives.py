"""Every objective through flags, files, `check` and the reports, on four points along a line."""

import csv
import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import otmodel
from tests.report.results import PARIS

USERS = "x,y,users\n0,0,10\n300,0,20\n1000,0,30\n5000,0,5\n"
SITES = "x,y,altitude\n0,0,100\n1000,0,100\n5000,0,100\n"
# The path loss is the squared distance, and a UAV with M users needs (2^(M/50) − 1)·1e-11·Σ w·L.
AMONG = "--candidates sites.csv --channel free-space"
# The flags, the optimum by hand, and what the summary says of it.
CASES = {
    "served": ("--uavs 1 --max-range 700", 50, "serves more than 50 users (76.9%)"),
    "uavs": ("--max-range 1000", 2, "needs fewer than 2 UAVs"),
    "max-range": ("--uavs 3", 300, "every link shorter than 300 m"),
    "max-loss": ("--uavs 3", 1e5, "below 100000 (50.00 dB without the carrier)"),
    "max-power": ("--uavs 3", (2**0.6 - 1) * 2.1e-5, "every UAV below 1.083005e-05 W (-19.7 dBm)"),
    "rate": ("--uavs 3 --max-power 2.1e-5", 50e6 / 30, "more than 1.666667 Mbit/s"),
}


def solve(shell, name, more=""):
    Path("sites.csv").write_text(SITES)
    return shell.solve(USERS, f"{AMONG} --objective {name} {CASES[name][0]} --gap 1e-8 {more}")


def check(shell, document, flags=""):
    Path("edited.json").write_text(json.dumps(document))
    return shell(f"check users.csv edited.json {flags}")


@pytest.mark.parametrize("name", CASES)
def test_an_objective_is_solved_stored_checked_and_shown(shell, name):
    run, (_, optimum, proved) = solve(shell, name, "--out rows.csv --out plan.html"), CASES[name]
    assert run.result["objective"]["value"] == pytest.approx(optimum)
    assert run.result["instance"]["objective"] == name
    assert run.out.startswith("Answer")
    # The bound may differ from the value in its last digit.
    assert re.sub(r"\d", "", proved) in re.sub(r"\d", "", run.out)
    assert re.sub(r"\d", "", proved) in re.sub(r"\d", "", Path("plan.html").read_text()[-50_000:])
    checked = shell("check users.csv plan.json")
    assert checked.status == 0, checked
    assert "Lemma" not in run.out + checked.out
    assert shell("check users.csv plan.json --objective power").status == 1


@pytest.mark.parametrize(("name", "side"), [("served", "below"), ("max-range", "above")])
def test_a_bound_on_the_wrong_side_fails(shell, name, side):
    result = solve(shell, name).result
    result["objective"]["bound"] *= 0.9 if side == "below" else 1.1
    assert f"is {side} the solution's own objective" in check(shell, result).out


def test_a_false_upper_bound_is_refuted(shell):
    result = solve(shell, "served", "--max-range 500").result
    assert result["objective"]["bound"] == 30
    assert "upper bound, 30, is false: a valid solution reaches 50" in (
        check(shell, result, "--max-range 700").out
    )


def test_a_given_rate_is_a_floor_and_the_default_is_none(shell):
    low = solve(shell, "rate", "--max-power 1e-6")
    assert low.result["objective"]["value"] < 1e6
    assert shell("check users.csv plan.json").status == 0
    assert shell("check users.csv plan.json --rate 1e6").status == 1
    assert solve(shell, "rate", "--max-power 1e-6 --rate 1e6").status == 1
    for radio, floor in (otmodel.Radio(), 0), (otmodel.Radio(rate=1e6), 1e6):
        instance = replace(otmodel.generate("city-n9-k2-e2-s1-cap1"), radio=radio)
        otmodel.write_instance(instance, "city.toml")
        assert otmodel.read_instance("city.toml", objective="rate").radio.least_rate == floor


@pytest.mark.parametrize(("serve", "read"), [({}, 0), ({"serve": 1}, 1), ({"serve": 0.5}, 0.5)])
def test_an_instance_file_keeps_the_objective_and_its_share(tmp_path, serve, read):
    instance = replace(otmodel.generate("city-n9-k2-e2-s1"), objective="served", **serve)
    otmodel.write_instance(instance, tmp_path / "city.toml")
    again = otmodel.read_instance(tmp_path / "city.toml")
    assert (again.objective, again.serve) == ("served", read)


def test_stations_at_held_positions_are_still_not_counted(tmp_path):
    instance = otmodel.generate("city-n9-k3-e2-s1-cand4-existing1-uavs")
    otmodel.write_instance(instance.at(instance.fleet.sites[:3]), tmp_path / "held.toml")
    assert len(otmodel.read_instance(tmp_path / "held.toml").fleet.existing) == 1


def test_a_utility_is_not_read_back_as_another_problem(shell):
    utility = otmodel.Utility(lambda loss: 1 / loss)
    instance = replace(otmodel.generate("city-n9-k2-e2-s1"), objective=utility)
    result = otmodel.solve(instance, threads=1)
    with pytest.warns(otmodel.InputWarning, match="cannot hold the utility"):
        otmodel.write_instance(instance, "city.toml")
    with pytest.warns(otmodel.InputWarning, match="cannot hold the utility"):
        otmodel.save(result, "plan.json")
    assert shell("solve city.toml").refused("utility", "--objective")
    assert shell("check city-n9-k2-e2-s1 plan.json").refused("utility")
    assert otmodel.read_instance("city.toml", objective="served").objective == "served"
    assert "has a utility above" in result._repr_html_()


def test_a_function_that_cannot_be_bounded_is_named_as_the_reason():
    opaque = otmodel.Radio(lambda r, h: np.reshape(np.hypot(r, h).tolist(), r.shape))
    instance = replace(otmodel.generate("city-n9-k2-e2-s1-free"), radio=opaque)
    result = otmodel.solve(instance, method="voronoi", threads=1)
    assert "no bound is possible, since your function" in result._repr_html_()


def test_bad_flags_are_refused(shell):
    assert shell.solve(USERS, "--uavs 1 --objective serve").refused("did you mean 'served'")
    assert shell.solve(USERS, "--objective uavs").refused("at most with --uavs")
    assert shell.solve(USERS, "--uavs 1 --objective max-range --serve 0").refused("--serve")
    assert "max-loss" in shell("list objectives").out


def test_no_certificate_is_verified_for_another_objective(shell):
    assert shell("solve city-n9-k2-e2-s1 --certificate proof.npz --threads 1").status == 0
    with pytest.raises(otmodel.InputError, match="it asks nothing about served"):
        otmodel.verify(otmodel.generate("city-n9-k2-e2-s1-served"), "proof.npz")


def test_costs_are_said_to_count_for_nothing(shell):
    run = solve(shell, "served", "--opening-cost 5 --penalty 2 --out rows.csv")
    assert "this objective ignores the opening costs and finite penalties" in run.out
    assert "opening (W)" not in run.out
    assert "cost" not in Path("rows.csv").read_text()


@pytest.mark.parametrize("people", [1e4, 1e7])
def test_a_power_that_plays_no_part_is_not_shown(shell, people):
    users = otmodel.Users([[0, 0], [300, 0], [5000, 0]], [people, people, 5], PARIS)
    fleet = otmodel.Fleet.fixed([[0, 0, 100]])
    instance = otmodel.Instance(users, fleet, max_range=500, objective="served")
    otmodel.write_instance(instance, "town.toml")
    run = shell("solve town.toml --threads 1 --out plan.json")
    assert (run.result["power"] is None) == (people > 1e5)
    kinds = ("html", "geojson", "csv", "svg")
    assert shell("plot plan.json" + "".join(f" --out plan.{kind}" for kind in kinds)).status == 0
    checked = shell("check town.toml plan.json")
    page = Path("plan.html").read_text().partition("<main>")[2]
    for text in run.out, checked.out, page:
        assert "plays no part" in text
        assert not re.search(r"\b(inf|nan)\b|e\+\d\d+ W", text)
    rows = csv.DictReader(Path("plan.csv").read_text().splitlines())
    assert [row["power"] for row in rows] == ["", "", "0.0"]
    assert (
        json.loads(Path("plan.geojson").read_text())["features"][0]["properties"]["power"] is None
    )


def test_a_comparison_measures_the_shortfall_from_an_upper_bound(shell):
    solve(shell, "served")
    Path("mine.json").write_text('{"uavs": [[0, 0, 100]], "assignment": [0, 0, -1, -1]}')
    run = shell(
        f"compare users.csv {AMONG} --objective served {CASES['served'][0]} --methods exact "
        "--solution mine.json --threads 1 --out scores.csv"
    )
    exact, mine = csv.DictReader(Path("scores.csv").read_text().splitlines())
    assert float(exact["over_best"]) == 0
    assert (float(mine["over_bound"]), float(mine["over_best"])) == pytest.approx((0.4, 0.4))
    assert run.out.startswith("The best found: 50 users (76.9%), by exact.")
    assert "Under bound" in run.out
    assert "Proved: no solution serves more than 50 users" in run.out


def test_a_sweep_shows_the_objective(shell):
    solve(shell, "served")
    run = shell(
        f"sweep users.csv {AMONG} --objective served --max-range 700 --uavs 1:3 --serve 99% "
        "--threads 1 --out sweep.svg"
    )
    assert "Load served" in run.out
    assert "keeps all rules: 3 UAVs" in run.out
    assert "Proved: it is impossible with 2 UAVs or fewer." in run.out


def test_a_map_sizes_the_points_left_out_by_their_users():
    from matplotlib.figure import Figure

    users = otmodel.Users([[0, 0], [900, 0], [0, 900]], [2, 4, 1])
    instance = otmodel.Instance(
        users, otmodel.Fleet.fixed([[0, 0]]), max_range=10, objective="served"
    )
    axes = otmodel.plot_map(otmodel.solve(instance, threads=1), Figure().add_subplot())
    sizes = axes.collections[1].get_sizes()
    assert np.allclose(sizes / sizes.min(), [4, 1])
