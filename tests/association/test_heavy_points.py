"""Heavy points: the pricing, the floor and the tree, against enumeration."""

from dataclasses import replace

import numpy as np
import pytest

import otmodel
from otmodel.engine.subproblem import heavy
from otmodel.engine.subproblem.pricing import best_column, subproblems
from tests.association.test_poor_starts import is_wrong, with_rules
from tests.milp.problems import enumerated


@pytest.fixture(autouse=True)
def any_point_may_be_heavy(request, monkeypatch):
    if "dominant" not in request.node.name:
        monkeypatch.setattr(heavy, "OUTLIER", 0)


def heavy_tailed(seed, **kinds):
    problem, rng = with_rules(seed, **kinds), np.random.default_rng(seed)
    weights = 1 + rng.pareto(0.8, problem.point_count).clip(max=300)
    weights = np.ceil(weights) if seed % 3 == 0 else weights
    factor = weights.sum() / problem.weights.sum()
    return replace(
        problem,
        weights=weights,
        cost=replace(problem.cost, growth=problem.cost.growth / factor),
        min_load=problem.min_load * factor / 2,
        max_load=problem.max_load * factor * 1.5,
    )


def test_branching_on_heavy_points_lifts_the_pricing_and_stays_below_every_cell():
    lifted = 0
    for seed in range(150):
        problem, rng = heavy_tailed(seed, uavs=2, points=11), np.random.default_rng(seed)
        x, weights = (np.arange(2**11)[:, None] >> np.arange(11)) & 1, problem.weights
        loads = x @ weights
        powers = problem.cost[0].power(loads, x @ (weights * problem.loss[0]))
        prices = rng.lognormal(0, 1, 11) * np.median(powers) / np.median(loads)
        fits = (problem.min_load[0] <= loads) & (loads <= problem.max_load[0])
        fits &= ~(x & ~problem.allowed[0]).any(axis=1)
        least = np.where(fits, powers - x @ (weights * prices), np.inf).min()
        sub, home = subproblems(problem, prices)[0], rng.random(11) < 0.5
        tolerance = 1e-9 * np.median(powers)
        lower, column = heavy.best_whole_column(sub, home, tolerance, 0.0)
        assert lower <= least, seed
        if lower < np.inf:
            cell = home + np.bincount(column.points, column.changes, 11)
            assert column.load == pytest.approx(cell @ weights, abs=1e-9), seed
            value = column.power - cell @ (weights * prices)
            assert column.value == pytest.approx(value, abs=tolerance), seed
        lifted += lower > best_column(sub, home, tolerance, 0.0)[0] + 10 * tolerance
    assert lifted >= 30


def test_the_floor_and_its_fixing_keep_every_solution_under_the_ceiling():
    fixed = 0
    for seed in range(100):
        problem = heavy_tailed(seed)
        assignments, powers = enumerated(problem)
        if powers.min() < np.inf:
            ceiling = powers.min() * (1 + seed % 2)
            left, floor = heavy.fix_by_floor(replace(problem, ceiling=ceiling))
            assert floor <= powers.min(), seed
            assert left.allowed[assignments[powers <= ceiling], range(problem.point_count)].all()
            fixed += left.allowed.sum() < problem.allowed.sum()
    assert fixed >= 20


def test_the_tree_equals_enumeration_from_a_poor_start():
    problems = {seed: heavy_tailed(seed) for seed in range(80)}
    assert [s for s, p in problems.items() if is_wrong(p, *enumerated(p), s // 2)] == []


def test_one_dominant_point_among_two_thousand_is_proved():
    city = otmodel.generate("city-n2000-k20-e2-s1")
    users = otmodel.Users(city.users.xy, np.r_[2000, np.ones(1999)])
    instance = otmodel.Instance(users, otmodel.Fleet.fixed(city.fleet.sites, bandwidth=1e8))
    assert otmodel.solve(instance, time_limit=600).status == "optimal"
