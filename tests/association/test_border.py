"""The search on many points, against plain sums over the whole table."""

from dataclasses import replace

import numpy as np
import pytest

import otmodel
from otmodel.engine.posing import nearest, pose
from otmodel.heuristics.cells import lemma1, phases
from otmodel.heuristics.cells.border import LOOSE, Partition
from otmodel.heuristics.cells.lemma1 import improve, lemma1_cells
from otmodel.library.families import city, unequal
from otmodel.methods import at_sites
from otmodel.problem.shares import Shares
from otmodel.runtime import workers as threads
from otmodel.runtime.clock import Clock
from otmodel.runtime.workers import Workers


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(threads, "BLOCK", 64)


def posed(instance):
    return pose(instance, instance.fleet.sites, Workers()).problem


@pytest.fixture
def mixed():
    """A problem, and its nearest UAVs as a table in which ten points are split."""
    problem = posed(city(500, 4, 2, weighted=True, seed=1, split=True))
    table = np.eye(4)[:, problem.loss.argmin(axis=0)]
    table[:, ::50] = [[0.25], [0], [0.5], [0.25]]
    return problem, table


def test_a_partition_keeps_the_shares_and_their_totals(mixed):
    problem, table = mixed
    cells = Partition.of(problem, Shares.from_table(table), None, Workers()).cells(problem)
    assert (cells.shares.table(4, 500) == table).all()
    assert cells.loads == pytest.approx(table @ problem.weights, rel=1e-12)
    assert cells.loss_sums == pytest.approx(table * problem.loss @ problem.weights, rel=1e-12)


def test_freeing_points_changes_no_share_and_no_power(mixed):
    problem, table = mixed
    partition = Partition.of(problem, Shares.from_table(table), None, Workers())
    points = np.random.default_rng(0).permutation(np.arange(0, 500, 5))
    held, part, shares = partition.freeing(problem, points, Workers())
    assert set(np.flatnonzero(held == LOOSE)) == set(points)
    assert (shares.table(4, 100) == table[:, points]).all()
    assert part.objective(shares) == pytest.approx(
        problem.objective(Shares.from_table(table)), rel=1e-12
    )


def test_the_border_has_the_unsettled_points_and_the_closest_others(mixed):
    problem, table = mixed
    loads, loss_sums = table @ problem.weights, table * problem.loss @ problem.weights
    prices = problem.cost(loads) * problem.loss.T + problem.cost.slope(loads) * loss_sums
    first, second = np.sort(prices)[:, :2].T
    unsettled = table[prices.argmin(axis=1), np.arange(500)] < 1
    ranked = np.argsort(-np.where(unsettled, 2, first / second))
    partition = Partition.of(problem, Shares.from_table(table), None, Workers())
    for least in (1, 450, 900):
        expected = ranked[: max(least, 2 * unsettled.sum())]
        assert partition.border(problem, least, Workers()).tolist() == sorted(expected)


@pytest.mark.parametrize("family", [city, unequal])
@pytest.mark.parametrize("split", [False, True])
def test_the_search_reports_the_true_power_of_a_local_optimum(family, split):
    problem, clock = posed(family(7000, 5, 2, weighted=True, seed=2, split=split)), Clock(np.inf)
    cells = lemma1_cells(problem, clock, Workers())
    assert cells.shares.table(5, 7000).sum(axis=0) == pytest.approx(1, rel=1e-12)
    assert (problem.loads(cells.shares) <= problem.max_load).all()
    assert cells.objective == pytest.approx(problem.objective(cells.shares), rel=1e-12)
    again = improve(problem, cells.shares, clock, Workers(), cells.multipliers)
    assert again.objective == pytest.approx(cells.objective, rel=1e-4)


def test_nearest_takes_the_first_of_equally_near_uavs():
    xy = np.random.default_rng(0).integers(0, 9, (70_000, 2)).astype(float)
    positions = np.array([[2.0, 2, 1], [6, 2, 9], [2, 6, 1], [2, 2, 5]])
    squared = ((xy[:, None] - positions[:, :2]) ** 2).sum(axis=2)
    assert (nearest(xy, positions) == squared.argmin(axis=1)).all()


@pytest.mark.parametrize(("points", "uavs"), [(4000, 300), (9000, 100)])
def test_a_guess_with_no_time_is_never_far_worse_than_the_least_losses(points, uavs, monkeypatch):
    monkeypatch.undo()
    problem = posed(city(points, uavs, 5, weighted=True, seed=1))
    by_loss = problem.objective(Shares.whole(problem.loss.argmin(axis=0)))
    assert lemma1_cells(problem, Clock(0), Workers()).objective <= by_loss * (1 + 1e-12)


def test_a_round_that_gains_nothing_is_not_repeated(monkeypatch):
    problem, rounds = posed(city(7000, 5, 5, seed=2)), []
    monkeypatch.setattr(lemma1, "_descend_on", lambda _, start, *a, **k: rounds.append(1) or start)
    improve(problem, Shares.whole(np.arange(7000) % 5), Clock(np.inf), Workers())
    assert len(rounds) == 1


def test_a_search_that_never_settles_leaves_time_for_a_bound(monkeypatch):
    def dawdling(problem, clock, workers):
        cells = lemma1_cells(problem, clock, workers)
        now[0] += clock.remaining
        return cells

    now = [0.0]
    monkeypatch.setattr(Clock, "elapsed", property(lambda _: now[0]))
    monkeypatch.setattr(at_sites, "lemma1_cells", dawdling)
    assert otmodel.solve(city(200, 3, 2, seed=1), time_limit=8).status == "optimal"
    assert now == [8 * at_sites.SEARCH_SHARE]


@pytest.mark.parametrize("total", [110, 130, 150, 170])
def test_a_full_cell_passes_the_check_however_its_sum_drifts(total, monkeypatch):
    """Millions of equal weights drift past the margin. A narrower one shows it on fewer."""
    monkeypatch.setattr(phases, "LIMIT_MARGIN", 2e-13)
    monkeypatch.setattr(threads, "BLOCK", 512)
    monkeypatch.setattr(lemma1, "DIRECT", 300)
    size = 60_000
    xy = np.random.default_rng(0).uniform(-500, 500, (size, 2))
    instance = otmodel.Instance(
        otmodel.Users(xy, np.full(size, total / size)),
        otmodel.Fleet.fixed([[0, 0, 300], [2000, 0, 100]], max_users=[0.9 * total, total]),
        otmodel.Radio(load_cost="constant"),
        split=True,
    )
    assert otmodel.solve(instance, threads=1).status == "optimal"


def test_cells_at_their_very_limits_have_a_power_only_if_the_check_agrees(monkeypatch):
    monkeypatch.setattr(lemma1, "DIRECT", 300)
    for seed in range(20):
        problem = posed(city(500, 2, 2, weighted=True, seed=seed, split=True))
        table = np.eye(2)[:, problem.loss.argmin(axis=0)]
        table[:, ::50] = [[0.3], [0.7]]
        start = Shares.from_table(table)
        limits = Partition.of(problem, start, None, Workers()).loose.loads
        for limit in (limits, problem.loads(start)):
            cells = improve(replace(problem, max_load=limit), start, Clock(0), Workers())
            assert cells.objective == np.inf or (problem.loads(cells.shares) <= limit).all()


def test_a_sample_of_next_to_no_users_sets_no_prices():
    """As in the far tail of a narrow hotspot. Scaling such a sample up would overflow."""
    weights = np.full(4000, 1e-320)
    weights[np.setdiff1d(np.arange(4000), lemma1._scattered(4000, 500))[:3]] = 50
    xy = np.random.default_rng(0).uniform(-500, 500, (4000, 2))
    fleet = otmodel.Fleet.fixed([[0, 0], [300, 0], [0, 300]], max_users=70)
    problem = posed(otmodel.Instance(otmodel.Users(xy, weights), fleet))
    cells = lemma1_cells(problem, Clock(np.inf), Workers())
    assert cells.objective < np.inf
    assert np.isfinite(cells.multipliers).all()
