"""What certificates prove and cost, and whether a wrong one can be made.

python experiments/certificates.py sets NAME... [--seconds 60]
python experiments/certificates.py p-median FOLDER [NAME...] [--seconds 60]
python experiments/certificates.py large NAME
python -m experiments.certificates corruptions [--count 10000] [--first 1000]
python -m experiments.certificates search [--count 1000] [--first 1000]

`sets` takes sets and instances of the library, and `p-median` the arguments of p_median.py.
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

GAP, LOOSE_GAP, LARGE_GAP = 1e-4, 5e-3, 1e-3
PER_CERTIFICATE = 50
SEARCH_SECONDS = 1.0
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


def large(arguments, path):
    """The checker runs as a process of its own, for its time and memory."""
    for name in arguments.names:
        instance = otmodel.load_instance(name)
        result = otmodel.solve(
            instance, gap=LARGE_GAP, time_limit=arguments.seconds, threads=1, certificate=path
        )
        command = [sys.executable, "-c", PEAK_MEMORY, sys.executable, checker.__file__, path]
        output, seconds = timed(subprocess.check_output, command, text=True)
        *_, bound, _, kilobytes = output.split()
        print(
            f"{name}: solved and written in {result.seconds:.1f} s, "
            f"{path.stat().st_size / 1e6:.0f} MB; a gap of {1 - float(bound) / result.power:.1e} "
            f"verified in {seconds:.1f} s and {int(kilobytes) / 1e6:.2f} GB"
        )


def corruptions(arguments, path):
    from tests.corruptions import trials
    from tests.costs import costed_instance
    from tests.rules import ruled_instance

    seeds, counts = itertools.count(arguments.first), Counter()
    each = PER_CERTIFICATE, path, SEARCH_SECONDS

    def drawn(seed):
        return costed_instance if seed % 4 > 1 else ruled_instance

    found = ((seed, *trial) for seed in seeds for trial in trials(seed, *each, drawn(seed)))
    for seed, kind, ratio in itertools.islice(found, arguments.count):
        outcome = "refused" if ratio is None else "valid" if ratio <= 1 else "wrong"
        counts[kind, outcome] += 1
        if outcome == "wrong":
            print(f"seed {seed}, {kind}: the bound is {ratio!r} times the optimum", flush=True)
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
        claimed = otmodel.solve(instance, **options)
        if claimed.status != "optimal":
            counts[claimed.status] += 1
            continue
        result = otmodel.solve(
            instance, certificate=path, time_limit=10 * SEARCH_SECONDS, threads=1
        )
        value = result.objective.value
        bound, least = otmodel.verify(instance, path), min(claimed.objective.value, value)
        forced = overclaimed(instance, result, path, 1.01, seconds=SEARCH_SECONDS / 5)
        outcome = "verified" if bound >= value * (1 - GAP) else "not verified"
        outcome = "wrong" if max(bound, forced, claimed.objective.bound) > least else outcome
        counts[outcome] += 1
        if outcome != "verified":
            print(f"seed {seed}, {instance.name}: {outcome}, {1 - bound / least:.1e}", flush=True)
    print(dict(counts))
    sys.exit(counts["wrong"] > 0)


def main():
    modes = {
        mode.__name__.replace("_", "-"): mode
        for mode in (sets, p_median, large, corruptions, search)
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
