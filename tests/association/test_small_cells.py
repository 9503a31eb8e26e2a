"""Small cells: the search of whole cells and the dives, against enumeration."""

from dataclasses import replace

import numpy as np
import pytest

import otmodel
from otmodel.association import diving
from otmodel.engine.goal import Goal
from otmodel.engine.subproblem import small
from otmodel.engine.subproblem.pricing import best_column, subproblems
from otmodel.engine.tree import Stage
from otmodel.heuristics.cells.lemma1 import lemma1_cells
from otmodel.methods.plans import Planner
from otmodel.oracles.site import Wholeness
from otmodel.problem.cells import CellProblem
from otmodel.problem.station_cost import FLAT, StationCost
from otmodel.runtime.clock import Clock
from tests.association.test_poor_starts import is_wrong, with_rules
from tests.milp.problems import enumerated
from tests.poor_starts import job_for

SIZE = 12
CELLS = (np.arange(2**SIZE)[:, None] >> np.arange(SIZE)) & 1
LOAD_COSTS = ("shannon", "shannon-density", "constant", ((0, 0.5), (2, 1), (5, 4), (6, 9)))


def drawn(seed):
    """One UAV's subproblem with any costs and limits, its cap, and the value of every cell."""
    rng = np.random.default_rng([seed, 7])

    def maybe(value, otherwise=0.0):
        return value if rng.random() < 0.4 else otherwise

    weights, loss = rng.lognormal(0, 0.9, SIZE), rng.lognormal(0, 0.7, SIZE)
    weights = np.ceil(weights) if seed % 3 == 0 else weights
    cost = StationCost.of(LOAD_COSTS[seed % 4], 1.0, np.array([rng.uniform(1, 4)]))
    cost = cost.setting(slice(FLAT), [maybe(rng.exponential(mean)) for mean in (3, 3, 1, 0.3, 2)])
    cost = replace(cost, congestion_points=((0, 0), (3, 1), (4, 3)))
    base, weight = maybe(float(rng.integers(1, 3))), maybe(rng.uniform(0.2, 3), 1.0)
    least, allowed = maybe(float(rng.integers(1, 8))), rng.random(SIZE) < 0.9
    most, cap = maybe(least + rng.integers(6), np.inf), maybe(rng.lognormal(2, 1), np.inf)
    limits = np.array([[base], [base / 2], [least], [most], [cap]])
    problem = CellProblem(weights, loss[None], cost, False, allowed[None], *limits, np.zeros(1))
    prices = rng.lognormal(1.5, 1) * (loss / 2 + weights ** rng.random()) - maybe(3.0)
    loads = base + CELLS @ weights
    powers = cost[0].power(loads, base / 2 + CELLS @ (weights * loss))
    values = cost[0].objective(loads, weight * powers) - CELLS @ (weights * prices)
    fits = (least <= loads) & (loads <= most) & (powers <= cap) & ~(CELLS & ~allowed).any(axis=1)
    return subproblems(problem, prices, np.array([weight]))[0], cap, np.where(fits, values, np.inf)


def test_the_search_finds_and_proves_the_best_whole_cell():
    lifted = 0
    for seed in range(600):
        (sub, cap, values), home = drawn(seed), CELLS[seed] > 0
        lower, level, column = small.search_cells(sub._replace(cap=cap), home, np.inf, 1e-7, 10**6)
        assert values.min() - 1e-6 <= lower <= values.min(), seed
        if lower < np.inf:
            cell = home + np.bincount(column.points, column.changes, SIZE)
            value = values[int(cell @ 2 ** np.arange(SIZE))]
            assert [value, level, column.value] == pytest.approx([lower] * 3, abs=1e-6), seed
        lifted += lower > best_column(sub, home, 1e-7, 0.0)[0] + 1e-3
    assert lifted > 300


@pytest.mark.parametrize("work", [0, 10, 40])
def test_a_search_that_is_cut_short_stays_below_every_cell(work):
    short = 0
    for seed in range(600):
        sub, cap, values = drawn(seed)
        level = np.inf if seed % 2 else np.sort(values)[3]
        lower = small.search_cells(sub._replace(cap=cap), CELLS[0] > 0, level, 1e-7, work)[0]
        assert lower <= values.min(), seed
        short += lower < values.min() - 1e-3
    assert short > 50


def test_pricing_under_a_cap_is_exact():
    wholeness = Wholeness(1e-9, under_caps=True, small=True)
    for seed in range(300):
        sub, cap, values = drawn(seed)
        lower = wholeness.price(sub, CELLS[0] > 0, 1e-7, cap, Clock(np.inf)).lower
        assert lower <= values.min(), seed
        assert lower >= values.min() - 1e-5 or values.min() == np.inf, seed


@pytest.mark.parametrize("is_alone", [False, True])
def test_the_tree_equals_enumeration_with_the_search_alone_and_without_it(is_alone, monkeypatch):
    if is_alone:
        monkeypatch.setattr(small, "best_column", lambda *given: best_column(*given[:3], 0.0))
    else:
        monkeypatch.setattr(small, "SMALL_CELL", 0)
    problems = {seed: with_rules(seed) for seed in range(200, 230)}
    assert [s for s, p in problems.items() if is_wrong(p, *enumerated(p), s // 2)] == []


def test_the_root_and_one_dive_nearly_close_four_points_to_a_uav():
    instance, job = otmodel.generate("stadium-n80-k20-e5-s1-w"), job_for()
    problem = CellProblem.at(instance, instance.fleet.sites)
    goal = Goal(problem, lemma1_cells(problem, job.clock, job.workers), job)
    tree = Planner.of(job.options).search_tree(goal)
    relaxation = tree._parts.relaxation
    node = relaxation.tightened(tree, relaxation.root(goal))
    before = goal.ceiling
    diving.Dives(Goal.offer, due=0)(tree, node, Stage.END)
    assert node.bound <= goal.ceiling < 1.002 * node.bound < before
