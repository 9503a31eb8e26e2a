"""The files of maximal covering, and the p-centre problem from other benchmarks."""

import numpy as np
import pytest

import otmodel

PLANE = "3\t9999\tp\tS\r\n0\t0\t5\t\r\n300\t400\t7\t\r\n2000\t0\t9\t\r\n"
# On the equator of the files' sphere, 0.001° is 111.3188 m.
SPHERE = (
    "NAME : line\nTYPE : MCLP\nEDGE_WEIGHT_TYPE : COORD\nDIMENSION : 3\nNODE_COORD_SECTION\t\n"
    "0 -000.001\n0 000.000\n0 020.000\nDEMAND_SECTION\n5\n7\n9\nEOF\n"
)


@pytest.mark.parametrize(
    ("text", "radius", "served"),
    [(PLANE, 500, 12), (PLANE, 499.99, 9), (SPHERE, 111.3189, 12), (SPHERE, 111.3188, 9)],
)
def test_the_radius_is_inclusive_and_in_the_files_own_distances(shell, text, radius, served):
    run = shell.solve(text, f"--uavs 1 --max-range {radius}", "nodes.txt")
    assert run.result["objective"] == {
        "name": "served",
        "unit": "",
        "value": served,
        "bound": served,
    }
    assert not {"W", "UAV", "UAVs", "Power"} & {*run.out.split()}
    assert shell("check nodes.txt plan.json").status == 0


def test_all_sites_may_open_for_the_fewest(shell):
    run = shell.solve(PLANE, "--objective uavs --max-range 500", "nodes.txt")
    assert run.result["objective"]["value"] == 2
    graph = shell.solve("3 2 1\n1 2 5\n2 3 7\n", "--objective uavs --max-loss 7", "graph.txt")
    assert graph.result["objective"]["value"] == 2


@pytest.mark.parametrize(
    ("text", "flags", "words"),
    [
        (PLANE, "--uavs 1", "--max-range"),
        (PLANE, "--max-range 5", "--uavs"),
        (PLANE.replace("3\t", "4\t", 1), "", "announces 4 nodes, and 3 follow"),
        (PLANE.replace("\t7", "\t-7"), "", "line 3: a demand"),
        (SPHERE.replace("7\n", ""), "", "announces 3 demands, and 2 follow"),
        (SPHERE.replace("0 020", "95 020"), "", "line 8: a latitude"),
        (SPHERE.replace("DIMENSION : 3\n", ""), "", "needs a DIMENSION"),
        ("3 2 1\n1 2 5\n2 3 7\n", "--objective max-range", "--objective max-loss"),
    ],
)
def test_what_is_open_or_wrong_is_named(shell, text, flags, words):
    assert shell.solve(text, flags, "nodes.txt").refused(words)


@pytest.mark.parametrize(
    ("line", "value"),
    [
        ("{0}/mclp/SJC324.txt --uavs 2 --max-range 800", 8790),
        ("{0}/orlib/pmed1.txt --objective max-loss", 127),
        (
            "{0}/tsplib/pr439.tsp --candidates {0}/tsplib/pr439.tsp --uavs 5 --objective max-range",
            3197,
        ),
    ],
)
def test_a_published_value_is_reproduced(shell, shared, line, value):
    run = shell(f"solve {line.format(shared / 'data')} --threads 1 --out plan.json")
    assert (run.result["status"], round(run.result["objective"]["value"])) == ("optimal", value)


def test_new_york_is_covered_as_by_the_law_of_cosines(shared):
    path = shared / "data/mclp/NewYork.txt"
    instance = otmodel.read_instance(path, uavs=50, max_range=400)
    north, east = np.radians(np.loadtxt(path, skiprows=5, max_rows=2713)).T[:, :, None]
    cosines = np.sin(north) * np.sin(north.T) + np.cos(north) * np.cos(north.T) * np.cos(
        east - east.T
    )
    links = instance.links(instance.fleet.sites)
    is_allowed = links.table(type(links).allowed_losses) < np.inf
    assert (is_allowed == (6_378_100 * np.arccos(cosines.clip(max=1)) <= 400)).all()
