"""Separation, backhaul and clearance with free positions, against closed forms and grids."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import shapely

import otmodel
from otmodel import Fleet, Instance, Radio, Users
from otmodel.methods import formation
from tests.formations import OBJECTIVES, efficiency, keeps_rules

SQUARES = Radio("free-space", "constant", noise=1)
QUICK = {"threads": 1, "time_limit": 2}


def flying(instance, result):
    return np.asarray(result.solution.positions)[result.solution.flies][
        len(instance.fleet.existing) :
    ]


def test_two_uavs_share_the_distance_that_they_must_add():
    """Each has room for one user, and they are 100 m apart. So each is 100 m off."""
    fleet = Fleet.free(2, altitude=50, max_users=1, min_separation=300)
    result = otmodel.solve(Instance(Users([[0, 0], [100, 0]]), fleet, SQUARES), **QUICK)
    assert result.power == pytest.approx(2 * (100**2 + 50**2), rel=1e-4)
    assert result.lower_bound <= result.power
    assert result.bound_ignores == ("min_separation",)
    assert "leaves out min_separation" in result._repr_html_()


def test_a_chain_of_relays_stretches_towards_the_user():
    fleet = Fleet.free(3, altitude=0, backhaul_range=200, gateways=[[0, 0, 0]])
    result = otmodel.solve(Instance(Users([[1000, 0]]), fleet, SQUARES), **QUICK)
    assert result.power == pytest.approx(400**2, rel=1e-4)
    assert result.solution.flies.all()


def test_a_rule_that_does_not_bind_costs_nothing():
    instance = otmodel.generate("city-n30-k2-e2-s1-free")
    ruled = replace(instance, fleet=replace(instance.fleet, min_separation=1, backhaul_range=1e4))
    plain, result = (otmodel.solve(each, threads=1) for each in (instance, ruled))
    assert result.power == pytest.approx(plain.power, rel=1e-4)
    assert result.gap <= 0.03


@pytest.mark.parametrize("corner", [(0, 0), (100, 100)])
def test_a_uav_keeps_its_clearance_from_a_side_and_from_a_corner(corner):
    fleet = Fleet.free(1, altitude=0, no_fly=shapely.box(-100, -100, 100, 100), clearance=50)
    result = otmodel.solve(Instance(Users([corner]), fleet, SQUARES), prove=True, gap=0.01, **QUICK)
    least = (150 if corner == (0, 0) else 50) ** 2
    assert least * 0.98 <= result.lower_bound <= least
    assert least * (1 - 1e-12) <= result.power <= least * 1.003


def test_the_clearance_holds_inside_an_area_to_fly_within_and_for_discs():
    fleet = Fleet.free(1, altitude=100, fly_within=shapely.box(0, 0, 500, 500), clearance=40)
    instance = Instance(Users([[0, 250], [-5, 250]]), fleet, max_range=42, objective="served")
    result = otmodel.solve(instance, prove=True, **QUICK)
    assert (result.objective.value, result.objective.bound) == (1, 1)
    assert (
        "within the clearance of 40 m"
        in otmodel.evaluate(instance, [[39, 250, 100]], [0, -1]).violations[0]
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", OBJECTIVES)
def test_each_objective_does_as_well_as_on_a_grid(name):
    users = Users(np.random.default_rng(5).uniform(0, 600, (12, 2)))
    keys = {
        "bandwidth": 4e6,
        "min_separation": 220,
        "backhaul_range": 260,
        "gateways": [[0, 0, 20]],
    }
    keys |= {"cost": {"opening_cost": 1e-4}, "rate": {"max_power": 1e-3}}.get(name, {})
    objective = {"cost": "power", "utility": otmodel.Utility(efficiency)}.get(name, name)
    rules = {"served": {"max_range": 130}, "uavs": {"max_range": 420}}.get(name, {})
    free = Instance(users, Fleet.free(3, altitude=(100, 200), **keys), objective=objective, **rules)
    places = list(itertools.product(range(0, 601, 120), range(0, 601, 120), [100]))
    grid = otmodel.solve(
        replace(free, fleet=Fleet.among(places, 3, **keys)), threads=1, time_limit=0.7
    )
    result = otmodel.solve(free, prove=False, **QUICK)
    assert keeps_rules(free.fleet, flying(free, result))
    assert not free.criterion.beats(grid.objective.value, result.objective.value, 1e-9)


@pytest.mark.parametrize(
    "fleet",
    [
        Fleet.free(3, bandwidth=[2e6, 4e6, 8e6], min_separation=400),
        Fleet.free(3, common_altitude=True, min_separation=400, backhaul_range=450),
        Fleet.free(2, existing=Fleet.fixed([[0, 0, 30]]), backhaul_range=150),
        Fleet.fixed([[300, 300], [310, 300]], altitude=(100, 600), max_users=7, min_separation=300),
    ],
)
@pytest.mark.parametrize("method", ["exact", "milp"])
def test_each_kind_of_fleet_gets_a_plan(fleet, method):
    instance = Instance(Users(np.random.default_rng(6).uniform(0, 600, (12, 2))), fleet)
    result = otmodel.solve(instance, method=method, prove=False, threads=1, time_limit=0.7)
    assert keeps_rules(fleet, flying(instance, result))


@pytest.mark.parametrize(
    ("keys", "fewest"),
    [
        ({"backhaul_range": 450}, 3),
        ({"backhaul_range": 450, "common_altitude": True}, 3),
        ({"backhaul_range": 500, "existing": Fleet.fixed([[0, 0, 100]])}, 2),
        ({"min_separation": 300}, 2),
    ],
)
@pytest.mark.parametrize("method", ["exact", "milp"])
def test_the_fewest_uavs_may_be_fewer_than_a_question_allows(keys, fewest, method):
    fleet = Fleet.free(6, altitude=(100, 150), **keys)
    instance = Instance(Users([[0, 0], [1000, 0]]), fleet, max_range=100, objective="uavs")
    result = otmodel.solve(instance, method=method, prove=False, threads=1, time_limit=0.7)
    assert fewest <= result.objective.value == len(flying(instance, result)) < 6
    assert keeps_rules(fleet, flying(instance, result))


def test_a_binding_separation_is_kept_with_room_for_another_projection():
    fleet = Fleet.free(2, altitude=50, max_users=1, min_separation=300)
    instance = Instance(Users([[0, 0], [100, 0]]), fleet, SQUARES)
    one, other = flying(instance, otmodel.solve(instance, prove=False, **QUICK))
    assert 300.002 < np.linalg.norm(one - other) < 300.1


def test_milp_goes_on_looking_for_a_plan_after_its_share_of_the_time(monkeypatch):
    """The first two searches, for the plan's share of the time, are made to run out."""
    searches, zoomed = itertools.count(), formation.zoomed

    def late(job, *others):
        is_late = next(searches) < 2
        return zoomed(replace(job, clock=job.clock.part(0)) if is_late else job, *others)

    monkeypatch.setattr(formation, "zoomed", late)
    instance = Instance(Users([[0, 0], [100, 0]]), Fleet.free(2, min_separation=300))
    assert otmodel.solve(instance, method="milp", **QUICK).solution is not None


def test_a_plan_in_which_no_new_uav_flies_is_searched_further():
    mast = Fleet.fixed([[10, 0, 30]], max_power=1e-3)
    fleet = Fleet.free(2, altitude=3000, max_power=1e-7, existing=mast, backhaul_range=5000)
    instance = Instance(Users([[0, 0]]), fleet, objective="rate")
    result = otmodel.solve(instance, prove=False, threads=1, time_limit=1)
    assert result.solution.assignment.tolist() == [0]


def test_a_common_altitude_needs_no_uav_to_fly():
    mast = Fleet.fixed([[10, 0, 30]])
    fleet = Fleet.free(2, common_altitude=True, existing=mast, min_separation=400)
    result = otmodel.solve(Instance(Users([[0, 0]]), fleet), method="milp", prove=False, **QUICK)
    assert result.solution.assignment.tolist() == [0]


def test_milp_takes_the_bound_on_free_positions_and_keeps_its_own_plan():
    instance = otmodel.generate("city-n30-k2-e2-s1-free")
    alone, bounded = (otmodel.solve(instance, method="milp", prove=p) for p in (False, None))
    assert (alone.lower_bound, alone.power) == (None, bounded.power)
    least = otmodel.solve(instance, prove=False).power
    assert 0.97 * least < bounded.lower_bound <= least
    apart = replace(instance, fleet=replace(instance.fleet, min_separation=5000))
    result = otmodel.solve(apart, method="milp", threads=1, time_limit=4)
    assert result.bound_ignores == ("min_separation",)
    assert result.lower_bound <= least


def test_a_relaxation_with_no_plan_proves_that_there_is_none():
    fleet = Fleet.free(1, min_separation=10)
    result = otmodel.solve(Instance(Users([[0, 0], [900, 0]]), fleet, max_range=100), **QUICK)
    assert result.status == "infeasible"
