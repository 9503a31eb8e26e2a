"""Time a first solve with free positions, a second one, and one from a read-only install.

python experiments/first_run.py [--against OTHER_CHECKOUT]

Each package is copied without its cache. Run it on a quiet machine with a POSIX system.
`taskset -c 0,1` holds it to two cores.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

# It prints how many functions the solve's own process has compiled.
SOLVE = """
import otmodel
from numba.core import event
with event.install_recorder("numba:compile") as compiled:
    assert otmodel.solve(otmodel.generate("city-n200-k4-e2-s1-free"), time_limit=1).power > 0
print(len(compiled.buffer) // 2)
"""

# Root would write to a read-only folder, unless it gives up that right.
UNPRIVILEGED = ("setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override")


def timed_solve(site, prefix=()):
    """Return the wall seconds, the processor seconds and the number of functions compiled."""
    unset = ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")
    environment = {name: value for name, value in os.environ.items() if name not in unset}
    environment |= {"PYTHONPATH": str(site), "HOME": os.devnull}
    start, before = time.perf_counter(), sum(os.times()[2:4])
    command = [*prefix, sys.executable, "-c", SOLVE]
    count = subprocess.check_output(command, env=environment, cwd=site)
    return time.perf_counter() - start, sum(os.times()[2:4]) - before, int(count)


def measure(checkout):
    with tempfile.TemporaryDirectory() as site:
        without_cache = shutil.ignore_patterns("__pycache__")
        shutil.copytree(checkout / "otmodel", Path(site, "otmodel"), ignore=without_cache)
        runs = {"cold": timed_solve(site), "warm": timed_solve(site)}
        subprocess.run(["chmod", "-R", "a=rX", site], check=True)
        runs["read-only, no home"] = timed_solve(site, UNPRIVILEGED if os.getuid() == 0 else ())
        subprocess.run(["chmod", "-R", "u+w", site], check=True)
    return runs


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--against", type=Path, help="another checkout, to compare with")
    checkouts = {"this": Path(__file__).parents[1], "other": parser.parse_args().against}
    measured = {name: measure(path) for name, path in checkouts.items() if path is not None}
    print("| Checkout | Run | Wall (s) | Processor (s) | Functions compiled, helpers apart |")
    print("|---|---|--:|--:|--:|")
    for name, runs in measured.items():
        for run, (wall, processor, count) in runs.items():
            print(f"| {name} | {run} | {wall:.1f} | {processor:.1f} | {count} |")
    if "other" in measured:
        ratio = measured["this"]["cold"][0] / measured["other"]["cold"][0]
        print(f"\nThe cold run takes {ratio:.2f} of the other checkout's time.")


if __name__ == "__main__":
    main()
