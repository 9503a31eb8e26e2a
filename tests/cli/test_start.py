from pathlib import Path

import pandas as pd
import pytest

from tests.commands import KMEANS

# From these positions, alternation keeps the long sides as cells: 100, where the best is 4.
CORNERS = "E,N\n0,0\n10,0\n0,2\n10,2\n"
START = "E,N\n5,0\n5,2\n"
FLAGS = f"--x E --y N --uavs 2 {KMEANS} --start start.csv"


@pytest.fixture(autouse=True)
def files(shell):
    Path("users.csv").write_text(CORNERS)
    Path("start.csv").write_text(START)


def test_a_start_has_the_columns_of_the_users(shell):
    assert shell.solve(CORNERS, f"{FLAGS} --method alternate").result["power"] == pytest.approx(100)


def test_compare_passes_the_start_on(shell):
    assert shell(f"compare users.csv {FLAGS} --methods alternate --out table.csv").status == 0
    assert pd.read_csv("table.csv")["power"].tolist() == pytest.approx([100])


@pytest.mark.parametrize("command", ["solve", "compare"])
def test_no_output_replaces_the_start(shell, command):
    assert shell(f"{command} users.csv {FLAGS} --out start.csv").refused("it is an input")
    assert Path("start.csv").read_text() == START
