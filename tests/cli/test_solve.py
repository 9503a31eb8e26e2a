import json
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import otmodel
from tests.commands import BASE, KMEANS, Shell

INSTANCE = """format = 1
[users]
points = [[0, 0], [2, 0], [10, 0], [12, 0]]
[fleet]
sites = [[0, 0, 0], [10, 0, 0]]
[radio]
channel = "free-space"
load_cost = "constant"
noise = 1
"""


def test_the_result_file_has_every_promised_key(shell):
    run = shell.solve(INSTANCE, "", "a.toml")
    promised = "format status stopped_by power lower_bound gap association_gap proof seconds uavs"
    promised += " assignment shared lemma1 history options input instance versions"
    assert set(promised.split()) <= set(run.result)
    figures = {"x": 10, "y": 0, "altitude": 0, "users": 2, "power": 4, "power_dbm": 36.0206}
    site = {"site": 1, "name": None, "existing": False, "flies": True}
    assert run.result["uavs"][1] == pytest.approx(figures | site)
    assert "cost 8.000000e+00 " in run.err
    assert "Proved" in run.out


@pytest.mark.parametrize(
    ("flags", "power"),
    [
        ("--noise 2", 16),
        ("--altitude 1", 12),
        ("--users 8", 16),
        ("--exponent 3", 16),
        ("--channel 0,0,10,10", 80),
        ("--max-users 1,3", 68),
        ("--bbox 0,-1,10,1", 4),
        ("--uavs 2 --altitude 0", 4),
        ("--uavs 2 --altitude 0 --start subareas", 4),
        ("--uavs 2 --altitude 0 --start other.csv --method voronoi", 4),
        ("--sites other.csv", 4),
        ("--candidates other.csv --uavs 1", 204),
    ],
)
def test_flags_override_an_instance_file(shell, flags, power):
    Path("other.csv").write_text("x,y,altitude\n1,0,0\n11,0,0\n")
    assert shell.solve(INSTANCE, flags, "a.toml").result["power"] == pytest.approx(power)
    assert shell("check a.toml plan.json").status == 0


def test_flags_override_a_library_instance(shell):
    line = "solve paper-fixed-n200 --method voronoi --out plan.json"
    plain, louder = shell(line).result, shell(f"{line} --noise 7e-8").result
    assert louder["power"] == pytest.approx(2 * plain["power"])


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("", "--uavs K"),
        ("--uavs 0", "1..1000"),
        ("--uavs two", "--uavs"),
        ("--uavs 2 --nonsense", "--nonsense"),
        ("--uavs 2 --altitude 300:100", "MIN <= MAX"),
        ("--uavs 2 --altitude 1:2:3", "MIN:MAX"),
        ("--uavs 2 --channel urbane", "did you mean 'urban'"),
        ("--uavs 2 --channel 1,2", "C,D,LOS_DB,NLOS_DB"),
        ("--uavs 2 --load-cost shannon-density", "--noise"),
        ("--uavs 2 --method exakt", "did you mean 'exact'"),
        ("--uavs 2 --weight people", "unknown column 'people'"),
        ("--uavs 2 --crs EPSG:0", "unknown CRS"),
        ("--uavs 2 --resolution 0", "--resolution"),
        ("--uavs 2 --bbox 50,50,60,60", "no point lies in --bbox"),
        ("--uavs 2 --gap nan", "gap"),
        ("--uavs 2 --sites users.csv", "--candidates"),
        ("--candidates users.csv", "--uavs"),
        ("--sites missing.csv", "missing.csv: no such file"),
        ("--uavs 2 --out plan.docx", ".geojson"),
        ("--uavs 2 --out plan.geojson", "--crs"),
        ("--uavs 2 --out ./users.csv", "it is an input"),
    ],
)
def test_bad_flags_get_one_line(shell, flags, words):
    assert shell.solve(BASE, flags).refused(words)
    assert Path("users.csv").read_text() == BASE


def test_no_file_that_was_read_is_overwritten(shell):
    Path("sites.csv").write_text(BASE)
    Path("link.csv").symlink_to("sites.csv")
    assert shell.solve(BASE, "--sites sites.csv --out link.csv").refused("it is an input")
    assert shell.solve(BASE, "--uavs 4 --start sites.csv --out sites.csv").refused("is an input")


def test_a_misspelt_instance_name(shell):
    assert shell("solve papr").refused("did you mean 'paper'")


def test_no_time_limit_is_still_strict_json(shell):
    run = shell.solve(INSTANCE, "--time-limit inf", "a.toml")
    assert run.result["options"]["time_limit"] is None
    assert shell("check a.toml plan.json").status == 0


def test_a_missing_extra_is_named_before_the_solve(shell, monkeypatch):
    monkeypatch.setitem(sys.modules, "plotly", None)
    monkeypatch.setitem(sys.modules, "rasterio", None)
    assert shell.solve(BASE, "--uavs 1 --out page.html").refused("pip install plotly")
    assert shell.solve(BASE, "--uavs 1", "grid.tif").refused("pip install rasterio")


def test_ctrl_c_writes_the_best_result(shell, monkeypatch):
    solve = otmodel.solve

    def interrupted(instance, on_progress, **keywords):
        signals = [signal.SIGINT]

        def press(_):
            while signals:
                signal.raise_signal(signals.pop())

        return solve(instance, on_progress=press, **keywords)

    monkeypatch.setattr(otmodel, "solve", interrupted, raising=False)
    run = shell.solve(BASE, f"--uavs 2 {KMEANS}")
    assert (run.status, run.result["stopped_by"]) == (130, "interrupt")
    assert shell("check users.csv plan.json").status == 0


def test_progress_on_a_terminal(shell, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    run = shell.solve(INSTANCE, "", "a.toml")
    assert "\x1b[" in run.err
    assert "cost 8.000000e+00 " in run.err


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        ("instances", "paper"),
        ("methods", "exact"),
        ("formulations", "levels"),
        ("channels", "urban"),
    ],
)
def test_lists(shell, kind, name):
    assert name in [line.split()[0] for line in shell(f"list {kind}").out.splitlines()]


def test_the_version(shell):
    assert shell("--version") == (0, f"otmodel {otmodel.__version__}\n", "")


def test_help_and_check_load_no_solver(shell):
    shell.solve(INSTANCE, "", "a.toml")
    script = """
import json, sys
from otmodel.cli import main
statuses = [main(["solve", "--help"]), main(["check", "a.toml", "plan.json"])]
print(json.dumps([statuses, sorted({"highspy", "numba", "pyomo"} & set(sys.modules))]))
"""
    printed = subprocess.check_output([sys.executable, "-c", script], encoding="utf-8")
    assert json.loads(printed.splitlines()[-1]) == [[0, 0], []]


def test_export_does_not_overwrite_its_input(shell):
    Path("users.csv").write_text("x,y\n0,0\n5,5\n")
    Path("sites.csv").write_text("x,y\n1,1\n")
    assert shell("export users.csv --sites sites.csv --out users.csv").refused("it is an input")
    assert Path("users.csv").read_text() == "x,y\n0,0\n5,5\n"


def test_a_library_instance_is_read_and_summarised_without_the_large_packages():
    script = """
import json, sys
import otmodel.cli.messages, otmodel.location.step, otmodel.report.outputs, otmodel.report.summary
from otmodel.cli.inputs import load
from otmodel.cli.options import InstanceFlags
load("city-n50-k2-e2-s1", InstanceFlags())
print(json.dumps(list(sys.modules)))
"""
    loaded = json.loads(subprocess.check_output([sys.executable, "-c", script]))
    large = {"pandas", "matplotlib", "pyproj", "networkx", "scipy.optimize", "rich.live"}
    assert large & set(loaded) == set()


def test_the_solver_takes_options_and_shows_its_log(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    shell, flags = Shell(capfd), "--formulation levels --strengthen --solver-log --out plan.json"
    run = shell(f"solve city-n200-k5-e2-s1 --method milp {flags} --solver-option random_seed=7")
    assert (run.status, run.result["status"]) == (0, "optimal")
    assert "HiGHS" in run.out + run.err
    assert run.result["options"]["solver_options"] == {"random_seed": "7"}
    assert shell("solve paper --solver-option random_seed").refused("NAME=VALUE")
    assert shell("solve paper --method milp --solver-option no_such=1").refused("no_such")
