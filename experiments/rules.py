"""Cities with given sites and one binding addition each: how many are proved, and how fast.

python experiments/rules.py [KIND ...] [--seed 41] [--time-limit 60] [--split]

Each is a suffix of the name. A range or a cap is set from the optimum without it, so that it binds.
"""

import argparse
import itertools

import numpy as np
from summary import print_summary

import otmodel


def reach(free):
    """A tenth of the way from the least range that reaches every point to the longest link."""
    sites, xy = free.instance.fleet.sites, free.instance.users.xy
    distances = np.hypot(*(xy - sites[:, None, :2]).transpose(2, 0, 1))
    longest = distances[free.solution.assignment, np.arange(len(xy))].max()
    return f"-range{np.ceil(0.9 * distances.min(axis=0).max() + 0.1 * longest):.0f}"


def cap(free):
    """Halfway from the worst UAV's power to the mean."""
    powers = otmodel.evaluate(free.instance, free.solution.positions, free.solution.shares).powers
    return f"-cap{1000 * (powers.max() + powers.mean()) / 2:.6f}"


RULES = {
    "reach": reach,
    "share": lambda _: "-serve0.9",
    "demand": lambda _: "-demand8",
    "table": lambda _: "-shadow6",
    "cap": cap,
}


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
            name += "-split" * arguments.split
            free = otmodel.solve(otmodel.generate(name), threads=1)
            name += RULES[kind](free)
            result = otmodel.solve(otmodel.generate(name), **options)
            gap = {"infeasible": 0, "unknown": np.inf}.get(result.status, result.gap)
            rise, seconds = (result.power or np.nan) / free.power - 1, result.seconds
            print(
                f"{kind:7}{name:44}{result.status:11}{gap:8.1e} {seconds:5.1f} s {rise:+.1%}",
                flush=True,
            )
            rows.append((kind, gap, seconds))
    print_summary(rows)


if __name__ == "__main__":
    main()
