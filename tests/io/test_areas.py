import json
import pickle
import subprocess
import sys

import numpy as np
import pyogrio
import pytest
import shapely
from pyproj import Geod, Transformer

import otmodel
from otmodel import Fleet, InputError, Instance, Users
from otmodel.io.areas import read_airspace
from otmodel.io.geo.projection import to_plane
from otmodel.problem.users import Frame

pytestmark = pytest.mark.filterwarnings("error::otmodel.InputWarning")

PLAIN = Users([[0, 0], [1000, 1000]])
OSLO = Users([[0, 0], [1000, 1000]], frame=Frame("EPSG:4326", 10.7, 59.9))


SQUARE = shapely.box(100, 100, 500, 500)
WORLD = shapely.box(-180, -90, 180, 90)


def geojson(folder, *shapes, name="areas.geojson", properties=None, **members):
    features = [
        {
            "type": "Feature",
            "properties": properties or {},
            "geometry": getattr(shape, "__geo_interface__", shape),
        }
        for shape in shapes
    ]
    path = folder / name
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features} | members))
    return path


def test_a_long_edge_follows_its_parallel(tmp_path):
    """Its chord is 400 m off."""
    area = otmodel.read_areas(geojson(tmp_path, shapely.box(9.7, 59.9, 11.7, 60)), OSLO)
    parallel = np.column_stack([np.linspace(9.7, 11.7, 997), np.full(997, 59.9)])
    distances = shapely.distance(area.boundary, shapely.points(to_plane(parallel, OSLO.frame)))
    assert distances.max() < 1.01e-3


def test_no_gap_opens_between_neighbours(tmp_path):
    boxes = shapely.box(10, 59.9, 11, 60), shapely.box(10.3, 59.8, 10.77, 59.9)
    area = otmodel.read_areas(geojson(tmp_path, *boxes), OSLO)
    assert (area.geom_type, len(area.interiors)) == ("Polygon", 0)


def test_a_file_has_its_own_crs(tmp_path):
    x, y = Transformer.from_crs(4326, 32632, always_xy=True).transform(10.7, 59.9)
    wkb = np.array([shapely.box(x - 50, y - 50, x + 50, y + 50).wkb], dtype=object)
    pyogrio.raw.write(tmp_path / "a.gpkg", wkb, [], [], geometry_type="Polygon", crs="EPSG:32632")
    area = otmodel.read_areas(tmp_path / "a.gpkg", OSLO)
    assert area.area == pytest.approx(1e4, rel=1e-3)
    assert area.centroid.coords[0] == pytest.approx((0, 0), abs=1e-3)


def test_plain_metres_stay_as_they_are(tmp_path):
    box = shapely.box(0, 0, 50, 50)
    assert otmodel.read_areas(geojson(tmp_path, box), PLAIN).equals(box)


@pytest.mark.parametrize(
    ("shape", "users", "message"),
    [
        (shapely.Point(500, 500), PLAIN, "feature 1: it is no polygon"),
        (shapely.box(10.123, 20, 80, 60), PLAIN, "could be degrees.*--as-given"),
        (shapely.box(10.7, 59.9, 10.8, 60), PLAIN, "in degrees.*--crs"),
        (shapely.box(0, 0, 500, 500), OSLO, "no longitude and latitude"),
    ],
)
def test_faults_are_named(tmp_path, shape, users, message):
    with pytest.raises(InputError, match=f"areas.geojson.*{message}"):
        otmodel.read_areas(geojson(tmp_path, shape), users)


def test_swapped_degrees_are_noticed(tmp_path):
    with pytest.raises(InputError, match="km from the users"):
        otmodel.read_areas(geojson(tmp_path, shapely.box(59.9, 10.7, 59.91, 10.71)), OSLO)


@pytest.mark.parametrize("longitude", [10.7, 179.99, -179.99])
def test_an_area_on_a_map_survives_an_instance_file(tmp_path, longitude):
    users = Users([[0, 0]], frame=Frame("EPSG:4326", longitude, 59.9))
    ring = shapely.box(-9e3, -9e3, 9e3, 9e3).difference(shapely.box(0, 0, 3e3, 3e3))
    instance, corners = Instance(users, Fleet.free(1, no_fly=ring)), []
    for _ in range(2):
        otmodel.write_instance(instance, tmp_path / "a.toml")
        instance = otmodel.read_instance(tmp_path / "a.toml")
        assert shapely.hausdorff_distance(instance.fleet.airspace.no_fly, ring) < 1e-5
        corners.append(shapely.get_num_coordinates(instance.fleet.airspace.no_fly))
    assert corners[0] == corners[1]


@pytest.mark.parametrize(
    ("shape", "area"),
    [
        (shapely.Polygon([(0, 0), (400, 400), (400, 0), (0, 400)]), 8e4),
        (shapely.MultiPolygon([SQUARE, shapely.box(300, 100, 700, 500)]), 24e4),
        (shapely.Polygon([*SQUARE.exterior.coords] * 2), 16e4),
        (shapely.LineString([(0, 0), (400, 400), (400, 0), (0, 400), (0, 0)]), 8e4),
        (shapely.GeometryCollection([SQUARE.boundary, shapely.Point(200, 200)]), 16e4),
    ],
)
def test_a_repair_keeps_all_the_ground(tmp_path, shape, area):
    assert otmodel.read_areas(geojson(tmp_path, shape), PLAIN).area == pytest.approx(area)


def test_a_tangled_ring_keeps_all_that_it_winds_around(tmp_path):
    random = np.random.default_rng(0)
    for _ in range(20):
        ring, xy = random.integers(0, 12, (12, 2)) * 100.0, random.uniform(0, 1100, (300, 2))
        offsets = (ring @ [1, 1j])[:, None] - xy @ [1, 1j]
        winds = np.abs(np.angle(np.roll(offsets, 1, axis=0) / offsets).sum(axis=0)) > 1
        area = otmodel.read_areas(geojson(tmp_path, shapely.Polygon(ring)), PLAIN)
        assert shapely.contains_xy(area, xy[winds]).all()


@pytest.mark.parametrize(
    ("stray", "cause"),
    [
        (shapely.Point(900, 900), "a point with no radius"),
        (shapely.LineString([(200, 200), (900, 900)]), "a line that is not closed"),
        (shapely.Polygon([(600, 600), (900, 900), (600, 600)]), "a line that is not closed"),
        (None, "missing or damaged"),
    ],
)
def test_a_feature_with_no_footprint_is_doubted(tmp_path, stray, cause):
    path = geojson(tmp_path, SQUARE, stray, shapely.Point(200, 200), SQUARE.boundary)
    with pytest.raises(InputError, match=f"feature 2: .*{cause}, and is left out: "):
        otmodel.read_areas(path, PLAIN)
    area = otmodel.read_areas(path, PLAIN, as_given=True)
    assert area.equals(SQUARE)
    assert cause in Fleet.free(1, no_fly=area).doubts[0]


@pytest.mark.parametrize("corner", [["700", "700"], [700], None])
def test_a_damaged_part_is_not_dropped(tmp_path, corner):
    parts = [[[*SQUARE.exterior.coords]], [[[600, 600], [700, 600], corner, [600, 600]]]]
    with pytest.raises(InputError, match="damaged"):
        otmodel.read_areas(geojson(tmp_path, {"type": "MultiPolygon", "coordinates": parts}), PLAIN)


@pytest.mark.parametrize("radius", [0.5, 800, 60_000])
@pytest.mark.parametrize("longitude", [10.7, 179.999])
def test_a_circle_errs_on_the_safe_side(tmp_path, longitude, radius):
    users = Users([[0, 0]], frame=Frame("EPSG:4326", longitude, 59.9))
    path = geojson(tmp_path, shapely.Point(longitude, 59.9), properties={"radius_km": radius / 1e3})
    outer, inner = (
        getattr(Fleet.free(1, **read_airspace(*areas, users)).airspace, role)
        for role, areas in (("no_fly", (path, None)), ("fly_within", (None, path)))
    )

    def ring(metres):
        starts = np.tile([longitude, 59.9, metres], (3001, 1)).T
        *ends, _ = Geod(ellps="WGS84").fwd(*starts[:2], np.linspace(0, 360, 3001), starts[2])
        return to_plane(np.column_stack(ends), users.frame)

    assert shapely.contains_xy(outer, ring(radius)).all()
    assert not shapely.contains_xy(outer, ring(radius + 0.04)).any()
    assert not shapely.contains_xy(inner, ring(radius)).any()
    assert shapely.contains_xy(inner, ring(radius - 0.04)).all()


def test_a_radius_needs_a_unit(tmp_path):
    path = geojson(tmp_path, shapely.Point(10.7, 59.9), properties={"radius": 5})
    with pytest.raises(InputError, match="'radius' names no unit"):
        otmodel.read_areas(path, OSLO)


def test_a_circle_of_ed269(tmp_path):
    circle = {"type": "Circle", "center": [10.7, 59.9], "radius": 100}
    zone = {"geometry": [{"uomDimensions": "M", "horizontalProjection": circle}]}
    (tmp_path / "a.json").write_text(json.dumps({"UASZoneList": [zone]}))
    assert otmodel.read_areas(tmp_path / "a.json", OSLO).area == pytest.approx(np.pi * 1e4, 1e-3)


@pytest.mark.parametrize(
    "members",
    [{"exceededTransferLimit": True}, {"numberMatched": 2}, {"links": [{"rel": "next"}]}],
)
def test_one_page_of_several_is_doubted(tmp_path, members):
    with pytest.raises(InputError, match="download is incomplete"):
        otmodel.read_areas(geojson(tmp_path, SQUARE, **members), PLAIN)


def test_no_gap_opens_between_files_or_at_the_date_line(tmp_path):
    users = Users([[0, 0]], frame=Frame("EPSG:4326", 180, -17))
    west = geojson(tmp_path, shapely.box(179.8, -17.2, 180, -16.8), name="west.json")
    east = geojson(tmp_path, shapely.box(-180, -17.1, -179.8, -16.9), name="east.json")
    assert otmodel.read_areas([west, east], users).geom_type == "Polygon"


def test_all_kinds_of_area_count(tmp_path):
    ring = [[600, 600], [700, 600], [700, 700], [600, 700]]
    areas = [geojson(tmp_path, SQUARE), shapely.box(0, 0, 10, 10), ring]
    for are_mapped in (True, False):
        fleet = Fleet.free(1, **read_airspace(areas, None, PLAIN, are_mapped=are_mapped))
        assert fleet.airspace.no_fly.area == 16e4 + 100 + 1e4


def test_no_area_loads_no_library():
    program = (
        "import sys, otmodel; from otmodel.io.areas import read_airspace;"
        "read_airspace(None, None, otmodel.Users([[0, 0]]));"
        "assert not {'pandas', 'shapely'} & {*sys.modules}"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


def test_heights_reach_a_fleet_that_is_made_later(tmp_path):
    area = otmodel.read_areas(geojson(tmp_path, SQUARE, properties={"upper": "FL65"}), PLAIN)
    with pytest.raises(InputError, match="'upper' may be a ceiling"):
        Fleet.free(1, fly_within=area)


@pytest.mark.parametrize(
    "frame",
    [OSLO.frame, Frame("EPSG:32632", 10.7, 59.9), Frame("EPSG:4326", -179.99, -17)],
    ids=["degrees", "utm", "date line"],
)
def test_clipped_ground_stays_forbidden_in_an_instance_file(tmp_path, frame):
    users, (x, y) = Users([[0, 0]], frame=frame), (frame.longitude, frame.latitude)
    zones = shapely.box(x, y, x + 5, y + 0.01), shapely.box(x + 2, y + 2, x + 3, y + 3)
    fleet = Fleet.free(1, **read_airspace(geojson(tmp_path, *zones), None, users))
    places = np.array([[x + 0.1, y + 0.005], [x + 4, y + 0.005], [x + 2.5, y + 2.5], [x, y - 0.05]])
    places = to_plane(places, frame, "EPSG:4326")
    instance, truth = Instance(users, pickle.loads(pickle.dumps(fleet))), fleet.airspace.no_fly
    for _ in range(3):
        airspace = instance.fleet.airspace
        assert airspace.allows(places).tolist() == [False, False, False, True]
        assert airspace.allows(airspace.nearest(places)).all()
        assert shapely.hausdorff_distance(airspace.no_fly, truth) < 2e-5
        assert shapely.get_num_coordinates(airspace.no_fly) < 400
        otmodel.write_instance(instance, tmp_path / "a.toml")
        instance = otmodel.read_instance(tmp_path / "a.toml")


def test_users_deep_in_a_zone_reach_its_true_border(tmp_path):
    path = geojson(tmp_path, shapely.box(5, 59, 16, 63))
    clipped = Fleet.free(1, altitude=100, **read_airspace(path, None, OSLO))
    whole = Fleet.free(1, altitude=100, no_fly=otmodel.read_areas(path, OSLO))
    assert (clipped.airspace.notes.window is None, whole.airspace.notes.window) == (False, None)
    ours, truth = (otmodel.solve(Instance(OSLO, f), prove=True) for f in (clipped, whole))
    assert ours.power == pytest.approx(truth.power, rel=1e-7)
    assert 0.99 * truth.power < ours.lower_bound <= truth.power


def test_candidates_away_from_the_users_are_judged_by_the_true_areas(tmp_path):
    path = geojson(tmp_path, shapely.box(12, 59, 20, 59.9))
    sites = to_plane(np.array([[12.1, 59.8], [12.1, 60]]), OSLO.frame)
    fleet = Fleet.among(sites, 1, **read_airspace(path, None, OSLO, sites))
    assert fleet.is_usable.tolist() == [False, True]


@pytest.mark.parametrize("latitude", [59.9, 85])
def test_a_mask_that_is_read_before_the_fleet_covers_the_world(tmp_path, latitude):
    users = Users([[0, 0]], frame=Frame("EPSG:4326", 10.7, latitude))
    hole = shapely.box(11, latitude, 12, latitude + 0.1)
    fleet = Fleet.free(1, no_fly=otmodel.read_areas(geojson(tmp_path, WORLD - hole), users))
    places = np.array([[11.5, latitude + 0.05], [10.7, latitude], [-169.3, 89], [100, -40]])
    assert fleet.airspace.allows(to_plane(places, users.frame)).tolist() == [1, 0, 0, 0]


def test_a_mask_with_no_hole_near_the_users_is_refused(tmp_path):
    with pytest.raises(InputError, match="cover all the ground around the users"):
        read_airspace(geojson(tmp_path, WORLD - shapely.box(100, 0, 101, 1)), None, OSLO)
