"""The limits hold whatever a solver does."""

import psutil
import pyomo.environ as pyo
import pytest

from otmodel import InputWarning
from otmodel.runtime.clock import Clock
from otmodel.solvers import highs, limits, process
from otmodel.solvers.process import Task
from otmodel.solvers.registry import find_solver
from otmodel.solvers.run import Controls
from tests.solvers import stalled
from tests.solvers.models import market_split


def run_until_ctrl_c(task):
    clock = Clock(600)
    return task.run_apart(Controls(on_bound=lambda _: clock.interrupt()), clock)


def has_ended(pid):
    try:
        psutil.Process(pid).wait(1)
    except psutil.TimeoutExpired:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        pass
    return True


def test_a_deaf_solver_is_killed_with_all_that_it_started():
    found = run_until_ctrl_c(Task("fake", stalled.stall))
    assert (found.run.objective, found.run.bound) == (3, 2)
    assert has_ended(int(found.values[0]))


def test_a_deaf_solver_is_killed_at_the_time_limit():
    clock = Clock(600)
    controls = Controls(on_bound=lambda _: setattr(clock, "_limit", 0))
    assert Task("fake", stalled.stall).run_apart(controls, clock).run.bound == 2


def test_a_solver_is_asked_before_it_is_killed(monkeypatch):
    monkeypatch.setattr(process, "LONGEST_HASTY_GRACE", 60)
    assert run_until_ctrl_c(Task("fake", stalled.obey, grace=60)).run.bound == 2.25


@pytest.mark.parametrize(
    ("minimise", "cause"),
    [(stalled.hoard, "memory limit of 0.25 GB"), (stalled.crash, "status -9: out of luck")],
)
def test_a_solver_that_is_lost_leaves_its_findings_and_a_warning(monkeypatch, minimise, cause):
    monkeypatch.setattr(limits, "MEMORY_LIMIT", 2.5e8)
    with pytest.warns(InputWarning, match=cause):
        found = Task("fake", minimise).run_apart(Controls(), Clock(600))
    assert (found.run.objective, found.run.bound, found.values.tolist()) == (3, 2, [7])


def test_memory_is_limited_in_this_process_too(monkeypatch):
    monkeypatch.setattr(limits, "MEMORY_LIMIT", -1e12)
    with pytest.warns(InputWarning, match="HiGHS was stopped at its memory limit"):
        assert highs.solve(market_split()[0], Controls(), Clock(600)).bound <= 1


@pytest.mark.parametrize("name", ["highs", "scip"])
def test_a_real_solver_that_is_killed_leaves_its_last_solution_and_bound(monkeypatch, name):
    pytest.importorskip("pyscipopt")
    monkeypatch.setattr(f"otmodel.solvers.{name}.OWN_PROCESS_ABOVE", 0)
    monkeypatch.setattr(process, "LONGEST_HASTY_GRACE", 0)
    (model, _), clock = market_split(), Clock(600)
    for x in model.x.values():
        x.value = 0
    run = find_solver(name)(
        model, Controls(on_bound=lambda b: b > 0.5 and clock.interrupt()), clock
    )
    assert 0.5 < run.bound <= 1 + 1e-9 < run.objective == pytest.approx(pyo.value(model.cost))
