"""Candidates at one position are told apart by their indices."""

import copy
import pickle

import numpy as np
import pytest

import otmodel
from otmodel.methods.registry import METHODS

TWINS = [[0, 0, 100], [0, 0, 100], [900, 0, 100]]
USERS = otmodel.Users([[0, 0], [50, 0]])


def with_table(count=1):
    table = otmodel.LossTable([[1, 1], [2, 2], [5, 5]], linear=True)
    radio = otmodel.Radio(table, "constant", noise=1)
    return otmodel.Instance(USERS, otmodel.Fleet.among(TWINS, count), radio)


@pytest.mark.parametrize(
    "instance", [otmodel.Instance(USERS, otmodel.Fleet.among(TWINS, 1)), with_table()]
)
def test_an_edit_that_bars_a_twin_gets_the_other(instance):
    model = otmodel.build(instance)
    model.flies[0].fix(0)
    solution = otmodel.solve_model(instance, model).solution
    assert solution.sites.tolist() == [1]
    assert solution.positions.tolist() == [[0, 0, 100]]
    assert otmodel.evaluate(instance, solution.positions, solution.assignment).sites.tolist() == [1]


def test_the_candidates_keep_the_positions_that_they_were_given():
    assert with_table().fleet.sites.tolist() == TWINS


def test_rows_of_the_sites_name_them_and_bare_positions_mean_the_cheapest():
    instance = with_table()
    rows = instance.fleet.sites[[1]]
    for named in (rows, copy.deepcopy(rows), pickle.loads(pickle.dumps(rows))):
        assert otmodel.evaluate(instance, named, [0, 0]).power == 4
    assert instance.path_loss(rows).tolist() == [[2, 2]]
    assert otmodel.solve(instance.at(rows)).power == 4
    assert otmodel.evaluate(instance, rows.tolist(), [0, 0]).power == 2
    assert type(rows + 0) is np.ndarray
    assert type(rows.max()) is np.float64


@pytest.mark.parametrize(("sites", "power"), [([1], 4), ([2], 2), ([7], 2)])
def test_an_index_counts_only_if_the_site_is_at_that_position(sites, power):
    solution = otmodel.Solution(TWINS[:1], [0, 0], sites=sites)
    assert otmodel.evaluate(with_table(), solution.positions, [0, 0]).power == power


def test_two_uavs_cannot_name_one_site():
    instance = with_table(count=2)
    assert otmodel.evaluate(instance, instance.fleet.sites[[0, 0]], [0, 1]).power == 3
    assert not otmodel.evaluate(instance, instance.fleet.sites[[2, 2]], [0, 1]).feasible


@pytest.mark.parametrize("sites", [[0, 1], [-1], [0.5], "a"])
def test_bad_indices_are_refused(sites):
    with pytest.raises(otmodel.InputError):
        otmodel.Solution(TWINS[:1], [0, 0], sites=sites)


def twins(losses, count):
    radio = otmodel.Radio(otmodel.LossTable(losses, linear=True), "constant", noise=1)
    return otmodel.Instance(USERS, otmodel.Fleet.among(TWINS[:2], count), radio)


def test_the_indices_count_when_every_candidate_flies():
    instance = twins([[1, 100], [100, 1]], 2)
    assert otmodel.evaluate(instance, instance.fleet.sites[[1, 0]], [0, 1]).power == 200


@pytest.mark.parametrize("method", METHODS)
def test_every_method_names_the_sites_at_which_it_was_scored(method):
    instance = twins([[100, 100], [1, 1]], 1)
    result = otmodel.solve(instance, method=method, time_limit=0.3)
    assert result.power == [200, 2][result.solution.sites[0]]
    assert otmodel.solve(instance.at(result.solution.positions)).power == result.power
