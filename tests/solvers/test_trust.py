"""A solver's claims count only under options that are known to leave them valid."""

import math
from fnmatch import filter as matching
from pathlib import Path

import highspy
import pyomo.environ as pyo
import pytest

import otmodel
from otmodel import InputWarning
from otmodel.bench.plan import Case, plan
from otmodel.runtime.clock import Clock
from otmodel.solvers.run import Controls
from otmodel.solvers.trust import SAFE_OPTIONS, doubted_options
from tests.solvers.models import cover
from tests.solvers.test_registry import need

NAME = "city-n12-k3-e2-s1"
LOOSE = {"mip_feasibility_tolerance": 1e-3}


def doubting(cause):
    return pytest.warns(InputWarning, match=f"not known to hold under .*{cause}")


@pytest.fixture(scope="module")
def instance():
    return otmodel.generate(NAME)


@pytest.fixture(scope="module")
def least(instance):
    return otmodel.solve(instance, gap=1e-9).power


@pytest.mark.parametrize(
    ("name", "option", "value"),
    [
        ("highs", "dual_feasibility_tolerance", 1e-3),
        ("highs", "presolve", "on"),
        ("highs", "user_objective_scale", 3),
        ("appsi_highs", "objective_bound", 200),
        ("scip", "numerics/dualfeastol", 1e-3),
        ("cbc", "increment", 5),
        ("glpk", "mipgap", 1e-3),
        ("gurobi", "IntFeasTol", 1e-3),
        ("cplex", "mip_tolerances_objdifference", 0.5),
        ("xpress", "mipaddcutoff", -0.5),
    ],
)
def test_an_unlisted_option_leaves_the_solution_and_no_bound(name, option, value):
    model, heard = cover(), []
    with doubting(option):
        run = need(name)(model, Controls(options={option: value}, on_bound=heard.append), Clock(60))
    assert run.objective is not None
    assert pyo.value(model.cost) >= 107 - 1e-6
    assert (run.bound, run.stats.root_bound, heard) == (-math.inf, None, [])


@pytest.mark.parametrize(
    ("name", "option"), [("highs", "objective_bound"), ("cbc", "cutoff"), ("gurobi", "Cutoff")]
)
@pytest.mark.parametrize("relax", [False, True])
def test_a_cutoff_proves_no_infeasibility(name, option, relax):
    with doubting(option):
        run = need(name)(cover(), Controls(relax=relax, options={option: 1}), Clock(60))
    assert (run.bound, run.duals) == (-math.inf, None)


def test_a_solution_of_a_relaxed_model_is_dropped():
    with doubting("solve_relaxation"):
        run = need("highs")(cover(), Controls(options={"solve_relaxation": True}), Clock(60))
    assert (run.objective, run.bound) == (None, -math.inf)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("highs", {"random_seed": 7, "presolve": "off"}),
        ("scip", {"heuristics/rins/freq": -1}),
        ("cbc", {"threads": 1}),
        ("glpk", {"tmlim": 50}),
        ("gurobi", {"MIPFocus": 2}),
        ("cplex", {"emphasis_mip": 2}),
        ("xpress", {"randomseed": 2}),
    ],
)
def test_a_listed_option_leaves_the_bound_and_the_verdict(name, options):
    solver, model, controls = need(name), cover(), Controls(options=options)
    assert solver(model, controls, Clock(60)).bound == pytest.approx(107, rel=2e-4)
    model.few = pyo.Constraint(expr=sum(model.x.values()) <= 1)
    assert solver(model, controls, Clock(60)).infeasible


def test_every_listed_option_of_highs_and_scip_exists():
    names = [*pytest.importorskip("pyscipopt").Model().getParams(), *dir(highspy.HighsOptions)]
    assert [p for p in SAFE_OPTIONS["highs"] if not matching(names, p.partition("=")[0])] == []


def test_what_a_solver_reads_unasked_counts_as_options(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("gurobi.env").write_text("# mine\nThreads 2\n\n")
    assert doubted_options("gurobi", {}) == []
    Path("gurobi.env").write_text("Threads 2\nCutoff 1\n")
    for name in ("gurobi", "gurobi_direct", "appsi_gurobi"):
        assert "Cutoff in gurobi.env" in doubted_options(name, {})
    assert doubted_options("highs", {}) == []
    monkeypatch.setenv("baron_options", "epsr=0.5")
    assert doubted_options("baron", {}) == ["the environment's baron_options"]


def test_assuming_convexity_proves_nothing(instance):
    need("scip")
    options = {"constraints/nonlinear/assumeconvex": True}
    with doubting("assumeconvex"):
        result = otmodel.solve(instance, method="milp", formulation="minlp", solver_options=options)
    assert (result.status, result.lower_bound, result.model.root_bound) == ("feasible", 0, None)
    assert not any(step.bound for step in result.history)


def test_a_full_model_gives_its_solution_alone(instance, least):
    with doubting("tolerance"):
        result = otmodel.solve(instance, method="milp", formulation="levels", solver_options=LOOSE)
    assert (result.status, result.lower_bound) == ("feasible", 0)
    assert result.power == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize("way", [{}, {"formulation": "levels", "strengthen": True}])
def test_the_bounds_of_prices_still_count(instance, least, way):
    with doubting("tolerance"):
        result = otmodel.solve(instance, method="milp", solver_options=LOOSE, **way)
    assert 0.9 * least < result.lower_bound <= least * (1 + 1e-9)


def test_an_lp_and_another_objective_get_no_bound(instance, least):
    model = otmodel.build(instance)
    with doubting("tolerance"):
        relaxed = otmodel.solve_model(instance, model, relax=True, solver_options=LOOSE)
    assert (relaxed.status, relaxed.lower_bound) == ("unknown", None)
    model.spare = pyo.Var(bounds=(0, 1))  # with a variable of one's own, it is solved as it stands
    model.power.expr = 2 * model.power.expr + model.spare
    with doubting("tolerance"):
        result = otmodel.solve_model(instance, model, solver_options=LOOSE)
    assert result.objective.bound is None
    assert result.power == pytest.approx(least, rel=1e-4)


def test_a_comparison_and_a_benchmark_tell_of_it(instance):
    methods = ["milp+formulation=levels"]
    with doubting("tolerance"):
        table = otmodel.compare(instance, methods, solver_options=LOOSE).table
    assert table[["status", "lower_bound"]].to_numpy().tolist() == [["feasible", 0]]
    with doubting("tolerance"):
        plan([Case(NAME)], methods, [0], solver_options=LOOSE)
