"""What is taken as given is recorded in the result, and shown in every report."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import otmodel

DOUBTFUL = "degrees-as-xy.csv --as-given --time-limit 2"
WORDS = "the coordinates look like degrees"


def shows_it(*paths):
    return all(WORDS in Path(path).read_text() for path in paths)


def test_every_output_of_a_solve(shell):
    run = shell(f"solve {DOUBTFUL} --uavs 1 --out plan.json --out a.html --out a.csv --out a.svg")
    assert run.result["doubts"][0].startswith(f"degrees-as-xy.csv, row 2: {WORDS}")
    assert WORDS in run.out
    assert shows_it("a.html", "a.csv", "a.svg")
    assert len(pd.read_csv("a.csv")) == 5


def test_a_stored_result_keeps_each_doubt_once(shell):
    first = shell(
        "solve users.csv --sites masts-status.csv --noise 1e-14 --as-given --out plan.json"
    )
    doubts = first.result["doubts"]
    assert len(doubts) == 2
    Path("masts-status.csv").unlink()
    run = shell("check users.csv plan.json")
    assert (run.status, run.out.count("Taken as given")) == (0, 2)
    assert shell("plot plan.json --out copy.json --out a.geojson").status == 0
    for name in "copy.json", "a.geojson":
        assert json.loads(Path(name).read_text())["doubts"] == doubts


def test_a_folder_that_has_moved(shell, monkeypatch, tmp_path_factory):
    count = len(shell(f"solve {DOUBTFUL} --uavs 1 --out plan.json").result["doubts"])
    elsewhere = shutil.copytree(".", tmp_path_factory.mktemp("moved") / "folder")
    monkeypatch.chdir(elsewhere.parent)
    assert shell("plot folder/plan.json --out plan.json").status == 0
    assert len(json.loads(Path("plan.json").read_text())["doubts"]) == count


def test_the_reports_of_studies(shell):
    assert WORDS in shell(f"sweep {DOUBTFUL} --uavs 1:2 --out a.csv --out a.svg").out
    assert WORDS in shell(f"compare {DOUBTFUL} --uavs 1 --methods kmeans --out b.csv").out
    assert WORDS in shell("export degrees-as-xy.csv --as-given --uavs 1 --out c.csv").out
    assert shows_it("a.csv", "a.svg", "b.csv")


def test_the_reports_of_a_benchmark(shell):
    run = shell(f"bench {DOUBTFUL} --uavs 1 --methods voronoi --no-prove --workers 1 --out runs")
    assert (run.status, WORDS in run.out) == (0, True)
    assert shows_it("runs/summary.md", "runs/summary.tex", "runs/results.csv")


def test_in_python():
    users = otmodel.read_users("degrees-as-xy.csv", as_given=True).scaled_to(9)
    instance = otmodel.Instance(users, otmodel.Fleet.free(1))
    result = otmodel.solve(instance)
    assert WORDS in result.doubts[0]
    assert WORDS in result._repr_html_()
    otmodel.write_instance(instance, "a.toml")
    assert otmodel.read_instance("a.toml").doubts == instance.doubts


def test_leniency_ends_with_its_call():
    otmodel.read_users("degrees-as-xy.csv", as_given=True)
    with pytest.raises(otmodel.InputError, match=WORDS):
        otmodel.read_users("degrees-as-xy.csv")
    with pytest.raises(otmodel.InputError, match="as_given must be True or False"):
        otmodel.read_users("degrees-as-xy.csv", as_given="no")


def test_clean_input_records_nothing(shell):
    run = shell("solve users.csv --sites sites.csv --as-given --out plan.json")
    assert (run.result["doubts"], "Taken as given" in run.out) == ([], False)
