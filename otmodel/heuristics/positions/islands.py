"""The global search: islands of iterated local search, whose cells are recombined each round."""

from collections.abc import Iterator

import numpy as np

from otmodel.heuristics.positions.location_allocation import Deployment, LocationAllocation
from otmodel.heuristics.positions.perturbation import perturbed
from otmodel.location.starts import equal_subareas, seeded
from otmodel.problem.arrays import Bools
from otmodel.runtime.clock import Clock
from otmodel.runtime.job import Job

# The first island goes on from the best deployment. Each of the others starts afresh. With opening
# costs it flies so many more UAVs than the best, and keeps to that number: one more or one fewer
# often pays only once all have found their places.
ISLANDS, MORE_FLYING = 4, (-1, 1, 0)
# The search ends after IDLE_ROUNDS rounds in a row that gain less than the share PROGRESS.
IDLE_ROUNDS, PROGRESS = 3, 1e-5
# An island stops once FAILURES trials in a row have failed, and FAILURES_PER_UAV for each UAV.
FAILURES, FAILURES_PER_UAV = 10, 8
# Local optima within this share of an island's best are kept for recombination.
WORTH_KEEPING, MOST_DEPLOYMENTS = 0.03, 400
# Deployments whose objectives agree to this share count as one.
SAME_OBJECTIVE = 1e-6


def search_rounds(cooper: LocationAllocation, job: Job) -> Iterator[list[Deployment]]:
    """Yield the distinct local optima known, best first, at the start and after each round.

    Each island has its own random stream, so the answer does not depend on the threads.
    """
    from otmodel.heuristics.positions.recombination import recombined

    instance, clock, seed = cooper.instance, job.clock, job.options.seed
    first = (
        seeded(instance, np.random.default_rng(seed)) if job.positions is None else job.positions
    )
    deployments = [cooper.local_optimum(first, clock)]
    yield deployments
    if job.positions is None and not clock.should_stop():
        # Over even users, the paper's grid is a start that random ones are slow to match.
        grid = cooper.local_optimum(equal_subareas(instance), clock)
        yield (deployments := _distinct([*deployments, grid]))
    if cooper.opening.any() and not clock.should_stop():
        yield (deployments := _distinct([_thinned(cooper, deployments[0], clock), *deployments]))
    streams, idle_rounds = np.random.SeedSequence(seed), 0
    while idle_rounds < IDLE_ROUNDS and deployments[0].objective > 0 and not clock.should_stop():
        before = deployments[0].objective
        found = job.workers.map(
            lambda island: _island(cooper, *island, clock),
            zip(
                [deployments[0]] * ISLANDS,
                (None, *MORE_FLYING),
                map(np.random.default_rng, streams.spawn(ISLANDS)),
                strict=True,
            ),
        )
        deployments = _distinct(
            [*deployments, *(deployment for island in found for deployment in island)]
        )
        if (
            instance.fleet.count > 2
            and 0 < deployments[0].objective < np.inf
            and not deployments[0].is_broken
            and not clock.should_stop()
        ):
            mixed = recombined(instance, deployments, clock)
            deployments = _distinct(
                [
                    cooper.local_optimum(mixed.positions, clock, mixed, flies=mixed.flies),
                    *deployments,
                ]
            )
        idle_rounds = 0 if deployments[0].objective < before * (1 - PROGRESS) else idle_rounds + 1
        yield deployments


def _island(
    cooper: LocationAllocation,
    best: Deployment,
    more: int | None,
    rng: np.random.Generator,
    clock: Clock,
) -> list[Deployment]:
    """Perturb and descend until many trials in a row have failed. Returns the good optima met.

    It goes on from the `best` or, given a number of `more` UAVs to fly, starts afresh.
    """
    if more is not None:
        flies = _resized(cooper, best.flies, more, rng)
        best = cooper.local_optimum(seeded(cooper.instance, rng), clock, flies=flies)
    met, failures = [best], 0
    while (
        failures < FAILURES + FAILURES_PER_UAV * best.flies.sum()
        and best.objective > 0
        and not clock.should_stop()
    ):
        positions, flies = perturbed(cooper, best, rng, resizes=more is None or best.is_broken)
        trial = cooper.local_optimum(positions, clock, best, best.objective, flies)
        failures = 0 if trial.objective < best.objective * (1 - 10 * PROGRESS) else failures + 1
        if trial.objective < best.objective * (1 + WORTH_KEEPING):
            met.append(trial)
        best = trial if trial.objective < best.objective else best
    return met


def _resized(
    cooper: LocationAllocation, flies: Bools, more: int, rng: np.random.Generator
) -> Bools:
    """Launch a random UAV if `more` is 1, and ground one if it is −1, where that is possible."""
    choices = np.flatnonzero((cooper.opening > 0) & (flies != (more > 0)))
    if more == 0 or len(choices) == 0:
        return flies
    return np.asarray(flies ^ (np.arange(len(flies)) == rng.choice(choices)))


def _thinned(cooper: LocationAllocation, best: Deployment, clock: Clock) -> Deployment:
    """Ground UAVs while that pays, first those that carry the least for their opening costs.

    The step doubles after each success, and halves after each failure.
    """
    step = 1
    while step and not clock.should_stop():
        uavs = np.flatnonzero(best.flies & (cooper.opening > 0))
        loads = np.bincount(best.uav, cooper.weights, len(best.flies))[uavs]
        flies = best.flies.copy()
        flies[uavs[np.argsort(loads / cooper.opening[uavs])[:step]]] = False
        trial = cooper.local_optimum(best.positions, clock, best, best.objective, flies)
        is_better = len(uavs) > 0 and trial.objective < best.objective
        best, step = (trial, 2 * step) if is_better else (best, step // 2)
    return best


def _distinct(deployments: list[Deployment]) -> list[Deployment]:
    ranked = sorted(deployments, key=lambda deployment: deployment.objective)
    kept = ranked[:1]
    for deployment in ranked:
        if kept[-1].objective * (1 + SAME_OBJECTIVE) < deployment.objective < np.inf:
            kept.append(deployment)
    return kept[:MOST_DEPLOYMENTS]
