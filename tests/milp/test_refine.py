from dataclasses import replace

import numpy as np
import pytest

import otmodel
from otmodel.formulations.levels import Levels
from otmodel.milp import refine, size
from otmodel.milp.refine import solve_cells
from otmodel.milp.scaling import provable_gap
from otmodel.problem.options import Options
from otmodel.problem.shares import Shares
from otmodel.runtime.clock import Clock
from otmodel.runtime.progress import ProgressLog
from otmodel.solvers import highs
from tests.enumeration import tiny_instance
from tests.milp.problems import (
    cell_problem,
    enumerated,
    extreme_problem,
    reduced_problem,
    scanned_optimum,
    with_random_start,
)


def solve(problem, start=None, clock=None, log=None, **options):
    return solve_cells(problem, start, Options(threads=1, **options), clock or Clock(600), log)


def full_problem(seed, **kinds):
    return cell_problem(tiny_instance(seed, **kinds))


def assert_proved(problem, outcome, least, gap):
    power = np.inf if outcome.shares is None else problem.objective(outcome.shares)
    reached = min(power, problem.ceiling)
    assert (1 - gap) * reached <= outcome.bound <= min(least * (1 + 1e-13), problem.ceiling)
    if outcome.shares is not None:
        assert (problem.loads(outcome.shares) <= problem.max_load).all()


def two_uavs(weights, *, split=False, max_users=None, sites=((0, 0), (900, 0))):
    xy = np.column_stack([np.arange(len(weights)), np.zeros(len(weights))])
    fleet = otmodel.Fleet.fixed(sites, bandwidth=1e6 * sum(weights), max_users=max_users)
    return cell_problem(otmodel.Instance(otmodel.Users(xy, weights), fleet, split=split))


@pytest.mark.parametrize(
    ("make", "seeds"),
    [
        (full_problem, range(100)),
        (reduced_problem, [*range(100, 200), 1523, 1651]),
        (extreme_problem, [*range(25), 118, 126, 271, 295]),
    ],
)
def test_whole_points_reach_the_optimum_of_enumeration(make, seeds):
    for seed in seeds:
        problem, start, least = with_random_start(make(seed), seed)
        outcome = solve(problem, start if seed % 3 else None, gap=1e-9)
        assert_proved(problem, outcome, least, provable_gap(problem, 1e-9))


@pytest.mark.parametrize("name", ["levels", "disaggregated", "product", "piecewise", "minlp"])
def test_each_formulation_reaches_the_optimum_of_enumeration(name):
    if name == "minlp":
        pytest.importorskip("pyscipopt")
    problems = (make(seed) for seed in range(300, 312) for make in (full_problem, reduced_problem))
    for seed, problem in enumerate(problems):
        if problem.load_step > 0 and problem.allowed.size <= 21:
            problem, start, least = with_random_start(problem, seed)
            assert_proved(problem, solve(problem, start, formulation=name), least, 1e-4)


def test_presolve_at_the_finest_gap_does_not_cut_off_the_optimum(monkeypatch):
    monkeypatch.setattr(refine, "FEW_POINTS", 0)
    problem, start, least = with_random_start(extreme_problem(32), 32)
    assert_proved(problem, solve(problem, start, formulation="product", gap=1e-9), least, 1e-9)


@pytest.mark.parametrize("seed", [3, 4, 6, 7, 10, 11])
def test_split_points_agree_with_a_scan_of_the_loads(seed):
    problem = full_problem(seed, split=True, uavs=2)
    least = scanned_optimum(problem)
    problem = replace(problem, ceiling=3 * least)
    outcome = solve(problem)
    assert_proved(problem, outcome, least, 1e-4)
    assert outcome.shares.table(*problem.allowed.shape).sum(axis=0) == pytest.approx(1, abs=1e-12)


def test_one_heavy_point_is_shared_by_two_equal_uavs():
    problem = two_uavs([100.0], split=True, sites=[(50, 0), (50, 0)])
    start, halves = Shares.whole([0]), Shares.from_table(np.full((2, 1), 0.5))
    problem = replace(problem, ceiling=problem.objective(start))
    outcome = solve(problem, start, gap=1e-7)
    assert_proved(problem, outcome, problem.objective(halves), 1e-7)
    assert outcome.shares.fraction == pytest.approx([0.5, 0.5], abs=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_split_loads_keep_limits_that_leave_no_room(seed):
    problem = full_problem(seed, split=True, uavs=3)
    limits = np.full(3, problem.weights.sum() / 3 * (1 + 1e-9))
    even = Shares.from_table(np.full(problem.allowed.shape, 1 / 3))
    problem = replace(problem, max_load=limits, ceiling=1.1 * problem.objective(even))
    outcome = solve(problem)
    assert outcome.shares is not None
    assert_proved(problem, outcome, problem.objective(even), 1e-4)


def test_a_load_that_passes_only_by_the_solvers_tolerance_is_cut_off():
    problem = two_uavs([0.3, 0.7 + 1e-8, 0.45], max_users=[1, 2])
    problem, _, least = with_random_start(problem, 0)
    problem = replace(problem, ceiling=10 * least)
    assert_proved(problem, solve(problem), least, 1e-4)


def test_the_bound_is_the_ceiling_if_nothing_lies_below_it():
    for seed in range(12):
        problem = full_problem(seed)
        problem = replace(problem, ceiling=min(0.99 * enumerated(problem)[1].min(), 1e30))
        assert solve(problem).bound == problem.ceiling


def test_no_open_points_leave_the_base_power():
    problem = two_uavs([1.0, 2.0]).deciding(np.arange(2), np.arange(2))
    power = problem.objective(Shares.whole([]))
    problem = replace(problem, ceiling=2 * power)
    outcome = solve(problem)
    assert len(outcome.shares.point) == 0
    assert_proved(problem, outcome, power, 1e-4)


def test_an_expired_clock_returns_the_start():
    problem, start, _ = with_random_start(full_problem(1), 1)
    outcome = solve(problem, start, Clock(0))
    assert (outcome.shares, outcome.bound, outcome.stats) == (start, 0, None)


@pytest.mark.parametrize(("seconds", "lacking"), [(np.inf, "memory"), (60, "time")])
def test_a_model_too_big_is_not_built(monkeypatch, seconds, lacking):
    monkeypatch.setattr(size, "SECONDS_EACH", 100)
    monkeypatch.setattr(size, "LARGEST_MODEL", 1 if lacking == "memory" else 10**6)
    problem, start, _ = with_random_start(full_problem(1), 1)
    with pytest.warns(otmodel.InputWarning, match=lacking):
        outcome = solve(problem, start, Clock(seconds))
    assert (outcome.shares, outcome.bound) == (start, 0)


@pytest.mark.parametrize("claim", [np.inf, 2e4])
def test_a_bound_above_a_known_solution_is_not_believed(monkeypatch, claim):
    honest = highs.solve
    monkeypatch.setattr(highs, "solve", lambda *job: replace(honest(*job), bound=claim))
    problem, start, _ = with_random_start(two_uavs([1.0, 2.0, 3.0]), 0)
    assert solve(problem, start).bound == 0


def test_a_restriction_gives_cells_and_no_bound():
    class Unsure(Levels):
        kind = "restriction"

    problem, start, least = with_random_start(two_uavs([1.0, 2.0, 3.0]), 0)
    log = ProgressLog()
    outcome = solve(problem, start, log=log, formulation=Unsure)
    assert problem.objective(outcome.shares) == pytest.approx(least)
    assert outcome.bound == 0
    assert all(progress.bound is None for progress in log.history)


def test_progress_is_reported_and_always_valid():
    problem, start, least = with_random_start(full_problem(5, uavs=2, points=12), 0)
    log = ProgressLog()
    outcome = solve(problem, start, log=log, formulation="product", pieces=1)
    bounds = [progress.bound for progress in log.history if progress.bound]
    assert len(bounds) > 1
    assert max(bounds) <= least
    assert log.history[-1].power == problem.objective(outcome.shares)
    assert 0 <= outcome.stats.root_bound <= least
