"""The gaps that the bound on free positions proves under link functions of a user's own.

python experiments/link_functions.py [LINK...] [--seeds 5] [--first 101] [--time-limit 60]

Each seed takes the next of the SIZES. `restated` is the formula of `built-in`, written out.
"""

import argparse
import statistics
from dataclasses import replace

import numpy as np

import otmodel

SIZES = ("n200-k5", "n2000-k10", "n500-k3", "n1000-k10", "n2000-k5")
URBAN = otmodel.Channel.named("urban")


def restated(r, h):
    p = 1 / (1 + 11.9 * np.exp(-0.13 * (np.degrees(np.arctan2(h, r)) - 11.9)))
    return (r**2 + h**2) * (p + 100 * (1 - p))


def cone(r, h):
    """The beam is narrower than the cells that a UAV would choose, so its edge binds."""
    return np.where(r <= h * np.tan(np.radians(40)), URBAN.path_loss(r, h), np.inf)


def side_lobe(r, h):
    return URBAN.path_loss(r, h) / np.where(r <= h * np.tan(np.radians(60)), 4, 0.1)


def three_gpp(r, h):
    attenuation = np.minimum(12 * (np.degrees(np.arctan2(r, h)) / 65) ** 2, 30)
    return URBAN.path_loss(r, h) * 10 ** ((attenuation - 8) / 10)


LINKS = {"built-in": "paper"} | {f.__name__: f for f in (restated, cone, side_lobe, three_gpp)}


def measure(name, link, time_limit):
    """Solve, print a line, and return the gap."""
    instance = replace(otmodel.generate(name), radio=otmodel.Radio(LINKS[link]))
    result = otmodel.solve(instance, time_limit=time_limit, threads=1)
    gap = 1.0 if result.gap is None else result.gap
    print(f"{link:10} {name:32} gap {gap:7.3%} in {result.seconds:4.1f} s", flush=True)
    return gap


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("links", nargs="*", default=list(LINKS))
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first", type=int, default=101)
    parser.add_argument("--time-limit", type=float, default=60)
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.seeds)
    names = [f"city-{SIZES[(seed - 1) % len(SIZES)]}-e2-s{seed}-free" for seed in seeds]
    for link in arguments.links:
        gaps = [measure(name, link, arguments.time_limit) for name in names]
        print(f"{link}: median {statistics.median(gaps):.3%}, worst {max(gaps):.3%}", flush=True)


if __name__ == "__main__":
    main()
