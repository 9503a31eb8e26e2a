"""A solve keeps its result when a solver or a side file fails."""

import errno
import tempfile

import numpy as np
import pyomo.environ as pyo
import pytest

import otmodel
from otmodel import InputWarning
from otmodel.solvers import highs
from tests.commands import shell  # noqa: F401
from tests.solvers.test_registry import need

NAME = "city-n12-k3-e2-s1"


@pytest.fixture
def no_temporary_folder(monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))


def test_a_certificate_that_cannot_be_written_leaves_the_solvers_bound(shell, monkeypatch):  # noqa: F811
    def fill_the_disk(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(np, "savez", fill_the_disk)
    run = shell(f"solve {NAME} --certificate proof.npz --out plan.json")
    (warning,) = (line for line in run.err.splitlines() if line.startswith("warning"))
    assert "not verified: cannot write proof.npz: No space" in warning
    assert (run.status, run.result["status"]) == (0, "optimal")
    assert not run.result.get("verified")
    assert "Power" in run.out
    assert shell(f"check {NAME} plan.json").status == 0


@pytest.mark.usefixtures("no_temporary_folder")
@pytest.mark.filterwarnings("ignore:solver had no effect")
@pytest.mark.parametrize("solver", ["scip", "cbc", "glpk"])
def test_a_solver_that_gets_no_temporary_file_leaves_the_bound_of_prices(solver):
    need(solver)
    instance = otmodel.generate(NAME)
    least = otmodel.solve(instance, gap=1e-9).power
    with pytest.warns(InputWarning, match="cannot be run"):
        result = otmodel.solve(instance, method="milp", solver=solver)
    assert 0.9 * least < result.lower_bound <= least * (1 + 1e-9)
    assert result.solution is not None


@pytest.mark.usefixtures("no_temporary_folder")
def test_highs_needs_no_temporary_folder(monkeypatch):
    monkeypatch.setattr(highs, "OWN_PROCESS_ABOVE", 0)
    result = otmodel.solve(otmodel.generate(NAME), method="milp", formulation="levels")
    assert result.status == "optimal"


def with_a_huge_loss(split, loss=1e30):
    rng = np.random.default_rng(0)
    losses = 10 ** rng.uniform(7, 9, (2, 8))
    losses[:, 0] = loss
    fleet = otmodel.Fleet.fixed([[200, 200], [800, 800]], altitude=100, bandwidth=2e6)
    users, table = otmodel.Users(rng.uniform(0, 1000, (8, 2))), otmodel.LossTable(losses)
    return otmodel.Instance(users, fleet, otmodel.Radio(table), split=split)


@pytest.mark.parametrize("loss", [1e22, 1e30])
@pytest.mark.parametrize("split", [False, True])
def test_huge_losses_leave_minlp_a_plan_and_one_line(capfd, split, loss):
    need("scip")
    instance = with_a_huge_loss(split, loss)
    with pytest.warns(InputWarning, match="SCIP cannot be trusted with a coefficient"):
        result = otmodel.solve(instance, method="milp", formulation="minlp")
    assert (result.status, result.lower_bound) == ("feasible", 0)
    with pytest.warns(InputWarning, match="coefficient"):
        relaxed = otmodel.solve_model(instance, otmodel.build(instance, "minlp"), relax=True)
    assert (relaxed.status, relaxed.lower_bound) == ("unknown", None)
    assert capfd.readouterr() == ("", "")


def test_huge_losses_leave_an_edited_model_a_plan():
    instance = with_a_huge_loss(split=False)
    model = otmodel.build(instance)
    model.few = pyo.Constraint(expr=model.users[0] <= 2)
    result = otmodel.solve_model(instance, model)
    assert result.status == "optimal"
    assert (result.solution.assignment == 0).sum() <= 2
