"""Files of users: who is counted, and where they are."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pyproj import Geod

import otmodel
from otmodel.io.geo import layout
from tests.doubts import doubted

ONE = "--uavs 1 --out plan.json"


def test_a_column_of_people_is_the_weight(shell):
    result = shell(f"solve users-population.csv {ONE}").result
    assert (result["uavs"][0]["users"], result["doubts"]) == (18, [])
    assert result["power"] == pytest.approx(0.003387607, rel=1e-6)
    assert shell(f"solve users-population.csv {ONE} --weight none").result["uavs"][0]["users"] == 4
    assert shell("check users-population.csv plan.json").status == 0


def with_columns(**columns):
    return pd.DataFrame({"x": [0, 500], "y": [0, 0], **columns})


@pytest.mark.parametrize("name", ["POP2000", "num_users", "Residents", "user_count", "Einwohner"])
def test_other_names_for_people(name):
    others = {"pop_density": [9, 9], "pop_male": [1, 2], "user_id": [7, 8]}
    assert otmodel.read_users(with_columns(**{name: [3, 4]}, **others)).total == 7


@pytest.mark.parametrize(
    "names", [("population", "residents"), ("pop_2010", "pop_2020"), ("pop_male",)]
)
def test_several_columns_of_people_are_not_chosen_among(names):
    frame = with_columns(**{name: [3, 4] for name in names})
    assert doubted(f"people in '{names[0]}'.*--weight", otmodel.read_users, frame).total == 2
    assert otmodel.read_users(frame, weight=names[0]).total == 7


def test_a_weight_that_is_a_density_or_the_demand():
    frame = with_columns(pop_density=[1, 3])
    doubted("per area.*--users", otmodel.read_users, frame, weight="pop_density")
    assert otmodel.read_users(frame, weight="pop_density", total=8).weights.tolist() == [2, 6]
    doubted("its square", otmodel.read_users, with_columns(users=[1, 3]), demand="users")


@pytest.mark.parametrize(
    ("given", "words", "remedy"),
    [
        ("degrees-as-xy.csv", "look like degrees", "--crs EPSG:4326 --skip-invalid"),
        ("northing-first.csv --crs EPSG:2178", "--x and --y are swapped", "--x Y --y X"),
        ("population-density.tif", "--users", "--users 7"),
        ("gbk.csv", "--encoding", "--encoding gbk --weight 人数"),
    ],
)
def test_a_doubt_names_the_flag_that_settles_it(shell, given, words, remedy):
    assert shell(f"solve {given} {ONE}").refused(given.split()[0], words)
    assert shell(f"solve {given} {ONE} {remedy}").result["doubts"] == []
    assert shell(f"check {given.split()[0]} plan.json").status == 0


def test_degrees_in_python():
    degrees = [[13.4, 52.52], [13.41, 52.53]]
    doubted("degrees", otmodel.Users, degrees)
    for users in otmodel.read_users("users.csv"), otmodel.Users([[0, 0], [900, 900]]):
        doubted("degrees", otmodel.Instance, users, otmodel.Fleet.fixed(degrees))
        assert otmodel.Instance(users, otmodel.Fleet.fixed(degrees, as_given=True)).doubts
        # Positions that a method has found are metres, whatever they look like.
        free = otmodel.Instance(users, otmodel.Fleet.free(2))
        assert not free.at(np.insert(degrees, 2, 100, axis=1)).doubts


def test_the_crs_in_the_type_of_a_parquet_column():
    users = otmodel.read_users("native-crs.parquet")
    assert np.ptp(users.xy, axis=0) / 1000 == pytest.approx([5.3, 10.9], abs=0.05)


def test_a_matlab_file_with_a_string():
    assert len(otmodel.read_users("with-string.mat")) == 20


@pytest.mark.parametrize("name", ["Öst", "−20", "東京", "52°31′12″N", "€5", "Hà Nội"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
def test_unicode_is_never_garbled(name, encoding):
    Path("a.csv").write_text(f"x,y,name\n1,2,{name}\n", encoding=encoding)
    users = otmodel.Users([[0, 0]])
    for named in None, "cp1251":
        assert otmodel.read_fleet("a.csv", users, encoding=named).names == (name,)


def farthest(users, run):
    """On the ellipsoid, from each row of the input to its UAV."""
    rows, uavs = pd.read_csv("rows.csv").rename(columns=str.lower), pd.DataFrame(run.result["uavs"])
    mine = uavs.iloc[rows["uav"]]
    assert len(rows) == users
    return (
        Geod(ellps="WGS84").inv(rows["longitude"], rows["latitude"], mine["x"], mine["y"])[2].max()
    )


MERGED = "--resolution 300 --max-range 450 --altitude 120 --out plan.json --out rows.csv"


def test_a_range_holds_for_real_users(shell, shared):
    path = shared / "data" / "eua" / "users-melbcbd-generated.csv"
    run = shell(f"solve {path} {MERGED} --uavs 5 --time-limit 5")
    assert farthest(816, run) <= 450.001
    assert shell(f"check {path} plan.json").status == 0


@pytest.fixture
def street():
    """Merged at 300 m, it would pull its UAV out of the last user's range."""
    longitudes = 13.4 + np.array([0, 1, 2, 3, 4, 85, 125]) * 1e-4
    frame = pd.DataFrame({"longitude": longitudes, "latitude": 52.5, "users": [9] * 6 + [1]})
    frame.to_csv("street.csv", index=False)


@pytest.mark.usefixtures("street")
def test_a_range_holds_for_the_users_as_read(shell):
    run = shell(f"solve street.csv {MERGED} --uavs 1")
    assert farthest(7, run) == pytest.approx(450, abs=0.001)
    assert run.result["doubts"] == []
    assert shell("check street.csv plan.json").status == 0


@pytest.mark.usefixtures("street")
def test_users_that_had_to_be_merged_raise_a_doubt(shell, monkeypatch):
    merged = otmodel.read_users("street.csv", resolution=3000)
    doubted("merged points", otmodel.Instance, merged, otmodel.Fleet.free(1), max_range=450)
    monkeypatch.setattr(layout, "MOST_UNMERGED", 6)
    assert shell(f"solve street.csv {MERGED} --uavs 1").refused("merged points", "--bbox")
