import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog, minimize_scalar

import otmodel
from otmodel.check.lemma1 import bellman_ford, cross_check
from otmodel.library.families import city
from otmodel.runtime import workers
from tests.enumeration import all_assignments, tiny_instance


def agreement(instance, solution):
    return cross_check(instance, solution)[0]


def exchange_test(instance, solution):
    return cross_check(instance, solution)[1]


def cheapest_cells(instance, loads):
    """The best split cells at these loads, from a transport LP."""
    sites, weights = instance.fleet.sites, instance.users.weights
    costs = instance.load_cost(loads)[:, None] * instance.path_loss(sites) * weights
    served = np.tile(np.eye(len(weights)), len(sites))
    rows = np.vstack([served, np.kron(np.eye(len(sites)), weights)])
    found = linprog(costs.ravel() / costs.mean(), A_eq=rows, b_eq=[*np.ones(len(weights)), *loads])
    return otmodel.Solution(sites, found.x.reshape(costs.shape))


@pytest.fixture(scope="module")
def pair():
    """Two UAVs with split points, and the load of the first at the optimum."""
    instance = city(40, 2, 2, weighted=True, split=True)
    total = instance.users.total

    def power(load):
        cells = cheapest_cells(instance, [load, total - load])
        return otmodel.evaluate(instance, cells.positions, cells.shares).power

    found = minimize_scalar(power, bounds=(0, total), options={"xatol": 1e-9})
    return instance, found.x


def test_an_optimum_agrees_and_wrong_loads_do_not(pair):
    instance, best = pair
    total = instance.users.total
    agreeing, passed = cross_check(instance, cheapest_cells(instance, [best, total - best]))
    assert agreeing > 1 - 1e-6
    assert passed is True
    skewed = cheapest_cells(instance, [best / 2, total - best / 2])
    assert agreement(instance, skewed) < 0.9
    assert exchange_test(instance, skewed) is True


def test_a_binding_limit_explains_a_low_load_and_a_slack_one_does_not(pair):
    instance, best = pair
    cells = cheapest_cells(instance, [best / 2, instance.users.total - best / 2])

    def with_limits(limits):
        fleet = otmodel.Fleet.fixed(
            cells.positions, bandwidth=instance.fleet.bandwidth, max_users=limits
        )
        return agreement(replace(instance, fleet=fleet), cells)

    assert with_limits([best / 2, np.inf]) == 1
    assert with_limits([best, np.inf]) < 0.9
    assert with_limits([np.inf, instance.users.total - best / 2]) < 0.9


def test_multipliers_pass_along_a_chain_of_full_uavs():
    base = city(60, 5, 2, split=True)
    fleet = otmodel.Fleet.fixed(base.fleet.sites, bandwidth=base.fleet.bandwidth, max_users=12)
    instance = replace(base, fleet=fleet)
    cells = cheapest_cells(instance, np.full(5, 12.0))
    assert cross_check(instance, cells) == (1, True)
    assert agreement(base, cells) < 1


def test_a_damaged_solution_fails():
    instance = city(60, 4, 2)
    cells = cheapest_cells(instance, np.full(4, 15.0))
    table = instance.path_loss(cells.positions)
    assert exchange_test(instance, cells) is True
    swapped, nearest = cells.assignment.copy(), table[:2].argmin(axis=1)
    swapped[nearest] = swapped[nearest[::-1]]
    damaged = otmodel.Solution(cells.positions, swapped)
    assert exchange_test(instance, damaged) is False


def test_a_damaged_optimum_loses_agreement(pair):
    instance, best = pair
    cells = cheapest_cells(instance, [best, instance.users.total - best])
    fractions = cells.fractions()
    fractions[:, :4] = fractions[::-1, :4]
    agreeing, passed = cross_check(instance, otmodel.Solution(cells.positions, fractions))
    assert agreeing < 0.97
    assert passed is False


@pytest.mark.parametrize("seed", range(25))
def test_exchange_test_passes_exactly_the_best_cells_at_their_loads(seed):
    tiny = tiny_instance(seed, uavs=3, points=5)
    fleet = otmodel.Fleet.fixed(tiny.fleet.sites, bandwidth=[1e6, 2e6, 3e6])
    instance = otmodel.Instance(otmodel.Users(tiny.users.xy), fleet, tiny.radio)
    assignments, powers = all_assignments(instance)
    loads = np.array([np.bincount(assignment, minlength=3) for assignment in assignments])
    for wanted in ([2, 2, 1], [0, 2, 3]):
        rivals = np.flatnonzero((loads == wanted).all(axis=1))
        for index in rivals:
            passed = exchange_test(instance, otmodel.Solution(fleet.sites, assignments[index]))
            excess = powers[index] / powers[rivals].min() - 1
            assert passed == (excess < 1e-12) or 1e-12 <= excess < 1e-4


def test_it_does_not_apply_to_whole_points_of_unequal_weight():
    instance = city(20, 2, 2, weighted=True)
    assert (
        exchange_test(instance, otmodel.Solution(instance.fleet.sites, np.arange(20) % 2)) is None
    )


@pytest.mark.parametrize(("split", "expected"), [(False, 1), (True, 0)])
def test_an_idle_uav_undercuts_only_for_split_points(split, expected):
    fleet = otmodel.Fleet.fixed([[0, 0], [5000, 0]])
    instance = otmodel.Instance(otmodel.Users([[0, 0], [9, 0]]), fleet, split=split)
    assert cross_check(instance, otmodel.Solution(fleet.sites, [0, 0])) == (expected, True)


def test_ties_and_empty_points_count_as_agreement():
    fleet = otmodel.Fleet.fixed([[-50, 0], [50, 0]])
    users = otmodel.Users([[0, 10], [0, -10], [60, 0]], [1, 1, 0])
    solution = otmodel.Solution(fleet.sites, [0, 1, 0])
    assert cross_check(otmodel.Instance(users, fleet), solution) == (1, True)


@pytest.mark.parametrize("seed", range(30))
def test_potentials_exist_exactly_when_no_cycle_is_negative(seed):
    lengths = np.random.default_rng(seed).integers(-2, 14, (6, 6)).astype(float)
    np.fill_diagonal(lengths, np.inf)
    cycles = (c for size in range(2, 7) for c in itertools.permutations(range(6), size))
    shortest = min(lengths[cycle, cycle[1:] + cycle[:1]].sum() for cycle in cycles)
    found, cycle = bellman_ford(lengths)
    assert bool(cycle) == (shortest < 0)
    if cycle:
        assert lengths[cycle, cycle[1:] + cycle[:1]].sum() < 0
    else:
        assert (found <= found[:, None] + lengths).all()


@pytest.mark.parametrize("method", ["exact", "voronoi"])
def test_blocks_and_threads_change_nothing(method, monkeypatch):
    base = city(300, 5, 2, seed=4)
    weights = np.where(np.arange(300) < 100, 0.0, 1.0)  # whole blocks without users
    instance = replace(base, users=otmodel.Users(base.users.xy, weights))
    solution = otmodel.solve(instance, method=method).solution
    at_once = cross_check(instance, solution)
    monkeypatch.setattr(workers, "BLOCK", 16)
    with workers.Workers(2) as threads:
        assert cross_check(instance, solution, threads) == at_once
    assert at_once[1] is (method == "exact")
