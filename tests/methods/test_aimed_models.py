"""The Pyomo models of the objectives other than the power, against enumeration."""

import itertools
import re
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import otmodel
from otmodel.association.feasibility import NoCells
from otmodel.methods import modelled
from tests.aimed_models import (
    MODELLED,
    OBJECTIVES,
    aimed_instance,
    drawn_edit,
    fault,
    whole_plans,
)
from tests.exported import highs_optimum

FEW = {"threads": 1, "time_limit": 600}


@pytest.fixture
def _no_start(monkeypatch):
    """Leave the models alone, since a good start hides a bound that is wrong."""
    monkeypatch.setattr("otmodel.methods.modelled._first_plan", lambda job: job.cells)


def drawn(seeds, name, **kinds):
    for seed in seeds:
        instance = aimed_instance(seed, name, choose=seed // 4 % 2 == 0, **kinds)
        yield seed, instance, whole_plans(instance)


def line(objective, **rules):
    """Four points on a line, with candidates over the first, the second and the last."""
    users = otmodel.Users([[0, 0], [100, 0], [200, 0], [900, 0]], [1, 2, 3, 4])
    fleet = otmodel.Fleet.among([[0, 0], [100, 0], [900, 0]], 2, altitude=100)
    return otmodel.Instance(users, fleet, objective=objective, **rules)


@pytest.mark.usefixtures("_no_start")
@pytest.mark.parametrize("name", OBJECTIVES)
def test_milp_proves_the_optimum_of_enumeration(name):
    for seed, instance, plans in drawn(range(10, 14 if name == "rate" else 24), name):
        result = otmodel.solve(instance, method="milp", **FEW)
        assert fault(instance, result, plans) is None, seed
        assert result.solution is None or result.model is not None


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELLED)
def test_split_points_under_caps_are_proved_and_no_worse_than_whole_ones(name):
    for seed, instance, plans in drawn([14, 18], name, split=True, additions={"cap", "serve"}):
        result = otmodel.solve(instance, method="milp", gap=1e-3, **FEW)
        assert fault(instance, result, plans) is None, seed


def shortest_longest_link(distances, weights, limit):
    """Find the least distance at which every set of points is in reach of enough UAVs (Hall)."""
    sets = np.array(list(itertools.product([0, 1], repeat=len(weights))))
    return min(
        level
        for level in distances.ravel()
        if (sets @ weights <= limit * (sets @ (distances <= level).T > 0).sum(axis=1)).all()
    )


@pytest.mark.usefixtures("_no_start")
@pytest.mark.parametrize("name", ["max-range", "max-loss"])
def test_the_worst_link_of_split_points_follows_from_halls_theorem(name):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        users = otmodel.Users(rng.uniform(0, 900, (6, 2)), rng.integers(1, 9, 6))
        sites, limit = rng.uniform(0, 900, (3, 2)), users.weights.sum() / 2.8
        fleet = otmodel.Fleet.fixed(sites, altitude=100, max_users=limit)
        radio = otmodel.Radio("free-space")
        instance = otmodel.Instance(users, fleet, radio, split=True, objective=name)
        distances = np.linalg.norm(sites[:, None] - users.xy, axis=2)
        least = shortest_longest_link(distances, users.weights, limit)
        least = least if name == "max-range" else least**2 + 100**2
        for result in (
            otmodel.solve(instance, method="milp", **FEW),
            otmodel.solve_model(instance, otmodel.build(instance), **FEW),
        ):
            assert (result.status, result.objective.value) == ("optimal", pytest.approx(least))
            assert result.objective.bound <= least * (1 + 1e-12)


def test_one_split_point_is_served_up_to_the_cap():
    """With L = 1e4 and 1 bit/s/Hz a user, 3 users need (2³ − 1)·3·L·N0."""
    fleet = otmodel.Fleet.fixed([[0, 0]], altitude=100, bandwidth=1e6, max_power=21e4 * 1e-11)
    users, radio = otmodel.Users([[0, 0]], [1000]), otmodel.Radio("free-space")
    instance = otmodel.Instance(users, fleet, radio, split=True, objective="served")
    found = otmodel.solve(instance, method="milp", **FEW).objective
    assert 3 * (1 - 1e-4) <= found.value <= 3 * (1 + 1e-9) <= found.bound <= 3 * (1 + 1e-4)


@pytest.mark.parametrize("formulation", ["product", "piecewise", "priced", "minlp"])
def test_a_named_formulation_states_the_caps(formulation):
    if formulation == "minlp":
        pytest.importorskip("pyscipopt")
    for name in ("served", "max-power"):
        for seed, instance, plans in drawn([14, 18], name, additions={"cap"}):
            result = otmodel.solve(instance, method="milp", formulation=formulation, **FEW)
            assert fault(instance, result, plans) is None, seed
            assert result.solution is None or result.proof.formulation == formulation


def test_the_named_solver_gets_the_model_and_its_options():
    pytest.importorskip("pyscipopt")
    assert otmodel.solve(line("max-range"), method="milp", solver="scip").objective.value == 100
    with pytest.raises(otmodel.InputError, match="SCIP"):
        otmodel.solve(line("served"), method="milp", solver="scip", solver_options={"nope": 1})


@pytest.mark.usefixtures("_no_start")
@pytest.mark.parametrize("name", MODELLED)
def test_rows_are_kept_at_the_true_powers(name):
    for seed, instance, plans in drawn(range(12, 24), name):
        if plans.best(instance) is not None:
            model, edit = otmodel.build(instance), drawn_edit(seed, instance, plans)
            edit.add(model)
            result = otmodel.solve_model(instance, model, **FEW)
            assert fault(instance, result, plans, edit.keeps) is None, seed


def in_highs(path):
    """Solve a file, and convert its optimum as its first line says."""
    name, factor = re.search(r"(\S+) = objective \* (\S+)", path.read_text()).groups()
    return name, highs_optimum(path) * float(factor)


@pytest.mark.parametrize("name", MODELLED)
def test_an_exported_model_and_its_lp_bound_the_optimum(name, tmp_path):
    for seed, instance, plans in drawn(range(14, 22), name):
        if (best := plans.best(instance)) is None:
            continue
        model, criterion = otmodel.build(instance), instance.criterion
        otmodel.export(instance, path := tmp_path / f"model.{('lp', 'mps')[seed % 2]}")
        title, value = in_highs(path)
        relaxed = otmodel.solve_model(instance, model, relax=True).objective.bound
        assert title == name
        assert not criterion.beats(best, value, 1e-5)
        assert not criterion.beats(value, relaxed, 1e-5)
        if model.origin.formulation.kind == "exact":
            assert value == pytest.approx(best, rel=1e-5), seed


@pytest.mark.parametrize("name", ["served", "uavs", "max-range"])
def test_with_no_cap_the_model_is_the_classical_one_at_any_load(name):
    instance = line(name, max_range=150)
    instance = replace(instance, users=instance.users.scaled_to(1e9))
    model = otmodel.build(instance)
    rows = {row.parent_component().name for row in model.component_data_objects(pyo.Constraint)}
    assert rows <= {"served", "in_range", "only_if_flying", "fleet_size", "below_worst"}
    result = otmodel.solve_model(instance, model, load=True)
    assert result.objective.value == {"served": 1e9, "uavs": 2, "max-range": 100}[name]
    assert pyo.value(model.objective) * model.value_per_unit == pytest.approx(
        result.objective.value
    )


def test_a_uav_that_a_row_makes_fly_counts_even_if_it_is_idle():
    instance = replace(line("uavs"), serve=0.5, max_range=150)
    model = otmodel.build(instance)
    assert otmodel.solve_model(instance, model).objective.value == 1
    model.escort = pyo.Constraint(expr=model.flies[0] >= model.flies[1])
    model.no_users = pyo.Constraint(expr=model.users[0] <= 0)
    result = otmodel.solve_model(instance, model)
    assert (result.status, result.objective.value) == ("optimal", 2)


def test_a_second_objective_can_follow_the_first():
    instance = line("served", max_range=150)
    model, plans = otmodel.build(instance), whole_plans(instance)
    model.most = pyo.Constraint(expr=model.objective.expr * model.value_per_unit >= 7)
    model.objective.deactivate()
    model.thrift = pyo.Objective(expr=sum(model.uav_power.values()))
    found = otmodel.solve_model(instance, model).objective
    least = plans.powers[plans.values >= 7].sum(axis=1).min()
    assert (found.name, found.value) == ("edited", pytest.approx(least, rel=1e-4))
    assert found.bound <= least * (1 + 1e-9)


def test_the_duals_of_a_maximum_are_what_a_unit_more_would_gain():
    instance = replace(line("served"), split=True)
    model = otmodel.build(instance)
    model.backhaul = pyo.Constraint(expr=sum(model.users[i] for i in range(3)) <= 4.5)
    bound = otmodel.solve_model(instance, model, relax=True, load=True).objective.bound
    assert bound == pytest.approx(4.5, rel=1e-5)
    assert model.dual[model.backhaul] == pytest.approx(1)


def test_free_positions_get_proved_cells_and_a_bound():
    instance = replace(line("served", max_range=60), fleet=otmodel.Fleet.free(1, altitude=100))
    result = otmodel.solve(instance, method="milp", **FEW)
    assert (result.objective.value, result.objective.bound, result.association_gap) == (5, 5, 0)


def test_what_no_model_can_pose_is_refused(tmp_path):
    served, sites = line("served"), otmodel.Fleet.fixed([[0, 0], [900, 0]], max_power=1)
    rate = replace(served, fleet=sites, objective="rate")
    refusals = {
        "sequence of models": lambda: otmodel.export(rate, tmp_path / "rate.lp"),
        "restriction": lambda: otmodel.build(replace(served, fleet=sites), "transport"),
        "cuts on the power": lambda: otmodel.solve(served, method="milp", strengthen=True),
        "prices bound the power": lambda: otmodel.price(replace(served, fleet=sites)),
        "another instance": lambda: otmodel.solve_model(
            line("uavs"), otmodel.build(line("max-range"))
        ),
    }
    for words, call in refusals.items():
        with pytest.raises(otmodel.InputError, match=words):
            call()


def test_of_the_plans_that_tie_one_of_little_power_is_returned():
    instance = replace(line("served"), fleet=otmodel.Fleet.fixed([[0, 0], [900, 0]]))
    start = otmodel.Solution(instance.fleet.sites, [1, 1, 1, 0])
    result = otmodel.solve(instance, method="milp", start=start)
    assert np.array_equal(result.solution.assignment, [0, 0, 0, 1])


def test_the_search_for_positions_goes_on_if_its_share_of_the_time_gives_no_plan(monkeypatch):
    searches, deploy = itertools.count(), modelled.deploy

    def late(job):
        if next(searches) == 0 and job.clock.part(0).should_stop():
            raise NoCells(None, proved=False)
        return deploy(job)

    monkeypatch.setattr(modelled, "deploy", late)
    users = otmodel.Users([[0, 0], [100, 0], [5000, 0]])
    instance = otmodel.Instance(users, otmodel.Fleet.free(1), objective="served", max_range=60)
    assert otmodel.solve(instance, method="milp", prove=False, **FEW).objective.value == 2
    assert next(searches) == 2
