"""Whole points with Pareto weights, or with one dominant point, at given sites.

python experiments/heavy_points.py [--seed 41] [--time-limit 60]
"""

import argparse
import itertools

import numpy as np
from summary import print_summary

import otmodel

SIZES = ((200, 5), (500, 20), (2000, 10), (2000, 100))
WEIGHTS = {
    "Pareto 1.1": lambda rng, count: 1 + rng.pareto(1.1, count),
    "Pareto 1.6": lambda rng, count: 1 + rng.pareto(1.6, count),
    "one point has 20%": lambda rng, count: np.r_[count / 4, rng.lognormal(-0.5, 1, count - 1)],
}


def instance_of(kind, points, uavs, seed):
    """A city's points and sites. The mean load is 2 bit/s/Hz, or the heaviest point's is 12."""
    city = otmodel.generate(f"city-n{points}-k{uavs}-e2-s{seed}")
    weights = WEIGHTS[kind](np.random.default_rng([seed, points, uavs]), points)
    bandwidth = 1e6 * max(weights.sum() / uavs / 2, weights.max() / 12)
    fleet = otmodel.Fleet.fixed(city.fleet.sites, bandwidth=bandwidth)
    return otmodel.Instance(otmodel.Users(city.users.xy, weights), fleet)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=41)
    parser.add_argument("--time-limit", type=float, default=60)
    arguments, rows = parser.parse_args(), []
    for kind, size in itertools.product(WEIGHTS, SIZES):
        instance = instance_of(kind, *size, arguments.seed)
        result = otmodel.solve(instance, time_limit=arguments.time_limit, threads=1)
        print(f"{kind:18}{size!s:12}{result.gap:8.1e} {result.seconds:5.1f} s", flush=True)
        rows.append((kind, result.gap, result.seconds))
    print_summary(rows)


if __name__ == "__main__":
    main()
