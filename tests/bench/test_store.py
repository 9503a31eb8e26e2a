import json
from dataclasses import replace

import pytest

import otmodel
from otmodel.bench.plan import Case, plan
from otmodel.bench.scores import results_table
from otmodel.bench.store import Store
from otmodel.bench.supervisor import RunAttempt
from otmodel.io.result_writer import write_result
from otmodel.library import best_known
from otmodel.library.families import city

INSTANCE = city(20, 2, 2)


def only_run(instance=INSTANCE, method="voronoi", seed=0, **options):
    return plan([Case("../a/b.toml", instance)], [method], [seed], **options)[0]


@pytest.fixture
def document(tmp_path):
    write_result(otmodel.solve(INSTANCE, method="voronoi"), tmp_path / "honest.json")
    return json.loads((tmp_path / "honest.json").read_text())


def test_a_run_is_known_by_its_content_and_options():
    noisier = replace(INSTANCE, radio=otmodel.Radio(noise=1.0000000001e-11))
    others = [
        only_run(noisier),
        only_run(method="voronoi+gap=0.1"),
        only_run(seed=1),
        only_run(gap=0.1),
    ]
    assert only_run().key == only_run(city(20, 2, 2)).key
    assert len({run.key for run in [only_run(), *others]}) == 5
    assert "/" not in only_run().key


def test_a_damaged_row_is_run_again(tmp_path, document):
    store, run = Store(tmp_path), only_run()
    assert store.add(run, RunAttempt(json.dumps(document))) == store.row(run)
    assert store.row(run)["power"] == document["power"]
    (path,) = tmp_path.glob("runs/*.row.json")
    path.write_text(path.read_text()[:30])
    assert store.row(run) is None


@pytest.mark.parametrize("fault", ["power", "site"])
def test_a_false_result_becomes_a_failed_row(tmp_path, document, fault):
    if fault == "power":
        document["power"] *= 0.999
    else:
        document["uavs"][0]["altitude"] = 300.0
    row = Store(tmp_path).add(only_run(), RunAttempt(json.dumps(document)))
    assert row["status"] == "failed"
    assert fault in row["note"]
    assert "power" not in row


def test_a_row_of_release_1_0_resumes_and_is_measured_against_the_library(tmp_path):
    name, key = "city-n50-k2-e2-s1", "city-n50-k2-e2-s1_milp-formulation-levels_s0_3c9e29e69c6b"
    best, store = best_known.read_table()[name].value, Store(tmp_path)
    row = {"run": key, "instance": name, "status": "feasible", "power": 1.1 * best, "root_gap": 0.5}
    (tmp_path / "runs" / f"{key}.row.json").write_text(json.dumps(row))
    runs = plan([Case(name)], ["milp+formulation=levels"], [0], threads=1)
    (scored,) = results_table(store.rows(runs)).to_dict("records")
    assert (scored["over_best"], scored["root_gap"]) == pytest.approx((0.1, 0.45))


def test_an_own_instance_under_a_library_name_has_its_own_best(tmp_path, document):
    runs, store = plan([Case("city-n50-k2-e2-s1", INSTANCE)], ["voronoi"], [0]), Store(tmp_path)
    store.add(runs[0], RunAttempt(json.dumps(document)))
    assert store.rows(runs)[0]["best_known"] is None


def test_an_interrupted_run_is_not_kept(tmp_path, document):
    store, run = Store(tmp_path), only_run()
    row = store.add(run, RunAttempt(json.dumps(document | {"stopped_by": "interrupt"})))
    assert (row["status"], list(tmp_path.glob("runs/*"))) == ("interrupted", [])
    row = store.add(run, RunAttempt(json.dumps(document)))
    (path,) = tmp_path.glob("runs/*.row.json")
    path.write_text(json.dumps(row | {"stopped_by": "interrupt"}))
    assert store.row(run) is None


def test_a_run_is_made_again_when_its_own_file_changes(workspace, document):
    store, path = Store(workspace), workspace / "changing.py"
    path.write_text("def method(instance, **_): ...\n")
    store.add(only_run(method="changing:method"), RunAttempt(json.dumps(document)))
    assert store.row(only_run(method="changing:method")) is not None
    path.write_text("def method(instance, **_): return 1\n")
    assert store.row(only_run(method="changing:method")) is None
