"""The tables that set otmodel beside general solvers, textbook models and heuristics."""

import itertools
from functools import partial

import numpy as np

import otmodel

from .. import published
from ..case import SHORT, solved, varied
from ..columns import (
    HIGHS,
    by_row,
    markdown,
    most_above_known,
    percent,
    proved,
    time_to_proof,
)
from ..generated import DISCS, LOADS, disc_cases, named
from ..table import Table
from ..textbook import against_highs, disc_model, p_median_model

# The default method gives a full model its best start, the Lemma 1 solution.
FULL = {"reduce": False}
SOLVERS = {
    "otmodel's default": {},
    "`--method milp`: the priced model in HiGHS": {"method": "milp"},
    "`levels` in HiGHS": FULL | {"formulation": "levels"},
    "`disaggregated` in HiGHS": FULL | {"formulation": "disaggregated"},
    "`minlp` in SCIP": FULL | {"formulation": "minlp", "solver": "scip"},
}


def after_a_tiny_solve(case, instance):
    """Measure a solve that is not charged for loading its solver."""
    otmodel.solve(otmodel.generate("city-n10-k2-e2-s1"), **case.arguments)
    yield {}
    yield from solved(case, instance)


def solver_cases(_):
    for (row, options), name in itertools.product(SOLVERS.items(), otmodel.instance_names("peers")):
        yield named(row, name, SHORT | options, measure=after_a_tiny_solve)


GENERAL_SOLVERS = Table(
    "solvers",
    solver_cases,
    by_row("Method", {"Proved": proved, "Seconds": time_to_proof, "Most above": most_above_known}),
    most_gigabytes=2,
)


def textbook_cases(data):
    rows = {"TSPLIB's p-median problems": published.TSPLIB_MEDIANS}
    medians = published.in_rows(published.p_median_cases(data), rows)
    for points in (500, 1000):
        discs = disc_cases(f"Free discs for {points:,} points", points, DISCS, "served")
        yield from varied(discs, SHORT, measure=partial(against_highs, disc_model))
    yield from varied(medians, SHORT, measure=partial(against_highs, p_median_model))


TEXTBOOK = Table(
    "textbook",
    textbook_cases,
    by_row("Problems", {"Proved": proved, "Seconds": time_to_proof} | HIGHS),
)

METHODS = ("exact", "alternate", "de", "pso", "kmeans")


def by_each_method(case, instance):
    """Measure the share by which each method's power is above the least of them."""
    results = {}
    for method in METHODS:
        results[method] = otmodel.solve(instance, method=method, **case.arguments)
        yield case.figures(results["exact"])
    least = min(result.power for result in results.values())
    yield {f"{method}_excess": result.power / least - 1 for method, result in results.items()}


def baseline_cases(_):
    for (points, seconds), seed in itertools.product({200: 2, 2000: 3}.items(), range(11, 21)):
        uavs, load, weights = (10, 5, 3, 8)[seed % 4], LOADS[seed % 3], "-w" * (seed // 2 % 2)
        name = f"city-n{points}-k{uavs}-e{load}-s{seed}{weights}-free"
        options = {"time_limit": seconds, "prove": False}
        yield named(f"{points:,} points", name, options, measure=by_each_method)


def baseline_block(runs):
    sizes = runs.by("row")

    def cells(excess):
        for own in sizes.values():
            yield from (percent(own.reduced(excess, np.mean)), percent(own.most(excess), up=True))

    header = ["Method", *(title for size in sizes for title in (f"{size}: mean", "Worst"))]
    return markdown(header, [[f"`{method}`", *cells(f"{method}_excess")] for method in METHODS])


BASELINES = Table("baselines", baseline_cases, baseline_block)

TABLES = (GENERAL_SOLVERS, TEXTBOOK, BASELINES)
