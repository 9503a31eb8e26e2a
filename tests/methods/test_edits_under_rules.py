"""Edited models of instances with reach, demand, caps, shares served and real fleets."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest

import otmodel
from tests.edited_models import KINDS, LOOSE, NEAR, add_edit
from tests.methods.test_edited import assert_optimal, solve
from tests.rules import ADDITIONS, ruled_instance, site_sets, true_losses, true_powers, whole_tables


def on_all_sites(instance, sites, x):
    """Tables of the fleet's UAVs, in the model's terms: a row per site, and one for the rest."""
    users, radio, losses = instance.users, instance.radio, true_losses(instance)
    rows = len(losses) + (instance.serve < 1)
    table, powers = np.zeros((len(x), rows, len(users))), np.zeros((len(x), rows))
    table[:, sites], powers[:, sites] = x, true_powers(instance, sites, x)
    table[:, -1] += 1 - x.sum(axis=1)
    losses = np.resize(np.r_[np.where(losses < np.inf, losses, 0), 0 * x[0]], table.shape[1:])
    weights = users.weights * (users.demand if radio.load_cost == "shannon-density" else 1)
    return {
        "x": table,
        "users": table @ (users.weights * users.demand),
        "loss": radio.noise * (table * losses) @ weights,
        "uav_power": powers,
        "power": powers.sum(axis=1),
    }


def solutions(instance):
    """All that keep the instance's rules, with whole points."""
    parts = [on_all_sites(instance, list(s), whole_tables(instance)) for s in site_sets(instance)]
    table = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return SimpleNamespace(**{name: v[table["power"] < np.inf] for name, v in table.items()})


def as_solution(instance, x):
    """A table in the model's terms, as the fleet's UAVs."""
    is_busy = x[: len(instance.fleet.sites)].any(axis=1)
    sites = next(list(s) for s in site_sets(instance) if is_busy[list(s)].sum() == is_busy.sum())
    return otmodel.Solution(instance.fleet.sites[sites], x[sites])


def fault(seed, way, additions=None, time_limit=60):
    """What is wrong with one edited model, solved in this way; None if it equals enumeration."""
    rng = np.random.default_rng([seed, 6])
    instance = ruled_instance(
        seed,
        additions,
        choose=rng.random() < 0.5
        or "no-fly" in (additions or ())
        or "existing" in (additions or ()),
    )
    table = solutions(instance)
    if len(table.x) == 0 or not np.ptp(instance.fleet.sites, axis=0).any():
        return None
    model = otmodel.build(instance, strengthen=bool(rng.random() < 0.2))
    model.edits_list = pyo.ConstraintList()
    kinds = rng.choice(KINDS, rng.integers(1, 3))
    broken = np.max([add_edit(model, table, rng, kind) for kind in kinds], axis=0)
    is_kept, values = broken <= 1e-13, table.power
    options = {"threads": 1, "time_limit": time_limit, "load": True, "relax": way == "relax"}
    if way == "objective":
        costs = rng.uniform(1, 2, table.x.shape[1:])
        model.power.expr = sum(costs[pair] * x for pair, x in model.x.items())
        values = (table.x * costs).sum(axis=(1, 2))
    if way == "start" and is_kept.any():
        options["start"] = as_solution(instance, table.x[rng.choice(np.flatnonzero(is_kept))])
    result, least = (
        otmodel.solve_model(instance, model, **options),
        values[is_kept].min(initial=np.inf),
    )
    bound = result.objective.bound if result.objective else result.lower_bound
    if (np.inf if result.status == "infeasible" else bound or 0) > least * (1 + 1e-12):
        return f"{result.status} with the bound {bound}, and the optimum is {least}"
    if way == "relax" or result.status == "infeasible":
        return None
    if result.solution is None:
        return f"{result.status}, and the optimum is {least}"
    loaded = np.reshape([x.value for x in model.x.values()], table.x.shape[1:])
    is_it = (table.x == loaded).all(axis=(1, 2)) & np.isclose(table.power, result.power, 1e-9, 0)
    if not (is_it & (broken <= max(LOOSE.get(kind, NEAR) for kind in kinds))).any():
        return "the values in the model are no solution of this power that keeps the rows"
    is_left_out = loaded[-1] * (instance.serve < 1) == 1
    if len(result.solution.positions) != instance.fleet.count:
        return f"{len(result.solution.positions)} UAVs"
    if (is_left_out != (result.solution.assignment == -1)).any():
        return "other points are left out than in the model"
    return None if values[is_it][0] - bound <= 1.01e-4 * values[is_it][0] else "not proved"


@pytest.mark.parametrize("addition", ADDITIONS)
def test_edits_under_each_rule_equal_enumeration(addition):
    assert fault(ADDITIONS.index(addition), "power", {addition}) is None


@pytest.mark.parametrize("way", ["power", "start", "objective", "relax"])
def test_edits_under_several_rules_equal_enumeration(way):
    assert [fault(seed, way) for seed in range(100, 106)] == [None] * 6


def instance(**rules):
    users = otmodel.Users([[0, 0], [100, 50], [200, 300], [900, 800], [700, 100]], [1, 2, 1, 3, 1])
    sites = [[100, 100, 200], [800, 700, 200], [600, 100, 200]]
    return otmodel.Instance(users, otmodel.Fleet.fixed(sites, bandwidth=4e6), **rules)


def test_a_forbidden_pair_has_an_x_that_stays_0():
    model = otmodel.build(posed := instance(max_range=750))
    table = solutions(posed)
    assert list(model.x) == list(np.ndindex(3, 5))
    assert (model.x[1, 0].fixed, model.x[1, 0].value) == (True, 0)
    model.x.unfix()
    model.together = pyo.Constraint(range(3), rule=lambda m, i: m.x[i, 0] == m.x[i, 4])
    is_kept = (table.x[:, :, 0] == table.x[:, :, 4]).all(axis=1)
    assert_optimal(solve(posed, model), table.power[is_kept].min())
    model.far = pyo.Constraint(range(3), rule=lambda m, i: m.x[i, 0] == m.x[i, 3])
    assert solve(posed, model).status == "infeasible"
    model.x[1, 0].setub(1)
    with pytest.raises(otmodel.InputError, match=r"forbidden pair x\[1,0\]"):
        solve(posed, model)


def test_a_point_out_of_all_reach_is_named():
    with pytest.raises(otmodel.InputError, match="reach point 2"):
        otmodel.build(instance(max_range=150))


def test_a_power_cap_can_be_tightened_and_not_removed():
    cap = solutions(posed := instance()).uav_power.max(axis=1).min() * 30
    posed = replace(
        posed, fleet=otmodel.Fleet.fixed(posed.fleet.sites, bandwidth=4e6, max_power=cap)
    )
    model, table = otmodel.build(posed), solutions(posed)
    most = table.uav_power[table.power.argmin(), 0] / 2
    model.within_cap[0].set_value(model.uav_power[0] <= most)
    assert_optimal(solve(posed, model), table.power[table.uav_power[:, 0] <= most].min())
    model.within_cap[1].deactivate()
    with pytest.raises(otmodel.InputError, match=r"within_cap\[1\] was deactivated.*max_power"):
        solve(posed, model)


def test_an_edit_may_rule_out_the_best_of_the_candidates_at_one_position(tmp_path):
    table = otmodel.LossTable([[9, 9, 9], [1, 1, 8], [5, 5, 5], [8, 8, 1]])
    users, fleet = otmodel.Users([[0, 0], [1, 0], [2, 0]]), otmodel.Fleet.among([[0, 0]] * 4, 2)
    posed = otmodel.Instance(users, fleet, otmodel.Radio(table, "constant", noise=1))
    model = otmodel.build(posed)
    model.grounded = pyo.Constraint(expr=model.users[3] == 0)
    assert_optimal(result := solve(posed, model), 1 + 1 + 5)
    otmodel.save(result, tmp_path / "plan.json")
    saved = otmodel.read_solution(tmp_path / "plan.json", posed)
    assert otmodel.evaluate(posed, saved.positions, saved.assignment).sites.tolist() == [1, 2]


def test_an_existing_station_always_counts():
    model = otmodel.build(posed := ruled_instance(0, {"existing"}, choose=True))
    model.flies[0].setlb(0)
    with pytest.raises(otmodel.InputError, match=r"flies\[0\] may be 0"):
        solve(posed, model)


@pytest.mark.filterwarnings("error")
def test_split_points_that_are_partly_left_out_obey_an_edit_and_give_a_start():
    model = otmodel.build(posed := instance(serve=0.7, split=True))
    model.idle = pyo.Constraint(expr=model.users[2] == 0)
    pair = replace(posed, fleet=otmodel.Fleet.fixed(posed.fleet.sites[:2], bandwidth=4e6))
    truth, result = otmodel.solve(pair, gap=1e-7), solve(posed, model, load=True)
    assert result.status == "optimal"
    assert result.lower_bound <= truth.power <= result.power * (1 + 1e-6)
    assert pyo.value(model.users[3]) == pytest.approx(result.solution.unserved @ posed.users.loads)
    again = otmodel.solve_model(posed, model, start=result.solution, time_limit=0)
    assert again.power <= result.power * (1 + 1e-9)
