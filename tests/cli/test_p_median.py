import gzip
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist, pdist

import otmodel
from otmodel.bench import runner
from otmodel.io.geo.embedding import embed
from otmodel.io.result_writer import write_result
from tests.commands import KMEANS

# The path 1 -2- 2 -3- 3 -10- 4 -1- 5, and a detour. The edge 3-4 is given again, reversed.
# Nodes 2 and 4 cost 2 + 3 + 1. Node 3 alone costs 5 + 3 + 10 + 11.
GRAPH = " 5 6 2 \n 1 2 2 \n 2 3 3 \n 3 4 4 \n 4 5 1 \n 1 3 9 \n 4 3 10 \n"

# In problem 1 the nodes at 0 and 1 do not fit together: the pairs 0-3 and 1-10 cost 12, and so do
# 0-10 and 1-3. In problem 2 the middle node is 5 and √2 from the others, which counts as 6.
COLLECTION = (
    "2\n1 12\n4 2 4\n1 0 0 3\n2 1 0 3\n3 3 0 1\n4 10 0 1\n2 6\n3 1 9\n1 0 0 2\n2 3 4 3\n3 4 5 4\n"
)
UNROUNDED = "3\t1\t\t\r\n0\t0\t9\t2\r\n3\t4\t9\t3\r\n4\t5\t9\t4\r\n"


@pytest.mark.parametrize(
    ("text", "flags", "optimum"),
    [
        (GRAPH, "", 6),
        (GRAPH, "--uavs 1", 29),
        (GRAPH, "--uavs 5", 0),
        ("3 3 1\n1 2 0\n2 3 4\n3 3 7\n", "", 4),
        ("1 1 1\n1 1 0\n", "", 0),
        (COLLECTION, "--layer 1", 12),
        (COLLECTION, "--layer 1 --max-users 8", 3),
        (COLLECTION, "--layer 2", 6),
        (COLLECTION[COLLECTION.index("2 6") :], "", 6),
        (UNROUNDED, "", 5 + 2**0.5),
        ("3 2\n0 0 5 4\n0 0 5 4\n3 4 5 1\n", "", 5),
    ],
)
def test_a_small_problem_has_the_optimum_found_by_hand(shell, text, flags, optimum):
    result = shell.solve(text, f"{flags} --time-limit 60", "p.txt").result
    assert (result["status"], result["power"]) == ("optimal", pytest.approx(optimum))
    assert shell("check p.txt plan.json")[::2] == (0, "")
    assert shell("plot plan.json --out rows.csv").status == 0
    assert pd.read_csv("rows.csv")["power"].sum() == pytest.approx(optimum)


@pytest.mark.parametrize(
    "data",
    [
        GRAPH.encode(),
        gzip.compress(GRAPH.encode()),
        GRAPH.encode("utf-16"),
        f"# five nodes\n\n{GRAPH}\n".replace("\n", "\r").encode("utf-8-sig"),
    ],
)
def test_a_graph_gives_its_shortest_paths(tmp_path, data):
    (tmp_path / "path.txt").write_bytes(data)
    instance, along = otmodel.read_instance(tmp_path / "path.txt"), np.c_[[0, 2, 5, 15, 16]]
    assert instance.radio.channel.losses.tolist() == cdist(along, along).tolist()
    assert pdist(instance.users.xy) == pytest.approx(pdist(along), abs=0.1)
    assert (instance.name, instance.fleet.count, instance.fleet.names[0]) == ("path", 2, "node 1")


def test_python_chooses_a_problem_and_its_result_passes_the_check(shell):
    Path("p.txt").write_text(COLLECTION)
    instance = otmodel.read_instance("p.txt", layer=2)
    assert (instance.name, instance.users.demand.tolist()) == ("p#2", [2, 3, 4])
    otmodel.save(otmodel.solve(instance, threads=1), "plan.json")
    assert shell("check p.txt plan.json --layer 2").status == 0
    otmodel.write_instance(instance, "p.toml")
    assert otmodel.solve(otmodel.read_instance("p.toml"), threads=1).power == pytest.approx(6)
    with pytest.raises(otmodel.InputError, match="is for a p-median file"):
        otmodel.read_instance("p.toml", layer=2)


def test_a_check_takes_the_distances_from_the_input_that_it_is_given(shell):
    shell.solve(GRAPH, "", "p.txt")
    Path("other.txt").write_text(GRAPH.replace("4 5 1", "4 5 2"))
    run = shell("check other.txt plan.json")
    assert (run.status, " 7, recomputed" in run.out) == (1, True)
    Path("p.txt").rename("moved.txt")
    assert shell("check ./moved.txt plan.json")[::2] == (0, "")
    assert shell("plot plan.json --input moved.txt --out map.svg").status == 0
    Path("bare.json").write_text(json.dumps({k: run.result[k] for k in ("uavs", "assignment")}))
    assert shell("check moved.txt bare.json").status == 0


def test_named_columns_make_a_table_of_what_could_be_a_graph(shell):
    run = shell.solve("2 1 1\n1 2 3\n", f"--x 1 --y 2 --weight 3 --uavs 1 {KMEANS}", "p.txt")
    assert run.result["power"] == pytest.approx(1.5)
    assert shell("check p.txt plan.json")[::2] == (0, "")


@pytest.mark.parametrize(
    "text", ["0 0 1\n2 0 1\n", "1 5 5\n2 7 7\n", "3.5 4 1\n1 2 1\n", "90 120 3\n40 70 2\n"]
)
def test_a_table_of_three_columns_still_asks_which_is_which(shell, text):
    assert shell.solve(text, "--uavs 1", "users.txt").refused("--x", "--y")


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        (GRAPH.removesuffix(" 4 3 10 \n"), "", "line 1: it announces 6 edges, and 5 follow"),
        (GRAPH + "1 5 1\n", "", "6 edges, and 7 follow"),
        (GRAPH.replace("4 5 1", "4 6 1"), "", "line 5: a node must be a whole number in 1..5"),
        (GRAPH.replace("4 5 1", "4 5 -1"), "", "line 5: a length must be 0 or more"),
        (GRAPH.replace("4 5 1", "4 5 nan"), "", "line 5: '4 5 nan' is not 'i j length'"),
        (GRAPH.replace("4 5 1", "4 5 1e999"), "", "line 5: numbers must be within"),
        (GRAPH.replace("4 5 1", "4 1 1"), "", "no path leads from node 1 to node 5"),
        (GRAPH.replace("5 6 2", "5 6 6"), "", "line 1: p must be a whole number in 1..5"),
        ("99999 99999 2\n1 2 3\n", "", "the number of nodes must be"),
        (GRAPH, "--layer 2", "no problem '2'"),
        (GRAPH, "--max-range 5", "--max-range does not apply"),
        (GRAPH, "--candidates p.txt", "--candidates does not apply"),
        (GRAPH, "--users 10", "--users does not apply"),
        (GRAPH, "--loss-unit db", "--loss-unit does not apply"),
        ("", "--layer 1", "the file is empty"),
        (COLLECTION.replace("4 2 4", "4 2"), "--layer 1", "does not begin like a p-median file"),
        (COLLECTION, "", "it holds 2 problems: choose with --layer"),
        (COLLECTION.replace("2 6\n", "1 6\n"), "", "line 8: problem 1 comes twice"),
        (COLLECTION.replace("2 1 0 3\n", ""), "", "line 5: node 2 should come here"),
        (COLLECTION.replace("2 1 0 3", "2 1 0 0"), "", "line 5: a demand must be above 0"),
        (COLLECTION.removesuffix("3 4 5 4\n"), "", "line 9: it announces 3 nodes, and 2 follow"),
        (COLLECTION.partition("2 6")[0], "", "line 1: it announces 2 problems, and 1 follow"),
        (COLLECTION.partition("3 1 9")[0], "", "line 8: the file ends before"),
        (UNROUNDED.replace("9\t3", "8\t3"), "", "line 3: the nodes of a p-median file must share"),
        (UNROUNDED.replace("9\t2", "9\tNA"), "", "line 2: '0 0 9 NA' is not"),
        (UNROUNDED + "1 1 9 1\n", "", "line 1: it announces 3 nodes, and 4 follow"),
    ],
)
def test_a_damaged_file_or_a_flag_that_cannot_apply_is_refused(shell, text, flags, cause):
    assert shell.solve(text, flags, "p.txt").refused("p.txt: ", cause)


def test_a_benchmark_has_every_problem_of_a_folder(shell, monkeypatch):
    runs = []
    monkeypatch.setattr(runner, "run_missing", lambda planned, *_, **__: runs.extend(planned))
    Path("set").mkdir()
    assert shell("bench set --methods exact --out out").refused("no location file")
    for name, text in {"p10.txt": COLLECTION, "p9.txt": GRAPH, "notes.txt": "p9 6\n"}.items():
        Path("set", name).write_text(text)
    assert "notes.txt" in shell("bench set --methods exact --no-prove --out out").err
    assert [run.case.name for run in runs] == ["set/p9.txt", "set/p10.txt#1", "set/p10.txt#2"]
    results = [otmodel.solve(run.case.load(), **run.options) for run in runs]
    assert [result.power for result in results] == pytest.approx([6, 12, 6])
    write_result(results[-1], "plan.json", runs[-1].case.source)
    assert shell("check set/p10.txt plan.json")[::2] == (0, "")


def test_the_map_of_many_points_of_a_plane_keeps_their_distances():
    xy = np.random.default_rng(0).uniform(0, 500, (700, 2))
    assert pdist(embed(cdist(xy, xy))) == pytest.approx(pdist(xy), abs=3)


@pytest.mark.parametrize("length", [0, 1e-3, 1])
def test_the_map_keeps_apart_nodes_that_no_distance_tells_apart(length):
    assert pdist(embed(length * (1 - np.eye(700)))).min() > 0


@pytest.mark.parametrize(("name", "layer", "optimum"), [("pmed1", 1, 5819), ("pmedcap1", 1, 713)])
def test_a_published_optimum_is_found(shared, name, layer, optimum):
    instance = otmodel.read_instance(shared / "data" / "orlib" / f"{name}.txt", layer=layer)
    result = otmodel.solve(instance, threads=1)
    assert (result.status, result.power) == ("optimal", pytest.approx(optimum))


@pytest.mark.parametrize("flags", ["", "--load-cost linear"])
def test_a_graph_has_no_saving_over_voronoi_cells(shell, flags):
    run = shell.solve(GRAPH, flags, "p.txt")
    assert run.status == 0
    assert "Voronoi" not in run.out
    assert "Voronoi" not in otmodel.solve(otmodel.read_instance("p.txt"))._repr_html_()
