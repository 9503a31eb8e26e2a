import numpy as np
import pytest

import otmodel
from otmodel.library.families import city
from otmodel.methods.among import select
from otmodel.problem.options import Options
from otmodel.runtime.clock import Clock
from otmodel.runtime.job import Job
from otmodel.runtime.progress import ProgressLog
from otmodel.runtime.workers import Workers
from tests.enumeration import least_power
from tests.milp.problems import cell_problem, scanned_optimum
from tests.poor_starts import SEARCH_OFF
from tests.selection.instances import dearest_start, subsets, tiny_selection


def selected(instance, start, clock=None, log=None, params=None, **options):
    """The true power of a valid answer, and its bound."""
    job = Job(
        instance,
        Options(threads=1, **options),
        clock or Clock(600),
        Workers(),
        log or ProgressLog(),
    )
    outcome = select(job, start, params=params)
    evaluation = otmodel.evaluate(instance, outcome.solution.positions, outcome.solution.shares)
    assert evaluation.violations == ()
    return evaluation.power, outcome.bound


@pytest.mark.parametrize(("reduce", "seeds"), [(True, range(40)), (False, range(8))])
def test_whole_points_reach_the_best_of_all_subsets(reduce, seeds):
    for instance in map(tiny_selection, seeds):
        if (start := dearest_start(instance)) is not None:
            power, bound = selected(instance, start, reduce=reduce, gap=1e-7)
            least = min(map(least_power, subsets(instance)))
            assert (1 - 1e-7) * power <= bound <= least * (1 + 1e-12)


@pytest.mark.parametrize(("reduce", "seeds", "sites"), [(True, range(10), 5), (False, [4], 3)])
def test_split_points_reach_the_best_of_all_subsets(reduce, seeds, sites):
    for seed in seeds:
        instance = tiny_selection(seed, split=True, sites=sites)
        if (start := dearest_start(instance)) is not None:
            power, bound = selected(instance, start, reduce=reduce)
            least = min(scanned_optimum(cell_problem(placed), 201) for placed in subsets(instance))
            assert (1 - 1e-4) * power <= bound <= least * (1 + 1e-12)


def test_the_candidates_tree_equals_enumeration_with_the_search_off():
    for instance in map(tiny_selection, range(40, 70)):
        if (start := dearest_start(instance)) is not None:
            power, bound = selected(instance, start, params=SEARCH_OFF, gap=1e-7)
            assert (1 - 1e-7) * power <= bound <= min(map(least_power, subsets(instance)))


def in_a_city(candidates, count, **radio):
    town = city(60, count, 2, weighted=True)
    fleet = otmodel.Fleet.among(
        town.users.xy[:candidates], count, bandwidth=town.fleet.bandwidth[0]
    )
    instance = otmodel.Instance(town.users, fleet, otmodel.Radio(**radio))
    return instance, otmodel.Solution(fleet.sites[:1], np.zeros(60))


def test_a_constant_load_cost_gives_the_p_median():
    instance, start = in_a_city(14, 4, load_cost="constant")
    least = instance.radio.noise * min(
        placed.path_loss(placed.fleet.sites).min(axis=0) @ instance.users.weights
        for placed in subsets(instance)
    )
    power, bound = selected(instance, start, gap=1e-7)
    assert (1 - 1e-7) * power <= bound <= least * (1 + 1e-12)


def test_a_city_agrees_with_the_association_of_every_subset():
    instance, start = in_a_city(6, 3)
    least = min(otmodel.solve(placed, threads=1).power for placed in subsets(instance))
    power, bound = selected(instance, start)
    assert (1 - 1e-4) * power <= bound <= least


def test_the_bound_is_valid_whenever_the_search_is_stopped():
    instance, start = in_a_city(10, 3)
    best, _ = selected(instance, start)
    for reports in (1, 3, 9, 20):
        clock = Clock(600)
        log = ProgressLog(clock, lambda _, n=reports: len(log.history) < n or clock.interrupt())  # noqa: B023
        assert selected(instance, start, clock, log)[1] <= best


def test_as_many_uavs_as_candidates_is_an_association():
    instance, start = in_a_city(3, 3)
    placed = otmodel.solve(instance.at(instance.fleet.sites), threads=1)
    assert selected(instance, start)[0] == pytest.approx(placed.power, rel=1e-4, abs=0)


def test_a_start_of_no_power_is_optimal():
    users = otmodel.Users([[0, 0], [5, 0]])
    instance = otmodel.Instance(users, otmodel.Fleet.among([[0, 0], [5, 0], [9, 0]], 2, altitude=0))
    start = otmodel.Solution(instance.fleet.sites[:2], [0, 1])
    assert selected(instance, start) == selected(instance, start, reduce=False) == (0, 0)
