"""The tables of generated cities: cells, rules, costs, scale, free positions and objectives."""

import itertools
import statistics
from dataclasses import replace
from functools import partial

import otmodel

from .. import generated
from ..columns import (
    PROOFS,
    among,
    by_row,
    markdown,
    median_gap,
    median_seconds,
    most_seconds,
    number,
    percent,
    proved,
    slowest_proof,
    worst_gap,
)
from ..generated import LARGE, LOADS, SMALL, WEIGHTS, changed, free_cases, named, objective_cases
from ..table import Table


def cell_cases(_):
    sizes = itertools.product((200, 2000, 20_000), (2, 5, 10, 20))
    for (points, uavs), load, weights in itertools.product(sizes, LOADS, WEIGHTS):
        yield named(f"{points:,}", f"city-n{points}-k{uavs}-e{load}-s21{weights}")


CELLS = Table(
    "cells",
    cell_cases,
    by_row("Points", {"Proved": proved, "Median (s)": median_seconds, "Most (s)": most_seconds}),
    {
        "Cells for 200 to 20,000 points and 2 to 20 UAVs": lambda runs: (
            f"{proved(runs)} cities proved to 1e-4, each within {slowest_proof(runs)} s, "
            f"and in a median of {median_seconds(runs)} s"
        )
    },
)


def rule_cases(_):
    sizes = itertools.product((200, 2000), (3, 5, 10), WEIGHTS)
    names = [
        f"city-n{points}-k{uavs}-e{load}-s41{weights}"
        for (points, uavs, weights), load in zip(sizes, itertools.cycle(LOADS))
    ]
    suffixes = {
        "A share to serve": "-serve0.9",
        "Three classes of demand": "-demand8",
        "A table with shadowing and blocked links": "-shadow6",
    }
    uncapped = partial(named, tags={"cap": False})
    for name in names:
        yield changed(uncapped("A greatest range", name), "range", generated.with_binding_range)
    for (row, suffix), name in itertools.product(suffixes.items(), names):
        yield uncapped(row, name + suffix)
    for name in names:
        capped = named("A power cap", name, tags={"cap": True})
        yield changed(capped, "cap", generated.with_binding_cap)


RULES = Table(
    "rules",
    rule_cases,
    by_row("Addition", PROOFS | {"Median (s)": median_seconds}),
    {
        "With a range, a share to serve, demands or a loss table": lambda runs: (
            f"{proved(runs.where(cap=False))} proved. With a power cap, "
            f"{proved(runs.where(cap=True))}, and all within {worst_gap(runs.where(cap=True))}"
        )
    },
)

COST_TERMS = {"opening": "-ground0.3", "congestion": "-congest2", "penalty": "-penalty2"}


def cost_cases(_):
    fleets = {"Given sites": "", "30 candidates": "-cand30", "Free positions": "-free"}
    cities = (
        "city-n200-k5-e5-s701-w",
        "city-n500-k8-e2-s702",
        "city-n1000-k10-e0.5-s703-w",
        "city-n2000-k6-e5-s704",
        "city-n2000-k10-e2-s705-w",
    )
    for (row, fleet), term, city in itertools.product(fleets.items(), COST_TERMS, cities):
        tags = {"term": term, "free": fleet == "-free"}
        yield named(row, city + fleet + COST_TERMS[term], tags=tags)


COSTS = Table(
    "costs",
    cost_cases,
    by_row(
        "Fleet",
        PROOFS
        | {
            "Most seconds: opening": among(most_seconds, term="opening"),
            "Congestion": among(most_seconds, term="congestion"),
            "Penalties": among(most_seconds, term="penalty"),
        },
    ),
    {
        "With opening costs, congestion or penalties": lambda runs: (
            f"{proved(runs.where(free=False))} cities proved at sites or among candidates; "
            f"within {worst_gap(runs.where(free=True))} with free positions"
        )
    },
)

REPEATS, MILLION = 7, 1_000_000


def on_one_thread_and_two(case, instance):
    """Measure median times. The threads take turns, so that a slow spell hits both alike."""
    seconds = {1: [], 2: []}
    for threads in (1, 2) * REPEATS:
        result = otmodel.solve(instance, **case.arguments | {"threads": threads})
        seconds[threads].append(result.seconds)
        yield case.figures(result) | {f"on_{threads}": statistics.median(seconds[threads])}


def scale_cases(_):
    for points, seed in itertools.product((10_000, 100_000, MILLION), (21, 22, 23)):
        name, keys = f"city-n{points}-k20-e2-s{seed}-w", {"tags": {"points": points}}
        yield named("", name, {"gap": 1e-3}, measure=on_one_thread_and_two, **keys)
    for family, seed in itertools.product(("stadium", "unequal", "corridor"), (21, 22, 23)):
        name = f"{family}-n{MILLION}-k20-e2-s{seed}-w"
        yield named("", name, {"time_limit": 5, "threads": 2}, tags={"family": family})


def scale_block(runs):
    times = [
        [
            f"{points:,}",
            *(", ".join(map(number, own[threads])) for threads in ("on_1", "on_2")),
            number(1000 * own.most("gigabytes"), up=True),
        ]
        for points, own in runs.by("points").items()
    ]
    gaps = [
        [f"`{family}`", ", ".join(map(percent, own["gap"]))]
        for family, own in runs.by("family").items()
    ]
    return "\n\n".join(
        [
            markdown(["Points", "One thread (s)", "Two threads (s)", "Peak memory (MB)"], times),
            markdown(["A million points", "Gap after 5 s"], gaps),
        ]
    )


def million_headline(runs):
    runs = runs.where(points=MILLION)
    seconds, memory = (number(runs.most(figure), up=True) for figure in ("on_2", "gigabytes"))
    return f"{proved(runs)} proved to 1e-3, within {seconds} s and {memory} GB"


SCALE = Table(
    "scale",
    scale_cases,
    scale_block,
    {"Cells for a city of a million points and 20 UAVs": million_headline},
)

FEW = "2,000 to 1,000,000 points, 5 or 10 UAVs"
MANY = "The same with 20 UAVs"
PUSHED = "`--prove`, 1,000 points, 10 UAVs"


def free_position_cases(_):
    sizes, seeds = (2000, 20_000, 100_000, MILLION), range(301, 311)
    yield from free_cases(FEW, [f"city-n{n}-k{k}" for k in (10, 5) for n in sizes], seeds)
    yield from free_cases(MANY, [f"city-n{n}-k20" for n in sizes], seeds)
    yield from free_cases(PUSHED, ["city-n1000-k10"], seeds, prove=True)


FREE = Table(
    "free",
    free_position_cases,
    by_row("Cities", {"Median gap": median_gap, "Worst gap": worst_gap, "Most (s)": most_seconds}),
    {
        "Free positions for 2,000 to 1,000,000 points": lambda runs: (
            f"A proved gap of at most {worst_gap(runs.where(row=FEW))} with 5 or 10 UAVs, and "
            f"{worst_gap(runs.where(row=MANY))} with 20, within 60 s"
        ),
        "Free positions with `--prove`, for 1,000 points and 10 UAVs": lambda runs: (
            f"A median gap of {median_gap(runs.where(row=PUSHED))} in 60 s, and "
            f"{worst_gap(runs.where(row=PUSHED))} at worst"
        ),
    },
)

SERVED = "The most served under binding caps"


def other_objective_cases(_):
    for is_free in (False, True):
        yield from objective_cases(SERVED, LARGE, 901, is_free, "served", generated.most_served)
    row, within_range = "The least power within a binding range", partial(replace, max_range=340)
    yield from objective_cases(row, SMALL, 911, True, "range", within_range)
    row = "With a beam that serves nobody beyond its edge"
    yield from objective_cases(row, SMALL, 901, True, "cone", generated.with_cone)


OBJECTIVES = Table(
    "objectives",
    other_objective_cases,
    by_row(
        "Question",
        {
            "Sites: median gap": among(median_gap, free=False),
            "Sites: worst": among(worst_gap, free=False),
            "Free: median gap": among(median_gap, free=True),
            "Free: worst": among(worst_gap, free=True),
        },
    ),
    {
        "The most served under power caps": lambda runs: (
            f"Within {worst_gap(runs.where(row=SERVED, free=False))} at sites, and "
            f"{worst_gap(runs.where(row=SERVED, free=True))} with free positions"
        )
    },
)


def formation_cases(_):
    large, in_turn = ["n2000-k10"] * 5, ("backhaul", "both", "apart", "backhaul", "both")
    mixed = ("n200-k5", "n2000-k10", "n500-k8", "n1000-k10", "n2000-k5")
    rows = {
        "2,000 points, 10 of 100 candidates": (large, "-cand100", in_turn),
        "The same, each with a backhaul alone": (large, "-cand100", ["backhaul"] * 5),
        "The most served there within 150 m": (large, "-cand100-range150-served", in_turn),
        "Free positions, 200 to 2,000 points, 5 to 10 UAVs": (mixed, "-free", in_turn),
    }
    for row, (sizes, fleet, rules) in rows.items():
        tags = {"headline": sizes is large and rules is in_turn}
        for seed, size, rule in zip(itertools.count(901), sizes, rules):
            case = named(row, f"city-{size}-e2-s{seed}{'-w' * (seed % 2)}{fleet}", tags=tags)
            yield changed(case, rule, partial(generated.with_formation, rule))


FORMATION = Table(
    "formation",
    formation_cases,
    by_row("Cities", PROOFS | {"Median (s)": median_seconds}),
    {
        "With separation or backhaul, 10 of 100 candidates for 2,000 points": lambda runs: (
            f"{proved(runs.where(headline=True))} proved, and all within "
            f"{worst_gap(runs.where(headline=True))}"
        )
    },
)

TABLES = (CELLS, RULES, COSTS, SCALE, FREE, OBJECTIVES, FORMATION)
