"""Free positions with opening costs, congestion and penalties, against grids and closed forms."""

from dataclasses import replace

import numpy as np
import pytest

import otmodel
from otmodel.deployment.bound import proof
from otmodel.heuristics.positions.location_allocation import LocationAllocation
from otmodel.heuristics.positions.surrogate import surrogate
from otmodel.location.limits import permitted
from otmodel.location.starts import equal_subareas
from otmodel.oracles.box.exact_pricer import ExactPricer
from otmodel.oracles.box.merging import Merging
from otmodel.oracles.box.point_tree import PointTree
from otmodel.oracles.box.zones import Zoning
from otmodel.runtime.clock import Clock
from tests.free_rules import best_on_grid, costed_instance
from tests.poor_starts import job_for

SQUARES = otmodel.Radio("free-space", "constant", noise=1)
CASES = [
    (["opening"], [], "free"),
    (["congestion"], [], "free"),
    (["piecewise"], ["demand"], "free"),
    (["penalty"], [], "free"),
    (["opening", "unequal"], ["existing"], "free"),
    (["opening", "congestion", "penalty", "unequal"], [], "sites"),
    (["opening", "penalty"], ["serve", "budget"], "free"),
]
RULED = [
    (["opening", "congestion"], ["no-fly"], "common"),
    (["opening", "penalty"], ["range"], "free"),
    (["congestion", "penalty"], ["cap"], "free"),
]


def label(case):
    return "+".join([*case[0], *case[1], case[2]])


def bound_from(instance, start, monkeypatch, **options):
    """A bound is capped at the best value, so it is kept from finding a good solution."""
    monkeypatch.setattr(proof._BranchAndPrice, "_offer", lambda *_: None)
    return proof.GlobalBound(job_for(instance, **options)).finish(start).bound


def clusters(size, spread=30):
    """Four far clusters: their points, their centres, and each one's sum of squares."""
    centres = 1e3 * np.indices((2, 2)).reshape(2, -1).T
    xy = centres[:, None] + np.random.default_rng(0).normal(0, spread, (4, size, 2))
    return xy.reshape(-1, 2), centres, xy.var(axis=1).sum(axis=1) * size


@pytest.mark.parametrize("case", CASES + RULED, ids=label)
def test_the_search_is_as_good_as_the_grid(case):
    instance = costed_instance(3, *case)
    result = otmodel.solve(instance, prove=False, threads=1)
    assert result.objective.value <= 1.002 * best_on_grid(instance)[0] < np.inf


@pytest.mark.parametrize("case", CASES, ids=label)
def test_the_bound_stays_close_below_the_grid_from_a_poor_start(case, monkeypatch):
    instance = costed_instance(3, *case)
    truth, good = best_on_grid(instance)[0], otmodel.solve(instance, method="alternate").solution
    lifted = permitted(instance.fleet, good.positions + np.array([150, 0, 200]))
    poor = otmodel.Solution(lifted, good.shares)
    scored = otmodel.evaluate(instance, lifted, poor.shares)
    assert scored.feasible
    assert scored.objective > 1.02 * truth
    assert 0.85 * truth <= bound_from(instance, poor, monkeypatch) <= truth


@pytest.mark.parametrize("congestion", [(3e4, 0), (0, 60), [(0, 0), (50, 0), (400, 2e7)]])
def test_a_box_keeps_the_points_that_pay_under_congestion(congestion):
    rng = np.random.default_rng(1)
    users, prices = otmodel.Users(rng.uniform(0, 900, (400, 2))), rng.uniform(8e4, 1e5, 400)
    fleet = otmodel.Fleet.free(1, altitude=0, opening_cost=1e6, congestion=congestion)
    instance = otmodel.Instance(users, fleet, SQUARES)
    zoning, job = Zoning.of(instance), job_for(instance)
    zoning.boxes[0, :, :2] = [[400], [440]]
    grid = np.mgrid[400:441:2, 400:441:2].reshape(2, -1).T
    costs = np.sort(((grid[:, None] - users.xy) ** 2).sum(axis=2) - prices).cumsum(axis=1)
    least = (1e6 + costs + instance.load_cost[0].congestion(np.arange(1, 401))).min()
    exact = ExactPricer(job, PointTree.of(instance, job.clock), prices)
    assert least - 3e4 <= exact.prove(zoning, 0, least + 1e5, 1e4) <= least


def test_branching_on_the_number_that_fly_closes_the_gap_of_half_a_uav(monkeypatch):
    """One UAV costs 3,160 and two cost 3,080, but one and a half would cost 2,940."""
    users = otmodel.Users(np.zeros((60, 2)))
    fleet = otmodel.Fleet.free(3, altitude=0, opening_cost=1000, congestion=(0, 0.6))
    instance = otmodel.Instance(users, fleet, SQUARES)
    truth = min(1000 * count + 0.6 * 60**2 / count for count in (1, 2, 3))
    poor = otmodel.Solution(np.full((3, 3), [1, 0, 0]), np.arange(60) % 2)
    assert 0.98 * truth <= bound_from(instance, poor, monkeypatch, gap=0.01, prove=True) <= truth


@pytest.mark.parametrize("size", [30, 640])
def test_as_many_fly_as_pay_and_the_others_serve_nobody(size):
    xy, _, squares = clusters(size)
    fleet = otmodel.Fleet.free(9, altitude=0, opening_cost=squares.max())
    result = otmodel.solve(otmodel.Instance(otmodel.Users(xy), fleet, SQUARES), prove=False)
    assert result.objective.value == pytest.approx(squares.sum() + 4 * squares.max())
    assert np.flatnonzero(result.solution.flies).tolist() == sorted(set(result.solution.assignment))


def test_no_uav_flies_if_none_earns_its_cost_and_an_existing_station_is_still_paid():
    mast = otmodel.Fleet.fixed([[5000, 0, 10]], opening_cost=70)
    fleet = otmodel.Fleet.free(2, altitude=0, opening_cost=25, existing=mast)
    users = otmodel.Users([[0, 0], [0, 1], [900, 0]], penalty=10)
    result = otmodel.solve(otmodel.Instance(users, fleet, SQUARES), prove=True)
    assert (result.objective.value, result.status) == (100, "optimal")
    assert result.solution.flies.tolist() == [True, False, False]


def test_merged_points_keep_cheap_users_apart_from_those_who_must_be_served(monkeypatch):
    """Every other user must be served, and the others are left out for next to nothing."""
    xy, centres, _ = clusters(1500)
    is_owed = np.arange(len(xy)) % 2 == 0
    users = otmodel.Users(xy, penalty=np.where(is_owed, np.inf, 1e-3))
    instance = otmodel.Instance(users, otmodel.Fleet.free(4, altitude=0), SQUARES)
    merged = Merging.of(instance, PointTree.of(instance, Clock(60)), 100).instance
    for small in (merged, surrogate(instance, 100, np.random.default_rng(0)).instance):
        assert small.users.weights @ np.isinf(small.users.penalty) == pytest.approx(3000)
        assert small.serve == 0
    truth = 750 * xy[is_owed].reshape(4, -1, 2).var(axis=1).sum() + 3
    poor = otmodel.Solution(
        np.c_[centres + 8, np.zeros(4)], np.where(is_owed, np.arange(6000) // 1500, -1)
    )
    assert 0.95 * truth <= bound_from(instance, poor, monkeypatch) <= truth


def test_the_compiled_alternation_knows_its_true_objective():
    instance = otmodel.generate("city-n100-k4-e2-s1-w-free-ground0.3-congest2-penalty2")
    flies = np.array([True, False, True, True])
    found = LocationAllocation(instance).local_optimum(
        equal_subareas(instance), Clock(60), flies=flies
    )
    scored = otmodel.evaluate(instance, found.positions, np.where(found.uav < 4, found.uav, -1))
    assert min(scored.opening_cost, scored.congestion, scored.penalty) > 0
    assert scored.flies.tolist() == found.flies.tolist() == flies.tolist()
    assert found.objective * instance.radio.noise == pytest.approx(scored.objective, rel=1e-4)


def test_a_huge_penalty_does_not_pull_a_uav_out_of_range_of_the_most_users():
    users = otmodel.Users([[0, 0], [10, 0], [20, 0], [900, 0]], [1, 1, 1, 2], penalty=1e12)
    instance = otmodel.Instance(users, otmodel.Fleet.free(1, altitude=0), SQUARES, max_range=103)
    assert otmodel.solve(instance, prove=False).solution.assignment.tolist() == [0, 0, 0, -1]


def test_only_the_power_counts_against_the_caps():
    def solved(max_power, penalty):
        users = otmodel.Users([[0, 0], [200, 0], [100, 173.2], [900, 0]], penalty=penalty)
        costs = {"opening_cost": 1e6, "congestion": (1e5, 1e5)}
        fleet = otmodel.Fleet.free(1, altitude=0, max_power=max_power, **costs)
        return otmodel.solve(otmodel.Instance(users, fleet, SQUARES))

    # The least power for the first three is 40,000.
    owed = [np.inf, np.inf, np.inf, 1e7]
    assert solved(40_100, owed).power == pytest.approx(40_000, rel=1e-3)
    assert solved(39_000, 1e7).status == "feasible"
    refused = solved(39_000, owed)
    assert refused.status == "infeasible"
    assert "must be served within the power caps" in refused.reason


def test_a_range_is_proved_too_short_only_for_users_who_must_be_served():
    users = otmodel.Users([[0, 0], [500, 0], [900, 0]], [50, 1, 1], penalty=[1, 1, np.inf])
    instance = otmodel.Instance(users, otmodel.Fleet.free(1, altitude=0), SQUARES, max_range=99)
    assert otmodel.solve(instance, prove=False).objective.value == pytest.approx(51)
    refused = otmodel.solve(replace(instance, users=users.but(penalty=[1, np.inf, np.inf])))
    assert refused.status == "infeasible"
    assert "2 points (1, 2)" in refused.reason
