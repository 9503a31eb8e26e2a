"""The gaps under power caps, a range or an antenna, for each objective that is not pure covering.

python experiments/objectives.py FLEET ROW... [--seeds 5] [--first 901] [--seconds 60]

The FLEET is `sites` or `free`. The row `raster` needs `--raster FILE`: its users are scaled to 500,
and its sites are those of k-means. Each cap comes from the powers of a short solve without one.
"""

import argparse
import resource
from dataclasses import replace
from functools import partial

import numpy as np
from summary import print_summary

import otmodel

# The points, the UAVs and the weights that the seeds take in turn.
SMALL = ((200, 5, "-w"), (2000, 10, ""), (500, 10, "-w"), (1000, 5, ""), (200, 10, ""))
LARGE = ((200, 10, "-w"), (20_000, 10, ""), (2000, 5, "-w"), (500, 10, ""), (5000, 3, "-split"))
RANGE, RASTER_USERS, PILOT_SECONDS = 340, 500, 3
# For the least power, the cap lies this share of the way from the mean power to the greatest. For
# the most served, it is this share of the mean.
TIGHT_CAP, SCARCE_CAP = 0.5, 0.4
URBAN = otmodel.Channel.named("urban")


def capped(cap_of, objective, instance):
    solution = otmodel.solve(instance, prove=False, time_limit=PILOT_SECONDS, threads=1).solution
    powers = otmodel.evaluate(instance, solution.positions, solution.shares).powers
    fleet = replace(instance.fleet, max_power=np.full(len(powers), cap_of(powers)))
    return replace(instance, fleet=fleet, objective=objective)


def tight(powers):
    return powers.mean() + TIGHT_CAP * (powers.max() - powers.mean())


def scarce(powers):
    return SCARCE_CAP * powers.mean()


def cone(r, h):
    """The beam is narrower than the cells that a UAV would choose, so its edge binds."""
    return np.where(r <= h * np.tan(np.radians(40)), URBAN.path_loss(r, h), np.inf)


def side_lobe(r, h):
    return URBAN.path_loss(r, h) / np.where(r <= h * np.tan(np.radians(60)), 4, 0.1)


def three_gpp(r, h):
    attenuation = np.minimum(12 * (np.degrees(np.arctan2(r, h)) / 65) ** 2, 30)
    return URBAN.path_loss(r, h) * 10 ** ((attenuation - 8) / 10)


ROWS = {
    "served": (LARGE, partial(capped, scarce, "served")),
    "raster": (LARGE, partial(capped, scarce, "served")),
    "max-power": (SMALL, partial(replace, objective="max-power")),
    "rate": (SMALL, partial(capped, tight, "rate")),
    "range": (SMALL, partial(replace, max_range=RANGE)),
    "cap": (SMALL, partial(capped, tight, "power")),
    **{
        link.__name__: (SMALL, partial(replace, radio=otmodel.Radio(link)))
        for link in (cone, side_lobe, three_gpp)
    },
}


def case(fleet, row, seed, raster=None):
    """The name and the instance of one row and seed."""
    sizes, posed = ROWS[row]
    points, uavs, weights = sizes[(seed - 1) % len(sizes)]
    if row != "raster":
        name = f"city-n{points}-k{uavs}-e2-s{seed}{weights}{'-free' * (fleet == 'free')}"
        return name, posed(otmodel.generate(name))
    users = otmodel.read_users(raster).scaled_to(RASTER_USERS)
    instance = otmodel.Instance(users, otmodel.Fleet.free(uavs))
    if fleet == "sites":
        plan = otmodel.solve(instance, method="kmeans", seed=seed, time_limit=PILOT_SECONDS)
        instance = instance.at(plan.solution.positions)
    return f"{len(users)} points, {uavs} UAVs", posed(instance)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("fleet", choices=("sites", "free"))
    parser.add_argument("rows", nargs="+", choices=ROWS)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first", type=int, default=901)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--raster")
    arguments, rows = parser.parse_args(), []
    for row in arguments.rows:
        for seed in range(arguments.first, arguments.first + arguments.seeds):
            name, instance = case(arguments.fleet, row, seed, arguments.raster)
            result = otmodel.solve(instance, time_limit=arguments.seconds, seed=seed, threads=1)
            gap = 1.0 if result.gap is None else result.gap
            print(f"{row:10} {name:36} gap {gap:7.2%} in {result.seconds:4.1f} s", flush=True)
            rows.append((row, gap, result.seconds))
    print_summary(rows)
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


if __name__ == "__main__":
    main()
