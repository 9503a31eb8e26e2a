"""Certificates at sites or candidates: other objectives, infeasibility, and counting rows."""

from dataclasses import replace

import numpy as np
import pytest

import otmodel
from otmodel.check import verify as checker
from otmodel.check.certificate import instance_arrays, left_out
from tests import aimed_models, formations
from tests.corruptions import (
    OBJECTIVES,
    aimed_instance,
    optimum,
    overclaimed,
    reach,
    separated_instance,
    trials,
)

CITY = "city-n50-k2-e2-s1"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "proof.npz"


def assert_verified(instance, path, gap=1e-4):
    result, best = otmodel.solve(instance, threads=1, gap=gap, certificate=path), optimum(instance)
    bound = otmodel.verify(instance, path)
    assert result.verified
    if result.solution is None:
        assert bound == best == instance.criterion.worst
        return
    assert (result.status, reach(instance, bound, best) <= 1) == ("optimal", True)
    if result.objective.value and (forced := overclaimed(instance, result, path, 1.05, 0.2)):
        assert reach(instance, forced, best) <= 1


@pytest.mark.slow
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_each_objective_is_verified_and_no_false_aim_is_reached(objective, path):
    additions = ["range", "serve", *["cap"] * (objective != "utility")]
    for seed in range(3):
        instance = aimed_models.aimed_instance(
            seed, objective, choose=seed > 1, additions=additions
        )
        assert_verified(instance, path, 0.1 if seed > 1 else 1e-4)


def test_a_separation_is_verified(path):
    for seed in range(8):
        assert_verified(separated_instance(seed, choose=True, split=False), path)


@pytest.mark.slow
@pytest.mark.parametrize("drawn", [aimed_instance, separated_instance])
def test_no_corruption_gives_a_bound_past_the_optimum(drawn, path):
    found = [r for seed in range(8, 15) for _, r in trials(seed, 16, path, 0.5, drawn)]
    bounds = [each for each in found if each is not None]
    assert max(bounds) <= 1
    assert 20 < sum(each > 0.999 for each in bounds) < len(bounds) < len(found)


def test_a_clique_must_be_one():
    sites = [[0, 0, 100], [50, 0, 100], [100, 0, 100]]
    fleet = otmodel.Fleet.among(sites, 2, min_separation=100)
    problem = checker.Problem(instance_arrays(otmodel.Instance(otmodel.Users([[0, 0]]), fleet)))
    (node,) = checker.counted(problem, problem.root, checker.CLIQUES, np.array([[0, 0], [1, 0]]), 0)
    assert node.groups.tolist() == [[True, True, False]]
    with pytest.raises(checker.Refused, match="may both fly"):
        checker.counted(problem, problem.root, checker.CLIQUES, np.array([[0, 0], [2, 0]]), 0)


def test_a_long_chain_of_conflicts_is_followed_to_its_end():
    east = 100.0 * np.arange(150)
    sites = [[x + shift, 0, 100] for x in east for shift in (0, 10)]
    users = otmodel.Users(np.c_[np.r_[-45, east[:-1] + 55], 0 * east])
    instance = otmodel.Instance(users, otmodel.Fleet.among(sites, min_separation=20), max_range=46)
    problem = checker.Problem(instance_arrays(instance))
    assert checker.propagated(problem, problem.root).required.tolist() == [True, False] * 150


def test_any_prices_on_any_rows_keep_the_bound_below_the_optimum():
    raised = 0
    for seed in range(0, 40, 4):
        instance, rng = formations.formation_instance(seed), np.random.default_rng(seed)
        problem, least = checker.Problem(instance_arrays(instance)), optimum(instance)
        root, sites = checker.propagated(problem, problem.root), len(problem.loss)
        for _ in range(20 if least < np.inf else 0):
            members = np.flatnonzero(rng.random(sites) < 0.5)
            group = np.c_[members, 0 * members]
            bounds = []
            for node in checker.counted(
                problem, root, checker.BRANCH_ON_GROUP, group, rng.integers(3)
            ):
                prices = least / problem.total * rng.uniform(0, 2, len(problem.loads))
                node = node._replace(prices=np.r_[prices, least * rng.normal()])
                ends = np.c_[np.arange(20 * sites) % sites, problem.total * rng.random(20 * sites)]
                intervals = np.pad(ends, ((0, 0), (0, 4)))
                is_open = node.bound < np.inf
                bounds.append(
                    checker.priced(problem, node, intervals, np.inf)[0].bound if is_open else np.inf
                )
            assert min(bounds) <= least, seed
            raised += max(bounds) > least
    assert raised > 10


def test_the_rules_that_the_checker_leaves_out_are_named(path):
    instance = aimed_models.aimed_instance(1, "utility", additions=["cap"])
    with pytest.warns(otmodel.InputWarning, match="the certificate proves a gap of"):
        assert otmodel.solve(instance, certificate=path).bound_ignores == ("max_power",)
    both = otmodel.generate(f"{CITY}-cand9-apart100-backhaul900")
    assert left_out(both) == ("backhaul_range",)
    free = otmodel.generate(f"{CITY}-free-apart100-backhaul900")
    assert left_out(free) == ("min_separation", "backhaul_range")


@pytest.mark.parametrize("rules", ["-range1", "-cap0.001", "-cand9-range200-serve0.99"])
def test_infeasibility_is_verified_and_checked(rules, shell):
    run = shell(f"solve {CITY}{rules} --certificate p.npz --out plan.json")
    assert (run.result["status"], run.result["verified"]) == ("infeasible", True)
    assert "checker has derived that there is no solution" in run.out
    assert shell(f"check {CITY}{rules} plan.json --certificate p.npz").status == 0
    assert checker.main(["p.npz"]) == 0
    data = checker.read("p.npz")
    assert list(checker.findings(data))[-1] == "verified: there is no solution"
    loose = replace(otmodel.generate(CITY + "-cand9" * ("cand" in rules)), max_range=5000)
    assert otmodel.verify(loose, "p.npz") == 0
    run = shell(f"check {CITY}{rules} plan.json --certificate p.npz --max-range 5000 --max-power 9")
    assert (run.status, "does not prove that" in run.out) == (1, True)
