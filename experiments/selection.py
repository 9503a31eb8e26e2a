"""Time to prove a choice of 5 among 30 candidates for 200 points, as a Markdown table.

python experiments/selection.py
"""

import itertools
import statistics
import time
from dataclasses import replace

import numpy as np

import otmodel
from otmodel.library.families import city

POINTS, CANDIDATES, UAVS = 200, 30, 5
SEEDS = (2, 11, 12)


def instance(load, weighted, seed):
    """A city, with the candidates above some of its points."""
    town = city(POINTS, UAVS, load, weighted=weighted, seed=seed)
    below = np.random.default_rng(seed).choice(POINTS, CANDIDATES, replace=False)
    fleet = otmodel.Fleet.among(town.users.xy[below], UAVS, bandwidth=town.fleet.bandwidth[0])
    return replace(town, fleet=fleet)


def timed(posed):
    """Processor time, so that other work on the machine does not count."""
    start = time.process_time()
    result = otmodel.solve(posed, threads=1)
    return result, time.process_time() - start


def main():
    print("| bit/s/Hz | Weights | Proved | Mean seconds | Most seconds |\n|--:|---|--:|--:|--:|")
    otmodel.solve(otmodel.load_instance("city-n50-k2-e2-s1"))  # Loads the kernels.
    for load, weighted in itertools.product((0.5, 2, 5), (False, True)):
        weights = "log-normal" if weighted else "1"
        results, seconds = zip(
            *(timed(instance(load, weighted, seed)) for seed in SEEDS), strict=True
        )
        proved = sum(result.status == "optimal" for result in results)
        times = f"{statistics.mean(seconds):.1f} | {max(seconds):.1f}"
        print(f"| {load} | {weights} | {proved} of {len(SEEDS)} | {times} |", flush=True)


if __name__ == "__main__":
    main()
