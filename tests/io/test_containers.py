"""Frames, arrays, JSON, Parquet, KML and archives."""

import gzip
import io
import json
import pickle
import zipfile
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely
from scipy.io import savemat

import otmodel
from otmodel import Fleet, InputError, InputWarning, read_users
from tests.doubts import doubted
from tests.io.berlin import CSV, DEGREES, FRAME, ROWS, assert_berlin, lines
from tests.io.test_samples import mutations

pytestmark = pytest.mark.usefixtures("write")

PLACEMARK = (
    '<Placemark><name>p</name><ExtendedData><Data name="users"><value>{2}</value></Data>'
    "</ExtendedData><Point><coordinates>{0},{1},0</coordinates></Point></Placemark>"
)
MARKS = [PLACEMARK.format(*row) for row in ROWS]
KML = (
    '<?xml version="1.0" encoding="UTF-8"?><kml xmlns="http://www.opengis.net/kml/2.2"><Document>'
    f"<Folder><name>a</name>{MARKS[0]}{MARKS[1]}<Folder><name>b</name>{MARKS[2]}</Folder></Folder>"
    f"<Folder><name>c</name>{MARKS[3]}</Folder></Document></kml>"
)
BOX = shapely.box(13.39, 52.51, 13.41, 52.52)


def zipped(files):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content)
    return stream.getvalue()


def saved(save, *arguments, **keywords):
    save(stream := io.BytesIO(), *arguments, **keywords)
    return stream.getvalue()


def layer_files(kind, shapes=None, names=("users",), columns=([3, 4, 5, 6],), **keys):
    """The content of each file of a layer, by its extension."""
    shapes = shapely.points(DEGREES) if shapes is None else shapes
    keys |= {"geometry_type": shapes[0].geom_type, "crs": "EPSG:4326"}
    keys |= {"driver": "KML"} if kind == ".kml" else {}
    pyogrio.raw.write(
        f"draft{kind}", shapely.to_wkb(shapes), [*map(np.array, columns)], names, **keys
    )
    files = {path.suffix: path.read_bytes() for path in Path().glob("draft.*")}
    for suffix in files:
        Path(f"draft{suffix}").unlink()
    return files


FRAMES = {
    "plain": FRAME,
    "nullable": FRAME.convert_dtypes(),
    "text": FRAME.astype(str).map(lambda cell: cell.replace(".", ",")),
    "decimals": FRAME.astype(str).map(Decimal),
    "categories": FRAME.astype("category"),
    "indexed": FRAME.set_index(["lon", "lat"]),
    "labels that repeat": FRAME.set_axis(["a"] * 4),
    "other cells": FRAME.assign(tags=[[1], [], {}, None], day=pd.Timestamp(0), lit=True),
    "two levels": FRAME.set_axis(pd.MultiIndex.from_product([FRAME.columns, [""]]), axis=1),
    "records": FRAME.to_records(index=False),
}


@pytest.mark.parametrize("frame", FRAMES.values(), ids=FRAMES)
def test_frames(frame):
    before = repr(frame)
    assert_berlin(read_users(frame))
    assert repr(frame) == before


def test_a_frame_has_the_rules_of_a_file():
    frame = pd.concat([FRAME, FRAME[:1].assign(users=-1)])
    with pytest.raises(InputError, match="the frame, row 4, column 'users'"):
        read_users(frame)
    with pytest.warns(InputWarning, match="skipped 1"):
        assert_berlin(read_users(frame, skip_invalid=True))
    assert read_users(FRAME, bbox=(13.39, 52, 14, 53), resolution=9000).total == 13
    assert_berlin(read_users(DEGREES, crs=4326), [1] * 4)
    for wrong, words in [(None, "not NoneType"), (FRAME[:0], "no rows"), (FRAME["lon"], "--x")]:
        with pytest.raises(InputError, match=words):
            read_users(wrong)


def test_sites_and_losses_from_frames():
    users = read_users(FRAME)
    sites = FRAME[["lon", "lat"]][:2].assign(name=pd.array([7, 8]), altitude=[80, 90])
    fleet = otmodel.read_fleet(sites.set_index("name"), users)
    assert fleet.sites == pytest.approx(np.column_stack([users.xy[:2], [80, 90]]))
    losses = pd.DataFrame({"8": [1, 2, 3, None], "7": [5, 6, 7, 8]})
    table = otmodel.read_loss_table(losses, users, fleet).losses
    assert table.tolist() == [[5, 6, 7, 8], [1, 2, 3, np.inf]]
    assert (
        otmodel.read_loss_table(pd.DataFrame(table.T), users, fleet).losses.tolist()
        == table.tolist()
    )


def test_geodataframes():
    geopandas = pytest.importorskip("geopandas")
    frame = geopandas.GeoDataFrame(FRAME[["users"]], geometry=shapely.points(DEGREES), crs=4326)
    assert_berlin(users := read_users(frame))
    assert_berlin(read_users(frame.to_crs(3857).rename_geometry("place")))
    assert_berlin(read_users(frame.geometry), [1] * 4)
    assert otmodel.read_fleet(frame.to_crs(32633), users).sites[:, :2] == pytest.approx(users.xy)
    fleet = otmodel.read_fleet(
        frame, users, choose=4, no_fly=geopandas.GeoSeries([BOX.buffer(1e-3)])
    )
    assert fleet.is_usable.tolist() == [False, True, True, True]


@pytest.mark.parametrize("crs", [None, 4326, 32633])
def test_parquet(crs):
    pytest.importorskip("pyarrow")
    frame = FRAME.set_axis(list("abcd"))
    if crs is not None:
        geopandas = pytest.importorskip("geopandas")
        points = geopandas.GeoSeries(shapely.points(DEGREES), crs=4326).to_crs(crs)
        frame = geopandas.GeoDataFrame(FRAME[["users"]], geometry=points)
    frame.to_parquet("a.parquet")
    assert_berlin(users := read_users("a.parquet"))
    assert users.frame.crs == f"EPSG:{crs or 4326}"


def test_a_loss_table_in_parquet():
    pytest.importorskip("pyarrow")
    pd.DataFrame({"b": [1, 2, 3, None], "a": 5}).to_parquet("a.parquet")
    table = otmodel.read_loss_table(
        "a.parquet", read_users(FRAME), Fleet.fixed(np.eye(2), names=["a", "b"])
    )
    assert table.losses.tolist() == [[5] * 4, [1, 2, 3, np.inf]]


JSON = {
    **{orient: FRAME.to_json(orient=orient) for orient in ("records", "split", "table", "columns")},
    "lines": FRAME.to_json(orient="records", lines=True),
    "lists": json.dumps(FRAME.to_dict("list")),
    "by name": FRAME.set_axis(list("abcd")).to_json(orient="index"),
    "by number": FRAME.to_json(orient="index"),
    "wrapped": json.dumps({"count": 4, "items": FRAME.to_dict("records")}),
    "nested": json.dumps([{"at": {"lng": x, "lat": y}, "users": n} for x, y, n in ROWS]),
}


@pytest.mark.parametrize("name", JSON)
def test_json_records(write, name):
    assert_berlin(read_users(write(JSON[name], "a.json")))


ARRAYS = {
    "a.npy": saved(np.save, DEGREES),
    "big-endian.npy": saved(np.save, np.asfortranarray(DEGREES, ">f8")),
    "a.npz": saved(np.savez, xy=DEGREES, weight=[3, 4, 5, 6]),
    "a.mat": saved(savemat, {"u": DEGREES, "users": [3, 4, 5, 6], "K": 2, "title": "Berlin"}),
    "vectors.mat": saved(savemat, FRAME.to_dict("list") | {"K": 2}),
    "records.npy": saved(np.save, FRAME.to_records(index=False)),
}


@pytest.mark.parametrize("name", ARRAYS)
def test_arrays(write, name):
    users = read_users(write(ARRAYS[name], name), crs="EPSG:4326")
    assert_berlin(users, [1] * 4 if name in ("a.npy", "big-endian.npy") else [3, 4, 5, 6])


def test_which_matrix_is_meant():
    xy = np.arange(12).reshape(6, 2)
    savemat("a.mat", {"users": xy.T, "sites": [[0, 0, 80], [5, 5, 90]]})
    with pytest.raises(InputError, match="--layer: 'users', 'sites'"):
        read_users("a.mat")
    users = read_users("a.mat", layer="users")
    assert users.xy.tolist() == xy.tolist()
    with pytest.raises(InputError, match="save it alone"):
        otmodel.read_fleet("a.mat", users)
    np.save("sites.npy", [[0, 0, 80], [5, 5, 90]])
    assert otmodel.read_fleet("sites.npy", users).sites[:, 2].tolist() == [80, 90]


class Unpickled:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "a.pkl", "pickle.npy"])
def test_no_pickle_is_loaded(write, name):
    array = np.array([[Unpickled()] * 2])
    forms = {"a.npy": saved(np.save, array), "a.npz": saved(np.savez, array)}
    with pytest.raises(InputError, match=name):
        read_users(write(forms.get(name, pickle.dumps(array)), name))
    assert not Path("unpickled").exists()


def test_kml_has_the_placemarks_of_all_folders(write):
    for name in (write(KML, "a.kml"), write(zipped({"doc.kml": KML, "files/a.png": ""}), "a.kmz")):
        assert sorted(read_users(name).weights) == [3, 4, 5, 6]
    assert read_users("a.kml", layer="c").total == 6
    assert_berlin(read_users(write(layer_files(".kml")[".kml"], "b.kml")))
    with pytest.raises(InputError, match="of its 5 placemarks, 4"):
        read_users(write(KML.replace("<name>p", f"{MARKS[0]}<name>p", 1), "a.kml"))


@pytest.mark.parametrize("kind", [".shp", ".gpkg", ".geojson", ".kml"])
@pytest.mark.parametrize("form", ["zip", "gz", "marks", "capitals"])
def test_a_layer_however_it_is_stored(write, kind, form):
    def stored(files):
        if form == "zip":
            members = {f"maps/Homes{suffix}": content for suffix, content in files.items()}
            return write(zipped(members | {"README.txt": "", f"__MACOSX/._a{kind}": ""}), "a.zip")
        if form == "marks":
            Path("new; final!").mkdir(exist_ok=True)
        name = {"gz": "a.b{}.gz", "marks": "new; final!/a!#;b{}", "capitals": "A{}"}[form]
        for suffix, content in files.items():
            suffix = suffix.upper() if form == "capitals" else suffix
            write(gzip.compress(content) if form == "gz" else content, name.format(suffix))
        return name.format(kind.upper() if form == "capitals" else kind)

    assert_berlin(users := read_users(stored(layer_files(kind))))
    area = otmodel.read_areas(stored(layer_files(kind, [BOX], columns=[[1]])), users)
    assert area.area == pytest.approx(1358 * 1113, rel=1e-3)


def test_other_archives(write):
    assert_berlin(read_users(write(zipped({"a.csv": CSV, "README.txt": "1,2"}), "a.zip")))
    for files, words in [({"a.csv": CSV, "b.csv": CSV}, "2 data sets"), ({"a.pdf": ""}, "no file")]:
        with pytest.raises(InputError, match=words):
            read_users(write(zipped(files), "a.zip"))


def test_a_shapefile_without_its_attributes(write):
    for suffix, content in layer_files(".shp").items():
        write(content, f"a{suffix}")
    Path("a.dbf").unlink()
    assert doubted(r"\.dbf file is missing", read_users, "a.shp").total == 4
    Path("a.shx").unlink()
    with pytest.raises(InputError, match=r"a\.shx"):
        read_users("a.shp", as_given=True)


def test_a_shapefile_in_an_encoding_that_it_does_not_declare(write):
    files = layer_files(".shp", None, ["name"], [np.array(["基站"] * 4, object)], encoding="gbk")
    write(zipped({f"a{suffix}": files[suffix] for suffix in files.keys() - {".cpg"}}), "a.zip")
    assert otmodel.read_fleet("a.zip", read_users(FRAME), encoding="gbk").names[0] == "基站"


def parquet():
    geopandas, _ = map(pytest.importorskip, ("geopandas", "pyarrow"))
    frame = geopandas.GeoDataFrame(FRAME[["users"]], geometry=shapely.points(DEGREES), crs=4326)
    return saved(frame.to_parquet)


SEEDS = {
    "angles.csv": "lat,lon,users\n52°31'12\"N,13°24'E,3\nN 52 31.5,13:24:36,4\n",
    "parts.csv": "lat_d,lat_min,NS,lon_d,lon_min,lon_sec,EW\n40,42,N,74,0,22,W\n40,4,N,73,9,8,W\n",
    "pairs.csv": lines("name,coordinates,users", 'p,"{1}, {0}",{2}'),
    "shapes.csv": 'wkt,users\nSRID=4326;POINT (1 2),3\n"POLYGON ((1 2, 2 3, 2 2, 1 3, 1 2))",4\n',
    "tags.csv": "x (km),y (km),height\n#geo+x,#geo+y,\n0,1,2\n3,4.5,6\n",
    **{f"{name}.json": JSON[name] for name in ("nested", "split", "columns", "lines")},
    "a.kml": KML,
    "a.zip": zipped({"a.csv": CSV}),
    "a.parquet": parquet,
    **{name: ARRAYS[name] for name in ("a.npy", "a.npz", "a.mat", "records.npy")},
}


@pytest.mark.filterwarnings("ignore::otmodel.InputWarning")
@pytest.mark.parametrize("name", SEEDS)
def test_fuzzed_files_give_only_clean_errors(write, name):
    seed = SEEDS[name]() if callable(SEEDS[name]) else SEEDS[name]
    messages = []
    for data in mutations(seed if isinstance(seed, bytes) else seed.encode(), 60):
        try:
            read_users(write(data, name))
        except InputError as error:
            messages.append(str(error))
    assert messages
    assert all(message.startswith(name) and "\n" not in message for message in messages)
