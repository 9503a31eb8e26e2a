"""Selection among thousands of candidates, as Markdown tables.

python experiments/selection_large.py SECONDS [FOLDER [NAME...]]

FOLDER holds `reference/pmedian.csv` with the published optima, and under `data/` the files that it
names. Without it, the cases are random towns with the Shannon cost.
"""

import csv
import sys
import time
from pathlib import Path

import numpy as np
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist

import otmodel
from otmodel.methods.warm_up import warm_up


def distances(path):
    """Shortest paths for OR-Library's graphs, and distances rounded down for TSPLIB's points."""
    rows = [line.split() for line in path.read_text().splitlines() if line.strip()]
    if path.suffix == ".tsp":
        xy = np.array([row[1:] for row in rows if row[0].isdigit()], dtype=float)
        return np.floor(cdist(xy, xy))
    lengths = np.zeros((int(rows[0][0]),) * 2)
    for first, second, length in np.array(rows[1:], dtype=int):
        lengths[first - 1, second - 1] = lengths[second - 1, first - 1] = length
    return shortest_path(lengths)


def p_median(table, count):
    places = np.column_stack([np.arange(len(table)), np.zeros(len(table))])
    radio = otmodel.Radio(otmodel.LossTable(table), "constant", noise=1.0)
    return otmodel.Instance(otmodel.Users(places), otmodel.Fleet.among(places, count), radio)


def towns(count, seed, size=2000):
    """Twelve towns in a square of 5 km, with uniform candidates and 2 bit/s/Hz in a mean cell."""
    rng = np.random.default_rng(seed)
    xy = rng.uniform(0, 5000, (12, 2))[rng.integers(12, size=size)] + rng.normal(0, 333, (size, 2))
    users = otmodel.Users(xy, rng.lognormal(0, 1, size))
    sites, bandwidth = rng.uniform(0, 5000, (size, 2)), 5e5 * users.total / count
    return otmodel.Instance(users, otmodel.Fleet.among(sites, count, bandwidth=bandwidth))


def published(seconds, folder, names):
    print("| Instance | p | Above the optimum | Gap | Nodes | Seconds |\n|---|--:|--:|--:|--:|--:|")
    with (folder / "reference/pmedian.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if "cap" not in row["file"]]
    for row in rows:
        name, count, optimum = row["instance"], int(row["p"]), float(row["optimum"])
        if row["distance"] == "exact" or not f"{name}-{count}.".startswith(names or ""):
            continue
        instance = p_median(distances(folder / "data" / row["file"]), count)
        start = time.process_time()
        result = otmodel.solve(instance, time_limit=seconds, threads=1)
        assert result.lower_bound <= optimum <= result.power, row
        print(
            f"| {name} | {count} | {result.power / optimum - 1:.1e} | {result.gap:.1e} "
            f"| {result.proof.nodes} | {time.process_time() - start:.1f} |",
            flush=True,
        )


def shannon(seconds):
    print("| K | Below k-means with Lemma 1 cells | Gap | Seconds |\n|--:|--:|--:|--:|")
    for count in (10, 30, 100):
        instance = towns(count, seed=count)
        moved = otmodel.solve(instance, method="kmeans", threads=1).solution.positions
        plain = otmodel.solve(instance.at(moved), method="lemma1", threads=1)
        result = otmodel.solve(instance, time_limit=seconds, threads=1)
        saving = 1 - result.power / plain.power
        print(f"| {count} | {saving:.1%} | {result.gap:.2%} | {result.seconds:.1f} |", flush=True)


if __name__ == "__main__":
    warm_up(candidates=True)
    if len(sys.argv) > 2:
        published(float(sys.argv[1]), Path(sys.argv[2]), tuple(sys.argv[3:]))
    else:
        shannon(float(sys.argv[1]))
