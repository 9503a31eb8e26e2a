"""Tiny instances with any of the additions to the paper's model, and their optima by enumeration.

The truth is computed here from the definitions, and calls nothing of otmodel's.
"""

import itertools
import math
from dataclasses import replace

import numpy as np

import otmodel
from tests.evaluator import load_cost, path_loss

ADDITIONS = (
    "table",
    "function",
    "linear",
    "breakpoints",
    "demand",
    "cap",
    "range",
    "loss",
    "serve",
    "budget",
    "existing",
    "no-fly",
)
NO_FLY = [[0, 0], [500, 0], [500, 600], [0, 600]]


def beam(r, h):
    """A directional antenna, which reaches 70 degrees off the vertical."""
    return np.where(r <= 2.75 * h, (r * r + h * h) * (1 + r / h), np.inf)


def drawn_additions(seed):
    """Each addition alone for the first seeds, and then any of them together."""
    rng = np.random.default_rng([seed, 1])
    if seed < 4 * len(ADDITIONS):
        return {ADDITIONS[seed % len(ADDITIONS)]}
    return {name for name in ADDITIONS if rng.random() < 0.3}


def ruled_instance(seed, additions=None, *, choose=False, split=False):
    """Rules are near what a good solution needs, so that most bind and some cannot be kept."""
    rng = np.random.default_rng(seed)
    has = drawn_additions(seed) if additions is None else set(additions)
    uavs, points = int(rng.integers(2, 4)), int(rng.integers(3, 7))
    sites = np.column_stack(
        [rng.uniform(0, 1000, (uavs + 2 * choose, 2)), np.zeros(uavs + 2 * choose)]
    )
    sites[:, 2] = rng.uniform(100, 400, len(sites))
    sites[-2:, 0] = sites[-2:, 0] / 2 + 501  # these stay clear of the no-fly area
    weights = [np.ones(points), rng.integers(1, 4, points), rng.lognormal(0, 0.8, points)]
    weights = weights[rng.integers(3)].astype(float)
    weights[-1] *= rng.random() > 0.1
    demand = rng.choice([0.5, 1, 2, 3.3], points) if "demand" in has else None
    users = otmodel.Users(rng.uniform(0, 1000, (points, 2)), weights, demand=demand)
    mean_load = users.loads.sum() / uavs
    equipment = {"bandwidth": 1e6 * mean_load / rng.choice([0.5, 2, 4])}
    if rng.random() < 0.3:
        equipment["max_users"] = mean_load * rng.uniform(1.1, 2)
    if choose and "table" in has and rng.random() < 0.4 and "no-fly" not in has:
        sites[:] = sites[0]
    rules = {}
    if "range" in has:
        rules["max_range"] = rng.uniform(450, 850)
    if "serve" in has:
        rules["serve"] = float(rng.choice([0.5, 0.75, rng.uniform(0.5, 0.95)]))
    radio = _radio(rng, has, len(sites), points, mean_load)

    def posed(**caps):
        if not choose:
            fleet = otmodel.Fleet.fixed(sites, **equipment, **caps)
        else:
            first = int("existing" in has)
            own = {"bandwidth": 1.7 * equipment["bandwidth"], **caps}
            fleet = otmodel.Fleet.among(
                sites[first:],
                uavs - first,
                existing=otmodel.Fleet.fixed(sites[:1], **own) if first else None,
                no_fly=NO_FLY if "no-fly" in has else None,
                **equipment,
                **caps,
            )
        return otmodel.Instance(users, fleet, radio, split=split, as_given=True, **rules)

    if "loss" in has:
        losses = true_losses(posed())
        level = np.quantile(losses[losses < np.inf], rng.uniform(0.6, 0.95))
        rules["max_loss"] = 10 * math.log10(level * _carrier(radio)) + 1e-3
    best = optimum(posed())
    if "cap" in has and 0 < best[0] < np.inf:
        return posed(max_power=best[1] * rng.uniform(0.75, 1.02))
    return posed()


def _radio(rng, has, sites, points, mean_load):
    channel = str(rng.choice(["paper", "urban", "free-space"]))
    if "table" in has:
        losses = rng.lognormal(12, 1, (sites, points))
        channel = otmodel.LossTable(np.where(rng.random(losses.shape) < 0.15, np.inf, losses))
    elif "function" in has:
        channel = beam
    if "breakpoints" in has:
        slopes = np.sort(rng.choice([0, 0, 0.3, 1, 4], 3)) + np.array([0, 0, 0.5])
        costs = rng.choice([0, 1]) + np.r_[0, np.cumsum(slopes)]
        loads = np.arange(4) * rng.choice([1, mean_load / 2])
        return otmodel.Radio(channel, np.column_stack([loads, costs]))
    if "linear" in has:
        return otmodel.Radio(channel, "linear")
    if "budget" in has:
        return otmodel.Radio(channel, frequency=2e9, noise_figure=7)
    cost = str(rng.choice(["shannon", "shannon", "shannon-density", "constant"]))
    return otmodel.Radio(channel, cost, noise=10 ** rng.uniform(-20, 3), as_given=True)


def _carrier(radio):
    is_left_out = radio.frequency and not isinstance(radio.channel, otmodel.LossTable)
    return (4 * math.pi * radio.frequency / 299_792_458) ** 2 if is_left_out else 1


def true_losses(instance):
    """L for each site and point, with inf where a rule forbids the pair."""
    channel, sites, xy = instance.radio.channel, instance.fleet.sites, instance.users.xy
    distances = np.array([[math.dist(site[:2], point) for point in xy] for site in sites])
    if isinstance(channel, otmodel.LossTable):
        losses = np.array(channel.losses)
    elif isinstance(channel, otmodel.Channel):
        losses = np.array([[path_loss(channel, site, point) for point in xy] for site in sites])
    else:
        losses = beam(distances, sites[:, 2:])
    if instance.max_range is not None:
        losses[distances > instance.max_range] = np.inf
    if instance.max_loss is not None:
        losses[10 * np.log10(losses * _carrier(instance.radio)) > instance.max_loss] = np.inf
    return losses


def true_powers(instance, sites, x):
    """Each UAV's power for tables x (m × K × n); inf for all if a table breaks a rule."""
    fleet, users, radio = instance.fleet, instance.users, instance.radio
    loads, losses = x @ (users.weights * users.demand), true_losses(instance)[list(sites)]
    weights = users.weights * (users.demand if radio.load_cost == "shannon-density" else 1)
    is_barred = (losses == np.inf) & (weights > 0)
    sums = radio.noise * (x * np.where(losses < np.inf, losses, 0)) @ weights
    cost = np.vectorize(lambda bandwidth, load: load_cost(radio, bandwidth, load))
    powers = cost(fleet.bandwidth, loads) * sums
    fits = (loads <= fleet.max_users * (1 + 1e-9)) & (powers <= fleet.max_power * (1 + 1.1e-9))
    fits = fits.all(axis=1) & ~(x * is_barred).any(axis=(1, 2))
    fits &= loads.sum(axis=1) >= instance.serve * (users.weights @ users.demand) * (1 - 1.1e-9)
    return np.where(fits[:, None], powers, np.inf)


def site_sets(instance):
    fleet, first = instance.fleet, len(instance.fleet.existing)
    x, y, _ = fleet.sites.T
    is_open = (x >= 500) | (y >= 600) | (fleet.airspace.no_fly is None)
    new = [site for site in range(first, len(fleet.sites)) if is_open[site]]
    return [(*range(first), *some) for some in itertools.combinations(new, fleet.count - first)]


def whole_tables(instance):
    uavs, points = instance.fleet.count, len(instance.users)
    choices = range(-1 if instance.serve < 1 else 0, uavs)
    assignments = np.array(list(itertools.product(choices, repeat=points)))
    return (assignments[:, None, :] == np.arange(uavs)[:, None]).astype(float)


def optimum(instance):
    """The least power with whole points, and the worst UAV's in that solution."""
    x = whole_tables(replace(instance, split=False))
    powers = np.vstack([true_powers(instance, sites, x) for sites in site_sets(instance)])
    best = powers[powers.sum(axis=1).argmin()]
    return float(best.sum()), float(best.max())


def fault(instance, **options):
    """What is wrong with a solve of this instance, if anything."""
    least, result = optimum(instance)[0], otmodel.solve(instance, threads=1, **options)
    if result.solution is None:
        is_right = result.status == "infeasible" and least == np.inf and result.reason
        return None if is_right else f"{result.status}, and the optimum is {least}: {result.reason}"
    solution = result.solution
    sites = otmodel.evaluate(instance, solution.positions, solution.shares).sites
    power = true_powers(instance, sites, solution.fractions()[None]).sum()
    if not math.isclose(
        power, result.power, rel_tol=1e-9, abs_tol=1e-9 * instance.radio.noise * 1e3
    ):
        return f"the power is given as {result.power}, and is {power}"
    if tuple(sorted(sites)) not in site_sets(instance):
        return f"the sites {sites} are no valid choice"
    if result.lower_bound > least * (1 + 1e-12):
        return f"the bound {result.lower_bound} is above the optimum {least}"
    return None if result.status == "optimal" else f"not proved: a gap of {result.gap}"
