"""Inputs that people really bring, from the file to the result."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pyproj import Transformer

from tests.commands import BASE, KMEANS

TWO = f"--uavs 2 {KMEANS}"


def table(xy, weights=None):
    columns = {"x": np.asarray(xy)[:, 0], "y": np.asarray(xy)[:, 1]}
    return pd.DataFrame(columns | ({} if weights is None else {"users": weights})).to_csv(
        index=False
    )


def on_a_line(xs, weights=None):
    return table([(x, 0) for x in xs], weights)


@pytest.mark.parametrize("uavs", [3, 6])
def test_more_uavs_than_places(shell, uavs):
    text = table([(0, 0)] * 3 + [(5, 5)] * 2)
    run = shell.solve(text, f"--uavs {uavs} {KMEANS} --out rows.csv --time-limit 30")
    result, rows = run.result, pd.read_csv("rows.csv")
    assert (result["status"], result["power"], result["gap"]) == ("optimal", 0, 0)
    assert result["stopped_by"] == "gap"
    idle = [str(index) for index, uav in enumerate(result["uavs"]) if uav["users"] == 0]
    assert idle
    assert next(line for line in run.out.splitlines() if "Idle" in line).endswith(", ".join(idle))
    assert "nan" not in run.out.lower()
    assert len(rows) == 5
    assert rows.notna().all(axis=None)


def test_one_user_one_uav_and_none(shell):
    assert shell.solve("x,y\n3,4\n", f"{TWO} --out map.png").result["power"] == 0
    assert shell.solve(BASE, f"--uavs 1 {KMEANS}").result["power"] == pytest.approx(104)
    assert shell.solve("x,y\n", TWO).refused("users.csv", "no rows")


@pytest.mark.parametrize(
    ("row", "column"),
    [
        (",0,1", "x"),
        ("5,0,", "users"),
        ("5,0,NaN", "users"),
        ("5,0,inf", "users"),
        ("5,0,-1", "users"),
    ],
)
def test_an_invalid_row_is_named_or_skipped_on_request(shell, row, column):
    text = f"x,y,users\n0,0,1\n2,0,1\n{row}\n10,0,1\n12,0,1\n"
    assert shell.solve(text, TWO).refused("row 4", f"column '{column}'", "--skip-invalid")
    run = shell.solve(text, f"{TWO} --skip-invalid --out rows.csv")
    assert run.result["power"] == pytest.approx(4)
    assert "skipped 1 invalid row of 5" in run.err
    assert pd.read_csv("rows.csv")["uav"].isna().tolist() == [False, False, True, False, False]


def test_a_point_without_users(shell):
    result = shell.solve(on_a_line([0, 2, 10, 12, 1000], [1, 1, 1, 1, 0]), TWO).result
    assert result["power"] == pytest.approx(4)
    assert result["assignment"][4] == result["assignment"][3]
    assert shell.solve(on_a_line([0, 2], [0, 0]), TWO).refused("every weight is 0")


def test_load_limits(shell):
    run = shell.solve(BASE, f"{TWO} --max-users 1.9 --out map.png")
    assert (run.status, run.result["status"], run.result["power"]) == (1, "infeasible", None)
    assert "4" in run.result["reason"]
    assert "3.8" in run.result["reason"]
    assert run.result["reason"] in run.out
    assert not Path("map.png").exists()
    for limit in (2, 3):
        assert shell.solve(BASE, f"{TWO} --max-users {limit}").result["power"] == pytest.approx(4)


def test_whole_points_that_do_not_pack(shell):
    text = on_a_line([0, 5, 9], [2, 2, 2])
    run = shell.solve(text, f"{TWO} --max-users 3")
    assert (run.status, run.result["status"]) == (1, "infeasible")
    assert "--split" in run.out
    assert shell.solve(text, f"{TWO} --max-users 3 --split").result["shared"]


def test_a_limit_that_binds(shell):
    run = shell.solve(on_a_line([0, 1, 2, 10]), f"{TWO} --max-users 2")
    assert run.result["power"] == pytest.approx(32.5)


def test_rounding_never_makes_a_limit_infeasible(shell):
    run = shell.solve(on_a_line(range(10), [0.1] * 10), f"{TWO} --max-users 0.5")
    assert run.result["power"] == pytest.approx(2)


@pytest.mark.parametrize(
    ("noise", "scale", "shift"),
    [(1e-20, 1, 0), (1e20, 1, 0), (1, 1e-6, 0), (1, 1e6, 0), (1, 1, (5e5, 1e7))],
)
def test_scales_and_shifts_change_nothing(shell, noise, scale, shift):
    def solved(noise, scale, shift):
        rng = np.random.default_rng(3)
        xy, sites = (rng.uniform(0, 1000, (count, 2)) * scale + shift for count in (30, 3))
        Path("sites.csv").write_text(table(sites))
        flags = f"--altitude {200 * scale} --noise {noise} --bandwidth 5e6 --gap 1e-7 --as-given"
        return shell.solve(table(xy), f"--sites sites.csv {flags} --time-limit 20").result

    plain, changed = solved(1, 1, 0), solved(noise, scale, shift)
    expected = plain["power"] * noise * scale**2
    assert changed["assignment"] == plain["assignment"]
    assert changed["power"] == pytest.approx(expected, rel=1e-8, abs=0)
    assert expected * (1 - 2e-7) <= changed["lower_bound"] <= expected * (1 + 1e-8)

    base = table(np.array([(0, 0), (2, 0), (10, 0), (12, 0)]) * scale + shift)
    free = shell.solve(base, f"{TWO} --noise {noise}").result
    assert free["power"] == pytest.approx(4 * noise * scale**2, rel=1e-6, abs=0)


def test_a_far_point(shell):
    run = shell.solve(BASE + "1e7,0\n", f"--uavs 3 {KMEANS}")
    assert run.refused("row 6: this point is far from the rest", "--bbox")
    run = shell.solve(BASE + "1e7,0\n", f"--uavs 3 {KMEANS} --as-given")
    assert run.result["power"] == pytest.approx(4)


@pytest.mark.parametrize(
    ("users", "sites"),
    [
        ([(0, 0), (2, 0), (10, 0), (12, 0)], [(5, 0), (5, 0)]),
        ([(0, 0), (50, 0), (100, 0)], [(0, 0), (100, 0)]),
        (
            [(x, y) for x in range(0, 500, 100) for y in range(0, 500, 100)],
            [(100, 200), (300, 200)],
        ),
    ],
    ids=["one position", "midway", "lattice"],
)
def test_ties(shell, users, sites):
    Path("sites.csv").write_text(table(sites))
    result = shell.solve(table(users), "--sites sites.csv --time-limit 20").result
    assert (result["status"], result["shared"]) == ("optimal", [])
    assert len(result["assignment"]) == len(users)


def test_a_whole_city_on_a_few_uavs(shell):
    run = shell.solve(on_a_line([0, 900], [4e5, 6e5]), "--uavs 2")
    assert run.refused("1e+04 bit/s/Hz", "--users", "more UAVs", "--bandwidth")


def test_a_short_time_limit(shell):
    text = table(np.random.default_rng(0).uniform(0, 9000, (50_000, 2)))
    run = shell.solve(text, "--uavs 20 --users 2000 --time-limit 0.1")
    assert (run.result["status"], run.result["stopped_by"]) == ("feasible", "time")
    assert "stopped by the time limit" in run.out
    assert shell("check users.csv plan.json").status == 0


def test_latitude_first_and_swapped(shell):
    run = shell.solve("lat,lon\n-37.81,144.95\n-37.82,144.97\n", "--uavs 1")
    uav = run.result["uavs"][0]
    assert (uav["x"], uav["y"]) == pytest.approx((144.96, -37.815), abs=0.011)
    assert "over 1.761 x 1.11 km" in run.out
    assert shell.solve("lon,lat\n-37.81,144.95\n", "--uavs 1").refused("row 2", "swap")


def test_the_date_line(shell):
    result = shell.solve("lon,lat\n179.999,10\n-179.999,10\n", f"--uavs 1 {KMEANS}").result
    assert abs(result["uavs"][0]["x"]) == pytest.approx(180)


def test_metres_that_look_like_degrees(shell):
    text = "x,y\n2.35,48.85\n2.36,48.86\n"
    assert "--crs" in shell.solve(text, "--uavs 1").err
    assert "warning" not in shell.solve(text, "--uavs 1 --crs EPSG:4326").err
    assert "warning" not in shell.solve(BASE, "--uavs 1").err


def test_web_mercator_gives_ground_metres(shell):
    x, y = Transformer.from_crs(4326, 3857, always_xy=True).transform(-0.13, 51.51)
    run = shell.solve(table([(x, y), (x + 1000, y)]), f"--uavs 1 --crs EPSG:3857 {KMEANS}")
    assert run.result["power"] == pytest.approx(2 * (0.6236 * 500) ** 2, rel=1e-3)
    assert run.result["uavs"][0]["x"] == pytest.approx(x + 500)


def test_an_extent_too_wide_for_a_flat_map(shell):
    run = shell.solve("lon,lat\n0,0\n20,0\n", "--uavs 1")
    assert run.status == 0
    assert "lengths 0.77% too long" in run.err
    assert shell.solve("lon,lat\n0,0\n70,0\n", "--uavs 1").refused("one flat map", "5%")


def test_a_grid(shell):
    head = "ncols 2\nnrows 2\nxllcorner 100\nyllcorner 500\ncellsize 10\nNODATA_value -9999\n"
    shell.solve(head + "1 -9999\n0 3\n", "--uavs 1 --out rows.csv", "grid.asc")
    rows = pd.read_csv("rows.csv")[["x", "y", "users"]]
    assert rows.to_numpy().tolist() == [[105, 515, 1], [115, 505, 3]]
    assert shell.solve(head + "-9999 " * 4, "--uavs 1", "grid.asc").refused("nodata")


def test_decimal_commas(shell):
    uav = shell.solve("lon;lat;users\n2,35;48,85;10\n", "--uavs 1").result["uavs"][0]
    assert (uav["x"], uav["y"], uav["users"]) == pytest.approx((2.35, 48.85, 10))


def test_a_file_as_a_spreadsheet_saves_it(shell):
    text = "Café census\r\n\r\n X \t Y \r\n0\t0\r\n\t\r\n2\t0\r\n10\t0\r\n12\t0\r\n"
    assert shell.solve(text.encode("utf-16"), TWO).result["power"] == pytest.approx(4)


def test_a_weight_is_never_guessed(shell):
    run = shell.solve("x,y,shops,homes\n0,0,50,20\n2,0,70,30\n", "--uavs 1")
    assert run.result["uavs"][0]["users"] == 2
    assert "'shops', 'homes'" in run.err


def test_a_misspelt_key(shell):
    text = "format = 1\n[users]\npoints = [[0, 0]]\n[fleet]\ncount = 1\nbandwith = 1e6\n"
    assert shell.solve(text, "", "a.toml").refused("a.toml", "fleet", "did you mean 'bandwidth'")


def test_labels_stay_text(shell):
    text = "x,y,=label\n-1,0,=SUM(A1)\n2,0,@cmd\n3,0,-2+3\n4,0,007\n5,0,<script>\n"
    shell.solve(text, "--uavs 1 --out rows.csv --out page.html", "<script>.csv")
    rows = pd.read_csv("rows.csv", dtype=str)
    assert rows["'=label"].tolist() == ["'=SUM(A1)", "'@cmd", "'-2+3", "007", "<script>"]
    assert rows["x"][0] == "-1"
    assert "<h1>&lt;script&gt;.csv</h1>" in Path("page.html").read_text(encoding="utf-8")


def test_a_missing_output_folder_is_found_before_the_solve(shell):
    assert shell.solve(BASE, f"{TWO} --out nowhere/map.png").refused("nowhere", "does not exist")
    assert list(Path().iterdir()) == [Path("users.csv")]


def test_a_read_only_output_folder_is_found_before_the_solve(shell, monkeypatch):
    def refuse(path, **_):
        raise PermissionError(13, "Permission denied", str(path))

    # The superuser can write to any folder, so permissions alone would not show it.
    monkeypatch.setattr(Path, "touch", refuse)
    assert shell.solve(BASE, TWO).refused("cannot write plan.json", "Permission denied")


def test_an_encoding_holds_for_all_files_and_for_the_check(shell):
    Path("sites.csv").write_bytes("name,x,y\nСевер,0,0\nЮг,9,0\n".encode("cp1251"))
    Path("losses.csv").write_bytes("Юг,Север\n1,5\n7,2\n".encode("cp1251"))
    users = "x,y,люди\n0,0,1\n9,0,3\n".encode("cp1251")
    flags = "--sites sites.csv --loss-table losses.csv --load-cost constant --noise 1 --weight люди"
    run = shell.solve(users, f"{flags} --encoding cp1251 --out rows.csv")
    assert (run.result["power"], run.result["format"]) == (7, 3)
    assert pd.read_csv("rows.csv")["uav_name"].tolist() == ["Юг", "Север"]
    assert "warning" not in run.err
    assert shell("check users.csv plan.json").status == 0


def test_a_register_with_degrees_minutes_seconds_and_hemispheres(shell):
    parts = ("DEG", "MIN", "SEC", "HEMIS", "DECIMAL")
    text = ",".join(f"{axis}_{part}" for axis in ("LAT", "LONG") for part in parts) + ",users\n"
    text += "40,42,46,N,40.712778,74,0,22,W,-74.006111,3\n"
    text += "40,45,10,N,40.752778,73,59,8,W,-73.985556,4\n"
    text += "40,43,50,N,40.730556,73,58,30,W,-73.975000,5\n"
    result = shell.solve(text, "--uavs 1").result
    uav = result["uavs"][0]
    assert (uav["x"], uav["y"]) == pytest.approx((-73.991404, 40.733073), abs=1e-6)
    assert result["power"] == pytest.approx(0.003345052, rel=1e-6)
