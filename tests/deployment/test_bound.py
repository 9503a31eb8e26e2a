"""The bound with free positions, against sampled positions and enumerated partitions."""

import itertools
from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

import otmodel
from otmodel.deployment.bound import proof
from otmodel.deployment.bound.generation import ascended
from otmodel.oracles.box import items
from otmodel.oracles.box.envelope import Box, Envelope, underestimate
from otmodel.oracles.box.exact_pricer import ExactPricer
from otmodel.oracles.box.merging import Merging
from otmodel.oracles.box.point_tree import PointTree
from otmodel.oracles.box.zones import Zoning
from otmodel.problem.channel import CHANNELS
from otmodel.problem.options import Options
from otmodel.runtime import clock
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
    return Job(instance, Options(prove=True, **options), Clock(np.inf), Workers())


def random_box(rng, near):
    """With some positions inside it, and on its faces, as offsets from its centre."""
    half = 10 ** rng.uniform(0, 2.4) * rng.random(3) * (rng.random(3) < 0.9)
    centre = [*near, 0] + rng.uniform(0, 300, 3) * (rng.random(3) < 0.7) + half
    return Box(*centre, *half), half * rng.uniform(-1.6, 1.6, (20, 3)).clip(-1, 1)


def crowd(rng, size, **fleet):
    """Clusters far from the origin, with repeated points, uneven weights and maybe demands."""
    xy = (
        4e6 + rng.uniform(0, 800, (4, 2))[rng.integers(4, size=size)] + rng.normal(0, 90, (size, 2))
    )
    xy[: size // 10] = xy[0]
    weights = rng.lognormal(0, rng.choice([0, 1]), size)
    demand = rng.lognormal(0, rng.choice([0, 0.1, 0.5]), size)
    users = otmodel.Users(xy, weights, demand=demand)
    return users, otmodel.Fleet.free(3, bandwidth=users.loads.sum() * 2e5, **fleet)


def least_values(instance, positions, prices, least=0, most=np.inf):
    """At each position, the best cell of split points among many loads, by sorting."""
    weights = instance.users.loads
    losses = instance.path_loss(positions) * instance.loss_weights / weights
    values = np.full(len(positions), np.inf)
    for load in np.linspace(least, min(most, weights.sum()), 40):
        costs = instance.load_cost[0](load) * losses - prices
        order = np.argsort(costs, axis=1)
        taken = np.diff(np.cumsum(weights[order], axis=1).clip(max=load), axis=1, prepend=0)
        values = np.minimum(values, (taken * np.take_along_axis(costs, order, 1)).sum(axis=1))
    return values


def least_in_box(values_at, box, rng, samples):
    """Minimise over positions, by samples that close in on the best one so far."""
    best, half = box.mean(axis=0), np.ptp(box, axis=0) / 2
    for share in 1.3 * 0.4 ** np.arange(5):
        around = best + share * half * rng.uniform(-1, 1, (samples, 3))
        positions = np.vstack([best, around.clip(*box)])
        values = values_at(positions)
        best = positions[values.argmin()]
    return values.min()


@given(channels, seeds)
def test_a_boxs_loss_lies_below_that_at_any_position_inside(channel, seed):
    rng, envelope = np.random.default_rng(seed), Envelope.of(channel)
    for _ in range(60):
        box, offsets = random_box(rng, rng.normal(0, 300, 2) * rng.integers(2))
        middle, *slopes, floor = underestimate(envelope, box)
        x, y, h = (box[:3] + offsets).T
        true, affine = channel.path_loss(np.hypot(x, y), h), middle + offsets @ slopes
        assert (affine >= -1e-12 * middle).all()
        assert (np.maximum(affine, floor) <= true * (1 + 1e-12)).all()


@settings(max_examples=30)
@given(channels, seeds)
def test_a_nodes_items_cost_no_more_than_any_of_its_members_of_equal_load(channel, seed):
    rng, envelope = np.random.default_rng(seed), Envelope.of(channel)
    users, fleet = crowd(rng, 200)
    instance = otmodel.Instance(users, fleet, otmodel.Radio(channel))
    tree, prices = PointTree.of(instance, Clock(60)), rng.normal(0, 1, 200)
    priced, rows = tree.priced(prices), np.empty((items.ITEM_ROWS, 4))
    for node in rng.choice(np.flatnonzero(priced.prices[:, -1] < np.inf), 20):
        members = tree.order[slice(*tree.spans[node])]
        box, offsets = random_box(rng, users.xy[members[0]])
        sieve = items.Sieve(far=rng.choice([0, np.inf]))
        listed = rows[:, : items.list_items(envelope, priced, box, sieve, np.array([node]), rows)]
        losses = instance.path_loss(box[:3] + offsets)[:, members] / users.demand[members]
        slopes = listed[items.BY_X : items.BY_H + 1]
        pairs = [(-listed[items.PRICE], -prices[members])]
        for offset, loss in zip(offsets[:5], losses, strict=False):
            pairs += [(listed[items.MIDDLE] + offset @ slopes, loss), (listed[items.FLOOR], loss)]
        for ours, theirs in pairs:
            # The items are taken in their one order, and the members from the cheapest on.
            order = np.argsort(theirs)
            loads = np.cumsum(users.loads[members][order])
            sums = np.cumsum((users.loads[members] * theirs)[order])
            curve = np.cumsum([[0, *row] for row in (1 + 0 * ours, ours) * listed[items.LOAD]], 1)
            assert (np.interp(loads, *curve) <= sums + 1e-9 * np.abs(sums).max()).all()


@pytest.mark.parametrize("seed", range(8))
def test_a_bound_over_nodes_is_close_below_the_values_of_the_true_points(seed):
    rng = np.random.default_rng(seed)
    cost = ("shannon", "shannon-density", "constant", "linear")[seed % 4]
    instance = otmodel.Instance(
        *crowd(rng, 600), otmodel.Radio(load_cost=cost, noise=1), split=True
    )
    users, zoning, job = instance.users, Zoning.of(instance), job_for(instance)
    centre = np.append(users.xy[-1], 250)
    zoning.boxes[0, :, :3] = centre - 60, centre + 60
    loads = users.loads.sum() * np.array([0.3, 0.4] if seed > 3 else [0, 1])
    zoning.boxes[0, :, 3] = loads
    prices = instance.load_cost[0](loads[1] / 3) * 8e5 * rng.lognormal(0, 0.2 * (seed % 3), 600)
    sampled = least_in_box(
        lambda positions: least_values(instance, positions, prices, *loads),
        zoning.boxes[0, :, :3],
        rng,
        samples=40,
    )
    exact = ExactPricer(job, PointTree.of(instance, job.clock), prices)
    tolerance = 0.01 * abs(sampled)
    level = exact.prove(zoning, 0, sampled + tolerance, tolerance)
    assert sampled - 2 * tolerance <= level <= sampled


def test_the_price_field_keeps_each_merged_points_mean():
    instance = otmodel.Instance(*crowd(np.random.default_rng(1), 2000))
    merging = Merging.of(instance, PointTree.of(instance, Clock(60)), 100)
    prices = np.sin(merging.instance.users.xy[:, 0] / 100)
    assert merging.mean_prices(merging.true_prices(prices)) == pytest.approx(prices)
    assert merging.instance.users.loads.sum() == pytest.approx(instance.users.loads.sum())


@pytest.mark.slow
@settings(max_examples=15)
@given(seeds)
def test_a_zones_bound_never_exceeds_the_value_at_positions_inside(seed):
    rng = np.random.default_rng(seed)
    users = otmodel.Users(rng.uniform(0, 500, (7, 2)), rng.lognormal(0, 0.7, 7))
    fleet = otmodel.Fleet.free(2, altitude=(50, 500), bandwidth=2e6)
    instance = otmodel.Instance(users, fleet, otmodel.Radio(noise=1))
    zoning, job = Zoning.of(instance), job_for(instance)
    prices = 3e6 * rng.random(7)
    cells = np.array(list(itertools.product([0, 1], repeat=7))) * users.weights
    costs = instance.load_cost[0](cells.sum(axis=1))

    def values_at(positions):
        return (costs * (instance.path_loss(positions) @ cells.T) - cells @ prices).min(axis=1)

    sampled, tolerance = least_in_box(values_at, zoning.boxes[0, :, :3], rng, 4000), 1e4
    exact = ExactPricer(job, PointTree.of(instance, job.clock), prices, whole_within=1e12)
    level = exact.prove(zoning, 0, 0.0, tolerance)
    assert sampled - 2 * tolerance <= level <= sampled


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


@pytest.mark.slow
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
    bound = proof.GlobalBound(job_for(instance, gap=1e-3)).finish(poor).bound
    assert 0.95 * truth <= bound <= truth


def test_a_proof_closes_the_gap_and_any_time_limit_leaves_a_valid_bound():
    instance = otmodel.generate("city-n30-k3-e2-s4-w-free")
    proved = otmodel.solve(instance, prove=True, gap=1e-3)
    assert proved.status == "optimal"
    for seconds in (0, 0.3):
        hurried = otmodel.solve(instance, prove=True, time_limit=seconds)
        assert 0 <= hurried.lower_bound <= proved.power


def test_prices_from_merged_points_give_a_bound_below_the_known_optimum():
    """Four far clusters, so that their centroids are best. The start is beside them."""
    rng, centres = np.random.default_rng(0), 1e3 * np.indices((2, 2)).reshape(2, -1).T
    xy = centres[:, None] + rng.normal(0, 80, (4, 5000, 2))
    truth = ((xy - xy.mean(axis=1, keepdims=True)) ** 2).sum()
    radio = otmodel.Radio("free-space", "constant", noise=1)
    users, fleet = otmodel.Users(xy.reshape(-1, 2)), otmodel.Fleet.free(4, altitude=0)
    poor = otmodel.Solution(np.c_[centres + 20, np.zeros(4)], np.repeat(np.arange(4), 5000))
    job = job_for(otmodel.Instance(users, fleet, radio)).with_options(prove=None)
    assert 0.95 * truth <= proof.GlobalBound(job).finish(poor).bound <= truth


def test_an_ascent_that_never_ends_leaves_time_for_exact_pricing(monkeypatch):
    """The clock counts its readings, and each ascent would use up all that it is given."""
    instance, readings = otmodel.generate("city-n30-k3-e2-s4-w-free"), itertools.count()
    good = otmodel.solve(instance, prove=False)
    poor = otmodel.Solution(good.solution.positions * [1, 1, 1.5], good.solution.assignment)

    def slowly(start, pricer, accuracy, own_clock, rng):
        leaf = ascended(start, pricer, accuracy, own_clock, rng)
        while not own_clock.should_stop():
            pass
        return leaf

    monkeypatch.setattr(clock, "time", SimpleNamespace(perf_counter=readings.__next__))
    monkeypatch.setattr(proof, "ascended", slowly)
    monkeypatch.setattr(proof._BranchAndPrice, "_offer", lambda *_: None)
    job = replace(job_for(instance), clock=Clock(5000))
    assert 0.96 * good.power <= proof.GlobalBound(job).finish(poor).bound <= good.power


def test_by_default_the_gap_is_two_per_cent_and_repeats_on_any_number_of_threads():
    instance = otmodel.generate("city-n400-k2-e2-s3-w-free")
    one, two = (otmodel.solve(instance, threads=threads, time_limit=600) for threads in (1, 2))
    assert 0 < one.gap <= 0.02
    assert (one.power, one.lower_bound) == (two.power, two.lower_bound)
    assert len({step.bound for step in one.history} - {None}) > 1
    assert otmodel.solve(instance, prove=False).lower_bound is None


@pytest.mark.parametrize(
    ("name", "gap"), [("city-n60-k5-e2-s2-w-free", 0.02), ("city-n30-k3-e2-s4-w-free", 0.9)]
)
def test_a_wide_gap_is_proved_with_no_time_limit(name, gap):
    result = otmodel.solve(otmodel.generate(name), prove=True, gap=gap, time_limit=np.inf)
    assert (result.status, result.stopped_by) == ("optimal", "gap")


@pytest.mark.parametrize("copies", [80, 20_000])
def test_many_points_at_a_few_places_are_bounded_as_closely_as_the_places(copies):
    places = np.array([[0, 0], [600, 0], [200, 500]])
    users, fleet = otmodel.Users(places.repeat(copies, axis=0)), otmodel.Fleet.free(1, altitude=0)
    instance = otmodel.Instance(users, fleet, otmodel.Radio("free-space", "constant", noise=1))
    truth = copies * ((places - places.mean(axis=0)) ** 2).sum()
    poor = otmodel.Solution([[250, 150, 0]], np.zeros(len(users), dtype=int))
    assert (
        0.99 * truth <= proof.GlobalBound(job_for(instance, gap=0.01)).finish(poor).bound <= truth
    )


def test_the_bound_ends_when_it_finds_a_solution_without_power():
    users, fleet = otmodel.Users([[0, 0], [500, 0]]), otmodel.Fleet.free(2, altitude=0)
    instance = otmodel.Instance(users, fleet, otmodel.Radio("free-space"))
    poor = otmodel.Solution([[10, 0, 0], [490, 0, 0]], [0, 1])
    found = proof.GlobalBound(job_for(instance)).finish(poor)
    best, bound = found.solution, found.bound
    assert otmodel.evaluate(instance, best.positions, best.shares).power == bound == 0


def test_branching_on_a_common_altitude_closes_the_gap_to_own_altitudes():
    instance = otmodel.generate("city-n20-k2-e2-s2-free")
    level = replace(instance, fleet=replace(instance.fleet, common_altitude=True))
    result = otmodel.solve(level, prove=True, gap=0.02, time_limit=600)
    assert result.status == "optimal"
    assert result.lower_bound > 1.01 * otmodel.solve(instance, prove=False).power


def test_ruspini_is_proved_at_its_published_optimum(shared):
    users = otmodel.read_users(shared / "data/mssc/ruspini.txt")
    radio = otmodel.Radio("free-space", "constant", noise=1)
    instance = otmodel.Instance(users, otmodel.Fleet.free(8, altitude=0), radio)
    result = otmodel.solve(instance, prove=True, time_limit=120)
    assert result.status == "optimal"
    assert result.lower_bound <= 6149.645  # Aloise, Hansen and Liberti (2012) give 6149.64
