"""Seeded instances. A rule that is meant to bind is set from a solve without it."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

import otmodel
from otmodel import Fleet, Instance, Users
from otmodel.library import best_known, catalogue
from otmodel.problem.formation import Formation

from .case import Case

LOADS, WEIGHTS = (0.5, 2, 5), ("", "-w")

# The UAVs and the range that the seeds of free discs take in turn.
DISCS = ((10, 150), (8, 180), (10, 170), (5, 220), (10, 120))
# The points, the UAVs and the suffix that the seeds of the other objectives take in turn.
SMALL = ((200, 5, "-w"), (2000, 10, ""), (500, 10, "-w"), (1000, 5, ""), (200, 10, ""))
LARGE = ((200, 10, "-w"), (20_000, 10, ""), (2000, 5, "-w"), (500, 10, ""), (5000, 3, "-split"))

Change = Callable[[Instance], Instance]


def named(row: str, name: str, options: dict[str, Any] | None = None, **keys: Any) -> Case:
    """Make the case of a generated name. One of the library has its best known value."""
    known = {"known": _library()[name].value} if name in _library() else {}
    return Case(row, name, partial(catalogue.named, name), options or {}, **known, **keys)


def changed(case: Case, label: str, change: Change) -> Case:
    """Make the case of another instance, which `change` derives from this case's."""
    build = partial(_built, case.build, change)
    return replace(case, name=f"{case.name}, {label}", build=build, known=np.nan)


_library = cache(best_known.read_table)


def _built(build: Callable[[], Instance], change: Change) -> Instance:
    return change(build())


def free_cases(row: str, patterns: list[str], seeds: range, **options: Any) -> Iterator[Case]:
    """Yield free fleets on two threads. The seeds take the patterns and the loads in turn."""
    for turn, seed in enumerate(seeds):
        pattern, weights = patterns[turn % len(patterns)], "-w" * (seed % 5 in (2, 4))
        name = f"{pattern}-e{LOADS[seed % 3]}-s{seed}{weights}-free"
        yield named(row, name, {"threads": 2} | options)


def objective_cases(
    row: str, sizes: tuple, first: int, is_free: bool, label: str, change: Change
) -> Iterator[Case]:
    """Yield a changed city of each size. Each has a seed of its own, which is also its solve's."""
    for seed, (points, uavs, suffix) in enumerate(sizes, first):
        name = f"city-n{points}-k{uavs}-e2-s{seed}{suffix}{'-free' * is_free}"
        yield changed(named(row, name, {"seed": seed}, tags={"free": is_free}), label, change)


def disc_cases(row: str, points: int, fleets: tuple, objective: str) -> Iterator[Case]:
    """Yield a uniform square and a city for each number of UAVs and range in `fleets`."""
    for seed, (count, metres) in enumerate(fleets, 901):
        for family in ("uniform", "city"):
            name = f"{family}-n{points}-k{count}-r{metres}-s{seed}-{objective}"
            build = partial(discs, family, points, seed, count, metres, objective)
            yield Case(row, name, build, {"prove": True})


def discs(family: str, points: int, seed: int, count: int, metres: int, objective: str) -> Instance:
    """Pose free discs. Odd seeds weight the uniform square kilometre, and even ones the city."""
    rng, is_odd = np.random.default_rng(seed), seed % 2 == 1
    if family == "uniform":
        users = Users(
            rng.random((points, 2)) * 1000, rng.lognormal(size=points) if is_odd else None
        )
    else:
        users = otmodel.generate(f"city-n{points}-k10-e2-s{seed}{'' if is_odd else '-w'}").users
    return Instance(users, Fleet.free(count), max_range=metres, objective=objective)


def towns(count: int, seed: int, size: int = 2000) -> Instance:
    """Draw twelve towns in a square of 5 km, with uniform candidates and 2 bit/s/Hz a cell."""
    rng = np.random.default_rng(seed)
    xy = rng.uniform(0, 5000, (12, 2))[rng.integers(12, size=size)] + rng.normal(0, 333, (size, 2))
    users = Users(xy, rng.lognormal(0, 1, size))
    sites, bandwidth = rng.uniform(0, 5000, (size, 2)), 5e5 * users.total / count
    return Instance(users, Fleet.among(sites, count, bandwidth=bandwidth))


def with_heavy_points(shape: float | None, seed: int, city: Instance) -> Instance:
    """Give Pareto weights of this shape, or with None a fifth of the users to one point.

    The mean load is 2 bit/s/Hz, unless the heaviest point alone would then pass 12.
    """
    points, uavs = len(city.users), city.fleet.count
    rng = np.random.default_rng([seed, points, uavs])
    if shape is None:
        weights = np.r_[points / 4, rng.lognormal(-0.5, 1, points - 1)]
    else:
        weights = 1 + rng.pareto(shape, points)
    bandwidth = 1e6 * max(weights.sum() / uavs / 2, weights.max() / 12)
    return Instance(
        Users(city.users.xy, weights), Fleet.fixed(city.fleet.sites, bandwidth=bandwidth)
    )


def pilot(instance: Instance, seconds: float = 60) -> otmodel.Solution:
    return otmodel.solve(instance, prove=False, time_limit=seconds, threads=1).solution


def pilot_powers(instance: Instance, seconds: float = 60) -> np.ndarray:
    plan = pilot(instance, seconds)
    return otmodel.evaluate(instance, plan.positions, plan.shares).powers


def with_binding_range(instance: Instance) -> Instance:
    """Set the range a tenth of the way from the least that reaches all to the longest link."""
    sites, xy = instance.fleet.sites, instance.users.xy
    distances = np.hypot(*(xy - sites[:, None, :2]).transpose(2, 0, 1))
    longest = distances[pilot(instance).assignment, np.arange(len(xy))].max()
    metres = np.ceil(0.9 * distances.min(axis=0).max() + 0.1 * longest)
    return otmodel.generate(f"{instance.name}-range{metres:.0f}")


def with_binding_cap(instance: Instance) -> Instance:
    """Cap the power halfway from the worst UAV's to the mean."""
    powers = pilot_powers(instance)
    return otmodel.generate(f"{instance.name}-cap{1000 * (powers.max() + powers.mean()) / 2:.6f}")


def most_served(instance: Instance) -> Instance:
    """Ask for the most users that 40% of the mean power can serve."""
    return _capped(instance, 0.4 * pilot_powers(instance, 3).mean(), "served")


def highest_rate(instance: Instance) -> Instance:
    """Ask for the highest rate under a cap halfway from the worst UAV's power to the mean."""
    powers = pilot_powers(instance, 3)
    return _capped(instance, (powers.max() + powers.mean()) / 2, "rate")


def _capped(instance: Instance, cap: float, objective: str) -> Instance:
    fleet = replace(instance.fleet, max_power=np.full(instance.fleet.count, cap))
    return replace(instance, fleet=fleet, objective=objective)


def with_cone(instance: Instance) -> Instance:
    """Give the UAVs a beam that is narrower than the cells that they would choose."""
    return replace(instance, radio=otmodel.Radio(partial(_cone, otmodel.Channel.named("urban"))))


def _cone(channel: otmodel.Channel, r: np.ndarray, h: np.ndarray) -> np.ndarray:
    return np.where(r <= h * np.tan(np.radians(40)), channel.path_loss(r, h), np.inf)


def with_common_altitude(instance: Instance) -> Instance:
    return replace(instance, fleet=replace(instance.fleet, common_altitude=True))


def with_formation(rule: str, instance: Instance) -> Instance:
    """Ask for 1.5 times the plan's least distance, for 0.75 of its longest hop, or for "both".

    The gateway is 30 m above the first point.
    """
    plan, keys = pilot(instance, 2), {}
    places, gateway = np.asarray(plan.positions), np.array([[*instance.users.xy[0], 30]])
    formation = Formation(0, np.inf, gateway, 0)
    if rule in ("apart", "both"):
        keys["min_separation"] = 1.5 * formation.nearest_pair(places, plan.flies)[2]
    if rule in ("backhaul", "both"):
        longest = max(hop.metres for hop in formation.hops(places, plan.flies))
        metres = max(0.75 * longest, 1.2 * keys.get("min_separation", 0))
        keys |= {"backhaul_range": metres, "gateways": gateway}
    return replace(instance, fleet=replace(instance.fleet, **keys))
