"""Published p-median problems, plain and capacitated, as a Markdown table.

python experiments/p_median.py FOLDER [NAME...] [--seconds 60] [--classical]

FOLDER holds `reference/pmedian.csv` with the published optima, and the files under `data/`. A NAME
is the start of the cases' names, such as `pmed`, `rl1304`, `cpmp` or `SJC`. `--classical` also
gives each uncapacitated case to HiGHS, as the model of ReVelle and Swain, with otmodel's solution
as its start.
"""

import argparse
import csv
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

import otmodel
from otmodel.methods.warm_up import warm_up

# The files that the table of optima lacks, with Beasley's optima where he gives them.
UNLISTED = {
    "orlib/pmed16.txt": 8162,
    "orlib/pmed26.txt": 9917,
    "cpmp/SJC2.dat": np.nan,
    "cpmp/lin318_015.txt": np.nan,
}


def p_median(table, count):
    places = np.column_stack([np.arange(len(table)), np.zeros(len(table))])
    radio = otmodel.Radio(otmodel.LossTable(table), "constant", noise=1.0)
    return otmodel.Instance(otmodel.Users(places), otmodel.Fleet.among(places, count), radio)


def cases(folder, names):
    """The name, the instance, the optimum and the published seconds of each."""
    with (folder / "reference/pmedian.csv").open() as file:
        rows = list(csv.DictReader(file))
    rows += [{"file": f, "instance": Path(f).stem, "optimum": o} for f, o in UNLISTED.items()]
    for row in rows:
        path, name = folder / "data" / row["file"], row["instance"]
        if path.suffix == ".tsp":
            name += f"-{row['p']}"
        if not f"{name}.".startswith(tuple(names) or ""):
            continue
        if path.suffix == ".tsp":
            xy = otmodel.read_users(path).xy
            instance = p_median(np.floor(cdist(xy, xy)), int(row["p"]))
        else:
            instance = otmodel.read_instance(path, layer=int(name[4:]) if "cpmp" in name else None)
        yield name, instance, float(row["optimum"]), row.get("benders_seconds", "")


def classical_seconds(instance, solution, seconds):
    """Time min Σ L x with Σ_c x_cj = 1, x_cj ≤ y_c and Σ y = K. Only y is binary."""
    from textbook import highs_model, highs_seconds  # beside this script, which tests import too

    loss, count = instance.path_loss(instance.fleet.sites), instance.fleet.count
    (sites, size), x = loss.shape, np.zeros(loss.shape)
    rows = [
        ([None, sparse.kron(np.ones((1, sites)), sparse.eye(size))], 1, 1),
        ([-sparse.kron(sparse.eye(sites), np.ones((size, 1))), sparse.eye(loss.size)], -np.inf, 0),
        ([np.ones((1, sites)), None], count, count),
    ]
    costs = np.r_[np.zeros(sites), loss.ravel()]
    x[solution.sites] = solution.fractions()
    start = np.r_[np.isin(np.arange(sites), solution.sites), x.ravel()]
    return highs_seconds(highs_model(rows, costs, np.ones(len(costs)), sites), start, seconds)


def main():
    from textbook import print_totals, proof_seconds

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--seconds", type=float, default=60.0)
    parser.add_argument("--classical", action="store_true")
    arguments, times = parser.parse_args(), []
    warm_up(candidates=True)
    print("| Case | Above the optimum | Gap | Nodes | Seconds | Classical | Published |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for name, instance, optimum, published in cases(arguments.folder, arguments.names):
        result = otmodel.solve(instance, time_limit=arguments.seconds, threads=1)
        seconds, other = proof_seconds(name, result, optimum, arguments.seconds), np.nan
        if arguments.classical:
            other = classical_seconds(instance, result.solution, arguments.seconds)
        times.append((seconds, other))
        print(
            f"| {name} | {result.power / optimum - 1:.1e} | {result.gap:.1e} "
            f"| {result.proof.nodes} | {result.seconds:.1f} | {other:.1f} | {published} |",
            flush=True,
        )
    print_totals(times, "classical")


if __name__ == "__main__":
    main()
