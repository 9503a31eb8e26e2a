"""The flags and keys for losses, rules and real fleets, and their record in results."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import otmodel
from otmodel import Fleet, InputError, InputWarning, Instance, LossTable, Radio, Users
from otmodel.bench.plan import Case
from otmodel.cli.inputs import load
from otmodel.cli.options import InstanceFlags
from tests.doubts import doubted

INF = np.inf
SQUARE = [[50, -10], [150, -10], [150, 10], [50, 10]]
FILES = {
    "users.csv": "x,y,users,q\n0,0,1,2\n10,0,2,1\n100,0,3,1\n900,0,1,0.5\n",
    "sites.csv": "id,x,y,altitude\n007,0,0,50\n008,100,0,50\n",
    "masts.csv": "name,x,y,altitude,bandwidth,max_power\nA,0,5,30,1e7,\nB,9,5,30,,30 dBm\n",
    "losses.csv": "008,007\n9e3,1e3\n9e3,2e3\n3e3,\n4e3,8e3\n",
    "areas.geojson": json.dumps({"type": "Polygon", "coordinates": [[*SQUARE, SQUARE[0]]]}),
}
TABLE = "--sites sites.csv --loss-table losses.csv --load-cost constant --noise 1"


@pytest.fixture(autouse=True)
def files(shell):
    for name, text in FILES.items():
        Path(name).write_text(text)


def posed(name="users.csv", **flags):
    return load(name, InstanceFlags(**flags))[0]


def solve(shell, flags):
    return shell.solve(FILES["users.csv"], flags)


def test_a_table_gives_the_power_and_the_names(shell):
    result = solve(shell, f"{TABLE} --demand q").result
    assert (result["format"], result["power"]) == (3, pytest.approx(1e3 + 4e3 + 9e3 + 4e3))
    facts = [[uav[k] for k in ("name", "site", "users", "load")] for uav in result["uavs"]]
    assert facts == [["007", 0, 3, 4], ["008", 1, 4, 3.5]]


@pytest.mark.parametrize(
    "flags",
    [
        f"{TABLE} --demand q --max-loss 35 --serve 80%",
        "--sites sites.csv --serve 0.9 --split --load-cost 0:0,2:1,9:20 --max-power 1W,2W",
        "--sites sites.csv --frequency 2e9 --noise-figure 7 --max-range 200 --serve 0.8",
        "--uavs 1 --candidates sites.csv --existing masts.csv --no-fly areas.geojson",
        "--uavs 1 --existing masts.csv --fly-within areas.geojson --load-cost linear",
    ],
)
def test_a_result_needs_no_flags_again(shell, flags):
    assert solve(shell, flags).status == 0
    assert shell("check users.csv plan.json")[::2] == (0, "")
    assert shell("plot plan.json --out rows.csv").status == 0
    assert shell(f"export users.csv {flags} --out numbers.csv").status == 0


def test_what_is_left_out_is_recorded(shell):
    result = solve(shell, "--sites sites.csv --serve 0.8").result
    assert (result["assignment"][-1], result["served"]) == (-1, pytest.approx(6 / 7))
    assert shell("check users.csv plan.json --serve 1").status == 1
    result = solve(shell, "--sites sites.csv --serve 0.9 --split").result
    served = sum(part["fraction"] for part in result["shared"] if part["point"] == 3)
    assert served == pytest.approx(0.3)


@pytest.mark.parametrize(
    "claim",
    [{"site": 2}, {"name": "A"}, {"existing": True}, {"users": 3.5}, {"load": 4}, {"power_dbm": 0}],
)
def test_false_claims_of_a_uav_fail(shell, claim):
    flags = "--uavs 1 --candidates sites.csv --existing masts.csv --demand q"
    result = solve(shell, flags).result
    assert [uav["name"] for uav in result["uavs"]] == ["A", "B", "008"]
    result["uavs"][2] |= claim
    Path("plan.json").write_text(json.dumps(result))
    assert shell("check users.csv plan.json").status == 1


def test_side_files_are_watched_and_found(shell):
    solve(
        shell,
        f"{TABLE} --uavs 2 --serve 0.5 --no-fly areas.geojson".replace("--sites", "--candidates"),
    )
    for name in ("areas.geojson", "losses.csv"):
        Path(name).write_text(FILES[name] + "\n")
        assert name in shell("check users.csv plan.json").err
    Path("moved").mkdir()
    for name in ("plan.json", "users.csv", "losses.csv"):
        shutil.move(name, "moved")
    assert shell("plot moved/plan.json --out rows.csv").status == 0
    shutil.move("moved/losses.csv", "other.csv")
    assert shell("check moved/users.csv moved/plan.json").refused("losses.csv", "--loss-table")
    assert shell("plot moved/plan.json --loss-table other.csv --out rows.csv").status == 0


@pytest.mark.filterwarnings("ignore::otmodel.InputWarning")
def test_rows_of_a_table_follow_the_users():
    Path("users.csv").write_text("x,y\n0,0\nbad,0\n100,0\n900,0\n")
    flags = {"sites": "sites.csv", "loss_table": "losses.csv", "skip_invalid": True}
    assert posed(**flags, bbox="5,-1,950,1").radio.channel.losses.tolist() == [
        [INF, 8e3],
        [3e3, 4e3],
    ]


def test_merging_keeps_users_and_load():
    users = otmodel.read_users("users.csv", demand="q", resolution=50)
    assert (users.weights.tolist(), users.loads.tolist()) == ([3, 3, 1], [4, 3, 0.5])


def test_flags_fill_what_the_stations_leave_open():
    flags = {"existing": "masts.csv", "count": 1, "altitude": "90"}
    fleet = posed(**flags, bandwidth="2e7", max_power="500mW").fleet
    assert (fleet.bandwidth.tolist(), fleet.max_power.tolist()) == ([1e7, 2e7, 2e7], [0.5, 1, 0.5])
    assert (fleet.existing[:, 2].tolist(), fleet.names) == ([30, 30], ("A", "B"))
    assert posed(**flags, max_power="2,3,4").fleet.max_power.tolist() == [2, 1, 4]
    with pytest.warns(InputWarning, match="for the new UAVs"):
        fleet = posed(**flags | {"count": 2}, max_power="2,3").fleet
    assert fleet.max_power.tolist() == [INF, 1, 2, 3]


def test_stations_with_no_altitude_are_noticed():
    doubted("no height.*--column altitude", posed, existing="users.csv", count=1, altitude="90")


@pytest.mark.parametrize(
    ("name", "cell"), [("max_power", "0,1W"), ("Max power (dBm)", "20"), ("max_power_mW", "100")]
)
def test_a_column_of_caps(name, cell):
    Path("sites.csv").write_text(f"x;y;{name}\n0;0;{cell}\n1;0;\n")
    assert posed(sites="sites.csv").fleet.max_power == pytest.approx([0.1, INF])


def test_flags_and_a_link_budget_override_each_other():
    budget = posed("paper-fixed-rho0.01", frequency=2e9, noise_figure=7)
    assert budget.radio.noise == pytest.approx(1.4103e-16, rel=1e-4, abs=0)
    otmodel.write_instance(budget, "a.toml")
    assert posed("a.toml", margin=10).radio.noise == pytest.approx(1.4103e-15, rel=1e-4, abs=0)
    assert posed("a.toml", load_cost="linear").radio == Radio(load_cost="linear")
    assert posed("a.toml", noise=1e-16).radio == Radio(load_cost="shannon-density", noise=1e-16)


@pytest.mark.parametrize(("noise", "cost"), [(4e-21, "shannon-density"), (4e-13, "shannon")])
def test_a_thermal_noise_is_noticed(noise, cost):
    doubted("thermal.*--frequency", posed, count=1, noise=noise, load_cost=cost)


@pytest.mark.parametrize(
    ("flags", "word"),
    [
        ("--uavs 1 --serve 95", "95%"),
        ("--uavs 1 --max-power 5MW", "500mW"),
        ("--uavs 1 --load-cost 0:0,1", "LOAD:COST"),
        ("--uavs 1 --frequency 2e9 --load-cost shannon", "--load-cost"),
        ("--uavs 1 --frequency 2e9 --noise 1e-16", "not both"),
        ("--uavs 1 --margin 3", "--frequency"),
        ("--uavs 1 --loss-table losses.csv", "--sites"),
        ("--uavs 1 --loss-unit db", "--loss-table"),
        ("--uavs 1 --demand y", "row 2"),
        ("--uavs 1 --no-fly sites.csv", "polygons"),
        ("--uavs 2 --existing masts.csv --max-users 5,5,5", "new UAVs"),
        ("--sites sites.csv --existing masts.csv", "--candidates"),
        ("--sites sites.csv --no-fly areas.geojson", "008"),
        (f"{TABLE} --resolution 5", "--resolution"),
        (f"{TABLE} --channel urban", "--channel"),
        (f"{TABLE} --out losses.csv", "it is an input"),
    ],
)
def test_bad_flags_are_refused(shell, flags, word):
    assert solve(shell, flags).refused(word)


def test_keys_mean_what_flags_do():
    Path("a.toml").write_text(
        'format = 1\nserve = "90%"\nmax_range = 500\n[users]\nfile = "users.csv"\ndemand = "q"\n'
        f'[fleet]\ncount = 1\nexisting = "masts.csv"\nmax_power = "2W"\nno_fly = {SQUARE}\n'
        "[radio]\nload_cost = [[0, 0], [10, 1]]\n"
    )
    flags = {"serve": "0.9", "max_range": 500, "demand": "q", "count": 1, "max_power": "2"}
    flags |= {"existing": "masts.csv", "no_fly": "areas.geojson", "load_cost": "0:0,10:1"}
    assert_same(otmodel.read_instance(Path("a.toml").resolve()), posed(**flags))


def test_a_misplaced_key_is_sent_home():
    Path("a.toml").write_text("format = 2\n[fleet]\nmax_range = 5\n")
    with pytest.raises(InputError, match="belongs at the top"):
        otmodel.read_instance("a.toml")


def assert_same(one, other):
    for part in ("users", "fleet", "radio"):
        for name in type(getattr(one, part)).__dataclass_fields__:
            values = [getattr(getattr(each, part), name) for each in (one, other)]
            np.testing.assert_equal(*(getattr(v, "losses", v) for v in values), err_msg=name)
    assert (one.serve, one.max_range, one.max_loss) == (
        other.serve,
        other.max_range,
        other.max_loss,
    )


def elaborate():
    users = Users([[0, 0], [10, 0], [100, 0], [900, 0]], [1, 2, 3, 1], demand=[2, 1, 1, 0.5])
    mast = Fleet.fixed([[0, 5, 30]], bandwidth=1e7, names=['"A" é'])
    sites, names = [[0, 0, 50], [100, 0, 50]], ["a", "b"]
    fleet = Fleet.among(sites, 1, existing=mast, max_power=2, no_fly=SQUARE, names=names)
    table = LossTable([[1e3, INF, 5e3, 6e3], [2e3, 3e3, 4e3, 9e3], [1e3, 1e3, 1e3, 1e3]])
    radio = Radio(table, frequency=2e9, margin=3)
    return Instance(users, fleet, radio, serve=0.9, max_range=500, max_loss=90)


@pytest.mark.parametrize("most_inline", [2, 9])
def test_everything_survives_an_instance_file(monkeypatch, most_inline):
    monkeypatch.setattr("otmodel.io.instance_file.MOST_INLINE_POINTS", most_inline)
    otmodel.write_instance(elaborate(), "a.toml")
    assert Path("a.toml").read_text().startswith("format = 3")
    assert_same(otmodel.read_instance("a.toml"), elaborate())


@pytest.mark.parametrize("radio", [None, Radio(lambda r, h: r**3 + h**2, frequency=2e9)])
def test_a_result_from_python_is_checked_as_it_was_posed(shell, radio):
    instance = elaborate() if radio is None else replace(elaborate(), radio=radio, max_loss=99)
    otmodel.save(otmodel.solve(instance, threads=1), "plan.json")
    assert shell("check users.csv plan.json")[::2] == (0, "")


def test_a_function_with_free_positions_is_asked_for(shell):
    instance = Instance(elaborate().users, Fleet.free(1), Radio(lambda r, h: r**3 + h**2))
    with pytest.warns(InputWarning, match="cannot hold"):
        otmodel.save(otmodel.solve(instance, method="kmeans", threads=1), "plan.json")
    assert shell("check users.csv plan.json").refused("function in Python")


def test_an_export_is_a_loss_table(shell):
    flags = "--sites sites.csv --frequency 2e9 --demand q --serve 0.8"
    shell(f"export users.csv {flags} --max-range 500 --out numbers.csv")
    assert pd.read_csv("numbers.csv").iloc[-1].tolist() == [900, 0, 1, 0.5, INF, INF]
    power = solve(shell, f"{flags} --max-range 500").result["power"]
    again = solve(shell, f"{flags} --loss-table numbers.csv").result["power"]
    assert again == pytest.approx(power, rel=1e-9, abs=0)


def test_a_benchmark_tells_the_additions_apart():
    changes = [{}, {"serve": "0.9"}, {"max_range": 5}, {"max_power": "1"}]
    changes += [{"max_loss": 90, "as_given": True}]
    changes += [{"demand": "q"}, {"fly_within": "all.geojson"}, {"load_cost": "linear"}]
    changes += [{"loss_table": "losses.csv"}, {"loss_table": "other.csv"}]
    Path("other.csv").write_text(FILES["losses.csv"].replace("9e3", "7e3"))
    Path("all.geojson").write_text(FILES["areas.geojson"].replace("[50", "[-50"))
    checksums = {Case("a", posed(sites="sites.csv", **flags)).checksum for flags in changes}
    assert len(checksums) == len(changes)


def test_a_benchmark_runs_with_a_table_and_rules(shell):
    flags = f"{TABLE} --demand q --serve 0.8 --methods exact --workers 1 --out b"
    assert shell(f"bench users.csv {flags}").status == 0
    assert pd.read_csv("b/results.csv")["status"].tolist() == ["optimal"]
    (result,) = Path("b/runs").glob("*.result.json")
    assert shell(f"check users.csv {result}")[::2] == (0, "")


@pytest.mark.parametrize("rules", ["", "--max-loss 120 --serve 95%"])
def test_ottawas_ray_traced_table_is_proved(shell, shared, rules):
    """Without rules, the points with no path to any of the five take nearly all the power."""
    folder = shared / "data" / "ottawa"
    gains = pd.read_csv(folder / "gain_db.derived.csv")
    gains = gains[gains.iloc[:, 3:].max(axis=1) >= -120]
    gains.to_csv("outdoors.csv", index=False)
    names = ["h80_18", "h80_7", "h80_9", "h80_27", "h80_29"]
    sites = pd.read_csv(folder / "sites.derived.csv", index_col="name").loc[names]
    sites.rename(columns={"z": "altitude"}).to_csv("five.csv")
    radio = f"--frequency 2.4e9 --bandwidth 20e6 --rate 128e3 {rules}"
    table = "--loss-table outdoors.csv --loss-unit gain-db"
    result = shell(f"solve outdoors.csv --sites five.csv {table} {radio} --out plan.json").result
    assert (len(gains), result["status"]) == (1615, "optimal")
    power = 0.0
    for uav, name in enumerate(names):
        losses = 10 ** (-gains[name][np.array(result["assignment"]) == uav] / 10)
        band = 20e6 / len(losses)
        power += 1.380649e-23 * 290 * band * (2 ** (128e3 / band) - 1) * losses.sum()
    assert result["power"] == pytest.approx(power, rel=1e-9, abs=0)
    assert shell("check outdoors.csv plan.json").status == 0
