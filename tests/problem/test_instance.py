import numpy as np
import pytest

from otmodel import Fleet, InputError, Instance, Radio, Solution, Users

XY = [[0, 0], [10, 0]]


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Users([]), "at least one point"),
        (lambda: Users([[0, 0], [np.nan, 0]]), "point 1"),
        (lambda: Users([[0, 0], [1]]), "rows of equal length"),
        (lambda: Users(XY, [1, -1]), "point 1: its weight"),
        (lambda: Users(XY, [0, 0]), "every weight is 0"),
        (lambda: Fleet.free(0), "number of UAVs"),
        (lambda: Fleet.free(2.5), "number of UAVs"),
        (lambda: Fleet.free(2, altitude=(300, 100)), "MIN <= MAX"),
        (lambda: Fleet.free(2, bandwidth=[1, 2, 3]), "one for each of 2"),
        (lambda: Fleet.among(XY, 2, bandwidth=[1, 2, 3]), "one for each of 2 candidates"),
        (lambda: Radio(load_cost="shanon"), "did you mean 'shannon'"),
        (lambda: Radio(load_cost="shannon-density"), "needs --noise"),
        (lambda: Instance(Users(XY, [5e4, 5e4]), Fleet.free(2)), "1,000 bit/s/Hz.*--users"),
        (lambda: Instance(Users(XY, [3000, 1]), Fleet.free(2)), "one point.*--split"),
        (lambda: Solution([[0, 0, 1]], [0, 1]), "point 1: its UAV"),
        (lambda: Solution([[0, 0, 1]], [0.5, 0]), "point 0: its UAV"),
    ],
)
def test_bad_values_are_refused_with_their_cause(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


def test_a_limit_that_forces_an_overload_on_another_uav_is_refused():
    fleet = Fleet.free(2, bandwidth=[50e6, 1e3], max_users=[1, np.inf])
    with pytest.raises(InputError, match="1,000 bit/s/Hz"):
        Instance(Users(XY), fleet)


def test_users_do_not_change_with_the_array_that_made_them():
    xy = np.zeros((1, 2))
    users = Users(xy)
    xy += 1
    assert not users.xy.any()


def test_a_table_of_fractions_gives_the_largest_share_and_the_parts():
    solution = Solution([[0, 0, 1], [5, 0, 1]], [[1, 0.25], [0, 0.75]])
    assert solution.assignment.tolist() == [0, 1]
    assert solution.shared == [(1, 0, 0.25), (1, 1, 0.75)]
