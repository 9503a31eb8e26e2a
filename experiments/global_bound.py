"""The gaps that the bound on free positions proves. Each run has a process of its own.

python experiments/global_bound.py ROW... [--seeds 10] [--first 101] [--raster FILE]
python experiments/global_bound.py library [--record instances]

The rows are those of ROWS, and `raster`: a population raster, scaled to 500 users, with the seed of
the solve varied. `library` runs every instance of the library that has free positions.
"""

import argparse
import resource
import statistics
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path

import otmodel
from otmodel.library import best_known, catalogue

SIZES, COMMON = (2000, 20_000, 100_000, 1_000_000), ", common altitude"
# A row's `prove`, and the names that its seeds take in turn. Load, seed and weights go in the gap.
ROWS = {
    "default": (None, [f"city-n{n}-k{k}-{{}}" for k in (10, 5, 10, 3) for n in SIZES]),
    "default-k20": (None, [f"city-n{n}-k20-{{}}" for n in SIZES]),
    "early": (None, ["city-n2000-k10-{}"]),
    "prove-k10": (True, ["city-n1000-k10-{}"]),
    "prove-k20": (True, ["city-n500-k20-{}"]),
    "unequal": (True, ["unequal-n500-k6-{}"]),
    "common": (True, ["city-n500-k6-{}" + COMMON]),
    "existing": (True, ["city-n500-k8-{}-existing2"]),
}
LOADS, EARLY_SECONDS, RASTER_USERS = (2, 0.5, 5), 5, 500


def instance_named(name):
    instance = catalogue.named(name.removesuffix(COMMON))
    return replace(instance, fleet=replace(instance.fleet, common_altitude=name.endswith(COMMON)))


def raster_instance(path, uavs):
    users = otmodel.read_users(path).scaled_to(RASTER_USERS)
    return otmodel.Instance(users, otmodel.Fleet.free(uavs))


def measure(label, build, arguments, options, folder=None):
    """Solve, print a line, and return the gap."""
    result = otmodel.solve(build(*arguments), **options)
    early = [step.bound or 0 for step in result.history if step.seconds <= EARLY_SECONDS]
    gap = 1.0 if result.gap is None else result.gap
    print(
        f"{label:44} gap {gap:8.4%} in {result.seconds:4.1f} s ({result.stopped_by}), "
        f"{1 - max(early, default=0) / (result.power or 1):6.1%} after {EARLY_SECONDS} s, "
        f"power {result.power or 0:.7g}, "
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB",
        flush=True,
    )
    if folder is not None and result.solution is not None:
        best_known.record(folder, label, result.solution, "exact", result.lower_bound)
    return gap


def report(row, runs):
    """Each of the `runs` has the arguments of `measure`."""
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        gaps = [pool.submit(measure, *run).result() for run in runs]
    print(f"{row}: median {statistics.median(gaps):.4%}, worst {max(gaps):.4%}", flush=True)


def runs_of(row, arguments):
    options = {"time_limit": arguments.time_limit, "threads": arguments.threads}
    seeds = range(arguments.first, arguments.first + arguments.seeds)
    if row == "library":
        for name in catalogue.names():
            if "-free" in name or (name.startswith("paper") and "fixed" not in name):
                yield name, catalogue.load, [name], options | {"prove": True}, arguments.record
    elif row == "raster":
        for seed in seeds:
            uavs, own = (10, 5, 20, 10, 3)[(seed - 1) % 5], options | {"seed": seed}
            yield f"raster, K = {uavs}, seed {seed}", raster_instance, [arguments.raster, uavs], own
    else:
        prove, patterns = ROWS[row]
        for seed in seeds:
            pattern = patterns[(seed - 1) % 100 % len(patterns)]
            weighted = "-w" * (seed % 5 in (2, 4))
            name = pattern.format(f"e{LOADS[seed % 3]}-s{seed}{weighted}-free")
            yield name, instance_named, [name], options | {"prove": prove}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="+", choices=[*ROWS, "raster", "library"])
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first", type=int, default=101)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--time-limit", type=float, default=60)
    parser.add_argument("--raster", type=Path)
    parser.add_argument("--record", type=Path, help="enter the library's results in DIR/best.csv")
    arguments = parser.parse_args()
    if "raster" in arguments.rows and arguments.raster is None:
        parser.error("the row raster needs --raster")
    for row in arguments.rows:
        report(row, runs_of(row, arguments))


if __name__ == "__main__":
    main()
