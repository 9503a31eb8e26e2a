"""Workbooks, GIS files and rasters."""

import gzip
import json

import numpy as np
import openpyxl
import pyogrio
import pytest
import rasterio
import shapely
from pyproj import CRS, Transformer

import otmodel
from otmodel import InputError, InputWarning
from otmodel.io.geo.projection import to_map
from otmodel.io.readers import raster
from tests.doubts import doubted

UTM, CORNER = "EPSG:32631", np.array([500_000, 5_400_000])
GRID = "ncols 2\nnrows 2\nxllcorner 500000\nyllcorner 5400000\ncellsize 10\nNODATA_value -9999\n"


def offsets(users):
    return to_map(users.xy, users.frame) - CORNER


def write_layer(path, shapes, users, layer=None):
    wkb = shapely.to_wkb(shapely.transform(shapes, lambda xy: xy + CORNER))
    kind = "Unknown" if path.suffix == ".gpkg" else shapes[0].geom_type
    pyogrio.raw.write(
        path, wkb, [np.array(users)], ["users"], layer=layer, geometry_type=kind, crs=UTM
    )


def write_raster(path, bands, **keys):
    count, height, width = np.shape(bands)
    transform = rasterio.Affine(10, 0, CORNER[0], 0, -10, CORNER[1] + 10 * height)
    keys = {"count": count, "height": height, "width": width, "dtype": "float32", "crs": UTM} | keys
    with rasterio.open(path, "w", driver="GTiff", transform=transform, **keys) as file:
        file.write(np.array(bands, dtype=keys["dtype"]))


def test_a_workbook(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "a.xlsx"
    book.active.append(["Notes", 2023, 2024])
    sheet = book.create_sheet("Places")
    for row in (
        ["Census"],
        [],
        [None, "X", "Y", "Users"],
        [None, 0, "2,5", 3],
        [],
        [None, 400, 5, 6],
    ):
        sheet.append(row)
    sheet["G4"] = "a remark"
    book.save(path)
    users = otmodel.read_users(path)
    assert (users.xy.tolist(), users.total) == ([[0, 2.5], [400, 5]], 9)

    book.copy_worksheet(sheet)["D6"] = "=1+1"
    book.save(path)
    with pytest.raises(InputError, match="--layer"):
        otmodel.read_users(path)
    with pytest.raises(InputError, match="row 6, column 'Users'"):
        otmodel.read_users(path, layer="Places Copy")


@pytest.mark.parametrize("name", ["a.gpkg", "a.shp", "a.geojson"])
def test_points_keep_their_crs(tmp_path, name):
    write_layer(tmp_path / name, shapely.points([(0, 0), (300, 400)]), [2, 5])
    users = otmodel.read_users(tmp_path / name)
    assert offsets(users) == pytest.approx(np.array([(0, 0), (300, 400)]), abs=1e-6)
    assert users.weights.tolist() == [2, 5]


def test_a_polygon_goes_to_its_centre_or_is_spread(tmp_path):
    ring = shapely.box(0, 0, 1000, 1000) - shapely.box(200, 200, 800, 800)
    shapes = [ring, shapely.box(2000, 0, 2002, 2), shapely.Point(3000, 0)]
    write_layer(tmp_path / "a.gpkg", shapes, [640, 7, 3])
    centres = offsets(otmodel.read_users(tmp_path / "a.gpkg"))
    assert centres == pytest.approx(np.array([(500, 500), (2001, 1), (3000, 0)]), abs=0.01)

    users = otmodel.read_users(tmp_path / "a.gpkg", resolution=20)
    inside = shapely.intersects_xy(ring, offsets(users))
    assert users.weights[inside] == pytest.approx(0.4, rel=0.05)
    assert users.weights[~inside].tolist() == [7, 3]
    assert users.total == pytest.approx(650)
    with pytest.raises(InputError, match="too many points"):
        otmodel.read_users(tmp_path / "a.gpkg", resolution=0.01)


def test_layers_and_lines(tmp_path):
    path = tmp_path / "a.gpkg"
    write_layer(path, [shapely.Point(0, 0)], [1], "homes")
    write_layer(path, [shapely.Point(0, 0), shapely.LineString([(0, 0), (9, 9)])], [2, 4], "mixed")
    with pytest.raises(InputError, match="--layer: 'homes', 'mixed'"):
        otmodel.read_users(path)
    with pytest.raises(InputError, match="feature 2: it is no point or polygon"):
        otmodel.read_users(path, layer="mixed")
    with pytest.warns(InputWarning, match="1 invalid feature"):
        assert otmodel.read_users(path, layer="mixed", skip_invalid=True).total == 2


def test_a_polygon_cut_at_the_date_line(tmp_path):
    halves = shapely.box(179.99, 0, 180, 0.01) | shapely.box(-180, 0, -179.99, 0.01)
    (tmp_path / "a.geojson").write_text(shapely.to_geojson(halves))
    users = otmodel.read_users(tmp_path / "a.geojson")
    assert np.abs(to_map(users.xy, users.frame)[0]) == pytest.approx([180, 0.005])


def test_no_geojson_feature_is_lost_or_moved(tmp_path):
    point, path = {"type": "Point", "coordinates": [2, 48]}, tmp_path / "a.geojson"
    features = [
        {"type": "Feature", "id": code, "geometry": point, "properties": {"users": users}}
        for code, users in ((9, 1), (2, 2), (2, 3))
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    assert otmodel.read_users(path).weights.tolist() == [1, 2, 3]
    path.write_text(path.read_text().replace('"Feature"', '"feature "', 1))
    with pytest.raises(InputError, match="of its 3 features, 2"):
        otmodel.read_users(path)


def test_geojson_may_not_link_to_another_file(tmp_path):
    link = {"type": "link", "properties": {"href": "other.prj"}}
    (tmp_path / "a.json").write_text(
        json.dumps({"type": "Point", "coordinates": [1, 2], "crs": link})
    )
    with pytest.raises(InputError, match="not followed"):
        otmodel.read_users(tmp_path / "a.json")


@pytest.mark.parametrize(
    "name", ["a.xlsx", "a.gpkg", "a.shp", "a.geojson", "a.tif", "a.asc", "a.xls"]
)
def test_a_file_of_another_kind_is_refused(tmp_path, name):
    (tmp_path / name).write_text("x,y\n1,2\n")
    with pytest.raises(InputError, match=name):
        otmodel.read_users(tmp_path / name)


def test_a_geotiff_is_read_in_strips_and_cropped(tmp_path, monkeypatch):
    monkeypatch.setattr(raster, "_STRIP_CELLS", 3)
    monkeypatch.setattr(raster, "MOST_CELLS", 8)
    path = tmp_path / "a.tif"
    write_raster(path, [[[1, 2, 3], [4, -1, np.nan], [7, 8, 9]]], nodata=-1)
    with pytest.raises(InputError, match="9 cells, and the most is 8"):
        otmodel.read_users(path)
    users = otmodel.read_users(path, bbox=(*(CORNER + 11), *(CORNER + 99)))
    assert offsets(users) == pytest.approx(np.array([(15, 25), (25, 25)]), abs=1e-6)
    assert users.weights.tolist() == [2, 3]


@pytest.mark.parametrize("first", [-180, 0])
@pytest.mark.parametrize(
    ("west", "east", "kept"),
    [
        (-1, 1, [0, 359]),
        (-3, -1, [357, 358]),
        (357, 359, [357, 358]),
        (179, -179, [179, 180]),
        (179, 181, [179, 180]),
    ],
)
def test_a_box_crops_a_world_grid_wherever_its_longitudes_begin(tmp_path, first, west, east, kept):
    header = f"ncols 360\nnrows 1\nxllcorner {first}\nyllcorner 0\ncellsize 1\n"
    users = " ".join(str(1000 + (first + column) % 360) for column in range(360))
    (tmp_path / "a.asc").write_text(header + users)
    cropped = otmodel.read_users(tmp_path / "a.asc", crs="EPSG:4326", bbox=(west, 0, east, 1))
    assert sorted(cropped.weights - 1000) == kept


def test_geojson_has_no_layer_to_choose(tmp_path):
    (tmp_path / "a.geojson").write_text(json.dumps({"type": "Point", "coordinates": [1, 2]}))
    with pytest.raises(InputError, match=r"a\.geojson.*--layer does not apply"):
        otmodel.read_users(tmp_path / "a.geojson", layer="homes")


def test_a_grid_at_infinity(tmp_path):
    (tmp_path / "a.asc").write_text(GRID.replace("500000", "1e999") + "1 2\n3 4\n")
    with pytest.raises(InputError, match="finite"):
        otmodel.read_users(tmp_path / "a.asc")


def test_bands_and_undeclared_nodata(tmp_path):
    path = tmp_path / "a.tif"
    write_raster(path, [[[1, 2]], [[5, -9999]]])
    with pytest.raises(InputError, match="bands, 1 to 2"):
        otmodel.read_users(path)
    with pytest.raises(InputError, match="row 1, column 2: -9999"):
        otmodel.read_users(path, layer="2")
    with pytest.warns(InputWarning, match="skipped 1"):
        assert otmodel.read_users(path, layer="2", skip_invalid=True).total == 5


def test_a_gzipped_grid_keeps_its_prj(tmp_path):
    (tmp_path / "a.asc.gz").write_bytes(gzip.compress(f"{GRID}0.1 -9999\n0 3\n".encode()))
    (tmp_path / "a.prj").write_text(CRS(UTM).to_wkt("WKT1_ESRI"))
    users = otmodel.read_users(tmp_path / "a.asc.gz")
    assert users.frame.longitude == pytest.approx(3, abs=1e-3)
    assert users.weights.tolist() == [0.1, 3]


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("1 2\n3 n/a\n", "line 8: 'n/a'"),
        ("1 2 3\n4 5 6\n", "6 values for 4"),
        ("1 2\n3", "3 values"),
    ],
)
def test_a_damaged_grid(tmp_path, body, message):
    (tmp_path / "a.asc").write_text(GRID + body)
    with pytest.raises(InputError, match=message):
        otmodel.read_users(tmp_path / "a.asc")


def test_a_multipoint_is_named(tmp_path):
    (tmp_path / "a.geojson").write_text(shapely.to_geojson(shapely.MultiPoint([(1, 2), (3, 4)])))
    with pytest.raises(InputError, match="feature 1: it is a MultiPoint of 2 points"):
        otmodel.read_users(tmp_path / "a.geojson")


def test_a_polygon_that_crosses_itself_is_repaired(tmp_path):
    """Its two halves nearly cancel, which puts the centroid of the ring far outside."""
    bow = shapely.Polygon([(0, 0), (1000, 1000), (1000, 0), (0, 1010)])
    write_layer(tmp_path / "a.gpkg", [bow], [10])
    with pytest.warns(InputWarning, match="feature 1: the polygon crosses itself"):
        users = otmodel.read_users(tmp_path / "a.gpkg")
    assert offsets(users)[0] == pytest.approx([500, 500], abs=5)


def test_long_edges_are_straight_in_the_coordinates_of_the_file(tmp_path):
    box = shapely.box(5, 50, 12, 50.2)
    (tmp_path / "a.geojson").write_text(shapely.to_geojson(box))
    users = otmodel.read_users(tmp_path / "a.geojson", resolution=2000)
    degrees = to_map(users.xy, users.frame)
    assert shapely.dwithin(box, shapely.points(degrees), 1e-6).all()
    assert degrees.mean(axis=0) == pytest.approx([8.5, 50.1], abs=5e-3)


def test_a_polygon_that_is_not_cut_at_the_date_line(tmp_path):
    (tmp_path / "a.geojson").write_text(shapely.to_geojson(shapely.box(179.99, 0, -179.99, 0.01)))
    users = otmodel.read_users(tmp_path / "a.geojson", resolution=100)
    assert np.ptp(users.xy[:, 0]) == pytest.approx(2226, abs=200)


@pytest.mark.parametrize("kind", ["uint8", "int16", "uint16", "int32"])
def test_the_largest_integer_is_nodata_unless_another_is_declared(tmp_path, kind):
    path, largest = tmp_path / "a.tif", np.iinfo(kind).max
    write_raster(path, [[[1, 2], [3, largest]]], dtype=kind)
    assert doubted("taken for nodata in 1 .*--skip-invalid", otmodel.read_users, path).total == 6
    with pytest.warns(InputWarning, match="taken for nodata in 1"):
        assert otmodel.read_users(path, skip_invalid=True).total == 6
    write_raster(path, [[[1, 2], [3, largest]]], dtype=kind, nodata=0)
    assert otmodel.read_users(path).total == 6 + largest


def test_people_per_area(tmp_path):
    write_raster(tmp_path / "a.tif", [[[1, 2]]])
    with rasterio.open(tmp_path / "a.tif", "r+") as file:
        file.units = ["people/km²"]
    write_raster(tmp_path / "population_density.tif", [[[1, 2]]])
    for name in ("a.tif", "population_density.tif"):
        assert doubted("people per area.*--users", otmodel.read_users, tmp_path / name).total == 3
        assert otmodel.read_users(tmp_path / name, total=6).weights.tolist() == [2, 4]


@pytest.mark.parametrize(
    "crs",
    [
        "+proj=utm +zone=31 +ellps=intl +towgs84=10,20,30",
        "+proj=utm +zone=31 +ellps=intl",
        "+proj=laea +lat_0=1 +lon_0=2 +datum=WGS84",
    ],
)
def test_a_raster_keeps_a_crs_that_has_no_code(tmp_path, crs):
    write_raster(tmp_path / "a.tif", [[[1]]], crs=crs)
    users = otmodel.read_users(tmp_path / "a.tif")
    wanted = Transformer.from_crs(crs, 4326, always_xy=True).transform(*(CORNER + 5))
    assert to_map(users.xy, users.frame, "EPSG:4326")[0] == pytest.approx(wanted, abs=1e-7)


@pytest.mark.parametrize(("grid", "prj"), [("G.ASC", "G.PRJ"), ("g!1;2.asc", "G!1;2.prj")])
def test_a_grid_finds_its_prj_in_any_case(tmp_path, grid, prj):
    (tmp_path / grid).write_text(f"{GRID}1 2\n3 4\n")
    (tmp_path / prj).write_text(CRS(UTM).to_wkt("WKT1_ESRI"))
    assert otmodel.read_users(tmp_path / grid).frame.longitude == pytest.approx(3, abs=1e-3)


@pytest.mark.parametrize("name", ["x.tif", "x.tif.gz", "x!y;z.tif"])
def test_nodata_in_a_sidecar(tmp_path, name):
    write_raster(tmp_path / "draft.tif", [[[1, 9]]])
    data = (tmp_path / "draft.tif").read_bytes()
    (tmp_path / name).write_bytes(gzip.compress(data) if name.endswith(".gz") else data)
    band = '<PAMRasterBand band="1"><NoDataValue>9</NoDataValue></PAMRasterBand>'
    (tmp_path / f"{name.removesuffix('.gz')}.aux.xml").write_text(
        f"<PAMDataset>{band}</PAMDataset>"
    )
    assert otmodel.read_users(tmp_path / name).total == 1
