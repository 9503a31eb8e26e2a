from dataclasses import replace

import numpy as np
import pytest

import otmodel
from otmodel.check.refutation import objective_below
from otmodel.library.families import city
from tests.enumeration import all_assignments, tiny_instance

KMEANS = otmodel.Radio("free-space", "constant", noise=1)
LINE = otmodel.Users([[0, 0], [2, 0], [10, 0], [12, 0]])


def refutes(instance, solution, gap=1e-4, move_uavs=False):
    """Whether the claim that `solution` is within `gap` of the optimum is shown to be false."""
    bound = otmodel.evaluate(instance, solution.positions, solution.shares).objective * (1 - gap)
    return objective_below(instance, solution, bound, move_uavs) is not None


def voronoi(instance):
    sites = instance.fleet.sites
    return otmodel.Solution(sites, instance.path_loss(sites).argmin(axis=0))


@pytest.mark.parametrize("seed", range(60))
def test_a_true_bound_stands_and_the_worst_solution_falls(seed):
    instance = tiny_instance(seed)
    assignments, powers = all_assignments(instance)
    valid = np.flatnonzero(np.isfinite(powers))
    for index in valid[:: len(valid) // 5 + 1]:
        solution = otmodel.Solution(instance.fleet.sites, assignments[index])
        assert objective_below(instance, solution, powers.min() * (1 - 1e-9), False) is None
    if len(valid) == len(powers) and powers.max() > 1.01 * powers.min():
        assert refutes(
            instance, otmodel.Solution(instance.fleet.sites, assignments[powers.argmax()])
        )


@pytest.mark.parametrize("split", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
def test_voronoi_cells_fall_even_if_no_one_point_matters(weighted, split):
    instance = city(20_000, 5, 2, weighted=weighted, split=split)
    assert refutes(instance, voronoi(instance), gap=0.01)


@pytest.mark.parametrize("split", [False, True])
def test_full_uavs_exchange_their_points_around_a_cycle(split):
    sites = [[0, 0, 0], [10, 0, 0], [5, 9, 0]]
    users = otmodel.Users([[0, 0], [0, 1], [1, 0], [10, 0], [10, 1], [5, 9]])
    instance = otmodel.Instance(users, otmodel.Fleet.fixed(sites, max_users=2), KMEANS, split)
    best = otmodel.Solution(sites, [0, 2, 0, 1, 1, 2])
    assert not refutes(instance, best, gap=1e-9)
    assert refutes(instance, otmodel.Solution(sites, [1, 2, 0, 2, 1, 0]), gap=0.5)


def test_one_heavy_point_is_split():
    fleet = otmodel.Fleet.fixed([[0, 0], [100, 0]])
    whole = otmodel.Instance(otmodel.Users([[40, 0]], [100]), fleet)
    assert not refutes(whole, voronoi(whole))
    assert refutes(replace(whole, split=True), voronoi(whole), gap=0.3)


@pytest.mark.parametrize(
    ("fleet", "poor", "best"),
    [
        (otmodel.Fleet.free(2, altitude=0), [1.1, 0, 0], [1, 0, 0]),
        (otmodel.Fleet.fixed([[1, 0], [11, 0]], altitude=(0, 9)), [1, 0, 1], [1, 0, 0]),
        (otmodel.Fleet.among([[0, 0], [1, 0], [11, 0]], 2, altitude=0), [0, 0, 0], [1, 0, 0]),
    ],
)
def test_uavs_move_as_far_as_the_fleet_allows(fleet, poor, best):
    instance = otmodel.Instance(LINE, fleet, KMEANS)
    poor, best = (otmodel.Solution([first, [11, 0, 0]], [0, 0, 1, 1]) for first in (poor, best))
    assert refutes(instance, poor, move_uavs=True)
    assert not refutes(instance, poor, move_uavs=False)
    assert not refutes(instance, best, move_uavs=True)


def test_a_uav_is_grounded_only_if_that_saves_its_opening_cost():
    """With one UAV on the ground, the power rises from 4 to 204."""
    for cost, falls in ((300, True), (199, False)):
        fleet = otmodel.Fleet.fixed([[1, 0], [11, 0]], altitude=0, opening_cost=cost)
        instance = otmodel.Instance(LINE, fleet, KMEANS)
        assert refutes(instance, voronoi(instance)) == falls


def test_a_uav_moves_to_a_candidate_that_needs_more_power_and_costs_less():
    sites, costs = [[6, 0], [7, 0], [8, 0]], {"opening_cost": [50, 0, 10], "max_users": [4, 3, 4]}
    instance = otmodel.Instance(LINE, otmodel.Fleet.among(sites, 1, altitude=0, **costs), KMEANS)
    dear, best = (otmodel.Solution([[x, 0, 0]], [0] * 4) for x in (6, 8))
    assert refutes(instance, dear, move_uavs=True)
    assert not refutes(instance, best, move_uavs=True)


def test_a_common_altitude_moves_as_one():
    instance = otmodel.Instance(
        LINE, otmodel.Fleet.free(2, altitude=(0, 9), common_altitude=True), KMEANS
    )
    assert refutes(instance, otmodel.Solution([[1, 0, 3], [11, 0, 3]], [0, 0, 1, 1]), 0.5, True)
