"""Cities with given sites and one binding addition each: how many are proved, and how fast.

python experiments/rules.py [KIND ...] [--seed 41] [--time-limit 60] [--split]

Each addition is set from the optimum without it, so that it binds.
"""

import argparse
import itertools
from dataclasses import replace

import numpy as np
import pandas as pd

import otmodel


def reach(instance, free, rng):
    """A tenth of the way from the least range that reaches every point to the longest link."""
    sites, xy = instance.fleet.sites, instance.users.xy
    distances = np.hypot(*(xy - sites[:, None, :2]).transpose(2, 0, 1))
    longest = distances[free.assignment, np.arange(len(xy))].max()
    return replace(instance, max_range=0.9 * distances.min(axis=0).max() + 0.1 * longest)


def share(instance, free, rng):
    return replace(instance, serve=float(rng.choice([0.8, 0.9, 0.95])))


def demand(instance, free, rng):
    """Three classes of users, with a mean demand of 1."""
    users, demands = instance.users, rng.choice([1, 2, 8], len(instance.users), p=[0.6, 0.3, 0.1])
    demands = demands / np.average(demands, weights=users.weights)
    return replace(instance, users=otmodel.Users(users.xy, users.weights, demand=demands))


def table(instance, free, rng):
    """Shadowing of 6 dB, and a tenth of the links blocked but for each point's best."""
    losses = instance.path_loss(instance.fleet.sites)
    losses *= 10 ** (rng.normal(0, 6, losses.shape) / 10)
    losses[(rng.random(losses.shape) < 0.1) & (losses > losses.min(axis=0))] = np.inf
    return replace(instance, radio=replace(instance.radio, channel=otmodel.LossTable(losses)))


def cap(instance, free, rng):
    """Halfway from the worst UAV's power to the mean."""
    powers = otmodel.evaluate(instance, free.positions, free.shares).powers
    caps = np.full(len(powers), (powers.max() + powers.mean()) / 2)
    return replace(instance, fleet=replace(instance.fleet, max_power=caps))


RULES = {rule.__name__: rule for rule in (reach, share, demand, table, cap)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", help=", ".join(RULES))
    parser.add_argument("--seed", type=int, default=41)
    parser.add_argument("--time-limit", type=float, default=60)
    parser.add_argument("--method", default="exact")
    parser.add_argument("--split", action="store_true")
    arguments, rows = parser.parse_args(), []
    options = {"method": arguments.method, "time_limit": arguments.time_limit, "threads": 1}
    for kind in arguments.kinds or RULES:
        loads = itertools.cycle((0.5, 2, 5))
        for points, uavs, weights in itertools.product((200, 2000), (3, 5, 10), ("", "-w")):
            name = f"city-n{points}-k{uavs}-e{next(loads)}-s{arguments.seed}{weights}"
            instance = replace(otmodel.generate(name), split=arguments.split)
            free, rng = otmodel.solve(instance, threads=1), np.random.default_rng(arguments.seed)
            result = otmodel.solve(RULES[kind](instance, free.solution, rng), **options)
            gap = {"infeasible": 0, "unknown": np.inf}.get(result.status, result.gap)
            rise, seconds = (result.power or np.nan) / free.power - 1, result.seconds
            print(
                f"{kind:7}{name:27}{result.status:11}{gap:8.1e} {seconds:5.1f} s {rise:+.1%}",
                flush=True,
            )
            rows.append((kind, result.status == "infeasible", gap <= 1e-4, gap, seconds))
    results = pd.DataFrame(rows, columns=["kind", "infeasible", "proved", "gap", "seconds"])
    summary = results.groupby("kind", sort=False).agg(
        instances=("proved", "size"),
        proved=("proved", "sum"),
        of_them_infeasible=("infeasible", "sum"),
        worst_gap=("gap", "max"),
        median_seconds=("seconds", "median"),
    )
    print(summary.to_string())


if __name__ == "__main__":
    main()
