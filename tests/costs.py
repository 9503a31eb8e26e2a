"""Tiny instances with opening costs, congestion and penalties, and their optima by enumeration.

The truth is computed here from the definitions, and calls nothing of otmodel's.
"""

import itertools
import math
from dataclasses import replace

import numpy as np

import otmodel
from tests import rules
from tests.evaluator import load_cost

TERMS = ("opening", "congestion", "piecewise", "penalty", "equipment")


def drawn_terms(seed):
    """Each term alone for the first seeds, and then any of them together."""
    if seed < 4 * len(TERMS):
        return {TERMS[seed % len(TERMS)]}
    rng = np.random.default_rng([seed, 2])
    return {name for name in TERMS if rng.random() < 0.45} or {"opening"}


def costed_instance(seed, terms=None, additions=None, *, choose=False, split=False):
    """An instance of `rules`, with costs of about the size of its power, so that most bind."""
    rng, has = np.random.default_rng([seed, 3]), drawn_terms(seed) if terms is None else set(terms)
    if additions is None:
        additions = rules.drawn_additions(seed + 100) if seed >= 2 * len(TERMS) else ()
    plain = rules.ruled_instance(seed, additions, choose=choose, split=split)
    fleet, users, size = plain.fleet, plain.users, len(plain.fleet.sites)
    power = rules.optimum(plain)[0]
    if not 0 < power < np.inf:
        power = plain.radio.noise * 1e6
    total, first = users.loads.sum(), len(fleet.existing)
    differ = not choose or "equipment" in has

    def spread(mean, zeros=0.0):
        values = mean * rng.lognormal(0, 0.8, size) * (rng.random(size) >= zeros)
        return values if differ else np.full(size, mean * rng.lognormal(0, 0.8))

    rows = np.minimum(np.arange(size), fleet.count - 1)
    own = {name: getattr(fleet, name)[rows] for name in ("bandwidth", "max_users", "max_power")}
    if "equipment" in has:
        own = {name: values * rng.uniform(0.7, 1.6, size) for name, values in own.items()}
    if "opening" in has:
        own["opening_cost"] = spread(power * rng.choice([0.1, 0.5, 3]), zeros=0.15)
    pair = spread(power / total, zeros=0.3), spread(2 * power / total**2, zeros=0.3)
    points = np.c_[total * np.array([0, 0.2, 0.5, 0.6]), power * np.array([0, 0.02, 0.4, 0.9])]

    def of(sites):
        given = {name: values[sites] for name, values in own.items()}
        if "piecewise" in has:
            return given | {"congestion": points}
        if "congestion" in has:
            a, b = pair[0][sites], pair[1][sites]
            return given | {"congestion": (a if a.any() else 0, b)}
        return given

    sites = np.asarray(fleet.sites)
    if choose:
        fleet = otmodel.Fleet.among(
            sites[first:],
            fleet.count - first + int(rng.integers(2)) * ("opening" in has),
            existing=otmodel.Fleet.fixed(sites[:1], **of(slice(1))) if first else None,
            no_fly=fleet.airspace.no_fly,
            **of(slice(first, None)),
        )
    else:
        fleet = otmodel.Fleet.fixed(sites, **of(slice(None)))
    if "penalty" in has:
        penalty = 2 * power / users.total * rng.lognormal(0, 1, len(users))
        penalty[rng.random(len(users)) < 0.15] = rng.choice([0, np.inf])
        users = users.but(penalty=penalty if rng.random() < 0.7 else penalty.min())
    return replace(plain, users=users, fleet=fleet, as_given=True)


def of_sites(fleet, name):
    """A field of the equipment, with an entry for each site."""
    if fleet.site_equipment is not None:
        return fleet.site_equipment[name]
    return getattr(fleet, name)[np.minimum(np.arange(len(fleet.sites)), fleet.count - 1)]


def true_costs(instance, x):
    """The objective and the power of tables x (m × sites × n); inf if a table breaks a rule."""
    fleet, users, radio = instance.fleet, instance.users, instance.radio
    first, losses = len(fleet.existing), rules.true_losses(instance)
    loads = x @ (users.weights * users.demand)
    weights = users.weights * (users.demand if radio.load_cost == "shannon-density" else 1)
    powers = radio.noise * (x * np.where(losses < np.inf, losses, 0)) @ weights
    for site, bandwidth in enumerate(of_sites(fleet, "bandwidth")):
        levels, level = np.unique(loads[:, site], return_inverse=True)
        powers[:, site] *= np.array([load_cost(radio, bandwidth, m) for m in levels])[level]
    flies = (loads > 0) | (np.arange(len(fleet.sites)) < first)
    a, b, factor = of_sites(fleet, "congestion").T
    costs = powers + a * loads + b * loads**2 + flies * of_sites(fleet, "opening_cost")
    if fleet.congestion_points:
        lines = itertools.pairwise(fleet.congestion_points)
        costs += factor * np.max(
            [s + (t - s) * (loads - m) / (n - m) for (m, s), (n, t) in lines], 0
        )
    left = (1 - x.sum(axis=1)) * users.weights
    left[left < 1e-9 * users.weights] = 0
    penalty = np.zeros(len(users)) if users.penalty is None else users.penalty
    east, north, _ = fleet.sites.T
    is_closed = (east < 500) & (north < 600) & (fleet.airspace.no_fly is not None)
    fits = loads <= of_sites(fleet, "max_users") * (1 + 1e-9)
    fits &= powers <= of_sites(fleet, "max_power") * (1 + 1.1e-9)
    fits[:, first:] &= ~(flies & is_closed)[:, first:]
    fits = fits.all(axis=1) & (flies.sum(axis=1) <= fleet.count)
    fits &= ~(x * ((losses == np.inf) & (weights > 0))).any(axis=(1, 2))
    fits &= ~left[:, penalty == np.inf].any(axis=1)
    fits &= loads.sum(axis=1) >= instance.serve * (users.weights @ users.demand) * (1 - 1.1e-9)
    total = costs.sum(axis=1) + left @ np.where(penalty < np.inf, penalty, 0)
    return np.where(fits, total, np.inf), powers.sum(axis=1)


def whole_tables(instance):
    sites = len(instance.fleet.sites)
    choices = range(-1 if instance.serve < 1 else 0, sites)
    assignments = np.array(list(itertools.product(choices, repeat=len(instance.users))))
    return (assignments[:, None, :] == np.arange(sites)[:, None]).astype(float)


def optimum(instance):
    """The least objective with whole points; inf if there is no solution."""
    return float(true_costs(instance, whole_tables(instance))[0].min())


def table_of(instance, solution):
    """The solution's x, with a row for each site."""
    x = np.zeros((len(instance.fleet.sites), len(instance.users)))
    sites = np.arange(len(solution.positions)) if solution.sites is None else solution.sites
    x[sites] = solution.fractions()
    return x


def fault_in(result, least=None):
    """What is wrong with this result, if anything. Split points can only do better than whole."""
    instance = result.instance
    least = optimum(instance) if least is None else least
    if result.solution is None:
        is_right = result.status == "infeasible" and least == np.inf and result.reason
        return None if is_right else f"{result.status}, and the optimum is {least}: {result.reason}"
    (cost,), (power,) = true_costs(instance, table_of(instance, result.solution)[None])
    value, bound = result.objective.value, result.objective.bound
    for name, given, true in (("objective", value, cost), ("power", result.power, power)):
        if not math.isclose(given, true, rel_tol=1e-8, abs_tol=1e-9 * value):
            return f"the {name} is given as {given}, and is {true}"
    if bound is not None and bound > least * (1 + 1e-12):
        return f"the bound {bound} is above the optimum {least}"
    return None if result.status == "optimal" else f"not proved: a gap of {result.gap}"


def fault(instance, **options):
    """What is wrong with a solve of this instance, if anything."""
    return fault_in(otmodel.solve(instance, threads=1, **options))
