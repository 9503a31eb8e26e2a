"""Loss tables as people hold them give the right plan, or stop and say why."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import otmodel
from otmodel import InputError, LossTable, Radio

RELEASE = Path(__file__).parents[1] / "release" / "1.1"
SITES = "--sites sites.csv --frequency 2e9"
CLEAN = 1.884723e-05
ROWS = ["80,99", "82,103", "101,90", "104,78"]


@pytest.fixture
def solve(shell):
    def run(table, flags="--loss-unit db", users="users.csv"):
        """`table` is a file's name, or its lines."""
        if isinstance(table, list):
            Path("t.csv").write_text("\n".join(table) + "\n")
            table = "t.csv"
        return shell(f"solve {users} {SITES} --loss-table {table} {flags} --out plan.json")

    return run


def power(run):
    assert (run.status, "warning" in run.err) == (0, False), run
    assert not run.result.get("doubts")
    return pytest.approx(run.result["power"], rel=1e-6, abs=0)


def labelled(heading, *labels):
    return [f"{heading},North,South", *map(",".join, zip(labels, ROWS, strict=True))]


@pytest.mark.parametrize(
    "name",
    ["db", "pivoted", "other-order-xy", "unit-in-header", "prefixed-names", "long", "transposed"],
)
def test_labels_give_the_clean_plan_and_give_it_again(shell, solve, name):
    run = solve(f"loss-{name}.csv")
    assert power(run) == CLEAN
    assert [uav["users"] for uav in run.result["uavs"]] == [7, 11]
    assert shell("check users.csv plan.json")[::2] == (0, "")
    assert shell("plot plan.json --out rows.csv").status == 0
    assert pd.read_csv("rows.csv")["uav_name"].tolist() == ["North", "North", "South", "South"]


def test_a_square_table_is_turned_by_its_labels(solve):
    expected = power(solve(["North,South", *ROWS[:2]], users="users-2.csv"))
    assert solve("loss-square-transposed.csv", users="users-2.csv").result["power"] == expected


@pytest.mark.parametrize("name", ["zero", "minus-one", "9999"])
def test_a_mark_for_no_link_is_named(solve, name):
    table = f"loss-{name}-db.csv"
    assert solve(table).refused(table, "row 5, column 'North'", "no link")


def test_a_zero_among_linear_losses_is_a_mark_only_for_radio_links(shell, solve):
    table = ["North,South", "1e8,1e9", "1e8,1e9", "1e9,1e8", "0,1e8"]
    for unit in ("", "--loss-unit linear"):
        assert solve(table, unit).refused("row 5, column 'North'", "no link")
    costs = "--sites sites.csv --load-cost constant --noise 1 --out plan.json --loss-table"
    assert power(shell(f"solve users.csv {costs} t.csv")) == 12e8
    assert power(shell(f"solve users.csv {costs} loss-db.csv")) == 240 + 328 + 450 + 468


@pytest.mark.parametrize(
    ("table", "wrong", "right"),
    [
        ("loss-db.csv", "", "db"),
        ("loss-db.csv", "--loss-unit gain-db", "db"),
        ("loss-db.csv", "--loss-unit gain", "db"),
        ("loss-gain-db.csv", "--loss-unit db", "gain-db"),
        ("loss-gain-db.csv", "", "gain-db"),
        ("path-gain.npy", "", "gain"),
        ("path-gain.npy", "--loss-unit db", "gain"),
        (["North,South", "80,9999", "82,9999", "9999,90", "9999,78"], "", "db"),
    ],
)
def test_another_unit_is_named_and_settles_it(solve, table, wrong, right):
    name = table if isinstance(table, str) else "t.csv"
    assert solve(table, wrong).refused(name, f"--loss-unit {right}")
    assert power(solve(table, f"--loss-unit {right}")) == CLEAN


def test_a_stated_linear_unit_or_as_given_settles_it(shell, solve):
    linear = power(solve("loss-db.csv", "--loss-unit linear"))
    result = solve("loss-db.csv", "--as-given").result
    assert result["power"] == linear
    assert ["losses in dB" in doubt for doubt in result["doubts"]] == [True]
    assert shell("check users.csv plan.json").status == 0


def test_decibels_in_python():
    decibels = [[80, 82], [99, 103]]
    with pytest.raises(InputError, match=r"losses in dB.*linear=True"):
        Radio(LossTable(decibels))
    with pytest.raises(InputError, match="site 1, point 0"):
        Radio(LossTable([[1e8, 1e9], [0, 1e8]]))
    assert Radio(LossTable(decibels, linear=True)).doubts == ()
    assert Radio(LossTable(decibels), "constant").doubts == ()
    assert len(Radio(LossTable(decibels, as_given=True)).doubts) == 1


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (labelled("id", "a", "b", "c", "d"), "'a', which no user has"),
        (labelled("tract", "6001", "6002", "6003", "6004"), "'6001', which no user has"),
        (labelled("id", "u1", "u2", "u10", "u12"), "but not 'u11'"),
        (labelled("id", "u1", "u2", "u2", "u11"), "but not 'u10'"),
        (labelled("", "2", "0", "1", "3"), "which no user has"),
        (labelled("lon,lat", "13.4,52.52", "13.41,52.53", "13.38,52.51", "13.5,52.5"), "coordin"),
        (["id,A,B", *labelled("id", "u1", "u2", "u10", "u11")[1:]], "not the sites' names"),
        (["id,5,7", *labelled("id", "u1", "u2", "u10", "u11")[1:]], "not the sites' names"),
        (["1,2", *ROWS], "not the sites' names"),
        (["site,a,b,c,d", "North,80,82,101,104", "South,99,103,90,78"], "which no user has"),
    ],
)
def test_labels_that_do_not_match_stop_or_go_by_order(shell, solve, table, words):
    assert solve(table).refused("t.csv", words, "--as-given")
    result = solve(table, "--loss-unit db --as-given").result
    assert result["power"] == pytest.approx(CLEAN, rel=1e-6)
    assert [words in doubt for doubt in result["doubts"]] == [True]
    assert shell("check users.csv plan.json").status == 0


def test_a_long_table_needs_each_pair_once(solve):
    lines = Path("loss-long.csv").read_text().split()
    assert power(solve([*lines, lines[1], "u99,North,1", "u1,East,1"])) == CLEAN
    assert solve([*lines, "u1,North,81"]).refused("row 2", "row 10", "same pair")
    assert solve([*lines[:2], *lines[3:]]).refused("1 of 8 pairs", "'u1'", "'South'")
    run = solve([lines[0], *lines[2:]], "--loss-unit db --as-given")
    assert run.result["assignment"][0] == 1


@pytest.mark.parametrize("table", ["loss-pivoted.csv", "loss-other-order-xy.csv", "loss-long.csv"])
def test_dropped_users_take_their_rows_along(solve, table):
    flags = "--loss-unit db --bbox 13.39,52,14,53"
    expected = power(solve(["North,South", *ROWS], flags))
    assert solve(table, flags).result["power"] == expected
    assert solve(["North,South", *ROWS[:3]], flags).refused("3 points left of 4")


@pytest.mark.parametrize(("before", "after"), [(0, 0), (0, 1), (1, 1)])
def test_an_export_needs_no_flag(shell, solve, before, after):
    crops = ["", "--bbox 13.39,52,14,53"]
    assert shell(f"export users.csv {SITES} {crops[before]} --out own.csv").status == 0
    expected = power(shell(f"solve users.csv {SITES} {crops[after]} --out plan.json"))
    assert power(solve("own.csv", crops[after])) == expected.expected
    pd.read_csv("own.csv")[::-1].to_csv("own.csv", index=False)
    if before == after:
        assert power(solve("own.csv", crops[after])) == expected.expected
    else:
        assert solve("own.csv", crops[after]).refused("coordinates")


def test_an_older_file_keeps_its_order_with_a_doubt(shell):
    for name in ("homes.csv", "sorted.csv", "table.json"):
        shutil.copy(RELEASE / name, ".")
    run = shell("check homes.csv table.json")
    assert run.status == 0
    assert "read by order" in run.out + run.err


@pytest.mark.parametrize("layout", ["long", "tracts", "stores"])
def test_san_franciscos_network_distances(shell, shared, layout):
    (source,) = (shared / "data" / "sf-distances").glob("*.csv")
    shutil.copy(source, "t.csv")
    if layout != "long":
        table = pd.read_csv(source).pivot_table("distance", "DestinationName", "name")
        (table if layout == "tracts" else table.T).to_csv("t.csv")
    shutil.copy(shared / "data/sf/SF_demand_205_centroid_uniform_weight.csv", "tracts.csv")
    shutil.copy(shared / "data/sf/SF_store_site_16_longlat.csv", "stores.csv")
    flags = "--candidates stores.csv --uavs 4 --load-cost constant --noise 1 --loss-table t.csv"
    run = shell(f"solve tracts.csv --weight POP2000 {flags} --out plan.json")
    assert power(run) == 2.848268e9
    assert {uav["name"] for uav in run.result["uavs"]} == {f"Store_{k}" for k in (2, 11, 12, 15)}
    assert shell("check tracts.csv plan.json").status == 0


def test_ottawas_rows_go_by_place(shared):
    gains = pd.read_csv(shared / "data/ottawa/gain_db.derived.csv")
    users = otmodel.read_users(gains[["x", "y"]])
    fleet = otmodel.Fleet.fixed(np.eye(2) * 100, names=["h80_7", "h40_2"])
    table = otmodel.read_loss_table(gains.sort_values("h40_1"), users, fleet, unit="gain-db")
    assert -10 * np.log10(table.losses.T) == pytest.approx(gains[["h80_7", "h40_2"]].to_numpy())
    assert Radio(table, frequency=2.4e9).doubts == ()
