"""Every output of plans with masts, names, caps, areas and users left out."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

import otmodel
from otmodel.io.geo.projection import to_map
from otmodel.report import briefing
from otmodel.report.cells import LEFT_OUT
from otmodel.report.plan import Plan
from otmodel.report.summary import result_html, summary
from otmodel.report.tables import station_table
from tests.report.results import PARIS, by_hand, nearest_result, village

# The village from first principles: free-space losses at 2 GHz, and Shannon's formula per user.
LOSSES = np.array([2500, 16900, 40000]) * (4 * np.pi * 2e9 / 299_792_458) ** 2
BANDS = np.array([10 * 10e6 / 50, 40 * 10e6 / 50, 20e6])
POWERS = 1.380649e-23 * 290 * 10**0.7 * BANDS * (2 ** np.array([5, 5, 1.5]) - 1) * LOSSES
NAMES = ("=1+1", "<b>$\\nope$\x1b[2J")


def test_the_stations_figures():
    table = station_table(Plan.of(village()))
    powers = np.array([POWERS[:2].sum(), POWERS[2]])
    assert (table["name"], table["kind"]) == (["Church", "School"], ["existing", "UAV"])
    assert (table["users"], table["load"]) == (["30", "30"], ["50", "30"])
    assert (table["cap (W)"], table["farthest user (m)"]) == (["20", "0.5"], ["120", "160"])
    for title, expected, error in [
        ("power (W)", powers, 1e-3 * powers.min()),
        ("power (dBm)", 10 * np.log10(1000 * powers), 0.05),
        ("worst link (dB)", 10 * np.log10(LOSSES[1:]), 0.05),
    ]:
        assert list(map(float, table[title])) == pytest.approx(expected, rel=5e-4, abs=error)


def test_the_summary_has_the_rules_and_units():
    text = summary(replace(village(), lower_bound=1e-9, bound_ignores=("the power caps",)))
    for words in (
        "1.4103e-16 W/Hz (-128.5 dBm/Hz)",
        "60 of 66 users (90.9%, with 93% of the load)",
        "3 candidates of which the areas leave 2, 20 MHz, power cap 0.5 W",
        "no link longer than 500 m",
        "the bound leaves out the power caps",
    ):
        assert words in text


def test_the_assumptions_count_the_spectrum_in_use():
    result = village()
    assert "30 MHz in all" in dict(briefing.assumptions(Plan.of(result)))["Spectrum"]
    idle = by_hand(
        replace(result.instance, serve=0.5), result.solution.positions, [0, 0, -1, -1, -1]
    )
    assert "10 MHz in all" in dict(briefing.assumptions(Plan.of(idle)))["Spectrum"]


def test_rows_of_points_that_are_left_out(tmp_path):
    otmodel.save(village(NAMES), tmp_path / "a.csv")
    rows = pd.read_csv(tmp_path / "a.csv")
    assert rows["uav"].tolist() == [0, 0, 1, -1, -1]
    assert rows["uav_name"].fillna("").tolist() == ["'=1+1", "'=1+1", NAMES[1], "", ""]
    assert rows["power"].tolist() == pytest.approx([*POWERS, 0, 0], rel=1e-9)
    assert rows["power_dbm"][:3].tolist() == pytest.approx(10 * np.log10(1000 * POWERS))
    assert rows["path_loss_db"][:3].tolist() == pytest.approx(10 * np.log10(LOSSES))
    assert rows[["path_loss", "path_loss_db", "power_dbm"]][3:].isna().all(axis=None)

    otmodel.save(village(split=True), tmp_path / "a.csv")
    assert pd.read_csv(tmp_path / "a.csv")["served"].tolist() == [1, 1, 1, 0.5, 0]


def test_geojson_has_names_areas_and_who_is_left_out(tmp_path):
    result = village(NAMES, split=True)
    otmodel.save(result, tmp_path / "a.geojson")
    features = json.loads((tmp_path / "a.geojson").read_text())["features"]
    table = pd.DataFrame(
        [f["properties"] | {"shape": shapely.geometry.shape(f["geometry"])} for f in features]
    )
    of = dict(tuple(table.groupby("kind")))
    assert of["uav"][["name", "existing", "users", "load"]].to_numpy().tolist() == [
        [NAMES[0], True, 30, 50],
        [NAMES[1], False, 32, 32],
    ]
    assert of["unserved"][["point", "users"]].to_numpy().tolist() == [[3, 2], [4, 2]]
    assert of["cell"]["uav"].tolist() == [0, 1]
    sites = shapely.points(to_map(result.instance.fleet.sites[:, :2], PARIS))
    assert of["no-fly"]["shape"].item().contains(sites).tolist() == [False, True, False, False]
    assert of["fly-within"]["shape"].item().contains(sites).all()


def test_names_stay_text_in_a_terminal_a_notebook_and_a_picture(tmp_path):
    result = village(NAMES)
    assert "<b>$\\nope$ [2J" in summary(result)
    assert "<b>" not in result_html(result)
    otmodel.save(result, tmp_path / "a.svg")
    svg = (tmp_path / "a.svg").read_text()
    for words in ("$\\nope$", "users left out", "existing station", "no-fly area", "to fly within"):
        assert words in svg


@pytest.mark.parametrize("points", [50, 2000, 40_000])
def test_users_left_out_are_ringed_or_grey_on_the_map(points):
    result = nearest_result(points, 2)
    users, positions = result.instance.users, result.solution.positions
    is_out = users.xy[:, 0] > 1000
    assignment = np.where(is_out, -1, result.solution.assignment)
    result = by_hand(replace(result.instance, serve=0.5), positions, assignment)
    ax = otmodel.plot_map(result, Figure().add_subplot())
    if points < 40_000:
        is_hollow = len(ax.collections[1].get_facecolors()) == 0
        assert is_hollow == (points == 50)
        assert set(map(tuple, ax.collections[1].get_offsets())) == set(map(tuple, users.xy[is_out]))
        assert ((ax.collections[0].get_facecolors()[:, 3] == 0) == is_out).all()
    else:
        pixels = np.asarray(ax.images[0].get_array())
        is_grey = (pixels[..., :3] == to_rgb(LEFT_OUT)).all(axis=2) & (pixels[..., 3] > 0)
        x = np.linspace(*ax.images[0].get_extent()[:2], pixels.shape[1])
        assert x[is_grey.any(axis=0)][[0, -1]] == pytest.approx([1000, 1500], abs=40)


@pytest.mark.parametrize(
    ("radio", "words"),
    [
        (otmodel.Radio(otmodel.LossTable([[1e3, np.inf], [1e3, np.inf]]), "linear"), "a table"),
        (otmodel.Radio(lambda r, h: np.where(r < 50, 1e3, np.inf), [(0, 1), (9, 2)]), "your own"),
    ],
)
def test_losses_of_ones_own_with_no_link_to_an_empty_point(tmp_path, radio, words):
    users = otmodel.Users([[0, 0], [100, 0]], [2, 0], PARIS)
    fleet = otmodel.Fleet.fixed([[0, 0], [10, 0]])
    result = by_hand(otmodel.Instance(users, fleet, radio), fleet.sites, [0, 0])
    assert station_table(Plan.of(result))["worst link (dB)"] == ["30.0", "-"]
    assert words in summary(result)
    for name in ("a.csv", "a.geojson", "a.html"):
        otmodel.save(result, tmp_path / name)
    assert pd.read_csv(tmp_path / "a.csv")["power"].tolist() == pytest.approx([result.power, 0])
    assert "limit is not used" in (tmp_path / "a.html").read_text()


def layer(path, *shapes):
    features = [{"type": "Feature", "properties": {}, "geometry": shape} for shape in shapes]
    Path(path).write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def test_a_background_is_drawn_where_it_lies(tmp_path):
    road = np.array([[-900.0, 100], [800, -400]])
    line = {"type": "LineString", "coordinates": to_map(road, PARIS).tolist()}
    far = {"type": "Point", "coordinates": [100, 0]}
    path = layer(tmp_path / "roads.geojson", line, far, None)
    ax = otmodel.plot_map(nearest_result(50, 3), Figure().add_subplot(), background=path)
    (drawn,) = ax.collections[-1].get_segments()
    assert drawn[[0, -1]] == pytest.approx(road, abs=1e-3)


def test_the_background_flag(shell):
    layer("near.geojson", {"type": "Point", "coordinates": [2, 48]})
    layer("far.geojson", {"type": "Point", "coordinates": [48, 2]})
    users, flags = "lon,lat\n2,48\n2.01,48\n", "--uavs 1 --method voronoi"
    assert shell.solve(users, f"{flags} --background no.gpkg").refused("no.gpkg", "no such file")
    assert shell.solve(users, f"{flags} --background users.csv").refused("a GIS layer")
    assert shell.solve(users, f"{flags} --background near.geojson --out a.svg").status == 0
    assert "<!-- background -->" in Path("a.svg").read_text()
    assert (
        "lies near the users" in shell("plot plan.json --background far.geojson --out a.html").err
    )
    assert "no effect" in shell("plot plan.json --background near.geojson --out a.csv").err
    run = shell("plot plan.json --background near.geojson --out a.svg --out near.geojson")
    assert run.refused("it is an input")


def test_the_opening_warns_of_a_uav_on_a_border():
    users, fence = otmodel.Users([[0, 0], [50, 0]]), [[0, -9], [9, -9], [9, 9], [0, 9]]
    fleet = otmodel.Fleet.fixed([[0, 0], [50, 0]], no_fly=fence, names=["Near", "Far"])
    plan = Plan.of(by_hand(otmodel.Instance(users, fleet), fleet.sites, [0, 1]))
    assert [*briefing.opening(plan)][-1].endswith("an area's border and UAV 0 (Near).")


def test_the_page_names_the_rows_that_are_left_out(shell):
    Path("sites.csv").write_text("name,x,y\nHall,0,0\n")
    users = "Name,x,y,users\nSkipped,,,1\nTown,1,0,9\n<Farm>,500,0,1\n"
    flags = "--sites sites.csv --serve 0.9 --skip-invalid --out a.html"
    assert "9 of 10 users (90%)" in shell.solve(users, flags).out
    assert ">&lt;Farm&gt;</td>" in Path("a.html").read_text()
    assert "UAV 0 (Hall) needs" in shell("check users.csv plan.json").out


def test_an_area_with_a_hole_or_far_away(tmp_path):
    result = nearest_result(50, 1)
    (x, y, _), place = result.solution.positions[0], result.solution.positions
    ring = shapely.Point(x, y).buffer(900).difference(shapely.Point(x, y).buffer(300))
    for area, windings in ((ring, [True, False]), (shapely.box(1e6, 0, 2e6, 9), [])):
        instance = replace(result.instance, fleet=otmodel.Fleet.fixed(place, no_fly=area))
        fenced = replace(result, instance=instance)
        hatched = otmodel.plot_map(fenced, Figure().add_subplot()).patches[-1].get_path()
        assert [shapely.LinearRing(line).is_ccw for line in hatched.to_polygons()] == windings
        otmodel.save(fenced, tmp_path / "a.png")
