import signal

import numpy as np
import pandas as pd
import pytest

import otmodel
from otmodel.cli import main
from otmodel.io.result_writer import write_result
from otmodel.library.families import city, unequal
from otmodel.methods.method_spec import method_specs
from tests.enumeration import least_power

INSTANCE = city(9, 2, 5)


def all_on_one(instance, *, seed, time_limit):
    return otmodel.Solution(instance.fleet.sites, np.zeros(len(instance.users)))


def test_each_excess_is_measured_against_the_true_optimum():
    ready = otmodel.Solution(INSTANCE.fleet.sites, np.arange(9) % 2)
    study = otmodel.compare(INSTANCE, ["exact", all_on_one], solutions={"mine": ready}, gap=1e-8)
    table, optimum = study.table.set_index("method"), least_power(INSTANCE)
    assert list(table.index) == ["exact", "all_on_one", "mine"]
    assert (
        table.loc["mine", "power"]
        == otmodel.evaluate(INSTANCE, ready.positions, ready.shares).power
    )
    assert table["over_bound"].tolist() == pytest.approx(
        list(table["power"] / optimum - 1), 1e-6, 1e-7
    )
    assert study.results["exact"].power == pytest.approx(optimum)
    assert "all_on_one" in repr(study)


def test_without_a_proof_there_is_no_excess_over_a_bound():
    table = otmodel.compare(INSTANCE, [all_on_one]).table
    assert table["over_bound"].isna().all()
    assert table["over_best"].tolist() == [0]


def test_a_solution_over_a_limit_gets_no_score_and_the_others_go_on():
    instance = unequal(12, 3, 2)
    over = all_on_one(instance, seed=0, time_limit=0)
    table = otmodel.compare(instance, [all_on_one, "exact"], solutions={"over": over}).table
    assert table["power"].isna().tolist() == [True, False, True]
    assert all("over its limit" in note for note in table["note"][[0, 2]])


def test_ctrl_c_ends_the_series_and_keeps_its_rows():
    def impatient(instance, **options):
        signal.raise_signal(signal.SIGINT)
        return all_on_one(instance, **options)

    study = otmodel.compare(INSTANCE, ["voronoi", impatient, "exact"])
    assert study.interrupted
    assert study.table["method"].tolist() == ["voronoi", "impatient"]


def test_a_method_carries_options_of_its_own():
    (spec,) = method_specs(["milp+reduce=False+time-limit=2.5+label=plain"])
    assert spec.label == "plain"
    assert spec.options == {"method": "milp", "reduce": False, "time_limit": 2.5}


@pytest.mark.parametrize(
    "text",
    ["", "exakt", "exact+reduce=0", "exact+reduce", "exact+gapp=1", "exact+gap=7", "no:such"],
)
def test_a_slip_in_a_method_is_refused_before_any_solve(text):
    with pytest.raises(otmodel.InputError):
        otmodel.compare(INSTANCE, ["exact", text], on_start=pytest.fail)


def test_the_command_scores_a_solution_file_on_a_generated_instance(tmp_path, capsys):
    toml, ready, out = (str(tmp_path / name) for name in ("a.toml", "ready.json", "table.csv"))
    assert (
        main(["generate", "city", "--points", "9", "--uavs", "2", "--load", "5", "--out", toml])
        == 0
    )
    result = otmodel.solve(INSTANCE, method=all_on_one)
    write_result(result, ready)
    assert main(["compare", toml, "--solution", ready, "--out", out]) == 0
    assert "Proved: no solution needs less than" in capsys.readouterr().out
    powers = pd.read_csv(out, index_col="method")["power"]
    assert powers[ready] == pytest.approx(result.power, rel=1e-12)
    assert powers["exact"] == pytest.approx(least_power(INSTANCE), rel=1e-4)


def test_it_takes_every_option_of_solve_and_checks_them_first():
    heard, start = [], all_on_one(INSTANCE, seed=0, time_limit=0)
    study = otmodel.compare(
        INSTANCE, ["exact"], start=start, threads=None, on_progress=heard.append
    )
    assert study.table["power"][0] == pytest.approx(least_power(INSTANCE), rel=1e-4)
    assert heard
    with pytest.raises(otmodel.InputError, match="gap"):
        otmodel.compare(INSTANCE, ["exact"], start=start, gap=2, on_start=pytest.fail)
