"""Tiny instances with free positions and binding rules, and their best plans by enumeration.

Every subset of the points is placed on a fine grid, which then zooms in. A recursion over the
subsets joins those cells into plans. So each value is that of a true plan, from no code of the
product's.
"""

import itertools
from dataclasses import replace

import numpy as np

import otmodel
from tests.evaluator import load_cost

SIDE, GRID, LEVELS, ZOOMS, STARTS = 1000, 26, 18, 24, 2


def tiny_instance(seed):
    """A feasible instance of 3 to 8 points, with a reach, caps or a share to serve."""
    for attempt in itertools.count():
        instance = _drawn(np.random.default_rng([seed, attempt]))
        if instance is not None and least_power(instance) < np.inf:
            return instance
    raise AssertionError


def _drawn(rng):
    size, count = int(rng.integers(3, 9)), int(rng.integers(1, 4))
    demand = rng.choice([1, 2, 3], size) if rng.random() < 0.2 else None
    weights = rng.lognormal(0, rng.choice([0.5, 1.2]), size)
    users = otmodel.Users(rng.uniform(0, SIDE, (size, 2)), weights, demand=demand)
    mean = users.loads.sum() / count
    equipment = {"bandwidth": 1e6 * max(mean, users.loads.max()) / rng.choice([0.5, 2, 5])}
    if rng.random() < 0.2:
        equipment["max_users"] = max(1.4 * mean, users.loads.max())
    mast = otmodel.Fleet.fixed([[*rng.uniform(0, SIDE, 2), rng.uniform(30, 150)]], **equipment)
    altitude = [(100, 100), (30, 120), (50, 500), (20, 3000)][rng.integers(4)]
    existing = mast if rng.random() < 0.3 else None
    fleet = otmodel.Fleet.free(count, altitude=altitude, existing=existing, **equipment)
    numbers = rng.uniform(0, 70), rng.uniform(0.05, 1.6), 0, rng.uniform(5, 40), rng.uniform(2, 5)
    channel = ["paper", "urban", "free-space", otmodel.Channel(*numbers)][rng.integers(4)]
    lines = [(0, 0), (0.5 * mean, rng.choice([0, 0.02])), (mean, 0.1), (1.4 * mean, 1)]
    cost = ["shannon", "shannon", "constant", "linear", lines][rng.integers(5)]
    instance = otmodel.Instance(users, fleet, otmodel.Radio(channel, cost), as_given=True)
    rules = rng.random(4) < (0.5, 0.15, 0.35, 0.4)
    radius = rng.uniform(0.25, 0.7) * SIDE / np.sqrt(count)
    if rules[0]:
        instance = replace(instance, max_range=radius, as_given=True)
    if rules[1]:
        loss = _losses(instance, np.array(radius), np.geomspace(*altitude)).min()
        instance = replace(instance, max_loss=10 * np.log10(loss * 1.001), as_given=True)
    if rules[2]:
        instance = replace(instance, serve=rng.uniform(0.5, 0.95))
    if rules[3]:
        cap = least_worst_power(instance) * rng.choice([1.02, 1.1, 1.4])
        return with_caps(instance, cap) if 0 < cap < np.inf else None
    return instance if rules.any() else None


def with_caps(instance, cap):
    caps = np.full(instance.fleet.count, cap)
    return replace(instance, fleet=replace(instance.fleet, max_power=caps))


def least_power(instance):
    """The least power of any plan that serves the instance's share."""
    return _serving_enough(instance, _joined(instance, np.add))


def least_worst_power(instance):
    """The least power of the worst station, in any plan that serves the instance's share."""
    return _serving_enough(instance, _joined(instance, np.maximum))


def most_served(instance):
    """The most load that any plan serves."""
    is_possible = _joined(instance, np.add) < np.inf
    return float((_subsets(instance) @ instance.users.loads)[is_possible].max())


def _serving_enough(instance, values):
    loads = _subsets(instance) @ instance.users.loads
    return float(values[loads >= instance.serve * loads[-1]].min())


def _subsets(instance):
    """A row of 0 and 1 for each subset, whose number has those bits."""
    size = len(instance.users)
    return np.arange(2**size)[:, None] >> np.arange(size) & 1


def _joined(instance, join):
    """For each subset, the least `join` of the stations' powers that serves just those points."""
    fleet, subsets = instance.fleet, _subsets(instance)
    loads, numbers = subsets @ instance.users.loads, np.arange(len(subsets))
    sums = [_loss_sums(instance, mast, subsets) for mast in fleet.existing]
    sums += [_least_loss_sums(instance)] * (fleet.count - len(sums))
    best = np.where(numbers == 0, 0.0, np.inf)
    for uav, loss_sums in enumerate(sums):
        factors = [load_cost(instance.radio, fleet.bandwidth[uav], load) for load in loads]
        powers = instance.radio.noise * np.array(factors) * np.nan_to_num(loss_sums, posinf=0)
        fits = (loads <= fleet.max_users[uav]) & (powers <= fleet.max_power[uav])
        powers[~fits | (loss_sums == np.inf)] = np.inf
        is_part = numbers[:, None] & numbers == numbers
        best = np.where(is_part, join(best[numbers[:, None] ^ numbers], powers), np.inf).min(axis=1)
    return best


def _least_loss_sums(instance):
    """For each subset, the least loss sum that a new UAV is found to have."""
    xy, subsets, (low, high) = instance.users.xy, _subsets(instance), instance.fleet.altitude
    axis, heights = np.linspace(0, SIDE, GRID), np.unique(np.geomspace(low, high, LEVELS))
    middles = ((xy[:, None] + xy) / 2)[np.triu_indices(len(xy))]
    ground = np.vstack([list(itertools.product(axis, axis)), middles])
    least = np.full(len(subsets), np.inf)
    # There can be a low minimum and a high one.
    for band in np.array_split(heights, min(STARTS, len(heights))):
        grid = np.array([(*place, h) for h in band for place in ground])
        losses = _point_losses(instance, grid)
        sums = np.nan_to_num(losses, posinf=0) @ subsets.T
        sums[(losses == np.inf) @ subsets.T.astype(float) > 0] = np.inf
        rows = np.flatnonzero(sums.min(axis=0) < np.inf)
        found = _zoomed(instance, grid[sums.argmin(axis=0)[rows]], subsets[rows])
        least[rows] = np.minimum(least[rows], found)
    return least


def _zoomed(instance, places, subsets):
    """Try ever closer places around each subset's best, at random so as to follow any border."""
    rng, rows = np.random.default_rng(0), np.arange(len(places))
    for step in np.geomspace(1, 1e-3, ZOOMS):
        shifts = step * rng.normal(size=(40, 3)) * (np.arange(40) > 0)[:, None]
        tried = places[:, None] + shifts * (SIDE / GRID, SIDE / GRID, 0)
        tried[..., 2] = (tried[..., 2] * np.exp(shifts[:, 2] / 4)).clip(*instance.fleet.altitude)
        sums = _loss_sums(instance, tried, subsets[:, None])
        places = tried[rows, sums.argmin(axis=1)]
    return sums.min(axis=1)


def _loss_sums(instance, places, subsets):
    return np.where(subsets, _point_losses(instance, places), 0).sum(axis=-1)


def _point_losses(instance, places):
    """Each point's part of the loss sum at each place, or inf if the link is forbidden."""
    east, north = (places[..., None, axis] - instance.users.xy[:, axis] for axis in range(2))
    r = np.sqrt(east**2 + north**2)
    losses = _losses(instance, r, places[..., 2:])
    is_allowed = r <= (instance.max_range or np.inf)
    if instance.max_loss is not None:
        is_allowed &= losses <= 10 ** (instance.max_loss / 10)
    return np.where(is_allowed, instance.users.weights * losses, np.inf)


def _losses(instance, r, h):
    channel = instance.radio.channel
    odds = channel.c * np.exp(-channel.d * (np.degrees(np.arctan2(h, r)) - channel.c))
    blocked, decibels = odds / (1 + odds), channel.nlos_db - channel.los_db
    if channel.averaging == "db":
        excess = 10 ** (blocked * decibels / 10)
    else:
        excess = 1 + blocked * (10 ** (decibels / 10) - 1)
    return (r**2 + h**2) ** (channel.exponent / 2) * 10 ** (channel.los_db / 10) * excess
