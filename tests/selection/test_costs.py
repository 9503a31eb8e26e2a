"""Opening costs, congestion, penalties and unequal candidates, against enumeration and HiGHS."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import otmodel
from otmodel.engine.candidates import Candidates
from otmodel.engine.choice import Branch
from otmodel.engine.selections import Cover
from otmodel.methods.among import choose
from otmodel.oracles.knapsacks import KnapsackOracle
from otmodel.problem.cells import Cells
from otmodel.problem.shares import Shares
from otmodel.runtime.clock import Clock
from otmodel.runtime.workers import Workers
from tests.costs import costed_instance, fault, true_costs, whole_tables
from tests.poor_starts import SEARCH_OFF, job_for
from tests.selection.instances import ONLY_LEAVES


@pytest.mark.slow
@pytest.mark.parametrize("split", [False, True])
@pytest.mark.parametrize("among", [False, True])
def test_solves_equal_enumeration(among, split):
    for seed in range(0, 45, 3 if split else 1):
        assert fault(costed_instance(seed, choose=among, split=split)) is None, seed


def test_a_column_just_outside_its_load_range_does_not_hold_the_tree_up():
    assert fault(costed_instance(28, split=True), time_limit=20) is None


def test_the_search_settles_split_cells_at_the_breakpoints_of_the_congestion():
    """With a constant load cost the problem is convex, so Lemma 1 is sufficient."""
    for seed in range(8):
        plain = facility_location(4 * seed + 2, split=True)
        loads = plain.users.loads.sum() / 6 * np.array([0, 0.7, 1.1, 2])
        points = np.c_[loads, np.cumsum(np.diff(loads, prepend=0) * [0, 1, 8, 40])]
        instance = replace(plain, fleet=otmodel.Fleet.fixed(plain.fleet.sites, congestion=points))
        searched, best = (otmodel.solve(instance, method=m, gap=1e-6) for m in ("lemma1", "milp"))
        assert searched.objective.value == pytest.approx(best.objective.value, rel=1e-5), seed


@pytest.mark.parametrize("penalty", [0.1, 1, 1000])
def test_penalties_far_above_a_power_cap_still_get_a_plan_at_the_cap(penalty):
    users = otmodel.Users([[0, 0], [100, 0], [200, 0]], [5, 7, 10], penalty=penalty)
    fleet = otmodel.Fleet.fixed([[0, 0]], bandwidth=10e6, max_power=1e-5)
    result = otmodel.solve(otmodel.Instance(users, fleet, split=True), time_limit=20)
    assert result.status == "optimal"
    assert result.power == pytest.approx(1e-5, rel=2e-3)


@pytest.mark.parametrize("method", ["exact", "milp", "lemma1"])
def test_a_point_too_heavy_for_any_uav_is_left_out_at_its_penalty(method):
    users = otmodel.Users([[0, 0], [100, 0], [200, 0]], [5, 5, 20000], penalty=1e-3)
    fleet = otmodel.Fleet.fixed([[0, 0], [100, 0]], bandwidth=10e6)
    result = otmodel.solve(otmodel.Instance(users, fleet), method=method)
    assert result.solution.assignment.tolist() == [0, 1, -1]


def test_a_larger_candidate_is_tried_before_the_points_are_said_not_to_fit():
    users = otmodel.Users([[0, 0], [10, 0], [20, 0]], [1, 2, 4])
    fleet = otmodel.Fleet.among([[10, 0], [900, 0]], 1, max_users=[6, 7])
    for method in ("exact", "milp"):
        result = otmodel.solve(otmodel.Instance(users, fleet), method=method)
        assert (result.status, result.solution.sites.tolist()) == ("optimal", [1])


def bound_from_the_worst_start(instance, params):
    """The bound of the tree on candidates, and the optimum; None if there is no solution."""
    tables = whole_tables(instance)
    costs = true_costs(instance, tables)[0]
    if costs.min() == np.inf or not instance.users.weights.all():
        return None
    x = tables[np.where(costs < np.inf, costs, -1).argmax()]
    candidates = Candidates.of(instance, Workers())
    worst = Shares.whole(np.where(x.any(axis=0), x.argmax(axis=0), len(x)))
    start = Cells.of(candidates.problem, worst)
    return choose(candidates, start, job_for(instance), params=params).bound, costs.min()


@pytest.mark.slow
@pytest.mark.parametrize("params", [SEARCH_OFF, ONLY_LEAVES], ids=["bundle", "subgradient"])
def test_the_bound_equals_enumeration_from_the_worst_start(params):
    found = [bound_from_the_worst_start(costed_instance(s, choose=True), params) for s in range(40)]
    assert sum(map(bool, found)) >= 20
    for bound, least in filter(None, found):
        assert least * (1 - 1e-4) <= bound <= least * (1 + 1e-12)


def facility_location(seed, sites=6, points=12, split=False):
    """Tight capacities, and at times forbidden pairs, penalties, a count or whole numbers."""
    rng = np.random.default_rng(seed)
    costs, demand = rng.uniform(0, 30, (sites, points)), rng.uniform(1, 9, points)
    limits = demand.sum() * rng.uniform(0.2, 0.55, sites)
    opening = (
        limits * rng.uniform(0.5, 4) * rng.uniform(0.8, 1.2, sites) * (rng.random(sites) > 0.1)
    )
    if seed % 2:
        costs, demand, limits, opening = map(np.ceil, (costs, demand, limits, opening))
    costs[rng.random(costs.shape) < 0.2 * (seed % 3 == 0)] = np.inf
    penalty = rng.uniform(10, 60, points) if seed % 5 == 0 else None
    return otmodel.Instance(
        otmodel.Users(np.zeros((points, 2)), demand=demand, penalty=penalty),
        otmodel.Fleet.among(
            np.column_stack([np.arange(sites), np.zeros(sites)]),
            3 if seed % 7 == 0 else None,
            max_users=None if seed % 4 == 2 else limits,
            opening_cost=opening,
        ),
        otmodel.Radio(otmodel.LossTable(costs, linear=True), "constant", noise=1),
        split=split,
    )


def textbook_optimum(instance):
    """Solve the strong model in scipy. Its columns are x, who flies, and who is left out."""
    costs, fleet, users = instance.radio.channel.losses, instance.fleet, instance.users
    (sites, points), demand = costs.shape, users.demand
    limits = fleet.of_sites("max_users").clip(max=demand.sum())
    penalty = np.zeros(points) if users.penalty is None else users.penalty
    each, nobody = np.eye(sites), np.zeros((sites * points, points))
    served = np.c_[np.tile(np.eye(points), sites), np.zeros((points, sites)), np.eye(points)]
    linked = np.c_[np.eye(sites * points), -each.repeat(points, axis=0), nobody]
    within = np.c_[np.kron(each, demand), -each * limits, nobody[:sites]]
    counted = np.r_[np.zeros(sites * points), np.ones(sites), np.zeros(points)]
    upper = np.r_[costs.ravel() < np.inf, np.ones(sites), np.full(points, penalty.any())]
    found = milp(
        np.r_[np.nan_to_num(costs, posinf=0).ravel(), fleet.of_sites("opening_cost"), penalty],
        constraints=[
            LinearConstraint(served, 1, 1),
            LinearConstraint(np.vstack([linked, within]), ub=0),
            LinearConstraint(counted, ub=fleet.count),
        ],
        integrality=np.maximum(counted, not instance.split),
        bounds=Bounds(0, upper),
        options={"mip_rel_gap": 1e-9},
    )
    return found.fun if found.success else np.inf


@pytest.mark.parametrize("split", [False, True])
def test_facility_location_equals_the_textbook_model(split):
    for seed in range(30):
        instance = facility_location(seed, split=split)
        least, result = textbook_optimum(instance), otmodel.solve(instance, threads=1, gap=1e-6)
        assert result.status == ("optimal" if least < np.inf else "infeasible"), seed
        if least < np.inf:
            assert result.objective.value == pytest.approx(least, rel=2e-6), seed
            assert result.objective.bound <= least * (1 + 1e-7), seed
            assert result.lower_bound is None


def test_branching_on_pairs_finds_the_optimum_with_no_search():
    nodes = 0
    for seed in range(20):
        instance = facility_location(seed, sites=4, points=7)
        if found := bound_from_the_worst_start(instance, ONLY_LEAVES):
            assert found[1] * (1 - 1e-4) <= found[0] <= found[1] * (1 + 1e-12), seed
            nodes += 1
    assert nodes >= 10


def test_forcing_a_point_never_passes_the_best_cell_with_that_decision():
    cells = np.array(list(itertools.product((0, 1), repeat=8)))
    for seed in (1, 4, 8, 11, 13):
        candidates = Candidates.of(facility_location(seed, points=8), Workers())
        problem, rng = candidates.problem, np.random.default_rng(seed)
        branch, prices = candidates.branch.deciding(np.arange(6), []), rng.uniform(2, 9, 8)
        values = (problem.loss - prices) * problem.weights @ cells.T
        values[problem.max_load[:, None] < cells @ problem.weights] = np.inf
        oracle = KnapsackOracle(candidates, branch, Clock(60), problem.allowed)
        for slack in (0.5, 3, 10):
            rises = oracle.forced(prices, values.min(axis=1), slack)
            for rise, side in zip(rises, (1, 0), strict=True):
                true = np.where(side == cells.T, values[:, None], np.inf).min(axis=2)
                true -= values.min(axis=1, keepdims=True)
                assert (rise <= true + 1e-12).all()
                assert (rise >= slack).sum() >= 0.8 * (true > slack + 1e-6).sum()


def test_the_cheapest_selection_and_its_forced_rises_equal_enumeration():
    subsets = np.array(list(itertools.product((0, 1), repeat=8)))
    for seed in range(300):
        rng = np.random.default_rng(seed)
        state, values = rng.choice(3, 8, p=[0.15, 0.15, 0.7]), rng.integers(-3, 9, 8) + 0.0
        cover = Cover(rng.integers(0, 6, 8) + 0.0, rng.uniform(3, 14)) if seed % 3 else None
        fewest, count = (0, 8) if seed % 3 == 1 else np.sort(rng.integers(1, 8, 2)).tolist()
        branch = replace(Branch.of(state == 0, state == 2, count), fewest=fewest, cover=cover)
        fits = (subsets >= branch.required).all(axis=1) & (subsets <= branch.usable).all(axis=1)
        fits &= (fewest <= subsets.sum(axis=1)) & (subsets.sum(axis=1) <= count)
        fits &= cover is None or subsets @ cover.capacities >= cover.load
        assert branch.is_empty == (not fits.any())
        if branch.is_decided or branch.is_empty:
            continue
        sums, least = np.where(fits, subsets @ values, np.inf), branch.cheapest(values) @ values
        true = [np.where(side == subsets.T, sums, np.inf).min(axis=1) for side in (0, 1)]
        bounds = least + np.array(branch.forced(values))
        assert least <= sums.min()
        assert (bounds <= np.add(true, 1e-9))[:, branch.optional].all()
        if seed % 3 < 2:  # a count and a cover together are only relaxed
            assert np.allclose(bounds[:, branch.optional], np.array(true)[:, branch.optional])


def test_a_uav_at_a_given_site_stays_grounded_unless_it_saves_its_cost():
    users, sites = otmodel.Users([[0, 0], [1000, 0]], [10, 10]), [[0, 0], [1000, 0]]
    both, one = (
        otmodel.evaluate(otmodel.Instance(users, otmodel.Fleet.fixed(sites)), at, cells).power
        for at, cells in [(np.c_[sites, [200, 200]], cells) for cells in ([0, 1], [0, 0])]
    )
    for share, flying in ((0.99, 2), (1.01, 1)):
        charge = share * (one - both)
        instance = otmodel.Instance(users, otmodel.Fleet.fixed(sites, opening_cost=charge))
        for method in ("exact", "milp", "lemma1"):
            result = otmodel.solve(instance, method=method)
            assert result.solution.flies.sum() == flying
            assert result.objective.value == pytest.approx(min(both + 2 * charge, one + charge))
            assert result.power == pytest.approx(both if flying == 2 else one)


def test_a_solution_that_lists_only_those_who_fly_is_a_start():
    instance = facility_location(1)
    best = otmodel.solve(instance)
    assert len(best.solution.positions) < instance.fleet.count
    again = otmodel.solve(instance, start=best.solution, time_limit=0)
    assert again.objective.value == best.objective.value
