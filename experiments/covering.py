"""Pure covering: free discs, published problems, and the fewest UAVs.

python experiments/covering.py [ROW ...] [--folder FOLDER] [--first 701] [--seeds 5] [--seconds 60]

A ROW is a number of points for free discs, `fewest`, or the start of the names of published cases,
such as `SJC`, `pmed` or `u1060`. Those need the FOLDER with `reference/location.csv` and `data/`.
With `--peer`, HiGHS also solves the discs, on all their undominated sets and with no start.
"""

import argparse
import csv
import re
import resource
from pathlib import Path

import numpy as np
from scipy import sparse
from summary import print_summary
from textbook import highs_model, highs_seconds, print_totals

import otmodel
from otmodel import Fleet, Instance, Users
from otmodel.covering.places import Discs
from otmodel.library.families import from_name
from otmodel.runtime.clock import Clock

# The seeds take these fleets and ranges in turn.
DISCS = ((10, 150), (8, 180), (10, 170), (5, 220), (10, 120))
FEWEST_RANGES = (100, 150, 80, 200, 120)
PUBLISHED = ("SJC", "NewYork", "Bronx", "pmed", "u1060", "rl1323", "pr439")
MOST_CENTRES = 50


def crowds(size, seed):
    """The name and the users of a uniform square kilometre and of a city, one of them weighted."""
    rng, is_odd = np.random.default_rng(seed), seed % 2 == 1
    yield (
        "uniform",
        Users(rng.random((size, 2)) * 1000, rng.lognormal(size=size) if is_odd else None),
    )
    yield "city", from_name(f"city-n{size}-k10-e2-s{seed}{'' if is_odd else '-w'}").users


def generated(row, seeds):
    """The name and the instance of each case, which has no known optimum."""
    for turn, seed in enumerate(seeds):
        for name, users in crowds(200 if row == "fewest" else int(row), seed):
            if row == "fewest":
                count, metres, objective = 200, FEWEST_RANGES[turn % 5], "uavs"
            else:
                (count, metres), objective = DISCS[turn % 5], "served"
            instance = Instance(users, Fleet.free(count), max_range=metres, objective=objective)
            yield f"{name}-k{count}-r{metres}-s{seed}", instance, np.nan


def published(row, folder):
    """The name, the instance and the published value of each case."""
    with (folder / "reference/location.csv").open() as file:
        table = [line[:4] for line in csv.reader(file) if line[0].endswith(("covering", "centre"))]
    for kind, file, setting, value in table:
        path, numbers = folder / "data" / file, dict(re.findall(r"(\w+)=(\d+)", setting))
        name, count = f"{path.stem}-{numbers['p']}", int(numbers["p"])
        if not f"{name}.".startswith(row):
            continue
        if kind == "covering":
            instance = otmodel.read_instance(path, uavs=count, max_range=int(numbers["radius"]))
        elif path.stem.startswith("pmed"):
            instance = otmodel.read_instance(path, objective="max-loss")
        elif count <= MOST_CENTRES and "rounded to" not in setting:
            users = otmodel.read_users(path)
            fleet = Fleet.free(count) if "free" in kind else Fleet.among(users.xy, count)
            instance = Instance(users, fleet, objective="max-range")
        else:
            continue
        yield name, instance, float(value)


def peer_seconds(instance, seconds):
    """Time max Σ w·y with y_j ≤ Σ_{s ∋ j} x_s and Σ x ≤ K. Listing the sets is not counted."""
    loads = instance.users.loads
    sets = Discs(instance, np.inf).sets(np.arange(len(loads)), Clock(np.inf))
    rows = [
        ([-sets.matrix.T.astype(float), sparse.eye(len(loads))], -np.inf, 0),
        ([np.ones((1, len(sets))), None], 0, instance.fleet.count),
    ]
    costs = np.r_[np.zeros(len(sets)), -loads]
    return highs_seconds(highs_model(rows, costs, 1 + 0 * costs, len(sets)), 0 * costs, seconds)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*")
    parser.add_argument("--folder", type=Path)
    parser.add_argument("--first", type=int, default=701)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--seconds", type=float, default=60.0)
    parser.add_argument("--peer", action="store_true")
    arguments, rows, times = parser.parse_args(), [], []
    seeds, folder = range(arguments.first, arguments.first + arguments.seeds), arguments.folder
    every = ("200", "500", "1000", "100000", "fewest", *(PUBLISHED if folder else ()))
    print("| Case | Value | Bound | Published | Gap | Seconds | HiGHS |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for row in arguments.rows or every:
        if not (is_generated := row.isdigit() or row == "fewest") and folder is None:
            parser.error(f"{row} needs --folder")
        cases = generated(row, seeds) if is_generated else published(row, folder)
        for name, instance, known in cases:
            result = otmodel.solve(instance, time_limit=arguments.seconds, threads=1, prove=True)
            found, other = result.objective, np.nan
            # The values with decimals are published to two places or more.
            assert not instance.criterion.sign * (found.bound - known) > 0.01, name
            if arguments.peer and row.isdigit():
                other = peer_seconds(instance, arguments.seconds)
                times.append((result.seconds, other))
            rows.append((row, result.gap, result.seconds))
            print(
                f"| {name} | {found.value:.7g} | {found.bound:.7g} | {known:.7g} "
                f"| {result.gap:.1e} | {result.seconds:.2f} | {other:.2f} |",
                flush=True,
            )
    print_summary(rows)
    if times:
        print_totals(times, "HiGHS")
    else:
        print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


if __name__ == "__main__":
    main()
