"""The table of the kinds of case that often stay open."""

import itertools
import time
from dataclasses import replace
from functools import partial

import numpy as np

import otmodel

from .. import generated, published
from ..case import SHORT, Case, varied
from ..columns import by_row, median_gap, proved, worst_gap
from ..generated import DISCS, LOADS, SMALL, WEIGHTS, changed, named
from ..table import Table


def at_sites():
    loads = itertools.cycle(LOADS)
    for uavs, weights in itertools.product((5, 8, 10, 15, 20), WEIGHTS):
        name = f"unequal-n2000-k{uavs}-e{next(loads)}-s21{weights}"
        yield named("`unequal`: tight load limits on 2,000 whole points", name)
    sizes = ("n200-k5", "n200-k10", "n2000-k5", "n2000-k20", "n20000-k10")
    for family, split, size in itertools.product(("corridor", "stadium"), ("", "-split"), sizes):
        name = f"{family}-{size}-e{next(loads)}-s21-w{split}"
        yield named("`corridor` and `stadium`, whole and split", name)
    sizes = ("n200-k5", "n500-k20", "n2000-k10", "n2000-k100")
    for shape, size in itertools.product((1.1, 1.6, None), sizes):
        case = named("Pareto weights, or one dominant point", f"city-{size}-e2-s41")
        label = f"Pareto {shape}" if shape else "one dominant point"
        yield changed(case, label, partial(generated.with_heavy_points, shape, 41))
    names = [n for n in otmodel.instance_names("hard") if "-cand" not in n and "-free" not in n]
    for name in names + [f"stadium-n320-k80-e5-s{seed}-w" for seed in range(701, 706)]:
        yield named("Cells of 4 to 10 whole points", name)


def class_limits(instance, plan, model):
    """Limit each UAV's users among a random third of the points, halfway from worst to mean."""
    weights, count = instance.users.weights, instance.fleet.count
    marked = np.flatnonzero(np.random.default_rng(41).random(len(weights)) < 1 / 3)
    loads = np.bincount(plan.assignment[marked], weights[marked], count)
    limit = max((loads.max() + loads.mean()) / 2, weights[marked].max())
    for i in range(count):
        yield sum(weights[j] * model.x[i, j] for j in marked.tolist()) <= limit


def load_differences(instance, plan, model):
    """Let no two loads differ by more than half of the plan's widest difference."""
    limit = np.ptp(otmodel.evaluate(instance, plan.positions, plan.assignment).loads) / 2
    for one, other in itertools.permutations(model.users.values(), 2):
        yield one - other <= limit


def edited(edit, case, instance):
    """Measure a model whose added rows cut off the plain optimum. Its building is timed too."""
    import pyomo.environ as pyo  # slow to load

    plan, began = otmodel.solve(instance, **case.arguments).solution, time.perf_counter()
    yield {}
    model = otmodel.build(instance)
    model.edit = pyo.ConstraintList()
    for row in edit(instance, plan, model):
        model.edit.add(row)
    building = time.perf_counter() - began
    left = {"time_limit": max(case.arguments["time_limit"] - building, 0)}
    result = otmodel.solve_model(instance, model, **case.arguments | left)
    yield case.figures(result) | {"seconds": building + result.seconds}


def with_side_constraints():
    edits = {
        "Side constraints: a limit on a class of users": class_limits,
        "A bound on the differences of loads": load_differences,
    }
    for row, edit in edits.items():
        sizes = itertools.product((200, 2000), (5, 10), WEIGHTS)
        for (points, uavs, weights), load in zip(sizes, itertools.cycle(LOADS)):
            name = f"city-n{points}-k{uavs}-e{load}-s41{weights}"
            build = partial(otmodel.generate, name)
            yield Case(row, f"{name}, {edit.__name__}", build, measure=partial(edited, edit))


def among_candidates(data):
    row = "10 to 100 of 2,000 candidates, for 2,000 points"
    for count in (10, 30, 100):
        yield Case(row, f"towns-k{count}", partial(generated.towns, count, seed=count))
        yield named(row, f"city-n2000-k{count}-e2-s{count}-w-cand2000")
    rows = {"Maximal covering: NewYork and Bronx (Máximo et al.)": "NewYork|Bronx"}
    yield from published.in_rows(published.covering_cases(data), rows)


def tightest_limits():
    questions = {
        "The least power of the worst UAV": (
            "max-power",
            911,
            partial(replace, objective="max-power"),
        ),
        "The highest rate within caps": ("rate", 901, generated.highest_rate),
    }
    for question, (label, first, change) in questions.items():
        for row, is_free in {f"{question}: sites": False, f"{question}: free": True}.items():
            yield from generated.objective_cases(row, SMALL, first, is_free, label, change)


def at_free_positions():
    yield from generated.disc_cases("Free discs for 100,000 points", 100_000, DISCS, "served")
    pushed = partial(generated.free_cases, seeds=range(301, 306), prove=True, threads=1)
    yield from pushed("`--prove` for 500 points: 20 UAVs", ["city-n500-k20"])
    yield from pushed("6 unequal UAVs", ["unequal-n500-k6"])
    for case in pushed("6 UAVs at a common altitude", ["city-n500-k6"]):
        yield changed(case, "common altitude", generated.with_common_altitude)


def hard_cases(data):
    kinds = at_sites(), with_side_constraints(), among_candidates(data), tightest_limits()
    return varied(itertools.chain(*kinds, at_free_positions()), SHORT)


HARD = Table(
    "hard",
    hard_cases,
    by_row("Cases", {"Proved": proved, "Median gap": median_gap, "Worst gap": worst_gap}),
)

TABLES = (HARD,)
