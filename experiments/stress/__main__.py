"""Search seeded instances for a wrong proof or a poor plan, and exit with 1 if there is one.

    python -m experiments.stress KIND [--count N] [--first SEED]

Run it in a checkout: it takes its exact answers from the tests' own enumerations.
"""

import argparse
import sys
import warnings
from collections import Counter

import otmodel

from . import candidates, cells, certificates, edited, tiny_plans

# Each search, and its number of seeds.
KINDS = {
    "cells": (cells.faults, 1000),
    "candidates": (candidates.faults, 1000),
    "edited": (edited.faults, 2000),
    "tiny-power": (tiny_plans.power_faults, 500),
    "tiny-served": (tiny_plans.served_faults, 500),
    "corruptions": (certificates.corruption_faults, 400),
    "certificates": (certificates.faults, 1000),
}


def main(words=None):
    parser = argparse.ArgumentParser(
        prog="python -m experiments.stress",
        description=__doc__.splitlines()[0],
        epilog="\n".join(f"{kind:14}{search.__doc__}" for kind, (search, _) in KINDS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("kind", choices=KINDS, metavar="KIND")
    parser.add_argument("--count", type=int, help="the number of seeds")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    arguments = parser.parse_args(words)
    search, count = KINDS[arguments.kind]
    seeds = range(arguments.first, arguments.first + (arguments.count or count))
    counts, wrong = Counter(), 0
    for seed in seeds:
        for fault in search(seed, counts):
            wrong += 1
            print(f"seed {seed}: {fault}", flush=True)
    for outcome, times in sorted(counts.items()):
        print(f"{times:6} {outcome}")
    print(f"{len(seeds)} seeds, {wrong} faults")
    return int(wrong > 0)


if __name__ == "__main__":
    warnings.simplefilter("ignore", otmodel.InputWarning)
    sys.exit(main())
