"""Independent truth for tiny instances, and a seeded source of awkward ones."""

import itertools

import numpy as np

import otmodel
from tests.evaluator import loss_table, uav_powers


def all_assignments(instance):
    """Every whole assignment at the fleet's sites, and its power (inf over a load limit)."""
    uavs, weights = instance.fleet.count, instance.users.weights
    assignments = np.array(list(itertools.product(range(uavs), repeat=len(weights))))
    chosen = assignments[:, None, :] == np.arange(uavs)[:, None]
    loads = chosen @ weights
    loss_sums = (chosen * loss_table(instance, instance.fleet.sites)) @ weights
    powers = uav_powers(instance, loads, loss_sums).sum(axis=1)
    return assignments, np.where(
        (loads <= instance.fleet.max_users * (1 + 1e-9)).all(axis=1), powers, np.inf
    )


def least_power(instance):
    """The optimum with whole points; inf if there is no solution."""
    return float(all_assignments(instance)[1].min())


def tiny_instance(seed, *, split=False, uavs=None, points=None):
    """Weights, limits, unequal bandwidths, ties, and noise from 1e-20 to 1e5."""
    rng = np.random.default_rng(seed)
    uavs = uavs or int(rng.integers(2, 5))
    points = points or int(rng.integers(2, {2: 12, 3: 9}.get(uavs, 8)))
    xy, sites = rng.uniform(0, 1000, (points, 2)), rng.uniform(0, 1000, (uavs, 2))
    heights = rng.uniform(50, 500, uavs)
    if rng.random() < 0.35:
        xy, sites, heights = (xy // 334) * 300, (sites // 500) * 600, np.full(uavs, 200.0)
    weights = [
        np.ones(points),
        rng.integers(1, 5, points).astype(float),
        rng.lognormal(0, 0.9, points),
        np.full(points, 0.1),
    ][rng.integers(4)]
    if points > 2 and rng.random() < 0.1:
        weights[-1] = 0
    mean_load = weights.sum() / uavs
    bandwidth = 1e6 * mean_load / rng.choice([0.5, 2, 5])
    if rng.random() < 0.4:
        bandwidth = bandwidth * rng.uniform(0.6, 2, uavs)
    limits = [
        None,
        None,
        mean_load * rng.uniform(0.9, 1.7, uavs),
        np.ceil(mean_load / weights[0]) * weights[0],
    ][rng.integers(4)]
    radio = otmodel.Radio(
        channel=str(rng.choice(["paper", "paper", "urban", "high-rise", "free-space"])),
        load_cost=str(rng.choice(["shannon", "shannon", "shannon", "shannon-density", "constant"])),
        noise=10 ** rng.uniform(-20, 5),
        as_given=True,
    )
    positions = np.column_stack([sites, heights])
    fleet = otmodel.Fleet.fixed(positions, bandwidth=bandwidth, max_users=limits)
    users = otmodel.Users(xy, weights, as_given=True)
    return otmodel.Instance(users, fleet, radio, split=split, as_given=True)
