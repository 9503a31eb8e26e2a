from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import otmodel
from tests.commands import shell as shell
from tests.edited_models import enumerated
from tests.enumeration import all_assignments, least_power, tiny_instance
from tests.evaluator import power_of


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


def test_an_edited_objective_gives_the_true_power_and_no_bound_on_it():
    posed = instance()
    model = otmodel.build(posed)
    model.power.expr += 1e6 * model.users[0]
    result = solve(posed, model)
    assignments, powers = all_assignments(posed)
    idle = (assignments == 0) @ posed.users.weights == 0
    assert result.power == pytest.approx(powers[idle].min(), rel=1e-4, abs=0)
    assert (result.status, result.lower_bound) == ("optimal", None)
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


def test_an_edited_objective_has_its_own_value_and_gap_at_the_true_powers():
    posed = instance()
    model = otmodel.build(posed, formulation="levels")
    model.worst = pyo.Var()
    model.above = pyo.Constraint(range(3), rule=lambda m, i: m.uav_power[i] <= m.worst)
    model.power.deactivate()
    model.fairness = pyo.Objective(expr=-model.worst, sense=pyo.maximize)
    result = solve(posed, model, load=True)
    least = enumerated(posed).uav_power.max(axis=1).min()
    assert result.objective.value == pytest.approx(-least, rel=1e-4, abs=0)
    assert result.objective.bound >= -least
    assert result.objective.gap <= 1e-4
    assert model.worst.value == pytest.approx(least, rel=1e-4, abs=0)


def test_load_writes_the_solution_into_the_model():
    posed = instance()
    model = otmodel.build(posed, formulation="levels")
    model.spare = pyo.Var()
    model.light = pyo.Constraint(expr=model.users[0] + model.spare == 20)
    model.x[1, 5].fix(1)  # a point with no users
    result = solve(posed, model, load=True)
    scored = otmodel.evaluate(posed, posed.fleet.sites, result.solution.assignment)
    assert [model.x[i, j].value for j, i in enumerate(result.solution.assignment)] == [1] * 7
    assert result.solution.assignment[5] == 1
    assert model.spare.value == pytest.approx(20 - scored.loads[0])
    assert [pyo.value(power) for power in model.uav_power.values()] == pytest.approx(scored.powers)
    assert pyo.value(model.power) * model.watts_per_unit == pytest.approx(result.power, rel=1e-6)
    assert not model.x[0, 0].fixed
    assert model.x[0, 0].bounds == (0, 1)


def test_an_lps_duals_are_in_watts_per_unit_of_the_row():
    posed = instance()

    def lp(limit, **options):
        model = otmodel.build(posed, formulation="disaggregated")
        model.light = pyo.Constraint(expr=1e-9 * model.users[2] <= 1e-9 * limit)
        return model, solve(posed, model, relax=True, **options).lower_bound

    model, bound = lp(0.4, load=True)
    assert pyo.value(model.users[2]) == pytest.approx(0.4)
    assert model.dual[model.light] < 0
    assert 1e-9 * model.dual[model.light] == pytest.approx((lp(0.41)[1] - bound) / 0.01, rel=1e-3)
    assert all(x.value is None for x in lp(0.4)[0].x.values())


def test_with_no_time_a_start_is_returned_if_it_keeps_the_edits():
    posed = instance()
    model = otmodel.build(posed)
    model.tied = pyo.Constraint(expr=model.users[0] == 2 * model.users[1] + 6)
    start = otmodel.Solution(posed.fleet.sites, [0, 0, 0, 0, 0, 0, 1])
    result = otmodel.solve_model(posed, model, start=start, time_limit=0)
    assert result.power <= power_of(posed, start) * (1 + 1e-12)
    assert (result.status, result.stopped_by, result.edited) == ("feasible", "time", True)


def test_an_edit_of_the_formulations_own_variables_counts():
    posed = instance()
    model = otmodel.build(posed, formulation="levels")
    model.uav[0].y[7].fix(1)
    table = enumerated(posed)
    assert_optimal(solve(posed, model), table.power[table.users[:, 0] == 7].min())


def test_a_special_ordered_set_counts():
    pytest.importorskip("pyscipopt")
    posed = instance()
    model = otmodel.build(posed)
    model.one = pyo.SOSConstraint(var=model.x, index=[(2, j) for j in range(7)], sos=1)
    table = enumerated(posed)
    assert_optimal(solve(posed, model), table.power[table.x[:, 2].sum(axis=1) <= 1].min())


@pytest.mark.parametrize("flies", [0, 1])
def test_a_candidate_can_be_barred_or_required(flies):
    posed = instance()
    posed = replace(
        posed, fleet=otmodel.Fleet.among([*posed.fleet.sites, [2000, 0, 200]], 2, bandwidth=2e6)
    )
    model, table = otmodel.build(posed), enumerated(posed)
    candidate = 3 if flies else table.users[table.power.argmin()].argmax()
    model.flies[candidate].fix(flies)
    others = np.delete(table.users, candidate, axis=1) > 0
    obeys = others.sum(axis=1) <= 1 if flies else table.users[:, candidate] == 0
    assert_optimal(solve(posed, model), table.power[obeys].min())


def test_a_power_cap_holds_for_split_points():
    posed = otmodel.generate("city-n60-k2-e2-s1-w-split")
    free = otmodel.solve(posed)
    cap = 0.8 * otmodel.evaluate(posed, posed.fleet.sites, free.solution.shares).powers[0]
    model = otmodel.build(posed)
    model.cap = pyo.Constraint(expr=model.uav_power[0] <= cap)
    result = solve(posed, model)
    assert result.status == "optimal"
    assert otmodel.evaluate(posed, posed.fleet.sites, result.solution.shares).powers[0] <= cap
    assert result.lower_bound > free.power


def test_a_forbidden_pair_at_2000_points_is_proved_and_passes_the_check(shell):
    posed = otmodel.load_instance("city-n2000-k10-e2-s1")
    free, model = otmodel.solve(posed), otmodel.build(posed)
    model.x[free.solution.assignment[0], 0].fix(0)
    result = solve(posed, model)
    assert result.status == "optimal"
    assert result.solution.assignment[0] != free.solution.assignment[0]
    assert result.lower_bound >= free.lower_bound
    otmodel.save(result, "plan.json")
    assert shell("check city-n2000-k10-e2-s1 plan.json").status == 0


def test_the_solver_gets_its_options():
    posed = instance()
    with pytest.raises(otmodel.InputError, match="no_such"):
        solve(posed, otmodel.build(posed), solver_options={"no_such": 1})


@pytest.mark.parametrize("is_kept", [True, False])
def test_an_edited_objective_with_no_time_gets_its_start_if_that_keeps_the_rows(is_kept):
    instance = otmodel.generate("city-n50-k2-e2-s1")
    start, model = otmodel.solve(instance).solution, otmodel.build(instance)
    model.worst = pyo.Var(bounds=(0, None if is_kept else 1e-6))
    model.below = pyo.Constraint(range(2), rule=lambda m, i: m.uav_power[i] <= m.worst)
    next(model.component_objects(pyo.Objective)).set_value(model.worst)
    result = otmodel.solve_model(instance, model, start=start, time_limit=1e-9)
    assert result.status == ("feasible" if is_kept else "unknown")
    assert all(row.active for row in model.component_data_objects(pyo.Constraint))
    if is_kept:
        powers = otmodel.evaluate(instance, start.positions, start.shares).powers
        assert result.objective.value == pytest.approx(powers.max())


def test_an_lp_that_is_cut_short_has_no_bound_and_says_why():
    instance = otmodel.generate("city-n50-k2-e2-s1")
    result = otmodel.solve_model(instance, otmodel.build(instance), relax=True, time_limit=1e-9)
    assert (result.lower_bound, result.stopped_by) == (None, "time")
