"""Separation, backhaul and clearance: the gaps among candidates, and free positions against a grid.

python experiments/formation.py ROW... [--rules apart ...] [--first 901] [--seeds 5] [--seconds 60]

A ROW is `few` (5 of 25 candidates), `power` or `served` (10 of 100), or `free`. Each rule is set
from a short solve without it, so that it cuts that plan off. A gateway is 30 m above point 0.
"""

import argparse
import itertools
import resource
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import shapely
from summary import print_summary

import otmodel
from otmodel.problem.airspace import Airspace
from otmodel.problem.formation import Formation, distances

RULES = {
    "few": ("apart", "backhaul", "clearance", "rows"),
    "power": ("apart", "backhaul", "both"),
    "served": ("apart", "backhaul", "both"),
    "free": ("apart", "backhaul", "both"),
}
FREE_SIZES = ("n200-k5", "n2000-k10", "n500-k8", "n1000-k10", "n2000-k5")
# The separation over the plan's least distance, and the backhaul range over its longest hop.
WIDER, SHORTER = 1.5, 0.75
PILOT_SECONDS, SERVED_RANGE, GRID_SIDE, GRID_ALTITUDES = 2, 150, 10, (100, 200)


def plain(row, seed):
    weights = "-w" * (seed % 2)
    return otmodel.generate(
        {
            "few": f"city-n200-k5-e2-s{seed}{weights}-cand25",
            "power": f"city-n2000-k10-e2-s{seed}{weights}-cand100",
            "served": f"city-n2000-k10-e2-s{seed}{weights}-cand100-range{SERVED_RANGE}-served",
            "free": f"city-{FREE_SIZES[(seed - 1) % 5]}-e2-s{seed}{weights}-free",
        }[row]
    )


def ruled(instance, rule):
    """The instance with a rule that its plan breaks."""
    plan = otmodel.solve(instance, prove=False, time_limit=PILOT_SECONDS, threads=1).solution
    places, keys = np.asarray(plan.positions), {}
    gateway = np.array([[*instance.users.xy[0], 30]])
    formation = Formation(0, np.inf, gateway, 0)
    if rule in ("apart", "rows", "both"):
        keys["min_separation"] = WIDER * formation.nearest_pair(places, plan.flies)[2]
    if rule in ("backhaul", "both"):
        longest = max(hop.metres for hop in formation.hops(places, plan.flies))
        metres = max(SHORTER * longest, 1.2 * keys.get("min_separation", 0))
        keys |= {"backhaul_range": metres, "gateways": gateway}
    if rule == "clearance":
        squares = [shapely.box(x + 20, y - 50, x + 120, y + 50) for x, y, _ in places]
        keys["airspace"] = Airspace.of(squares, None, 40)
    return replace(instance, fleet=replace(instance.fleet, **keys))


def by_rows(instance, **options):
    """Solve with the separation as a user's rows on `flies`."""
    fleet = instance.fleet
    instance = replace(instance, fleet=replace(fleet, min_separation=None))
    model = otmodel.build(instance)
    pairs = np.argwhere(np.triu(distances(fleet.sites, fleet.sites) < fleet.min_separation, 1))
    model.far = pyo.Constraint(pairs.tolist(), rule=lambda m, a, b: m.flies[a] + m.flies[b] <= 1)
    return otmodel.solve_model(instance, model, **options)


def on_grid(instance):
    """The same rules among candidates on a grid over the users."""
    fleet, xy = instance.fleet, instance.users.xy
    axes = np.linspace(xy.min(axis=0), xy.max(axis=0), GRID_SIDE).T
    keys = ("bandwidth", "min_separation", "backhaul_range", "gateways")
    places = list(itertools.product(*axes, GRID_ALTITUDES))
    grid = otmodel.Fleet.among(places, fleet.count, **{key: getattr(fleet, key) for key in keys})
    return replace(instance, fleet=grid)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="+", choices=RULES)
    parser.add_argument("--rules", nargs="+")
    parser.add_argument("--first", type=int, default=901)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--seconds", type=float, default=60)
    arguments, rows = parser.parse_args(), []
    options = {"time_limit": arguments.seconds, "threads": 1}
    for row, seed in itertools.product(arguments.rows, range(arguments.seeds)):
        seed += arguments.first
        # Only the quick row has every rule on every seed. The others take them in turn.
        rules = arguments.rules or (RULES[row] if row == "few" else [RULES[row][seed % 3]])
        for rule in rules:
            instance = ruled(plain(row, seed), rule)
            result = (by_rows if rule == "rows" else otmodel.solve)(instance, **options)
            gap = {"infeasible": 0.0, "unknown": 1.0}.get(result.status, result.gap)
            line = (
                f"{instance.name:48} {rule:9} {result.status:10} {gap:7.2%} {result.seconds:5.1f} s"
            )
            if row == "free":
                grid = otmodel.solve(on_grid(instance), **options)
                line += f", {result.power} W; the grid is {grid.status}, with {grid.power} W"
            print(line, flush=True)
            rows.append((row, gap, result.seconds))
    print_summary(rows)
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


if __name__ == "__main__":
    main()
