"""Plans and bounds of pure covering, against enumeration, HiGHS and published optima."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import otmodel
from otmodel import Fleet, Instance, LossTable, Radio, Users
from otmodel.association.feasibility import NoCells
from otmodel.check.evaluation import score
from otmodel.covering import is_covering, most
from otmodel.covering.answer import Covering
from otmodel.covering.weighting import Weighting
from otmodel.problem.links import Links
from otmodel.problem.options import Options
from otmodel.runtime.clock import Clock
from otmodel.runtime.job import Job
from otmodel.runtime.progress import ProgressLog
from otmodel.runtime.workers import Workers
from tests.crossings import ZONE, crossing_sets, grid_in, most_by_enumeration, most_by_milp


def ask(instance, target=None, covering=None, seconds=np.inf, gap=1e-7):
    """Return the load that the answer's plan serves, and its bound."""
    options, log = Options(threads=1, prove=True, gap=gap), ProgressLog(sign=-1.0)
    job = Job(instance, options, Clock(seconds), Workers(), log, target=target)
    outcome = (covering or Covering())(job)
    scored = score(instance, outcome.solution)
    assert scored.feasible, scored.violations
    return scored.objective, outcome.bound


def served(users, fleet, **rules):
    return Instance(users, fleet, objective="served", as_given=True, **rules)


@pytest.fixture(params=["searching", "poor"])
def heuristics(request, monkeypatch):
    """With poor heuristics, the bounds alone must keep the optimum, and HiGHS must find it."""
    if request.param == "poor":
        monkeypatch.setattr(most, "anneal", lambda *_: iter(()))
        monkeypatch.setattr(Weighting, "cover", lambda *_: None)


def random_users(rng, size):
    weights = [np.ones(size), rng.integers(0, 9, size) / 7, rng.lognormal(0, 2, size)]
    penalty = np.where(rng.random(size) < 0.15, np.inf, 1.0) if rng.random() < 0.4 else None
    xy = rng.random((size, 2)) * 1000
    return Users(xy, weights[rng.integers(3)], demand=rng.choice([1, 2.5]), penalty=penalty)


def require_exact(instance, table):
    """Compare the answers, with and without targets, with the best of the new UAVs' sets."""
    fleet, loads = instance.fleet, instance.users.loads
    held = np.isfinite(instance.links(fleet.existing).table(Links.allowed_losses)).any(axis=0)
    owed = instance.users.penalty_rates == np.inf
    best = most_by_enumeration(table | held, loads, fleet.count - len(fleet.existing), owed)
    if best < instance.serve * loads.sum():
        with pytest.raises(NoCells) as failure:
            ask(instance)
        assert failure.value.proved
        return
    value, bound = ask(instance)
    assert best * (1 - 1e-12) <= bound <= value * (1 + 1e-6)
    covering = Covering()
    for target in (loads.sum() * (1 - 1e-9), best * (1 + 1e-5) + 1e-5, best * (1 - 1e-9)):
        value, bound = ask(replace(instance, serve=0), target, covering)
        assert bound >= best * (1 - 1e-12)
        assert value >= target if best >= target else bound < target


@pytest.mark.parametrize("seed", range(40))
def test_candidates_against_enumeration(seed, heuristics):
    rng = np.random.default_rng(seed)
    users, sites = random_users(rng, 30), rng.random((14, 3)) * [1000, 1000, 300]
    existing = Fleet.fixed([[300, 300, 50]]) if seed % 3 == 0 else None
    no_fly = ZONE if seed % 5 == 0 else None
    fleet = Fleet.among(sites, int(rng.integers(1, 6)), existing=existing, no_fly=no_fly)
    rules = [{"max_range": rng.uniform(100, 450)}, {"max_loss": rng.uniform(55, 70)}][seed % 2]
    if seed % 4 == 0:
        shape = len(fleet.sites), 30
        rules = {"radio": Radio(LossTable(np.where(rng.random(shape) < 0.25, 1e6, np.inf)))}
    instance = served(users, fleet, serve=rng.choice([0, 0, 0.7]), **rules)
    table = np.isfinite(instance.links(fleet.sites).table(Links.allowed_losses))
    require_exact(instance, table[fleet.is_usable])


@pytest.mark.parametrize("seed", range(24))
def test_free_discs_against_the_crossings(seed, heuristics):
    rng = np.random.default_rng(seed)
    users, radius = random_users(rng, 11), rng.uniform(60, 330)
    existing = Fleet.fixed([[300, 300, 50]]) if seed % 3 == 0 else None
    fleet = Fleet.free(int(rng.integers(1, 4)), existing=existing, altitude=(50, 400))
    # In free space the lowest UAV reaches farthest.
    by_loss = {"max_loss": 10 * np.log10(radius**2 + 50**2), "radio": Radio("free-space")}
    rules = by_loss if seed % 2 else {"max_range": radius}
    require_exact(served(users, fleet, **rules), crossing_sets(users.xy, radius))


@pytest.mark.parametrize("seed", range(4))
def test_more_discs_against_highs_with_all_sets_and_with_a_pool(seed, heuristics):
    rng = np.random.default_rng(seed)
    users = Users(rng.random((70, 2)) * 1000, rng.lognormal(size=70) if seed % 2 else None)
    instance = served(users, Fleet.free(6), max_range=190)
    best = most_by_milp(crossing_sets(users.xy, 190), users.loads, 6)
    assert ask(instance) == pytest.approx((best, best), rel=1e-6)
    value, bound = ask(instance, covering=Covering(most_entries=0), gap=0.05)
    assert best * (1 - 1e-9) <= bound <= 1.06 * value


@pytest.mark.parametrize("area", ["no_fly", "fly_within"])
@pytest.mark.parametrize("most_entries", [0, np.inf])
def test_areas_against_a_grid(area, most_entries):
    users = Users(np.random.default_rng(2).normal(500, 200, (50, 2)))
    fleet = Fleet.free(3, **{area: ZONE})
    table = np.unique(cdist(grid_in(fleet.airspace), users.xy) <= 130, axis=0)
    value, bound = ask(served(users, fleet, max_range=130), covering=Covering(most_entries))
    assert most_by_milp(table, users.loads, 3) - 1e-6 <= value == bound


def test_a_link_may_pass_the_range_by_its_tolerance_and_no_more():
    users = Users([[0, 0], [200, 0], [900, 0]], [2, 2, 3])
    assert ask(served(users, Fleet.free(1), max_range=100 * (1 - 0.9e-9))) == (4, 4)
    assert ask(served(users, Fleet.free(1), max_range=100 * (1 - 2e-9))) == (3, 3)


@pytest.mark.parametrize("fleet", [Fleet.free(2), Fleet.among([[0, 0], [5, 5], [900, 0]], 2)])
@pytest.mark.parametrize(
    ("rules", "best"),
    [({}, 7), ({"max_range": 0}, 5), ({"max_range": 1e-3}, 5), ({"max_loss": 1}, 0)],
)
def test_the_ends_of_the_reach(fleet, rules, best):
    instance = served(Users([[0, 0], [200, 0], [900, 0], [7, 7]], [2, 2, 3, 0]), fleet, **rules)
    assert ask(instance) == (best, best)
    assert ask(instance, 7)[1] >= best
    assert ask(instance, seconds=0)[1] >= best


@pytest.mark.parametrize("most_entries", [0, np.inf])
def test_an_area_out_of_reach_and_a_range_of_nothing(most_entries):
    users = Users([[5000, 0], [5000, 0], [5200, 0]])
    remote = served(users, Fleet.free(1, fly_within=ZONE), max_range=100)
    assert ask(remote, covering=Covering(most_entries)) == (0, 0)
    assert ask(served(users, Fleet.free(1), max_range=0), covering=Covering(most_entries))[1] >= 2


def test_given_sites_choose_their_altitude():
    users = Users([[0, 0], [150, 0], [2000, 0]])
    for altitude, best in ((10, 1), ((10, 900), 2)):
        instance = served(users, Fleet.fixed([[0, 0]], altitude=altitude), max_loss=56)
        assert ask(instance) == (best, best)
    with pytest.raises(NoCells, match="point 2 must be served"):
        ask(replace(instance, serve=1))


def test_a_free_uav_ends_at_the_centre_of_its_cell():
    instance = served(Users([[0, 0], [60, 0], [0, 80], [10, 10]]), Fleet.free(1), max_range=400)
    outcome = Covering()(Job(instance, Options(), Clock(np.inf), Workers(), target=4))
    assert outcome.solution.positions[0, :2] == pytest.approx([30, 40])


def test_limits_that_can_bind_are_not_covering():
    users = Users([[0, 0], [200, 0]])
    assert is_covering(served(users, Fleet.free(2, max_users=2)))
    assert not is_covering(served(users, Fleet.free(2, max_users=1)))
    assert not is_covering(served(users, Fleet.free(2, max_power=1)))
    assert not is_covering(served(users, Fleet.free(2), radio=Radio(lambda r, h: r + h)))


def test_a_large_fleet_covers_a_lattice_in_pairs():
    users = Users(np.mgrid[:20, :20].reshape(2, -1).T * 100.0)
    assert ask(served(users, Fleet.free(200), max_range=50), 400) == (400, 400)
    assert ask(served(users, Fleet.free(199), max_range=50), 400)[1] < 400


def test_published_optima(shared):
    rows = np.loadtxt(shared / "data/mclp/SJC500.txt", skiprows=1)
    users = Users(rows[:, :2], rows[:, 2])
    assert ask(served(users, Fleet.among(users.xy, 4), max_range=800)) == (17794, 17794)
    users, covering = otmodel.read_users(shared / "data/tsplib/pr439.tsp"), Covering()
    assert ask(served(users, Fleet.free(10), max_range=1716.511), 439, covering)[0] == 439
    assert ask(served(users, Fleet.free(10), max_range=1716.509), 439, covering)[1] < 439
