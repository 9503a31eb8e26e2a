"""The bound and the reduction at arbitrary prices, where no search can hide a fault."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from otmodel.association.relaxation import cell_ascent
from otmodel.engine.master import solve_master
from otmodel.engine.node import Node
from otmodel.engine.posing import pose
from otmodel.engine.reduction import fixing
from otmodel.engine.reduction.fixing import fix_by_reduced_cost
from otmodel.engine.subproblem.pricing import best_column, subproblems
from otmodel.library.families import city
from otmodel.problem.cells import Cells
from otmodel.problem.shares import Shares
from otmodel.runtime.clock import Clock
from otmodel.runtime.workers import Workers
from tests.enumeration import all_assignments, tiny_instance


def random_subproblem(seed, split):
    rng = np.random.default_rng(seed)
    instance = tiny_instance(seed, split=split, points=9)
    problem = pose(instance, instance.fleet.sites, Workers()).problem
    problem = problem.deciding(np.array([0]), np.array([seed % 2]))
    ends = np.sort(rng.uniform(-0.3, 1, (2, problem.uav_count)), axis=0) * problem.weights.sum()
    allowed = rng.random(problem.loss.shape) < 0.9
    problem = replace(problem, allowed=allowed, min_load=ends[0].clip(0), max_load=abs(ends[1]) + 1)
    scale = problem.cost(problem.weights.sum() / 3)[0] * np.median(problem.loss)
    return problem, scale * rng.uniform(-1, 6, problem.point_count), scale


def values(problem, prices, cells):
    """f(x) of UAV 0 at each row of `cells`; inf where the row is not allowed."""
    cells = cells * problem.allowed[0]
    load = problem.base_load[0] + cells @ problem.weights
    loss_sum = problem.base_loss[0] + cells @ (problem.weights * problem.loss[0])
    value = problem.cost[0].power(load, loss_sum) - cells @ (problem.weights * prices)
    return np.where((problem.min_load[0] <= load) & (load <= problem.max_load[0]), value, np.inf)


@pytest.mark.parametrize("split", [False, True])
def test_pricing_is_valid_and_tight(split):
    for seed in range(200):
        problem, prices, scale = random_subproblem(seed, split)
        cells = np.array(list(itertools.product([0.0, 1], repeat=problem.point_count)))
        if split:  # some optimum holds part of only one point
            steps = np.eye(problem.point_count)[:, None] * np.linspace(0, 1, 41)[:, None]
            cells = (cells[:, None, None] + steps).clip(0, 1).reshape(-1, problem.point_count)
        truth = values(problem, prices, cells).min()
        home = np.zeros(problem.point_count, dtype=bool)
        sub = subproblems(problem, prices)[0]
        lower, cell = best_column(sub, home, 1e-8 * scale, 0 if split else 1e9 * scale)
        assert lower <= truth, seed
        if truth < np.inf:
            assert lower == pytest.approx(cell.value, abs=1e-6 * scale, rel=1e-8), seed
            assert cell.value <= truth + 1e-6 * scale + 1e-8 * abs(truth), seed


def reduced(instance, shares, ceiling, steps):
    clock, workers = Clock(np.inf), Workers()
    problem = replace(pose(instance, instance.fleet.sites, workers).problem, ceiling=ceiling)
    root = Node.root(problem, Cells.of(problem, shares), workers)
    ascent = cell_ascent(root, 1e-6 * ceiling, clock, workers)
    for _ in range(steps):
        ascent.step()
    return problem, fix_by_reduced_cost(problem, ascent.best, clock, workers)


def test_the_reduction_keeps_every_whole_solution_under_the_ceiling():
    pairs_removed = 0
    for seed in range(150):
        instance = tiny_instance(seed)
        assignments, powers = all_assignments(instance)
        ceiling = np.sort(powers)[seed % 4]
        if ceiling == np.inf or not instance.users.weights.all():
            continue
        _, reduction = reduced(
            instance, Shares.whole(assignments[powers.argmin()]), ceiling, seed % 9
        )
        assert reduction is not None, seed
        left = reduction.problem
        pairs_removed += (~left.allowed).sum()
        for shares in map(Shares.whole, assignments[powers <= ceiling]):
            assert left.allowed[shares.uav, shares.point].all(), seed
            assert (left.min_load <= left.loads(shares)).all(), seed
            assert (left.loads(shares) <= left.max_load).all(), seed
    assert pairs_removed > 300  # or the test would be empty


@pytest.mark.parametrize(("margin", "value"), [("SLACK_MARGIN", -0.2), ("CEILING_MARGIN", -1e-3)])
def test_that_test_notices_a_slack_that_is_too_small(margin, value, monkeypatch):
    monkeypatch.setattr(fixing, margin, value)
    with pytest.raises(AssertionError):
        test_the_reduction_keeps_every_whole_solution_under_the_ceiling()


def test_certain_shares_hold_in_every_split_solution_under_the_ceiling():
    certain_points = 0
    for seed in range(100):
        instance, rng = tiny_instance(seed, split=True), np.random.default_rng(seed)
        assignments, powers = all_assignments(instance)
        if powers.min() == np.inf or not instance.users.weights.all():
            continue
        best = Shares.whole(assignments[powers.argmin()])
        problem, reduction = reduced(instance, best, 1.02 * powers.min(), 12)
        certain_points += reduction.certain.sum()
        table = best.table(*problem.loss.shape)
        for _ in range(150):  # a random walk among the solutions under the ceiling
            trial, point = table.copy(), rng.integers(problem.point_count)
            towards = np.eye(problem.uav_count)[rng.integers(problem.uav_count)]
            trial[:, point] += rng.random() ** 3 * (towards - trial[:, point])
            if Cells.of(problem, Shares.from_table(trial)).objective <= problem.ceiling:
                table = trial
                assert (table >= reduction.certain).all(), seed
    assert certain_points > 50  # or the test would be empty


def solved_master(seed, size, rank):
    """A random master problem with three groups, and its solution."""
    rng = np.random.default_rng(seed)
    vectors, costs, group = rng.normal(size=(size, rank)), rng.random(size), np.arange(size) % 3
    gram, mix = vectors @ vectors.T, np.zeros(size)
    solve_master(gram, costs, group, mix)
    return gram, costs, group, mix


@pytest.mark.parametrize("seed", range(5))
def test_the_mixture_matches_a_general_solver(seed):
    gram, costs, group, mix = solved_master(seed, 12, 5)

    def objective(y):
        return y @ gram @ y / 2 + costs @ y

    sums = {"type": "eq", "fun": lambda y: np.bincount(group, y) - 1}
    truth = minimize(
        objective, np.full(12, 0.25), bounds=[(0, 1)] * 12, constraints=sums, tol=1e-12
    )
    assert objective(mix / np.bincount(group, mix)[group]) == pytest.approx(truth.fun, rel=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_a_mixture_of_many_columns_leaves_no_direction_of_descent(seed):
    """With so many, most pivots price a shortlist only."""
    gram, costs, group, mix = solved_master(seed, 600, 80)
    slopes = gram @ mix + costs
    least = np.array([slopes[group == own].min() for own in range(3)])
    assert np.count_nonzero(mix) > 30
    assert np.bincount(group, mix) == pytest.approx(1, abs=1e-4)
    assert slopes[mix > 0] == pytest.approx(least[group[mix > 0]], abs=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_pricing_many_points_in_bands_matches_a_scan_of_all_loads(seed):
    instance, rng = city(1200, 4, 5, seed=seed), np.random.default_rng(seed)
    problem = pose(instance, instance.fleet.sites, Workers()).problem
    prices = np.median(problem.loss[0]) * 10.0 ** (seed - 4) * rng.lognormal(0, 1, 1200)
    scales = problem.cost[0](np.arange(1201))
    truth = min(np.sort(s * problem.loss[0] - prices)[:load].sum() for load, s in enumerate(scales))
    home = problem.loss.argmin(axis=0) == 0
    lower, cell = best_column(subproblems(problem, prices)[0], home, 1e-9 * abs(truth), 0.0)
    assert lower <= truth
    assert (lower, cell.value) == pytest.approx((truth, truth), rel=1e-7, abs=0)
