"""How many association instances are proved to 1e-4, and how fast.

python experiments/association.py city|others|unequal|short [--seed 21] [--time-limit 60]

`short` instead compares the default with the plain alternation and Voronoi cells, at short limits.
"""

import argparse
import itertools

import pandas as pd
from summary import print_summary

import otmodel

LOADS, WEIGHTS = (0.5, 2, 5), ("", "-w")
OTHER_FAMILIES = ("lattice", "corridor", "stadium", "unequal", "uniform")
SHORT_LIMITS = (0.1, 0.5)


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


def unequal_cases():
    """Each number of UAVs with both weights, and the loads in turn."""
    loads = itertools.cycle(LOADS)
    for uavs, weights in itertools.product((5, 8, 10, 15, 20), WEIGHTS):
        name = f"unequal-n2000-k{uavs}-e{next(loads)}-s{{}}{weights}"
        yield "weighted" if weights else "unit weights", name


def compare_at_short_limits(seed):
    """The default's power over the least of the two baselines', at given sites and free."""
    rows, loads = [], itertools.cycle(LOADS)
    for family, (points, uavs), free in itertools.product(
        ("city", *OTHER_FAMILIES), ((200, 5), (2000, 20), (20000, 10)), ("", "-free")
    ):
        name = f"{family}-n{points}-k{uavs}-e{next(loads)}-s{seed}-w{free}"
        instance = otmodel.generate(name)
        for limit in SHORT_LIMITS:
            default, *others = (
                otmodel.solve(instance, method=method, time_limit=limit, threads=1).power
                for method in ("exact", "alternate", "voronoi")
            )
            ratio = default / min(others)
            print(f"{name:40} {limit:4} s {ratio:9.5f}", flush=True)
            rows.append(("free" if free else "sites", limit, ratio > 1 + 1e-4, ratio))
    table = pd.DataFrame(rows, columns=["positions", "limit", "behind", "ratio"])
    print(
        table.groupby(["positions", "limit"]).agg(
            instances=("behind", "size"),
            behind=("behind", "sum"),
            median_ratio=("ratio", "median"),
            worst_ratio=("ratio", "max"),
        )
    )


CASES = {"city": city_cases, "others": other_cases, "unequal": unequal_cases}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", choices=[*CASES, "short"])
    parser.add_argument("--seed", type=int, default=21)
    parser.add_argument("--time-limit", type=float, default=60)
    arguments = parser.parse_args()
    if arguments.cases == "short":
        compare_at_short_limits(arguments.seed)
        return
    rows = []
    for group, pattern in CASES[arguments.cases]():
        name = pattern.format(arguments.seed)
        result = otmodel.solve(otmodel.generate(name), time_limit=arguments.time_limit, threads=1)
        print(f"{name:40} {result.gap:8.1e} {result.seconds:6.2f} s  {result.proof}", flush=True)
        rows.append((group, result.gap, result.seconds))
    print_summary(rows)


if __name__ == "__main__":
    main()
