"""Files that release 1.0 wrote still open, and mean the same. Never rewrite them."""

import csv
import json
import shutil
from pathlib import Path

import pytest

import otmodel
from otmodel.cli import main
from tests.release.record import BENCH, SOLVES

INPUT_OF = {name: line.split()[0] for name, line in SOLVES.items()} | {"edited": "whole.toml"}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).parent / "1.0", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def read(path):
    return json.loads(Path(path).read_text())


def keys(node, place=""):
    """Every path of keys in a document."""
    if isinstance(node, list):
        return {found for item in node for found in keys(item, place)}
    items = node.items() if isinstance(node, dict) else ()
    return {place}.union(*(keys(value, f"{place}.{key}") for key, value in items))


@pytest.mark.parametrize("name", sorted(INPUT_OF.keys() - {"infeasible"}))
def test_a_result_passes_its_check_and_is_written_out(name):
    assert main(["check", INPUT_OF[name], f"{name}.json"]) == 0
    assert main(["plot", f"{name}.json", "--input", INPUT_OF[name], "--out", "rows.csv"]) == 0
    rows = csv.DictReader(Path("rows.csv").read_text().splitlines())
    assert sum(float(row["power"]) for row in rows) == pytest.approx(read(f"{name}.json")["power"])


def test_a_result_without_a_solution_is_read(capsys):
    assert main(["check", "users.csv", "infeasible.json"]) == 1
    assert "no solution" in capsys.readouterr().out


@pytest.mark.parametrize("name", ["whole", "split", "geographic", "infeasible"])
def test_the_same_command_gives_the_same_keys_and_answer(name):
    status = main(f"solve {SOLVES[name]} --threads 1 --out new.json".split())
    old, new = read(f"{name}.json"), read("new.json")
    assert status == (1 if name == "infeasible" else 0)
    assert keys(old) <= keys(new)
    assert new["power"] == (old["power"] and pytest.approx(old["power"], rel=1e-4))


@pytest.mark.parametrize("name", ["whole", "candidates"])
def test_an_instance_file_gives_its_result_the_same_power(name):
    instance = otmodel.read_instance(f"{name}.toml")
    solution = otmodel.read_solution(f"{name}.json", instance)
    scored = otmodel.evaluate(instance, solution.positions, solution.assignment)
    assert scored.feasible
    assert scored.power == pytest.approx(read(f"{name}.json")["power"], rel=1e-12)


def test_a_geographic_instance_file_keeps_its_settings():
    instance = otmodel.read_instance("towns.toml")
    fleet, towns = instance.fleet, otmodel.read_users("towns.csv", weight="people")
    assert instance.users.xy == pytest.approx(towns.xy, abs=1e-4)
    assert (instance.split, instance.radio) == (True, otmodel.Radio("urban"))
    assert (fleet.kind, fleet.altitude, fleet.common_altitude) == ("free", (100, 2000), True)
    assert (fleet.bandwidth.tolist(), fleet.max_users.tolist()) == ([5e7, 2e7], [80, 80])


def test_a_benchmark_resumes_without_a_new_run():
    def runs():
        return {path.name: path.read_bytes() for path in Path("bench/runs").iterdir()}

    before = runs()
    assert main(BENCH.split()) == 0
    assert runs() == before
    rows = csv.DictReader(Path("bench/results.csv").read_text().splitlines())
    stored = [read(path)["power"] for path in Path("bench/runs").glob("*.row.json")]
    assert sorted(float(row["power"]) for row in rows) == pytest.approx(sorted(stored))
    assert len(stored) == 4


def test_exit_statuses():
    Path("wrong.json").write_text(json.dumps(read("whole.json") | {"power": 1.0}))
    assert main(["check", "users.csv", "wrong.json"]) == 1
    assert main(["solve", "missing.csv", "--uavs", "2"]) == 2
    assert main(["solve", "users.csv", "--no-such-flag"]) == 2


def test_an_interrupt_has_the_status_130(monkeypatch):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(otmodel, "solve", interrupted, raising=False)
    assert main(["solve", "whole.toml"]) == 130
