"""The files of facility location, each layout with one small problem of our own."""

import csv
import gzip
import re
from itertools import product
from pathlib import Path

import numpy as np
import pytest

import otmodel
from otmodel.bench import runner

COSTS = np.array([[2, 6, 20, 30, 8], [9, 3, 4, 18, 12], [15, 21, 8, 6, 4]])
DEMANDS, CAPACITIES, OPENING = [2, 3, 4, 3, 1], [6, 7, 5], [10, 12, 9]


def lines(*records, wrap=None):
    """Write each record from a new line, with at most `wrap` numbers on a line."""
    parts = [
        r[k : k + (wrap or 99)] for r in map(list, records) for k in range(0, len(r), wrap or 99)
    ]
    return "".join(" ".join(map(str, part)) + "\n" for part in parts)


def orlib(capacities=CAPACITIES):
    users = [part for j, demand in enumerate(DEMANDS) for part in ([demand], COSTS[:, j])]
    return lines([3, 5], *zip(capacities, OPENING, strict=True), *users)


FILES = {
    "orlib": orlib(),
    "holmberg": lines([3, 5], *zip(CAPACITIES, OPENING, strict=True), DEMANDS, *COSTS, wrap=3),
    "diaz": lines([5, 3], *COSTS.T, DEMANDS, OPENING, CAPACITIES),
    "avella": lines([3, 5], DEMANDS, CAPACITIES, OPENING, *(COSTS / DEMANDS)),
}
SIMPLE = "FILE: p\n" + lines([3, 5, 0], *np.c_[[1, 2, 3], OPENING, COSTS])
ONE_LINE = "3 5\n" + " ".join(FILES["holmberg"].split()[2:])


def optimum(capacities):
    """Enumerate the assignments of whole users."""
    return min(
        COSTS[cells, range(5)].sum() + sum(OPENING[site] for site in {*cells})
        for cells in product(range(3), repeat=5)
        if (np.bincount(cells, DEMANDS, 3) <= capacities).all()
    )


@pytest.mark.parametrize(
    ("data", "layout"),
    [
        *((text.encode(), None) for text in FILES.values()),
        (FILES["holmberg"].replace("\n", "\r\n").encode() + b"\0" * 99, None),
        (gzip.compress(FILES["diaz"].replace(" ", "\t").encode("utf-16")), None),
        (ONE_LINE.encode(), "holmberg"),
    ],
)
def test_each_layout_gives_the_same_problem(tmp_path, data, layout):
    (tmp_path / "p").write_bytes(data)
    instance = otmodel.load_instance(str(tmp_path / "p"), split=True, layout=layout)
    fleet = instance.fleet
    assert instance.radio.channel.losses == pytest.approx(COSTS)
    assert (instance.users.demand.tolist(), fleet.count, instance.split) == (DEMANDS, 3, True)
    assert fleet.of_sites("max_users").tolist() == CAPACITIES
    assert fleet.of_sites("opening_cost").tolist() == OPENING


@pytest.mark.parametrize(
    ("text", "flags", "capacities"),
    [
        (SIMPLE, "", 13),
        (orlib([13, 13, 20]), "", 13),
        (orlib(), "--max-users inf", 13),
        (orlib(), "--whole", CAPACITIES),
        (orlib([0] * 3), "", 13),
        (orlib(["capacity"] * 3), "--whole --max-users 7", 7),
    ],
    ids=range(6),
)
def test_the_flags_say_which_problem_is_solved(shell, text, flags, capacities):
    run = shell.solve(text, f"{flags} --time-limit 60 --out p.csv --out p.svg", "p.txt")
    assert run.result["objective"]["value"] == pytest.approx(optimum(capacities))
    assert run.result["status"] == "optimal"
    check = shell("check p.txt plan.json")
    assert check[::2] == (0, "")
    shown = run.out + run.err + check.out + Path("p.csv").read_text() + Path("p.svg").read_text()
    assert not re.findall(r"\d W|\(W\)|dB|_db|UAV", shown)


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        (orlib(), "", "--split, --whole, or --max-users inf"),
        (orlib([0] * 3), "--split", "leaves the capacity open: give one with --max-users"),
        (SIMPLE, "--congestion 1,1", "--split or --whole"),
        (ONE_LINE, "--whole", "give --layout, one of orlib, holmberg, avella"),
        (orlib(), "--layout diaz", "announce 28 numbers, and 26 follow"),
        (orlib(), "--layout ufllib", "only ufllib begins with 'FILE:'"),
        (orlib(), "--layout beasley", "orlib"),
        (orlib().removesuffix("8 12 4\n"), "", "announce 26 numbers, and 23 follow"),
        (orlib().replace("6 3 21", "6 x 21"), "", "line 8: a number in 0..1e+30 should come here"),
        (orlib().replace("6 3 21", "6 -3 21"), "", "line 8: a number in"),
        (orlib().replace("\n4\n", "\n0\n"), "", "line 9: a demand must be"),
        (SIMPLE.replace("2 12", "3 12"), "", "line 4: the next site's number"),
        (SIMPLE, "--max-range 5", "--max-range does not apply"),
        (SIMPLE, "--penalty name", "--penalty does not apply"),
        ("x,y\n0,0\n", "--layout orlib", "begins with its numbers of sites and of users"),
    ],
    ids=range(15),
)
def test_an_open_question_or_a_damaged_file_is_refused(shell, text, flags, cause):
    assert shell.solve(text, flags, "p.txt").refused(cause)


def test_a_table_of_whole_numbers_is_still_one_of_users(tmp_path):
    (tmp_path / "users.txt").write_text("1 2\n3 4\n5 6\n7 8\n9 1\n")
    with pytest.raises(otmodel.InputError, match="not valid TOML"):
        otmodel.read_instance(tmp_path / "users.txt")


def test_a_benchmark_has_every_layout_of_a_folder(shell, monkeypatch):
    runs = []
    monkeypatch.setattr(runner, "run_missing", lambda planned, *_, **__: runs.extend(planned))
    Path("set").mkdir()
    for name, text in (FILES | {"simple": SIMPLE}).items():
        Path("set", name).write_text(text)
    assert shell("bench set --methods exact --out out").refused("--whole")
    shell("bench set --methods exact --no-prove --whole --out out")
    assert [Path(run.case.name).name for run in runs] == sorted([*FILES, "simple"])


def test_every_published_file_is_read_with_its_sizes(shared):
    with (shared / "reference" / "location.csv").open() as table:
        files = {row["file"] for row in csv.DictReader(table)}
    for name in sorted(f for f in files if f.startswith(("uflp", "cflp", "sscflp", "congested"))):
        instance = otmodel.read_instance(shared / "data" / name, split=True, max_users=np.inf)
        assert instance.fleet.count <= len(instance.users)
        assert instance.fleet.of_sites("opening_cost").any()
