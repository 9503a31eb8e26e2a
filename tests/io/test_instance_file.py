from dataclasses import asdict

import numpy as np
import pytest

import otmodel
from otmodel import Channel, Fleet, InputError, Instance, Radio, Users
from otmodel.io import instance_file
from otmodel.problem.users import Frame

XY = [[-100.25, 0], [0, 0], [100.25, 1 / 3]]
FLEETS = [
    Fleet.free(2, altitude=300),
    Fleet.free(2, bandwidth=[1e6, 2e7], max_users=[np.inf, 3], common_altitude=True),
    Fleet.fixed([[0, 1, 50], [2, 3, 70]]),
    Fleet.fixed([[0, 1], [2, 3]], altitude=(100, 400)),
    Fleet.among(XY, 2, max_users=9),
]
HEAD = "format = 1\n[fleet]\ncount = 1\n[users]\n"


@pytest.mark.parametrize("most_inline", [2, 3])
@pytest.mark.parametrize("fleet", FLEETS)
def test_an_instance_survives_its_file(tmp_path, monkeypatch, fleet, most_inline):
    monkeypatch.setattr(instance_file, "MOST_INLINE_POINTS", most_inline)
    radio = Radio(Channel(5, 0.2, 1, 22, 2.5, "db"), "shannon-density", 2e5, 1e-17)
    written = Instance(Users(XY, [1, 0, 2.5]), fleet, radio, split=True, name='a "b"\n😀')
    otmodel.write_instance(written, tmp_path / "a.toml")
    read = otmodel.read_instance(tmp_path / "a.toml")
    assert (read.radio, read.split, read.name) == (radio, True, written.name)
    np.testing.assert_equal(asdict(read.fleet), asdict(fleet) | {"has_default_altitude": False})
    np.testing.assert_equal(vars(read.users), vars(written.users))


def test_users_on_a_map_stay_there(tmp_path):
    users = Users(XY, frame=Frame("EPSG:4326", 2.35, 48.85))
    otmodel.write_instance(Instance(users, FLEETS[2]), tmp_path / "a.toml")
    read = otmodel.read_instance(tmp_path / "a.toml")
    assert read.users.frame == users.frame
    assert read.fleet.sites == pytest.approx(FLEETS[2].sites, abs=1e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[users]\npoints = [[0, 0]]", "needs the key 'format'"),
        ("format = 4\nnovelty = 1", "upgrade"),
        ("format = 1\nformat = 1\n", "not valid TOML.*line 2"),
        ("format = 1\n[user]", "did you mean 'users'"),
        ("format = 1\nsplit = 'no'", "split: should be a valid boolean"),
        ("format = 1\nfleet = 3", "fleet: should be a table"),
        ("format = 1\n[fleet]\ncount = 2.5", "fleet.count"),
        ("format = 1\n[fleet]\nsites = [[0, 0], [1, 'a']]", r"fleet.sites\[1\]\[1\]"),
        (HEAD, "one of file, points, or area"),
        (HEAD + "points = []", "at least one point"),
        (HEAD + "points = [[0, 0], [1]]", r"users.points\[1\]"),
        (HEAD + "points = [[0, nan]]", "finite"),
        (HEAD + "points = [[0, 95]]\ncrs = 'EPSG:4326'", "swap"),
        (HEAD + "points = [[0, 0]]\ngrid = [2, 2]", "'grid' applies only"),
        (HEAD + "file = 'gone.csv'", "gone.csv: no such file"),
        (HEAD + "area = [0, 0, 1, 1]\ngrid = [2, 2]", "total"),
        (HEAD + "area = [0, 0, 1, 1]\ntotal = 1\ngrid = [9000, 9000]", "5,000,000"),
        (
            HEAD + "area = [0, 0, 1, 1]\ndensity = [{kind = 'gaussian', center = [0, 0]}]",
            "'centre'",
        ),
    ],
)
def test_faults_are_named(tmp_path, text, message):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(InputError, match=f"a.toml.*{message}"):
        otmodel.read_instance(tmp_path / "a.toml")
