import numpy as np
import pytest
from pyproj import Geod, Transformer

import otmodel
from otmodel.io.geo.projection import frame_amid, interpolated, stretch, to_map, to_plane
from tests.doubts import doubted

PLACES = [
    ("EPSG:4326", 144.96, -37.81),
    ("EPSG:4326", 180, 65),
    ("EPSG:4326", 30, -89.95),
    ("EPSG:3857", 18.9, 69.6),
    ("EPSG:32618", -76, 43),
    ("EPSG:27700", -0.1, 51.5),
    ("EPSG:3035", 25, 60),
    ("EPSG:2263", -74, 40.7),
]


def scattered(crs, lon, lat, count, reach=15_000):
    rng, ones = np.random.default_rng(0), np.ones(count)
    course, distance = rng.uniform(0, 360, count), rng.uniform(0, reach, count)
    degrees = Geod(ellps="WGS84").fwd(lon * ones, lat * ones, course, distance)[:2]
    xy = Transformer.from_crs(4326, crs, always_xy=True).transform(*degrees)
    return np.column_stack(xy), np.column_stack(degrees)


@pytest.mark.parametrize(("crs", "lon", "lat"), PLACES)
def test_the_plane_has_ground_metres_and_leads_back(crs, lon, lat):
    xy, degrees = scattered(crs, lon, lat, 200)
    frame = frame_amid(xy, crs)
    plane = to_plane(xy, frame)
    ground = Geod(ellps="WGS84").inv(*degrees[1:].T, *degrees[:-1].T)[2]
    assert np.hypot(*np.diff(plane, axis=0).T) == pytest.approx(ground, rel=2e-5)
    assert to_plane(to_map(plane, frame), frame) == pytest.approx(plane, abs=5e-6)


def test_the_stated_distortion_is_the_real_one():
    frame = frame_amid(np.array([[10.0, 45.0]]), "EPSG:4326")
    far = np.array([[30.0, 50.0], [30.001, 50.0]])
    plane = to_plane(far, frame)
    real = np.hypot(*(plane[1] - plane[0])) / Geod(ellps="WGS84").inv(*far.ravel())[2] - 1
    assert stretch(np.hypot(*plane[0])) == pytest.approx(real, rel=0.02)


@pytest.mark.parametrize(("crs", "lon", "lat"), PLACES[:4])
def test_many_points_land_where_few_do(crs, lon, lat):
    xy, _ = scattered(crs, lon, lat, 100_000)
    frame = frame_amid(xy, crs)
    assert np.abs(to_plane(xy, frame)[::10] - to_plane(xy[::10], frame)).max() < 2e-7


def test_only_a_smooth_map_is_interpolated():
    xy, sizes = np.random.default_rng(0).uniform(-1, 1, (100_000, 2)), []

    def smooth(points):
        sizes.append(len(points))
        return points**3

    assert np.allclose(interpolated(smooth, xy), xy**3, rtol=0, atol=1e-12)
    assert max(sizes) < 5000
    assert (interpolated(np.abs, xy) == np.abs(xy)).all()


def test_sites_join_the_users_plane(tmp_path):
    x, y = Transformer.from_crs(4326, 32631, always_xy=True).transform([2.35, 2.36], [48.85, 48.86])
    users, sites = tmp_path / "users.csv", tmp_path / "sites.csv"
    users.write_text(f"x,y\n{x[0]},{y[0]}\n{x[1]},{y[1]}\n")
    sites.write_text("lat,lon,Altitude (m),max_users\n48.86,2.36,90,\n48.85,2.35,120,7\n")
    on_map = otmodel.read_users(users, crs="EPSG:32631")
    fleet = otmodel.read_fleet(sites, on_map)
    assert fleet.sites[:, :2] == pytest.approx(on_map.xy[::-1], abs=1e-6)
    assert (fleet.sites[:, 2].tolist(), fleet.max_users.tolist()) == ([90, 120], [np.inf, 7])
    with pytest.warns(otmodel.InputWarning, match="overrides its column"):
        assert otmodel.read_fleet(sites, on_map, altitude=50).sites[0, 2] == 50
    with pytest.raises(otmodel.InputError, match="plain metres: give --crs"):
        otmodel.read_fleet(sites, otmodel.read_users(users))


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("x,y,height\n0,0,90\n", "--column altitude=height"),
        ("x,y\n5e5,5e6\n", "the same coordinates"),
    ],
)
def test_doubtful_sites(tmp_path, text, doubt):
    (tmp_path / "sites.csv").write_text(text)
    doubted(doubt, otmodel.read_fleet, tmp_path / "sites.csv", otmodel.Users([[0, 0], [900, 900]]))
