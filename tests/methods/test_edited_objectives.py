"""Edited objectives: linear ones by the engine, and any other as the model stands."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import otmodel
from otmodel.methods import edited
from tests.edited_models import enumerated
from tests.edited_objectives import fault
from tests.methods.test_edited import instance, solve


@pytest.fixture
def _engine_only(monkeypatch):
    monkeypatch.delattr(edited, "solve_as_it_stands")


def test_linear_objectives_equal_enumeration():
    for seed in range(30):
        assert fault(seed) is None, seed


def test_a_model_that_is_solved_as_it_stands_is_valued_and_bounded_truly():
    for seed in (1, 3, 5, 36, 64, 88):
        assert fault(seed, stands=True) is None, seed


@pytest.mark.parametrize("stands", [False, True])
def test_a_valid_start_is_kept_with_no_time(stands):
    for seed in (*range(1, 16, 2), 157):
        assert fault(seed, time_limit=0, stands=stands) is None, seed


def test_a_start_among_many_candidates_outlives_a_solver_that_finds_nothing():
    posed = otmodel.generate("city-n100-k3-e2-s1-cand10")
    start, model = otmodel.solve(posed, threads=1).solution, otmodel.build(posed)
    model.worst = pyo.Var()
    model.below = pyo.Constraint(range(10), rule=lambda m, i: m.uav_power[i] <= m.worst)
    model.power.set_value(model.worst)
    result = otmodel.solve_model(posed, model, start=start, time_limit=0.3, threads=1)
    worst = otmodel.evaluate(posed, start.positions, start.shares).powers.max()
    assert result.objective.value <= worst * (1 + 1e-9)


@pytest.mark.usefixtures("_engine_only")
def test_a_fixed_cost_as_an_edit_equals_an_opening_cost():
    posed = otmodel.generate("city-n200-k5-e2-s2-cand30")
    model, fleet = otmodel.build(posed), posed.fleet
    model.power.expr += 0.013 / model.watts_per_unit * sum(model.flies.values())
    result = solve(posed, model)
    fleet = otmodel.Fleet.among(fleet.sites, 5, bandwidth=fleet.bandwidth[0], opening_cost=0.013)
    native = otmodel.solve(otmodel.Instance(posed.users, fleet, posed.radio), threads=1)
    assert (result.status, result.lower_bound) == ("optimal", None)
    watts = result.objective.value * model.watts_per_unit
    assert watts == pytest.approx(native.objective.value, rel=1e-4)
    assert watts == pytest.approx(result.power + 0.013 * result.solution.flies.sum())


@pytest.mark.usefixtures("_engine_only")
def test_the_gap_counts_a_constant_that_cancels_most_of_the_objective():
    posed = otmodel.generate("city-n200-k5-e2-s1-w")
    best, model = otmodel.solve(posed, gap=1e-7, threads=1), otmodel.build(posed)
    model.power.set_value(sum(model.uav_power.values()) - 0.999 * best.power)
    result = solve(posed, model, gap=0.01)
    assert result.status == "optimal"
    assert result.objective.value == pytest.approx(0.001 * best.power, rel=0.011)
    assert 0.99 * result.objective.value <= result.objective.bound <= 0.001001 * best.power


@pytest.mark.usefixtures("_engine_only")
def test_an_objective_that_cancels_to_0_is_proved():
    posed = instance()
    model = otmodel.build(posed)
    model.power.set_value(0.1 * (9 - model.users[0] - model.users[1]))
    result = solve(posed, model)
    assert (result.status, result.objective.value) == ("optimal", pytest.approx(0, abs=1e-15))


def test_a_relaxation_gives_no_bound_on_the_most_power():
    posed = instance()
    model = otmodel.build(posed, "priced")
    model.power.sense = pyo.maximize
    result = solve(posed, model)
    assert (result.status, result.objective.bound) == ("feasible", None)
    assert result.objective.value * model.watts_per_unit == pytest.approx(result.power)
    assert result.power <= enumerated(posed).power.max() * (1 + 1e-12)


def test_a_uav_that_is_made_to_fly_idle_pays_and_is_listed():
    posed = instance()
    sites = np.vstack([posed.fleet.sites, [9000, 0, 200]])
    fleet = otmodel.Fleet.among(sites, 3, bandwidth=2e6, opening_cost=0.5)
    posed = otmodel.Instance(posed.users, fleet, as_given=True)
    model = otmodel.build(posed)
    model.relay = pyo.Constraint(expr=model.flies[3] >= sum(model.flies[i] for i in range(3)) / 3)
    model.x[3, :].fix(0)
    result = solve(posed, model, load=True)
    assert result.status == "optimal"
    assert 3 in result.solution.sites[result.solution.flies]
    assert result.objective.value == pytest.approx(result.power + 0.5 * 2)
    assert [v.value for v in model.flies.values()].count(1) == 2


def test_a_row_on_who_flies_is_proved_among_many_candidates():
    posed = otmodel.generate("city-n100-k3-e2-s1-cand20")
    pair = otmodel.solve(posed, threads=1).solution.sites[:2].tolist()
    model, fleet = otmodel.build(posed), posed.fleet
    model.apart = pyo.Constraint(expr=sum(model.flies[site] for site in pair) <= 1)
    result = solve(posed, model)
    others = (np.delete(fleet.sites, site, axis=0) for site in pair)
    fleets = (otmodel.Fleet.among(sites, 3, bandwidth=fleet.bandwidth[0]) for sites in others)
    least = min(otmodel.solve(replace(posed, fleet=f), threads=1).power for f in fleets)
    assert result.status == "optimal"
    assert result.lower_bound <= least <= result.power * (1 + 1e-4)
