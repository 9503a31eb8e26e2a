import itertools
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, milp

import otmodel
from experiments.benchmarks.generated import towns
from experiments.stress.candidates import extreme
from experiments.stress.cells import counted_time
from otmodel.engine.candidates import Candidates
from otmodel.engine.goal import Goal
from otmodel.heuristics.candidates.annealing import HOT, Annealing
from otmodel.heuristics.candidates.local_search import LocalSearch
from otmodel.methods.among import select
from otmodel.methods.plans import DEFAULT
from otmodel.oracles.knapsacks import Knapsacks, add_cells, solve_knapsacks
from otmodel.selection import branching
from otmodel.selection.bounds import SubgradientBound
from otmodel.selection.diving import by_regions
from tests.poor_starts import job_for
from tests.selection.instances import ONLY_LEAVES, capacitated


def all_solutions(instance, costs, count):
    """Each point's candidate and the power, for every solution within the load limits."""
    sites, points = costs.shape
    site = np.array(list(itertools.product(range(sites), repeat=points)))
    loads = (site[:, None] == np.arange(sites)[:, None]) @ instance.users.demand
    powers = costs[site, np.arange(points)].sum(axis=1)
    fits = (loads <= instance.fleet.max_users[0]).all(axis=1) & ((loads > 0).sum(axis=1) <= count)
    return site[fits & (powers < np.inf)], powers[fits & (powers < np.inf)]


def solution_at(instance, site):
    chosen = np.union1d(site, np.setdiff1d(np.arange(5), site)[: 3 - len(set(site))])
    return otmodel.Solution(instance.fleet.sites[chosen], np.searchsorted(chosen, site))


def optimum_by_highs(instance, costs, count):
    sites, points = costs.shape
    each, limit, scale = np.eye(sites), instance.fleet.max_users[0], 1e3 / costs.max()
    rows = [
        LinearConstraint(np.c_[np.zeros((points, sites)), np.tile(np.eye(points), sites)], 1, 1),
        LinearConstraint(np.c_[-limit * each, np.kron(each, instance.users.demand)], ub=0),
        LinearConstraint(np.r_[np.ones(sites), np.zeros(costs.size)], ub=count),
    ]
    objective = np.r_[np.zeros(sites), scale * costs.ravel()]
    found = milp(
        objective, constraints=rows, integrality=1, bounds=(0, 1), options={"mip_rel_gap": 0}
    )
    return found.fun / scale


@pytest.mark.parametrize("seed", range(4))
def test_each_knapsack_has_the_value_of_its_best_subset(seed):
    rng, cells = np.random.default_rng(seed), np.array(list(itertools.product((0, 1), repeat=11)))
    loss, weights, prices = (
        rng.integers(0, 5, (60, 11)) + 0.0,
        rng.uniform(1, 6, 11),
        np.full(11, 3.5),
    )
    weights, limits = np.rint(weights) if seed % 2 else weights, rng.integers(1, 25, 60) + 0.0
    best = np.where(
        cells @ weights <= limits[:, None], (weights * (loss - prices)) @ cells.T, 0
    ).min(axis=1)
    sacks = Knapsacks.of(np.arange(60), loss, weights, limits, np.zeros(60), split=False)
    solve_knapsacks(sacks, prices, np.arange(60), lower := np.zeros(60))
    assert (lower <= best).all()
    assert lower == pytest.approx(best, rel=1e-7)
    for site, flies in enumerate(np.eye(60)):
        add_cells(sacks, flies, cell := np.zeros(11))
        assert cell @ (weights * (loss[site] - prices)) == pytest.approx(best[site])


def test_the_bound_equals_enumeration_from_the_worst_start():
    solved = 0
    for seed in range(40):
        instance, costs = capacitated(seed, points=6, count=3)
        site, powers = all_solutions(instance, costs, 3)
        if len(powers):
            start = solution_at(instance, site[powers.argmax()])
            bound = select(job_for(instance, gap=1e-7), start, params=ONLY_LEAVES).bound
            assert (1 - 1e-7) * powers.min() <= bound <= powers.min(), seed
            solved += 1
    assert solved >= 30


def test_only_whole_costs_give_the_power_a_step():
    for seed, has_step in ((1, True), (2, False), (9, True)):
        instance = capacitated(seed)[0]
        step = Candidates.of(instance, job_for().workers).objective_step
        assert step == has_step * instance.radio.noise


def test_annealing_finds_the_optimum_from_the_worst_start():
    for seed in (0, 1, 2, 3, 5, 9):
        instance, costs = capacitated(seed, points=6, count=3)
        (site, powers), job = all_solutions(instance, costs, 3), job_for(instance)
        candidates = Candidates.of(instance, job.workers)
        start = candidates.cells(solution_at(instance, site[powers.argmax()]))
        found = Annealing(candidates, np.random.default_rng(0)).run(start, HOT, job.clock)
        assert found.objective == pytest.approx(powers.min(), rel=1e-9, abs=0)


def test_regions_mend_a_poor_choice():
    instance = towns(20, seed=3, size=100)
    job = job_for(instance)
    candidates = Candidates.of(instance, job.workers)
    start = LocalSearch(candidates, job)._cells_at(np.arange(20))
    prices = (
        SubgradientBound(candidates, *DEFAULT.rounds)
        .root(Goal(candidates.problem, start, job))
        .prices
    )
    found = by_regions(candidates, start, prices, job, np.random.default_rng(0))
    solution = candidates.solution(found.shares)
    checked = otmodel.evaluate(instance, solution.positions, solution.assignment)
    assert checked.feasible
    assert checked.power == pytest.approx(found.objective, rel=1e-9, abs=0)
    assert found.objective < 0.8 * start.objective


def test_quotas_are_branched_on_and_keep_the_optimum():
    """The incumbent is the plain start's, so the optimum has to survive the branching."""
    with mock.patch.object(branching, "by_quota", wraps=branching.by_quota) as by_quota:
        for seed in (0, 1, 3, 5):
            instance, costs = capacitated(seed, points=24, sites=14, count=5)
            params = replace(DEFAULT, rounding=False)
            bound = select(job_for(instance, gap=1e-6), None, params=params).bound
            assert 1 - 1e-6 <= bound / optimum_by_highs(instance, costs, 5) <= 1 + 1e-9
    assert any(len(call.args[1].rows) > 1 for call in by_quota.call_args_list)


@pytest.mark.parametrize(("seed", "cost"), [(2, "constant"), (8, "constant"), (37, "shannon")])
def test_losses_of_0_and_1_are_solved_from_the_worst_start(seed, cost):
    """The first two dive from a bound of 0. In the last, estimates promise gains without end."""
    rng = np.random.default_rng(seed)
    count, losses = int(rng.integers(2, 5)), rng.random((6, 7)) < rng.choice([0.2, 0.4, 0.6])
    demand, places = rng.integers(1, 6, 7), np.c_[np.arange(6), np.zeros(6)]
    instance = otmodel.Instance(
        otmodel.Users(np.zeros((7, 2)), demand=demand),
        otmodel.Fleet.among(places, count, max_users=max(*demand, np.ceil(demand.sum() / count))),
        otmodel.Radio(otmodel.LossTable(losses + 0.0, linear=True), cost, noise=1.0),
    )
    with counted_time():
        params = replace(DEFAULT, most_for_bundle=0)
        bound = select(job_for(instance, 10), extreme(instance, -1)[1], params=params).bound
    least = extreme(instance, 1)[0]
    assert (1 - 1e-4) * least <= bound <= least
