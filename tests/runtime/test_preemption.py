import gc
import logging
import threading

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.optimize
from pyomo.core.expr.visitor import identify_mutable_parameters, identify_variables

import otmodel
from otmodel.location.step import relocate
from otmodel.milp.size import built_in_time
from otmodel.runtime.clock import Clock
from otmodel.runtime.preemption import in_time


def endless(*_):
    while True:
        try:
            sum(range(100))
        except Exception:
            continue


def test_work_that_ends_in_time_gives_its_answer_or_its_error():
    clock = Clock(600)
    assert in_time(lambda: 7, clock) == 7
    assert clock.stop_reason == "converged"
    with pytest.raises(ZeroDivisionError):
        in_time(lambda: 1 / 0, clock)


def test_endless_work_is_stopped_in_any_thread():
    clock, answers = Clock(600), []
    thread = threading.Thread(target=lambda: answers.append(in_time(endless, clock.part(0.01))))
    thread.start()
    thread.join()
    assert (answers, clock.stop_reason) == ([None], "time")


def test_a_model_that_is_given_up_logs_no_error(caplog):
    clock = Clock(600)

    def build():
        model = pyo.ConcreteModel()
        model.rows = pyo.Constraint(range(2), rule=lambda *_: endless(clock.interrupt()))

    with caplog.at_level(logging.WARNING):
        assert built_in_time(build, clock) is None
    assert not caplog.records


def test_the_collector_rests_while_a_model_is_built_and_only_then():
    """An interruption that falls into one of its callbacks would be lost."""
    assert built_in_time(gc.isenabled, Clock(600)) is False
    assert built_in_time(endless, Clock(0.01)) is None
    assert gc.isenabled()


def test_a_formulation_that_never_returns_ends_with_the_time_limit():
    class Endless(otmodel.Formulation):
        name, build = "endless", endless

    instance = otmodel.generate("city-n50-k2-e2-s1")
    result = otmodel.solve(instance, formulation=Endless(), reduce=False, time_limit=0.3)
    assert (result.status, result.stopped_by) == ("feasible", "time")


@pytest.mark.parametrize("descent", ["L-BFGS-B", "SLSQP"])
def test_a_descent_ends_within_a_step_of_ctrl_c_and_moves_no_uav(monkeypatch, descent):
    users = otmodel.Users([[0, 0], [10, 0], [0, 30], [400, 0]], [9, 9, 9, 1])
    instance = otmodel.Instance(users, otmodel.Fleet.free(1, altitude=(50, 500)), max_range=210)
    start, clock, calls = otmodel.Solution([[200, 5, 400]], np.zeros(4)), Clock(600), []
    minimize = scipy.optimize.minimize

    def interrupted(*arguments, method, **keywords):
        if method == descent:
            clock.interrupt()
        answer = minimize(*arguments, method=method, **keywords)
        calls.append(method)
        return answer

    monkeypatch.setattr(scipy.optimize, "minimize", interrupted)
    assert (relocate(instance, start, clock=clock) == start.positions).all()
    assert clock.interrupted
    assert descent not in calls


@pytest.mark.parametrize("walk", [identify_variables, identify_mutable_parameters])
def test_a_walk_that_is_stopped_half_way_leaves_pyomo_usable(walk, monkeypatch):
    model = pyo.ConcreteModel()
    model.x, model.p = pyo.Var(), pyo.Param(initialize=2, mutable=True)
    term, clock = model.p * model.x, Clock(60)
    with monkeypatch.context() as patch:
        patch.setattr(type(term), "args", property(lambda _: endless(clock.interrupt())))
        assert in_time(lambda: list(walk(term)), clock) is None
    (found,) = walk(term)
    assert found is (model.x if walk is identify_variables else model.p)
