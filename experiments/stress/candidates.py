"""Look for a wrong proof of a choice among candidates, against the exact optimum.

Each instance is solved as usual, then from its worst solution with the search switched off, and
then once more from there with a clock that runs out at a random moment.
"""

import math
from functools import cache

import numpy as np

import otmodel
from otmodel.methods.among import select
from tests.evaluator import load_cost
from tests.poor_starts import job_for
from tests.rules import NO_FLY, true_losses, true_powers
from tests.selection.instances import ONLY_LEAVES

from .cells import MOST_READINGS, READING, counted_time, uneven_weights

KINDS = ("p-median", "capacitated", "capacitated", "shannon")
GAPS = (0, 1e-9, 1e-6, 1e-4)
# The share by which the optimum itself may be rounded.
ROUNDING = 1e-12


def random_losses(rng, shape):
    """Ties and zeros, huge whole numbers, nearly whole ones, or a wide range; some forbidden."""
    small = rng.integers(0, rng.choice([2, 4, 30]), shape) + 0.0
    losses = [
        small,
        small,
        small + 10.0 ** rng.integers(3, 16),
        small * (1 + 10 ** rng.uniform(-14, -6) * rng.uniform(-1, 1, shape)),
        rng.uniform(1, 2, shape),
        rng.lognormal(0, 5, shape),
    ][rng.integers(6)]
    return np.where(rng.random(shape) < rng.choice([0, 0, 0.15, 0.4]), np.inf, losses)


def random_instance(rng, kind):
    points, sites = rng.integers(4, 10), rng.choice([3, 6, 12, 110], p=[0.1, 0.4, 0.4, 0.1])
    existing, count = int(rng.random() < 0.25), rng.integers(1, min(sites, 4) + 1)
    weights, demand = uneven_weights(rng, points), np.ones(points)
    if rng.random() < 0.4:
        weights, demand = np.sign(weights), weights
    loads, uavs = weights * demand, count + existing
    equipment = {"bandwidth": 1e6 * loads.sum() / uavs / rng.choice([0.5, 2, 5])}
    if kind == "capacitated" or (kind == "shannon" and rng.random() < 0.5):
        met_exactly = loads @ (rng.integers(uavs, size=points)[:, None] == np.arange(uavs))
        slack = max(loads.max(), rng.uniform(1, 1.4) * loads.sum() / uavs)
        equipment["max_users"] = rng.choice([met_exactly.max(), slack])
    places = rng.uniform(0, 1000, (existing + sites, 2))
    places[-count:, 0] = 501 + places[-count:, 0] / 2  # these stay clear of the no-fly area
    fleet = otmodel.Fleet.among(
        places[existing:],
        count,
        existing=otmodel.Fleet.fixed(places[:1], altitude=200, **equipment) if existing else None,
        no_fly=NO_FLY if rng.random() < 0.2 else None,
        **equipment,
    )
    table = otmodel.LossTable(random_losses(rng, (len(places), points)))
    radio = otmodel.Radio(
        table if rng.random() < 0.7 else "paper",
        "shannon" if kind == "shannon" else "constant",
        noise=rng.choice([1, 10 ** rng.uniform(-20, 5)]),
        as_given=True,
    )
    users = otmodel.Users(rng.uniform(0, 1000, (points, 2)), weights, demand=demand)
    serve = rng.uniform(0.5, 1) if kind != "p-median" and rng.random() < 0.2 else 1
    return otmodel.Instance(users, fleet, radio, serve=serve)


@cache
def subsets(points):
    """The members of each set of points, and each pair of a set and a part of it, as bit masks."""
    masks = np.arange(2**points)
    whole, part = np.nonzero(masks[:, None] & masks == masks)
    return (masks[:, None] >> np.arange(points)) & 1, whole, part


def extreme(instance, sign):
    """The least power and its solution, or with a `sign` of -1 the greatest; inf and None if none.

    `best[k, S]` is for serving the set S with k of the sites so far. Every cell is tried at each.
    """
    fleet, users, radio = instance.fleet, instance.users, instance.radio
    (members, whole, part), losses = subsets(len(users)), true_losses(instance)
    loads = members @ (users.weights * users.demand)
    scales = np.array([load_cost(radio, fleet.bandwidth[0], load) for load in loads])
    powers = radio.noise * scales * ((np.nan_to_num(losses, posinf=0) * users.weights) @ members.T)
    is_barred = ((losses == np.inf) & (users.weights > 0)) @ members.T > 0
    powers = np.where(is_barred | (loads > fleet.max_users[0] * (1 + 1e-9)), np.inf, sign * powers)
    best = np.full((fleet.count + 1, len(members)), np.inf)
    best[0, loads <= (1 - instance.serve * (1 - 1e-9)) * loads[-1] * (instance.serve < 1)] = 0
    stages, starts = [], np.searchsorted(whole, np.arange(len(members)))
    for site, (x, y, _) in enumerate(fleet.sites):
        is_required = site < len(fleet.existing)
        if is_required or fleet.airspace.no_fly is None or x >= 500 or y >= 600:
            stages.append((site, best))
            flown = np.minimum.reduceat(
                best[:-1, whole ^ part] + powers[site, part], starts, axis=1
            )
            flown = np.vstack([np.full(len(members), np.inf), flown])
            best = flown if is_required else np.minimum(best, flown)
    if (power := best[-1, -1]) == np.inf:
        return np.inf, None
    chosen, cells, left = [], np.full(len(users), -1), len(members) - 1
    for site, before in reversed(stages):
        if (uavs := fleet.count - len(chosen)) and (
            site < len(fleet.existing) or best[uavs, left] < before[uavs, left]
        ):
            parts = part[whole == left]
            cell = parts[(before[uavs - 1, left ^ parts] + powers[site, parts]).argmin()]
            chosen, left, cells[members[cell] > 0] = [site, *chosen], left ^ cell, uavs - 1
        best = before
    return sign * power, otmodel.Solution(fleet.sites[chosen], cells)


def faults_of_solves(instance, gap, moment, counts):
    """Yield what is wrong with the three solves. `counts` gathers how they have ended."""
    least, seconds = extreme(instance, 1)[0], READING * MOST_READINGS
    result = otmodel.solve(instance, gap=gap, time_limit=seconds, threads=1)
    counts[result.status] += 1
    if result.solution is None:
        if result.status == "infeasible" and least < np.inf:
            yield f"infeasible, though {least!r} is possible"
    else:
        solution = result.solution
        sites = otmodel.evaluate(instance, solution.positions, solution.shares).sites
        power = true_powers(instance, sites, solution.fractions()[None]).sum()
        if not math.isclose(power, result.power, rel_tol=1e-9) or power < least * (1 - 1e-9):
            yield f"the power is given as {result.power!r}, is {power!r}, and at least {least!r}"
        if result.lower_bound > least * (1 + ROUNDING):
            yield f"the bound {result.lower_bound!r} is above the optimum {least!r}"
    if least < np.inf:
        worst = extreme(instance, -1)[1]
        for name, limit in (("poor start", seconds), ("stopped", READING * moment)):
            bound = select(job_for(instance, limit, gap=gap), worst, params=ONLY_LEAVES).bound
            counts[f"{name}, within 0.01%"] += int(bound >= least * (1 - 1e-4))
            if bound > least * (1 + ROUNDING):
                yield f"{name}: the bound {bound!r} is above the optimum {least!r}"


def faults(seed, counts):
    """Compare a choice among candidates with its exact optimum."""
    rng = np.random.default_rng(seed)
    instance = random_instance(rng, KINDS[seed % len(KINDS)])
    gap, moment = rng.choice(GAPS), MOST_READINGS ** rng.random()
    with counted_time():
        yield from faults_of_solves(instance, gap, moment, counts)
