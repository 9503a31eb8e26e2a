"""Small instances at the edges of the rules between UAVs, with values that are known."""

import json
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
import shapely

import otmodel
from otmodel import Fleet, Instance, Users
from otmodel.problem.airspace import Airspace
from tests.formations import best_at, fault

QUICK = {"threads": 1, "time_limit": 10}


@pytest.mark.parametrize("gateways", [[[0, 0, 0]], [[10, 0, 0], [-10, 0, 0]]])
def test_two_chains_of_relays_may_meet_at_the_gateways_alone(gateways):
    sites = [[x, 0, 100] for x in (800, 400, -400, -800, 5000)]
    fleet = Fleet.among(sites, 4, backhaul_range=450, gateways=gateways)
    instance = Instance(Users([[800, 0], [-800, 0]]), fleet, max_range=100)
    result = otmodel.solve(instance, **QUICK)
    assert fault(instance, result, best_at(instance, [0, 1, 2, 3])) is None


def test_an_idle_uav_flies_where_a_row_on_the_shares_needs_it():
    fleet = Fleet.among([[x, 0, 100] for x in (0, 500, 900)], 2, opening_cost=1.0)
    instance = Instance(Users([[0, 0], [10, 0]]), fleet)
    model = otmodel.build(instance)
    model.rows = pyo.ConstraintList()
    model.rows.add(model.flies[1] + model.flies[2] <= 1)
    model.rows.add(model.flies[1] >= model.x[0, 0])
    model.rows.add(sum(model.x[i, j] for i in (1, 2) for j in (0, 1)) <= 0)
    result = otmodel.solve_model(instance, model, **QUICK)
    assert (result.status, result.solution.sites.tolist()) == ("optimal", [0, 1])
    assert result.objective.value == pytest.approx(2 + result.power)


def test_a_place_just_within_a_clearance_is_near_an_allowed_one():
    airspace = Airspace.of(shapely.box(-100, -100, 0, 0), None, 5000)
    angles = np.linspace(0, np.pi / 2, 100)
    places = 4999.9 * np.c_[np.cos(angles), np.sin(angles)]
    assert not airspace.allows(places).any()
    assert not airspace.is_further(places, 0.2).any()
    assert airspace.is_further(0.99 * places, 0.2).all()


def on_a_map(text):
    """Read an instance with one user, inside an area so large that it is clipped."""
    Path("users.csv").write_text("lon,lat\n10,50\n")
    Path("wide.geojson").write_text(json.dumps(shapely.box(7, 48, 13, 52).__geo_interface__))
    fleet = f'[fleet]\ncount = 3\nfly_within = "wide.geojson"\n{text}'
    Path("map.toml").write_text(f'format = 3\n[users]\nfile = "users.csv"\n{fleet}')
    return otmodel.read_instance("map.toml")


@pytest.mark.parametrize(
    "sites", ["", "candidates = [[10, 50, 100], [10.1, 50, 100], [9.9, 50, 100]]"]
)
def test_a_clearance_is_not_kept_from_where_an_area_was_clipped(tmp_path, monkeypatch, sites):
    monkeypatch.chdir(tmp_path)
    instance = on_a_map(f"clearance = 20000\n{sites}")
    otmodel.write_instance(instance, "again.toml")
    for each in (instance, otmodel.read_instance("again.toml")):
        assert each.fleet.airspace.allows(each.users.xy).all()
        assert each.fleet.sites is None or each.fleet.is_usable.all()


@pytest.mark.parametrize("key", ["gateways", "existing.sites"])
def test_a_clipped_area_leaves_a_way_to_a_far_gateway(tmp_path, monkeypatch, key):
    monkeypatch.chdir(tmp_path)
    fleet = on_a_map(f"backhaul_range = 15000\n{key} = [[10.5, 50, 30]]").fleet
    assert fleet.airspace.allows(fleet.formation.gateways[:, :2]).all()
