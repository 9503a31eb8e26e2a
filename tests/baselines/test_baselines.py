import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import otmodel
from otmodel.library.families import city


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


@pytest.mark.parametrize("method", ["kmeans", "pso", "de"])
def test_searching_baselines_solve_an_easy_clustering(method):
    users = otmodel.Users([[0, 0], [2, 0], [10, 0], [12, 0]])
    radio = otmodel.Radio("free-space", "constant", noise=1)
    instance = otmodel.Instance(users, otmodel.Fleet.free(2, altitude=0), radio)
    assert otmodel.solve(instance, method=method).power == pytest.approx(4, rel=1e-4)
