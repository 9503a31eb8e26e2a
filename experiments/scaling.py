"""Time and memory up to a million points, the gain from a second thread, and a 5 s limit.

python experiments/scaling.py [--seeds 21 22 23]
"""

import argparse
import resource
import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

import otmodel

SIZES = (10_000, 100_000, 1_000_000)
REPEATS, NUMPY_REPEATS = 7, 3
HURRIED = (("city", 2), ("city", 5), ("corridor", 2), ("unequal", 2), ("stadium", 2))


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def measure(name, repeats, threads, options):
    """Median seconds for each number of threads, the gap, and the peak memory of this process.

    The numbers of threads take turns, so that a slow spell of the machine hits all alike.
    """
    instance, seconds = otmodel.generate(name), {count: [] for count in threads}
    for count in threads * repeats:
        result = otmodel.solve(instance, threads=count, **options)
        seconds[count].append(result.seconds)
    return *map(statistics.median, seconds.values()), result.gap, peak_megabytes()


def in_new_process(name, repeats=1, threads=(2,), **options):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(measure, name, repeats, threads, options).result()


def numpy_seconds(name):
    """All path losses, as one broadcast expression."""
    instance = otmodel.generate(name)
    (east, north), (x, y, h) = instance.users.xy.T, instance.fleet.sites.T[:, :, None]
    times = []
    for _ in range(NUMPY_REPEATS):
        start = time.perf_counter()
        instance.radio.channel.path_loss(np.sqrt((east - x) ** 2 + (north - y) ** 2), h)
        times.append(time.perf_counter() - start)
    return min(times)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[21, 22, 23])
    seeds = parser.parse_args().seeds
    for seed in seeds:
        for points in SIZES:
            name = f"city-n{points}-k20-e2-s{seed}-w"
            one, two, gap, memory = in_new_process(name, REPEATS, (1, 2), gap=1e-3)
            print(
                f"{name}: {one:.3f} s, on two threads {two:.3f} s ({one / two:.2f}×), "
                f"gap {gap:.1e}, {memory:.0f} MB",
                flush=True,
            )
        for family, load in HURRIED:
            case = f"{family}-n{SIZES[-1]}-k20-e{load}-s{seed}-w"
            seconds, gap, _ = in_new_process(case, time_limit=5)
            print(f"{case} with a limit of 5 s: back after {seconds:.2f} s, gap {gap:.1e}")
    print(f"Memory at 2,000 points: {in_new_process(f'city-n2000-k5-e2-s{seed}-w')[2]:.0f} MB")
    # Last, because a new process starts with the peak memory of its parent.
    print(f"numpy's table of path losses for {name}: {numpy_seconds(name):.2f} s")


if __name__ == "__main__":
    main()
