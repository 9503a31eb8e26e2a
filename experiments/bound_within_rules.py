"""The gaps with free positions under rules that bind: a range, power caps, and the most served.

python experiments/bound_within_rules.py ROW... [--seeds 5] [--first 101] [--seconds 60]

The row `raster` needs `--raster FILE`. Its users are scaled to 500, and the fleet's size varies.
Each cap comes from the powers of a short solve without one.
"""

import argparse
import statistics
from dataclasses import replace

import numpy as np

import otmodel

# The points, the UAVs and the weights that the seeds take in turn.
SMALL = ((200, 5, "-w"), (2000, 10, ""), (500, 10, "-w"), (1000, 5, ""), (200, 10, ""))
LARGE = ((200, 10, "-w"), (20_000, 10, ""), (2000, 5, "-w"), (500, 10, ""), (5000, 3, "-split"))
RANGE, RASTER_USERS, PILOT_SECONDS = 340, 500, 3
# For the least power, the cap lies this share of the way from the mean power to the greatest. For
# the most served, it is this share of the mean.
TIGHT_CAP, SCARCE_CAP = 0.5, 0.4


def capped(instance, cap_of, objective):
    solution = otmodel.solve(instance, prove=False, time_limit=PILOT_SECONDS).solution
    powers = otmodel.evaluate(instance, solution.positions, solution.shares).powers
    fleet = replace(instance.fleet, max_power=np.full(len(powers), cap_of(powers)))
    return replace(instance, fleet=fleet, objective=objective)


def tight(powers):
    return powers.mean() + TIGHT_CAP * (powers.max() - powers.mean())


def scarce(powers):
    return SCARCE_CAP * powers.mean()


ROWS = {
    "range": (SMALL, lambda instance: replace(instance, max_range=RANGE)),
    "cap": (SMALL, lambda instance: capped(instance, tight, "power")),
    "served": (LARGE, lambda instance: capped(instance, scarce, "served")),
    "raster": (LARGE, lambda instance: capped(instance, scarce, "served")),
    "max-power": (SMALL, lambda instance: replace(instance, objective="max-power")),
    "rate": (SMALL, lambda instance: capped(instance, tight, "rate")),
}


def measure(row, seed, arguments):
    """Solve, print a line, and return the gap."""
    sizes, posed = ROWS[row]
    points, uavs, weights = sizes[(seed - 1) % len(sizes)]
    instance = otmodel.generate(name := f"city-n{points}-k{uavs}-e2-s{seed}{weights}-free")
    if row == "raster":
        users = otmodel.read_users(arguments.raster).scaled_to(RASTER_USERS)
        instance, name = otmodel.Instance(users, otmodel.Fleet.free(uavs)), f"{uavs} UAVs"
    result = otmodel.solve(posed(instance), time_limit=arguments.seconds, seed=seed, threads=1)
    gap = 1.0 if result.gap is None else result.gap
    print(f"{row:10} {name:36} gap {gap:7.2%} in {result.seconds:4.1f} s", flush=True)
    return gap


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("rows", nargs="+", choices=ROWS)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first", type=int, default=101)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--raster")
    arguments = parser.parse_args()
    for row in arguments.rows:
        seeds = range(arguments.first, arguments.first + arguments.seeds)
        gaps = [measure(row, seed, arguments) for seed in seeds]
        print(f"{row}: median {statistics.median(gaps):.2%}, worst {max(gaps):.2%}", flush=True)


if __name__ == "__main__":
    main()
