"""Solvers that Pyomo finds."""

import math
from types import SimpleNamespace

import pyomo.environ as pyo
import pytest
from pyomo.opt import SolverResults, TerminationCondition

from otmodel import InputError, InputWarning
from otmodel.runtime.clock import Clock
from otmodel.solvers import others
from otmodel.solvers.process import Task
from otmodel.solvers.registry import find_solver
from otmodel.solvers.run import Controls
from tests.solvers.models import cover, market_split


@pytest.fixture
def pretend(monkeypatch):
    """Puts a function in the place of every solver's `solve`, in this process."""
    monkeypatch.setattr(Task, "run_apart", Task.run_here)
    return lambda solve: monkeypatch.setattr(
        pyo, "SolverFactory", lambda _: SimpleNamespace(solve=solve, available=lambda **_: True)
    )


@pytest.mark.parametrize(("name", "is_proof"), [("cbc", True), ("ipopt", False)])
def test_only_a_global_solver_proves_infeasibility(pretend, name, is_proof):
    results = SolverResults()
    results.solver.termination_condition = TerminationCondition.infeasible
    pretend(lambda *_, **__: results)
    assert others.solve(name, cover(), Controls(), Clock(60)).infeasible == is_proof


def test_a_makers_error_is_one_line_and_loses_no_solution(pretend):
    def refuse(*_, **__):
        raise RuntimeError("Model too large\nfor size-limited license")

    pretend(refuse)
    with pytest.warns(InputWarning, match=r"gurobi refused .* too large for size-limited"):
        run = find_solver("gurobi")(cover(), Controls(), Clock(60))
    assert (run.objective, run.bound) == (None, -math.inf)


def test_an_option_that_a_maker_refuses_is_bad_input(pretend):
    def refuse(*_, **__):
        raise RuntimeError("Unknown parameter 'MipGapp'")

    pretend(refuse)
    with pytest.raises(InputError, match="gurobi refused an option: Unknown"):
        others.solve("gurobi", cover(), Controls(options={"MIPGapp": 1}), Clock(60))


def test_time_limits_are_in_wall_time_and_unconditional():
    assert others._settings("cbc", Controls(), 5)["timeMode"] == "elapsed"
    assert others._settings("xpress_direct", Controls(), 5)["timelimit"] == 5


def test_cplex_with_no_executable_is_called_directly(monkeypatch):
    monkeypatch.setattr(others, "is_available", lambda name: name == "cplex_direct")
    assert find_solver("cplex").args[0] == "cplex_direct"


def test_a_model_that_does_not_pickle_is_solved_in_its_own_process(capfd):
    model = cover()
    model.least = pyo.Param(initialize=1, mutable=True)
    model.last = pyo.Expression(rule=lambda m: m.least * m.x[2])
    model.forced = pyo.Constraint(rule=lambda m: m.last >= m.least)
    run = find_solver("appsi_highs")(model, Controls(tee=True), Clock(60))
    assert run.objective == pytest.approx(108)
    assert [x.value for x in model.x.values()] == pytest.approx([1, 0, 1])
    assert "HiGHS" in capfd.readouterr().out


def test_a_model_that_outlasts_its_trial_goes_on_in_its_own_process(monkeypatch):
    monkeypatch.setattr(others, "TRIAL_SECONDS", 1e-6)
    model, _ = market_split(rows=2, columns=12)
    run = find_solver("appsi_highs")(model, Controls(), Clock(600))
    assert -math.inf < run.bound <= run.objective == pytest.approx(1)
