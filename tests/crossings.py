"""Covering by brute force: the discs at the crossings of circles, and the best few of any sets."""

import itertools

import numpy as np
from scipy.optimize import LinearConstraint, milp
from scipy.spatial.distance import cdist

ZONE = [[200, 150], [850, 250], [500, 480], [800, 800], [250, 700]]


def crossing_sets(xy, radius):
    """Mark the points in reach of each point, and of each crossing of two points' circles."""
    centres = list(xy)
    for a, b in itertools.combinations(xy, 2):
        if 0 < (apart := np.hypot(*(b - a))) <= 2 * radius * (1 + 1e-12):
            aside = np.sqrt(max(radius**2 - apart**2 / 4, 0)) * (b - a)[::-1] * [1, -1] / apart
            centres += [(a + b) / 2 + aside, (a + b) / 2 - aside]
    return np.unique(cdist(centres, xy) <= radius * (1 + 1e-10), axis=0)


def grid_in(airspace):
    """List the allowed places of a fine grid around the square kilometre."""
    places = np.mgrid[-200:1200:14, -200:1200:14].reshape(2, -1).T + 0.0
    return places[airspace.allows(places)]


def most_by_enumeration(table, loads, count, owed=False):
    """Find the most load of `count` rows that cover what is owed, or −inf if none do."""
    choices = np.array(list(itertools.combinations(range(len(table)), min(count, len(table)))))
    covered = table[choices].any(axis=1)
    return (covered @ loads).max(initial=-np.inf, where=(covered >= owed).all(axis=1))


def most_by_milp(table, loads, count):
    """Find the most load of `count` rows, by the textbook model."""
    sets, points = table.shape
    rows = np.block([[-1.0 * table.T, np.eye(points)], [np.ones(sets), np.zeros(points)]])
    return -milp(
        np.r_[np.zeros(sets), -loads],
        constraints=LinearConstraint(rows, ub=np.r_[np.zeros(points), count]),
        integrality=np.r_[np.ones(sets), np.zeros(points)],
        bounds=(0, 1),
        options={"mip_rel_gap": 0},
    ).fun
