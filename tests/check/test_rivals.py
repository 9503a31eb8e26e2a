"""The search for a solution beyond a bound, against the enumeration of all solutions."""

from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pytest

import otmodel
from otmodel.check.rivals import objective_beyond

UTILITY = otmodel.Utility(lambda loss: 1e6 / loss)
OBJECTIVES = ["served", UTILITY, "uavs", "max-power", "max-range", "max-loss", "rate"]


def every_solution(instance):
    stations = range(-instance.leaves_out, 2)
    for sites in combinations(range(3), 2):
        positions = instance.fleet.sites[list(sites)]
        for cells in product(stations, repeat=len(instance.users)):
            if (scored := otmodel.evaluate(instance, positions, cells)).feasible:
                yield scored.objective, otmodel.Solution(positions, cells)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_the_worst_solution_refutes_its_own_value_and_nothing_refutes_the_optimum(objective):
    rng = np.random.default_rng(3)
    users = otmodel.Users(rng.uniform(0, 900, (4, 2)), [1, 2, 3, 4])
    fleet = otmodel.Fleet.among(rng.uniform(0, 900, (3, 2)), 2, max_power=1e-3)
    instance = otmodel.Instance(users, fleet, objective=objective)
    sign = instance.criterion.sign
    (best, _), *_, (worst, poor) = sorted(every_solution(instance), key=lambda s: sign * s[0])
    assert sign * best < sign * worst
    assert sign * best <= sign * objective_beyond(instance, poor, worst, True) < sign * worst
    assert objective_beyond(instance, poor, best * (1 - sign * 1e-9), True) is None


def test_a_free_uav_moves_to_the_crowd_and_takes_whom_its_limit_allows():
    users = otmodel.Users([[0, 0], [2000, 0], [2050, 0], [2000, 50]], [1, 5, 5, 5])
    fleet = otmodel.Fleet.free(1, max_users=10)
    instance = otmodel.Instance(users, fleet, max_range=100, objective="served")
    alone = otmodel.Solution([[0, 0, 100]], [0, -1, -1, -1])
    assert objective_beyond(instance, alone, 9, move_uavs=True) == 10
    assert objective_beyond(instance, alone, 1, move_uavs=False) is None


def test_a_share_to_serve_lets_the_farthest_point_go():
    users = otmodel.Users([[0, 0], [100, 0], [900, 0]], [5, 5, 1])
    instance = otmodel.Instance(users, otmodel.Fleet.fixed([[0, 0]]), objective="max-range")
    everyone = otmodel.Solution(instance.fleet.sites, [0, 0, 0])
    assert objective_beyond(instance, everyone, 800, False) is None
    assert objective_beyond(replace(instance, serve=0.9), everyone, 800, False) == 100
