import itertools
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from numba.core import event

import otmodel
from experiments.benchmarks.generated import towns
from experiments.benchmarks.published import p_median
from otmodel.engine.candidates import Candidates
from otmodel.engine.marginal import MarginalCosts
from otmodel.heuristics.candidates.local_search import LocalSearch
from otmodel.heuristics.candidates.swaps import SwapTable, swap_search
from otmodel.methods import plans
from otmodel.methods.among import select
from otmodel.methods.warm_up import warm_up
from otmodel.oracles import median as ranking
from otmodel.problem.cells import no_cells
from otmodel.runtime.clock import Clock
from tests.poor_starts import job_for
from tests.rules import fault, optimum, ruled_instance, site_sets, true_powers, whole_tables
from tests.selection.instances import ONLY_LEAVES, capacitated


def random_table(seed):
    """Losses with ties, zeros, a wide range or forbidden pairs, and weights that may be heavy."""
    rng = np.random.default_rng(seed)
    shape = int(rng.integers(6, 13)), int(rng.integers(8, 30))
    table = [rng.integers(0, 6, shape) + 0.0, rng.uniform(1, 2, shape), rng.lognormal(0, 6, shape)]
    table = np.where(rng.random(shape) < 0.25 * (seed % 2), np.inf, table[seed % 3])
    weights = 1 + rng.pareto(0.7, shape[1]) * (seed % 5 < 2)
    return table, weights, int(rng.integers(1, 5)), int(seed % 7 < 2)


def posed_table(table, weights, count, existing):
    places = np.column_stack([np.arange(len(table)), np.zeros(len(table))])
    stations = otmodel.Fleet.fixed(places[:1]) if existing else None
    return otmodel.Instance(
        otmodel.Users(np.zeros((len(weights), 2)), weights),
        otmodel.Fleet.among(places[existing:], count, existing=stations, as_given=True),
        otmodel.Radio(otmodel.LossTable(table), "constant", noise=1.0),
    )


@pytest.mark.parametrize("entries", [ranking.MOST_ENTRIES, 60])
def test_the_p_median_bound_equals_enumeration_from_the_worst_start(entries):
    solved = 0
    for seed in range(60 if entries > 60 else 20):
        table, weights, count, existing = drawn = random_table(seed)
        others = itertools.combinations(range(existing, len(table)), count)
        sets = [[*range(existing), *some] for some in others]
        powers = np.array([table[sites].min(axis=0) @ weights for sites in sets])
        if powers.min() == np.inf:
            continue
        instance, worst = posed_table(*drawn), sets[np.where(powers < np.inf, powers, -1).argmax()]
        start = otmodel.Solution(instance.fleet.sites[worst], table[worst].argmin(axis=0))
        with mock.patch.object(ranking, "MOST_ENTRIES", entries):
            bound = select(job_for(instance, gap=1e-7), start, params=ONLY_LEAVES).bound
        assert (1 - 1e-7) * powers.min() <= bound <= powers.min(), seed
        solved += 1
    assert solved >= 15


def test_the_subgradient_bound_holds_under_every_rule_from_the_worst_start():
    solved = 0
    for seed in range(30, 70):
        instance = ruled_instance(seed, choose=True)
        tables, sites = whole_tables(instance), site_sets(instance)[-1]
        powers = true_powers(instance, sites, tables).sum(axis=1)
        if powers.min() == np.inf or len(np.unique(instance.fleet.sites, axis=0)) == 1:
            continue
        x = tables[np.where(powers < np.inf, powers, -1).argmax()]
        cells = np.where(x.any(axis=0), x.argmax(axis=0), -1)
        start = otmodel.Solution(instance.fleet.sites[list(sites)], cells)
        bound = select(job_for(instance), start, params=ONLY_LEAVES).bound
        least = optimum(instance)[0]
        assert least * (1 - 1e-4) <= bound <= least * (1 + 1e-12), seed
        solved += 1
    assert solved >= 15


def test_whole_solves_keep_every_rule_with_the_subgradient_bound():
    with mock.patch.object(plans, "DEFAULT", replace(plans.DEFAULT, most_for_bundle=0)):
        for seed in range(80, 92):
            assert fault(ruled_instance(seed, choose=True)) is None, seed


@pytest.mark.parametrize("is_local", [False, True])
def test_no_single_swap_improves_the_search(is_local):
    for seed in range(60):
        table, weights, count, existing = random_table(seed)
        rng, uavs, penalty = np.random.default_rng(seed), count + existing, 1e12
        entering, required = np.arange(existing, len(table) - 1), np.arange(len(table)) < existing
        costs = MarginalCosts(1 + is_local * rng.random(uavs), is_local * rng.random(uavs))
        movers = rng.integers(uavs, size=len(entering)) if is_local else None

        def total(sites):
            prices = costs.scale[:, None] * table[sites] + costs.offset[:, None]  # noqa: B023
            return prices.min(axis=0).clip(max=penalty) @ weights  # noqa: B023

        swaps = SwapTable(table, weights, penalty, required, np.zeros(len(table)))
        chosen, value = swap_search(swaps, np.arange(uavs), entering, Clock(600), costs, movers)
        assert value == pytest.approx(total(chosen), rel=1e-12)
        assert len(set(chosen)) == uavs
        assert len(table) - 1 not in chosen
        assert chosen[0] == 0 or not existing
        for (k, site), uav in itertools.product(enumerate(entering), range(existing, uavs)):
            if site not in chosen and (movers is None or movers[k] == uav):
                assert total(np.where(np.arange(uavs) == uav, site, chosen)) >= value * (1 - 1e-8)


def test_the_search_needs_no_coordinates():
    """With its table and nonsense for places, the search alone comes near the proved optimum."""
    instance = towns(6, seed=1, size=150)
    least = otmodel.solve(instance, threads=1, gap=0.01).lower_bound
    table = otmodel.LossTable(instance.path_loss(instance.fleet.sites))
    blind = replace(
        instance,
        users=otmodel.Users(np.zeros((150, 2)), instance.users.weights),
        radio=replace(instance.radio, channel=table),
    )
    job = job_for(blind)
    candidates = Candidates.of(blind, job.workers)
    assert (
        least
        <= LocalSearch(candidates, job).iterated(no_cells(candidates.problem)).objective
        <= 1.05 * least
    )


def test_the_start_is_never_behind_kmeans():
    instance = towns(12, seed=2, size=150)
    moved = otmodel.solve(instance, method="kmeans", threads=1).solution.positions
    plain = otmodel.solve(instance.at(moved), method="lemma1", threads=1)
    assert otmodel.solve(instance, threads=1, gap=0.9).power <= plain.power


def test_no_kernel_of_the_selection_compiles_inside_the_time_limit():
    warm_up(candidates=True)
    table = np.random.default_rng(0).integers(1, 99, (30, 30)) + 0.0
    with event.install_recorder("numba:compiler_lock") as recorder:
        otmodel.solve(p_median(table, 3))
        otmodel.solve(towns(4, seed=0, size=120), gap=0.02)
        otmodel.solve(capacitated(0, points=40, sites=40, count=20)[0], gap=0.02)
    assert recorder.buffer == []


def test_a_rounding_that_finds_an_optimum_of_0_ends_the_ascent():
    for seed in range(8):
        rng = np.random.default_rng(seed)
        table = np.where(rng.random((40, 30)) < 0.15, 0.0, 1.0)
        owners = rng.integers(0, 5, 30)
        table[rng.permutation(40)[owners], np.arange(30)] = 0
        result = otmodel.solve(posed_table(table, np.ones(30), 5, 0), threads=1)
        assert (result.status, result.power) == ("optimal", 0)
