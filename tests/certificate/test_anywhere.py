"""Certificates of free positions."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import otmodel
from otmodel.check import verify as checker
from otmodel.check import verify_free
from otmodel.methods.certified import certified
from otmodel.problem.outcome import Outcome
from tests import free_rules, tiny_plans
from tests.corruptions import best_known, free_instance, overclaimed, reach
from tests.poor_starts import job_for

CITY = "city-n50-k2-e2-s1-free"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "proof.npz"


@pytest.mark.parametrize("addition", free_rules.ADDITIONS[:-1])
def test_each_rule_is_verified_to_the_solvers_own_gap(addition, path):
    seed = free_rules.ADDITIONS.index(addition)
    instance = free_rules.free_instance(seed, [addition])
    if addition == "range":
        instance = replace(instance, max_range=280)
    elif addition == "cap":
        instance = free_rules.free_instance(seed + 12, [addition])
    result = otmodel.solve(instance, threads=1, certificate=path)
    assert result.verified_anywhere
    assert result.lower_bound == otmodel.verify(instance, path)
    assert 0.96 * result.power < result.lower_bound <= free_rules.best_on_grid(instance)[0]


@pytest.mark.parametrize("term", free_rules.TERMS[:-1])
def test_each_cost_is_verified(term, path):
    instance = free_rules.costed_instance(1, [term, "unequal"], ["existing"])
    result = otmodel.solve(instance, threads=1, certificate=path)
    bound = otmodel.verify(instance, path)
    assert 0.96 * result.objective.value < bound <= free_rules.best_on_grid(instance)[0]


@pytest.mark.parametrize(
    ("seed", "objective"),
    [(3, "max-range"), (7, "rate"), (8, "max-loss"), (14, "utility")],
)
def test_each_objective_is_verified_and_no_false_aim_is_reached(seed, objective, path):
    instance = free_instance(seed)
    result = otmodel.solve(instance, threads=1, time_limit=10, certificate=path)
    assert (result.objective.name, result.verified_anywhere) == (objective, True)
    best = best_known(instance, result)
    assert 0.97 < reach(instance, otmodel.verify(instance, path), best) <= 1
    forced = overclaimed(instance, result, path, 1.05, 1.0)
    assert forced is None or reach(instance, forced, best) <= 1


def test_boxes_with_a_vast_load_cost_lose_nothing_to_rounding(path):
    # The first rate that is refuted is ten times the best, where S reaches 2^100 and more.
    instance = otmodel.generate("city-n24-k3-e2-s1-free-cap1-rate")
    result = otmodel.solve(instance, threads=1, gap=0.02, certificate=path)
    assert result.objective.value < otmodel.verify(instance, path) < 1.03 * result.objective.value


def test_the_most_served_and_the_least_cap_agree_with_enumeration(path):
    plain = replace(tiny_plans.tiny_instance(1), max_range=None, max_loss=None, serve=1)
    plain = tiny_plans.with_caps(plain, np.inf)
    least = tiny_plans.least_worst_power(plain)
    capped = replace(tiny_plans.with_caps(plain, least / 3), objective="served", serve=0)
    for instance, truth in (
        (replace(plain, objective="max-power"), least),
        (capped, tiny_plans.most_served(capped)),
    ):
        claimed = reach(instance, otmodel.solve(instance, threads=1).objective.bound, truth)
        otmodel.solve(instance, threads=1, certificate=path)
        assert claimed - 0.02 < reach(instance, otmodel.verify(instance, path), truth) <= 1


def test_a_bound_on_the_cells_of_fewer_uavs_is_not_claimed_for_the_whole_fleet(path):
    """The spare UAV is listed above the mast, where its link is better than the mast's."""
    fleet = otmodel.Fleet.free(1, existing=otmodel.Fleet.fixed([[0, 0, 30]]))
    instance = otmodel.Instance(otmodel.Users([[600, 0]]), fleet, objective="max-loss")
    alone = otmodel.Solution([[0, 0, 30]], [0])
    loss = otmodel.evaluate(instance, alone.positions, [0]).objective
    with pytest.warns(otmodel.InputWarning, match="not verified"):
        found = certified(job_for(instance), Outcome(alone, association_bound=loss), path)
    assert otmodel.evaluate(instance, found.solution.positions, [1]).objective < loss
    assert found.association_bound is None


@pytest.mark.parametrize(("exponent", "least"), [(2, 8 * 50), (1, 8 * 50**0.5)])
def test_k_means_and_a_weber_problem_are_verified_to_their_closed_forms(exponent, least, path):
    square = np.array([[0, 0], [0, 10], [10, 0], [10, 10]])
    radio = otmodel.Radio(otmodel.Channel(0, 0, 0, 0, exponent), "constant", noise=1)
    users = otmodel.Users(np.r_[square, square + 300])
    instance = otmodel.Instance(users, otmodel.Fleet.free(2, altitude=0), radio, as_given=True)
    assert otmodel.solve(instance, prove=True, certificate=path).status == "optimal"
    assert least * (1 - 1e-4) <= otmodel.verify(instance, path) <= least


def test_the_fewest_discs_and_their_infeasibility_are_verified(path):
    users = otmodel.Users([[0, 0], [150, 0], [1000, 0], [500, 800], [520, 790]])
    instance = otmodel.Instance(users, otmodel.Fleet.free(4), max_range=100, objective="uavs")
    result = otmodel.solve(instance, certificate=path)
    assert (result.status, result.objective.bound, otmodel.verify(instance, path)) == (
        "optimal",
        3,
        3,
    )
    too_few = otmodel.Instance(users, otmodel.Fleet.free(2), max_range=100)
    result = otmodel.solve(too_few, certificate=path)
    assert (result.status, result.verified_anywhere) == ("infeasible", True)
    assert otmodel.verify(too_few, path) == np.inf
    assert otmodel.verify(replace(too_few, max_range=600), path) == 0


def test_those_who_must_be_served_are_enough_to_refute(path):
    users = otmodel.Users([[0, 0], [900, 0], [400, 0]], [1, 1, 500], penalty=[np.inf, np.inf, 1])
    instance = otmodel.Instance(users, otmodel.Fleet.free(1), max_range=100, objective="served")
    assert otmodel.solve(instance, certificate=path).status == "infeasible"
    assert otmodel.verify(instance, path) == -np.inf


@pytest.mark.parametrize(
    ("seed", "kind", "step"),
    [(2, "free", verify_free.BRANCH_ON_COUNT), (5, "common", verify_free.BRANCH_ON_ALTITUDE)],
)
def test_the_solvers_branches_are_verified(seed, kind, step, path):
    instance = free_rules.free_instance(seed, [], kind)
    result = otmodel.solve(instance, threads=1, prove=True, gap=0.01, certificate=path)
    assert 0.99 * result.power <= otmodel.verify(instance, path) <= result.power
    assert step in checker.read(path)["free_steps"][:, 0]


def test_the_proof_counts_the_uavs_that_a_plan_does_not_list(path):
    users = otmodel.Users([[500, 500], [520, 510], [480, 505], [510, 470], [490, 530]])
    instance = otmodel.Instance(users, otmodel.Fleet.free(2, max_users=2), objective="served")
    one = otmodel.Solution([[500, 500, 100]], [0, 0, -1, -1, -1])
    found = certified(job_for(instance), Outcome(one), path)
    assert found.bound == otmodel.verify(instance, path) == 4
    assert found.solution.flies.tolist() == [True, False]


def test_one_file_proves_the_positions_and_the_cells(shell):
    run = shell(f"solve {CITY} --certificate p.npz --out plan.json")
    assert (run.result["verified_anywhere"], "checker has derived" in run.out) == (True, True)
    positions = [[uav["x"], uav["y"], uav["altitude"]] for uav in run.result["uavs"]]
    held = otmodel.load_instance(CITY).at(positions)
    assert otmodel.verify(held, "p.npz") >= (1 - 1e-4) * run.result["power"]
    checked = shell(f"check {CITY} plan.json --certificate p.npz")
    assert (checked.status, "W is verified" in checked.out) == (0, True)
    data = checker.read("p.npz")
    np.savez("p.npz", **data | {"free_prices": 0.9 * data["free_prices"]})
    assert "is claimed, but only" in shell(f"check {CITY} plan.json --certificate p.npz").out
    np.savez("p.npz", **{name: array for name, array in data.items() if "free_" not in name})
    assert "covers only the cells" in shell(f"check {CITY} plan.json --certificate p.npz").out
    Path("plan.json").write_text(json.dumps(run.result | {"verified_anywhere": False}))
    checked = shell(f"check {CITY} plan.json --certificate p.npz")
    assert (checked.status, "covers only the UAVs where they are" in checked.out) == (0, True)


def test_what_the_checker_cannot_take_is_told_before_the_solve(path, monkeypatch):
    instance, events = otmodel.load_instance(CITY), []
    monkeypatch.setattr(verify_free, "MOST_POINTS", 49)
    with pytest.warns(otmodel.InputWarning, match="takes 49 points .* there are 50") as caught:
        result = otmodel.solve(
            instance, certificate=path, on_progress=lambda _: events.append(len(caught))
        )
    assert (events[0], result.verified, result.verified_anywhere) == (1, True, False)
    assert otmodel.verify(instance.at(result.solution.positions), path) > 0.9998 * result.power
    beamed = replace(instance, radio=otmodel.Radio(free_rules.narrow_beam), objective="served")
    with pytest.raises(otmodel.InputError, match="only the built-in channels"):
        otmodel.solve(beamed, certificate=path)
