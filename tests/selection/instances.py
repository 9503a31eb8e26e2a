"""Selection instances, a plain start for them, and their optima by trying every subset."""

import itertools
from dataclasses import replace

import numpy as np

import otmodel
from otmodel.engine.subgradient import RoundParams
from tests.enumeration import all_assignments, tiny_instance
from tests.poor_starts import SEARCH_OFF

# The subgradient method for any number of candidates, and solutions from the leaves alone.
ONLY_LEAVES = replace(
    SEARCH_OFF, most_for_bundle=0, rounds=(RoundParams(15, 0.2), RoundParams(10, 0.3))
)


def tiny_selection(seed, *, split=False, sites=5):
    """Two or three of the candidates, some of them at one place."""
    count = 2 if split else 2 + seed % 2
    placed = tiny_instance(seed, uavs=count, points=7, split=split)
    candidates = tiny_instance(seed, uavs=sites).fleet.sites
    fleet = placed.fleet
    among = otmodel.Fleet.among(
        candidates, count, bandwidth=fleet.bandwidth.max(), max_users=fleet.max_users.max()
    )
    return replace(placed, fleet=among)


def subsets(instance):
    """The association problem of each set of candidates."""
    fleet = instance.fleet
    return [instance.at(sites) for sites in itertools.combinations(fleet.sites, fleet.count)]


def dearest_start(instance):
    """The worst whole cells within the limits at the first candidates; None if there are none."""
    first = subsets(instance)[0]
    assignments, powers = all_assignments(first)
    if np.isinf(powers).all():
        return None
    worst = np.where(np.isinf(powers), -1, powers).argmax()
    return otmodel.Solution(first.fleet.sites, assignments[worst])


def capacitated(seed, points=7, sites=5, count=2):
    """A capacitated p-median problem, and its costs. Those and the demands may be whole numbers."""
    rng = np.random.default_rng(seed)
    costs, demand = rng.uniform(0, 12, (sites, points)), 1 + 4 * rng.pareto(2, points)
    costs = np.floor(costs) if seed % 2 else costs
    demand = [demand, np.ceil(demand), np.ones(points)][seed % 3]
    costs[rng.random(costs.shape) < 0.1 * (seed % 5 == 4)] = np.inf
    limit = max(demand.max(), rng.uniform(1.05, 1.5) * demand.sum() / count)
    places, noise = np.column_stack([np.arange(sites), np.zeros(sites)]), 10 ** rng.uniform(-12, 3)
    instance = otmodel.Instance(
        otmodel.Users(np.zeros((points, 2)), demand=demand),
        otmodel.Fleet.among(places, count, max_users=np.ceil(limit) if seed % 4 else limit),
        otmodel.Radio(otmodel.LossTable(costs), "constant", noise=noise),
    )
    return instance, noise * costs
