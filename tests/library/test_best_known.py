import numpy as np
import pytest

import otmodel
from otmodel.check.evaluation import score
from otmodel.io.result_file import read_solution
from otmodel.library import best_known, catalogue
from otmodel.problem.objectives import OBJECTIVES

NAME = "city-n50-k2-e2-s1"
PUBLISHED = best_known.read_table()


def objective_of(instance, solution):
    scored = score(instance, solution)
    assert scored.feasible
    return scored.objective


@pytest.mark.parametrize("name", PUBLISHED)
def test_a_published_value_is_the_objective_of_its_stored_solution(name):
    best, path = PUBLISHED[name], best_known.solution_path(name)
    low, high = (best.bound, best.value)[:: int(OBJECTIVES[best.objective].sign)]
    assert 0 < low <= high
    assert path.exists() == (catalogue.entries()[name].points <= best_known.MOST_STORED_POINTS)
    if path.exists():
        instance = catalogue.load(name)
        assert objective_of(instance, read_solution(path, instance)) == pytest.approx(
            best.value, 1e-10
        )


@pytest.mark.parametrize("name", catalogue.names("costs"))
def test_each_cost_binds_in_the_best_known_solution(name):
    instance = catalogue.load(name)
    solution = read_solution(best_known.solution_path(name), instance)
    scored = otmodel.evaluate(instance, solution.positions, solution.shares)
    assert (0 < scored.flies.sum() < instance.fleet.count) == ("-ground" in name)
    assert (0.5 < scored.served < 0.95) == ("-penalty" in name)
    assert (scored.congestion > 0.05 * scored.objective) == ("-congest" in name)


@pytest.fixture
def pair():
    """A poor solution and a better one, each with its power."""
    instance = catalogue.load(NAME)
    sites = instance.fleet.sites
    cells = (np.arange(50) % 2, instance.path_loss(sites).argmin(axis=0))
    solutions = [otmodel.Solution(sites, assignment) for assignment in cells]
    return [(solution, objective_of(instance, solution)) for solution in solutions]


def test_only_improvements_are_recorded(tmp_path, pair):
    (poor, _), (good, power) = pair
    assert best_known.record(tmp_path, NAME, poor, "poor", power / 2)
    assert best_known.record(tmp_path, NAME, good, "good", power / 4)
    assert not best_known.record(tmp_path, NAME, poor, "poor again")
    assert not best_known.record(tmp_path, NAME, good, "a tie")
    assert best_known.read_table(tmp_path) == {NAME: best_known.Best(power, "good", power / 2)}
    assert not best_known.read_table(tmp_path)[NAME].proved
    assert best_known.record(tmp_path, NAME, poor, "a better bound", power * (1 - 1e-5))
    assert best_known.read_table(tmp_path)[NAME].proved
    stored = read_solution(best_known.solution_path(NAME, tmp_path), catalogue.load(NAME))
    assert (stored.assignment == good.assignment).all()


@pytest.mark.parametrize("bound_first", [False, True])
def test_a_bound_above_a_known_power_is_refused(tmp_path, pair, bound_first):
    (poor, _), (good, power) = pair
    entries = [(good, "good"), (poor, "wrong", power * (1 + 1e-6))]
    first, second = entries[::-1] if bound_first else entries
    best_known.record(tmp_path, NAME, *first)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    with pytest.raises(otmodel.InputError, match="above a checked power"):
        best_known.record(tmp_path, NAME, *second)
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before


def test_a_maximised_objective_keeps_the_highest_value_and_the_lowest_bound(tmp_path):
    name = "city-n200-k4-e2-s1-w-free-range200-served"
    users = catalogue.load(name).users
    light, heavy = (
        otmodel.Solution([[*users.xy[point], 100]], np.where(np.arange(200) == point, 0, -1))
        for point in (users.weights.argmin(), users.weights.argmax())
    )
    assert best_known.record(tmp_path, name, light, "light", 250)
    assert best_known.record(tmp_path, name, heavy, "heavy", 260)
    assert not best_known.record(tmp_path, name, light, "light again", 255)
    best = best_known.Best(users.weights.max(), "heavy", 250, objective="served")
    assert best_known.read_table(tmp_path) == {name: best}
    with pytest.raises(otmodel.InputError, match="below a checked objective"):
        best_known.record(tmp_path, name, light, "wrong", users.weights.mean())


def test_a_table_of_an_earlier_release_opens(tmp_path):
    header = "instance,power,lower_bound,gap,proved,method,verified_bound"
    (tmp_path / "best.csv").write_text(f"{header}\npaper,3,2,,no,mine,1\n")
    assert best_known.read_table(tmp_path) == {"paper": best_known.Best(3, "mine", 2, 1)}


def test_a_solution_that_breaks_a_rule_is_refused(tmp_path, pair):
    good = pair[1][0]
    moved = otmodel.Solution(good.positions + 1, good.assignment)
    with pytest.raises(otmodel.InputError, match="not at its site"):
        best_known.record(tmp_path, NAME, moved, "cheat")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("row", ["Total,1,,,no,x", "paper,nan,,,no,x", "paper,1,2,,no,x", "paper"])
def test_a_damaged_table_is_not_overwritten(tmp_path, pair, row):
    (tmp_path / "best.csv").write_text(f"instance,power,lower_bound,gap,proved,method\n{row}\n")
    with pytest.raises(otmodel.InputError, match="line 2"):
        best_known.record(tmp_path, NAME, pair[1][0], "good")
