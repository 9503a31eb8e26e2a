"""Seeded linear objectives on tiny models, each valued without reading the model."""

import itertools
import math
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo

import otmodel
from tests import costs, rules
from tests.evaluator import load_cost

PARTS = ("own", "power", "some power", "users", "loss", "pairs", "points", "opening", "rewards")
ROWS = ("fixed", "load", "cap", "power sum", "must fly", "barred", "at least", "apart", "together")


def totals(instance, x):
    """What the model's components are at the tables x (m × sites × n)."""
    fleet, users, radio = instance.fleet, instance.users, instance.radio
    losses, loads = rules.true_losses(instance), x @ (users.weights * users.demand)
    weights = users.weights * (users.demand if radio.load_cost == "shannon-density" else 1)
    loss = radio.noise * (x * np.where(losses < np.inf, losses, 0)) @ weights
    power = loss.copy()
    for site, bandwidth in enumerate(costs.of_sites(fleet, "bandwidth")):
        levels, level = np.unique(loads[:, site], return_inverse=True)
        power[:, site] *= np.array([load_cost(radio, bandwidth, m) for m in levels])[level]
    return SimpleNamespace(x=x, users=loads, loss=loss, uav_power=power)


def plans(instance, x, flies):
    """Pair each table with its row of `flies`, and add the instance's objective as `own`."""
    made, first = totals(instance, x), len(instance.fleet.existing)
    is_idle = flies & (made.users == 0) & (np.arange(flies.shape[1]) >= first)
    made.own = costs.true_costs(instance, x)[0]
    made.own += is_idle @ costs.of_sites(instance.fleet, "opening_cost")
    made.flies = flies.astype(float)
    return made


def all_plans(instance, has_flies):
    """Every valid assignment of whole points, with every choice of who flies."""
    fleet, x = instance.fleet, costs.whole_tables(instance)
    x = x[costs.true_costs(instance, x)[0] < np.inf]
    sets = np.array(list(itertools.product([True, False], repeat=len(fleet.sites))))
    sets = sets[sets[:, : len(fleet.existing)].all(axis=1) & (sets <= fleet.is_usable).all(axis=1)]
    sets = sets[sets.sum(axis=1) <= fleet.count] if has_flies else sets[:1]
    table, chosen = np.nonzero((x.any(axis=2)[:, None] <= sets).all(axis=2))
    return plans(instance, x[table], sets[chosen])


class Terms:
    """Linear terms, each built twice: on the model, and as a function of enumerated plans."""

    def __init__(self, model, table, rng):
        self.model, self.table, self.rng = model, table, rng
        self.size, (_, self.sites, self.points) = float(np.median(table.own)) or 1.0, table.x.shape

    def weighted(self, name, weights):
        component = self.model.component(name)
        expression = sum(
            float(w) * component[k if len(k) > 1 else k[0]] for k, w in np.ndenumerate(weights)
        )
        return expression, lambda t: np.tensordot(getattr(t, name), weights, weights.ndim)

    def part(self, kind):
        rng, size, sites = self.rng, self.size, self.sites
        if kind == "own":
            weight = rng.choice([1, rng.lognormal()])
            return (
                weight * self.model.watts_per_unit * self.model.power.expr,
                lambda t: weight * t.own,
            )
        if kind in ("power", "some power"):
            is_kept = rng.random(sites) < (1 if kind == "power" else 0.6)
            return self.weighted("uav_power", rng.lognormal(0, 1, sites) * is_kept)
        if kind in ("users", "loss"):
            typical = getattr(self.table, kind).sum(axis=1).mean() or 1.0
            return self.weighted(kind, size / typical * rng.normal(0.5, 1, sites))
        if kind in ("pairs", "points"):
            drawn = rng.normal(size=(sites if kind == "pairs" else 1, self.points))
            return self.weighted("x", size / self.points * drawn * np.ones((sites, 1)))
        drawn = rng.lognormal(-1, 1, sites) if kind == "opening" else rng.normal(size=sites) / 3
        return self.weighted(
            "flies", size * (drawn if rng.random() < 0.7 else 0 * drawn + drawn[0])
        )

    def row(self, kind):
        """Add a row. Return a function that says by what share a plan breaks it."""
        rng, model, eye = self.rng, self.model, np.eye(self.sites)
        (i, k), (j, other) = rng.choice(self.sites, 2, False), rng.choice(self.points, 2, False)
        if kind == "fixed":
            model.x[i, j].fix(0)
            return lambda t: t.x[:, i, j]
        if kind in ("must fly", "barred"):
            value = model.flies[i].value if model.flies[i].fixed else int(kind == "must fly")
            model.flies[i].fix(value)
            return lambda t: np.abs(t.flies[:, i] - value)
        if kind == "together":
            for uav in range(self.sites):
                model.rows.add(model.x[uav, j] + 0 * model.power_of.share[0] == model.x[uav, other])
            return lambda t: np.abs(t.x[:, :, j] - t.x[:, :, other]).sum(axis=1)
        name, weights = {
            "load": ("users", eye[i] * rng.choice([1, -1])),
            "cap": ("uav_power", eye[i]),
            "power sum": ("uav_power", eye[i] + eye[k]),
            "at least": ("flies", -eye.sum(axis=0)),
            "apart": ("flies", eye[i] + eye[k]),
        }[kind]
        expression, values = self.weighted(name, weights)
        limit = rng.choice(values(self.table)) * (1 if name == "flies" else rng.uniform(0.8, 1.2))
        model.rows.add(expression <= limit)
        return lambda t: (values(t) - limit) / (np.abs(values(self.table)).mean() or 1)


def drawn_case(seed):
    """An instance, its edited model, and the objective and the breach of any plans."""
    rng = np.random.default_rng([seed, 8])
    choose, split = rng.random() < 0.5, rng.random() < 0.2
    instance = costs.costed_instance(
        seed, None if rng.random() < 0.5 else (), choose=choose, split=split
    )
    has_flies = choose or instance.load_cost.has_opening
    if len((table := all_plans(instance, has_flies)).own) == 0 or table.x.shape[1] < 2:
        return None
    model = otmodel.build(instance, rng.choice([None, "piecewise"]))
    model.rows, terms = pyo.ConstraintList(), Terms(model, table, rng)
    parts = [kind for kind in PARTS if has_flies or kind not in ("opening", "rewards")]
    kinds = [
        *rng.choice(parts, rng.integers(3)),
        *rng.choice(["own", "power", "pairs"], 1, p=[0.5, 0.3, 0.2]),
    ]
    scale, constant = 1.0, 0.0
    if is_edited := rng.random() < 0.85:
        scale = rng.choice([1, -1]) * 10 ** rng.uniform(-9, 9) if rng.random() < 0.5 else 1.0
        constant = terms.size * rng.choice([0, 0, 30, -0.5, -3])
        expressions, functions = zip(*map(terms.part, kinds), strict=True)
        model.power.set_value(scale * (sum(expressions) + constant))
        model.power.sense = pyo.minimize if scale > 0 else pyo.maximize
    else:
        kinds, functions = [], [lambda t: t.own]
    rows = [kind for kind in ROWS if has_flies or kind not in ROWS[4:8]]
    rows = list(rng.choice(rows, rng.choice([0, 0, 1, 2])))
    breaches = [terms.row(kind) for kind in rows]
    return SimpleNamespace(
        instance=instance,
        model=model,
        table=table,
        scale=scale,
        about=[is_edited, *map(str, kinds + rows)],
        cost=lambda t: constant + sum(function(t) for function in functions),
        breach=lambda t: np.max([0 * t.own, *(breach(t) for breach in breaches)], axis=0),
    )


def start_of(case, plan):
    """The solution of one enumerated plan."""
    fleet, x, flies = case.instance.fleet, case.table.x[plan], case.table.flies[plan] > 0
    ranks = np.where(fleet.is_usable, flies, -1)
    listed = np.sort(np.argsort(-ranks, kind="stable")[: fleet.count])
    return otmodel.Solution(fleet.sites[listed], x[listed], sites=listed, flies=flies[listed])


def fault(seed, time_limit=20, stands=False):
    """What is wrong with one edited model's result. Every other seed has a start.

    That is the worst plan, or the best where the search may not reach it.
    A model that `stands` gets a variable of its own in the objective, whose best value is 0.
    """
    if (case := drawn_case(seed)) is None:
        return None
    instance, model = case.instance, case.model
    values, breach = case.cost(case.table), case.breach(case.table)
    least, size = values[breach <= 1e-13].min(initial=np.inf), np.abs(values).mean()
    kept = np.where(breach <= 0, values, np.inf)
    worst = np.where(breach <= 0, values, -np.inf).argmax()
    plan = kept.argmin() if stands or time_limit == 0 else worst
    start = start_of(case, plan) if seed % 2 and breach[plan] <= 0 else None
    if stands:
        model.own = pyo.Var(bounds=(0, 1))
        watts = 1 if case.about[0] else model.watts_per_unit
        model.power.set_value(watts * model.power.expr + case.scale * size * model.own)
    options = {"start": start, "threads": 1, "time_limit": time_limit, "load": seed % 3 == 0}
    result = otmodel.solve_model(instance, model, **options)
    if result.solution is None:
        is_excused = start is None and (time_limit == 0 or stands)
        is_right = least == np.inf if result.status == "infeasible" else is_excused
        return None if is_right else f"{result.status}, and the optimum is {least}"
    value, bound = result.objective.value / case.scale, result.objective.bound
    if bound is not None and bound / case.scale > least + 1e-12 * size:
        return f"the bound {bound / case.scale} is above the optimum {least}"
    if start is not None and value > values[plan] + 1e-9 * size:
        return "the start is lost"
    if result.status != "optimal" and not (time_limit == 0 or stands):
        return f"not proved: a gap of {result.gap}"
    return _misreported(case, result, size)


def _misreported(case, result, size):
    instance, solution = case.instance, result.solution
    flies = np.zeros((1, len(instance.fleet.sites)), bool)
    flies[0, slice(None) if solution.sites is None else solution.sites] = solution.flies
    found = plans(instance, costs.table_of(instance, solution)[None], flies)
    if found.own[0] == np.inf or case.breach(found)[0] > 1e-6:
        return "a broken rule or row"
    value, power = case.cost(found)[0], found.uav_power.sum()
    if not math.isclose(
        result.objective.value / case.scale, value, rel_tol=1e-8, abs_tol=1e-9 * size
    ):
        return f"the objective is given as {result.objective.value / case.scale}, and is {value}"
    if not math.isclose(
        result.power, power, rel_tol=1e-8, abs_tol=1e-12 * case.table.uav_power.max()
    ):
        return f"the power is given as {result.power}, and is {power}"
    if case.model.x[0, 0].value is not None and not case.model.x[0, 0].fixed:
        loaded = np.reshape(
            [case.model.x[pair].value for pair in np.ndindex(found.x.shape[1:])], found.x.shape
        )
        return None if np.allclose(loaded, found.x) else "another solution is loaded"
    return None
