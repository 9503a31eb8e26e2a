"""The bound with free positions, against sampled positions and enumerated partitions."""

import itertools
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

import otmodel
from otmodel.association.posing import pose
from otmodel.deployment.bound import proof
from otmodel.deployment.bound.envelope import CENTRE, CORNERS, FLOOR, Envelope, underestimate
from otmodel.deployment.bound.pricer import Pricer
from otmodel.deployment.bound.zones import Zoning
from otmodel.problem.channel import CHANNELS
from otmodel.problem.options import Options
from otmodel.runtime.clock import Clock
from otmodel.runtime.job import Job
from otmodel.runtime.workers import Workers

channels = st.builds(
    replace,
    st.sampled_from([*CHANNELS.values(), otmodel.Channel(4.88, 0.9, -60, 100)]),
    exponent=st.sampled_from([1, 1.5, 2, 2, 3.5]),
    averaging=st.sampled_from(["linear", "db"]),
)
seeds = st.integers(0, 10**6)


def job_for(instance, **options):
    return Job(instance, Options(**options), Clock(60), Workers())


@given(channels, seeds)
def test_a_boxs_losses_lie_below_those_at_any_position_inside(channel, seed):
    rng, envelope = np.random.default_rng(seed), Envelope.of(channel)
    east, north = rng.normal(0, 300, (2, 60))
    for _ in range(20):
        low = np.array([east[0], north[0], 0]) + rng.uniform(0, 300, 3) * (rng.random(3) < 0.7)
        size = 10 ** rng.uniform(0, 2.7) * rng.random(3) * (rng.random(3) < 0.9)
        rows = np.empty((CENTRE + 1, 60))
        underestimate(envelope, east, north, np.array([low, low + size]), rows)
        inside = np.vstack([rng.uniform(-0.3, 1.3, (40, 3)).clip(0, 1), [0.5] * 3])
        x, y, h = (low + inside * size).T[:, :, None]
        true = channel.path_loss(np.hypot(x - east, y - north), h)
        is_high = np.arange(CORNERS)[:, None] >> np.arange(3) & 1
        blend = np.where(is_high, inside[:, None], 1 - inside[:, None]).prod(axis=2)
        assert (blend @ rows[:CORNERS] <= true * (1 + 1e-12)).all()
        assert (rows[FLOOR] <= true).all()
        assert rows[CENTRE] == pytest.approx(true[-1], rel=1e-9)


@settings(max_examples=15)
@given(seeds)
def test_a_zones_bound_never_exceeds_the_value_at_positions_inside(seed):
    rng = np.random.default_rng(seed)
    users = otmodel.Users(rng.uniform(0, 500, (7, 2)), rng.lognormal(0, 0.7, 7))
    fleet = otmodel.Fleet.free(2, altitude=(50, 500), bandwidth=2e6)
    instance = otmodel.Instance(users, fleet, otmodel.Radio(noise=1))
    zoning, job = Zoning.of(instance), job_for(instance)
    positions = rng.uniform(*zoning.boxes[0, :, :3], (400, 3))
    prices = 3e6 * rng.random(7)
    cells = np.array(list(itertools.product([0, 1], repeat=7))) * users.weights
    powers = instance.load_cost[0](cells.sum(axis=1)) * (instance.path_loss(positions) @ cells.T)
    sampled = (powers - cells @ prices).min()
    problem = replace(pose(instance, positions[:2], job.workers).problem, ceiling=1e12)
    level, _ = Pricer(job, problem, users.xy).prove(zoning, 0, prices, 0.0, 1e4, -np.inf)
    assert 1.5 * sampled - 1e5 <= level <= sampled


def best_partition(instance):
    """Each cell's UAV is placed by a search of its own, so this is at or above the optimum."""
    users, fleet = instance.users, instance.fleet

    @cache
    def loss_sum(cell):
        def cost(position):
            return instance.path_loss([position])[0, list(cell)] @ users.weights[list(cell)]

        starts = ([*users.xy[list(cell)].mean(axis=0), h] for h in (100, 400))
        bounds = [(None, None), (None, None), fleet.altitude]
        return min(minimize(cost, start, bounds=bounds).fun for start in starts) if cell else 0

    least = np.inf
    for assignment in map(np.array, itertools.product(range(fleet.count), repeat=len(users))):
        loads = np.bincount(assignment, users.weights, fleet.count)
        sums = [loss_sum(tuple(np.flatnonzero(assignment == uav))) for uav in range(fleet.count)]
        if (loads <= fleet.capacity).all():
            least = min(least, instance.load_cost(loads) @ sums)
    return instance.radio.noise * least


@pytest.mark.parametrize("seed", range(8))
def test_the_global_bound_stays_below_the_best_partition_from_a_poor_start(seed, monkeypatch):
    rng, count = np.random.default_rng(seed), 2 + seed % 2
    users = otmodel.Users(rng.uniform(0, 600, (5, 2)), rng.lognormal(0, 0.5 * (seed % 3), 5))
    fleet = otmodel.Fleet.free(
        count,
        bandwidth=1e6 * (rng.uniform(1, 2, count) if seed > 5 else 1),
        max_users=0.8 * users.total if seed % 4 == 0 else None,
    )
    instance = otmodel.Instance(users, fleet)
    truth = best_partition(instance)
    # A bound is capped at the best power, so a good solution would hide a bad bound.
    monkeypatch.setattr(proof._BranchAndPrice, "_offer", lambda *_: None)
    good = otmodel.solve(instance, method="lemma1").solution
    poor = otmodel.Solution(good.positions * [1, 1, 1.5], good.assignment)
    assert otmodel.evaluate(instance, poor.positions, poor.assignment).power > 1.1 * truth
    _, bound = proof.prove_deployment(job_for(instance, gap=1e-3), poor)
    assert 0.85 * truth <= bound <= truth


def test_a_proof_closes_the_gap_and_any_time_limit_leaves_a_valid_bound():
    instance = otmodel.generate("city-n30-k3-e2-s4-w-free")
    proved = otmodel.solve(instance, prove=True, gap=1e-3)
    assert proved.status == "optimal"
    for seconds in (0, 0.3):
        hurried = otmodel.solve(instance, prove=True, time_limit=seconds)
        assert 0 <= hurried.lower_bound <= proved.power


def test_ruspini_is_proved_at_its_published_optimum(shared):
    users = otmodel.read_users(shared / "data/mssc/ruspini.txt")
    radio = otmodel.Radio("free-space", "constant", noise=1)
    instance = otmodel.Instance(users, otmodel.Fleet.free(8, altitude=0), radio)
    result = otmodel.solve(instance, prove=True, time_limit=120)
    assert result.status == "optimal"
    assert result.lower_bound <= 6149.645  # Aloise, Hansen and Liberti (2012) give 6149.64
