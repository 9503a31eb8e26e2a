"""Look for a wrong proof at given sites: a bound above any known solution, or an optimum cut off.

A bound is capped at the best power found, so a good search would hide a bad bound. Each instance
is therefore also solved with the local search switched off, from a poor solution, and with a clock
that may run out at any moment.
"""

import itertools
import math
from dataclasses import replace
from types import SimpleNamespace
from unittest import mock

import numpy as np

import otmodel
from otmodel.engine.posing import pose
from otmodel.problem.cells import Cells
from otmodel.runtime import clock
from otmodel.runtime.workers import Workers
from tests.evaluator import power_of
from tests.poor_starts import SEARCH_OFF, job_for, searched

FAMILIES = ("city", "lattice", "corridor", "stadium", "unequal", "uniform")
CHANNELS = ("paper", "suburban", "high-rise", "free-space")
LOAD_COSTS = ("shannon", "shannon", "shannon-density", "constant")
MOST_ASSIGNMENTS = 70_000
GAP = 1e-5
# A reading of the clock counts as this many seconds. A solve gets at most so many readings.
READING, MOST_READINGS = 1e-3, 1000


def counted_time():
    """Time passes only when a clock is read, so that a run does not depend on the machine."""
    readings = SimpleNamespace(perf_counter=itertools.count(0, READING).__next__)
    return mock.patch.object(clock, "time", readings)


def uneven_weights(rng, points):
    """Equal, whole, heavy-tailed, or with one dominant point. The last may be 0."""
    weights = [
        np.ones(points),
        rng.integers(1, 6, points) + 0.0,
        1 + rng.pareto(1, points),
        np.ceil(1 + rng.pareto(1, points)),
        np.r_[points * 10 ** rng.uniform(0, 4), rng.uniform(0.5, 2, points - 1)],
    ][rng.integers(5)]
    weights[-1] *= rng.random() > 0.15
    return weights


def reweighted(instance, rng):
    """With uneven weights, and mostly with load limits that are tight or can be met exactly."""
    fleet, weights = instance.fleet, uneven_weights(rng, len(instance.users))
    loads = np.bincount(rng.integers(fleet.count, size=len(weights)), weights)
    tight = max(weights.max(), rng.uniform(1, 1.2) * weights.sum() / fleet.count)
    fleet = otmodel.Fleet.fixed(
        fleet.sites,
        bandwidth=fleet.bandwidth * weights.sum() / instance.users.total,
        max_users=[None, loads.max(), tight][rng.integers(3)],
    )
    return replace(instance, users=otmodel.Users(instance.users.xy, weights), fleet=fleet)


def random_instance(rng):
    uavs, points = (
        rng.integers(2, 6),
        rng.choice([6, 8, 10, 30, 80, 1500], p=[0.24] * 4 + [0.03, 0.01]),
    )
    name = f"{rng.choice(FAMILIES)}-n{points}-k{uavs}-e{rng.choice([0.5, 2, 5])}"
    suffixes = rng.choice(["", "-w"]) + rng.choice(["", "", "-split"])
    instance = otmodel.generate(f"{name}-s{rng.integers(10**6)}{suffixes}")
    instance = reweighted(instance, rng) if rng.random() < 0.6 else instance
    noise = 10 ** rng.uniform(-20, 5)
    return replace(
        instance,
        radio=otmodel.Radio(
            rng.choice(CHANNELS), rng.choice(LOAD_COSTS), noise=noise, as_given=True
        ),
    )


def enumerated(instance):
    """The optimum over whole points and the worst assignment, if there are few enough."""
    uavs, weights = instance.fleet.count, instance.users.weights
    if uavs ** len(weights) > MOST_ASSIGNMENTS:
        return np.inf, None
    assignments = np.array(list(itertools.product(range(uavs), repeat=len(weights))))
    chosen = assignments[:, None] == np.arange(uavs)[:, None]
    loads = chosen @ weights
    loss_sums = (chosen * instance.path_loss(instance.fleet.sites)) @ weights
    powers = instance.radio.noise * instance.load_cost.power(loads, loss_sums).sum(axis=1)
    fits = (loads <= instance.fleet.capacity).all(axis=1)
    if not fits.any():
        return np.inf, None
    return powers[fits].min(), assignments[fits][powers[fits].argmax()]


def without_search(instance, solution, worst, rng):
    """The power and the bound from the `worst` cells, or else a shuffled copy of `solution`."""
    posed = pose(instance, instance.fleet.sites, Workers())
    poor = rng.permutation(solution.assignment) if worst is None else worst
    solutions = otmodel.Solution(instance.fleet.sites, poor), solution
    starts = (Cells.of(posed.problem, posed.shares(each)) for each in solutions)
    start = next(cells for cells in starts if cells.objective < np.inf)
    job = job_for(instance, READING * MOST_READINGS ** min(1, 2 * rng.random()), gap=GAP)
    found = searched(posed.problem, start, job, replace(SEARCH_OFF, rounding=rng.random() < 0.5))
    return found.cells.objective, found.bound


def faults(seed, counts):
    """Compare the bounds on cells with every known solution, and with enumeration."""
    rng = np.random.default_rng(seed)
    instance = random_instance(rng)
    least, worst = enumerated(instance)
    counts["enumerated"] += int(least < np.inf)
    with counted_time():
        result = otmodel.solve(instance, gap=GAP, time_limit=READING * MOST_READINGS, threads=1)
        bound = np.inf if result.status == "infeasible" else 0.0
        if result.solution is not None:
            if not math.isclose(power := power_of(instance, result.solution), result.power):
                yield f"the power {power!r} is given as {result.power!r}"
            other_power, other_bound = without_search(instance, result.solution, worst, rng)
            least = min(least, result.power, other_power)
            bound = max(result.lower_bound, other_bound)
    counts[result.status] += 1
    if bound > least:
        yield f"the bound {bound!r} is above the power {least!r}"
