"""Objectives under which nobody may be left out, or nobody who has an infinite penalty."""

import numpy as np
import pytest

import otmodel
from otmodel import Fleet, Instance, Users, Utility

LINE = [[0, 0], [100, 0], [1000, 0]]


def solved(instance):
    return otmodel.solve(instance, threads=1, time_limit=1.5)


@pytest.mark.parametrize("weight", [1e-8, 1e-14])
def test_a_point_of_almost_no_weight_is_reached_too(weight):
    users = Users(LINE, [1, 1, weight])
    fewest = solved(Instance(users, Fleet.among(LINE), max_range=150, objective="uavs"))
    assert (fewest.objective.value, fewest.objective.bound) == (2, 2)
    shortest = solved(Instance(users, Fleet.free(1), objective="max-range"))
    assert shortest.objective.value == pytest.approx(500)


@pytest.mark.parametrize(
    "fleet", [Fleet.among(LINE, 1), Fleet.fixed(LINE, max_users=[3, 0, 0])], ids=["among", "fixed"]
)
def test_a_utility_is_proved_where_all_must_be_served(fleet):
    utility = Utility(lambda loss: np.log1p(1e6 / loss))
    instance = Instance(Users(LINE), fleet, serve=1, objective=utility)
    values = utility(instance.path_loss(fleet.sites)).sum(axis=1)
    result = solved(instance)
    assert result.status == "optimal"
    assert result.objective.value == pytest.approx(values.max() if fleet.count == 1 else values[0])


def test_a_point_that_is_owed_needs_one_uav():
    users, fleet = Users(LINE, penalty=[np.inf, 0, 0]), Fleet.fixed(LINE, altitude=(100, 500))
    result = otmodel.solve(Instance(users, fleet, objective="uavs"), threads=1, prove=False)
    assert (result.objective.value, result.objective.bound) == (1, 1)


def test_the_default_rate_has_no_part_in_how_much_could_be_served():
    fleet = Fleet.fixed(LINE[:1], max_power=1e-12)
    result = solved(Instance(Users(LINE), fleet, max_range=150, objective="rate"))
    assert result.status == "infeasible"
    assert "serves 66.6% of the load, and none more than 66.7%" in result.reason
