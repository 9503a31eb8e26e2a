"""A result names its files relative to itself."""

import json
import os
from pathlib import Path

import pytest

from otmodel.bench.plan import Case, Limits, plan
from otmodel.bench.store import Store
from otmodel.bench.supervisor import attempt
from otmodel.cli.inputs import load
from otmodel.cli.options import InstanceFlags
from tests.commands import BASE, shell  # noqa: F401

SOLVE = "solve study/data/users.csv --sites study/data/sites.csv --loss-table study/data/losses.csv"


@pytest.fixture
def run(shell):  # noqa: F811
    Path("study/data").mkdir(parents=True)
    Path("study/plans").mkdir()
    Path("study/data/users.csv").write_text(BASE)
    Path("study/data/sites.csv").write_text("x,y\n1,0\n11,0\n")
    Path("study/data/losses.csv").write_text("1e3,9e3\n2e3,8e3\n8e3,2e3\n9e3,1e3\n")
    assert shell(f"{SOLVE} --out study/plans/plan.json").status == 0
    return shell


def test_a_folder_can_be_moved(run, tmp_path):
    text = Path("study/plans/plan.json").read_text()
    assert json.loads(text)["input"]["path"] == "../data/users.csv"
    assert tmp_path.name not in text
    Path("study").rename("shared")
    assert run("plot shared/plans/plan.json --out rows.csv")[::2] == (0, "")
    assert run("check shared/data/users.csv shared/plans/plan.json")[::2] == (0, "")


def test_a_copy_reads_its_own_files_and_a_new_result_names_them_anew(run):
    assert run("plot study/plans/plan.json --out again.json").status == 0
    again = json.loads(Path("again.json").read_text())
    assert again["input"]["path"] == "study/data/users.csv"
    assert again["side_files"]["loss_table"]["path"] == "study/data/losses.csv"


def test_absolute_paths_still_open(run, tmp_path):
    text = Path("study/plans/plan.json").read_text()
    Path("old.json").write_text(text.replace("../data", (tmp_path / "study/data").as_posix()))
    assert run("plot old.json --out rows.csv")[::2] == (0, "")


@pytest.mark.skipif(os.name != "posix", reason="it makes a link")
def test_a_result_is_found_through_a_link(run):
    Path("link").symlink_to("study/plans")
    assert run(f"{SOLVE} --out link/other.json").status == 0
    for path in ("link/plan.json", "study/plans/other.json"):
        assert run(f"plot {path} --out rows.csv").status == 0


def test_a_result_that_has_left_its_input_says_so(run):
    Path("study/plans/plan.json").rename("plan.json")
    assert run("plot plan.json --out rows.csv").refused("users.csv", "--input")


def test_a_benchmarks_results_move_with_it(run):
    instance, source = load("study/data/users.csv", InstanceFlags(sites="study/data/sites.csv"))
    (planned,) = plan([Case("own", instance, source.portable())], ["voronoi"], [0], threads=1)
    Store(Path("study/bench")).add(planned, attempt(planned, Limits(4e9, 120)))
    Path("study").rename("shared")
    (result,) = Path("shared/bench/runs").glob("*.result.json")
    assert run(f"plot {result} --out rows.csv").status == 0
