import json
import shutil
from pathlib import Path

import pytest

from tests.commands import BASE, KMEANS

USERS = "lon,lat,people\n2.350,48.85,30\n2.352,48.851,50\n2.356,48.85,20\n2.359,48.852,9\n"
SITES = "lon,lat\n2.351,48.85\n2.358,48.851\n"
FLAGS = "--weight people --users 200 --sites sites.csv --split --max-users 120"
CITY = "city-n200-k5-e2-s1"


@pytest.fixture
def plan(shell):
    Path("sites.csv").write_text(SITES)
    result = shell.solve(USERS, FLAGS).result
    assert result["status"] == "optimal"
    assert result["shared"]
    return result


def test_a_result_needs_no_flags_and_no_file_of_sites(shell, plan):
    Path("sites.csv").unlink()
    run = shell("check users.csv plan.json")
    assert (run.status, run.err) == (0, "")
    assert "cannot prove the bound again" in run.out


@pytest.mark.parametrize(
    ("place", "change", "words"),
    [
        (["power"], lambda power: power * (1 - 1e-7), "the power is given as"),
        (["power"], lambda _: None, "the power is given as null"),
        (["power"], lambda _: float("nan"), "finite"),
        (["lower_bound"], lambda bound: bound * 1.1, "above the solution's own power"),
        (["lower_bound"], lambda bound: bound / 2, "the status is optimal, but the gap"),
        (["lower_bound"], lambda _: None, "there is no lower bound"),
        (["objective", "value"], lambda value: value * 0.99, "the objective is given as"),
        (["objective", "bound"], lambda bound: bound / 2, "the objective's bound is given as"),
        (["objective", "name"], lambda _: "edited", "the objective's name and unit"),
        (["objective", "unit"], lambda _: "mW", "the objective's name and unit"),
        (["uavs", 0, "flies"], lambda _: False, "UAV 0"),
        (["gap"], lambda gap: gap + 1e-6, "the gap is given as"),
        (["association_gap"], lambda _: -0.1, "association gap"),
        (["status"], lambda _: "infeasible", "but there is a solution"),
        (["status"], lambda _: "feasible", "would make it optimal"),
        (["status"], lambda _: "perfect", "status"),
        (["format"], lambda _: 4, "upgrade"),
        (["uavs", 0, "users"], lambda users: users + 1, "the users of UAV 0"),
        (["uavs", 1, "power"], lambda power: power * 2, "the power of UAV 1"),
        (["uavs", 0, "x"], lambda x: x + 1e-7, "UAV 0 is not at its site"),
        (["uavs", 0, "altitude"], lambda h: h + 1, "UAV 0 is not at its site"),
        (["uavs", 0, "y"], lambda _: 95, "UAV 0"),
        (["uavs"], lambda uavs: uavs * 2, "4 UAVs"),
        (["assignment", 3], lambda uav: 1 - uav, "over its limit"),
        (["assignment", 3], lambda _: 7, "point 3"),
        (["assignment", 3], lambda _: True, "assignment[3]"),
        (["assignment"], lambda cells: cells[:-1], "assigns 3 points"),
        (["shared", 0, "fraction"], lambda part: part * 0.99, "sum to"),
        (["shared", 0, "point"], lambda _: -1, "no such point"),
        (["shared"], lambda _: [], "the power is given as"),
        (["lemma1", "agreement"], lambda share: share - 0.1, "agreement"),
        (["lemma1", "exchange_test"], lambda passed: not passed, "exchange test"),
        (["instance", "split"], lambda _: False, "must be whole"),
        (["instance", "radio", "noise"], lambda noise: noise * 2, "the power is given as"),
    ],
)
def test_damage_fails(shell, plan, place, change, words):
    node = plan
    for step in place[:-1]:
        node = node[step]
    node[place[-1]] = change(node[place[-1]])
    Path("plan.json").write_text(json.dumps(plan))
    run = shell("check users.csv plan.json")
    assert run.status == 1
    assert any(line.startswith("FAILED") and words in line for line in run.out.splitlines())


def test_a_cut_file_fails_and_a_missing_one_is_bad_input(shell, plan):
    Path("plan.json").write_text(json.dumps(plan)[:-20])
    assert shell("check users.csv plan.json").status == 1
    assert shell("check users.csv other.json").refused("no such file")


def test_flags_override_the_record(shell, plan):
    assert "over its limit of 100" in shell("check users.csv plan.json --max-users 100").out


def test_a_changed_input_is_noticed(shell, plan):
    Path("users.csv").write_text(USERS.replace(",30", ",31"))
    run = shell("check users.csv plan.json")
    assert run.status == 1
    assert "has changed" in run.err
    assert shell("plot plan.json --out map.png").refused("fails its check")


@pytest.mark.parametrize("assignment", [[0, 0, 1, 1], [[1, 1, 0, 0], [0, 0, 1, 1]]])
@pytest.mark.parametrize("flags", ["", "--uavs 2"])
def test_a_bare_solution_is_scored(shell, assignment, flags):
    Path("users.csv").write_text(BASE)
    uavs = [{"x": 0, "y": 0, "altitude": 0}, [11, 0, 0]]
    Path("mine.json").write_text(json.dumps({"uavs": uavs, "assignment": assignment}))
    run = shell(f"check users.csv mine.json {KMEANS} {flags}")
    assert run.status == 0
    assert " 6, recomputed" in run.out
    assert shell("check users.csv mine.json --uavs 2").status == 1
    assert shell("plot mine.json --out map.png").refused("only a solution")


def test_plot_finds_its_input(shell, plan):
    Path("moved").mkdir()
    for name in ("users.csv", "plan.json"):
        shutil.move(name, "moved")
    assert shell("plot moved/plan.json --out beside.csv").status == 0
    shutil.move("moved/users.csv", "renamed.csv")
    assert shell("plot moved/plan.json --out lost.csv").refused("--input")
    assert shell("plot moved/plan.json --out told.csv --input renamed.csv").status == 0
    assert Path("told.csv").read_text() == Path("beside.csv").read_text()
    assert shell("plot moved/plan.json --out moved/plan.json --input renamed.csv").status == 2


def claim(shell, flags, **claims):
    """The check of Voronoi cells whose file has been given these `claims`."""
    assert shell(f"solve {CITY} --method voronoi --out plan.json {flags}").status == 0
    plan = json.loads(Path("plan.json").read_text())
    if "gap" in claims:
        claims = {"status": "optimal", "lower_bound": plan["power"] * (1 - claims["gap"])} | claims
        plan["objective"]["bound"] = claims["lower_bound"]
    Path("plan.json").write_text(json.dumps(plan | claims))
    return shell(f"check {CITY} plan.json")


@pytest.mark.parametrize("flags", ["", "--split", "--uavs 5"])
def test_a_bound_that_a_valid_solution_refutes_fails(shell, flags):
    assert claim(shell, flags).status == 0
    run = claim(shell, flags, gap=9e-5)
    assert run.status == 1
    assert "FAILED: the lower bound" in run.out
    assert shell("plot plan.json --out rows.csv").refused("is false")
    assert "FAILED: the association gap's bound" in claim(shell, flags, association_gap=0.0).out


def test_a_weak_bound_passes_although_the_cells_are_poor(shell):
    assert claim(shell, "", gap=0.9, status="feasible", association_gap=0.9).status == 0


def test_the_bound_of_an_edited_model_is_said_to_be_untested(shell):
    run = claim(shell, "", gap=0.0, edited=True)
    assert run.status == 0
    assert "edited model" in run.out


@pytest.mark.parametrize(
    ("keys", "status"),
    [({}, 0), ({"edited": False}, 1), ({"input": {"path": "whole.toml", "sha256": None}}, 1)],
)
def test_an_old_file_counts_as_edited_only_if_solve_model_could_have_made_it(shell, keys, status):
    shutil.copytree(Path(__file__).parents[1] / "release" / "1.0", ".", dirs_exist_ok=True)
    Path("plan.json").write_text(json.dumps(json.loads(Path("edited.json").read_text()) | keys))
    assert shell("check whole.toml plan.json").status == status


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"objective": {"value": 5.0, "bound": 5.0}}, "OK"),
        ({"status": "optimal", "gap": 1.0}, "the status is optimal, but the gap of 1"),
        ({"gap": 0.5}, "the gap is given as 0.5, but is 1"),
        ({"lower_bound": 0.01}, "it is not the objective"),
    ],
)
def test_an_edited_objective_is_judged_by_its_own_gap(shell, keys, words):
    shutil.copytree(Path(__file__).parents[1] / "release" / "1.1", ".", dirs_exist_ok=True)
    Path("plan.json").write_text(json.dumps(json.loads(Path("objective.json").read_text()) | keys))
    assert words in shell("check whole.toml plan.json").out
    if words == "OK":
        assert shell("plot plan.json --input whole.toml --out new.json").status == 0
        assert json.loads(Path("new.json").read_text())["status"] == "optimal"
