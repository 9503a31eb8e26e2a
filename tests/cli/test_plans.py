"""A plan for the day's users gives the sites for the night's."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pyproj import Transformer

import otmodel
from otmodel import Fleet, InputError, Instance, Users, read_fleet, read_users
from otmodel.cli.inputs import load
from otmodel.cli.options import InstanceFlags, SolveFlags
from otmodel.io.geo.projection import WGS84, to_map
from tests.doubts import doubted

RELEASES = Path(__file__).parents[1] / "release"
DAY = pd.DataFrame({"lon": [13.400, 13.401, 13.420, 13.421, 13.44], "lat": [52.52] * 4 + [52.53]})
NIGHT = pd.DataFrame({"lon": [13.39, 13.43, 13.45], "lat": [52.50, 52.51, 52.54]})
MASTS = "lon,lat,altitude,name,bandwidth\n13.44,52.53,30,Mast,1e7\n"
# The far candidate serves nobody.
CANDIDATES = (
    "lon,lat,altitude,name,bandwidth,max_power\n"
    "13.6,52.6,90,Far,4e7,1\n13.40,52.52,100,007,2e7,\n13.42,52.52,120,East,3e7,2\n"
)
PLACES = [[13.44, 52.53, 30], [13.40, 52.52, 100], [13.42, 52.52, 120]]
QUICK = "--method voronoi --threads 1"


@pytest.fixture
def day(shell):
    DAY.to_csv("day.csv", index=False)
    NIGHT.to_csv("night.csv", index=False)
    Path("masts.csv").write_text(MASTS)
    Path("candidates.csv").write_text(CANDIDATES)
    flags = "--candidates candidates.csv --existing masts.csv --uavs 2 --threads 1"
    outputs = "--out day.json --out day.geojson --out day.gpkg"
    assert shell(f"solve day.csv {flags} {outputs}").status == 0


def posed(**flags):
    return load("night.csv", InstanceFlags(flags))[0]


def on_earth(sites, users):
    return np.column_stack([to_map(np.asarray(sites)[:, :2], users.frame, WGS84), sites[:, 2]])


def projected(frame, crs):
    x, y = Transformer.from_crs(WGS84, crs, always_xy=True).transform(frame["lon"], frame["lat"])
    return read_users(pd.DataFrame({"x": x, "y": y}), crs=crs)


def saved(users, fleet, **options):
    result = otmodel.solve(Instance(users, fleet), method="voronoi", threads=1, **options)
    otmodel.save(result, "day.json")
    return result


@pytest.mark.parametrize("plan", ["day.json", "day.geojson", "day.gpkg"])
@pytest.mark.parametrize("flags", [{"sites": ""}, {"candidates": "", "count": 1}])
def test_the_stations_keep_their_places_roles_and_equipment(day, plan, flags):
    night = posed(**{key: value or plan for key, value in flags.items()})
    fleet = night.fleet
    assert on_earth(fleet.sites, night.users) == pytest.approx(np.array(PLACES), abs=1e-9)
    assert (fleet.names, len(fleet.existing)) == (("Mast", "007", "East"), 1)
    assert fleet.of_sites("bandwidth").tolist() == [1e7, 2e7, 3e7]
    assert fleet.of_sites("max_power").tolist() == [np.inf, np.inf, 2]


def test_the_night_is_solved_checked_and_handed_on(day, shell):
    assert shell("solve night.csv --sites day.json --threads 1 --out plan.json").status == 0
    assert shell("check night.csv plan.json").status == 0
    fleet = read_fleet("plan.json", read_users(DAY))
    assert (fleet.names[0], len(fleet.existing), fleet.bandwidth[0]) == ("Mast", 1, 1e7)
    assert shell("solve night.csv --sites day.json --out day.json").refused("it is an input")


def test_a_whole_plan_may_stay(day):
    assert posed(existing="day.json", count=1).fleet.names == ("Mast", "007", "East")
    both = [Path("day.json"), Path("masts.csv")]
    doubted("same place", posed, existing=both, count=1)
    assert len(posed(candidates="day.json", existing="masts.csv", count=1).fleet.sites) == 3


def test_a_flag_overrides_the_equipment_of_the_uavs(day):
    with pytest.warns(otmodel.InputWarning, match="bandwidth that is given overrides that of"):
        assert posed(sites="day.json", bandwidth="5MHz").fleet.bandwidth.tolist() == [1e7, 5e6, 5e6]


def test_a_radio_that_is_not_given_again(day, shell):
    flags = "--frequency 1.8GHz --max-range 9km --bandwidth 20MHz --congestion 0:0,1:1,2:3"
    Path("sites.csv").write_text("lon,lat\n13.4,52.52\n")
    assert shell(f"solve day.csv --sites sites.csv {QUICK} {flags} --out day.json").status == 0
    assert "warning" not in shell(f"solve night.csv --sites day.json {QUICK} {flags}").err
    with pytest.warns(otmodel.InputWarning, match="not the --max-range, --frequency that"):
        assert posed(sites="day.json").fleet.congestion_points == ((0, 0), (1, 1), (2, 3))


def test_a_plan_for_other_users_as_a_start(day):
    instance, source = load("night.csv", InstanceFlags(existing="masts.csv", count=3))
    start = SolveFlags(start="day.json").keywords_for(instance, source)["start"]
    assert on_earth(start, instance.users) == pytest.approx(np.array([*PLACES, PLACES[-1]]))


def test_metres_and_maps_do_not_mix(shell):
    plain = Users([[0, 0], [900, 0]])
    saved(plain, Fleet.fixed([[13, 52, 50]]))
    with pytest.raises(InputError, match="plain metres, but the users are in degrees"):
        read_fleet("day.json", read_users(NIGHT))
    doubted("plain metres", read_fleet, "day.json", projected(NIGHT, "EPSG:32633"))
    saved(read_users(DAY), Fleet.fixed([[0, 0, 50]]))
    with pytest.raises(InputError, match="on a map, but the users are in plain metres"):
        read_fleet("day.json", plain)


def test_a_bare_solution_keeps_its_relay_and_drops_its_idle_uav(shell):
    users = Users([[0, 0], [900, 0]])
    uavs = [{"x": x, "y": 0, "altitude": 80, "flies": x < 9, "power": 1} for x in (0, 5, 9)]
    Path("bare.json").write_text(json.dumps({"uavs": uavs, "assignment": [0]}))
    assert read_fleet("bare.json", users).sites.tolist() == [[0, 0, 80], [5, 0, 80]]
    Path("bare.json").write_text('{"uavs": [[1, 2, 3]], "assignment": [[1, 1]]}')
    assert read_fleet("bare.json", users, x="y", y="x").sites.tolist() == [[1, 2, 3]]


@pytest.mark.parametrize(
    "path", sorted(RELEASES.glob("1.*/*.json")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def test_the_plans_of_each_release(path):
    uavs = json.loads(path.read_text())["uavs"]
    if not uavs:
        with pytest.raises(InputError, match=r"no solution \(status infeasible\)"):
            read_fleet(path, Users([[0, 0]]))
        return
    rows = np.array([[uav["x"], uav["y"], uav["altitude"]] for uav in uavs])
    if "east" in uavs[0]:
        users = read_users(pd.DataFrame({"lon": rows[:1, 0] + 0.1, "lat": rows[:1, 1]}))
        fleet = read_fleet(path, users)
        assert on_earth(fleet.sites, users) == pytest.approx(rows, abs=1e-9)
    else:
        fleet = read_fleet(path, Users(rows[:, :2], in_metres=True))
        assert fleet.sites.tolist() == rows.tolist()
    assert [name for name in fleet.names if name] == [u["name"] for u in uavs if u.get("name")]


def test_held_positions_that_break_a_rule_are_written_or_refused(shell):
    users, near = Users([[0, 0], [900, 0]]), [[0, 0, 100], [50, 0, 100]]
    held = Instance(users, Fleet.free(2, min_separation=200)).at(near)
    otmodel.write_instance(held, "held.toml")
    again = otmodel.read_instance("held.toml")
    assert (again.fleet.sites.tolist(), again.fleet.min_separation) == (near, 200)
    for cells, is_feasible in [([0, 1], False), ([1, 1], True)]:
        for instance in (held, again):
            assert otmodel.evaluate(instance, near, cells).feasible == is_feasible
    otmodel.save(otmodel.solve(held, threads=1), "held.json")
    assert shell("check held.toml held.json").status == 0
    zone = [[40, -9], [60, -9], [60, 9], [40, 9]]
    barred = replace(held, fleet=Fleet.free(2, no_fly=zone)).at(near)
    with pytest.raises(InputError, match="could not be read back: site 1 is"):
        otmodel.write_instance(barred, "barred.toml")
