"""Published facility location problems against the textbook MILP in HiGHS, as a Markdown table.

python experiments/facility_location.py FOLDER [PATTERN] [--seconds 60] [--alone]

FOLDER holds `reference/location.csv` with the published optima, and the files under `data/`. The
PATTERN is a regular expression for the cases' names. HiGHS starts from otmodel's solution, and its
time leaves out the building of the model. `--alone` does not run it.
"""

import argparse
import csv
import re
from pathlib import Path

import numpy as np
from scipy import sparse
from textbook import highs_model, highs_seconds, print_totals, proof_seconds

import otmodel
from otmodel.methods.warm_up import warm_up

KINDS = {
    "uncapacitated": {"max_users": np.inf},
    "capacitated split": {"split": True},
    "capacitated whole": {"split": False},
    "congested": {"split": True, "uavs": 120, "congestion": (0.75, 0.75)},
}
# The files that the table of optima lacks.
UNLISTED = {
    "uflp/cap101.txt": "uncapacitated",
    "uflp/1033GapCS.txt": "uncapacitated",
    "cflp/cap84.txt": "capacitated split",
    "sscflp/holmberg_p67.txt": "capacitated whole",
    "sscflp/yang_p6.txt": "capacitated whole",
}
# HiGHS takes no quadratic term in a MILP, so congestion has this many perspective tangents.
TANGENTS = 40


def cases(folder):
    """The name, the file, the keywords and the optimum of each."""
    with (folder / "reference/location.csv").open() as file:
        # That value is for exactly 240 sites, where otmodel opens at most so many.
        rows = [row for row in csv.DictReader(file) if "p=240" not in row["parameters"]]
    rows += [
        {"file": f, "problem": p, "parameters": "", "value": "nan"} for f, p in UNLISTED.items()
    ]
    for row in filter(lambda row: row["problem"] in KINDS, rows):
        name, keywords = f"{Path(row['file']).stem} {row['problem']}", KINDS[row["problem"]]
        if capacity := re.search(r"capacity=(\d+)", row["parameters"]):
            name, keywords = f"{name} {capacity[1]}", keywords | {"max_users": float(capacity[1])}
        yield name, folder / "data" / row["file"], keywords, float(row["value"])


def textbook_model(instance, solution):
    """The strong model, with the columns y, x and congestion, and the solution in those."""
    fleet, demand = instance.fleet, instance.users.loads
    costs = instance.path_loss(fleet.sites)
    (sites, size), limits = costs.shape, fleet.of_sites("max_users")
    each, limits = sparse.eye(sites), np.resize(limits, sites)
    load, (a, b, _) = sparse.kron(each, demand[None]), fleet.congestion[0]
    rows = [
        ([None, sparse.kron(np.ones((1, sites)), sparse.eye(size)), None], 1, 1),
        ([-sparse.kron(each, np.ones((size, 1))), sparse.eye(costs.size), None], -np.inf, 0),
        ([np.ones((1, sites)), None, sparse.csr_array((1, sites))], 1, fleet.count),
    ]
    if limits.min() < np.inf:
        rows.append(([-sparse.diags(limits), load, None], -np.inf, 0))
        rows.append(([limits[None], None, None], demand.sum(), np.inf))
    for at in np.linspace(0, 2 * demand.sum() / fleet.count, TANGENTS * bool(b)):
        rows.append(([-b * at**2 * each, (a + 2 * b * at) * load, -each], -np.inf, 0))
    x = np.zeros(costs.shape)
    x[solution.sites] = solution.fractions()
    opening = np.resize(fleet.of_sites("opening_cost"), sites)
    columns = {
        "costs": np.r_[opening, costs.ravel(), np.ones(sites)],
        "upper": np.r_[np.ones(sites + costs.size), np.full(sites, np.inf)],
        # With no capacities, x is whole by itself.
        "integers": sites + costs.size * (not instance.split and limits.min() < np.inf),
    }
    start = np.r_[x.any(axis=1), x.ravel(), (a + b * (x @ demand)) * (x @ demand)]
    return highs_model(rows, **columns), start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("pattern", nargs="?", default="")
    parser.add_argument("--seconds", type=float, default=60.0)
    parser.add_argument("--alone", action="store_true")
    arguments, times = parser.parse_args(), []
    warm_up(candidates=True)
    print("| Case | Above the optimum | Gap | Nodes | Seconds | HiGHS |\n|---|--:|--:|--:|--:|--:|")
    for name, path, keywords, optimum in cases(arguments.folder):
        if not re.search(arguments.pattern, name):
            continue
        instance = otmodel.read_instance(path, **keywords)
        result = otmodel.solve(instance, time_limit=arguments.seconds, threads=1)
        seconds, other = proof_seconds(name, result, optimum, arguments.seconds), np.nan
        if not arguments.alone:
            other = highs_seconds(*textbook_model(instance, result.solution), arguments.seconds)
        times.append((seconds, other))
        print(
            f"| {name} | {result.objective.value / optimum - 1:.1e} | {result.gap:.1e} "
            f"| {result.proof.nodes} | {result.seconds:.1f} | {other:.1f} |",
            flush=True,
        )
    print_totals(times, "HiGHS")


if __name__ == "__main__":
    main()
