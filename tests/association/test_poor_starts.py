"""The tree against enumeration where no search hides a fault, and proof that faults do show."""

from dataclasses import replace

import numpy as np
import pytest

from otmodel.association import branching
from otmodel.engine import dual, goal
from otmodel.engine.reduction import fixing
from otmodel.heuristics.cells.lemma1 import improve, lemma1_cells
from otmodel.problem.cells import Cells
from otmodel.problem.shares import Shares
from otmodel.runtime.clock import Clock
from otmodel.runtime.workers import Workers
from tests.enumeration import all_assignments, tiny_instance
from tests.milp.problems import cell_problem, enumerated, scanned_optimum
from tests.poor_starts import SEARCH_OFF, job_for, searched, with_short_ascents

GAP = 1e-7
BRANCHING_ALONE = with_short_ascents(replace(SEARCH_OFF, model_points=0), 3)


def with_users(seed, **kinds):
    instance = tiny_instance(seed, **kinds)
    return instance if instance.users.weights.all() else with_users(seed + 10_000, **kinds)


def with_rules(seed, **kinds):
    """Forbidden pairs, least loads, and two UAVs that may differ in those rules alone."""
    rng, problem = np.random.default_rng([seed, 3]), cell_problem(with_users(seed, **kinds))
    alike = np.r_[0, 0, 2 : problem.uav_count] if seed % 2 else np.arange(problem.uav_count)
    least = problem.weights.sum() / problem.uav_count * rng.uniform(-1, 1, problem.uav_count)
    return replace(
        problem,
        loss=problem.loss[alike],
        cost=problem.cost[alike],
        max_load=problem.max_load[alike],
        allowed=rng.random(problem.loss.shape) < rng.choice([0.8, 1]),
        min_load=least.clip(0) * (rng.random() < 0.6),
    )


def is_wrong(problem, assignments, powers, seed, params=BRANCHING_ALONE):
    """From the worst solution, or from the second best, where fixing is at its sharpest."""
    ranked = np.argsort(powers)[: np.isfinite(powers).sum()]
    if len(ranked) < 2:
        return False
    start = Cells.of(problem, Shares.whole(assignments[ranked[-1 if seed % 2 else 1]]))
    found = searched(problem, start, job_for(gap=GAP), params)
    power = powers[(assignments == found.cells.shares.largest(problem.point_count)).all(axis=1)][0]
    return not (1 - GAP) * power <= found.bound <= powers.min()


def wrong_seeds(seeds, params=BRANCHING_ALONE):
    instances = {seed: with_users(seed) for seed in seeds}
    return [
        s for s, i in instances.items() if is_wrong(cell_problem(i), *all_assignments(i), s, params)
    ]


def test_the_tree_equals_enumeration():
    assert wrong_seeds(range(100), SEARCH_OFF) == []


@pytest.mark.slow
def test_branching_alone_equals_enumeration():
    assert wrong_seeds(range(200)) == []


def test_forbidden_pairs_and_least_loads_equal_enumeration():
    problems = {seed: with_rules(seed) for seed in range(200)}
    assert [s for s, p in problems.items() if is_wrong(p, *enumerated(p), s // 2)] == []


def test_split_points_agree_with_a_scan_of_the_loads():
    for seed in range(25):
        problem = cell_problem(with_users(seed, split=True, uavs=2))
        shares = np.minimum(problem.max_load, problem.weights.sum())[:, None]
        start = Cells.of(problem, Shares.from_table(shares / shares.sum() + 0 * problem.loss))
        if start.objective < np.inf:
            found = searched(problem, start, job_for(seconds=2), replace(SEARCH_OFF, rounding=True))
            least = scanned_optimum(problem)
            assert 0.99 * least <= found.bound <= least, seed


@pytest.mark.parametrize("split", [False, True])
def test_the_search_keeps_forbidden_pairs_and_least_loads(split):
    found = solvable = 0
    for seed in range(150):
        problem = with_rules(seed, split=split)
        if enumerated(problem)[1].min() == np.inf:
            continue
        solvable += 1
        anywhere = Shares.whole([0] * problem.point_count)
        for cells in (
            lemma1_cells(problem, Clock(np.inf), Workers()),
            improve(problem, anywhere, Clock(np.inf), Workers()),
        ):
            table = cells.shares.table(*problem.loss.shape)
            assert not table[~problem.allowed].any(), seed
            if cells.objective < np.inf:
                found += 1
                assert (table @ problem.weights >= problem.min_load * (1 - 1e-15)).all(), seed
    assert found >= 0.95 * 2 * solvable


def drop_a_child(monkeypatch):
    branch = branching.branch
    monkeypatch.setattr(branching, "branch", lambda node, gap: branch(node, gap)[:1])


def fix_by_the_wrong_costs(monkeypatch):
    forced = fixing._forced_values
    monkeypatch.setattr(fixing, "_forced_values", lambda sub, rows, a, b: forced(sub, rows, b, a))


def take_all_uavs_for_equal(monkeypatch):
    monkeypatch.setattr(fixing, "uav_kinds", lambda growth, *_: np.zeros(len(growth)))


def add_the_final_margin(monkeypatch):
    monkeypatch.setattr(goal, "LARGEST_MAGNIFICATION", -32)


def overstate_the_dual_bound(monkeypatch):
    total = dual.safe_total
    monkeypatch.setattr(dual, "safe_total", lambda *terms: 1.1 * total(*terms))


@pytest.mark.slow
@pytest.mark.parametrize(
    "breakage",
    [
        drop_a_child,
        fix_by_the_wrong_costs,
        take_all_uavs_for_equal,
        add_the_final_margin,
        overstate_the_dual_bound,
    ],
)
def test_these_tests_notice_a_broken_solver(breakage, monkeypatch):
    breakage(monkeypatch)
    assert len(wrong_seeds(range(60))) >= 5
