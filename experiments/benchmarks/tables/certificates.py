"""The tables of what certificates prove, and what they cost to write and to verify."""

import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import otmodel
from otmodel.check import verify, verify_free
from otmodel.problem.result import relative_gap

from .. import generated, published
from ..case import require_valid, varied
from ..columns import by_row, most_seconds, number, percent, proved, worst_gap
from ..generated import changed, named
from ..table import Table

# A child starts with its parent's peak of memory, so this small process comes between.
PEAK_KILOBYTES = """import os, sys
print(os.wait4(os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ), 0)[2].ru_maxrss)"""


def certified(case, instance):
    """Measure a solve, one with a certificate, and the checker as a process of its own.

    At sites and among candidates, only a case that is proved goes on to a certificate.
    """
    is_free = instance.fleet.can_move
    plain = case.figures(otmodel.solve(instance, **case.arguments))
    yield plain
    if not (is_free or plain["proved"]):
        return
    yield {"verified_gap": 1.0}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "proof.npz")
        result = otmodel.solve(instance, certificate=path, **case.arguments)
        yield {"with_certificate": result.seconds}
        if not result.is_fully_verified:
            return
        bound, costs = checked(verify_free if is_free else verify, path)
    value = case.figures(result)["value"]
    require_valid(instance, bound, case.known, case.rounding)
    for found in (plain["value"], value):
        require_valid(instance, bound, found)
    gap = relative_gap(value, bound)
    yield costs | {"verified_gap": gap, "verified": gap <= result.options.gap}


def checked(checker, path):
    """Run a checker's file on a certificate. Return the bound that it prints, and its costs."""
    command = [sys.executable, "-c", PEAK_KILOBYTES, sys.executable, checker.__file__, path]
    began = time.perf_counter()
    output = subprocess.check_output(command, text=True)
    return float(output.split("bound: ")[-1].split()[0]), {
        "checker_seconds": time.perf_counter() - began,
        "checker_gigabytes": int(output.split()[-1]) * 1024 / 1e9,
        "megabytes": path.stat().st_size / 1e6,
    }


def most(figure, runs):
    return number(runs.most(figure), up=True)


COSTS = {
    "Verified gap": lambda runs: percent(runs.most("verified_gap"), up=True),
    "Solve (s)": most_seconds,
    "With it (s)": partial(most, "with_certificate"),
    "Check (s)": partial(most, "checker_seconds"),
    "Check (GB)": partial(most, "checker_gigabytes"),
    "File (MB)": partial(most, "megabytes"),
}


def placed_cases(data):
    cases = [
        named(f"`{s}`", name) for s in ("peers", "selection") for name in otmodel.instance_names(s)
    ]
    rows = {"p-median": f"pmed|{published.TSPLIB_MEDIANS}", "With load limits": "cpmp|SJC|lin318"}
    cases += published.in_rows(published.p_median_cases(data), rows)
    cases.append(named("A million points, to 1e-3", "city-n1000000-k20-e2-s21-w", {"gap": 1e-3}))
    return varied(cases, {}, measure=certified)


PLACED = Table(
    "certificates",
    placed_cases,
    by_row(
        "Cases",
        {"Proved": proved, "Verified": lambda runs: str(len(runs.where(verified=True)))} | COSTS,
    ),
)


def free_cases(data):
    cities = (
        "city-n200-k10-e2-s1001-w-free",
        "city-n2000-k10-e2-s1002-free",
        "city-n500-k5-e5-s1003-w-free",
        "city-n1000-k8-e0.5-s1004-free",
        "city-n200-k3-e2-s1005-free",
    )
    cases = [named("The least power", city) for city in cities]
    cases += [changed(named("The most served", c), "served", generated.most_served) for c in cities]
    cases += published.in_rows(published.weber_cases(data), {"Weber": published.SMALL_WEBER})
    cases += varied(published.k_means_cases(data, *published.SMALL_K_MEANS), {}, row="k-means")
    return varied(cases, {}, measure=certified)


FREE = Table("free-certificates", free_cases, by_row("Cases", {"Claimed gap": worst_gap} | COSTS))

TABLES = (PLACED, FREE)
