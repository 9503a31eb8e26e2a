"""Tiny instances with free positions and any additions, and their best solutions on a grid.

Each cell's UAV is placed here from the definitions, on a grid that zooms in. So the value found is
that of a true solution: no bound may pass it, and a search should come near it.
"""

import itertools
from dataclasses import replace

import numpy as np

import otmodel
from tests.evaluator import load_cost
from tests.rules import beam

ADDITIONS = (
    *("existing", "no-fly", "fly-within", "demand", "serve", "linear", "breakpoints", "budget"),
    *("cap", "range", "loss", "function"),
)
TERMS = ("opening", "congestion", "piecewise", "penalty", "unequal")
ALTITUDE = (100, 500)
# Rows (a, b, c) of a·x + b·y ≤ c, and the corners of that polygon.
NO_FLY = [(-1, 0, -100), (0, -1, -50), (1, 1, 900)], [(100, 50), (850, 50), (100, 800)]
FLY_WITHIN = (
    [(-1, 0, -350), (1, 0, 1000), (-1, 1, 100), (0, -1, 200)],
    [(350, -200), (1000, -200), (1000, 1100), (350, 450)],
)


def drawn_additions(seed):
    """Each addition alone for the first seeds, and then any of them together."""
    rng = np.random.default_rng([seed, 1])
    if seed < 2 * len(ADDITIONS):
        return {ADDITIONS[seed % len(ADDITIONS)]}
    return {name for name in ADDITIONS if rng.random() < 0.3}


def free_instance(seed, additions=None, kind="free"):
    """`kind` is "free", "common" for one altitude, or "sites" for given ground positions."""
    rng = np.random.default_rng(seed)
    has = drawn_additions(seed) if additions is None else set(additions)
    count = int(rng.integers(1, 3) if "existing" in has and kind != "sites" else rng.integers(2, 4))
    weights = rng.lognormal(0, rng.choice([0, 0.7]), 5)
    demand = rng.choice([0.5, 1, 2, 3.3], 5) if "demand" in has else None
    users = otmodel.Users(rng.uniform(0, 600, (5, 2)), weights, demand=demand)
    mean_load = users.loads.sum() / (count + ("existing" in has))
    equipment = {"bandwidth": 1e6 * mean_load / rng.choice([0.5, 2]), "altitude": ALTITUDE}
    if rng.random() < 0.2:
        equipment["max_users"] = 0.8 * users.loads.sum()
    ground = rng.uniform(0, 600, (3, 2))
    station = otmodel.Fleet.fixed(ground[:1], altitude=60, bandwidth=2 * equipment["bandwidth"])
    radio = _radio(rng, has, mean_load)
    rules = {"serve": rng.uniform(0.5, 0.9)} if "serve" in has else {}
    is_far = kind == "sites" or bool(has & {"no-fly", "fly-within"})
    if "range" in has:
        rules["max_range"] = rng.uniform(110, 260) + 170 * is_far

    def posed(**caps):
        if kind == "sites":
            fleet = otmodel.Fleet.fixed(ground[:count], **equipment, **caps)
        else:
            fleet = otmodel.Fleet.free(
                count,
                common_altitude=kind == "common",
                existing=station if "existing" in has else None,
                no_fly=NO_FLY[1] if "no-fly" in has else None,
                fly_within=FLY_WITHIN[1] if "fly-within" in has else None,
                **equipment,
                **caps,
            )
        return otmodel.Instance(users, fleet, radio, as_given=True, **rules)

    if "loss" in has:
        r = np.array(rng.uniform(110, 260) + 170 * is_far)
        least = _losses(posed(), r, np.linspace(*ALTITUDE), ruled=False).min()
        rules["max_loss"] = 10 * np.log10(least * radio.carrier_loss)
    if "cap" in has and 0 < (worst := best_on_grid(posed())[1]) < np.inf:
        return posed(max_power=worst * rng.uniform(0.7, 1.05))
    return posed()


def costed_instance(seed, terms=None, additions=None, kind="free"):
    """A `free_instance` with costs of about the size of its power, so that most of them bind."""
    rng = np.random.default_rng([seed, 2])
    has = set(terms or [name for name in TERMS if rng.random() < 0.5] or ["opening"])
    plain = free_instance(seed, additions, kind)
    fleet, users, total = plain.fleet, plain.users, plain.users.loads.sum()
    power = best_on_grid(plain)[0]
    power = power if 0 < power < np.inf else plain.radio.noise * 1e6

    def spread(mean):
        return mean * rng.lognormal(0, 0.8, fleet.count if "unequal" in has else 1).repeat(
            1 if "unequal" in has else fleet.count
        )

    own = {}
    if "opening" in has:
        own["opening_cost"] = spread(power * rng.choice([0.2, 1, 5]))
    if "congestion" in has:
        own["congestion"] = np.c_[spread(power / total), spread(2 * power / total**2), spread(0)]
    if "piecewise" in has:
        own["congestion"] = np.c_[spread(0), spread(0), np.ones(fleet.count)]
        corners = (0, 0), (0.2, 0.02), (0.5, 0.4), (0.6, 0.9)
        own["congestion_points"] = tuple((total * m, power * g) for m, g in corners)
    if "penalty" in has:
        penalty = rng.choice([2, 2, 8, 1e4]) * power / users.total * rng.lognormal(0, 1, len(users))
        penalty[rng.random(len(users)) < 0.2] = rng.choice([0, np.inf])
        users = users.but(penalty=penalty)
    return replace(plain, users=users, fleet=replace(fleet, **own), as_given=True)


def _radio(rng, has, mean_load):
    channel = narrow_beam if "function" in has else str(rng.choice(["paper", "urban"]))
    if "breakpoints" in has:
        return otmodel.Radio(channel, [(0, rng.choice([0, 1])), (mean_load, 2), (2 * mean_load, 7)])
    if "budget" in has:
        return otmodel.Radio(channel, frequency=2e9, noise_figure=7)
    return otmodel.Radio(channel, "linear" if "linear" in has else "shannon")


def narrow_beam(r, h):
    """It reaches 35 degrees off the vertical."""
    return np.where(r <= 0.7 * h, beam(r, h), np.inf)


def _losses(instance, r, h, ruled=True):
    channel = instance.radio.channel
    if isinstance(channel, otmodel.Channel):
        angle = np.degrees(np.arctan2(h, r))
        p = 1 / (1 + channel.c * np.exp(-channel.d * (angle - channel.c)))
        gains = 10 ** (channel.los_db / 10), 10 ** (channel.nlos_db / 10)
        losses = (r**2 + h**2) * (p * gains[0] + (1 - p) * gains[1])
    else:
        losses = narrow_beam(r, h)
    if ruled and instance.max_range is not None:
        losses = np.where(r > instance.max_range, np.inf, losses)
    if ruled and instance.max_loss is not None:
        decibels = 10 * np.log10(losses * instance.radio.carrier_loss)
        losses = np.where(decibels > instance.max_loss, np.inf, losses)
    return losses


def _is_allowed(airspace, xy):
    def depth(sides):
        return np.min([c - xy @ [a, b] for a, b, c in sides], axis=0)

    is_clear = airspace.no_fly is None or depth(NO_FLY[0]) <= 0
    return is_clear & (airspace.fly_within is None or depth(FLY_WITHIN[0]) >= 0)


def _least_loss_sum(instance, cell, box, is_free):
    """Over the allowed positions in `box`, on grids around the best of the grid before."""
    users, (low, high) = instance.users, box
    weights = users.weights * (users.demand if instance.radio.load_cost == "shannon-density" else 1)
    least, best, half = np.inf, (low + high) / 2, (high - low) / 2
    for side in (25, *[7] * 9) if half.any() else (1,):
        axes = np.linspace((best - half).clip(low, high), (best + half).clip(low, high), side).T
        grid = np.array(np.meshgrid(*map(np.unique, axes))).reshape(3, -1).T
        r = np.linalg.norm(grid[:, None, :2] - users.xy[cell], axis=2)
        sums = _losses(instance, r, grid[:, 2:]) @ weights[cell]
        if is_free:
            sums = np.where(_is_allowed(instance.fleet.airspace, grid[:, :2]), sums, np.inf)
        if sums.min() < least:
            least, best = sums.min(), grid[sums.argmin()]
        half = half / (6 if side == 25 else 2)
    return least


def best_on_grid(instance):
    """The least objective with whole points, and the worst new UAV's power in that solution."""
    fleet, users, first = instance.fleet, instance.users, len(instance.fleet.existing)
    if fleet.common_altitude:
        levels = [replace(fleet, common_altitude=False, altitude=(h, h)) for h in (100, 250, 500)]
        return min(best_on_grid(replace(instance, fleet=level)) for level in levels)
    low, high = fleet.altitude
    boxes = [[station, station] for station in fleet.existing]
    boxes += [
        [(x, y, low), (x, y, high)] for x, y, _ in ([] if fleet.sites is None else fleet.sites)
    ]
    boxes += [[(-200, -200, low), (1000, 1000, high)]] * (fleet.count - len(boxes))
    loads, sums, best = users.weights * users.demand, {}, (np.inf, np.inf)
    choices = range(-1 if instance.serve < 1 else 0, fleet.count)
    for assignment in map(np.array, itertools.product(choices, repeat=len(users))):
        if loads[assignment >= 0].sum() < instance.serve * loads.sum():
            continue
        powers = np.zeros(fleet.count)
        for uav in set(assignment) - {-1}:
            cell, box = assignment == uav, np.array(boxes[uav], dtype=float)
            key = cell.tobytes(), box.tobytes()
            if key not in sums:
                sums[key] = _least_loss_sum(instance, cell, box, uav >= first)
            load = loads[cell].sum()
            powers[uav] = sums[key] * load_cost(instance.radio, fleet.bandwidth[uav], load)
            powers[uav] *= instance.radio.noise if load <= fleet.max_users[uav] else np.inf
        if (powers <= fleet.max_power).all():
            value = powers.sum() + other_costs(instance, assignment)
            best = min(best, (float(value), float(powers[first:].max())))
    return best


def other_costs(instance, assignment):
    """The opening costs, the congestion and the penalties."""
    fleet, users, uavs = instance.fleet, instance.users, np.arange(instance.fleet.count)
    loads = (assignment == uavs[:, None]) @ (users.weights * users.demand)
    a, b, factor = fleet.congestion.T
    costs = fleet.opening_cost * ((loads > 0) | (uavs < len(fleet.existing)))
    costs = costs + a * loads + b * loads**2
    if fleet.congestion_points:
        lines = itertools.pairwise(fleet.congestion_points)
        heights = [s + (t - s) * (loads - m) / (n - m) for (m, s), (n, t) in lines]
        costs += factor * np.max(heights, axis=0)
    penalties = 0 * users.weights if users.penalty is None else users.weights * users.penalty
    return costs.sum() + penalties[assignment < 0].sum()
