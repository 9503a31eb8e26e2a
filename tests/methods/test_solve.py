import re
import signal

import numpy as np
import pytest
from numba.core import event

import otmodel
from otmodel.library.families import city, unequal
from otmodel.methods.registry import METHODS
from otmodel.methods.warm_up import warm_up
from tests.evaluator import power_of


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", ["placed", "free", "altitude", "among"])
def test_every_method_gives_a_valid_solution_and_its_true_power(method, kind):
    base = unequal(12, 2, 2, seed=2)
    equipment = {"bandwidth": base.fleet.bandwidth, "max_users": 7}
    fleet = {
        "placed": otmodel.Fleet.fixed(base.fleet.sites, **equipment),
        "free": otmodel.Fleet.free(2, **equipment),
        "altitude": otmodel.Fleet.fixed(base.fleet.sites, altitude=(50, 900), **equipment),
        "among": otmodel.Fleet.among(base.users.xy[:5], 2, max_users=7),
    }[kind]
    instance = otmodel.Instance(base.users, fleet)
    result = otmodel.solve(instance, method=method, time_limit=0.5, prove=False)
    scored = otmodel.evaluate(instance, result.solution.positions, result.solution.assignment)
    assert scored.feasible
    assert result.power == pytest.approx(power_of(instance, result.solution), rel=1e-12)
    if kind in ("free", "altitude"):
        assert result.lower_bound is None
        assert all(step.bound is None for step in result.history)


def test_no_time_still_gives_a_solution_and_says_so():
    result = otmodel.solve(city(5000, 10, 5), time_limit=0)
    assert (result.status, result.stopped_by) == ("feasible", "time")
    assert 0 <= result.lower_bound <= otmodel.solve(city(5000, 10, 5), gap=1e-2).power


@pytest.mark.parametrize("free", [False, True])
def test_ctrl_c_returns_the_best_solution_so_far(free):
    pressed = []

    def press_once(progress):
        if not pressed:
            pressed.append(progress)
            signal.raise_signal(signal.SIGINT)

    result = otmodel.solve(city(300, 8, 5, free=free), on_progress=press_once)
    assert (result.status, result.stopped_by) == ("feasible", "interrupt")
    assert result.power <= pressed[0].power * (1 + 1e-12)


@pytest.mark.parametrize(
    ("weights", "limit", "reason"),
    [
        ([1, 1, 1, 1], 1.9, "demand is 4 users.*capacity.*3.8"),
        ([2, 2, 2], 3, "--split would work"),
        ([5, 1], 4, "point 0 has 5 users"),
        ([3, 3, 3, 1], 5, "no packing"),
    ],
)
def test_infeasible_limits_get_their_reason(weights, limit, reason):
    users = otmodel.Users([[x, 0] for x in range(len(weights))], weights)
    result = otmodel.solve(otmodel.Instance(users, otmodel.Fleet.free(2, max_users=limit)))
    assert (result.status, result.power, result.solution) == ("infeasible", None, None)
    assert re.search(reason, result.reason)


def test_a_restriction_gives_its_own_solution_and_no_bound():
    result = otmodel.solve(city(40, 2, 2), formulation="transport", loads=[5, 35])
    assert np.bincount(result.solution.assignment).tolist() == [5, 35]
    assert (result.status, result.lower_bound) == ("feasible", None)


def test_an_unfit_formulation_is_refused_before_any_search():
    reports = []
    with pytest.raises(otmodel.InputError, match="does not take"):
        otmodel.solve(
            city(20, 2, 2, weighted=True, free=True),
            formulation="levels",
            on_progress=reports.append,
        )
    assert reports == []


def test_a_start_is_never_made_worse():
    instance = city(60, 4, 5, free=True)
    best = otmodel.solve(instance)
    again = otmodel.solve(instance, start=best.solution, time_limit=0)
    assert again.power <= best.power * (1 + 1e-12)


def test_a_heuristic_that_breaks_a_rule_is_refused():
    def overloading(instance, *, seed, time_limit):
        return otmodel.Solution(instance.fleet.sites, np.zeros(len(instance.users)))

    with pytest.raises(otmodel.InputError, match=r"overloading.*over its limit"):
        otmodel.solve(unequal(20, 3, 2), method=overloading)


def test_no_kernel_compiles_inside_the_time_limit():
    warm_up(prove=True)
    with event.install_recorder("numba:compiler_lock") as recorder:
        for split in (False, True):
            otmodel.solve(unequal(3500, 3, 2, weighted=True, split=split), gap=1e-2)
            otmodel.solve(
                city(14, 2, 5, weighted=True, split=split, free=True), prove=True, gap=0.1
            )
    assert recorder.buffer == []


@pytest.mark.parametrize(
    "call",
    [
        otmodel.solve,
        otmodel.build,
        lambda users: otmodel.solve_model(users, None),
        lambda users: otmodel.export(users, "model.csv"),
        lambda users: otmodel.evaluate(users, [[0, 0, 1]], [0]),
    ],
    ids=["solve", "build", "solve_model", "export", "evaluate"],
)
def test_users_are_no_instance(call):
    with pytest.raises(otmodel.InputError, match="Instance, not Users"):
        call(otmodel.Users([[0, 0]]))


@pytest.mark.parametrize("option", ["loads", "on_progress"])
def test_a_number_is_no_list_and_no_function(option):
    with pytest.raises(otmodel.InputError, match=f"{option} must be .*, not int"):
        otmodel.solve(city(10, 2, 2), **{option: 3})


def test_the_solver_takes_a_time_limit_from_numpy():
    instance, limit = city(10, 2, 2), np.float32(600)
    assert otmodel.solve(instance, reduce=False, time_limit=limit).status == "optimal"
    model = otmodel.build(instance)
    assert otmodel.solve_model(instance, model, time_limit=limit).status == "optimal"


def test_a_tight_packing_too_large_for_a_model_gets_a_solution():
    rng = np.random.default_rng(1)
    users = otmodel.Users(rng.uniform(0, 5000, (2500, 2)), rng.integers(1, 100, 2500))
    mean, sites = users.total / 500, rng.uniform(0, 5000, (500, 2))
    fleet = otmodel.Fleet.fixed(sites, bandwidth=5e5 * mean, max_users=1.02 * mean)
    assert otmodel.solve(otmodel.Instance(users, fleet), time_limit=0).status == "feasible"
