from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import otmodel
from tests.enumeration import all_assignments, least_power, tiny_instance


def instance(load=2.0, split=False):
    rng = np.random.default_rng(1)
    users = otmodel.Users(rng.uniform(0, 900, (7, 2)), [1, 2, 1, 3, 1, 0, 1])
    fleet = otmodel.Fleet.fixed([[0, 0], [900, 0], [400, 800]], bandwidth=3e6 / load)
    return otmodel.Instance(users, fleet, split=split)


def solve(posed, model, **options):
    return otmodel.solve_model(posed, model, threads=1, time_limit=600, **options)


def assert_optimal(result, least):
    assert result.status == "optimal"
    assert result.lower_bound <= least * (1 + 1e-12)
    assert result.power >= least * (1 - 1e-12)


@pytest.mark.parametrize("name", ["levels", "disaggregated", "product", "piecewise", "minlp"])
@pytest.mark.parametrize("load", [2, 12])
def test_an_edit_that_forces_a_far_dearer_solution_is_solved_and_proved(name, load):
    if name == "minlp":
        pytest.importorskip("pyscipopt")
    posed = instance(load)
    model = otmodel.build(posed, formulation=name)
    model.crowded = pyo.Constraint(expr=model.users[0] >= 8)
    model.x[1, 2].fix(1)
    assignments, powers = all_assignments(posed)
    obeys = ((assignments == 0) @ posed.users.weights >= 8) & (assignments[:, 2] == 1)
    assert_optimal(solve(posed, model), powers[obeys].min())


def test_unedited_models_reach_the_optimum_of_enumeration():
    for seed in range(20):
        posed = tiny_instance(seed)
        if np.isfinite(least := least_power(posed)):
            assert_optimal(solve(posed, otmodel.build(posed)), least)


def test_an_edit_may_add_variables_and_the_model_is_left_alone():
    posed = instance()
    model = otmodel.build(posed, formulation="product").clone()
    model.flies = pyo.Var(range(3), domain=pyo.Binary)
    model.link = pyo.Constraint(range(3), rule=lambda m, i: m.users[i] <= 9 * m.flies[i])
    model.two = pyo.Constraint(expr=sum(model.flies.values()) <= 2)
    assignments, powers = all_assignments(posed)
    in_use = np.array([len(set(row[posed.users.weights > 0])) for row in assignments])
    rows = model.nconstraints()
    assert_optimal(solve(posed, model), powers[in_use <= 2].min())
    assert model.nconstraints() == rows
    assert all(x.value is None for x in model.x.values())


def test_split_points_obey_an_edit():
    posed = instance(split=True)
    model = otmodel.build(posed)
    model.idle = pyo.Constraint(expr=model.users[2] == 0)
    result = solve(posed, model)
    pair = otmodel.Fleet.fixed(posed.fleet.sites[:2], bandwidth=posed.fleet.bandwidth[:2])
    truth = otmodel.solve(otmodel.Instance(posed.users, pair, split=True), gap=1e-7)
    assert result.status == "optimal"
    assert result.lower_bound <= truth.power <= result.power * (1 + 1e-6)


def test_a_nonlinear_edit_goes_to_scip():
    pytest.importorskip("pyscipopt")
    posed = instance()
    model = otmodel.build(posed, formulation="levels")
    model.together = pyo.Constraint(expr=model.x[0, 0] * model.x[0, 3] == 1)
    assignments, powers = all_assignments(posed)
    assert_optimal(solve(posed, model), powers[(assignments[:, [0, 3]] == 0).all(axis=1)].min())


def test_an_impossible_edit_is_infeasible():
    posed = instance()
    model = otmodel.build(posed)
    model.too_many = pyo.Constraint(expr=model.users[0] >= 10)
    assert solve(posed, model).status == "infeasible"


def test_an_edited_objective_gives_the_true_power_and_no_bound():
    posed = instance()
    model = otmodel.build(posed)
    model.power.expr += 1e6 * model.users[0]
    result = solve(posed, model)
    assignments, powers = all_assignments(posed)
    idle = (assignments == 0) @ posed.users.weights == 0
    assert result.power == pytest.approx(powers[idle].min(), rel=1e-4, abs=0)
    assert (result.status, result.lower_bound) == ("feasible", None)
    with pytest.raises(otmodel.InputError, match="edited objective"):
        solve(posed, model, relax=True)


def test_the_lp_bounds_are_valid_and_disaggregation_tightens_them():
    posed = tiny_instance(0, uavs=3, points=8)
    posed = replace(posed, users=otmodel.Users(posed.users.xy))
    weak, strong = (
        solve(posed, otmodel.build(posed, formulation=name), relax=True)
        for name in ("levels", "disaggregated")
    )
    assert weak.solution is None
    assert 0 < weak.lower_bound < strong.lower_bound <= least_power(posed)


def test_transport_keeps_its_loads_and_proves_nothing():
    posed = instance(split=True)
    result = solve(posed, otmodel.build(posed, formulation="transport", loads=[1.5, 2.5, 5]))
    loads = result.solution.shares.totals(posed.users.weights, 3)
    assert loads == pytest.approx([1.5, 2.5, 5])
    assert result.lower_bound is None


def test_a_model_of_another_instance_is_refused():
    with pytest.raises(otmodel.InputError, match="another instance"):
        solve(instance(), otmodel.build(instance(load=3)))
    with pytest.raises(otmodel.InputError, match=r"otmodel\.build"):
        solve(instance(), pyo.ConcreteModel())
