"""Public files as they were published, against the totals that their sources give."""

import gzip
import re

import numpy as np
import pandas as pd
import pytest
from pyproj import Geod, Transformer

import otmodel

# file, flags, points, users, and the CRS if the file is of one city
FILES = [
    ("eua/users-melbcbd-generated.csv", {}, 816, 816, 4326),
    ("eua/site-optus-melbCBD.csv", {}, 125, 125, 4326),
    (
        "shanghai/base_stations_load.derived.csv",
        {"weight": "num_users", "as_given": True},
        2769,
        563914,
        None,
    ),
    ("soho/SohoPeople.shp", {"weight": "Count"}, 324, 392, 3857),
    ("sf/SF_demand_205_centroid_uniform_weight.csv", {"weight": "POP2000"}, 205, 955113, 4326),
    ("sf/SF_store_site_16_longlat.csv", {}, 16, 16, 4326),
    ("raster/NPL_ppp_v2c_2020.tif", {}, 18480, 2063744.80, 4326),
    ("raster/popu.asc.gz", {}, 11881 - 2836, 11662.04, None),
    ("vector/cycle_hire.geojson", {"weight": "nbikes"}, 742, 9055, 4326),
    ("vector/NY8_utm18.gpkg", {"weight": "POP8"}, 281, 1057673, 32618),
    ("europe/MUNICIPIOS.csv", {"weight": "POBLACION_MUNI"}, 8131, 47475420, None),
    ("europe/de.xlsx", {"weight": "population", "skip_invalid": True}, 592, 46246020, None),
    ("tsplib/gr202.tsp", {}, 202, 202, None),
    ("tsplib/gr666.tsp", {}, 666, 666, None),
    ("tsplib/u1060.tsp", {}, 1060, 1060, None),
    ("tsplib/pcb3038.tsp", {}, 3038, 3038, None),
    ("tsplib/pla85900.tsp", {}, 85900, 85900, None),
    ("cvrplib/X-n101-k25.vrp", {}, 101, 5147, None),
    ("mssc/ruspini.txt", {}, 75, 75, None),
]

# Files wider than a city: longitude, latitude and weight columns, and a box around one city.
WIDE = {
    "shanghai/base_stations_load.derived.csv": (
        ["longitude", "latitude", "num_users"],
        (120.8, 30.6, 122.2, 31.9),
    ),
    "europe/MUNICIPIOS.csv": (
        ["LONGITUD_ETRS89", "LATITUD_ETRS89", "POBLACION_MUNI"],
        (-4.1, 40.1, -3.3, 40.7),
    ),
    "europe/de.xlsx": (["lng", "lat", "population"], (6.6, 51.2, 7.8, 51.7)),
}
SOLVE = "--users 300 --uavs 3 --time-limit 0.1 --out plan.json"


def geodesic_power(result, lon, lat, weights, crs):
    """The default radio's power, from distances on the ellipsoid."""
    to_degrees = Transformer.from_crs(crs, 4326, always_xy=True).transform
    cells, uavs = np.array(result["assignment"]), pd.DataFrame(result["uavs"])
    mine = uavs.iloc[cells]
    r = Geod(ellps="WGS84").inv(*to_degrees(lon, lat), *to_degrees(mine["x"], mine["y"]))[2]
    h = mine["altitude"].to_numpy()
    los = 1 / (1 + 11.9 * np.exp(-0.13 * (np.degrees(np.arctan2(h, r)) - 11.9)))
    weights = weights * 300 / weights.sum()
    costs = 2 ** (np.bincount(cells, weights) / 50) - 1
    return 1e-11 * (costs[cells] * weights * (r**2 + h**2) * (los + 100 * (1 - los))).sum()


@pytest.mark.filterwarnings("ignore::otmodel.InputWarning")
@pytest.mark.parametrize(
    ("name", "keys", "points", "total", "crs"), FILES, ids=[f[0] for f in FILES]
)
def test_it_is_read_solved_and_checked(shell, shared, name, keys, points, total, crs):
    path = shared / "data" / name
    users = otmodel.read_users(path, **keys)
    assert (len(users), users.total) == (points, pytest.approx(total, abs=0.01))

    flags = f"--weight {keys['weight']}" if keys else ""
    flags += " --skip-invalid" * ("skip_invalid" in keys) + " --out rows.csv" * (crs is not None)
    run = shell(f"solve {path} {flags} {SOLVE}" + " --as-given" * ("as_given" in keys))
    assert run.status == 0
    assert shell(f"check {path} plan.json").status == 0
    if crs is not None:
        rows = pd.read_csv("rows.csv").rename(columns=str.lower)
        x, y = (
            rows[next(name for name in names if name in rows)]
            for names in (("longitude", "long", "lon", "x"), ("latitude", "lat", "y"))
        )
        power = geodesic_power(run.result, x, y, users.weights, crs)
        assert run.result["power"] == pytest.approx(power, rel=1e-3)
        assert rows["power"].sum() == pytest.approx(run.result["power"])


def columns_of(path, names):
    """Read without otmodel."""
    if path.suffix == ".xlsx":
        table = pd.read_excel(path)
    elif path.stem == "MUNICIPIOS":
        table = pd.read_csv(path, sep=";", decimal=",", encoding="latin-1")
    else:
        table = pd.read_csv(path)
    return table[names].dropna().to_numpy().T


@pytest.mark.parametrize("name", WIDE)
def test_a_city_cropped_from_a_wide_file_has_the_geodesic_power(shell, shared, name):
    path, (names, box) = shared / "data" / name, WIDE[name]
    lon, lat, weights = columns_of(path, names)
    kept = (box[0] <= lon) & (lon <= box[2]) & (box[1] <= lat) & (lat <= box[3])
    crop = ",".join(map(str, box))
    run = shell(f"solve {path} --weight {names[2]} --skip-invalid --bbox {crop} {SOLVE}")
    power = geodesic_power(run.result, lon[kept], lat[kept], weights[kept], 4326)
    assert run.result["power"] == pytest.approx(power, rel=1e-3)
    assert "distortion" not in run.err


@pytest.mark.parametrize("name", WIDE)
def test_a_whole_wide_file_is_off_by_no_more_than_its_warning_implies(shell, shared, name):
    path, (names, _) = shared / "data" / name, WIDE[name]
    far = " --as-given" * ("shanghai" in name)  # 30 of its stations are outside the city
    run = shell(f"solve {path} --weight {names[2]} --skip-invalid {SOLVE}" + far)
    stretch = float(re.search(r"lengths ([\d.]+)% too long", run.err)[1]) / 100
    power = geodesic_power(run.result, *columns_of(path, names), 4326)
    assert 1 < run.result["power"] / power < (1 + stretch) ** 2


def test_a_grid_that_is_given_a_crs_has_the_geodesic_power(shell, shared):
    """The file names no CRS. Its numbers fit UTM zone 36 south."""
    path = shared / "data" / "raster" / "popu.asc.gz"
    lines = gzip.decompress(path.read_bytes()).decode().splitlines()
    west, south, side = (float(line.split()[1]) for line in lines[2:5])
    grid = np.loadtxt(lines[6:])
    row, column = np.nonzero(grid > 0)
    x, y = west + (column + 0.5) * side, south + (len(grid) - row - 0.5) * side
    result = shell(f"solve {path} --crs EPSG:32736 {SOLVE}").result
    power = geodesic_power(result, x, y, grid[row, column], 32736)
    assert result["power"] == pytest.approx(power, rel=1e-3)


def test_real_sites_come_back_as_they_were_given(shell, shared):
    users, sites = sorted((shared / "data" / "sf").glob("*.csv"))
    flags = f"--weight POP2000 --users 1600 --sites {sites} --altitude 1000 --method voronoi"
    uavs = pd.DataFrame(shell(f"solve {users} {flags} --out plan.json").result["uavs"])
    given = pd.read_csv(sites)[["long", "lat"]].to_numpy()
    assert uavs[["x", "y"]].to_numpy() == pytest.approx(given, abs=1e-11)
