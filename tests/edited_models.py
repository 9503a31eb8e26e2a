"""Seeded edits of tiny models, each with a test of its own that does not read the model."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo

import otmodel
from tests.enumeration import all_assignments, tiny_instance
from tests.evaluator import loss_table, uav_powers

# Solutions this near a limit may count as on either side of it.
NEAR = 1e-8
LOOSE = {"continuous": 2e-6, "square": 1e-5, "big M": 1e-3}


def edited_instance(seed):
    """A third are under 35 m wide, where loss sums are far below a solver's tolerances."""
    rng, instance = np.random.default_rng([seed, 4]), tiny_instance(seed)
    fleet, users = instance.fleet, instance.users
    shrink = 10 ** rng.uniform(-2.5, -1.5) if seed % 3 == 0 else 1
    equipment = {"bandwidth": fleet.bandwidth, "max_users": fleet.max_users}
    fleet = otmodel.Fleet.fixed(fleet.sites * shrink, **equipment)
    if seed % 7 == 0 and fleet.count > 2:
        equipment = {name: values.max() for name, values in equipment.items()}
        fleet = otmodel.Fleet.among(fleet.sites, fleet.count - 1, **equipment)
    users = otmodel.Users(users.xy * shrink, users.weights, as_given=True)
    return replace(instance, users=users, fleet=fleet, as_given=True)


def enumerated(instance):
    """Every assignment to the sites or candidates, with its x, totals and powers."""
    fleet, weights = instance.fleet, instance.users.weights
    everywhere = otmodel.Fleet.fixed(
        fleet.sites,
        bandwidth=np.resize(fleet.bandwidth, len(fleet.sites)),
        max_users=np.resize(fleet.max_users, len(fleet.sites)),
    )
    assignments, power = all_assignments(replace(instance, fleet=everywhere))
    x = (assignments[:, None] == np.arange(len(fleet.sites))[:, None]).astype(float)
    users, loss = x @ weights, (x * loss_table(instance, fleet.sites)) @ weights
    power = np.where(x.any(axis=2).sum(axis=1) <= fleet.count, power, np.inf)
    return SimpleNamespace(
        x=x, users=users, loss=loss, uav_power=uav_powers(instance, users, loss), power=power
    )


def add_edit(model, table, rng, kind):
    """Returns by what share each assignment breaks the edit; at most 0 if it keeps it."""
    _, uavs, points = table.x.shape
    (i, k), (j, other) = rng.choice(uavs, 2, replace=False), rng.choice(points, 2, replace=False)
    ranked = np.argsort(table.power)[: np.isfinite(table.power).sum()]
    some = ranked[int(len(ranked) * rng.random() ** 3)]
    factor = 10 ** rng.uniform(-12, 12) if rng.random() < 0.3 else 1.0

    def limit(expression, values, sign=1):
        """Near the value at one solution, and now and then right at it."""
        bound = values[some] * rng.choice([1, rng.uniform(0.7, 1.3)])
        model.edits_list.add(sign * factor * expression <= sign * factor * bound)
        return sign * (values - bound) / (np.abs(values).mean() * (bound == 0) + abs(bound) or 1)

    def variable(**kinds):
        model.add_component(f"own{len(list(model.component_objects()))}", made := pyo.Var(**kinds))
        return made

    if kind == "fixed":
        value = model.x[i, j].value if model.x[i, j].fixed else int(rng.random() < 0.4)
        model.x[i, j].fix(value)
        return np.abs(table.x[:, i, j] - value)
    if kind == "together":
        for uav in range(uavs):
            model.edits_list.add(model.x[uav, j] == model.x[uav, other])
        return np.abs(table.x[:, :, j] - table.x[:, :, other]).sum(axis=1)
    if kind in ("users", "loss", "uav_power"):
        sign = 1 if rng.random() < 0.7 else -1
        return limit(model.component(kind)[i], getattr(table, kind)[:, i], sign)
    if kind == "difference":
        return limit(
            model.users[i] - 1.1 * model.users[k], table.users[:, i] - 1.1 * table.users[:, k]
        )
    if kind == "dense":
        a = rng.normal(size=(uavs, points))
        return limit(
            sum(a[pair] * x for pair, x in model.x.items()), (table.x * a).sum(axis=(1, 2))
        )
    if kind == "continuous":
        t = variable(domain=pyo.NonNegativeReals)
        model.edits_list.add(model.loss[i] <= t)
        model.edits_list.add(model.loss[k] <= t)
        return limit(t, table.loss[:, [i, k]].max(axis=1))
    if kind == "either":
        z, total = variable(domain=pyo.Binary), table.users[0].sum()
        model.edits_list.add(model.users[i] <= total * z)
        model.edits_list.add(model.users[k] <= total * (1 - z))
        return table.users[:, [i, k]].min(axis=1) / total
    if kind == "big M":
        name, z = rng.choice(["loss", "uav_power"]), model.x[k, j]
        values = getattr(table, name)[:, i]
        bound = (values[some] or values[ranked].mean()) * rng.uniform(0.3, 1.3)
        big = bound * 10 ** rng.uniform(3, 11)
        if rng.random() < 0.5:
            model.edits_list.add((z := variable(domain=pyo.Binary)) >= model.x[k, j])
        model.edits_list.add(model.component(name)[i] <= bound + big * (1 - z))
        return (values - big * (1 - table.x[:, k, j])) / (bound or 1) - (bound > 0)
    if kind == "square":
        name, t = rng.choice(["loss", "uav_power"]), variable(domain=pyo.NonNegativeReals)
        total, values = model.component(name)[i], getattr(table, name)[:, i]
        is_root = rng.random() < 0.3
        model.edits_list.add(total == t**2 if is_root else total**2 == t)
        return limit(t, values ** (0.5 if is_root else 2), rng.choice([1, -1]))
    assert kind == "nonlinear"
    return limit(model.loss[i] * model.users[k], table.loss[:, i] * table.users[:, k])


KINDS = ("fixed", "together", "users", "loss", "loss", "uav_power", "uav_power", "difference")
KINDS += ("dense", "continuous", "either")
# Rows whose terms are far from the size that their coefficients suggest.
BADLY_SCALED = ("big M", "square")


def fault(seed, kinds=KINDS, time_limit=60):
    """What is wrong with the result of one edited model; None if it equals enumeration."""
    rng, instance = np.random.default_rng([seed, 5]), edited_instance(seed)
    table = enumerated(instance)
    if np.isinf(table.power).all():
        return None
    model = otmodel.build(instance, rng.choice([None, "product", "piecewise"]))
    model.edits_list = pyo.ConstraintList()
    chosen = rng.choice(kinds, rng.integers(1, 4))
    broken = np.max([add_edit(model, table, rng, kind) for kind in chosen], axis=0)
    gap, near = rng.choice([0.1, 1e-4, 1e-6]), max(LOOSE.get(kind, NEAR) for kind in chosen)
    result = otmodel.solve_model(instance, model, gap=gap, threads=1, time_limit=time_limit)
    least = table.power[broken <= 1e-13].min(initial=np.inf)
    if result.solution is None:
        is_right = result.status == "infeasible" and least == np.inf
        return None if is_right else f"{result.status}, and the optimum is {least}"
    if result.lower_bound > least * (1 + 1e-12):
        return f"a false bound, {result.lower_bound / least} times the optimum"
    # Candidates may coincide, so any that lies under a UAV may be meant.
    is_under = (result.solution.positions[:, None] == instance.fleet.sites).all(axis=2)
    if instance.fleet.is_placed:
        is_under = np.eye(instance.fleet.count, dtype=bool)
    is_it = (table.x <= is_under[result.solution.assignment].T).all(axis=(1, 2))
    if not (is_it & (broken <= near) & np.isclose(table.power, result.power, 1e-9, 0)).any():
        return f"a broken row, by {broken[is_it].min()}"
    return None if result.status == "optimal" else f"not proved: a gap of {result.gap}"
