"""The bound with free positions under caps and a reach, and on the most served."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

import otmodel
from otmodel.deployment.bound import proof
from otmodel.deployment.bound.aim import BoundAim
from otmodel.oracles.box.exact_pricer import ExactPricer
from otmodel.oracles.box.point_tree import PointTree
from otmodel.oracles.box.stations import best_held_cell, blank_subproblems
from otmodel.oracles.box.zones import Zoning
from otmodel.problem.links import Links
from tests.deployment.test_bound import crowd, least_in_box
from tests.free_rules import best_on_grid, free_instance
from tests.poor_starts import job_for

LOAD_COSTS = ("shannon", "shannon-density", "constant", "linear", [(0, 0), (2, 0), (4, 1), (9, 9)])
SQUARES = otmodel.Radio("free-space", "constant", noise=1)


def nobody_served(instance):
    places = np.tile([300.0, 300.0, instance.fleet.altitude[0]], (instance.fleet.count, 1))
    return otmodel.Solution(places, np.full(len(instance.users), -1))


@pytest.fixture
def without_rounding(monkeypatch):
    """A bound is capped at the best value, so a good solution would hide a bad bound."""
    monkeypatch.setattr(proof._BranchAndPrice, "_offer", lambda *_: None)


@pytest.mark.parametrize("seed", range(20))
def test_the_best_cell_within_a_cap_is_that_of_a_linear_program_at_each_load(seed):
    rng, weight = np.random.default_rng(seed), float(seed % 2)
    radio = otmodel.Radio(load_cost=LOAD_COSTS[seed % 5], noise=1)
    users, fleet = otmodel.Users(rng.random((12, 2))), otmodel.Fleet.free(1, bandwidth=4e6)
    instance = otmodel.Instance(users, fleet, radio, as_given=True)
    loss, costs = rng.lognormal(0, 1, 12), instance.load_cost[0](np.arange(13))
    cap, least = costs[6] * np.sort(loss)[:6].sum() * rng.uniform(1, 2), seed % 3
    prices = cap * rng.lognormal(0, 0.5 * (seed % 4), 12)
    programs = (
        linprog(weight * cost * loss - prices, [cost * loss], cap, [np.ones(12)], load, (0, 1))
        for load, cost in enumerate(costs)
        if load >= least
    )
    truth = min(program.fun for program in programs if program.success)
    sub = blank_subproblems(instance)[0]._replace(
        loss=loss, prices=prices, cap=cap, power_weight=weight, min_load=float(least)
    )
    # A loose tolerance leaves the bound to the lemma between probes of unlike multipliers.
    for tolerance in abs(truth) * np.array([1, 0.3, 0.1, 0.01, 1e-5]):
        for step in (0.0, 1.0):
            lower, cell = best_held_cell(sub._replace(step=step), np.zeros(12), tolerance, 0)
            assert lower <= min(truth, cell.value)
            assert cell.power <= cap * (1 + 1e-12)
    assert truth - 2 * tolerance <= lower <= cell.value <= truth + 0.01 * abs(truth)


@pytest.mark.parametrize("objective", ["power", "served"])
@pytest.mark.parametrize("rules", ["cap", "range", "loss", "cap range loss"])
def test_a_zones_bound_is_close_below_the_best_whole_cell_at_random_prices(rules, objective):
    rng = np.random.default_rng([len(rules), len(objective)])
    users = otmodel.Users(rng.uniform(0, 500, (7, 2)), rng.lognormal(0, 0.7, 7))
    cap = 1e6 if "cap" in rules else np.inf
    instance = otmodel.Instance(
        users,
        otmodel.Fleet.free(2, altitude=(50, 500), bandwidth=2e6, max_power=cap),
        otmodel.Radio(noise=1),
        max_range=150 if "range" in rules else None,
        max_loss=51 if "loss" in rules else None,
        objective=objective,
        as_given=True,
    )
    zoning, job, prices = Zoning.of(instance), job_for(instance), 3e6 * rng.random(7)
    cells = np.array(list(itertools.product([0, 1], repeat=7))) * users.weights
    costs = instance.load_cost[0](cells.sum(axis=1))

    def values_at(positions):
        losses = instance.links(positions).table(Links.allowed_losses)
        powers = costs * (np.where(losses < np.inf, losses, 0) @ cells.T)
        is_valid = (powers <= cap) & ((losses == np.inf) @ cells.T == 0)
        values = powers * (objective == "power") - cells @ prices
        return np.where(is_valid, values, np.inf).min(axis=1)

    sampled = least_in_box(values_at, zoning.boxes[0, :, :3], rng, 1500)
    exact = ExactPricer(job, PointTree.of(instance, job.clock), prices, whole_within=1e12)
    assert 1.08 * sampled <= exact.prove(zoning, 0, 0.0, -0.01 * sampled) <= sampled


@pytest.mark.parametrize("seed", range(6))
def test_a_bound_over_nodes_is_close_below_cells_of_true_points_within_the_rules(seed):
    rng, objective = np.random.default_rng(seed), ("served", "power")[seed % 2]
    users, fleet = crowd(rng, 600)
    cost, centre = fleet.bandwidth[0], np.append(users.xy[-1], 250)
    cap = (2 ** (1e6 * users.loads.sum() / 8 / cost) - 1) * users.total / 8 * 2e5
    rules = ({}, {"max_range": 90}, {"max_loss": 52})[seed % 3]
    fleet, radio = otmodel.Fleet.free(3, bandwidth=cost, max_power=cap), otmodel.Radio(noise=1)
    instance = otmodel.Instance(users, fleet, radio, True, objective=objective, as_given=True)
    instance = replace(instance, as_given=True, **rules)
    zoning, job, prices = Zoning.of(instance), job_for(instance), np.full(600, 1e7)
    zoning.boxes[0, :, :3] = centre - 60, centre + 60

    def values_at(positions):
        """At equal prices, the best cells are made of the points of least loss."""
        losses = instance.links(positions).table(Links.rates)
        order = np.argsort(losses, axis=1)
        loads = np.cumsum(users.loads[order], axis=1)
        sums = np.cumsum(users.loads[order] * np.sort(losses, axis=1), axis=1)
        powers = instance.load_cost[0](loads) * sums
        values = (powers if objective == "power" else 0) - 1e7 * loads
        return np.where(powers <= cap, values, 0).min(axis=1)

    sampled = least_in_box(values_at, zoning.boxes[0, :, :3], rng, samples=100)
    exact = ExactPricer(job, PointTree.of(instance, job.clock), prices)
    assert 1.12 * sampled <= exact.prove(zoning, 0, 0.9 * sampled, -0.03 * sampled) <= sampled


@pytest.mark.usefixtures("without_rounding")
@pytest.mark.parametrize(
    ("seed", "additions"),
    [(3, ["range"]), (3, ["loss"]), (1, ["cap"]), (3, ["existing", "range", "cap", "serve"])],
)
def test_the_bound_on_the_power_counts_the_rules_from_a_poor_incumbent(
    seed, additions, monkeypatch
):
    instance = free_instance(seed, additions)
    truth, start = best_on_grid(instance)[0], otmodel.solve(instance, prove=False).solution
    monkeypatch.setattr(BoundAim, "cost", lambda *_: 1.2 * truth / instance.radio.noise)
    job = job_for(instance)
    assert 0.9 * truth <= proof.GlobalBound(job).finish(start).bound <= truth


def most_served_on_grid(instance):
    """A penalty far above any power leaves out the least load."""
    users, rate = instance.users, 1e12
    penalty = users.penalty_rates + rate * users.demand
    penalised = replace(instance, users=users.but(penalty=penalty), objective="power", serve=0)
    return users.loads.sum() - best_on_grid(penalised)[0] / rate


def served_instance(seed, additions, kind="free"):
    """Tighten the rules of a tiny instance, so that some must be left out."""
    plain = free_instance(seed, additions, kind)
    fleet = replace(plain.fleet, max_power=plain.fleet.max_power / 10)
    rules = {"max_range": plain.max_range and plain.max_range / 4}
    return replace(plain, fleet=fleet, objective="served", serve=0, as_given=True, **rules)


@pytest.mark.usefixtures("without_rounding")
@pytest.mark.parametrize(
    ("seed", "additions", "kind"),
    [
        (1, ["cap"], "free"),
        (3, ["range"], "free"),
        (3, ["cap", "existing", "demand", "range"], "free"),
        (3, ["cap", "loss", "budget"], "common"),
        (5, ["cap", "no-fly", "breakpoints"], "free"),
        (6, ["cap", "range", "linear"], "sites"),
    ],
)
def test_the_bound_on_the_most_served_stays_above_the_grid_from_an_empty_plan(
    seed, additions, kind
):
    instance = served_instance(seed, additions, kind)
    truth, job = most_served_on_grid(instance), job_for(instance)
    bound = proof.GlobalBound(job).finish(nobody_served(instance)).bound
    assert truth * (1 - 1e-9) <= bound <= 1.1 * truth
    assert bound < instance.users.loads.sum()


@pytest.mark.usefixtures("without_rounding")
@pytest.mark.parametrize("seed", range(3))
def test_the_bound_on_a_utility_under_a_cap_is_close_above_the_best_on_a_grid(seed):
    rng, utility = np.random.default_rng(seed), otmodel.Utility(lambda L: np.log2(1 + 3e5 / L))
    demand = rng.choice([1, 1 + seed], 6)
    users = otmodel.Users(rng.uniform(0, 400, (6, 2)), rng.lognormal(0, 0.3, 6), demand=demand)
    station = otmodel.Fleet.fixed([[0, 0]], altitude=50, max_power=8e4) if seed == 2 else None
    fleet = otmodel.Fleet.free(1, altitude=50, max_power=8e4, existing=station)
    instance = otmodel.Instance(users, fleet, SQUARES, objective=utility)
    grid = np.mgrid[0:401:4, 0:401:4, 50:51].reshape(3, -1).T
    cells = np.array(list(itertools.product([0, 1], repeat=6)))

    def best_of_each_cell(positions):
        losses = instance.path_loss(positions) * users.weights
        worth = utility(instance.path_loss(positions)) * users.weights
        return np.where(losses @ cells.T <= 8e4, worth @ cells.T, -np.inf).max(axis=0)

    held = best_of_each_cell([[0, 0, 50]]) if seed == 2 else np.zeros(len(cells))
    truth = (best_of_each_cell(grid)[:, None] + held)[cells @ cells.T == 0].max()
    start = nobody_served(instance)
    assert truth <= proof.GlobalBound(job_for(instance)).finish(start).bound <= 1.08 * truth


def ring(cap, **users):
    """From the middle of twelve points on a circle, each costs 1e4. Two more are far away."""
    angles = np.arange(12) * np.pi / 6
    xy = np.vstack([100 * np.c_[np.cos(angles), np.sin(angles)], [[3000, 0], [3000, 10]]])
    fleet = otmodel.Fleet.free(1, altitude=0, max_power=cap)
    return otmodel.Instance(otmodel.Users(xy, **users), fleet, SQUARES, objective="served")


@pytest.mark.usefixtures("without_rounding")
def test_the_bound_is_a_whole_number_and_counts_the_points_that_must_be_served(monkeypatch):
    """The eleven nearest points cost 1e4·(11 − 1/11) from their centroid."""
    monkeypatch.setattr(proof, "RULED_LEAVES", 1)
    for cap, most in ((10.8e4, 10), (10.92e4, 11)):
        instance = ring(cap)
        assert proof.GlobalBound(job_for(instance)).finish(nobody_served(instance)).bound == most
    owed = ring(12e4, penalty=np.append(np.zeros(13), np.inf))
    start = otmodel.Solution([[3000, 10, 0]], np.append(np.full(13, -1), 0))
    assert proof.GlobalBound(job_for(owed)).finish(start).bound == 2


@pytest.mark.usefixtures("without_rounding")
def test_a_target_is_refuted_only_if_it_is_out_of_reach_whatever_is_remembered():
    memory = proof.Memory()
    for cap, target, is_reachable in ((10.9e4, 11, False), (12e4, 12, True), (11.9e4, 12, False)):
        instance = ring(cap)
        job = replace(job_for(instance), target=target * (1 - 1e-9))
        bound = proof.GlobalBound(job, memory).finish(nobody_served(instance)).bound
        assert (bound >= job.target) == is_reachable
        assert memory.prices is not None


def test_an_early_round_leaves_the_time_for_plans_to_the_search(monkeypatch):
    """Both UAVs start at the same poor place, so the gap is wide."""
    choices = []
    monkeypatch.setattr(proof, "chosen_from_columns", lambda *given: choices.append(given))
    users = otmodel.Users(np.random.default_rng(0).uniform(0, 500, (240, 2)))
    instance = otmodel.Instance(users, otmodel.Fleet.free(2, altitude=50), SQUARES, max_range=360)
    start = otmodel.Solution([[250, 250, 50]] * 2, np.arange(240) % 2)
    bound = proof.GlobalBound(job_for(instance))
    bound.begin(start)
    assert not choices
    bound.finish(start)
    assert choices
