"""The bound with free positions under a user's link function, against grids and enumeration."""

import itertools
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import otmodel
from otmodel.deployment.bound import proof
from otmodel.location.limits import boxes, longest_link
from otmodel.oracles.box import tiles
from otmodel.oracles.box.envelope import (
    Box,
    envelope_of,
    least_loss,
    unbounded_because,
    underestimate,
)
from otmodel.problem.extremes import Shortfall
from tests.link_functions import LINKS, cone, restated
from tests.poor_starts import job_for

USERS = otmodel.Users(np.random.default_rng(3).uniform(0, 600, (5, 2)), [1, 2, 1, 3, 1])


@pytest.fixture(autouse=True)
def _coarse_tiles(monkeypatch):
    monkeypatch.setattr(tiles, "MOST_TILES", 30_000)


def box_of(*numbers):
    return Box(*map(float, numbers))


def instance_of(link, fleet=None, users=USERS):
    fleet = fleet or otmodel.Fleet.free(2, altitude=(100, 700), bandwidth=4e6)
    return otmodel.Instance(users, fleet, otmodel.Radio(link))


@pytest.mark.parametrize("name", LINKS)
def test_a_boxs_loss_lies_below_that_at_any_position_inside(name):
    instance, rng = instance_of(LINKS[name]), np.random.default_rng(0)
    plain = envelope_of(job_for(instance))
    quick, distances = plain.for_one_thread(), [0, 200, 200, 600, longest_link(instance), 1e5]
    for _ in range(600):
        low, high = np.sort(rng.choice([100, 300, 310, 700, rng.uniform(100, 700)], 2))
        half = np.append(10 ** rng.uniform(-1, 2.4) * rng.random(2), (high - low) / 2)
        half[:2] *= rng.random(2) < 0.9
        box = Box(*rng.normal(0, rng.choice(distances), 2), (low + high) / 2, *half)
        middle, *slopes, floor = found = underestimate(quick, box)
        assert found == underestimate(plain, box) == underestimate(quick, box)
        offsets = half * rng.uniform(-1.6, 1.6, (100, 3)).clip(-1, 1)
        x, y, h = (box[:3] + offsets).T
        affine = middle + offsets @ slopes
        assert (affine >= 0).all()
        true = instance.radio.formula.path_loss(np.hypot(x, y), h)
        assert (np.maximum(affine, floor) <= true).all()


def test_a_small_box_is_bounded_closely_and_has_no_link_beyond_the_beam():
    envelope = envelope_of(job_for(instance_of(cone)))
    edge = 400 * np.tan(np.radians(40))
    assert underestimate(envelope, box_of(edge + 5, 0, 400, 1, 1, 1)).floor == np.inf
    assert underestimate(envelope, box_of(0, 200, 400, 5, 5, 5)).middle > 0.99 * cone(200.0, 400.0)
    assert 0.99 < least_loss(envelope, box_of(200, 0, 400, 0, 0, 0)) / cone(200.0, 400.0) <= 1


def test_the_steep_slopes_beyond_a_jump_do_not_lower_a_box_that_spans_it():
    envelope = envelope_of(job_for(instance_of(LINKS["side_lobe"])))
    edge = 400 / np.tan(np.radians(50))
    middle, *slopes, floor = underestimate(envelope, box_of(edge + 6, 0, 400, 5, 5, 5))
    assert middle - 5 * np.abs(slopes).sum() > 0.98 * floor


def best_on_grid(instance, grid):
    """Give each cell its best position in the grid, and try all assignments to two UAVs.

    Return the least power, and a solution whose positions are far from the best.
    """
    weights, r = instance.users.weights, np.linalg.norm(grid[:, None, :2] - USERS.xy, axis=2)
    losses = instance.radio.formula.path_loss(r, grid[:, 2:])

    @cache
    def placed(cell):
        sums = losses[:, list(cell)] @ weights[list(cell)]
        poor = np.argmax(np.where(sums <= 1.5 * sums.min(), sums, 0))
        return sums.min() * instance.load_cost[0](weights[list(cell)].sum()), grid[poor]

    def cells(assignment):
        return [placed(tuple(np.flatnonzero(np.equal(assignment, uav)))) for uav in range(2)]

    best = min(
        itertools.product(range(2), repeat=len(weights)),
        key=lambda assignment: sum(power for power, _ in cells(assignment)),
    )
    powers, positions = zip(*cells(best), strict=True)
    return instance.radio.noise * sum(powers), otmodel.Solution(positions, best)


def grid_over(ground, heights):
    return np.array(np.meshgrid(ground, ground, heights)).reshape(3, -1).T


def bound_from(poor, instance, monkeypatch):
    """A bound is capped at the best power, so a good solution would hide a bad bound."""
    monkeypatch.setattr(proof._BranchAndPrice, "_offer", lambda *_: None)
    job = job_for(instance, gap=0.05)
    return proof.GlobalBound(job).finish(poor).bound


@pytest.mark.parametrize("name", ["cone", "side_lobe", "three_gpp", "ring", "subclass"])
def test_the_bound_is_close_below_the_best_on_a_grid_from_a_poor_start(name, monkeypatch):
    instance = instance_of(LINKS[name])
    grid = grid_over(np.linspace(-400, 1000, 101), np.linspace(100, 700, 25))
    truth, poor = best_on_grid(instance, grid)
    assert 0.8 * truth <= bound_from(poor, instance, monkeypatch) <= truth


@pytest.mark.parametrize("distance", [1500, 1e6])
def test_the_bound_counts_positions_where_no_search_looks(distance, monkeypatch):
    def dip(r, h):
        return np.where(np.abs(r - distance) < 100, 1e4, 1e5 + r)

    users = otmodel.Users([(0, 0), (50, 0), (0, 80)])
    instance = instance_of(dip, otmodel.Fleet.free(1, altitude=(100, 500)), users)
    assert np.hypot(*np.abs(boxes(instance)[0, :, :2]).max(axis=0)) < distance - 200
    truth = otmodel.evaluate(instance, [(distance, 0, 100)], [0, 0, 0]).power
    near = otmodel.Solution([(0, 0, 100)], [0, 0, 0])
    assert otmodel.evaluate(instance, near.positions, near.shares).power > 9 * truth
    assert bound_from(near, instance, monkeypatch) <= truth


def test_a_utility_is_bounded_through_its_shortfall(monkeypatch):
    utility = otmodel.Utility(lambda loss: np.log2(1 + 1e6 / loss))
    asked = replace(instance_of("paper"), objective=utility)
    radio = otmodel.Radio(Shortfall.of(asked), "constant", noise=1)
    instance = otmodel.Instance(USERS, asked.fleet, radio)
    truth, poor = best_on_grid(
        instance, grid_over(np.linspace(0, 600, 121), np.arange(100, 400, 10))
    )
    assert 0.9 * truth <= bound_from(poor, instance, monkeypatch) <= truth


def test_a_restated_formula_gets_nearly_the_bound_of_the_built_in_one():
    built_in, own = (otmodel.solve(instance_of(link)) for link in ("paper", restated))
    assert 0.98 * built_in.lower_bound <= own.lower_bound <= built_in.power


def test_a_function_that_changes_between_two_solves_is_bounded_anew():
    factors = [100.0]
    instance = instance_of(lambda r, h: factors[0] * (r * r + h * h))
    box = box_of(100, 0, 100, 0, 0, 0)
    before = underestimate(envelope_of(job_for(instance)), box).floor
    factors[0] = 1.0
    assert underestimate(envelope_of(job_for(instance)), box).floor <= 2e4 < before / 90


def test_a_function_that_cannot_be_followed_gets_a_reason_and_no_bound():
    instance = instance_of(lambda r, h: np.asarray(r) ** 2 + h**2)
    assert unbounded_because(instance_of(cone)) is None
    with pytest.warns(otmodel.InputWarning, match="no bound, since your function turns"):
        result = otmodel.solve(instance, prove=True, time_limit=1)
    assert (result.status, result.lower_bound) == ("feasible", None)
