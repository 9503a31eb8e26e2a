"""Files of zones as people hold them: each gives the right power, or an error with its cause."""

import json
import shutil
from pathlib import Path

import pytest
import shapely
from pyproj import Geod

import otmodel
from tests.commands import shell as shell

FILES = Path(__file__).parent / "files"
CLEAN, OPEN_SKY = 0.0171744, 0.01395132
SOLVE = "solve users.csv --uavs 1 --threads 1 --time-limit 20 --out plan.json"
Z = f"{SOLVE} --altitude 120 --no-fly"


@pytest.fixture(autouse=True)
def _files(shell):
    shutil.copytree(FILES, ".", dirs_exist_ok=True, copy_function=shutil.copyfile)


def power(run):
    assert run.status == 0, run
    return pytest.approx(run.result["power"], rel=1e-5)


def stored_uav():
    (uav,) = json.loads(Path("plan.json").read_text())["uavs"]
    return uav["x"], uav["y"]


def plan_at(longitude, latitude, users=4):
    uav = {"x": longitude, "y": latitude, "altitude": 120}
    Path("mine.json").write_text(json.dumps({"uavs": [uav], "assignment": [0] * users}))


@pytest.mark.parametrize(
    "files",
    [
        "zone.geojson",
        "zone.geojson --no-fly zone-far.geojson",
        "zone-far.geojson --no-fly zone.geojson",
        "zone-ceiling.geojson",
        "zone-ed318-layers.geojson",
        "zone-ed269.json",
        "zone-with-label.kml",
        "zone-closed-line.kml",
        "zone-unclosed.geojson",
        "zone-3d-walls.kml",
        "zone-overlapping-parts.geojson",
        "zone-zigzag.geojson",
        "zone-far-polygon.geojson",
        "zone.geojson --no-fly zone-lat-lon.geojson --as-given",
    ],
)
def test_the_clean_value(shell, files):
    assert power(shell(f"{Z} {files}")) == CLEAN
    assert shell("check users.csv plan.json").status == 0


def test_a_point_with_a_radius_is_a_circle(shell):
    assert shell(f"{Z} zone-ed318-circle.geojson").result["power"] == pytest.approx(0.01647, 1e-3)
    assert 800 <= Geod(ellps="WGS84").inv(13.403, 52.512, *stored_uav())[2] < 800.03


def test_a_world_mask_leaves_its_hole(shell):
    Path("hole.csv").write_text(f'wkt\n"{shapely.box(13.41, 52.515, 13.5, 52.6).wkt}"\n')
    within = shell(f"{SOLVE} --altitude 120 --fly-within hole.csv").result["power"]
    assert power(shell(f"{Z} zone-world-mask.geojson")) == within > 1.05 * OPEN_SKY
    assert shell("check users.csv plan.json").status == 0


@pytest.mark.parametrize(
    ("file", "words"),
    [
        ("zone-lat-lon.geojson", ["over 100 km from the users", "longitude first"]),
        ("zone-truncated.geojson", ["download is incomplete"]),
        ("zone-linked/doc.kml", ["link to 'files/more.kml'"]),
    ],
)
def test_a_doubt_stops_the_run_or_is_recorded(shell, file, words):
    assert shell(f"{Z} {file}").refused(file, *words, "--as-given")
    run = shell(f"{Z} {file} --as-given")
    assert power(run) == OPEN_SKY
    assert [words[0] in doubt for doubt in run.result["doubts"]] == [True]
    assert shell("check users.csv plan.json").status == 0


def test_a_link_in_a_kmz_is_named(shell):
    assert shell(f"{Z} zone-linked.kmz").refused("zone-linked.kmz", "'files/more.kml'")


@pytest.mark.parametrize(
    ("file", "where"),
    [
        ("zone-ceiling.geojson", "the column 'CEILING'"),
        ("zone-ed318-circle.geojson", "the layer of a zone"),
        ("zone-ed269.json", "the layer of a zone"),
        ("zone-3d-walls.kml", "the z of its corners"),
    ],
)
def test_an_area_with_heights_needs_an_altitude(shell, file, where):
    assert shell(f"{SOLVE} --fly-within {file}").refused(file, where, "--altitude")
    assert power(shell(f"{SOLVE} --fly-within {file} --altitude 120")) == OPEN_SKY


def test_a_z_of_0_is_no_height(shell):
    run = shell(f"{SOLVE} --fly-within zone-with-label.kml")
    assert (run.status, run.result.get("doubts", [])) == (0, [])


def test_a_shapefile_without_its_columns(shell):
    assert shell("solve no-dbf.shp --uavs 1").refused("no-dbf.shp", ".dbf file is missing")


def test_an_overlay_is_no_point(shell):
    run = shell("solve with-overlay.kml --uavs 1 --altitude 120 --time-limit 1 --out plan.json")
    assert (run.status, [uav["users"] for uav in run.result["uavs"]]) == (0, [4])


def test_ground_that_was_clipped_away_stays_forbidden(shell):
    assert shell(f"{Z} zone-far-polygon.geojson --out plan.geojson --out plan.html").status == 0
    assert Path("plan.json").stat().st_size < 50_000
    assert shell("plot plan.json --out again.geojson").status == 0
    Path("wide.csv").write_text(f'wkt\n"{shapely.box(10, 50, 16, 55).wkt}"\n')
    plan_at(-166.5, -52.5)
    flags = "--uavs 1 --altitude 120 --no-fly zone-far-polygon.geojson"
    run = shell(f"check users.csv mine.json {flags}")
    assert (run.status, "beyond the ground for which the no-fly" in run.out) == (1, True)
    plan_at(13.5, 52.5)
    assert shell(f"check users.csv mine.json {flags}").status == 0
    assert power(shell(f"{Z} zone-far-polygon.geojson --fly-within wide.csv")) == CLEAN


@pytest.mark.parametrize(
    ("name", "place", "metres"),
    [
        ("Example_Collection", (2.636866, 50.122901), 3500),
        ("Example_GeoZone_Circle", (2.636866, 50.122901), 3500),
        ("Example_GeoZone_with_extension", (2.636866, 50.122901), 3500),
        ("Example_GeoZone_2_Layers", (2.65, 49.0), 1710),
    ],
)
def test_the_examples_of_ed318(shell, shared, name, place, metres):
    shutil.copyfile(shared / f"data/zones/{name}.json", "example.json")
    assert shell(f"{Z} example.json").refused("over 100 km from the users")
    assert power(shell(f"{Z} example.json --as-given")) == OPEN_SKY
    Path("users.csv").write_text("lon,lat\n{},{}\n".format(*place))
    assert shell(f"{Z} example.json").status == 0
    distance = Geod(ellps="WGS84").inv(*place, *stored_uav())[2]
    assert distance == pytest.approx(metres, abs=5)


def test_a_national_file(shell, shared):
    shutil.copyfile(shared / "data/zones/uk.kmz", "uk.kmz")
    Path("users.csv").write_text("lon,lat\n-0.12,51.5\n-0.1,51.51\n-0.14,51.52\n")
    run = shell(f"{Z} uk.kmz")
    assert run.status == 0
    assert Path("plan.json").stat().st_size < 500_000
    assert shell("check users.csv plan.json").status == 0
    users = otmodel.read_users("users.csv")
    whole = otmodel.Fleet.free(1, altitude=120, no_fly=otmodel.read_areas("uk.kmz", users))
    assert power(run) == otmodel.solve(otmodel.Instance(users, whole)).power
