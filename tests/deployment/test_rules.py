"""Free positions with the additions to the paper's model, against solutions found on a grid."""

from dataclasses import replace

import numpy as np
import pytest

import otmodel
from otmodel.deployment.bound import proof
from otmodel.deployment.bound.coverage import greatest_radius
from otmodel.location.limits import permitted
from otmodel.location.step import relocate
from otmodel.problem.options import Options
from otmodel.runtime.clock import Clock
from otmodel.runtime.job import Job
from otmodel.runtime.workers import Workers
from tests.free_rules import NO_FLY, best_on_grid, free_instance

shapely = pytest.importorskip("shapely")

BASELINES = ("voronoi", "equal-loads", "alternate", "location", "kmeans", "pso", "de")
SQUARES = otmodel.Radio("free-space", "constant", noise=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "kind"),
    [(seed, "free") for seed in (0, 1, 2, 3, 4, 10, 11, 25)]
    + [(10, "common"), (25, "common"), (11, "sites")],
)
def test_the_search_is_as_good_as_the_grid(seed, kind):
    instance = free_instance(seed, kind=kind)
    truth, result = best_on_grid(instance)[0], otmodel.solve(instance, threads=1)
    assert (result.power or np.inf) <= truth * 1.002
    assert result.power or result.reason


@pytest.mark.parametrize(
    "additions",
    [
        ["existing"],
        ["no-fly"],
        ["fly-within"],
        ["demand"],
        ["serve"],
        ["existing", "no-fly", "fly-within", "demand", "budget"],
        ["existing", "serve", "demand", "breakpoints"],
    ],
    ids="+".join,
)
def test_the_bound_stays_below_the_grid_from_a_poor_start(additions, monkeypatch):
    instance = free_instance(3, additions)
    truth = best_on_grid(instance)[0]
    # A bound is capped at the best power, so a good solution would hide a bad bound.
    monkeypatch.setattr(proof._BranchAndPrice, "_offer", lambda *_: None)
    good = otmodel.solve(instance, method="alternate").solution
    lifted = permitted(instance.fleet, good.positions + np.array([150, 0, 200]))
    assert otmodel.evaluate(instance, lifted, good.shares).power > 1.1 * truth
    job = Job(instance, Options(gap=1e-2, prove=True), Clock(600), Workers())
    bound = proof.GlobalBound(job).finish(otmodel.Solution(lifted, good.shares)).bound
    assert 0.7 * truth <= bound <= truth


def test_a_ring_of_no_fly_area_forces_a_uav_outside_the_users_box():
    users = otmodel.Users([[-30, 0], [50, 0], [10, 40], [10, -40]])
    area = shapely.Point(0, 0).buffer(300, quad_segs=16).difference(shapely.box(200, 0, 260, 9))
    instance = otmodel.Instance(users, otmodel.Fleet.free(1, altitude=100, no_fly=area), SQUARES)
    result = otmodel.solve(instance, prove=True)
    assert result.solution.positions[0] == pytest.approx([200, 0, 100], abs=1e-3)
    assert result.status == "optimal"
    assert result.lower_bound <= 4 * (190**2 + 40**2 + 100**2)


def test_the_location_step_crosses_a_no_fly_area_to_its_better_side():
    fleet = otmodel.Fleet.free(1, altitude=100, no_fly=NO_FLY[1])
    instance = otmodel.Instance(otmodel.Users([[380, 400], [420, 400]]), fleet, SQUARES)
    moved = relocate(instance, otmodel.Solution([[100, 400, 100]], [0, 0]))
    assert moved[0] == pytest.approx([450, 450, 100], abs=1e-2)


def test_the_location_step_moves_nothing_once_the_time_is_up():
    fleet = otmodel.Fleet.free(1, altitude=100, no_fly=NO_FLY[1])
    instance = otmodel.Instance(otmodel.Users([[380, 400], [420, 400]]), fleet, SQUARES)
    start = otmodel.Solution([[100, 400, 100]], [0, 0])
    assert (relocate(instance, start, clock=Clock(0)) == start.positions).all()
    assert (relocate(instance, start, clock=Clock(600)) == relocate(instance, start)).all()


def test_the_range_holds_a_uav_back_from_a_heavy_point():
    users, fleet = otmodel.Users([[0, 0], [200, 0]], [99, 1]), otmodel.Fleet.free(1, altitude=50)
    for reach in (150, 100.01):
        instance = otmodel.Instance(users, fleet, SQUARES, max_range=reach)
        result = otmodel.solve(instance, start=[[-900, 0, 50]], prove=True)
        assert result.solution.positions[0] == pytest.approx([200 - reach, 0, 50], abs=1e-3)
        assert (result.status, result.bound_ignores) == ("optimal", ())


def test_a_common_altitude_does_not_rise_past_a_cap():
    users = otmodel.Users([[-300, 0], [300, 0], [5000, 0]])
    fleet = otmodel.Fleet.fixed([[0, 0], [5000, 0]], altitude=(100, 900), common_altitude=True)
    instance = otmodel.Instance(users, fleet, otmodel.Radio(load_cost="constant", noise=1))
    start = otmodel.Solution([[0, 0, 100], [5000, 0, 100]], [0, 0, 1])
    assert relocate(instance, start)[0, 2] > 300
    cap = instance.path_loss([[0, 0, 200], [5000, 0, 200]])[1, 2]
    capped = replace(instance, fleet=replace(fleet, max_power=np.array([np.inf, cap])))
    assert relocate(capped, start)[:, 2] == pytest.approx([200, 200], rel=1e-5)


def test_infeasible_is_said_only_with_a_proof_for_all_positions():
    triangle = otmodel.Users([[0, 0], [200, 0], [100, 173.2]])

    def solved(prove=False, max_power=None, **rules):
        fleet = otmodel.Fleet.free(1, altitude=0, max_power=max_power)
        instance = otmodel.Instance(triangle, fleet, SQUARES, **rules)
        return otmodel.solve(instance, prove=prove, time_limit=2)

    # The least circle has a radius of 115.47 m, and the least power is 40,000.
    assert solved(max_range=99).status == "infeasible"
    assert solved(max_range=99, serve=0.3).power == 0
    assert solved(max_range=115.4).status == "infeasible"
    assert "range" in solved(max_range=110).reason
    assert solved(max_range=115.5).status == "feasible"
    assert solved(max_power=39_000).status == "infeasible"
    assert solved(max_power=39_000, prove=True).status == "infeasible"
    assert solved(max_power=40_001).status == "feasible"
    assert solved(max_power=40_001, prove=True).status == "optimal"


@pytest.mark.parametrize("channel", ["paper", "high-rise", "free-space"])
@pytest.mark.parametrize("altitude", [(0, 5000), (30, 120), (700, 700), (0, 0)])
def test_no_allowed_link_is_longer_than_the_greatest_radius(channel, altitude):
    fleet, radio = otmodel.Fleet.free(1, altitude=altitude), otmodel.Radio(channel)
    instance = otmodel.Instance(otmodel.Users([[0, 0]]), fleet, radio, max_loss=65, as_given=True)
    r, h = np.linspace(0, 2000, 4001), np.linspace(*altitude, 201)[:, None]
    longest = r[(radio.channel.path_loss(r, h) <= 10**6.5).any(axis=0)].max(initial=-np.inf)
    assert longest <= greatest_radius(instance) <= max(1.02 * longest + 1, -1)


def test_only_vacant_candidates_in_the_airspace_are_permitted():
    mast = otmodel.Fleet.fixed([[200, 200, 30]])
    sites = [[210, 200, 100], [900, 900, 100], [0, 0, 100]]
    fleet = otmodel.Fleet.among(sites, 1, existing=mast, no_fly=NO_FLY[1])
    wanted = np.array([[900.0, 900, 100], [200, 200, 30]])
    assert permitted(fleet, wanted).tolist() == [[200, 200, 30], [0, 0, 100]]


@pytest.mark.parametrize("method", BASELINES)
def test_a_baseline_keeps_the_rules_or_names_the_one_that_it_cannot(method):
    instance = free_instance(1, ["existing", "no-fly", "demand", "serve"])
    for kept in (instance, replace(instance, max_range=500)):
        solution = otmodel.solve(kept, method=method, time_limit=0.3).solution
        assert otmodel.evaluate(kept, solution.positions, solution.shares).feasible
    caps = np.full(instance.fleet.count, 1e-12)
    capped = replace(instance, fleet=replace(instance.fleet, max_power=caps))
    with pytest.raises(otmodel.InputError, match=f"{method} cannot keep max_power"):
        otmodel.solve(capped, method=method, time_limit=0.1)
