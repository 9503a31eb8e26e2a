import json

import numpy as np
import pyogrio
import pytest
import shapely
from pyproj import Transformer

import otmodel
from otmodel import Fleet, InputError, InputWarning, Instance, Users
from otmodel.io.geo.projection import to_plane
from otmodel.problem.users import Frame

pytestmark = pytest.mark.filterwarnings("error::otmodel.InputWarning")

PLAIN = Users([[0, 0], [1000, 1000]])
OSLO = Users([[0, 0], [1000, 1000]], frame=Frame("EPSG:4326", 10.7, 59.9))


def geojson(folder, *shapes):
    features = [
        {"type": "Feature", "properties": {}, "geometry": shapely.geometry.mapping(shape)}
        for shape in shapes
    ]
    path = folder / "areas.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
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
        (shapely.Point(1, 1), PLAIN, "feature 1: it is no polygon"),
        (shapely.Polygon([(0, 0), (9, 9), (9, 0), (0, 9)]), PLAIN, "feature 1.*Self-intersection"),
        (shapely.box(10.7, 59.9, 10.8, 60), PLAIN, "in degrees.*--crs"),
        (shapely.box(0, 0, 500, 500), OSLO, "no longitude and latitude"),
    ],
)
def test_faults_are_named(tmp_path, shape, users, message):
    with pytest.raises(InputError, match=f"areas.geojson.*{message}"):
        otmodel.read_areas(geojson(tmp_path, shape), users)


def test_swapped_degrees_are_noticed(tmp_path):
    with pytest.warns(InputWarning, match="km from the users"):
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
