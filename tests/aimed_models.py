"""Tiny instances of the objectives other than the power, and their optima by enumeration.

The truth is computed here from the definitions. A row that a test adds to a model is an `Edit`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pyomo.environ as pyo

import otmodel
from tests import rules

MODELLED = ("served", "utility", "uavs", "max-power", "max-range", "max-loss")
OBJECTIVES = (*MODELLED, "rate")
MAXIMISED = ("served", "utility", "rate")


def spectral_efficiency(losses):
    return np.log2(1 + 1e6 / losses)


def aimed_instance(seed, name, *, choose=False, split=False, additions=None):
    """Draw an instance with random rules, and in every fourth some points that must be served."""
    rng = np.random.default_rng([seed, 2])
    has = {rule for rule in rules.ADDITIONS if rng.random() < 0.3 + 0.3 * (rule == "cap")}
    has = has if additions is None else set(additions)
    if name == "rate":
        has = (has - {"linear", "breakpoints", "cap"}) | {"budget"}
    instance = rules.ruled_instance(seed, has, choose=choose, split=split)
    fleet, users = instance.fleet, instance.users
    if name == "rate":
        fleet = replace(fleet, max_power=0 * fleet.bandwidth + 1e-3, site_equipment=None)
    elif name in ("served", "utility"):
        fleet = replace(fleet, max_power=fleet.max_power * rng.uniform(0.1, 1))
    else:
        fleet = replace(
            fleet, max_power=fleet.max_power * rng.uniform(1, 10 if name == "uavs" else 2)
        )
    if seed % 4 == 3 and name != "rate":
        users = users.but(penalty=np.where(rng.random(len(users)) < 0.3, np.inf, 1.0))
    objective = otmodel.Utility(spectral_efficiency) if name == "utility" else name
    return replace(instance, users=users, fleet=fleet, objective=objective)


@dataclass(frozen=True)
class Plans:
    """Tables `x` (m × sites × points) with their loads, true powers and values."""

    x: np.ndarray
    loads: np.ndarray
    powers: np.ndarray
    values: np.ndarray

    def best(self, instance, kept=True):
        values = self.values[kept & np.isfinite(self.values)]
        return (max if instance.criterion.name in MAXIMISED else min)(values, default=None)


def valued(instance, sites, x):
    """Value the tables x (m × K × n) of UAVs at these sites. One that breaks a rule has NaN."""
    users, fleet, radio = instance.users, instance.fleet, instance.radio
    name, sites, new = instance.criterion.name, list(sites), slice(len(fleet.existing), None)
    ruled = instance
    if name == "rate":
        free = replace(fleet, max_power=np.inf + fleet.max_power)
        ruled = replace(instance, fleet=free, objective="served", serve=float(instance.serve))
    powers, loads = rules.true_powers(ruled, sites, x), x @ (users.weights * users.demand)
    losses, is_link = rules.true_losses(instance)[sites], (x > 0) & (users.weights > 0)
    losses = np.where(losses < np.inf, losses, 1e300)
    if name == "served":
        values = loads.sum(axis=1)
    elif name == "utility":
        values = (x * spectral_efficiency(losses) * users.weights).sum(axis=(1, 2))
    elif name == "uavs":
        values = (loads[:, new] > 0).sum(axis=1)
    elif name == "max-power":
        values = powers[:, new].max(axis=1)
    elif name == "max-range":
        offsets = np.asarray(fleet.sites)[sites, None, :2] - users.xy
        values = (is_link * np.linalg.norm(offsets, axis=2)).max(axis=(1, 2))
    elif name == "max-loss":
        values = (is_link * losses).max(axis=(1, 2)) * rules._carrier(radio)
    else:
        with np.errstate(all="ignore"):
            hertz, sums = fleet.bandwidth / loads, (x * losses) @ (users.weights * users.demand)
            rates = hertz * np.log2(1 + fleet.max_power / (radio.noise * hertz * sums))
        values = np.where(loads > 0, rates, np.inf).min(axis=1)
    is_valid = np.isfinite(powers).all(axis=1)
    if users.penalty is not None:
        is_owed = (users.penalty == np.inf) & (users.weights > 0)
        is_valid &= (x.sum(axis=1)[:, is_owed] > 1 - 1e-9).all(axis=1)
    tables = np.zeros((len(x), len(fleet.sites), len(users)))
    all_loads, all_powers = np.zeros((2, len(x), len(fleet.sites)))
    tables[:, sites], all_loads[:, sites], all_powers[:, sites] = x, loads, powers
    return Plans(tables, all_loads, all_powers, np.where(is_valid, values, np.nan))


def whole_plans(instance):
    """Enumerate every plan of whole points."""
    x = rules.whole_tables(instance)
    parts = [vars(valued(instance, sites, x)).values() for sites in rules.site_sets(instance)]
    return Plans(*map(np.concatenate, zip(*parts, strict=True)))


def plan_of(instance, solution):
    """Value a solution, whose UAVs that are not listed are idle."""
    used = otmodel.evaluate(instance, solution.positions, solution.shares).sites.tolist()
    sites = next(some for some in rules.site_sets(instance) if set(used) <= set(some))
    x = np.zeros((1, len(sites), len(instance.users)))
    x[0, [sites.index(site) for site in used]] = solution.fractions()
    return valued(instance, sites, x)


@dataclass(frozen=True)
class Edit:
    """Rows to `add` to a model, and a test of which `Plans` keep them."""

    add: Callable
    keeps: Callable


def drawn_edit(seed, instance, plans):
    """Draw a row on x, on the loads, on the powers or on who flies, near where it binds."""
    rng = np.random.default_rng([seed, 3])
    uavs, valid = range(len(instance.fleet.sites)), np.flatnonzero(np.isfinite(plans.values))
    (a, b), k = rng.choice(len(uavs), 2, replace=False).tolist(), rng.choice(valid)
    load, watts = 1.01 * plans.loads[k, a], 1.01 * plans.powers[k].sum()
    own = 1.01 * plans.powers[k, a]

    def rows(make):
        def add(model):
            model.rows = pyo.ConstraintList()
            for row in make(model):
                model.rows.add(row)

        return add

    edits = [
        Edit(
            rows(lambda m: [m.x[i, 0] == m.x[i, 1] for i in uavs]),
            lambda p: (abs(p.x[:, :, 0] - p.x[:, :, 1]) < 1e-6).all(axis=1),
        ),
        Edit(
            rows(lambda m: [m.x[a, 0] + m.x[a, 1] + m.x[b, 0] <= 0.5]),
            lambda p: p.x[:, a, 0] + p.x[:, a, 1] + p.x[:, b, 0] <= 0.5 + 1e-6,
        ),
        Edit(
            rows(lambda m: [m.users[a] + 0 * m.x[a, 0] <= load]),
            lambda p: p.loads[:, a] <= load * (1 + 1e-6),
        ),
        Edit(
            rows(lambda m: [sum(m.uav_power[i] for i in uavs) <= watts]),
            lambda p: p.powers.sum(axis=1) <= watts * (1 + 1e-5),
        ),
        Edit(
            rows(lambda m: [m.uav_power[a] <= own]),
            lambda p: p.powers[:, a] <= own * (1 + 1e-5),
        ),
    ]
    if instance.fleet.kind == "among" and min(a, b) >= len(instance.fleet.existing):
        edits.append(
            Edit(
                rows(lambda m: [m.flies[a] + m.flies[b] <= 1]),
                lambda p: (p.loads[:, a] == 0) | (p.loads[:, b] == 0),
            )
        )
    return edits[seed % len(edits)]


def fault(instance, result, plans, keeps=lambda _: True, *, is_proved=True):
    """Say what is wrong with a result, if anything. Split points can only beat the whole ones."""
    best, criterion = plans.best(instance, keeps(plans)), instance.criterion
    if result.solution is None:
        is_right = best is None and (result.status == "infeasible" or not is_proved)
        return None if is_right else f"{result.status}, and {best} is possible: {result.reason}"
    own, objective = plan_of(instance, result.solution), result.objective
    value, bound = objective.value, objective.bound
    if not (np.all(keeps(own)) and math.isclose(own.values[0], value, rel_tol=1e-8)):
        return f"the value is given as {value}, and is {own.values[0]}, or a row is broken"
    if best is not None and bound is not None and criterion.beats(best, bound, 1e-9):
        return f"the bound {bound} cuts off the value {best}"
    return (
        f"not proved: a gap of {result.gap}" if is_proved and result.status != "optimal" else None
    )
