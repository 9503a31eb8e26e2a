"""How many association instances are proved to 1e-4, and how fast.

python experiments/association.py city|others [--seed 21] [--time-limit 60]
"""

import argparse
import itertools

import pandas as pd

import otmodel

LOADS, WEIGHTS = (0.5, 2, 5), ("", "-w")
OTHER_FAMILIES = ("lattice", "corridor", "stadium", "unequal")


def city_cases():
    for points, uavs, load, weights in itertools.product(
        (200, 2000, 20000), (2, 5, 10, 20), LOADS, WEIGHTS
    ):
        yield f"n = {points}", f"city-n{points}-k{uavs}-e{load}-s{{}}{weights}"


def other_cases():
    """Every size and both weights, with the loads in turn."""
    kinds = [(family, "") for family in OTHER_FAMILIES]
    kinds += [(family, "-split") for family in ("city", *OTHER_FAMILIES)]
    sizes = ((200, 5), (200, 10), (2000, 5), (2000, 20), (20000, 10))
    loads = itertools.cycle(LOADS)
    for (family, split), (points, uavs), weights in itertools.product(kinds, sizes, WEIGHTS):
        yield family + split, f"{family}-n{points}-k{uavs}-e{next(loads)}-s{{}}{weights}{split}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", choices=["city", "others"])
    parser.add_argument("--seed", type=int, default=21)
    parser.add_argument("--time-limit", type=float, default=60)
    arguments = parser.parse_args()
    rows = []
    for group, pattern in city_cases() if arguments.cases == "city" else other_cases():
        name = pattern.format(arguments.seed)
        result = otmodel.solve(otmodel.generate(name), time_limit=arguments.time_limit, threads=1)
        print(f"{name:40} {result.gap:8.1e} {result.seconds:6.2f} s  {result.proof}", flush=True)
        rows.append((group, result.status == "optimal", result.gap, result.seconds))
    table = pd.DataFrame(rows, columns=["group", "proved", "gap", "seconds"])
    print(
        table.groupby("group", sort=False).agg(
            instances=("proved", "size"),
            proved=("proved", "sum"),
            worst_gap=("gap", "max"),
            median_seconds=("seconds", "median"),
            most_seconds=("seconds", "max"),
        )
    )


if __name__ == "__main__":
    main()
