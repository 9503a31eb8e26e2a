"""A stored plan keeps its place on Earth, whatever the CRS of the users that it is read for."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely
from pyproj import Transformer

import otmodel
from otmodel import Fleet, InputError, Instance, Users, read_fleet, read_solution, read_users
from otmodel.io.geo.projection import WGS84, to_map
from tests.commands import shell  # noqa: F401
from tests.doubts import doubted

# These users straddle two zones of UTM, and span so much that a site one zone off is not remote.
LON, LAT = [11.6, 11.7, 12.3, 12.4], [52.0, 52.3, 52.1, 52.2]
WEST, EAST, OLD_DATUM = "EPSG:32632", "EPSG:32633", "EPSG:23033"
NO_CODE = "+proj=tmerc +lon_0=12 +datum=WGS84 +units=ft"

pytestmark = pytest.mark.usefixtures("write")


def coordinates(crs):
    x, y = Transformer.from_crs(WGS84, crs, always_xy=True).transform(LON, LAT)
    return pd.DataFrame({"x": x, "y": y})


def users_in(crs):
    return read_users(coordinates(crs), crs=crs)


def on_earth(positions, users):
    return to_map(positions[:, :2], users.frame, WGS84)


def saved(users):
    """Save a plan for these users, and return where its UAV is on Earth."""
    fleet = Fleet.fixed([[700, -900, 50]])
    otmodel.save(otmodel.solve(Instance(users, fleet), method="voronoi", threads=1), "plan.json")
    return pytest.approx(on_earth(fleet.sites, users), abs=1e-8)


def rewrite(**keys):
    plan = json.loads(Path("plan.json").read_text())
    del plan["crs"]
    Path("plan.json").write_text(json.dumps(plan | keys))


@pytest.mark.parametrize(
    ("then", "now"),
    [(EAST, EAST), (EAST, WEST), (EAST, WGS84), (WGS84, EAST), (OLD_DATUM, EAST), (NO_CODE, WEST)],
)
def test_a_plan_is_read_in_its_own_crs(then, now):
    place, users = saved(users_in(then)), users_in(now)
    fleet = read_fleet("plan.json", users)
    assert on_earth(fleet.sites, users) == place
    assert on_earth(read_solution("plan.json", Instance(users, fleet)).positions, users) == place


def test_a_plan_names_the_crs_of_a_file_and_is_checked_only_in_that(shell):  # noqa: F811
    for name, crs in [("east.gpkg", EAST), ("west.gpkg", WEST)]:
        wkb = shapely.to_wkb(shapely.points(coordinates(crs).to_numpy()))
        pyogrio.raw.write(name, wkb, [], [], geometry_type="Point", crs=crs)
    Path("sites.csv").write_text("lon,lat\n12,52.1\n")
    quick = "--method voronoi --threads 1"
    assert shell(f"solve east.gpkg --sites sites.csv {quick} --out plan.json").status == 0
    assert shell(f"solve west.gpkg --sites plan.json {quick} --out next.json").status == 0
    first, second = (json.loads(Path(name).read_text()) for name in ("plan.json", "next.json"))
    assert (first["crs"], second["crs"]) == (EAST, WEST)
    assert second["power"] == pytest.approx(first["power"])
    assert shell("check east.gpkg plan.json").status == 0
    checked = shell("check west.gpkg plan.json")
    assert checked.status == 1
    assert "UTM zone 33N', but the users are in 'WGS 84 / UTM zone 32N'" in checked.out


@pytest.mark.parametrize("now", [WGS84, EAST, "EPSG:4230"])
def test_an_older_plan_in_degrees_is_recognised(now):
    place, users = saved(users_in(WGS84)), users_in(now)
    rewrite()
    assert on_earth(read_fleet("plan.json", users).sites, users) == place


def test_an_older_plan_on_a_projected_map_is_doubted_or_refused():
    place = saved(users := users_in(EAST))
    rewrite()
    assert on_earth(read_fleet("plan.json", users, as_given=True).sites, users) == place
    for crs in (EAST, WEST):
        doubted("does not name its CRS", read_fleet, "plan.json", users_in(crs))
    for crs in (WGS84, OLD_DATUM):
        with pytest.raises(InputError, match=r"plan\.json.*does not name its CRS"):
            read_fleet("plan.json", users_in(crs))
    flagged = json.loads(Path("plan.json").read_text())
    flagged["instance"]["users"]["crs"] = EAST
    Path("plan.json").write_text(json.dumps(flagged))
    assert on_earth(read_fleet("plan.json", other := users_in(WEST)).sites, other) == place


@pytest.mark.parametrize(("crs", "words"), [("nowhere", "unknown CRS"), (5, "crs: should be")])
def test_a_crs_that_cannot_be_read(crs, words):
    saved(users := users_in(EAST))
    rewrite(crs=crs)
    with pytest.raises(InputError, match=rf"plan\.json: {words}"):
        read_fleet("plan.json", users)


def test_a_plan_is_read_in_the_encoding_that_is_given(write):
    plan = '{"uavs": [{"x": 1, "y": 2, "altitude": 80, "name": "新宿"}], "assignment": [0]}'
    path = write(plan.encode("shift_jis"), "bare.json")
    assert read_fleet(path, Users([[0, 0]]), encoding="shift_jis").names == ("新宿",)


def test_a_repeated_key_is_refused_and_a_record_on_each_line_is_no_plan(write):
    users, uav = Users([[0, 0]]), '{"x": 1, "y": 2, "altitude": 80, "assignment": 0}'
    with pytest.raises(InputError, match=r"bare\.json.*'uavs' comes twice"):
        read_fleet(write(f'{{"uavs": [], "uavs": [{uav}], "assignment": [0]}}', "bare.json"), users)
    sites = read_fleet(write(f"{uav}\n{uav.replace('1', '900')}\n", "lines.json"), users).sites
    assert np.array_equal(sites, [[1, 2, 80], [900, 2, 80]])
