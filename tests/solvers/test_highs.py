"""The traps of handing a model to HiGHS, one by one."""

import math
import multiprocessing
import os
import signal

import numpy as np
import pyomo.environ as pyo
import pytest

from otmodel.runtime.clock import Clock
from otmodel.runtime.signals import catching_ctrl_c
from otmodel.solvers import highs, highs_run
from otmodel.solvers.run import Controls, SolverError
from tests.solvers.models import cover, market_split


def solve(model, **controls):
    return highs.solve(model, Controls(**controls), Clock(60))


def test_an_entry_too_large_is_an_error_and_not_an_optimum():
    model = cover()
    model.huge = pyo.Constraint(expr=1e15 * model.x[0] <= 1e15)
    with pytest.raises(SolverError, match="1e15"):
        solve(model)


def test_an_entry_that_is_not_a_number_is_an_error():
    model = cover()
    model.cost.expr += math.inf * model.x[0]
    with pytest.raises(SolverError, match="not finite"):
        solve(model)


def test_a_misspelt_option_is_an_error(monkeypatch):
    monkeypatch.setattr(highs_run, "_HEURISTICS", ["mip_alow_restart"])
    with pytest.raises(SolverError, match="mip_alow_restart"):
        solve(cover())


def test_dropped_entries_cut_off_no_solution():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(1000), bounds=(0, 1))
    model.y = pyo.Var(bounds=(0, 1))
    model.enough = pyo.Constraint(expr=model.y + 1e-9 * sum(model.x.values()) >= 1 + 9e-7)
    model.cost = pyo.Objective(expr=model.y)
    assert solve(model).bound == pytest.approx(1 - 1e-7, abs=1e-9)


def test_a_model_with_no_variables_left_is_its_constant():
    model = cover()
    model.x.fix(1)
    assert solve(model).bound == 112
    model.x.fix(0)
    assert solve(model).infeasible


def test_a_partial_start_is_completed_and_survives_an_early_stop():
    model, planted = market_split()
    for j, value in enumerate(planted):
        model.x[j].value = value
    clock = Clock(60)
    run = highs.solve(model, Controls(on_bound=lambda _: clock.interrupt()), clock)
    assert run.objective == pytest.approx(1)


def test_ctrl_c_keeps_the_incumbent():
    model, _ = market_split()
    for x in model.x.values():
        x.value = 0
    clock = Clock(60)

    def press_once(_):
        if not clock.interrupted:
            os.kill(os.getpid(), signal.SIGINT)

    with catching_ctrl_c(clock.interrupt):
        run = highs.solve(model, Controls(on_bound=press_once), clock)
    assert clock.stop_reason == "interrupt"
    assert run.bound <= 1 < run.objective == pytest.approx(pyo.value(model.cost))


def test_an_unfinished_lp_gives_no_bound():
    model, _ = market_split()
    assert highs.solve(model, Controls(relax=True), Clock(0)).bound == -math.inf


def test_the_number_of_threads_may_change_between_runs():
    assert [solve(cover(), threads=n).objective for n in (2, 1, 3)] == pytest.approx([107] * 3)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_child_forked_after_a_threaded_run_can_solve():
    solve(cover(), threads=2, presolve=False)
    child = multiprocessing.get_context("fork").Process(
        target=lambda: solve(cover(), threads=2, presolve=False), daemon=True
    )
    child.start()
    child.join(120)
    assert child.exitcode == 0


def test_runs_repeat():
    def answer():
        model, _ = market_split(rows=2, columns=12)
        return solve(model, seed=2**40).stats.nodes, [x.value for x in model.x.values()]

    np.testing.assert_equal(answer(), answer())


def test_a_large_model_is_solved_or_refused_in_its_own_process(monkeypatch):
    monkeypatch.setattr(highs, "OWN_PROCESS_ABOVE", 0)
    model = cover()
    assert solve(model).bound == pytest.approx(107)
    assert [x.value for x in model.x.values()] == pytest.approx([1, 1, 0])
    model.huge = pyo.Constraint(expr=1e15 * model.x[0] <= 1e15)
    with pytest.raises(SolverError, match="1e15"):
        solve(model)


def test_a_process_that_is_ended_leaves_its_last_solution_and_bound(monkeypatch):
    monkeypatch.setattr(highs, "OWN_PROCESS_ABOVE", 0)
    model, _ = market_split()
    for x in model.x.values():
        x.value = 0
    clock = Clock(600)
    run = highs.solve(model, Controls(on_bound=lambda b: b > 0.5 and clock.interrupt()), clock)
    assert 0.5 < run.bound <= 1 + 1e-9 < run.objective == pytest.approx(pyo.value(model.cost))


@pytest.mark.parametrize(("relax", "way"), [(False, "run_apart"), (True, "run_here")])
def test_a_model_whose_root_could_outlast_ctrl_c_gets_a_process(monkeypatch, relax, way):
    ways = []
    for name in ("run_apart", "run_here"):
        monkeypatch.setattr(highs.Task, name, lambda *_, n=name: ways.append(n) or highs.Findings())
    highs.solve(market_split(rows=1, columns=6000)[0], Controls(relax=relax), Clock(600))
    assert ways == [way]
