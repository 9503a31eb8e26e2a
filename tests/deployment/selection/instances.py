"""Selection instances, a plain start for them, and their optima by trying every subset."""

import itertools
from dataclasses import replace

import numpy as np

import otmodel
from tests.enumeration import all_assignments, tiny_instance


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
