"""Files of sites and stations: no height, limit or status is passed over."""

import json
from pathlib import Path

import pytest

import otmodel
from tests.doubts import doubted

MASTS = "solve users.csv --frequency 2e9 --out plan.json --sites"
AT_30_M = pytest.approx(0.06334391, rel=1e-6)


def of_uavs(run, key):
    assert run.status == 0, run.err
    return [uav[key] for uav in run.result["uavs"]]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("masts-units.csv", ["'altitude_unit'", "a unit"]),
        ("masts-amsl.csv", ["'antenna_height'", "--column altitude=antenna_height"]),
        ("masts-hagl.csv", ["'HAGL'", "--column altitude=HAGL"]),
        ("masts-frequency.csv", ["'frequency_mhz'", "--frequency"]),
        ("masts-status.csv", ["'status'", "stations that work"]),
        ("masts-height.csv", ["'height'", "--column altitude=height", "--altitude"]),
        ("sites-other-names.csv", ["'antenna_height'", "--column"]),
        ("site-z.geojson", ["the z of its points", "--column altitude=z", "--altitude"]),
    ],
)
def test_an_unread_column_stops_the_run(shell, name, words):
    assert shell(f"{MASTS} {name}").refused(name, "--as-given", *words)
    assert not Path("plan.json").exists()
    assert words[0] in " ".join(shell(f"{MASTS} {name} --as-given").result["doubts"])


@pytest.mark.parametrize(
    "flags",
    [
        "masts-amsl.csv --column altitude=antenna_height",
        "masts-amsl.csv --altitude 30",
        "masts-hagl.csv --column altitude=HAGL",
        "masts-hagl.csv --altitude 30",
    ],
)
def test_a_flag_settles_the_height(shell, flags):
    result = shell(f"{MASTS} {flags}").result
    assert (result["power"], result["doubts"]) == (AT_30_M, [])
    assert shell("check users.csv plan.json").status == 0


def test_the_z_of_a_point_is_read_on_request(shell):
    assert of_uavs(shell(f"{MASTS} site-z.geojson --column altitude=z"), "altitude") == [80]


def test_each_role_needs_its_own_flag(shell):
    line = f"{MASTS} sites-other-names.csv --column altitude=antenna_height"
    assert shell(line).refused("'capacity'", "--column max_users=capacity")
    run = shell(f"{line} --column max_users=capacity")
    assert of_uavs(run, "altitude") == [80, 80]
    assert max(of_uavs(run, "users")) <= 10
    assert run.result["instance"]["fleet"]["columns"]["max_users"] == "capacity"


def test_chosen_columns_keep_their_units(shell):
    Path("a.csv").write_text("call,E,N,AGL (ft),tx_dBm\nK1,13.405,52.525,100,40\n")
    roles = {"x": "E", "y": "N", "name": "call", "altitude": "AGL (ft)", "max_power": "tx_dBm"}
    fleet = otmodel.read_fleet("a.csv", otmodel.read_users("users.csv"), columns=roles)
    assert (fleet.sites[0, 2], fleet.max_power[0]) == pytest.approx((30.48, 10))
    assert fleet.names == ("K1",)


def test_any_other_numbers_could_be_the_height(shell):
    Path("a.csv").write_text("site_id,lon,lat,HTG\n7,13.405,52.525,30\n")
    assert shell(f"{MASTS} a.csv").refused("'HTG'", "--altitude", "--column")
    Path("a.csv").write_text(",OBJECTID,site_id,lon,lat,owner\n1,1,7,13.405,52.525,us\n")
    assert of_uavs(shell(f"{MASTS} a.csv"), "altitude") == [200]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--sites sites.csv --column altitude=heigth", "unknown column 'heigth'"),
        ("--sites sites.csv --column height=altitude", "unknown role"),
        ("--sites sites.csv --column altitude", "ROLE=NAME"),
        ("--sites sites.csv --column x=lon", "both x and y"),
        ("--sites sites.csv --column altitude=lon --column altitude=lat", "two columns"),
        ("--uavs 1 --column altitude=height", "needs a file of sites"),
    ],
)
def test_a_wrong_column_flag_is_named(shell, flags, words):
    assert shell(f"solve users.csv {flags}").refused(words)


def test_every_file_of_existing_stations_counts(shell):
    line = "solve users.csv --uavs 1 --existing sites.csv --existing masts-hagl.csv --out plan.json"
    run = shell(f"{line} --column altitude=HAGL")
    assert of_uavs(run, "name") == ["North", "South", "A", "B", None]
    assert of_uavs(run, "altitude")[:4] == [100, 100, 30, 30]
    assert shell("check users.csv plan.json").status == 0


def test_lists_of_stations_in_python_and_in_an_instance_file():
    users = otmodel.read_users("users.csv")
    masts = [otmodel.read_fleet("sites.csv", users), otmodel.Fleet.fixed([[0, 0, 25]])]
    fleet = otmodel.Fleet.free(1, existing=masts)
    assert (fleet.existing[:, 2].tolist(), fleet.names) == ([100, 100, 25], ("North", "South", ""))
    Path("a.toml").write_text(
        'format = 3\n[users]\nfile = "users.csv"\n[fleet]\ncount = 1\n'
        'existing = ["sites.csv", "masts-height.csv"]\ncolumns = { altitude = "height" }\n'
    )
    assert otmodel.read_instance("a.toml").fleet.existing[:, 2].tolist() == [100, 100, 30]


def test_existing_stations_always_need_a_height(shell):
    Path("a.csv").write_text("lon,lat\n13.405,52.525\n")
    run = shell("solve users.csv --uavs 1 --altitude 120 --existing a.csv")
    assert run.refused("a.csv", "no height", "--column altitude")
    mast = otmodel.read_fleet("a.csv", otmodel.read_users("users.csv"))
    doubted("no height", otmodel.Fleet.free, 1, existing=mast)


@pytest.mark.parametrize(
    "flag",
    ["--sites", "--candidates", "--loss-table", "--start", "--weight", "--x", "--certificate"],
)
def test_no_second_file_or_column_is_dropped(shell, flag):
    assert shell(f"solve users.csv {flag} a {flag}=b").refused(flag, "2 times")


def test_a_remote_site_is_refused(shell):
    Path("a.csv").write_text("lon,lat,altitude\n13.405,52.525,30\n52.5,13.41,30\n")
    assert shell(f"{MASTS} a.csv").refused("a.csv, row 3", "km from the users")
    Path("a.toml").write_text(
        'format = 3\n[users]\nfile = "users.csv"\n[fleet]\nsites = [[52.5, 13.41, 30]]\n'
    )
    assert shell("solve a.toml").refused("km from the users")


def test_a_plan_as_sites_gives_its_stations(shell):
    fleet = (
        "--uavs 2 --bandwidth 2e7 --max-users 12 --max-power 3 --serve 0.8 --no-fly zone.geojson"
    )
    day = shell(f"solve users.csv {fleet} --out plan.json --out plan.geojson").result
    kinds = {
        f["properties"]["kind"] for f in json.loads(Path("plan.geojson").read_text())["features"]
    }
    assert kinds == {"uav", "cell", "unserved", "no-fly"}
    night = shell("solve users.csv --sites plan.geojson --serve 0.8 --out plan.json").result
    assert (len(night["uavs"]), night["doubts"]) == (2, [])
    assert night["power"] == pytest.approx(day["power"], rel=1e-6)
    equipment = {"bandwidth": 2e7, "max_users": 12, "max_power": 3}
    assert equipment.items() <= night["instance"]["fleet"].items()
