"""Edited models of cities: how many are proved, and how fast, with Pyomo's building time.

python experiments/side_constraints.py [KIND ...] [--seed 41] [--time-limit 60]

Each edit cuts off the unedited optimum. A limit lies halfway from the worst value there to the
mean.
"""

import argparse
import itertools
import time

import numpy as np
import pyomo.environ as pyo
from summary import print_summary

import otmodel


def forbidden_pairs(model, instance, free, rng):
    """Ten points may not keep their UAV."""
    for j in rng.choice(len(instance.users), 10, replace=False).tolist():
        model.x[free.assignment[j], j].fix(0)


def shared_uavs(model, instance, free, rng):
    """Ten random pairs of points each have one UAV."""
    for j, k in rng.choice(len(instance.users), (10, 2), replace=False).tolist():
        for i in range(instance.fleet.count):
            model.edit.add(model.x[i, j] == model.x[i, k])


def least_loads(model, instance, free, rng):
    loads = scored(instance, free).loads
    for users in model.users.values():
        model.edit.add(users >= (loads.min() + loads.mean()) / 2)


def class_limits(model, instance, free, rng):
    """A limit for each UAV on a random third of the points."""
    weights, marked = (
        instance.users.weights,
        np.flatnonzero(rng.random(len(instance.users)) < 1 / 3),
    )
    loads = np.bincount(free.assignment[marked], weights[marked], instance.fleet.count)
    limit = max((loads.max() + loads.mean()) / 2, weights[marked].max())
    for i in range(instance.fleet.count):
        model.edit.add(sum(weights[j] * model.x[i, j] for j in marked.tolist()) <= limit)


def load_differences(model, instance, free, rng):
    """No two loads differ by more than half of the widest difference."""
    limit = np.ptp(scored(instance, free).loads) / 2
    for one, other in itertools.permutations(model.users.values(), 2):
        model.edit.add(one - other <= limit)


def power_caps(model, instance, free, rng):
    powers = scored(instance, free).powers
    for power in model.uav_power.values():
        model.edit.add(power <= (powers.max() + powers.mean()) / 2)


def scored(instance, solution):
    return otmodel.evaluate(instance, solution.positions, solution.assignment)


EDITS = (forbidden_pairs, shared_uavs, least_loads, class_limits, load_differences, power_caps)


def main():
    edits = {edit.__name__: edit for edit in EDITS}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", help=", ".join(edits))
    parser.add_argument("--seed", type=int, default=41)
    parser.add_argument("--time-limit", type=float, default=60)
    arguments = parser.parse_args()
    rows = []
    for kind in arguments.kinds or edits:
        loads = itertools.cycle((0.5, 2, 5))
        for points, uavs, weights in itertools.product((200, 2000), (5, 10), ("", "-w")):
            name = f"city-n{points}-k{uavs}-e{next(loads)}-s{arguments.seed}{weights}"
            instance = otmodel.generate(name)
            free, began = otmodel.solve(instance, threads=1), time.perf_counter()
            model = otmodel.build(instance)
            model.edit = pyo.ConstraintList()
            edits[kind](model, instance, free.solution, np.random.default_rng(arguments.seed))
            building = time.perf_counter() - began
            result = otmodel.solve_model(
                instance, model, time_limit=arguments.time_limit - building, threads=1
            )
            gap, seconds = np.inf if result.gap is None else result.gap, building + result.seconds
            rise = (result.power or np.nan) / free.power - 1
            print(
                f"{kind:17}{name:27}{result.status:11}{gap:8.1e} {seconds:5.1f} s {rise:+.1%}",
                flush=True,
            )
            rows.append((kind, gap, seconds))
    print_summary(rows)


if __name__ == "__main__":
    main()
