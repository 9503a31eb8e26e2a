"""This checkout against another, case by case in one run, as a Markdown table.

python experiments/against.py OTHER [GROUP...] [--seconds 20] [--data FOLDER] [--cases]

OTHER is the folder of the other checkout. A GROUP is a set of the library, `p-median` (which needs
`--data`, as the benchmarks do), `milp`, `certificates` or `million`. Each checkout has a process of
its own, and they take turns with one thread. A quick case counts by its best of several runs.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np

SETS = ("association", "peers", "rules", "selection", "deployment")
GROUPS = (*SETS, "p-median", "milp", "certificates", "million")
# A case is run again until it has taken this many seconds in all, but at most so many times.
ENOUGH, MOST_RUNS = 0.5, 3


def cases(group, data, folder):
    """Yield the name, the instance and the options of each case."""
    import otmodel

    if group == "p-median":
        from benchmarks.published import p_median_cases

        yield from ((case.name, case.build(), {}) for case in p_median_cases(data))
    elif group == "million":
        for name in (f"city-n1000000-k20-e2-s{seed}-w" for seed in (21, 22, 23)):
            yield name, otmodel.generate(name), {"gap": 1e-3}
    elif group == "certificates":
        for name in otmodel.instance_names("peers") + otmodel.instance_names("selection"):
            yield name, otmodel.load_instance(name), {"certificate": Path(folder, "proof.npz")}
    else:
        for name in otmodel.instance_names("peers" if group == "milp" else group):
            yield name, otmodel.load_instance(name), {"method": "milp"} if group == "milp" else {}


def serve(group, data, seconds):
    """Solve the next case for each line of stdin, with the otmodel that is on the path."""
    import otmodel

    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        for (name, instance, options), _ in zip(
            cases(group, data, folder), sys.stdin, strict=False
        ):
            if group != "million":
                otmodel.solve(instance, time_limit=0, threads=1, **options)  # loads the kernels
            runs, began = [], time.perf_counter()
            while not runs or (len(runs) < MOST_RUNS and time.perf_counter() - began < ENOUGH):
                runs.append(otmodel.solve(instance, time_limit=seconds, threads=1, **options))
            best = min(runs, key=lambda result: result.seconds)
            keys = ("status", "stopped_by", "power", "lower_bound", "seconds")
            print(
                json.dumps({"name": name} | {key: getattr(best, key) for key in keys}), flush=True
            )


def pairs(group, checkouts, arguments):
    """Yield the two checkouts' answers to each case."""
    command = [sys.executable, __file__, "-", group, "--seconds", str(arguments.seconds)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    servers = [
        subprocess.Popen(
            [*command, "--data", str(arguments.data)],
            env=os.environ | {"PYTHONPATH": str(path)},
            **pipes,
        )
        for path in checkouts
    ]
    while True:
        answers = []
        for server in servers:
            with suppress(BrokenPipeError):
                print(file=server.stdin)
            if not (line := server.stdout.readline()):
                for each in servers:
                    each.kill()
                assert server.wait() <= 0
                return
            answers.append(json.loads(line))
        yield answers


def disagree(ours, theirs):
    """Whether the answers differ by more than the gap, though the clock ended neither."""
    if "time" in (ours["stopped_by"], theirs["stopped_by"]):
        return False
    powers = [answer["power"] or 0.0 for answer in (ours, theirs)]
    return ours["status"] != theirs["status"] or not np.isclose(*powers, rtol=1e-4, atol=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other")
    parser.add_argument("groups", nargs="*", default=GROUPS)
    parser.add_argument("--seconds", type=float, default=20.0)
    parser.add_argument("--data", type=Path, default=Path("../shared"))
    parser.add_argument("--cases", action="store_true", help="show each case on stderr")
    arguments = parser.parse_args()
    if arguments.other == "-":
        return serve(*arguments.groups, arguments.data, arguments.seconds)
    checkouts = Path(__file__).resolve().parents[1], Path(arguments.other).resolve()
    print("| Group | Cases | Proved | Other | Disagree | Seconds | Other | Ratio |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    for group in arguments.groups:
        found = []
        for pair in pairs(group, checkouts, arguments):
            found.append(pair)
            bounds, powers = ([a[key] for a in pair if a[key]] for key in ("lower_bound", "power"))
            assert max(bounds, default=0) <= min(powers, default=np.inf) * (1 + 1e-9), pair
            if arguments.cases or disagree(*pair):
                print(json.dumps(pair), file=sys.stderr, flush=True)
        seconds = [[answer["seconds"] for answer in pair] for pair in found]
        ours, theirs = np.expm1(np.log1p(seconds).mean(axis=0))
        proved = np.sum([[a["status"] == "optimal" for a in pair] for pair in found], axis=0)
        counts = len(found), *proved, sum(disagree(*pair) for pair in found)
        times = f"{ours:.3f} | {theirs:.3f} | {ours / theirs:.2f}"
        print(f"| {group} | {' | '.join(map(str, counts))} | {times} |", flush=True)
    return None


if __name__ == "__main__":
    main()
