"""Selection among many candidates with the Shannon cost, as a Markdown table.

python experiments/selection_large.py SECONDS [FOLDER]

FOLDER holds Ottawa's ray-traced gains as `gain_db.derived.csv`, which adds that case.
"""

import resource
import sys
from pathlib import Path

import numpy as np

import otmodel
from otmodel.methods.warm_up import warm_up


def towns(count, seed, size=2000):
    """Twelve towns in a square of 5 km, with uniform candidates and 2 bit/s/Hz in a mean cell."""
    rng = np.random.default_rng(seed)
    xy = rng.uniform(0, 5000, (12, 2))[rng.integers(12, size=size)] + rng.normal(0, 333, (size, 2))
    users = otmodel.Users(xy, rng.lognormal(0, 1, size))
    sites, bandwidth = rng.uniform(0, 5000, (size, 2)), 5e5 * users.total / count
    return otmodel.Instance(users, otmodel.Fleet.among(sites, count, bandwidth=bandwidth))


def ottawa(folder):
    """5 of the 105 sites for the outdoor points, which have a gain of −120 dB or more somewhere."""
    table = np.loadtxt(folder / "gain_db.derived.csv", delimiter=",", skiprows=1)
    table = table[table[:, 3:].max(axis=1) >= -120]
    sites = np.loadtxt(folder / "sites.derived.csv", delimiter=",", skiprows=1, usecols=(1, 2, 3))
    fleet = otmodel.Fleet.among(sites, 5, bandwidth=5e5 * len(table) / 5)
    radio = otmodel.Radio(otmodel.LossTable(10 ** (-table[:, 3:].T / 10), linear=True))
    return otmodel.Instance(otmodel.Users(table[:, :2]), fleet, radio)


def cases(folder):
    if folder:
        yield "Ottawa", ottawa(Path(folder[0]))
    for count in (10, 30, 100):
        yield f"towns, K = {count}", towns(count, seed=count)
        yield (name := f"city-n2000-k{count}-e2-s{count}-w-cand2000"), otmodel.generate(name)


if __name__ == "__main__":
    warm_up(candidates=True)
    print("| Case | Below k-means with Lemma 1 cells | Gap | Seconds |\n|---|--:|--:|--:|")
    for name, instance in cases(sys.argv[2:]):
        moved = otmodel.solve(instance, method="kmeans", threads=1).solution.positions
        plain = otmodel.solve(instance.at(moved), method="lemma1", threads=1)
        result = otmodel.solve(instance, time_limit=float(sys.argv[1]), threads=1)
        saving = 1 - result.power / plain.power
        print(f"| {name} | {saving:.1%} | {result.gap:.2%} | {result.seconds:.1f} |", flush=True)
    print(f"\nPeak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")
