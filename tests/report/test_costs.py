"""Every output of a problem with costs leads with its objective, and its parts add up."""

import json
import re
from pathlib import Path

import pandas as pd
import pytest

import otmodel
from otmodel.bench.plan import Case, plan
from otmodel.bench.scores import results_table
from otmodel.bench.store import Store
from otmodel.bench.supervisor import RunAttempt
from otmodel.io.result_writer import write_result

# The last user is not worth serving, and the site "dear" not worth opening.
USERS = "lon,lat,users,fine\n2.350,48.85,3,1\n2.351,48.85,5,1\n2.359,48.85,2,1\n2.4,48.85,4,1e-6\n"
SITES = (
    "lon,lat,altitude,name,bandwidth,max_power,opening_cost\n2.350,48.85,99,west,2e7,1,1e-4\n"
    "2.355,48.85,99,dear,9e7,9,5\n2.359,48.85,99,east,1e7,2,2e-4\n"
)
FLAGS = "--penalty fine --congestion 1e-5,1e-6"
OTHER_COSTS = 3e-4 + (1e-5 * 10 + 1e-6 * (64 + 4)) + 4e-6


@pytest.mark.parametrize("fleet", ["--sites", "--candidates"])
def test_every_output_has_the_cost_and_each_uavs_own_equipment(shell, fleet):
    Path("sites.csv").write_text(SITES)
    outputs = "--out p.csv --out p.geojson --out p.html --out p.svg"
    run = shell.solve(USERS, f"{fleet} sites.csv {FLAGS} {outputs}")
    cost = run.result["objective"]["value"]
    assert cost == pytest.approx(run.result["power"] + OTHER_COSTS)
    parts = "opening 0.0003 W + congestion 0.000168 W + penalties 4e-06 W"
    assert re.search(rf"Cost +{cost:.7g} W = power", run.out)
    assert "2 of 3 UAVs" in run.out
    for text in (run.out, shell("check users.csv plan.json").out, Path("p.html").read_text()):
        assert parts in text
    assert "2 UAVs serve 10 of 14 users" in Path("p.svg").read_text()
    rows = pd.read_csv("p.csv")
    assert rows["cost"].sum() == pytest.approx(cost)
    assert rows["penalty_paid"].tolist() == [0, 0, 0, 4e-6]
    document = json.loads(Path("p.geojson").read_text())
    facts = [feature["properties"] for feature in document["features"]]
    flying = {f["name"]: f for f in facts if f["kind"] == "uav" and f["flies"]}
    assert {n: (f["bandwidth"], f["max_power"]) for n, f in flying.items()} == {
        "west": (2e7, 1),
        "east": (1e7, 2),
    }
    assert sum(f["cost"] for f in flying.values()) + 4e-6 == pytest.approx(cost)
    assert document["objective"] == run.result["objective"]
    again = shell("solve users.csv --sites p.geojson --penalty fine --out plan.json").result
    assert again["objective"]["value"] == pytest.approx(cost)


def test_a_plan_that_serves_nobody_is_shown(shell):
    Path("sites.csv").write_text(SITES)
    outputs = "--out p.csv --out p.geojson --out p.html --out p.svg --out p.kml --out p.gpkg"
    run = shell.solve(USERS, f"--candidates sites.csv --penalty 1e-9 {outputs}")
    assert run.result["objective"]["value"] == pytest.approx(14e-9)
    assert "0 UAVs serve 0 of 14 users" in Path("p.html").read_text()


def test_methods_and_voronoi_cells_are_compared_by_their_cost(tmp_path):
    users = otmodel.Users([[0, 0], [10, 0], [500, 0]])
    instance = otmodel.Instance(users, otmodel.Fleet.fixed([[0, 0], [500, 0]], opening_cost=1))
    study = otmodel.compare(instance, ["exact", "voronoi"], threads=1)
    exact, voronoi = study.table.to_dict("records")
    assert voronoi["power"] < exact["power"]
    assert [exact["over_best"], voronoi["over_best"]] == pytest.approx([0, 1], abs=0.01)
    assert study.results["voronoi"].voronoi_power == pytest.approx(voronoi["objective"])
    assert study.results["exact"].voronoi_power == pytest.approx(exact["objective"])

    store, runs = Store(tmp_path), plan([Case("own", instance)], ["exact", "voronoi"], [0])
    for run in runs:
        write_result(study.results[run.label], tmp_path / "r.json")
        store.add(run, RunAttempt((tmp_path / "r.json").read_text()))
    table = results_table(store.rows(runs))
    assert table["status"].tolist() == ["optimal", "feasible"]
    assert table["over_bound"].tolist() == pytest.approx([0, 1], abs=0.01)


def test_a_sweep_counts_the_candidates_that_fly(shell):
    Path("sites.csv").write_text(SITES)
    Path("users.csv").write_text(USERS)
    run = shell(
        f"sweep users.csv --candidates sites.csv {FLAGS} --uavs 1:3 --out s.csv --out s.svg"
    )
    table = pd.read_csv("s.csv")
    assert "Cost (W)" in run.out
    assert table["flying"].tolist() == [1, 2, 2]
    assert (table["objective"] - table["power"])[2] == pytest.approx(OTHER_COSTS)


def test_the_prices_count_every_cost():
    users = otmodel.Users([[0, 0], [10, 0], [500, 0]], penalty=[9, 9, 0.25])
    instance = otmodel.Instance(
        users, otmodel.Fleet.fixed([[0, 0]], opening_cost=2, congestion=(1, 0))
    )
    least = otmodel.evaluate(instance, instance.fleet.sites, [0, 0, -1]).objective
    prices = otmodel.price(instance)
    assert 0.999 * least <= prices.lower_bound <= least == pytest.approx(4.25, abs=0.01)
    assert prices.points.sum() + prices.uavs.sum() == pytest.approx(prices.lower_bound)
    assert prices.reduced(least).allowed[[0, 0, 1], [0, 1, 2]].all()
