"""Every way to a solver answers alike."""

from pathlib import Path

import pyomo.environ as pyo
import pytest

from otmodel import InputError
from otmodel.runtime.clock import Clock
from otmodel.solvers import others, table
from otmodel.solvers.registry import find_solver
from otmodel.solvers.run import Controls
from tests.solvers.models import cover, market_split


@pytest.fixture(params=["highs", "scip", "appsi_highs", "glpk", "cbc"])
def solver(request):
    try:
        return find_solver(request.param)
    except InputError as error:
        pytest.skip(str(error))


def test_the_optimum_counts_the_constant_and_is_left_in_the_variables(solver):
    model = cover()
    run = solver(model, Controls(), Clock(60))
    assert run.objective == pytest.approx(107)
    assert run.bound <= 107 + 1e-9
    assert [x.value for x in model.x.values()] == pytest.approx([1, 1, 0])
    assert run.stats.binaries == 3


def test_fixed_variables_count(solver):
    model = cover()
    model.x[2].fix(1)
    assert solver(model, Controls(), Clock(60)).objective == pytest.approx(108)


def test_relaxing_gives_the_lp(solver):
    run = solver(cover(), Controls(gap=1e-8, relax=True), Clock(60))
    assert run.bound == pytest.approx(105, rel=2e-4)


def test_infeasibility_is_told_apart_from_having_no_answer(solver):
    model = cover()
    model.few = pyo.Constraint(expr=sum(model.x.values()) <= 1)
    run = solver(model, Controls(), Clock(60))
    assert run.infeasible
    assert run.objective is None


@pytest.mark.parametrize("name", ["highs", "scip"])
def test_an_expired_clock_proves_nothing(name):
    pytest.importorskip("pyscipopt")
    run = find_solver(name)(market_split()[0], Controls(), Clock(0))
    assert run.bound <= 1


def test_scip_completes_a_start_and_stops_when_the_clock_does():
    pytest.importorskip("pyscipopt")
    model, planted = market_split()
    model.cost.expr += 1e-3 * model.x[planted.index(1)]
    for j, value in enumerate(planted):
        model.x[j].value = value
    clock = Clock(600)
    run = find_solver("scip")(model, Controls(on_bound=lambda _: clock.interrupt()), clock)
    assert clock.interrupted
    assert run.objective == pytest.approx(1.001)


def test_a_nonlinear_model_goes_to_scip():
    pytest.importorskip("pyscipopt")
    model = cover()
    model.cost.expr += pyo.exp(2 * model.x[1])
    run = find_solver("highs", linear=False)(model, Controls(), Clock(60))
    assert run.objective == pytest.approx(109)


def test_scip_keeps_ipopt_away_from_metis(tmp_path):
    pytest.importorskip("pyscipopt")
    from otmodel.solvers import scip

    scip._write(cover(), tmp_path / "model.nl")
    loaded, _ = scip._read(tmp_path / "model.nl", Controls())
    assert "mumps_pivot_order" in Path(loaded.getParam("nlpi/ipopt/optfile")).read_text()


@pytest.mark.parametrize(
    ("name", "linear", "hint"),
    [
        ("scip", True, r"otmodel\[scip\]"),
        ("highs", False, r"nonlinear model needs SCIP.*otmodel\[scip\]"),
        ("glpk", False, "no nonlinear model"),
        ("gurobi", True, "pip install gurobipy"),
    ],
)
def test_a_missing_solver_comes_with_a_hint(monkeypatch, name, linear, hint):
    monkeypatch.setattr(table, "find_spec", lambda _: None)
    monkeypatch.setattr(others, "is_available", lambda _: False)
    with pytest.raises(InputError, match=hint):
        find_solver(name, linear=linear)


def test_an_unknown_solver_is_one_line(capfd):
    with pytest.raises(InputError, match="try highs"):
        find_solver("no_such_solver")
    assert capfd.readouterr() == ("", "")
