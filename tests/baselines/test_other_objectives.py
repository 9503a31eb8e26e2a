"""The baselines under the objectives other than the power."""

from dataclasses import replace

import numpy as np
import pytest

import otmodel
from otmodel.association.feasibility import NoCells
from otmodel.baselines import kmeans
from tests.aimed_models import OBJECTIVES, aimed_instance, fault, whole_plans

ONE_RUN = ("greedy", "lemma1", "voronoi", "equal-loads", "alternate", "location", "kmeans")
SEARCHING = ("greedy", "kmeans", "pso", "de")


def villages(objective, uavs, **rules):
    """Three villages of 9, 6 and 3 users, each within 10 m of its middle point."""
    xy = [[x + dx, 0] for x in (0, 1000, 3000) for dx in (-10, 0, 10)]
    users = otmodel.Users(xy, np.repeat([3, 2, 1], 3))
    fleet = otmodel.Fleet.free(uavs, altitude=100)
    return otmodel.Instance(users, fleet, objective=objective, **rules)


@pytest.mark.parametrize("method", [*ONE_RUN, "pso", "de"])
def test_a_plan_has_its_true_value_and_no_bound_or_the_rule_is_named(method):
    planned = 0
    for seed, name in enumerate(2 * OBJECTIVES, start=14):
        instance = aimed_instance(seed, name, choose=seed % 2 == 0, split=seed % 3 == 0)
        try:
            result = otmodel.solve(instance, method=method, time_limit=0.02, threads=1)
        except otmodel.InputError as error:
            assert f"the method {method} cannot keep" in str(error)  # noqa: PT017
            continue
        assert fault(instance, result, whole_plans(instance), is_proved=False) is None, seed
        assert result.solution is None or result.objective.bound in (None, 0)
        planned += result.solution is not None
    assert planned >= len(OBJECTIVES)


@pytest.mark.slow
@pytest.mark.parametrize("method", SEARCHING)
def test_the_searching_baselines_rank_by_the_instances_own_objective(method):
    def value(instance):
        return otmodel.solve(instance, method=method, threads=1).objective.value

    assert value(villages("served", 3, max_range=100)) == 18
    assert value(villages("uavs", 5, max_range=100)) == 3


def test_kmeans_ranks_its_restarts_by_the_most_served():
    """The least squares join the two nearer villages, and serve neither."""
    found = otmodel.solve(villages("served", 2, max_range=100), method="kmeans")
    assert found.objective.value >= 9


def test_greedy_is_the_textbook_rule_and_so_misses_the_optimum():
    rng = np.random.default_rng(3)
    users = otmodel.Users(rng.uniform(0, 1000, (150, 2)), rng.lognormal(0, 1, 150))
    fleet = otmodel.Fleet.among(rng.uniform(0, 1000, (60, 2)), 6)
    instance = otmodel.Instance(users, fleet, objective="served", max_range=220)
    covers = np.linalg.norm(fleet.sites[:, None, :2] - users.xy, axis=2) <= 220
    left, chosen = users.weights.copy(), []
    for _ in range(6):
        chosen.append(int((covers @ left).argmax()))
        left[covers[chosen[-1]]] = 0
    result = otmodel.solve(instance, method="greedy")
    assert result.solution.sites.tolist() == chosen
    assert result.objective.value == pytest.approx(users.weights.sum() - left.sum())
    assert result.objective.value < otmodel.solve(instance, method="milp").objective.value


@pytest.mark.parametrize("limit", [{"max_users": [3, 9]}, {"max_power": [1e-7, 1.0]}])
def test_greedy_counts_what_fits_and_not_what_is_in_reach(limit):
    fleet = otmodel.Fleet.among([[0, 0], [1000, 0]], 1, altitude=100, **limit)
    instance = replace(villages("served", 1, max_range=100), fleet=fleet)
    assert otmodel.solve(instance, method="greedy").objective.value == 6


def test_greedy_puts_the_users_who_must_be_served_first():
    instance = villages("served", 1, max_range=100)
    users = instance.users.but(penalty=np.repeat([0, 0, np.inf], 3))
    assert otmodel.solve(replace(instance, users=users), method="greedy").objective.value == 3


def test_greedy_gains_what_a_place_adds_to_a_utility():
    instance = villages(otmodel.Utility(lambda losses: 1e4 / losses), 3)
    positions = otmodel.solve(instance, method="greedy").solution.positions
    assert positions[:, 0].tolist() == [0, 1000, 3000]


def test_voronoi_keeps_its_cells_and_sheds_the_farthest_users_at_a_cap():
    users = otmodel.Users([[1, 0], [-4, 0], [2, 0], [21, 0]])
    fleet = otmodel.Fleet.fixed([[0, 0], [20, 0]], altitude=0, max_power=[6, 1e6])
    radio = otmodel.Radio("free-space", "constant", noise=1)
    instance = otmodel.Instance(users, fleet, radio, objective="served")
    assert otmodel.solve(instance, method="voronoi").solution.assignment.tolist() == [0, -1, 0, 1]


def test_a_start_that_fails_does_not_end_the_restarts(monkeypatch):
    over_centroids, starts = kmeans._over_centroids, []

    def failing_once(job):
        starts.append(job.positions)
        if len(starts) == 1:
            raise NoCells("the points did not fit", proved=False)
        return over_centroids(job)

    monkeypatch.setattr(kmeans, "_over_centroids", failing_once)
    result = otmodel.solve(villages("max-range", 3), method="kmeans")
    assert len(starts) == kmeans.RESTARTS
    assert result.objective.value == pytest.approx(10)
