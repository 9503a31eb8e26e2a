"""Time and memory up to a million points, the gain from a second thread, and a 5 s limit.

python experiments/scaling.py [--seed 11]
"""

import argparse
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

import otmodel

SIZES = (10_000, 100_000, 1_000_000)
REPEATS = 3


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def measure(name, repeats, options):
    """The quickest of some solves, and the peak memory of this process."""
    instance = otmodel.generate(name)
    results = (otmodel.solve(instance, **options) for _ in range(repeats))
    return *min((result.seconds, result.gap) for result in results), peak_megabytes()


def in_new_process(name, repeats=1, **options):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(measure, name, repeats, options).result()


def numpy_seconds(name):
    """All path losses, as one broadcast expression."""
    instance = otmodel.generate(name)
    (east, north), (x, y, h) = instance.users.xy.T, instance.fleet.sites.T[:, :, None]
    times = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        instance.radio.channel.path_loss(np.sqrt((east - x) ** 2 + (north - y) ** 2), h)
        times.append(time.perf_counter() - start)
    return min(times)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=11)
    seed = parser.parse_args().seed
    for points in SIZES:
        name = f"city-n{points}-k20-e2-s{seed}-w"
        one, _, _ = in_new_process(name, REPEATS, gap=1e-3, threads=1)
        two, gap, memory = in_new_process(name, REPEATS, gap=1e-3, threads=2)
        print(f"{name}: {one:.2f} s, on two threads {two:.2f} s, gap {gap:.1e}, {memory:.0f} MB")
    for case in (f"city-n1000000-k20-e2-s{seed}-w", f"city-n1000000-k20-e5-s{seed}-w"):
        seconds, gap, _ = in_new_process(case, time_limit=5)
        print(f"{case} with a limit of 5 s: back after {seconds:.2f} s, gap {gap:.1e}")
    print(f"Memory at 2,000 points: {in_new_process(f'city-n2000-k5-e2-s{seed}-w')[2]:.0f} MB")
    # Last, because a new process starts with the peak memory of its parent.
    print(f"numpy's table of path losses for {name}: {numpy_seconds(name):.2f} s")


if __name__ == "__main__":
    main()
