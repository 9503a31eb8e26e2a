"""Every way to a solver answers alike."""

import math
from pathlib import Path

import pyomo.environ as pyo
import pytest

from otmodel import InputError
from otmodel.problem import extras
from otmodel.runtime.clock import Clock
from otmodel.solvers import others
from otmodel.solvers.registry import find_solver
from otmodel.solvers.run import Controls
from tests.solvers.models import cover, market_split


@pytest.fixture(params=["highs", "scip", "appsi_highs", "glpk", "cbc", "gurobi", "cplex", "xpress"])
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
    from otmodel.solvers import scip, scip_run

    model, path = cover(), tmp_path / "model.nl"
    described = scip._described(model, path, scip._write(model, path, [], Clock(60)), [])
    loaded, _ = scip_run._read(described, Controls())
    assert "mumps_pivot_order" in Path(loaded.getParam("nlpi/ipopt/optfile")).read_text()


@pytest.mark.parametrize(
    ("name", "linear", "hint"),
    [
        ("scip", True, "-m pip install pyscipopt"),
        ("highs", False, r"nonlinear model needs pyscipopt.*pip install pyscipopt"),
        ("glpk", False, "no nonlinear model"),
        ("gurobi", True, "pip install gurobipy"),
    ],
)
def test_a_missing_solver_comes_with_a_hint(monkeypatch, name, linear, hint):
    monkeypatch.setattr(extras, "find_spec", lambda _: None)
    monkeypatch.setattr(others, "is_available", lambda _: False)
    with pytest.raises(InputError, match=hint):
        find_solver(name, linear=linear)


def test_an_unknown_solver_is_one_line(capfd):
    with pytest.raises(InputError, match="try highs"):
        find_solver("no_such_solver")
    assert capfd.readouterr() == ("", "")


def need(name):
    try:
        return find_solver(name)
    except InputError as error:
        pytest.skip(str(error))


def test_an_objective_to_maximise_is_negated(solver):
    model = cover()
    model.cost.sense = pyo.maximize
    run = solver(model, Controls(), Clock(60))
    assert run.objective == pytest.approx(-112)
    assert -112.1 < run.bound <= -112 + 1e-9


def test_relaxing_leaves_the_fractions_in_the_model(solver):
    model = cover()
    solver(model, Controls(relax=True), Clock(60))
    assert [x.value for x in model.x.values()] == pytest.approx([1, 0.5, 0])
    assert model.x[1].is_binary()


def diet(shift):
    """An LP with a row of every kind. `shift` moves the sides of those that it names."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(7), domain=pyo.Integers, bounds=(0, 10))
    x, at = model.x, lambda name: shift.get(name, 0)
    x[6].fix(1)
    model.least = pyo.Constraint(expr=2 * x[0] + x[1] >= 3 + at("least"))
    model.most = pyo.Constraint(expr=x[1] + x[6] <= 1.5 + at("most"))
    model.equal = pyo.Constraint(expr=x[2] - x[0] == 0.25 + at("equal"))
    model.floor = pyo.Constraint(expr=(1 + at("floor"), 2 * x[3], 4 + at("floor")))
    model.roof = pyo.Constraint(expr=(1 + at("roof"), 4 * x[4], 5 + at("roof")))
    model.slack = pyo.Constraint(expr=x[5] + x[0] <= 50 + at("slack"))
    model.constant = pyo.Constraint(expr=x[6] <= 2 + at("constant"))
    model.cost = pyo.Objective(expr=3 * x[0] + x[1] + 2 * x[2] + 7 * x[3] - 5 * x[4] + x[5])
    return model


@pytest.mark.parametrize(
    "name", ["highs", "appsi_highs", "glpk", "cbc", "gurobi", "cplex", "xpress"]
)
def test_duals_are_the_slopes_of_the_optimum(name):
    solver, model, controls = need(name), diet({}), Controls(relax=True)
    run = solver(model, controls, Clock(60))
    assert len(run.duals) == 7
    for row, dual in run.duals.items():
        moved = solver(diet({row.name: 0.01}), controls, Clock(60))
        assert dual == pytest.approx((moved.objective - run.objective) / 0.01, abs=1e-5)
    assert solver(cover(), Controls(), Clock(60)).duals is None


@pytest.mark.parametrize("name", ["highs", "scip"])
def test_a_node_limit_leaves_a_valid_bound(name):
    run = need(name)(market_split()[0], Controls(node_limit=5, heuristics=False), Clock(600))
    assert 1 <= run.stats.nodes <= 5
    assert run.bound == pytest.approx(1)


@pytest.mark.parametrize(
    ("name", "option"),
    [
        *(("highs", "mip_rel_gap"), ("scip", "limits/gap"), ("cbc", "ratio"), ("glpk", "mipgap")),
        *(("gurobi", "MIPGap"), ("cplex", "mip_tolerances_mipgap"), ("xpress", "miprelstop")),
    ],
)
@pytest.mark.filterwarnings("ignore:.*not known to hold")
def test_a_gap_that_the_user_loosens_leaves_the_bound_valid(name, option):
    gap = "1000" if name == "scip" else "0.999"  # SCIP divides by the bound.
    run = need(name)(market_split()[0], Controls(options={option: gap}), Clock(20))
    assert run.bound <= 1 + 1e-6 < run.objective


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("highs", {"mip_rel_gapp": 1}, "did you mean 'mip_rel_gap'"),
        ("highs", {"mip_rel_gap": "wide"}, "takes a number"),
        ("highs", {"mip_rel_gap": "nan"}, "takes a number"),
        ("highs", {"mip_rel_gap": "-1"}, "cannot be"),
        ("highs", {"threads": "1.5"}, "takes a whole number"),
        ("highs", {"threads": "1e30"}, "cannot be"),
        ("highs", {"presolve": "perhaps"}, "cannot be"),
        ("highs", {"mip_detect_symmetry": "perhaps"}, "true or false"),
        ("scip", {"limits/gapp": 1}, "did you mean 'limits/gap'"),
        ("scip", {"limits/gap": "-1"}, "cannot be"),
        ("scip", {"limits/nodes": "1e30"}, "cannot be"),
        ("scip", {"lp/initalgorithm": "dual"}, "cannot be"),
    ],
)
def test_a_bad_option_is_one_line(capfd, name, options, cause):
    with pytest.raises(InputError, match=cause):
        need(name)(cover(), Controls(options=options), Clock(60))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("is_apart", [False, True])
@pytest.mark.parametrize(("name", "word"), [("highs", "HiGHS"), ("scip", "SCIP Status")])
def test_the_log_shows_only_on_request(monkeypatch, capfd, name, word, is_apart):
    solver = need(name)
    if is_apart:
        monkeypatch.setattr(f"otmodel.solvers.{name}.OWN_PROCESS_ABOVE", 0)
    assert solver(cover(), Controls(), Clock(60)).bound == pytest.approx(107)
    assert capfd.readouterr() == ("", "")
    solver(cover(), Controls(tee=True), Clock(60))
    assert word in capfd.readouterr().out


def ordered():
    """The optimum is −7: the sets overlap, and have an unused and a fixed member."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(5), bounds=(0, 1))
    x = model.x
    x[4].fix(1)
    model.two = pyo.SOSConstraint(var=x, index=[0, 1, 2], sos=2)
    model.one = pyo.SOSConstraint(var=x, index=[2, 3, 4], sos=1)
    model.cost = pyo.Objective(expr=-2 * x[0] - 3 * x[2] - 4 * x[3] - 5 * x[4])
    return model


def test_sos_constraints_go_to_scip():
    pytest.importorskip("pyscipopt")
    model = ordered()
    assert find_solver("highs")(model, Controls(), Clock(60)).objective == pytest.approx(-7)
    model.one.deactivate()
    assert find_solver("highs")(model, Controls(), Clock(60)).objective == pytest.approx(-12)
    assert (model.one.active, model.two.active) == (False, True)


@pytest.mark.parametrize("name", ["highs", "appsi_highs"])
def test_sos_constraints_without_scip_are_refused(monkeypatch, name):
    monkeypatch.setattr(extras, "find_spec", lambda _: None)
    with pytest.raises(InputError, match="SOS"):
        find_solver(name)(ordered(), Controls(), Clock(60))


def test_a_logical_constraint_is_not_dropped(solver):
    model = cover()
    model.flag = pyo.BooleanVar()
    model.rule = pyo.LogicalConstraint(expr=~model.flag)
    with pytest.raises(InputError, match="transform it"):
        solver(model, Controls(), Clock(60))


def test_the_hand_over_of_a_long_model_ends_with_the_clock(solver):
    model = cover()
    model.many = pyo.Constraint(range(1000), rule=lambda m, k: m.x[0] <= k + 1)
    model.never_reached = pyo.Constraint(expr=model.unused >= 1)
    model.unused.fix(0)
    assert solver(model, Controls(), Clock(60)).infeasible
    assert solver(model, Controls(), Clock(0)).bound == -math.inf
