import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import otmodel
from otmodel.library.families import city
from tests import costs, free_rules

BASELINES = ("lemma1", "voronoi", "equal-loads", "alternate", "location", "kmeans", "pso", "de")
SQUARES = otmodel.Radio("free-space", "constant", noise=1)


def test_voronoi_gives_each_point_its_nearest_uav():
    instance = city(100, 4, 2)
    distances = np.linalg.norm(instance.users.xy - instance.fleet.sites[:, None, :2], axis=2)
    result = otmodel.solve(instance, method="voronoi")
    assert result.solution.assignment.tolist() == distances.argmin(axis=0).tolist()


def test_equal_loads_is_the_balanced_assignment_of_least_loss():
    instance = city(60, 4, 2)
    loss = instance.path_loss(instance.fleet.sites)
    seats = np.repeat(loss, 15, axis=0)
    assignment = otmodel.solve(instance, method="equal-loads").solution.assignment
    assert np.bincount(assignment).tolist() == [15] * 4
    assert loss[assignment, range(60)].sum() == pytest.approx(
        seats[linear_sum_assignment(seats)].sum()
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", ["kmeans", "pso", "de"])
def test_searching_baselines_solve_an_easy_clustering(method):
    users = otmodel.Users([[0, 0], [2, 0], [10, 0], [12, 0]])
    instance = otmodel.Instance(users, otmodel.Fleet.free(2, altitude=0), SQUARES)
    assert otmodel.solve(instance, method=method).power == pytest.approx(4, rel=1e-4)


@pytest.mark.parametrize("method", BASELINES)
def test_a_baseline_is_scored_by_the_true_objective_with_every_kind_of_fleet(method):
    terms = {"opening", "congestion", "penalty", "equipment"}
    for choose in (False, True):
        instance = costs.costed_instance(1, terms, (), choose=choose)
        result = otmodel.solve(instance, method=method, time_limit=0.05)
        true = costs.true_costs(instance, costs.table_of(instance, result.solution)[None])[0][0]
        assert result.objective.value == pytest.approx(true, rel=1e-8)
    instance = free_rules.costed_instance(1, terms, ())
    result = otmodel.solve(instance, method=method, time_limit=0.05)
    others = free_rules.other_costs(instance, result.solution.assignment)
    assert result.objective.value == pytest.approx(result.power + others, rel=1e-8)


@pytest.mark.parametrize("method", ["voronoi", "equal-loads", "kmeans"])
def test_a_baseline_leaves_out_just_the_users_who_cost_more_than_their_penalty(method):
    users = otmodel.Users([[1, 0], [-4, 0], [21, 0], [24, 0]], penalty=[9, 9, 9, np.inf])
    fleet = otmodel.Fleet.fixed([[0, 0], [20, 0]], altitude=0)
    result = otmodel.solve(otmodel.Instance(users, fleet, SQUARES), method=method)
    assert result.solution.assignment.tolist() == [0, -1, 1, 1]


def test_a_baseline_that_picks_too_small_a_candidate_proves_nothing():
    users = otmodel.Users([[0, 0], [1, 0], [2, 0]])
    fleet = otmodel.Fleet.among([[1, 0], [500, 0]], 1, altitude=0, max_users=[2, 3])
    with pytest.raises(otmodel.InputError, match="cannot keep max_users"):
        otmodel.solve(otmodel.Instance(users, fleet, SQUARES), method="voronoi")
