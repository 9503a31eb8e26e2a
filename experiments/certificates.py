"""What certificates prove and cost, and whether a wrong one can be made.

python experiments/certificates.py sets NAME... [--seconds 60]
python experiments/certificates.py p-median FOLDER [NAME...] [--seconds 60]
python experiments/certificates.py large NAME
python experiments/certificates.py free power|served [--first 1001]
python experiments/certificates.py free weber|k-means FOLDER
python experiments/certificates.py free library [FOLDER]
python -m experiments.certificates corruptions [--count 10000] [--first 1000]
python -m experiments.certificates search [--count 1000] [--first 1000]

`sets` takes sets and instances of the library, and `p-median` the arguments of p_median.py.
`free library` enters its verified bounds in FOLDER/best.csv.
`search` looks for a wrong bound at sizes that enumeration cannot reach.
"""

import argparse
import itertools
import subprocess
import sys
import tempfile
import time
import warnings
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

import otmodel
from otmodel.check import verify as checker
from otmodel.check import verify_free
from otmodel.library import best_known

GAP, LOOSE_GAP, LARGE_GAP, QUICK_GAP, WIDER_GAP = 1e-4, 1e-3, 1e-3, 0.02, 0.01
PER_CERTIFICATE, FREE_SHARE = 25, 0.4
SEARCH_SECONDS, LIBRARY_POINTS = 1.0, 2000
FREE_SIZES = (
    "n200-k10-e2-{}-w",
    "n2000-k10-e2-{}",
    "n500-k5-e5-{}-w",
    "n1000-k8-e0.5-{}",
    "n200-k3-e2-{}",
)
# A child starts with its parent's peak of memory, so this small process comes between.
PEAK_MEMORY = """import os, sys
print(os.wait4(os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ), 0)[2].ru_maxrss)"""


def timed(function, *arguments, **keywords):
    start = time.perf_counter()
    return function(*arguments, **keywords), time.perf_counter() - start


def measure(cases, seconds, path):
    """Of each case that is proved in `seconds`, write a certificate by default, and verify it."""
    print("| Instance | Solve (s) | With it (s) | Verify (s) | Verified gap | kB |")
    print("|---|--:|--:|--:|--:|--:|")
    rows = []
    for name, instance in cases:
        if instance.fleet.altitude is not None:
            continue
        otmodel.solve(instance, time_limit=0, certificate=path)  # loads the kernels
        plain, alone = timed(otmodel.solve, instance, time_limit=seconds, threads=1)
        if plain.status != "optimal":
            print(f"| {name} | {plain.status} | | | | |", flush=True)
            continue
        result, both = timed(otmodel.solve, instance, certificate=path, threads=1)
        bound, verifying = timed(otmodel.verify, instance, path)
        assert bound <= min(plain.power, result.power), name
        rows.append((alone, both, verifying, 1 - bound / result.power))
        figures = f"{alone:.3f} | {both:.3f} | {verifying:.3f} | {rows[-1][3]:.2e}"
        print(f"| {name} | {figures} | {path.stat().st_size / 1e3:.0f} |", flush=True)
    alone, both, verifying, gaps = np.array(rows).T
    means = [np.expm1(np.log1p(times).mean()) for times in (alone, both)]
    print(
        f"{len(rows)} proved; {(gaps <= GAP).sum()} verified to {GAP}, {(gaps <= LOOSE_GAP).sum()} "
        f"to {LOOSE_GAP}; shifted geometric means {means[0]:.3f} s and {means[1]:.3f} s; "
        f"{(verifying <= np.maximum(alone, 2)).sum()} verified within the solve's time or 2 s, "
        f"all within {verifying.max():.2f} s"
    )


def sets(arguments, path):
    names = [[name] if "-" in name else otmodel.instance_names(name) for name in arguments.names]
    cases = ((name, otmodel.load_instance(name)) for name in itertools.chain(*names))
    measure(cases, arguments.seconds, path)


def p_median(arguments, path):
    from p_median import cases

    folder, *names = arguments.names
    measure((case[:2] for case in cases(Path(folder), names)), arguments.seconds, path)


def checked_apart(module, path):
    """Run the checker as a process of its own. Return its bound, its seconds and its gigabytes."""
    command = [sys.executable, "-c", PEAK_MEMORY, sys.executable, module.__file__, path]
    output, seconds = timed(subprocess.check_output, command, text=True)
    bound = output.split("bound: ")[-1].split()[0]
    return float(bound), seconds, int(output.split()[-1]) / 1e6


def free_cases(row, folder, first):
    """Yield the name, the instance and the options of each case of a row."""
    from kmeans_optima import ROWS, kmeans_instance, weber_instance
    from objectives import capped, scarce

    if row == "library":
        for name in otmodel.instance_names():
            if (instance := otmodel.load_instance(name)).fleet.altitude is not None and (
                len(instance.users) <= LIBRARY_POINTS or name.startswith("paper")
            ):
                yield name, instance, {}
    elif row == "weber":
        for count in range(2, 11):
            yield f"p654, p = {count}", weber_instance(folder, count), {"prove": True}
    elif row == "k-means":
        for file, counts in ROWS["small"][1].items():
            for count in counts:
                instance = kmeans_instance(next(folder.rglob(file)), count)
                yield f"{file}, k = {count}", instance, {"prove": True}
    else:
        for seed, size in enumerate(FREE_SIZES, first):
            instance = otmodel.generate(name := f"city-{size.format(f's{seed}')}-free")
            yield name, capped(scarce, "served", instance) if row == "served" else instance, {}


def free(arguments, path):
    """Compare the verified gap with that of a solve without a certificate."""
    row, folder = arguments.names[0], Path(*arguments.names[1:])
    print("| Case | Claimed gap | Verified gap | With it (s) | Verify (s) | GB | MB |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for name, instance, options in free_cases(row, folder, arguments.first):
        options |= {"time_limit": arguments.seconds, "threads": 1}
        claimed = np.nan if row == "library" else otmodel.solve(instance, **options).gap
        result = otmodel.solve(instance, certificate=path, **options)
        if not result.verified_anywhere:
            print(f"| {name} | {claimed:.3e} | none | {result.seconds:.1f} | | | |", flush=True)
            continue
        bound, seconds, gigabytes = checked_apart(verify_free, path)
        assert np.isclose(bound, result.objective.bound, rtol=1e-9, atol=0), name
        if row == "library" and len(arguments.names) > 1:
            best_known.record(folder, name, result.solution, "exact", bound, verified=True)
        times = f"{result.seconds:.1f} | {seconds:.1f} | {gigabytes:.2f}"
        size = f"{path.stat().st_size / 1e6:.1f}"
        print(f"| {name} | {claimed:.3e} | {result.gap:.3e} | {times} | {size} |", flush=True)


def large(arguments, path):
    for name in arguments.names:
        instance = otmodel.load_instance(name)
        result = otmodel.solve(
            instance, gap=LARGE_GAP, time_limit=arguments.seconds, threads=1, certificate=path
        )
        bound, seconds, gigabytes = checked_apart(checker, path)
        print(
            f"{name}: solved and written in {result.seconds:.1f} s, "
            f"{path.stat().st_size / 1e6:.0f} MB; a gap of {1 - bound / result.power:.1e} "
            f"verified in {seconds:.1f} s and {gigabytes:.2f} GB"
        )


def corruptions(arguments, path):
    """Every other certificate is for free positions."""
    from tests import corruptions, costs, rules

    seeds, counts, trials = itertools.count(arguments.first), Counter(), corruptions.trials
    each = PER_CERTIFICATE, path, SEARCH_SECONDS
    at_sites = rules.ruled_instance, costs.costed_instance
    at_sites += corruptions.aimed_instance, corruptions.separated_instance

    def drawn(seed):
        rng = np.random.default_rng(seed)
        return corruptions.free_instance if rng.random() < 0.5 else rng.choice(at_sites)

    found = ((seed, *trial) for seed in seeds for trial in trials(seed, *each, drawn(seed)))
    for seed, kind, ratio in itertools.islice(found, arguments.count):
        outcome = "refused" if ratio is None else "valid" if ratio <= 1 else "wrong"
        counts[kind, outcome] += 1
        if outcome == "wrong":
            print(f"seed {seed}, {kind}: the bound reaches {ratio!r} times the best", flush=True)
    for kind in sorted({kind for kind, _ in counts}):
        print(kind, *(f"{counts[kind, o]} {o}" for o in ("valid", "refused", "wrong")), sep=", ")
    sys.exit(any(outcome == "wrong" for _, outcome in counts))


def random_instance(rng):
    family = rng.choice(["city", "lattice", "corridor", "stadium", "unequal", "uniform"])
    points, uavs = rng.choice([25, 64, 196, 900], p=[0.4, 0.35, 0.2, 0.05]), rng.integers(2, 8)
    chances = {"w": 0.5, "split": 0.2, "demand8": 0.2, "limit1.1": 0.15}
    chances |= {"cand12": 0.2 * (family != "unequal"), "shadow6": 0.2}
    chances |= {"range700": 0.15, "serve0.9": 0.2}
    chances |= {"ground0.3": 0.2, "congest1": 0.2, "penalty2": 0.2}
    if rng.random() < FREE_SHARE:
        chances = {"w": 0.5, "split": 0.2, "free": 1} | chances | {"cand12": 0, "shadow6": 0}
        points, uavs = min(points, 196), min(uavs, 4)
    suffixes = "".join(f"-{name}" for name, chance in chances.items() if rng.random() < chance)
    name = f"{family}-n{points}-k{uavs}-e{rng.choice([0.5, 2, 5])}-s{rng.integers(10**6)}"
    instance = otmodel.generate(name + suffixes)
    if rng.random() < 0.2 and (found := otmodel.solve(instance, gap=0.01, time_limit=1).solution):
        powers = otmodel.evaluate(instance, found.positions, found.shares).powers
        caps = np.full(len(powers), 0.95 * powers.max())
        return replace(instance, fleet=replace(instance.fleet, max_power=caps))
    return instance


def search(arguments, path):
    """Each of the solver's bounds must be verified, and no proof may pass a solution's value."""
    from tests.corruptions import overclaimed

    counts, options = Counter(), {"time_limit": SEARCH_SECONDS, "threads": 1}
    for seed in range(arguments.first, arguments.first + arguments.count):
        instance = random_instance(np.random.default_rng(seed))
        is_free = instance.fleet.altitude is not None
        claimed = otmodel.solve(
            instance, **options | {"time_limit": SEARCH_SECONDS * (1 + 2 * is_free)}
        )
        if claimed.gap is None or claimed.gap > (QUICK_GAP if is_free else GAP):
            counts[claimed.status] += 1
            continue
        result = otmodel.solve(
            instance, certificate=path, time_limit=10 * SEARCH_SECONDS, threads=1
        )
        value = result.objective.value
        bound = otmodel.verify(instance, path) if result.is_fully_verified else 0.0
        least, seconds = (
            min(claimed.objective.value, value),
            SEARCH_SECONDS * (1 if is_free else 0.2),
        )
        forced = overclaimed(instance, result, path, 1.01, seconds) or 0.0
        wanted = claimed.gap + WIDER_GAP if is_free else GAP
        outcome = (
            "verified" if bound >= value * (1 - wanted) else "not verified"
        ) + ", free" * is_free
        outcome = "wrong" if max(bound, forced, claimed.objective.bound) > least else outcome
        counts[outcome] += 1
        if not outcome.startswith("verified"):
            print(f"seed {seed}, {instance.name}: {outcome}, {1 - bound / least:.1e}", flush=True)
    print(dict(counts))
    sys.exit(counts["wrong"] > 0)


def main():
    modes = {
        mode.__name__.replace("_", "-"): mode
        for mode in (sets, p_median, free, large, corruptions, search)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mode", choices=modes)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--count", type=int, default=10_000)
    parser.add_argument("--first", type=int, default=1000)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        modes[arguments.mode](arguments, Path(folder) / "proof.npz")


if __name__ == "__main__":
    main()
