"""The sets, the centres, the radius and the search over squares, against brute force."""

import itertools

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import brentq, minimize_scalar
from scipy.spatial.distance import cdist

from otmodel import Channel, Fleet, Instance, Radio, Users
from otmodel.covering.centres import centre
from otmodel.covering.radius import widest
from otmodel.covering.sets import Sets
from otmodel.covering.squares import Tiles
from otmodel.covering.sweep import disc_sets
from otmodel.problem.airspace import Airspace
from otmodel.runtime.clock import Clock
from tests.crossings import ZONE, crossing_sets, grid_in

CLOCK = Clock(np.inf)
AIRSPACES = [Airspace(), Airspace.of(ZONE, None), Airspace.of(None, ZONE)]


def listed(table):
    return sorted(tuple(np.flatnonzero(row)) for row in table)


def largest(table):
    table = np.unique(table[table.any(axis=1)], axis=0)
    is_within = table.astype(np.float32) @ ~table.T == 0
    return table[is_within.sum(axis=1) == 1]


def test_only_the_sets_within_another_are_dropped():
    table = np.random.default_rng(0).random((3000, 18)) < 0.3
    table = np.vstack([table[table.sum(axis=1) <= 6], np.zeros((1, 18), bool)])
    table = np.vstack([table, np.random.default_rng(1).random((1500, 18)).argsort(axis=1) < 6])
    kept = Sets.of([sparse.csr_array(table)]).undominated(CLOCK)
    assert len(kept) > 1024  # more than one block
    assert listed(table[kept.labels]) == listed(largest(table))


@pytest.mark.parametrize("seed", range(12))
def test_the_sweep_finds_the_sets_of_the_crossings(seed):
    rng = np.random.default_rng(seed)
    # On a lattice, points coincide, circles touch, and many meet in one place.
    xy = rng.integers(0, 8, (40, 2)) * 100.0 if seed % 2 else rng.random((40, 2)) * 800
    radius = [50, 100, 50 * 2**0.5, 250][seed // 2 % 4]
    sets = disc_sets(xy + 4e6 * (seed % 2), radius, Airspace(), np.inf, CLOCK)
    assert listed(sets.matrix.toarray()) == listed(largest(crossing_sets(xy, radius)))


@pytest.mark.parametrize("airspace", AIRSPACES[1:])
@pytest.mark.parametrize("seed", range(3))
def test_with_areas_the_sets_hold_those_of_a_grid_and_can_be_covered(airspace, seed):
    xy = np.random.default_rng(seed).random((40, 2)) * 1000
    table = disc_sets(xy, 170, airspace, np.inf, CLOCK).matrix.toarray()
    of_grid = np.unique(cdist(grid_in(airspace), xy) <= 170, axis=0)
    assert (of_grid.astype(int) @ ~table.T == 0).any(axis=1).all()
    centres = np.array([centre(xy[row], airspace) for row in table])
    assert airspace.allows(centres).all()
    assert cdist(centres, xy)[table].max() <= 170 * (1 + 1e-9)


@pytest.mark.parametrize("seed", range(20))
def test_the_least_circle_is_that_of_the_worst_three_points(seed):
    rng = np.random.default_rng(seed)
    xy = rng.integers(0, 4, (9, 2)) + 0.0 if seed % 2 else rng.random((9, 2))
    radii = []
    for triple in itertools.combinations(xy, 3):
        a, b, c = np.sort(cdist(triple, triple)[[0, 0, 1], [1, 2, 2]])
        area = np.sqrt(max((a + b + c) * (a + b - c) * (a - b + c) * (b + c - a), 0)) / 4
        radii.append(c / 2 if a * a + b * b <= c * c * (1 + 1e-12) else a * b * c / (4 * area))
    assert np.hypot(*(xy - centre(xy, Airspace())).T).max() == pytest.approx(max(radii), rel=1e-12)


@pytest.mark.parametrize("name", ["paper", "urban", "high-rise", "free-space"])
@pytest.mark.parametrize("altitude", [(10, 2000), (10, 60), (600, 900), 120])
def test_the_radius_is_reached_and_never_passed(name, altitude):
    channel, users = Channel.named(name), Users([[0, 0], [1e5, 0]])
    fleet = Fleet.free(1, altitude=altitude)
    instance = Instance(users, fleet, Radio(channel), max_loss=75, as_given=True)

    def radius(h):
        limit = instance.largest_loss * (1 + 1e-9)
        return brentq(lambda r: channel.path_loss(r, h) - limit, 0, 1e5, xtol=1e-13)

    heights = np.linspace(*fleet.altitude, 60)
    best = int(np.argmax([radius(h) for h in heights]))
    ends = heights[max(best - 1, 0)], heights[min(best + 1, 59)]
    true = max(-minimize_scalar(lambda h: -radius(h), bounds=ends).fun, *map(radius, ends))
    found = widest(instance)
    assert true <= found.bound <= radius(found.altitude) * (1 + 1e-8)


@pytest.mark.parametrize("airspace", AIRSPACES)
@pytest.mark.parametrize("tolerance", [0.0, 0.3])
def test_the_squares_bound_the_best_disc(airspace, tolerance):
    rng = np.random.default_rng(1)
    xy, prices = rng.random((150, 2)) * 1000, rng.random(150)
    best = disc_sets(xy, 140, airspace, np.inf, CLOCK).worths(prices).max()
    tiles = Tiles(xy, 140, airspace)
    centres, bound = tiles.search(prices, 0.0, tolerance, CLOCK)
    found = ((cdist(centres, xy) <= 140) @ prices).max()
    assert airspace.allows(centres).all()
    assert best * (1 - 1e-12) <= bound <= found * (1 + tolerance + 1e-12)
    assert tiles.search(prices, 0.0, tolerance, Clock(0))[1] >= best
