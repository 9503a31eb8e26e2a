"""The global search against the baselines at equal time, and against all at ten times that.

python experiments/deployment.py [--seeds 10] [--first 11] [--workers 2]
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import pandas as pd

import otmodel

# On one thread. Far below the default limit, so that ten times as much is affordable.
SECONDS = {200: 2.0, 2000: 3.0}
METHODS = ("exact", "kmeans", "alternate", "pso", "de")


def excesses(points, seed):
    """Each method's power over the best that any method finds, in percent."""
    uavs, load, weights = (10, 5, 3, 8)[seed % 4], (0.5, 2, 5)[seed % 3], "-w" * (seed // 2 % 2)
    instance = otmodel.generate(f"city-n{points}-k{uavs}-e{load}-s{seed}{weights}-free")

    def powers(seconds, seed):
        options = {"time_limit": seconds, "seed": seed, "threads": 1, "prove": False}
        return pd.Series({m: otmodel.solve(instance, method=m, **options).power for m in METHODS})

    short, long = powers(SECONDS[points], 0), powers(10 * SECONDS[points], 1)
    excess = 100 * (short / min(short.min(), long.min()) - 1)
    print(instance.name, excess.round(3).to_dict(), flush=True)
    return excess


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first", type=int, default=11)
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.seeds)
    with ProcessPoolExecutor(arguments.workers, get_context("spawn")) as pool:
        for points in SECONDS:
            table = pd.DataFrame(pool.map(excesses, [points] * len(seeds), seeds))
            lead = table.sub(table["exact"], axis=0)
            summary = {"mean": table.mean(), "worst": table.max(), "least lead": lead.min()}
            print(f"n = {points}, excess in percent\n{pd.DataFrame(summary).round(3)}", flush=True)


if __name__ == "__main__":
    main()
