"""An instance file remembers what was clipped or merged, since new flags may need what is gone."""

import json
from pathlib import Path

import pytest

import otmodel
from tests.commands import shell as shell

USERS = "lon,lat,users\n10.00,50.00,5\n10.01,50.00,5\n10.00,50.01,5\n"
FAR_CANDIDATES = "lon,lat,altitude\n10.0,50.16,200\n10.21,50.13,200\n"


def ring(west, south, east, north):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


def write_area(name, *polygons):
    Path(name).write_text(json.dumps({"type": "MultiPolygon", "coordinates": polygons}))


@pytest.fixture
def stored(shell):
    def store(role, box):
        Path("u.csv").write_text(USERS)
        write_area("area.geojson", [ring(*box)])
        keys = f'count = 1\naltitude = 200.0\n{role} = "area.geojson"\n'
        Path("whole.toml").write_text(f'format = 3\n[users]\nfile = "u.csv"\n[fleet]\n{keys}')
        otmodel.write_instance(otmodel.read_instance("whole.toml"), "once.toml")
        otmodel.write_instance(otmodel.read_instance("once.toml"), "twice.toml")

    return store


@pytest.mark.parametrize("file", ["once.toml", "twice.toml"])
def test_a_candidate_beyond_a_stored_window_is_a_doubt(file, stored, shell):
    stored("no_fly", (7, 49, 9.9, 51))
    Path("c.csv").write_text(FAR_CANDIDATES)
    assert "stored clipped to a window" in shell(f"solve {file} --candidates c.csv").err
    run = shell(f"solve {file} --candidates c.csv --no-fly area.geojson --out plan.json")
    assert run.result["power"] == pytest.approx(1.0346, rel=1e-4)


@pytest.mark.parametrize("file", ["once.toml", "twice.toml"])
def test_a_new_area_that_pushes_a_uav_to_a_stored_window_is_a_doubt(file, stored, shell):
    stored("fly_within", (7, 49, 13, 51))
    holes = ring(10.2, 50.12, 10.21, 50.13), ring(9.99, 50.165, 10.01, 50.175)
    write_area("wide.geojson", [ring(9.5, 49.5, 10.5, 50.5), *holes])
    run = shell(f"solve {file} --no-fly wide.geojson")
    assert (run.status, "stored clipped to a window" in run.err) == (2, True)


def test_a_band_around_the_world_is_not_taken_to_cross_the_date_line(shell):
    Path("u.csv").write_text(USERS)
    write_area("band.geojson", [ring(-175, 40, 175, 60)], [ring(10.1, 50.1, 10.2, 50.2)])
    assert "may be a band" in shell("solve u.csv --uavs 1 --no-fly band.geojson").err


def test_stored_users_are_still_known_to_be_merged(shell):
    Path("u.csv").write_text("x,y\n1010,1500\n1990,1500\n")
    users = otmodel.read_users("u.csv", resolution=1000)
    otmodel.write_instance(
        otmodel.Instance(users, otmodel.Fleet.fixed([[1500, 1500, 100]])), "m.toml"
    )
    assert shell("solve m.toml").status == 0
    assert "users are up to 490 m from theirs" in shell("solve m.toml --max-range 100").err


@pytest.mark.parametrize("index", [False, True])
@pytest.mark.parametrize("first", [101, 6_075_010_100])
def test_a_loss_table_follows_numeric_ids_under_any_heading(first, index, shell):
    ids = [first, first + 1, first + 2]
    users = zip(ids, ["1000,1000,40", "2000,1000,1", "3000,1500,1"], strict=True)
    Path("u.csv").write_text("tract,x,y,users\n" + "".join(f"{k},{row}\n" for k, row in users))
    Path("s.csv").write_text("name,x,y,altitude\nA,1000,1000,100\nB,3000,1000,100\n")
    rows = zip(ids[::-1], ["110,105", "95,95", "80,90"], strict=True)
    lines = [f"{f'{n},' * index}{k},{row}\n" for n, (k, row) in enumerate(rows)]
    Path("t.csv").write_text("," * index + "tract,A,B\n" + "".join(lines))
    flags = "--loss-table t.csv --loss-unit db --frequency 2e9 --out plan.json"
    assert shell(f"solve u.csv --sites s.csv {flags}").result["power"] == pytest.approx(
        1.127e-4, rel=1e-3
    )
