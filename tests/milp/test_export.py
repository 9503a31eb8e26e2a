import re

import numpy as np
import pandas as pd
import pytest

import otmodel
from otmodel.cli.app import main
from tests.enumeration import least_power, tiny_instance
from tests.exported import highs_optimum


def instance(noise=1e-11):
    rng = np.random.default_rng(3)
    users = otmodel.Users(rng.uniform(0, 900, (7, 2)), [1, 2, 3, 1, 2, 3, 3])
    fleet = otmodel.Fleet.fixed([[0, 0], [900, 0], [400, 800]], bandwidth=2e6, max_users=7)
    return otmodel.Instance(users, fleet, otmodel.Radio(noise=noise))


def watts_per_unit(path):
    return float(re.search(r"watts = objective \* (\S+)", path.read_text().splitlines()[0])[1])


def in_highs(path):
    return highs_optimum(path) * watts_per_unit(path)


def in_scip(path):
    scip = pytest.importorskip("pyscipopt").Model()
    scip.hideOutput()
    scip.readProblem(str(path))
    scip.optimize()
    assert scip.getStatus() == "optimal"
    return scip.getObjVal() * watts_per_unit(path)


@pytest.mark.parametrize("name", ["levels", "disaggregated", "product", "piecewise", "transport"])
def test_highs_and_scip_read_back_the_same_optimum(tmp_path, name):
    posed, optima = instance(), []
    for kind, readers in {
        "lp": [in_highs, in_scip],
        "mps": [in_highs, in_scip],
        "nl": [in_scip],
    }.items():
        otmodel.export(posed, tmp_path / f"model.{kind}", name)
        optima += [read(tmp_path / f"model.{kind}") for read in readers]
    assert optima == pytest.approx([optima[0]] * 5, rel=1e-5)
    ratio = optima[0] / least_power(posed)
    low, high = {"product": (0.9, 1), "piecewise": (0.1, 1), "transport": (1, 9)}.get(name, (1, 1))
    assert low - 1e-6 <= ratio <= high + 1e-6


@pytest.mark.parametrize("noise", [1e-30, 1e10])
def test_the_optimum_survives_any_size_of_watts(tmp_path, noise):
    otmodel.export(instance(noise), tmp_path / "model.lp")
    assert in_highs(tmp_path / "model.lp") / least_power(instance(noise)) == pytest.approx(1)


def test_the_true_objective_goes_out_as_nl_only(tmp_path):
    with pytest.raises(otmodel.InputError, match=r"\.nl"):
        otmodel.export(instance(), tmp_path / "model.lp", "minlp")
    assert not list(tmp_path.iterdir())
    otmodel.export(instance(), tmp_path / "model.nl", "minlp")
    assert in_scip(tmp_path / "model.nl") / least_power(instance()) == pytest.approx(1, rel=1e-4)


def test_the_csv_has_the_exact_numbers(tmp_path):
    posed = tiny_instance(4)
    otmodel.export(posed, tmp_path / "numbers.csv")
    table = pd.read_csv(tmp_path / "numbers.csv", dtype=str).map(float)
    np.testing.assert_array_equal(table[["x", "y"]], posed.users.xy)
    np.testing.assert_array_equal(table["weight"], posed.users.weights)
    np.testing.assert_array_equal(table.filter(like="loss_").T, posed.path_loss(posed.fleet.sites))


def test_the_command_exports_and_refuses_in_one_line(tmp_path, capsys):
    source, out = str(tmp_path / "instance.toml"), tmp_path / "model.mps"
    otmodel.write_instance(instance(), source)
    assert main(["export", source, "--formulation", "levels", "--out", str(out)]) == 0
    assert in_highs(out) / least_power(instance()) == pytest.approx(1)
    for flags in (
        ["--out", str(tmp_path / "model.txt")],
        ["--out", str(out), "--altitude", "100:300"],
        ["--out", str(out), "--split", "--formulation", "levels"],
        ["--out", str(out), "--formulation", "transport", "--loads", "1,2"],
    ):
        capsys.readouterr()
        assert main(["export", source, *flags]) == 2
        assert capsys.readouterr().err.count("\n") == 1


@pytest.mark.parametrize("name", ["model.lp", "model.LP", "model.mps", "model.nl"])
def test_an_export_is_silent(tmp_path, caplog, name):
    otmodel.export(instance(), tmp_path / name)
    assert not caplog.records
