"""Tiny instances with rules between UAVs, and their optima by trying every set of candidates.

The truth is computed here from the definitions, with networkx for the backhaul.
"""

import itertools
import math

import networkx as nx
import numpy as np
import shapely

import otmodel
from otmodel import Fleet, Instance, Users

OBJECTIVES = (
    "power",
    "cost",
    "served",
    "utility",
    "uavs",
    "max-power",
    "max-range",
    "max-loss",
    "rate",
)
MAXIMISED = ("served", "utility", "rate")
SQUARE = shapely.box(400, 400, 600, 600)


def efficiency(losses):
    return np.log2(1 + 1e6 / losses)


def formation_instance(seed, name="power", *, split=False, rules=None):
    """Draw 6 to 12 candidates and 3 to 5 points, with any of the rules between UAVs and others."""
    rng = np.random.default_rng([seed, 25])

    def sometimes(chance=0.25):
        return rng.random() < chance

    size, count, points = rng.integers(6, 13), int(rng.integers(2, 5)), rng.integers(3, 6)
    sites = np.c_[rng.uniform(0, 1000, (size, 2)), rng.uniform(100, 300, size)]
    weights = rng.lognormal(0, 0.5, points) * np.r_[np.ones(points - 1), not sometimes(0.1)]
    penalty = rng.choice([np.inf, 1e-5, 1e-4], points) if name == "cost" and sometimes() else None
    users = Users(rng.uniform(0, 1000, (points, 2)), weights, penalty=penalty)
    rules = rules or [{"apart"}, {"backhaul"}, {"backhaul"}, {"apart", "backhaul"}][seed % 4]
    keys = {"bandwidth": 2e6 * rng.choice([1, 2], size if sometimes() else None)}
    if "apart" in rules:
        keys["min_separation"] = rng.uniform(200, 350 if "backhaul" in rules else 800)
    if "backhaul" in rules:
        keys["backhaul_range"] = rng.uniform(350, 550)
        if sometimes(0.5):
            keys["gateways"] = np.c_[rng.uniform(0, 1000, (2, 2)), [20, 0]][: rng.integers(1, 3)]
    if name == "cost":
        keys["opening_cost"] = rng.uniform(0, 3e-5, size) * (rng.random(size) < 0.8)
    if name == "rate" or sometimes(0.5 if name in ("served", "uavs") else 0.2):
        keys["max_power"] = 10 ** rng.uniform(-4.5, -3)
    if sometimes():
        keys["max_users"] = rng.choice([0, 0.5, 0.7, 1], size) * weights.sum()
    if sometimes():
        cap = keys.get("max_power")
        keys["existing"] = Fleet.fixed(
            [[*rng.uniform(0, 1000, 2), 30]], bandwidth=2e6, max_power=cap
        )
    if sometimes(0.2):
        keys |= {"no_fly": SQUARE, "clearance": rng.uniform(20, 150)}
    others = {"serve": 0.6} if sometimes(0.2) else {}
    if sometimes(0.7 if name in ("served", "uavs") else 0.2):
        others["max_range"] = rng.uniform(250, 600)
    objective = {"cost": "power", "utility": otmodel.Utility(efficiency)}.get(name, name)
    fleet = Fleet.among(sites, count, **keys)
    return Instance(users, fleet, split=split, objective=objective, **others)


def keeps_rules(fleet, places):
    """Tell whether new UAVs at these places keep the separation, backhaul and clearance."""
    pairs = list(itertools.combinations(range(len(places)), 2))
    if any(
        math.dist(places[a], places[b]) < (fleet.min_separation or 0) * (1 - 1e-9) for a, b in pairs
    ):
        return False
    if fleet.clearance and any(
        SQUARE.distance(shapely.Point(p[:2])) < fleet.clearance - 1e-4 for p in places
    ):
        return False
    if fleet.backhaul_range is None or not len(places):
        return True
    reach, graph = fleet.backhaul_range * (1 + 1e-9), nx.empty_graph(len(places))
    graph.add_edges_from((a, b) for a, b in pairs if math.dist(places[a], places[b]) <= reach)
    for gateway in fleet.existing if fleet.gateways is None else fleet.gateways:
        graph.add_node("network")
        graph.add_edges_from(
            (k, "network") for k, p in enumerate(places) if math.dist(p, gateway) <= reach
        )
    return nx.is_connected(graph)


def best_at(instance, sites, keeps=lambda sites, x: True):
    """Find the best value of whole points if the stations at these `sites` fly, or None."""
    users, fleet, radio, name = (
        instance.users,
        instance.fleet,
        instance.radio,
        instance.criterion.name,
    )
    owners = np.array(list(itertools.product(range(len(sites) + 1), repeat=len(users))))
    x = (owners[:, None] == np.arange(len(sites))[:, None]) & (users.weights > 0)
    places, is_new = np.asarray(fleet.sites)[sites], np.array(sites, int) >= len(fleet.existing)
    losses = instance.path_loss(fleet.sites)[sites]
    lengths = np.linalg.norm(places[:, None, :2] - users.xy, axis=2)
    own = {
        key: fleet.of_sites(key) for key in ("bandwidth", "max_users", "max_power", "opening_cost")
    }
    own = {key: v[np.minimum(sites, len(v) - 1).astype(int)] for key, v in own.items()}
    loads, sums = x @ users.weights, radio.noise * (x * losses) @ users.weights
    powers = (2 ** (radio.rate * loads / own["bandwidth"]) - 1) * sums
    left = ~x.any(axis=1) & (users.weights > 0)
    penalties = np.zeros(len(users)) if users.penalty is None else users.penalty
    is_valid = (loads <= own["max_users"] * (1 + 1e-9)).all(axis=1) & keeps(sites, x)
    is_valid &= (powers <= own["max_power"]).all(axis=1) | (name == "rate")
    is_valid &= ~(x & (lengths > instance.largest_range)).any(axis=(1, 2))
    is_valid &= loads.sum(axis=1) >= instance.serve * users.weights.sum() * (1 - 1e-9)
    is_valid &= ~(left & (penalties == np.inf)).any(axis=1)
    with np.errstate(all="ignore"):
        rates = own["bandwidth"] / loads * np.log2(1 + own["max_power"] / sums)
    paid = left @ (users.weights * np.nan_to_num(penalties, posinf=0)) + own["opening_cost"].sum()
    values = {
        "power": powers.sum(axis=1),
        "cost": powers.sum(axis=1) + paid,
        "served": loads.sum(axis=1),
        "utility": ((x * efficiency(losses)) @ users.weights).sum(axis=1),
        "uavs": np.full(len(x), is_new.sum()),
        "max-power": powers[:, is_new].max(axis=1, initial=0),
        "max-range": (x * lengths).max(axis=(1, 2), initial=0),
        "max-loss": (x * losses).max(axis=(1, 2), initial=0),
        "rate": np.where(loads > 0, rates, np.inf).min(axis=1, initial=np.inf),
    }[name][is_valid]
    return (max if name in MAXIMISED else min)(values.tolist(), default=None)


def flying_sets(instance):
    """Yield each set of stations that may fly, with the existing ones first."""
    fleet, first = instance.fleet, len(instance.fleet.existing)
    for count in range(fleet.count - first + 1):
        for chosen in itertools.combinations(range(first, len(fleet.sites)), count):
            if keeps_rules(fleet, np.asarray(fleet.sites)[list(chosen)]):
                yield [*range(first), *chosen]


def optimum(instance, keeps=lambda sites, x: True):
    values = [best_at(instance, sites, keeps) for sites in flying_sets(instance)]
    values = [value for value in values if value is not None]
    return (max if instance.criterion.name in MAXIMISED else min)(values, default=None)


def fault(instance, result, best, *, is_proved=True):
    """Say what is wrong with a result, if anything, given the `best` value of whole points."""
    if result.solution is None:
        is_right = best is None if result.status == "infeasible" else not is_proved
        return None if is_right else f"{result.status}, and the best is {best}: {result.reason}"
    solution, found, criterion = result.solution, result.objective, instance.criterion
    flying = np.asarray(solution.positions)[solution.flies][len(instance.fleet.existing) :]
    if not keeps_rules(instance.fleet, flying):
        return "the plan breaks a rule between UAVs"
    if not instance.split and (best is None or criterion.beats(found.value, best, 1e-8)):
        return f"the value {found.value} beats the optimum {best}"
    if best is not None and found.bound is not None and criterion.beats(best, found.bound, 1e-8):
        return f"the bound {found.bound} cuts off the value {best}"
    return (
        f"not proved: a gap of {result.gap}" if is_proved and result.status != "optimal" else None
    )
