from pathlib import Path

import pytest

from tests.commands import BASE

SOLVE = "solve users.csv --sites sites.csv"


@pytest.fixture(autouse=True)
def files(shell):
    Path("users.csv").write_text(BASE)
    Path("sites.csv").write_text("x,y,altitude\n1,0,100\n11,0,300\n")


@pytest.mark.parametrize(
    ("line", "flags"),
    [
        (f"{SOLVE} --method voronoi --prove --no-reduce --pieces 3", "no-reduce pieces prove"),
        (f"{SOLVE} --method lemma1 --strengthen --solver-log", "strengthen solver-log"),
        (f"{SOLVE} --location newton", "location"),
        (f"{SOLVE} --method pso --start sites.csv", "start"),
        (f"{SOLVE} --formulation transport --loads 2,2 --start sites.csv --prove", ""),
        ("sweep users.csv --uavs 1 --method voronoi --location centroid --prove", "prove"),
        ("compare users.csv --sites sites.csv --methods voronoi,lemma1 --pieces 3", "pieces"),
        ("compare users.csv --sites sites.csv --methods voronoi,exact --pieces 3", ""),
        ("export users.csv --sites sites.csv --formulation levels --out a.csv", "formulation"),
    ],
)
def test_a_flag_that_nothing_reads_gets_a_warning(shell, line, flags):
    run = shell(line)
    warned = [text.split()[1] for text in run.err.splitlines() if "has no effect" in text]
    assert (run.status, warned) == (0, [f"--{flag}" for flag in flags.split()])


def test_a_common_altitude_needs_a_range(shell):
    assert shell(f"{SOLVE} --common-altitude").refused("a common one", "--altitude MIN:MAX")
    run = shell(f"{SOLVE} --common-altitude --as-given --out plan.json")
    assert [uav["altitude"] for uav in run.result["uavs"]] == [100, 300]
    assert shell("check users.csv plan.json").status == 0


def test_the_summary_tells_which_limits_and_channel_hold(shell):
    out = shell(f"{SOLVE} --max-users 1,inf --channel urban --exponent 2.5").out
    assert "load limit 1 on 1 of them" in out
    assert "urban channel with exponent 2.5," in out
