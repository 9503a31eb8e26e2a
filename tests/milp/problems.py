"""Cell problems for the tests of models, and their optima by brute force."""

import itertools
from dataclasses import replace

import numpy as np

from otmodel.problem.cells import CellProblem
from otmodel.problem.shares import Shares
from tests.enumeration import tiny_instance


def cell_problem(instance):
    loss = instance.radio.noise * instance.path_loss(instance.fleet.sites)
    return CellProblem.of(instance, np.arange(len(instance.users)), loss)


def enumerated(problem):
    """Every whole assignment of `problem`, and its power: inf if it breaks a rule."""
    uavs, points = problem.allowed.shape
    assignments = np.array(list(itertools.product(range(uavs), repeat=points)), dtype=int)
    chosen = assignments[:, None, :] == np.arange(uavs)[:, None]
    loads = problem.base_load + chosen @ problem.weights
    losses = problem.base_loss + (chosen * problem.loss) @ problem.weights
    obeys = ((loads <= problem.max_load) & (loads >= problem.min_load)).all(axis=1)
    obeys &= ~(chosen & ~problem.allowed).any(axis=(1, 2))
    return assignments, np.where(obeys, problem.cost.power(loads, losses).sum(axis=1), np.inf)


def reduced_problem(seed):
    """A tiny problem as branching leaves it: points decided, pairs ruled out, loads narrowed."""
    rng = np.random.default_rng([seed, 1])
    problem = cell_problem(tiny_instance(seed))
    uavs, points = problem.allowed.shape
    decided = np.flatnonzero(rng.random(points) < 0.3)
    problem = problem.deciding(decided, rng.integers(uavs, size=len(decided)))
    if rng.random() < 0.5:
        crowd = 10 ** rng.uniform(0, 4) * rng.uniform(0.9, 1.1, uavs)
        problem = replace(
            problem,
            base_load=problem.base_load + crowd,
            base_loss=problem.base_loss + crowd * 1e-3 * problem.base_loss.sum(),
            max_load=problem.max_load + crowd,
            cost=replace(problem.cost, growth=problem.cost.growth / (1 + crowd / 3)),
        )
    spare = problem.weights.sum() / uavs * rng.uniform(-1, 0.8, uavs)
    allowed = rng.random(problem.allowed.shape) < 0.8
    return replace(problem, allowed=allowed, min_load=problem.base_load + spare)


def with_random_start(problem, seed):
    """The problem under the ceiling of a random solution, that solution, and the optimum."""
    assignments, powers = enumerated(problem)
    feasible = np.flatnonzero(np.isfinite(powers))
    if len(feasible) == 0:
        return replace(problem, ceiling=1.0), None, np.inf
    pick = np.random.default_rng(seed).choice(feasible)
    start = Shares.whole(assignments[pick])
    return replace(problem, ceiling=problem.objective(start) or 1.0), start, powers.min()


def scanned_optimum(problem, steps=2001):
    """The least power of two UAVs with split points, by ever finer scans of the first's load.

    At given loads the first UAV takes the users for whom it is cheapest against the second.
    """
    weights, total = problem.weights, problem.weights.sum()
    low, high = max(0, total - problem.max_load[1]), min(total, problem.max_load[0])
    for _ in range(4):
        loads = np.linspace(low, high, steps)
        unit = problem.cost(np.column_stack([loads, total - loads]))[:, :, None] * problem.loss
        order = np.argsort(unit[:, 0] - unit[:, 1], axis=1)
        first, second = (np.take_along_axis(unit[:, i], order, axis=1) for i in (0, 1))
        sizes = weights[order]
        taken = (loads[:, None] - (sizes.cumsum(axis=1) - sizes)).clip(0, sizes)
        powers = (taken * first + (sizes - taken) * second).sum(axis=1)
        best = powers.argmin()
        low, high = loads[max(best - 1, 0)], loads[min(best + 1, steps - 1)]
    return powers[best]


def extreme_problem(seed):
    """Weights and losses over many decades, some losses of 0, and loads up to 30 bit/s/Hz."""
    rng = np.random.default_rng([seed, 2])
    problem = cell_problem(tiny_instance(seed))
    weights, loss = problem.weights, problem.loss
    if rng.random() < 0.4:
        weights = weights * np.where(rng.random(len(weights)) < 0.4, 10 ** rng.uniform(-13, -3), 1)
    if rng.random() < 0.6:
        loss = loss * 10 ** rng.uniform(-4, 4, loss.shape)
    if rng.random() < 0.3:
        loss = loss * (rng.random(loss.shape) < 0.8)
    cost = replace(problem.cost, growth=problem.cost.growth * rng.choice([1e-8, 1, 3, 6]))
    return replace(problem, weights=weights, loss=loss, cost=cost)
