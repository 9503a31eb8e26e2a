"""The method milp on cities, with given and with free positions.

python experiments/priced_model.py cities|large|free [--seed 41] [--time-limit 60]
"""

import argparse
import itertools
from statistics import fmean

from summary import print_summary

import otmodel

LOADS = (0.5, 2, 5)


def cases(kind):
    if kind == "large":
        for load, weights in itertools.product(LOADS, ("", "-w")):
            yield "20,000 points", f"city-n20000-k10-e{load}-s{{}}{weights}"
    elif kind == "cities":
        grid = itertools.product(("", "-split"), (200, 2000), (2, 5, 10, 20), LOADS)
        for split, points, uavs, load in grid:
            yield f"{points} points{split}", f"city-n{points}-k{uavs}-e{load}-s{{}}-w{split}"
    else:
        loads, weights = itertools.cycle((*LOADS, 2)), itertools.cycle(("", "-w"))
        for points, uavs in itertools.product((200, 2000), (3, 5, 7, 10)):
            name = f"city-n{points}-k{uavs}-e{next(loads)}-s{{}}{next(weights)}-free"
            yield f"{points} points", name


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", choices=["cities", "large", "free"])
    parser.add_argument("--seed", type=int, default=41)
    parser.add_argument("--time-limit", type=float, default=60)
    arguments = parser.parse_args()
    rows, ratios, options = [], [], {"time_limit": arguments.time_limit, "threads": 1}
    for group, pattern in cases(arguments.cases):
        instance = otmodel.generate(pattern.format(arguments.seed))
        result = otmodel.solve(instance, method="milp", **options)
        rival = otmodel.solve(instance, method="alternate", **options)
        gap, ratio = result.association_gap, result.power / rival.power
        print(f"{instance.name:36} {gap:8.1e} {result.seconds:6.2f} s {ratio:.4f}", flush=True)
        rows.append((group, gap, result.seconds))
        ratios.append(ratio)
    print_summary(rows)
    print(f"power over alternate's: mean {fmean(ratios):.4f}, worst {max(ratios):.4f}")


if __name__ == "__main__":
    main()
