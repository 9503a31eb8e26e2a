"""A plan as GeoJSON, GeoPackage and KML, read back through GDAL and as sites."""

import json
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pyogrio
import pytest
import shapely
from pyproj import Geod

import otmodel
from otmodel.io.geo.projection import to_map
from otmodel.problem.users import Frame
from otmodel.report.cells import CellRaster
from otmodel.report.gis import MOST_PINS
from otmodel.report.plan import Plan
from tests.report.results import PARIS, by_hand, nearest_result, relayed, village

pytest.importorskip("geopandas")
USERS = "lon,lat\n2,48\n2.01,48\n"


def chain(frame=PARIS):
    """Two UAVs in a line from a gateway, and a third that stays on the ground."""
    users = otmodel.Users([[-400, 0], [400, 0]], frame=frame)
    sites = [[-400, 0, 80], [400, 0, 120], [0, 500, 60]]
    fleet = otmodel.Fleet.fixed(sites, backhaul_range=850, gateways=[[-900, 0, 15]])
    return by_hand(otmodel.Instance(users, fleet), sites, [0, 1])


def doubted(result, doubt):
    return replace(result, instance=replace(result.instance, doubts=(doubt,)))


def placemarks(path, folder):
    return ElementTree.parse(path).findall(f".//*[@id='{folder}']/{{*}}Placemark")


@pytest.mark.parametrize("frame", [PARIS, Frame("EPSG:4326", 180, -17)])
@pytest.mark.parametrize("name", ["a.geojson", "a.gpkg", "a.kml"])
def test_stations_and_the_backhaul_are_at_their_heights(tmp_path, name, frame):
    result, path = chain(frame), tmp_path / name
    otmodel.save(result, path)
    tables = [pyogrio.read_dataframe(path, layer) for layer, _ in pyogrio.list_layers(path)]
    assert {table.crs.to_2d().to_epsg() for table in tables} == {4326}

    def corners(kind):
        shapes = np.concatenate([table.geometry[table["kind"] == kind] for table in tables])
        return shapely.get_coordinates(shapes, include_z=True)

    degrees = to_map(result.solution.positions[:, :2], frame)
    assert corners("uav")[:, :2] % 360 == pytest.approx(degrees % 360, abs=1e-9)
    assert corners("uav")[:, 2].tolist() == [80, 120, 0]
    assert corners("gateway")[:, 2].tolist() == [15]
    at_date_line = [] if frame == PARIS else [100, 100]
    assert sorted(corners("backhaul")[:, 2]) == pytest.approx([15, 80, 80, *at_date_line, 120])


@pytest.mark.parametrize("name", ["a.geojson", "a.gpkg", "a.kml"])
def test_scaled_users_are_given_as_people_too(tmp_path, name):
    (tmp_path / "users.csv").write_text("lon,lat,people\n2,48,900\n2.1,48,100\n", encoding="utf-8")
    users, path = otmodel.read_users(tmp_path / "users.csv", total=10), tmp_path / name
    sites = [[*users.xy[0], 100]]
    instance = otmodel.Instance(users, otmodel.Fleet.fixed(sites), serve=0.5)
    otmodel.save(by_hand(instance, sites, [0, -1]), path)
    tables = [pyogrio.read_dataframe(path, layer) for layer, _ in pyogrio.list_layers(path)]
    people = {row.kind: row.people for table in tables for row in table.itertuples()}
    assert people == pytest.approx({"cell": 900, "uav": 900, "unserved": 100})
    assert otmodel.read_fleet(path, users).sites == pytest.approx(np.array(sites), abs=1e-3)


def test_a_channel_need_only_be_defined_for_the_links_of_given_sites(tmp_path):
    def measured(r, _):
        return np.interp(r, [50, 500], [1e4, 1e6], left=np.nan, right=np.nan)

    users, sites = otmodel.Users([[-400, 0], [100, 0]], frame=PARIS), [[0, 0, 30]]
    instance = otmodel.Instance(users, otmodel.Fleet.fixed(sites), otmodel.Radio(measured))
    otmodel.save(by_hand(instance, sites, [0, 0]), tmp_path / "a.geojson")
    assert set(pyogrio.read_dataframe(tmp_path / "a.geojson")["kind"]) == {"cell", "uav"}


def hard_edge(r, h):
    return np.where(r * r + h * h <= 500**2, r * r + h * h, np.inf)


@pytest.mark.parametrize(
    ("name", "channel", "rule", "radii"),
    [
        ("a.geojson", "urban", {"max_range": 400}, [400, 400]),
        ("a.gpkg", "free-space", {"max_loss": 20 * np.log10(500), "as_given": True}, [400, 300]),
        ("a.kml", hard_edge, {}, [400, 300]),
        ("a.geojson", otmodel.LossTable(np.ones((2, 6))), {"max_range": 400}, [400, 400]),
    ],
)
def test_cells_end_at_their_stations_reach_as_on_the_map(tmp_path, name, channel, rule, radii):
    # Point 0 is exactly at the limit, and between two corners of the polygon.
    edge = 400 * np.array([np.cos(0.012), np.sin(0.012)]) * (1 - 1e-12)
    xy = [edge, [-200, -200], [-200, 200], [3000, 0], [3200, -200], [3200, 200]]
    sites, users = np.array([[0, 0, 300], [3000, 0, 400]]), otmodel.Users(xy, frame=PARIS)
    instance = otmodel.Instance(users, otmodel.Fleet.fixed(sites), otmodel.Radio(channel), **rule)
    otmodel.save(result := by_hand(instance, sites, [0, 0, 0, 1, 1, 1]), path := tmp_path / name)
    table = pyogrio.read_dataframe(path, None if name == "a.geojson" else "cells")
    cells = table.geometry[table["kind"] == "cell"].to_numpy()
    inside = shapely.contains_xy(cells[:, None], *to_map(users.xy, PARIS).T)
    assert (inside == result.solution.fractions()).all()
    raster = CellRaster.of(users, result.solution, Plan.of(result).reaches)
    for uav, (cell, site, radius) in enumerate(zip(cells, sites, radii, strict=True)):
        corners, (centre,) = shapely.get_coordinates(cell), to_map(site[None, :2], PARIS)
        metres = Geod(ellps="WGS84").inv(*np.broadcast_to(centre, corners.shape).T, *corners.T)[2]
        assert metres.max() == pytest.approx(radius, rel=2e-4)
        drawn = raster.canvas.centres()[raster.owner.ravel() == uav] - site[:2]
        assert np.hypot(*drawn.T).max() == pytest.approx(radius, abs=raster.canvas.step)


def test_a_station_that_reaches_no_ground_has_no_cell(tmp_path):
    users, sites = otmodel.Users([[0, 0], [500, 0]], frame=PARIS), [[0, 0, 50], [500, 0, 50]]
    instance = otmodel.Instance(users, otmodel.Fleet.fixed(sites), max_range=0, as_given=True)
    otmodel.save(by_hand(instance, sites, [0, 1]), path := tmp_path / "a.geojson")
    assert pyogrio.read_dataframe(path)["kind"].tolist() == ["uav", "uav"]


def test_kml_measures_heights_from_the_ground_and_drapes_the_cells(tmp_path):
    otmodel.save(chain(), path := tmp_path / "a.kml")
    for folder, count in {"stations": 3, "backhaul": 2, "gateways": 1}.items():
        modes = [mark.findtext(".//{*}altitudeMode") for mark in placemarks(path, folder)]
        assert modes == ["relativeToGround"] * count
    cells = placemarks(path, "cells")
    assert [cell.findtext(".//{*}altitudeMode") for cell in cells] == ["clampToGround"] * 2
    assert [cell.findtext(".//{*}Polygon/{*}tessellate") for cell in cells] == ["1", "1"]
    assert len({cell.findtext(".//{*}PolyStyle/{*}color") for cell in cells}) == 2


# The children that KML 2.2 allows, of those that a plan needs, in the order of its schema.
KML_ORDER = {
    "Document": "name description Schema Document Placemark",
    "Placemark": "name Style ExtendedData Point LineString Polygon MultiGeometry",
    "Style": "IconStyle LineStyle PolyStyle",
    "Point": "extrude altitudeMode coordinates",
    "LineString": "extrude tessellate altitudeMode coordinates",
    "Polygon": "extrude tessellate altitudeMode outerBoundaryIs innerBoundaryIs",
    "LinearRing": "extrude tessellate altitudeMode coordinates",
}


@pytest.mark.parametrize("make", [village, chain])
def test_the_xml_keeps_the_rules_of_kml(tmp_path, make):
    otmodel.save(make(), path := tmp_path / "a.kml")
    root, space = ElementTree.parse(path).getroot(), "{http://www.opengis.net/kml/2.2}"
    assert root.tag == f"{space}kml"
    for parent, order in KML_ORDER.items():
        for element in root.iter(space + parent):
            ranks = [order.split().index(child.tag.removeprefix(space)) for child in element]
            assert ranks == sorted(ranks)
    for element in root.iter(f"{space}coordinates"):
        corners = np.array([corner.split(",") for corner in element.text.split()], float)
        assert np.abs(corners[:, :2] - [2.35, 48.85]).max() < 0.1
    for data in root.iter(f"{space}SchemaData"):
        fields = root.find(f".//{space}Schema[@id='{data.get('schemaUrl')[1:]}']")
        assert {each.get("name") for each in data} <= {each.get("name") for each in fields}
    assert all(mark.find(".//{*}altitudeMode") is None for mark in placemarks(path, "unserved"))
    assert "OGR_STYLE" not in path.read_text()


@pytest.mark.parametrize("name", ["a.gpkg", "a #1!.GPKG"])
def test_a_geopackage_has_typed_layers_and_replaces_an_earlier_plan(tmp_path, name):
    result = doubted(village(("=1+1", "<b>Zoë")), "the heights are odd")
    otmodel.save(chain(), tmp_path / name)
    otmodel.save(result, tmp_path / name)
    (path,) = tmp_path.iterdir()
    path = path.rename(tmp_path / "b.gpkg")
    assert dict(pyogrio.list_layers(path).tolist()) == {
        **dict.fromkeys(["stations", "unserved"], "Point Z"),
        **dict.fromkeys(["cells", "no_fly", "fly_within"], "MultiPolygon"),
    }
    stations = pyogrio.read_dataframe(path, "stations")
    assert stations["name"].tolist() == ["=1+1", "<b>Zoë"]
    assert stations["power"].sum() == pytest.approx(result.power, rel=1e-12)
    assert (stations["existing"].dtype, stations["max_users"].dtype) == (bool, float)
    about = pyogrio.read_info(path, "stations")["dataset_metadata"]
    assert json.loads(about["doubts"]) == ["the heights are odd"]


def test_kml_names_both_ends_of_a_hop_by_their_kind(tmp_path):
    for result, expected in (
        (relayed(), ["UAV 1 to station 0", "UAV 2 to UAV 1"]),
        (chain(), ["UAV 0 to gateway 0", "UAV 1 to UAV 0"]),
    ):
        otmodel.save(result, path := tmp_path / "a.kml")
        assert [mark.findtext("{*}name") for mark in placemarks(path, "backhaul")] == expected


def test_names_stay_text_in_kml(tmp_path):
    result = doubted(village(("Zoë & ]]>\x1b", "<![CDATA[<b>")), "<i>&lt; ]]> is odd")
    otmodel.save(result, path := tmp_path / "a.kml")
    names = [mark.findtext("{*}name") for mark in placemarks(path, "stations")]
    assert names == ["station 0 (Zoë & ]]\u203a )", "UAV 1 (\u2039![CDATA[\u2039b\u203a)"]
    html = ElementTree.parse(path).findtext(".//{*}description")
    assert html.endswith("&lt;i&gt;&amp;lt; ]]&gt; is odd")


def test_kml_pins_only_the_largest_points_left_out_and_says_so(tmp_path):
    result = nearest_result(300, 1)
    assignment = np.where(np.arange(300) < 50, 0, -1)
    result = by_hand(replace(result.instance, serve=0.1), result.solution.positions, assignment)
    otmodel.save(result, path := tmp_path / "a.kml")
    largest = np.sort(result.instance.users.weights[50:])[::-1][:MOST_PINS]
    assert pyogrio.read_dataframe(path, "unserved")["users"].tolist() == pytest.approx(largest)
    assert "Of 250 points left out" in path.read_text()


@pytest.mark.parametrize("name", ["a.geojson", "a.gpkg", "a.kml"])
def test_the_stations_can_be_sites_again(tmp_path, name):
    result, path = village(), tmp_path / name
    otmodel.save(result, path)
    source = pyogrio.read_dataframe(path, "stations") if name == "a.gpkg" else path
    fleet = otmodel.read_fleet(source, result.instance.users)
    assert fleet.sites == pytest.approx(result.solution.positions, abs=1e-3)
    assert fleet.max_power.tolist() == [20, 0.5]


@pytest.mark.parametrize("name", ["a.gpkg", "a.kml"])
def test_commands_write_it_or_refuse_before_the_solve(shell, monkeypatch, name):
    flags = f"--uavs 1 --method voronoi --out {name}"
    assert shell.solve("x,y\n0,0\n900,0\n", flags).refused(name, "longitudes", "--crs")
    assert not Path("plan.json").exists()
    assert shell.solve(USERS, flags).status == 0
    Path(name).unlink()
    assert shell(f"plot plan.json --out {name}").status == 0
    assert len(pyogrio.read_dataframe(name, "stations")) == 1
    monkeypatch.setattr("otmodel.problem.extras.find_spec", lambda _: None)
    assert shell.solve(USERS, flags).refused(name, "extra 'gis'")


def test_a_geopackage_with_other_layers_is_not_replaced(tmp_path):
    otmodel.save(chain(), path := tmp_path / "a.gpkg")
    pyogrio.write_dataframe(pyogrio.read_dataframe(path, "cells"), path, "parishes")
    before = path.read_bytes()
    with pytest.raises(otmodel.InputError, match="'parishes' would be lost"):
        otmodel.save(chain(), path)
    assert path.read_bytes() == before


@pytest.mark.parametrize("name", ["a.gpkg", "a.kml"])
def test_a_failed_write_keeps_the_earlier_file(tmp_path, monkeypatch, name):
    def fail(*_, **__):
        raise pyogrio.errors.DataLayerError("the disk is full")

    otmodel.save(chain(), path := tmp_path / name)
    before = path.read_bytes()
    monkeypatch.setattr(pyogrio.raw, "write", fail)
    with pytest.raises(otmodel.InputError, match=r"cannot write .*: the disk is full"):
        otmodel.save(village(), path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [before]
