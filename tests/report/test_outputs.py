import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely
from matplotlib.figure import Figure
from scipy.spatial import KDTree

import otmodel
from otmodel.io.geo.projection import to_map
from otmodel.problem.users import Frame
from otmodel.report.cells import NOBODY, CellRaster
from otmodel.report.summary import result_html, summary
from tests.commands import KMEANS
from tests.report.results import PARIS, by_hand, nearest_result


@pytest.mark.parametrize(
    ("name", "points", "mark"),
    [("a.png", 40_000, b"PNG"), ("a.svg", 50, b"<svg"), ("a.PDF", 50, b"%PDF")],
)
def test_maps(tmp_path, name, points, mark):
    otmodel.save(nearest_result(points, 5), tmp_path / name)
    assert mark in (tmp_path / name).read_bytes()[:300]


def test_a_map_goes_on_given_axes_in_true_proportions():
    result, ax = nearest_result(50, 3), Figure().add_subplot()
    assert otmodel.plot_map(result, ax) is ax
    assert ax.get_aspect() == 1
    assert (ax.collections[0].get_offsets() == result.instance.users.xy).all()


@pytest.mark.parametrize("frame", [PARIS, Frame("EPSG:4326", 180, -17)])
def test_ticks_are_at_the_degrees_that_they_name(frame):
    ax = otmodel.plot_map(nearest_result(50, 3, frame), Figure().add_subplot())
    west, south = ax.get_xlim()[0], ax.get_ylim()[0]
    edges = [[(x, south) for x in ax.get_xticks()], [(west, y) for y in ax.get_yticks()]]
    for k, labels in enumerate([ax.get_xticklabels(), ax.get_yticklabels()]):
        named = np.array([float(label.get_text()) for label in labels])
        errors = (to_map(np.array(edges[k]), frame)[:, k] - named + 180) % 360 - 180
        assert len(named) >= 3
        assert np.abs(errors).max() < 1e-6


@pytest.mark.parametrize(
    ("frame", "title"),
    [
        (None, "x (m)"),
        (Frame("EPSG:3857", 2.35, 48.85), "m east of 2.3500°E"),
        (Frame("EPSG:4326", 10, 89.99), "m east of 10.0000°E"),
    ],
)
def test_axes_are_in_metres_without_degrees_or_at_a_pole(frame, title):
    ax = otmodel.plot_map(nearest_result(50, 3, frame), Figure().add_subplot())
    assert ax.get_xlabel() == title


@pytest.mark.parametrize("is_scattered", [False, True])
def test_neighbouring_cells_differ_in_colour(is_scattered):
    result = nearest_result(3000, 60)
    assignment = np.arange(3000) % 60 if is_scattered else result.solution.assignment
    cells = CellRaster.of(
        result.instance.users, otmodel.Solution(result.solution.positions, assignment)
    )
    for owner in (cells.owner, cells.owner.T):
        one, other = owner[1:], owner[:-1]
        border = (one != other) & (one != NOBODY) & (other != NOBODY)
        assert border.any()
        assert (np.take(cells.colours, one[border]) != np.take(cells.colours, other[border])).all()


def test_cells_that_face_each_other_over_a_gap_differ_in_colour():
    islands = np.random.default_rng(0).uniform(0, 1e4, (40, 2))
    users = otmodel.Users(islands)
    solution = otmodel.Solution(np.insert(islands, 2, 100, axis=1), np.arange(40))
    colours = np.array(CellRaster.of(users, solution, reaches=50).colours)
    assert (colours != colours[KDTree(islands).query(islands, 2)[1][:, 1]]).all()


def test_labels_stay_by_their_stations_and_cover_no_other():
    result = nearest_result(50, 1)
    sites = [[x, y, 30] for x in (-900, -700, 0, 900) for y in (0, 150)]
    fleet = otmodel.Fleet.fixed(sites, names=["Exchange at Collins Street"] * 8)
    result = by_hand(replace(result.instance, fleet=fleet), sites, np.arange(50) % 8)
    ax = otmodel.plot_map(result, Figure(figsize=(9, 8)).add_subplot())
    ax.figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in ax.texts]
    marks = ax.transData.transform(np.array(sites)[:, :2])
    assert sorted(text.get_text()[0] for text in ax.texts) == [*"01234567"]
    assert sum("Exchange" in text.get_text() for text in ax.texts) >= 6
    for text, box in zip(ax.texts, boxes, strict=True):
        assert box.padded(15).contains(*marks[int(text.get_text()[0])])
        assert box.count_overlaps(boxes) == 1
        assert box.count_contains(marks) == 0


def test_a_candidate_shows_over_a_user_at_its_place():
    users = otmodel.Users([[0, 0], [100, 0], [900, 0]], [1, 1, 99])
    fleet = otmodel.Fleet.among([[0, 0, 50], [900, 0, 50]], 1)
    result = by_hand(otmodel.Instance(users, fleet), [[0, 0, 50]], [0, 0, 0])
    dots, crosses, station = otmodel.plot_map(result, Figure().add_subplot()).collections
    assert len(crosses.get_offsets()) == 2
    assert dots.zorder < crosses.zorder < station.zorder


@pytest.mark.parametrize("frame", [PARIS, Frame("EPSG:4326", 180, -17), Frame("EPSG:3857", 10, 60)])
def test_each_user_lies_in_its_geojson_cell(tmp_path, frame):
    result, path = nearest_result(300, 4, frame), tmp_path / "a.geojson"
    otmodel.save(result, path)
    meta, _, wkb, fields = pyogrio.raw.read(path)
    shapes, facts = (
        shapely.from_wkb(wkb),
        pd.DataFrame(dict(zip(meta["fields"], fields, strict=True))),
    )
    cells, degrees = (
        shapes[facts["kind"] == "cell"],
        to_map(result.instance.users.xy, frame, "EPSG:4326"),
    )
    assert meta["crs"] == "EPSG:4326"
    assert shapely.is_valid(shapes).all()
    assert shapely.area(cells).sum() < 0.01
    inside = shapely.contains_xy(cells[:, None], *degrees.T)
    assert (inside == result.solution.fractions()).all()
    assert shapely.get_coordinates(shapes[facts["kind"] == "uav"]) == pytest.approx(degrees[:4])
    assert facts["power"].sum() == pytest.approx(2 * result.power)


@pytest.mark.parametrize("rows", [1, 2, 6])
@pytest.mark.parametrize("columns", [1, 6])
def test_geojson_of_a_lattice_a_line_or_one_point(shell, rows, columns):
    text = "".join(f"{2 + i / 1000},{48 + j / 1000}\n" for i in range(columns) for j in range(rows))
    shell.solve(f"lon,lat\n{text}", "--uavs 2 --method voronoi --out a.geojson")
    features = json.loads(Path("a.geojson").read_text())["features"]
    cells = [
        shapely.geometry.shape(f["geometry"]) for f in features if f["properties"]["kind"] == "cell"
    ]
    assert all(cell.is_valid and cell.area > 0 for cell in cells)
    assert shapely.union_all(cells).contains(shapely.Point(2, 48))


def test_rows_of_split_points(shell):
    Path("sites.csv").write_text("x,y\n0,0\n10,0\n")
    flags = f"--sites sites.csv {KMEANS} --split --max-users 3 --out rows.csv"
    shell.solve("name,x,y,users,power\nZoë,2,0,4,high\nb,9,0,1,low\n", flags)
    rows = pd.read_csv("rows.csv")
    assert rows[["name", "input_power", "uav"]].to_numpy().tolist() == [
        ["Zoë", "high", 0],
        ["b", "low", 1],
    ]
    expected = [[0.75, 4, 3 * 4 + 64], [1, 1, 1]]
    assert rows[["fraction", "path_loss", "power"]].to_numpy() == pytest.approx(np.array(expected))


def test_merged_rows_share_their_points_power(shell):
    Path("sites.csv").write_text("x,y\n0,0\n")
    flags = f"--sites sites.csv {KMEANS} --resolution 10 --out rows.csv"
    run = shell.solve("x,y,users\n1,0,3\n5,0,1\n20,0,1\n", flags)
    assert pd.read_csv("rows.csv")["power"].tolist() == pytest.approx([12, 4, 400])
    assert "the proof are about the points merged at 10 m" in run.out


def test_the_summary_claims_no_more_than_was_proved():
    result = nearest_result(50, 3)
    text = summary(result)
    assert "10%" in text
    assert "feasible, since optimal needs a gap of 0.01%" in text
    assert "solver's claim" in text
    assert "Proved" not in summary(replace(result, lower_bound=None))

    free = replace(result.instance, fleet=otmodel.Fleet.free(3))
    text = summary(replace(result, instance=free, lower_bound=None, association_gap=1e-5))
    assert "for the UAVs where they are" in text
    assert "other positions may do better" in text


def test_the_notebook_table_escapes_text():
    result = nearest_result(50, 3, name="<b>&")
    assert "&lt;b&gt;&amp;" in result_html(result)
    unsolved = replace(result, solution=None, power=None, reason="<i>")
    assert "<i>" not in result_html(unsolved)
