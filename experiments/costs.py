"""Shannon cities with one binding cost term each: how many are proved, and how fast.

python experiments/costs.py [ROW ...] [--first 701] [--seeds 5] [--time-limit 60]

A ROW is a kind of fleet, which gets each term on each seed, or `small` for cells of a few points.
The seeds take the sizes in turn.
"""

import argparse
import itertools
import resource

from summary import print_summary

import otmodel

FLEETS = {"sites": "", "candidates": "-cand30", "free": "-free"}
TERMS = {"opening": "-ground0.3", "congestion": "-congest2", "penalty": "-penalty2"}
SIZES = (
    "n200-k5-e5-s{}-w",
    "n500-k8-e2-s{}",
    "n1000-k10-e0.5-s{}-w",
    "n2000-k6-e5-s{}",
    "n2000-k10-e2-s{}-w",
)


def cases(row, seeds):
    """The group and the name of each."""
    if row == "small":
        hard = map(otmodel.load_instance, otmodel.instance_names("hard"))
        yield from (("hard", instance.name) for instance in hard if instance.fleet.is_placed)
        yield from (("stadium", f"stadium-n320-k80-e5-s{seed}-w") for seed in seeds)
        return
    for term, suffix in TERMS.items():
        for seed, size in zip(seeds, itertools.cycle(SIZES)):
            yield f"{row}, {term}", f"city-{size.format(seed)}{FLEETS[row]}{suffix}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help=", ".join([*FLEETS, "small"]))
    parser.add_argument("--first", type=int, default=701)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--time-limit", type=float, default=60)
    arguments, rows = parser.parse_args(), []
    seeds = range(arguments.first, arguments.first + arguments.seeds)
    for row in arguments.rows or [*FLEETS, "small"]:
        for group, name in cases(row, seeds):
            instance = otmodel.generate(name)
            result = otmodel.solve(instance, time_limit=arguments.time_limit, threads=1)
            served = (
                1 - instance.users.loads @ result.solution.unserved / instance.users.loads.sum()
            )
            print(
                f"{name:48}{result.status:9}{result.gap:8.1e} {result.seconds:5.1f} s, "
                f"{result.solution.flies.sum()} fly, {served:.0%} served",
                flush=True,
            )
            rows.append((group, result.gap, result.seconds))
    print_summary(rows)
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


if __name__ == "__main__":
    main()
