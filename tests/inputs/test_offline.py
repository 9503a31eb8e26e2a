"""Reading a file never opens a URL. Each file here points to a server that counts its requests."""

import json
import os
import sqlite3
import subprocess
import sys
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import pyogrio
import pytest
import rasterio
import shapely

import otmodel

# In a process of its own, since GDAL and PROJ may hold the interpreter's lock while they wait.
SERVER = """
import http.server, sys

class Handler(http.server.BaseHTTPRequestHandler):
    def log_request(self, *_):
        with open(sys.argv[1], "a") as log:
            print(self.path, file=log)

server = http.server.HTTPServer(("127.0.0.1", 0), Handler)
print(server.server_port, flush=True)
server.serve_forever()
"""
POINT = {"type": "Point", "coordinates": [13.4, 52.5]}
MARK = "<Placemark>{}<Point><coordinates>13.4,52.5</coordinates></Point></Placemark>"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    log = tmp_path_factory.mktemp("server") / "requests"
    command = [sys.executable, "-c", SERVER, log]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        yield f"http://127.0.0.1:{int(process.stdout.readline())}", log
        process.terminate()


@pytest.fixture
def url(server, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.setenv(name, "127.0.0.1")
    server[1].write_text("")
    return f"{server[0]}/{tmp_path.name}"


def requests_of(name, server):
    """A file may be read or refused."""
    with suppress(otmodel.InputError):
        otmodel.read_users(name, as_given=True)
    return server[1].read_text().split()


def collection(**members):
    features = [{"type": "Feature", "properties": {}, "geometry": POINT}]
    return json.dumps(members | {"type": "FeatureCollection", "features": features})


def vrt(url):
    source = f"<SrcDataSource>{url}</SrcDataSource>"
    return f"<OGRVRTDataSource><OGRVRTLayer name='a'>{source}</OGRVRTLayer></OGRVRTDataSource>"


def test_the_server_counts_what_gdal_asks_for(url, server):
    Path("a.json").write_text(collection(crs={"type": "link", "properties": {"href": url}}))
    pyogrio.raw.read("a.json")
    assert server[1].read_text().split()


@pytest.mark.parametrize(
    "members",
    [
        lambda url: {"crs": {"type": "link", "properties": {"href": url}}},
        lambda url: {"CRS": {"TYPE": "URL", "properties": {"url": url}}},
        lambda url: {"crs": {"type": "name", "properties": {"name": url}}},
        lambda url: {"links": [{"rel": "next", "href": url}], "exceededTransferLimit": True},
        lambda url: {"name": vrt(url)},
    ],
)
def test_geojson(url, server, members):
    Path("a.geojson").write_text(collection(**members(url)))
    assert requests_of("a.geojson", server) == []


@pytest.mark.parametrize(
    "body",
    [
        "<NetworkLink><Link><href>{}.kml</href></Link></NetworkLink>" + MARK.format(""),
        "<GroundOverlay><Icon><href>{}.png</href></Icon></GroundOverlay>" + MARK.format(""),
        MARK.format("<styleUrl>{}.kml#a</styleUrl>"),
        MARK.format("<ExtendedData><SchemaData schemaUrl='{}.kml#a'/></ExtendedData>"),
    ],
)
def test_kml(url, server, monkeypatch, body):
    for name in ("LIBKML_RESOLVE_STYLE", "LIBKML_EXTERNAL_STYLE"):
        monkeypatch.setenv(name, "YES")
    Path("a.kml").write_text(f"<kml><Document>{body.format(f'/vsicurl/{url}')}</Document></kml>")
    assert otmodel.read_users("a.kml", as_given=True).total == 1
    assert requests_of("a.kml", server) == []


@pytest.mark.parametrize("is_geopackage", [True, False])
def test_a_virtual_table_in_a_geopackage(url, server, is_geopackage):
    if is_geopackage:
        wkb = np.array([shapely.Point(13.4, 52.5).wkb], dtype=object)
        pyogrio.raw.write("a.gpkg", wkb, [], [], geometry_type="Point", crs="EPSG:4326")
    with closing(sqlite3.connect("a.gpkg")) as database, database:
        database.execute("PRAGMA writable_schema = ON")
        table = f"CREATE VIRTUAL TABLE v USING VirtualOGR('{url}')"
        database.execute("INSERT INTO sqlite_master VALUES ('table', 'v', 'v', 0, ?)", [table])
    assert requests_of("a.gpkg", server) == []


def write_tiff(name, **overviews):
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(100, 0, 4e5, 0, -100, 58e5)}
    with rasterio.open(name, "w", "GTiff", 2, 2, 1, dtype="uint8", **place) as raster:
        raster.write(np.ones((1, 2, 2), np.uint8))
        raster.update_tags(INTERNAL_MASK_FLAGS_1=2)
        raster.update_tags(ns="OVERVIEWS", **overviews)


@pytest.mark.parametrize("sidecar", ["a.tif.msk", "a.tif.MSK", "a.tif.ovr", "a.tif.aux", "a.aux"])
def test_a_sidecar_of_a_raster(url, server, sidecar):
    write_tiff("a.tif")
    Path(sidecar).write_text(
        '<VRTDataset rasterXSize="2" rasterYSize="2" subClass="VRTWarpedDataset">'
        '<VRTRasterBand dataType="Byte" band="1" subClass="VRTWarpedRasterBand"/>'
        f"<GDALWarpOptions><SourceDataset>/vsicurl/{url}.tif</SourceDataset></GDALWarpOptions>"
        "</VRTDataset>"
    )
    assert requests_of("a.tif", server) == []


@pytest.mark.parametrize("holder", ["a.tif", "a.tif.msk", "a.tif.aux.xml", "a.asc.aux.xml"])
def test_a_link_to_overviews(url, server, holder):
    write_tiff("a.tif")
    Path("a.asc").write_text("ncols 2\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 500\n1 1\n")
    if holder.endswith(".xml"):
        item = f'<Metadata domain="OVERVIEWS"><MDI key="OVERVIEW_FILE">{url}</MDI></Metadata>'
        Path(holder).write_text(f"<PAMDataset>{item}</PAMDataset>")
    else:
        write_tiff(holder, OVERVIEW_FILE=url)
    assert requests_of(holder[:5], server) == []


def test_the_grids_of_a_crs(url, server):
    Path("a.csv").write_text("x,y\n13.4,52.5\n13.41,52.51\n")
    crs = f"+proj=longlat +ellps=bessel +nadgrids={url}.tif +type=crs"
    command = [sys.executable, "-c", f"import otmodel; otmodel.read_users('a.csv', crs={crs!r})"]
    online = os.environ | {"PROJ_NETWORK": "ON", "PROJ_NETWORK_ENDPOINT": url}
    online["PROJ_USER_WRITABLE_DIRECTORY"] = str(Path.cwd())
    run = subprocess.run(command, env=online, capture_output=True, text=True, check=False)
    assert "InputError" in run.stderr
    assert server[1].read_text() == ""
