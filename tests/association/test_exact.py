"""`solve` with given positions, against enumeration, scans and reference values."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

import otmodel
from otmodel.library.families import FAMILIES, city
from otmodel.methods import plans
from tests.enumeration import least_power, tiny_instance
from tests.evaluator import power_of
from tests.poor_starts import with_short_ascents
from tests.scenario import paper_instance


def assert_equals_enumeration(seed, **options):
    instance = tiny_instance(seed)
    truth = least_power(instance)
    result = otmodel.solve(instance, gap=1e-8, threads=1, **options)
    if truth == np.inf:
        assert result.status == "infeasible", seed
        assert result.reason
        return result
    assert result.status == "optimal", seed
    assert result.power == pytest.approx(truth, rel=1e-8, abs=0), seed
    assert result.power == pytest.approx(power_of(instance, result.solution), rel=1e-12, abs=0)
    assert max(step.bound or 0 for step in result.history) <= truth, seed
    return result


@pytest.mark.slow
@pytest.mark.parametrize("reduce", [True, False])
@pytest.mark.parametrize("first", range(0, 300, 50))
def test_whole_points_equal_enumeration(first, reduce):
    for seed in range(first, first + 50):
        assert_equals_enumeration(seed, reduce=reduce)


@pytest.mark.slow
def test_branching_alone_equals_enumeration(monkeypatch):
    params = with_short_ascents(replace(plans.DEFAULT, model_points=0), 2)
    monkeypatch.setattr(plans, "DEFAULT", params)
    results = [assert_equals_enumeration(seed) for seed in range(300, 500)]
    assert sum(result.proof.nodes > 1 for result in results if result.proof) >= 30


def test_the_model_decides_what_the_bounds_leave_open():
    proofs = [assert_equals_enumeration(seed).proof for seed in range(300, 500)]
    by_model = [proof for proof in proofs if proof and proof.by == "milp"]
    assert {proof.formulation for proof in by_model} == {"levels", "product"}
    assert all(proof.open_points > 0 for proof in by_model)


def scan_of_loads(instance, steps=2001):
    """With two UAVs and their loads given, the best cells fill one by rising cost difference."""
    weights, loss = instance.users.weights, instance.path_loss(instance.fleet.sites)
    total, limits, powers = weights.sum(), instance.fleet.max_users, []
    for load in np.linspace(max(0, total - limits[1]), min(total, limits[0]), steps):
        costs = instance.load_cost([load, total - load])[:, None] * loss
        order = np.argsort(costs[0] - costs[1])
        first = (load - (np.cumsum(weights[order]) - weights[order])).clip(0, weights[order])
        powers.append(first @ costs[0, order] + (weights[order] - first) @ costs[1, order])
    return instance.radio.noise * min(powers)


@pytest.mark.parametrize("seed", range(40))
def test_split_points_match_a_fine_scan_of_the_loads(seed):
    instance = tiny_instance(seed, split=True, uavs=2)
    result = otmodel.solve(instance, gap=1e-6)
    if instance.fleet.capacity.sum() < instance.users.total:
        assert result.status == "infeasible"
        return
    scanned = scan_of_loads(instance)
    assert result.status == "optimal"
    assert result.lower_bound <= scanned * (1 + 1e-9)
    assert scanned * (1 - 2e-3) <= result.power <= scanned * (1 + 1e-6)
    assert result.lemma1.exchange_test


@pytest.mark.parametrize("seed", range(5))
def test_a_constant_load_cost_with_limits_is_the_transport_problem(seed):
    rng = np.random.default_rng(seed)
    users = otmodel.Users(rng.uniform(0, 900, (60, 2)), rng.lognormal(0, 1, 60))
    fleet = otmodel.Fleet.fixed(rng.uniform(0, 900, (5, 2)), max_users=users.total / 5)
    instance = otmodel.Instance(users, fleet, otmodel.Radio("paper", "constant", noise=1), True)
    truth = linprog(
        instance.path_loss(fleet.sites).ravel(),
        A_ub=np.kron(np.eye(5), np.ones(60)),
        b_ub=fleet.capacity,
        A_eq=np.tile(np.eye(60), 5),
        b_eq=users.weights,
    ).fun
    result = otmodel.solve(instance, gap=1e-6)
    assert result.status == "optimal"
    assert result.power == pytest.approx(truth, rel=1e-6)
    assert result.lower_bound <= truth * (1 + 1e-9)


@pytest.mark.parametrize("reduce", [True, False])
def test_one_heavy_point_is_shared_by_two_equal_uavs(reduce):
    fleet = otmodel.Fleet.fixed([[0, 0, 100]] * 2)
    radio = otmodel.Radio("free-space", noise=1)
    instance = otmodel.Instance(otmodel.Users([[0, 0]], [200]), fleet, radio, split=True)
    result = otmodel.solve(instance, gap=1e-6, reduce=reduce)
    assert result.status == "optimal"
    assert result.lower_bound <= 3 * 200 * 100**2 <= result.power * (1 + 1e-12)
    assert result.solution.fractions().ravel() == pytest.approx([0.5, 0.5], abs=1e-3)


# Optima of an independent branch and bound over the one load, to a gap of 1e-12.
@pytest.mark.parametrize(
    ("rho", "voronoi", "optimum"),
    [
        (0, 5152274.535, 5152274.535),
        (0.002, 5058980.16, 4983494.279),
        (0.01, 10690568.46, 5217838.247),
        (0.02, 16220868.37, 5484950.325),
        (0.05, 12898411.73, 5759495.335),
    ],
)
def test_the_papers_scenario_is_proved_to_a_millionth(rho, voronoi, optimum):
    result = otmodel.solve(paper_instance(rho), gap=1e-6)
    assert result.status == "optimal"
    assert result.power / 200 == pytest.approx(optimum, rel=1e-8)
    assert result.lower_bound / 200 <= optimum * (1 + 1e-10)
    assert result.voronoi_power / 200 == pytest.approx(voronoi, rel=1e-9)


def test_the_plain_milp_and_lemma_1_differ_only_at_the_border():
    instance = paper_instance(0.01, split=False, equal_weight_points=200)
    milp, lemma1 = (otmodel.solve(instance, method=name) for name in ("milp", "lemma1"))
    assert milp.status == "optimal"
    assert milp.power == pytest.approx(lemma1.power, rel=1e-3)
    scored = otmodel.evaluate(instance, instance.fleet.sites, lemma1.solution.assignment)
    cost, loss = instance.load_cost, instance.path_loss(instance.fleet.sites)
    prices = cost(scored.loads) * loss.T + cost.slope(scored.loads) * scored.loss_sums
    border = np.argsort(np.ptp(prices, axis=1))[:4]
    assert set(np.flatnonzero(milp.solution.assignment != lemma1.solution.assignment)) <= set(
        border
    )


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("split", [False, True])
def test_each_family_is_proved(family, split):
    result = otmodel.solve(FAMILIES[family](150, 4, 2, seed=7, split=split))
    assert result.status == "optimal"
    assert result.lemma1.exchange_test


def test_a_large_instance_gives_the_same_answer_on_any_number_of_threads():
    instance = city(40_000, 6, 2, weighted=True, seed=3)
    one, two = (otmodel.solve(instance, threads=threads) for threads in (1, 2))
    assert one.status == "optimal"
    assert (one.power, one.lower_bound) == (two.power, two.lower_bound)
    assert one.lemma1.agreement > 0.999
