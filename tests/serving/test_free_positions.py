"""The objectives with free positions, against closed forms and grids."""

import math
from dataclasses import replace

import numpy as np
import pytest

import otmodel

# Two pairs of points, 200 m and 60 m wide, far from each other.
PAIRS = otmodel.Users([[0, 0], [200, 0], [5000, 0], [5000, 60]])
SQUARES = otmodel.Radio("free-space", "constant", noise=1)


def solved(fleet, radio=SQUARES, users=PAIRS, **rules):
    return otmodel.solve(otmodel.Instance(users, fleet, radio, **rules), threads=1)


def brackets(result, truth, gap=0.02):
    """The plan is nearly the optimum, and the bound is on its other side."""
    value, bound = result.objective.value, result.objective.bound
    assert value == pytest.approx(truth, rel=2e-3)
    assert min(value, bound) * (1 - 1e-8) <= truth <= max(value, bound) * (1 + 1e-8)
    assert result.gap <= gap
    assert result.bound_ignores == ()


def test_the_least_range_is_half_of_the_wider_pair():
    brackets(solved(otmodel.Fleet.free(2, altitude=50), objective="max-range"), 100)


def test_the_least_loss_is_at_the_lowest_altitude():
    brackets(
        solved(otmodel.Fleet.free(2, altitude=(50, 900)), objective="max-loss"), 100**2 + 50**2
    )


def test_the_worst_power_is_that_of_the_wider_pair():
    brackets(
        solved(otmodel.Fleet.free(2, altitude=50), objective="max-power"), 2 * (100**2 + 50**2)
    )


def test_the_highest_rate_follows_from_shannons_law():
    fleet = otmodel.Fleet.free(2, altitude=50, bandwidth=1e6, max_power=1e-3)
    result = solved(fleet, otmodel.Radio("free-space", noise=1e-9), objective="rate")
    brackets(result, 1e6 / 2 * math.log2(1 + 1e-3 / (1e-9 * 2 * (100**2 + 50**2))))
    assert result.power > 1e-3


def test_a_rate_that_is_given_is_a_floor():
    fleet = otmodel.Fleet.free(2, altitude=50, bandwidth=1e6, max_power=1e-3)
    result = solved(fleet, otmodel.Radio("free-space", rate=1e7, noise=1e-9), objective="rate")
    assert result.status == "infeasible"


@pytest.mark.parametrize(("metres", "fewest"), [(20, 4), (50, 3), (150, 2), (3000, 1)])
def test_the_fewest_uavs_within_a_range(metres, fewest):
    result = solved(otmodel.Fleet.free(5), objective="uavs", max_range=metres)
    assert (result.status, result.objective.value) == ("optimal", fewest)
    assert result.solution.flies.sum() == fewest


def test_the_fewest_of_unequal_uavs_are_the_ones_that_suit():
    """Only the last UAV has both the room for a pair and the power for the wider one."""
    equipment = {"max_users": [1, 2, 1, 2], "max_power": [1e9, 1e4, 1e9, 3e4]}
    result = solved(otmodel.Fleet.free(4, altitude=50, **equipment), objective="uavs")
    assert result.status == "optimal"
    assert result.solution.flies.tolist() == [False, True, False, True]


def test_no_uav_flies_where_a_mast_serves_all():
    fleet = otmodel.Fleet.free(2, existing=otmodel.Fleet.fixed([[2500, 0, 30]]))
    result = solved(fleet, objective="uavs", max_range=3000)
    assert (result.status, result.objective.value) == ("optimal", 0)


def test_the_fewest_of_given_sites_with_free_altitudes():
    fleet = otmodel.Fleet.fixed([[0, 0], [100, 0], [200, 0], [5000, 30]], altitude=(10, 90))
    result = solved(fleet, objective="uavs", max_range=120)
    assert result.status == "optimal"
    assert result.solution.flies.tolist() == [False, True, False, True]


def test_points_that_must_be_served_are_proved_too_far_apart():
    users = PAIRS.but(penalty=[np.inf, 0, np.inf, 0])
    result = solved(
        otmodel.Fleet.free(1, altitude=50, max_power=1e5), users=users, objective="served"
    )
    assert result.status == "infeasible"


@pytest.mark.parametrize("cap", [None, 2.5e4])
def test_a_utility_is_bounded_above_the_best_of_a_grid(cap):
    users = otmodel.Users([[0, 0], [120, 0], [60, 90], [400, 400]], [1, 2, 1, 1])
    utility = otmodel.Utility(lambda loss: np.log2(1 + 1e4 / loss))
    result = solved(
        otmodel.Fleet.free(1, altitude=50, max_power=cap), users=users, objective=utility
    )
    places = np.mgrid[0:401:2, 0:401:2].reshape(2, -1).T
    losses = ((places[:, None] - users.xy) ** 2).sum(axis=2) + 50**2
    cells = np.indices([2] * 4).reshape(4, -1) * users.weights[:, None]
    best = (np.log2(1 + 1e4 / losses) @ cells)[losses @ cells <= (cap or np.inf)].max()
    assert result.objective.value >= best * (1 - 1e-3)
    assert best <= result.objective.bound
    assert result.gap <= 0.03


def test_an_infeasible_solve_says_how_much_can_be_served():
    instance = otmodel.Instance(PAIRS, otmodel.Fleet.free(2), max_range=50)
    result = otmodel.solve(instance)
    assert result.status == "infeasible"
    assert "The best plan serves 75% of the load: --objective served" in result.reason
    assert otmodel.solve(replace(instance, objective="served", serve=0)).objective.value == 3


def test_a_sweep_proves_that_one_uav_fewer_breaks_a_cap():
    instance = otmodel.Instance(PAIRS, otmodel.Fleet.free(1, altitude=50, max_power=1e4), SQUARES)
    study = otmodel.sweep(instance, [2, 3])
    assert (study.most_ruled_out(), study.fewest_uavs()) == (2, 3)
