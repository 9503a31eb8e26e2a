"""Files that each release wrote still open, and mean the same. Never rewrite them."""

import csv
import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

import otmodel
from otmodel.cli import main
from tests.release.record import BENCH, CERTIFIED, SOLVES

RELEASES = Path(__file__).parent
INPUT_OF = {name: line.split()[0] for name, line in SOLVES.items()}
INPUT_OF |= {"edited": "whole.toml", "objective": "whole.toml", "twins": "twins.toml"}
RESULTS = [
    (path.parent.name, path.stem)
    for path in sorted(RELEASES.glob("*/*.json"))
    if path.stem != "infeasible"
]
each_release = pytest.mark.parametrize("release", ["1.0", "1.1"])


@pytest.fixture
def release():
    return "1.1"


@pytest.fixture(autouse=True)
def files(release, tmp_path, monkeypatch):
    shutil.copytree(RELEASES / release, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def read(path):
    return json.loads(Path(path).read_text())


def keys(node, place=""):
    """Every path of keys in a document."""
    if isinstance(node, list):
        return {found for item in node for found in keys(item, place)}
    items = node.items() if isinstance(node, dict) else ()
    return {place}.union(*(keys(value, f"{place}.{key}") for key, value in items))


@pytest.mark.parametrize(("release", "name"), RESULTS)
def test_a_result_passes_its_check_and_is_written_out(name):
    assert main(["check", INPUT_OF[name], f"{name}.json"]) == 0
    assert main(f"plot {name}.json --input {INPUT_OF[name]} --out a.csv --out a.json".split()) == 0
    assert (read("a.json")["format"], main(["check", INPUT_OF[name], "a.json"])) == (3, 0)
    rows = csv.DictReader(Path("a.csv").read_text(encoding="utf-8-sig").splitlines())
    assert sum(float(row["power"]) for row in rows) == pytest.approx(read(f"{name}.json")["power"])


@pytest.mark.parametrize("name", [*CERTIFIED, "twins"])
def test_a_certificate_still_proves_its_bound(name):
    assert read(f"{name}.json")["verified"]
    assert main(f"check {INPUT_OF[name]} {name}.json --certificate {name}.npz".split()) == 0


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("rows", "each row counts as 1 user"),
        ("merged", "holds for merged points"),
        ("lossy", "without the carrier's term"),
        ("specks", "look like degrees"),
        ("table", "sorted.csv"),
    ],
)
def test_what_a_release_took_in_silence_is_now_shown(name, words, capsys):
    assert main(["check", INPUT_OF[name], f"{name}.json"]) == 0
    doubts = [line for line in capsys.readouterr().out.splitlines() if "Taken as given" in line]
    assert words in " ".join(doubts)


@pytest.mark.parametrize("name", ["typed", "tabled"])
def test_an_instance_file_is_solved_as_it_was(name):
    assert main(f"solve {name}.toml --threads 1 --out new.json".split()) == 0
    old, new = read(f"{name}.json"), read("new.json")
    assert new["power"] == pytest.approx(old["power"], rel=1e-4)
    assert new["doubts"]
    assert main(f"check {name}.toml new.json".split()) == 0


def test_a_flag_on_an_old_file_is_judged_as_any_other():
    assert main(["solve", "whole.toml", "--sites", "masts.csv"]) == 2
    assert main(["solve", "whole.toml", "--noise", "1e-14"]) == 2
    assert main(["solve", "whole.toml", "--channel", "urban", "--out", "new.json"]) == 0
    assert read("new.json")["instance"]["radio"]["averaging"] == "db"


def test_a_table_that_has_moved_is_read_as_it_was():
    Path("sorted.csv").rename("moved.csv")
    assert main(["check", "homes.csv", "table.json", "--loss-table", "moved.csv"]) == 0


@each_release
def test_a_result_that_names_no_sites_is_not_written_over_them():
    assert main(["plot", "whole.json", "--input", "users.csv", "--out", "sites.csv"]) == 2
    assert Path("sites.csv").read_text() == "x,y\n0,0\n500,0\n"
    for _ in range(2):
        assert main(["plot", "whole.json", "--input", "users.csv", "--out", "rows.csv"]) == 0


@each_release
def test_a_result_without_a_solution_is_read(capsys):
    assert main(["check", "users.csv", "infeasible.json"]) == 1
    assert "no solution" in capsys.readouterr().out


@each_release
@pytest.mark.parametrize("name", ["whole", "split", "geographic", "infeasible"])
def test_the_same_command_gives_the_same_keys_and_answer(name):
    status = main(f"solve {SOLVES[name]} --threads 1 --out new.json".split())
    old, new = read(f"{name}.json"), read("new.json")
    assert status == (1 if name == "infeasible" else 0)
    assert keys(old) <= keys(new)
    assert new["power"] == (old["power"] and pytest.approx(old["power"], rel=1e-4))


@pytest.mark.filterwarnings("ignore::otmodel.InputWarning")
@pytest.mark.parametrize(
    ("release", "name"), [r for r in RESULTS if (RELEASES / r[0] / f"{r[1]}.toml").exists()]
)
def test_an_instance_file_gives_its_result_the_same_power(name):
    instance = otmodel.read_instance(f"{name}.toml")
    solution = otmodel.read_solution(f"{name}.json", instance)
    scored = otmodel.evaluate(instance, solution.positions, solution.assignment)
    assert scored.feasible
    assert scored.power == pytest.approx(read(f"{name}.json")["power"], rel=1e-12)


@each_release
def test_a_geographic_instance_file_keeps_its_settings():
    instance = otmodel.read_instance("towns.toml")
    fleet, towns = instance.fleet, otmodel.read_users("towns.csv", weight="people")
    linear = replace(otmodel.Channel.named("urban"), averaging="linear")
    assert instance.users.xy == pytest.approx(towns.xy, abs=1e-4)
    assert (instance.split, instance.radio) == (True, otmodel.Radio(linear))
    assert (fleet.kind, fleet.altitude, fleet.common_altitude) == ("free", (100, 2000), True)
    assert (fleet.bandwidth.tolist(), fleet.max_users.tolist()) == ([5e7, 2e7], [80, 80])


@each_release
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
