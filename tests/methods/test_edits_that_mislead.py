"""Edits that a search could overlook or misjudge: each is honoured, or refused."""

import numpy as np
import pyomo.environ as pyo
import pytest

import otmodel
from otmodel.milp import edits, scaled_model
from otmodel.milp.completion import Completion
from tests.edited_models import enumerated
from tests.methods.test_edited import assert_optimal, solve

XY = [[0, 0], [100, 50], [200, 300], [900, 800], [700, 100]]
SITES = [[100, 100, 200], [800, 700, 200], [600, 100, 200]]


def instance(among=None, split=False, noise=1.0, weights=(1, 2, 1, 3), **limits):
    fleet = otmodel.Fleet.fixed(SITES, bandwidth=4e6, **limits)
    if among:
        fleet = otmodel.Fleet.among(SITES, among, bandwidth=4e6)
    radio = otmodel.Radio(noise=otmodel.Radio().noise * noise, as_given=True)
    return otmodel.Instance(otmodel.Users(XY[: len(weights)], weights), fleet, radio, split=split)


def served(model):
    return sum(model.x[i, 3] for i in range(3))


@pytest.mark.parametrize("objective", ["the power", "another"])
@pytest.mark.parametrize(
    ("among", "edit", "message"),
    [
        (
            None,
            lambda m: m.in_range.deactivate(),
            r"in_range\[0\] was deactivated.*max_users or serve",
        ),
        (None, lambda m: m.in_range[1].set_value(m.users[1] <= 5), r"in_range\[1\] was loosened"),
        (None, lambda m: m.served[3].set_value(served(m) <= 1), r"served\[3\] was loosened"),
        (None, lambda m: m.del_component("served"), r"served\[0\] was deleted"),
        (None, lambda m: setattr(m.x[1, 2], "domain", pyo.UnitInterval), r"x\[1,2\] is no longer"),
        (2, lambda m: m.fleet_size.deactivate(), "fleet_size was deactivated.*count"),
        (2, lambda m: m.fleet_size.set_value(sum(m.flies.values()) <= 3), "size was loosened"),
        (2, lambda m: m.only_if_flying[0, 1].deactivate(), r"only_if_flying\[0, 1\]"),
    ],
)
def test_a_rule_of_the_instance_cannot_be_loosened(among, edit, message, objective):
    posed = instance(among, max_users=[3, 4, 4])
    model = otmodel.build(posed)
    edit(model)
    if objective == "another":
        model.power.expr = 2 * model.power.expr
    with pytest.raises(otmodel.InputError, match=message):
        solve(posed, model)


def test_a_rule_can_be_tightened_and_left_out_of_an_lp():
    posed = instance(max_users=[3, 4, 4])
    model, table = otmodel.build(posed), enumerated(posed)
    model.in_range[1].set_value(model.users[1] <= 2)
    model.served[3].set_value(2 * served(model) == 2)
    assert_optimal(solve(posed, model), least := table.power[table.users[:, 1] <= 2].min())
    model.in_range.deactivate()
    assert solve(posed, model, relax=True).lower_bound <= least

    posed = instance(among=2)
    model, table = otmodel.build(posed), enumerated(posed)
    model.fleet_size.set_value(sum(model.flies.values()) <= 1)
    assert_optimal(solve(posed, model), table.power[(table.users > 0).sum(axis=1) == 1].min())


@pytest.mark.parametrize("noise", [1e-6, 1e12])
def test_a_variable_takes_its_size_from_a_nonlinear_row(noise):
    pytest.importorskip("pyscipopt")
    posed = instance(noise=noise)
    model, table = otmodel.build(posed), enumerated(posed)
    model.t = pyo.Var(domain=pyo.NonNegativeReals)
    model.square = pyo.Constraint(expr=model.uav_power[0] ** 2 == model.t)
    assert_optimal(solve(posed, model), table.power.min())
    model.t.setub(most := table.uav_power[table.power.argmin(), 0] ** 2 / 2)
    assert_optimal(solve(posed, model), table.power[table.uav_power[:, 0] ** 2 <= most].min())


@pytest.mark.parametrize("objective", ["the power", "another", "as it stands"])
def test_a_failed_completion_raises_no_bound(objective, monkeypatch):
    posed = instance()
    model, table = otmodel.build(posed, "levels"), enumerated(posed)
    model.t = pyo.Var()
    model.above = pyo.Constraint(expr=model.users[0] <= model.t)
    best, complete, own_values = (
        table.x[table.power.argmin()],
        edits.complete,
        scaled_model.own_values,
    )

    def failing(rows, known, *rest):
        return Completion() if (known[:12] == best.ravel()).all() else complete(rows, known, *rest)

    def wrong(rows, terms):
        is_best = [round(x.value) for x in rows.variables[:12]] == best.ravel().tolist()
        return own_values(rows, terms) - 99 * is_best

    monkeypatch.setattr(edits, "complete", failing)
    monkeypatch.setattr(scaled_model, "own_values", wrong)
    if objective != "the power":
        model.power.expr = model.power.expr * model.watts_per_unit
    if objective == "as it stands":
        model.own = pyo.Var(bounds=(0, table.power.min()))
        model.power.expr += model.own
    result = solve(posed, model)
    assert result.power > table.power.min() * 1.01
    assert (result.objective.bound if result.objective else result.lower_bound) <= table.power.min()


def with_big_m(posed, name, big, by):
    model, table = otmodel.build(posed, "levels"), enumerated(posed)
    values = getattr(table, name)[:, 0]
    most = values[table.power.argmin()] / 2
    model.z = pyo.Var(domain=pyo.Binary)
    model.link = pyo.Constraint(expr=model.z >= model.x[0, 0])
    switch = model.z if by == "z" else model.x[0, 0]
    model.cap = pyo.Constraint(expr=model.component(name)[0] <= most + big * (1 - switch))
    return model, table.power[(values <= most) | (table.x[:, 0, 0] == 0)].min()


@pytest.mark.parametrize("by", ["x", "z"])
@pytest.mark.parametrize("name", ["loss", "uav_power"])
def test_a_big_m_does_not_widen_its_row(name, by):
    posed = instance(noise=1e-6)
    model, least = with_big_m(posed, name, 1, by)
    assert_optimal(solve(posed, model), least)
    model.own = pyo.Var(bounds=(0, 1))
    model.power.expr = 2 * model.power.expr + model.own
    assert solve(posed, model).power == pytest.approx(least, rel=1e-4, abs=0)


def test_a_big_m_that_has_swallowed_its_row_is_refused():
    posed = instance(noise=1e-6)
    model, _ = with_big_m(posed, "loss", 1e9, "x")
    with pytest.raises(otmodel.InputError, match="cap cannot be tested"):
        solve(posed, model)


def test_binaries_within_a_solvers_tolerance_of_0_switch_nothing_on():
    posed = instance()
    model, table = otmodel.build(posed), enumerated(posed)
    most = table.loss[table.power.argmin(), 0] / 2
    model.t, model.z = pyo.Var(range(2), bounds=(0, None)), pyo.Var(range(2), domain=pyo.Binary)
    model.on = pyo.Constraint(range(2), rule=lambda m, k: m.t[k] <= 1e6 * m.z[k])
    model.one = pyo.Constraint(expr=sum(model.z.values()) == 1)
    model.cap = pyo.Constraint(expr=model.loss[0] <= most + sum(model.t.values()))
    assert_optimal(solve(posed, model), table.power.min())


@pytest.mark.parametrize("values", [range(0, 10, 3), (1, 7)])
def test_a_domain_with_gaps_is_refused(values):
    model = otmodel.build(posed := instance())
    model.values_of_z = pyo.Set(initialize=list(values))
    model.z = pyo.Var(domain=model.values_of_z)
    model.load_is_z = pyo.Constraint(expr=model.users[0] == model.z)
    with pytest.raises(otmodel.InputError, match="domain of z has gaps"):
        solve(posed, model)


def test_a_bound_on_a_power_variable_counts():
    model, table = otmodel.build(posed := instance()), enumerated(posed)
    most = table.uav_power[table.power.argmin(), 0] / 2
    model.power_of.share[0].setub(most / model.power_of.unit)
    assert_optimal(solve(posed, model), table.power[table.uav_power[:, 0] <= most].min())


@pytest.mark.parametrize("bounds", [(2, 1), (0.2, 0.8), None])
def test_a_variable_with_no_possible_value_is_infeasible(bounds):
    model = otmodel.build(posed := instance())
    model.z = pyo.Var(domain=pyo.Integers, bounds=bounds)
    if bounds is None:
        model.x[0, 0].fix(0)
        model.x[0, 0].setlb(1)
    assert solve(posed, model).status == "infeasible"


@pytest.mark.parametrize("split", [False, True])
def test_a_point_with_no_users_needs_a_candidate_that_flies(split):
    model = otmodel.build(posed := instance(2, split, weights=(1, 2, 0, 3)))
    model.x[2, 2].fix(1)
    model.x[0, 0].fix(1)
    assert np.array_equal(solve(posed, model).solution.positions, np.array(SITES)[[0, 2]])
    model.x[1, 3].fix(1)
    assert solve(posed, model).status == "infeasible"


@pytest.mark.filterwarnings("error")
def test_a_point_can_be_given_to_a_candidate_that_would_not_fly():
    model, table = otmodel.build(posed := instance(2)), enumerated(posed)
    idle = table.users[table.power.argmin()].argmin()
    model.x[idle, 0].fix(1)
    assert_optimal(solve(posed, model), table.power[table.x[:, idle, 0] == 1].min())
