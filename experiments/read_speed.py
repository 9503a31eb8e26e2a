"""Time `otmodel.read_users` against `pandas.read_csv` on a million rows.

python experiments/read_speed.py
"""

import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import otmodel

ROWS = 1_000_000
REPEATS = 7


def tables():
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 1, (2, ROWS))
    users = rng.integers(1, 50, ROWS)
    metres = pd.DataFrame({"x": 1e4 * x, "y": 1e4 * y, "users": users})
    degrees = pd.DataFrame({"lon": 2.3 + x / 10, "lat": 48.8 + y / 10, "users": users})
    yield "metres, all digits", metres, {}
    yield "metres, 1 decimal", metres.round(1), {}
    yield "degrees, all digits", degrees, {}
    yield "degrees, 6 decimals", degrees.round(6), {}
    yield "degrees, decimal commas", degrees.round(6), {"sep": ";", "decimal": ","}
    yield (
        "degrees, with names",
        degrees.round(6).assign(name=[f"site {j}" for j in range(ROWS)]),
        {},
    )


def best_seconds(*reads):
    """Processor time. The reads take turns, so that a busy spell slows them alike."""
    times = np.empty((REPEATS, len(reads)))
    for repeat, index in np.ndindex(times.shape):
        start = time.process_time()
        reads[index]()
        times[repeat, index] = time.process_time() - start
    return times.min(axis=0)


def main():
    print("| File | pandas.read_csv (s) | otmodel.read_users (s) | Ratio |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "users.csv"
        for name, table, dialect in tables():
            table.to_csv(path, index=False, **dialect)
            theirs, ours = best_seconds(
                partial(pd.read_csv, path, **dialect), partial(otmodel.read_users, path)
            )
            print(f"| {name} | {theirs:.2f} | {ours:.2f} | {ours / theirs:.1f} |", flush=True)


if __name__ == "__main__":
    main()
