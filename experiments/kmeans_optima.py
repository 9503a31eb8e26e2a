"""Optima of k-means, found and proved by the same code as every other instance.

python experiments/kmeans_optima.py FOLDER ROW... [--seed 101]

FOLDER holds, at any depth, the files that ROWS names: TSPLIB's, and lists of points. `published`
compares with the values in print. Each run has a process of its own.
"""

import argparse
from pathlib import Path

import numpy as np
from global_bound import report

import otmodel

# The first two are proved optima of Aloise, Hansen and Liberti (2012); the last are the best
# known values of Bagirov (2008), Table 7. All were seen second-hand.
RUSPINI = (89337.8, 51063.4, 12881.0, 10126.7, 8575.41, 7126.20, 6149.64, 5181.65, 4446.28)
PUBLISHED = {
    "ruspini.txt": dict(enumerate(RUSPINI, start=2)),
    "gr202.tsp": {2: 23437.4, 5: 8894.90, 20: 1523.51, 30: 799.311},
    "u1060.tsp": {2: 9.8319e9, 10: 1.7548e9, 20: 7.9179e8},
}
# The gap to prove, and the numbers of clusters for each file.
ROWS = {
    "published": (1e-4, PUBLISHED),
    "small": (
        1e-4,
        dict.fromkeys(("pr299.txt", "fl417.txt", "ali535.txt", "gr666.tsp"), (2, 4, 6, 8, 10)),
    ),
    "medium": (1e-3, dict.fromkeys(("u1060.tsp", "u2152.txt"), (10, 20, 30, 40, 50))),
    "large": (1e-2, {"pla85900.tsp": (2, 3, 5, 8, 10)}),
}


def kmeans_instance(path, clusters):
    fleet = otmodel.Fleet.free(clusters, altitude=0)
    radio = otmodel.Radio("free-space", "constant", noise=1)
    return otmodel.Instance(otmodel.read_users(path), fleet, radio)


def weber_instance(folder, count):
    """Taillard's p654 lists its best known values after its points."""
    xy = np.loadtxt(next(folder.rglob("p654.txt")), skiprows=1, max_rows=654)[:, :2]
    radio = otmodel.Radio(otmodel.Channel(0, 0, 0, 0, exponent=1), "constant", noise=1)
    return otmodel.Instance(otmodel.Users(xy), otmodel.Fleet.free(count, altitude=0), radio)


def runs_of(row, arguments):
    gap, files = ROWS[row]
    options = {"prove": True, "gap": gap, "seed": arguments.seed, "threads": arguments.threads}
    for file, counts in files.items():
        path = next(arguments.folder.rglob(file))
        for clusters in counts:
            known = PUBLISHED.get(file, {}).get(clusters)
            label = f"{file}, k = {clusters}" + (f", in print {known:.7g}" if known else "")
            yield label, kmeans_instance, [path, clusters], options


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("rows", nargs="+", choices=ROWS)
    parser.add_argument("--seed", type=int, default=101)
    parser.add_argument("--threads", type=int, default=2)
    arguments = parser.parse_args()
    for row in arguments.rows:
        report(row, runs_of(row, arguments))


if __name__ == "__main__":
    main()
