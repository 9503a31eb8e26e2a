"""Tight load limits: the knapsack bound, the beam search and the repair."""

from dataclasses import replace

import numpy as np
import pytest

import otmodel
from otmodel.engine.subproblem import knapsack
from otmodel.engine.subproblem.heavy import best_whole_column
from otmodel.engine.subproblem.pricing import best_column, subproblems
from otmodel.heuristics.cells import beam
from otmodel.heuristics.cells.lemma1 import lemma1_cells, split_optimum
from otmodel.runtime.clock import Clock
from otmodel.runtime.workers import Workers
from tests.milp.problems import cell_problem

POINTS = 14
CELLS = ((np.arange(2**POINTS)[:, None] >> np.arange(POINTS)) & 1).astype(float)
WEIGHTS = (
    lambda rng: rng.lognormal(0, 0.7, POINTS),
    lambda rng: rng.integers(1, 30, POINTS).astype(float),
    lambda rng: 1 + rng.pareto(0.9, POINTS),
    lambda rng: np.r_[rng.uniform(5, 200), rng.lognormal(0, 1, POINTS - 1)],
)


def full_cell(seed):
    """A subproblem whose load limit mostly binds, and the least value of all its whole cells."""
    rng, problem = np.random.default_rng(seed), cell_problem(otmodel.generate("city-n14-k1-e2-s1"))
    weights = WEIGHTS[seed % 4](rng)
    loss, base = rng.lognormal(0, 0.5, POINTS), rng.choice([0, 1, 10]) * weights.sum()
    most = base + rng.uniform(0.2, 0.8) * weights.sum()
    growth = np.array([rng.choice([0.3, 1.5, 4]) / most])
    cost = replace(problem.cost, growth=growth)
    if seed % 5 == 0:
        cost = replace(cost, name="constant", growth=0 * growth)
    problem = replace(
        problem,
        weights=weights,
        loss=loss[None],
        cost=cost,
        allowed=rng.random((1, POINTS)) < 0.95,
        base_load=np.array([base], float),
        base_loss=np.array([base], float),
        min_load=np.array([most - rng.choice([0.1, 2]) * weights.sum()]).clip(0),
        max_load=np.array([most]),
    )
    marginal = cost(problem.max_load) * loss + cost.slope(problem.max_load) * most
    spread = rng.choice([0.01, 0.2, 1]) * rng.normal(size=POINTS)
    prices = marginal + marginal.mean() * (rng.choice([0, 0.5, 5]) + spread)
    loads = base + CELLS @ weights
    values = cost[0].power(loads, base + CELLS @ (weights * loss)) - CELLS @ (weights * prices)
    fits = (problem.min_load <= loads) & (loads <= most) & (CELLS @ ~problem.allowed[0] == 0)
    return subproblems(problem, prices)[0], values[fits].min(initial=np.inf)


@pytest.mark.parametrize("price", [best_column, best_whole_column])
def test_whole_pricing_equals_enumeration(price):
    close = solvable = 0
    for seed in range(600):
        (sub, least), home = full_cell(seed), np.zeros(POINTS, dtype=bool)
        size = np.abs(sub.weights * sub.prices).sum()
        relaxed = best_column(sub, home, 1e-9 * size, 0.0)[0]
        lower, column = price(sub, home, 1e-9 * size, size)
        assert lower <= least, seed
        if least < np.inf:
            solvable += 1
            assert column.value >= least - 1e-9 * size or (column.changes % 1).any(), seed
            close += least - lower <= 2 * knapsack.CLOSE * (least - relaxed) + 1e-8 * size
    assert close >= 0.98 * solvable >= 500


def test_the_beam_leaves_far_less_room_than_the_local_search():
    problem, clock = cell_problem(otmodel.generate("unequal-n1000-k8-e2-s3-w")), Clock(np.inf)
    local = lemma1_cells(problem, clock, Workers())
    split = split_optimum(problem, local, clock, Workers())
    found = beam.beam_search(problem, split, 200, clock)
    assert (problem.loads(found.shares) <= problem.max_load).all()
    assert (found.shares.fraction == 1).all()
    assert (
        0
        < problem.objective(found.shares) - split.objective
        < (local.objective - split.objective) / 2
    )


def test_unequal_weights_under_tight_limits_are_proved():
    result = otmodel.solve(otmodel.generate("unequal-n2000-k10-e0.5-s1-w"), time_limit=600)
    assert result.status == "optimal"


def towns(seed, points, uavs, slack):
    """Sites over the points of a few towns, so that some users must go to another town."""
    rng = np.random.default_rng(seed)
    xy = rng.uniform(0, 5000, (5, 2))[rng.integers(5, size=points)]
    users = otmodel.Users(xy + rng.normal(0, 300, xy.shape), rng.lognormal(0, 1, points))
    mean = users.total / uavs
    fleet = otmodel.Fleet.fixed(users.xy[:uavs], bandwidth=5e5 * mean, max_users=slack * mean)
    return otmodel.Instance(users, fleet)


@pytest.mark.parametrize("seed", range(3))
def test_the_search_comes_near_the_bound_of_split_points(seed):
    instance = towns(seed, 800, 16, 1.002)
    bound = otmodel.solve(replace(instance, split=True), gap=0.01, time_limit=600).lower_bound
    for split, most in ((True, 1.03), (False, 1.2)):
        problem = replace(cell_problem(instance), split=split)
        assert bound <= lemma1_cells(problem, Clock(np.inf), Workers()).objective <= most * bound


@pytest.mark.parametrize("split", [False, True])
def test_with_no_time_the_limits_are_still_kept(split):
    problem = replace(cell_problem(towns(1, 30_000, 16, 1.01)), split=split)
    assert lemma1_cells(problem, Clock(0), Workers()).objective < np.inf
