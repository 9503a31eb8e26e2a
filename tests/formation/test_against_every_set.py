"""Separation, backhaul and clearance among candidates, against trying every set of them."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import otmodel
from otmodel.engine.candidates import Candidates
from otmodel.engine.flight_rules import narrowed
from otmodel.methods.among import proved_choice
from otmodel.problem.instance import without_formation
from otmodel.runtime.workers import Workers
from tests.formations import (
    OBJECTIVES,
    best_at,
    fault,
    flying_sets,
    formation_instance,
    optimum,
)
from tests.poor_starts import SEARCH_OFF, job_for

QUICK = {"threads": 1, "gap": 0.02, "time_limit": 10}


@pytest.mark.slow
@pytest.mark.parametrize("method", ["exact", "milp"])
@pytest.mark.parametrize("name", OBJECTIVES)
def test_each_objective_is_proved_at_the_optimum(name, method):
    first = 10 * OBJECTIVES.index(name)
    for seed in range(first, first + (4 if name in ("power", "cost", "served") else 2)):
        instance = formation_instance(seed, name)
        result = otmodel.solve(instance, method=method, **QUICK)
        assert fault(instance, result, optimum(instance)) is None, seed


@pytest.mark.parametrize("seed", range(4))
def test_split_points_do_no_worse_than_whole_ones(seed):
    instance = formation_instance(seed, "cost", split=True)
    assert fault(instance, otmodel.solve(instance, **QUICK), optimum(instance)) is None


@pytest.mark.parametrize("most_for_bundle", [0, 100])
def test_the_tree_alone_reaches_the_optimum_from_the_worst_plan(most_for_bundle):
    params, checked = replace(SEARCH_OFF, most_for_bundle=most_for_bundle), 0
    for seed in range(10):
        instance = formation_instance(seed, "cost")
        if (best := optimum(instance)) is None:
            continue
        values = {
            tuple(sites): best_at(instance, sites) for sites in flying_sets(instance) if sites
        }
        sites = max((sites for sites in values if values[sites]), key=values.get)
        candidates, job = Candidates.of(instance, Workers()), job_for(instance, gap=1e-3)
        held = otmodel.solve(
            without_formation(instance).at(instance.fleet.sites[list(sites)]), **QUICK
        ).solution
        start = otmodel.Solution(
            instance.fleet.sites[list(sites)], held.shares, flies=[1] * len(sites)
        )
        found = proved_choice(candidates, candidates.cells(start), job, params)
        assert best * (1 - 2e-3) <= found.bound <= best * (1 + 1e-9), seed
        checked += 1
    assert checked >= 5


@pytest.mark.parametrize("seed", range(12))
def test_narrowing_and_rows_lose_no_set_that_keeps_the_rules(seed):
    instance, rng = formation_instance(seed, "served"), np.random.default_rng(seed)
    candidates = Candidates.of(instance, Workers())
    sets = np.array([np.isin(range(len(candidates)), sites) for sites in flying_sets(instance)])
    sets |= candidates.required
    assert all(map(candidates.allows, sets))
    for _ in range(30):
        free = rng.permutation(candidates.branch.open)
        branch = candidates.branch.deciding(free[: rng.integers(3)], free[2 : 2 + rng.integers(3)])
        inside = sets[((branch.required <= sets) & (sets <= branch.usable)).all(axis=1)]
        if (kept := narrowed(candidates.rules, branch)) is None:
            assert len(inside) == 0
        else:
            assert ((kept.required <= inside) & (inside <= kept.usable)).all()
        flying = rng.random(len(candidates)) ** 3
        for cut in (cut for rule in candidates.rules for cut in rule.cuts(flying)):
            assert (sets @ cut.coefficients <= cut.limit).all()


def test_a_relay_is_paid_for_and_the_cheaper_one_is_taken():
    """The user is 800 m from the gateway, and a hop has at most 450 m."""
    sites = [[800, 0, 100], [400, 50, 100], [400, -50, 100]]
    rules = {"backhaul_range": 450, "gateways": [[0, 0, 0]], "opening_cost": [1.0, 3.0, 2.0]}
    instance = otmodel.Instance(
        otmodel.Users([[800, 0]]), otmodel.Fleet.among(sites, **rules), max_range=100
    )
    result = otmodel.solve(instance)
    assert (result.status, result.solution.sites.tolist()) == ("optimal", [0, 2])
    assert result.solution.flies.all()
    assert result.objective.value == pytest.approx(3 + result.power)
    assert otmodel.solve(replace(instance, objective="uavs")).objective.value == 2
    given = replace(instance, fleet=otmodel.Fleet.fixed(sites, **rules))
    for method in ("exact", "milp"):
        assert otmodel.solve(given, method=method).solution.flies.tolist() == [True, False, True]
    alone = replace(instance, fleet=otmodel.Fleet.among(sites, 1, **rules))
    assert "the backhaul" in otmodel.solve(alone).reason


def as_rows(instance):
    """Build the model without the rules between UAVs, and write those as a user would."""
    fleet, model = instance.fleet, otmodel.build(without_formation(instance))
    sites, new = np.asarray(fleet.sites), range(len(fleet.existing), len(fleet.sites))
    apart = np.linalg.norm(sites[:, None] - sites, axis=2)
    model.rows = pyo.ConstraintList()
    for a in new:
        for b in (b for b in new if a < b and apart[a, b] < (fleet.min_separation or 0)):
            model.rows.add(model.flies[a] + model.flies[b] <= 1)
    if fleet.backhaul_range is not None:
        ends = np.linalg.norm(sites[:, None] - fleet.formation.gateways, axis=2).min(axis=1)
        arcs = [(a, b) for a in new for b in new if a != b and apart[a, b] <= fleet.backhaul_range]
        arcs += [(a, -1) for a in new if ends[a] <= fleet.backhaul_range]
        model.flow = pyo.Var(arcs, domain=pyo.NonNegativeReals)
        for a in new:
            sent, taken = (sum(model.flow[arc] for arc in arcs if arc[end] == a) for end in (0, 1))
            model.rows.add(sent - taken == model.flies[a])
            model.rows.add(sent <= fleet.count * model.flies[a])
    return model


def buildable(seeds, name):
    """Yield the instances of these seeds that have a model, and a gateway for any backhaul."""
    for seed in seeds:
        instance = formation_instance(seed, name)
        has_root = instance.fleet.backhaul_range is None or len(instance.fleet.formation.gateways)
        if has_root and optimum(without_formation(instance)) is not None:
            yield seed, instance


@pytest.mark.slow
@pytest.mark.parametrize("name", ["power", "cost", "served"])
def test_a_users_rows_on_flies_give_the_optimum_of_the_rules(name):
    for seed, instance in buildable(range(6), name):
        result = otmodel.solve_model(without_formation(instance), as_rows(instance), **QUICK)
        assert fault(instance, result, optimum(instance)) is None, seed


@pytest.mark.parametrize("name", ["cost", "served"])
def test_the_rules_hold_beside_a_row_on_the_shares(name):
    def keeps(sites, x):
        return ~(x[:, :, 0] & x[:, :, 1]).any(axis=1)

    for seed, instance in buildable(range(5), name):
        for posed, model in (
            (instance, otmodel.build(instance)),
            (without_formation(instance), as_rows(instance)),
        ):
            uavs = range(len(instance.fleet.sites))
            model.parted = pyo.Constraint(uavs, rule=lambda m, i: m.x[i, 0] + m.x[i, 1] <= 1)
            result = otmodel.solve_model(posed, model, **QUICK)
            assert fault(instance, result, optimum(instance, keeps)) is None, seed


def test_a_built_model_states_the_rules_for_any_solver():
    for seed, instance in buildable(range(8), "served"):
        if not instance.fleet.has_limit("max_power") and (best := optimum(instance)) is not None:
            model = otmodel.build(instance)
            pyo.SolverFactory("highs").solve(model)
            assert pyo.value(model.objective) * model.value_per_unit == pytest.approx(
                best, rel=1e-3
            ), seed


def test_a_rule_of_the_instance_cannot_be_taken_out_of_its_model():
    instance = otmodel.generate("city-n9-k2-e2-s1-cand5-apart2000")
    (model := otmodel.build(instance)).apart.deactivate()
    with pytest.raises(otmodel.InputError, match="min_separation or backhaul_range"):
        otmodel.solve_model(instance, model)


def test_a_start_with_a_relay_is_kept_at_any_time_limit():
    sites = [[800, 0, 100], [400, 50, 100], [400, -50, 100]]
    fleet = otmodel.Fleet.among(sites, 2, backhaul_range=450, gateways=[[0, 0, 0]])
    instance = otmodel.Instance(otmodel.Users([[800, 0]]), fleet, max_range=100)
    start = otmodel.Solution(fleet.sites[:2], [0], flies=[True, True])
    for result in (
        otmodel.solve(instance, start=start, time_limit=1e-6),
        otmodel.solve_model(instance, otmodel.build(instance), start=start, time_limit=1e-6),
    ):
        assert result.solution.flies.sum() == 2
