"""The global search: islands of iterated local search, whose cells are recombined each round."""

from collections.abc import Iterator

import numpy as np

from otmodel.heuristics.positions.deployments import Deployment, PositionSearch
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


def search_rounds(
    local: PositionSearch, job: Job, start: Deployment | None = None
) -> Iterator[list[Deployment]]:
    """Yield the distinct local optima known, best first, at the start and after each round.

    The search begins at the `start`, or else at the job's positions. Each island has its own random
    stream, so the answer does not depend on the threads.
    """
    from otmodel.heuristics.positions.recombination import recombined

    instance, clock, seed = local.instance, job.clock, job.options.seed
    first = (
        seeded(instance, np.random.default_rng(seed)) if job.positions is None else job.positions
    )
    deployments = [local.local_optimum(first, clock, start)]
    if start is not None:
        deployments = _distinct([local.polished(start, clock), *deployments])
    yield deployments
    if job.positions is None and not clock.should_stop():
        # Over even users, the paper's grid is a start that random ones are slow to match.
        grid = local.local_optimum(equal_subareas(instance), clock)
        yield (deployments := _distinct([*deployments, grid]))
    if local.opening.any() and not clock.should_stop():
        yield (deployments := _distinct([_thinned(local, deployments[0], clock), *deployments]))
    streams, idle_rounds = np.random.SeedSequence(seed), 0
    while idle_rounds < IDLE_ROUNDS and not _is_over(local, deployments[0], clock):
        before = deployments[0].objective
        found = _round(local, deployments[0], streams.spawn(ISLANDS), job)
        deployments = _distinct([*deployments, *found])
        if (
            local.is_sum
            and instance.fleet.count > 2
            and deployments[0].objective < np.inf
            and not deployments[0].is_broken
            and not _is_over(local, deployments[0], clock)
        ):
            mixed = recombined(instance, deployments, clock)
            deployments = _distinct([local.polished(mixed, clock), *deployments])
        idle_rounds = 0 if deployments[0].objective < before * (1 - PROGRESS) else idle_rounds + 1
        yield deployments


def _is_over(local: PositionSearch, best: Deployment, clock: Clock) -> bool:
    return best.objective <= local.enough or clock.should_stop()


def _round(
    local: PositionSearch, best: Deployment, streams: list[np.random.SeedSequence], job: Job
) -> list[Deployment]:
    """Search each island. Those after the first that finds enough are stopped, and do not count."""
    has_enough = [False] * ISLANDS

    def search(island: int) -> list[Deployment]:
        rng, more, met = np.random.default_rng(streams[island]), (None, *MORE_FLYING)[island], []
        for deployment, is_good in _island(local, best, more, rng, job.clock):
            met += [deployment] * is_good
            has_enough[island] |= deployment.objective <= local.enough
            if any(has_enough[:island]):
                break
        return met

    found = job.workers.map(search, range(ISLANDS))
    return [one for k, met in enumerate(found) if not any(has_enough[:k]) for one in met]


def _island(
    local: PositionSearch,
    best: Deployment,
    more: int | None,
    rng: np.random.Generator,
    clock: Clock,
) -> Iterator[tuple[Deployment, bool]]:
    """Perturb and descend until many trials in a row have failed.

    Yield each local optimum, and whether it is worth keeping. The island goes on from the `best`
    or, given a number of `more` UAVs to fly, starts afresh.
    """
    if more is not None:
        flies = _resized(local, best.flies, more, rng)
        best = local.local_optimum(seeded(local.instance, rng), clock, flies=flies)
    yield best, True
    failures = 0
    while failures < FAILURES + FAILURES_PER_UAV * best.flies.sum():
        if _is_over(local, best, clock):
            break
        start = perturbed(local, best, rng, resizes=more is None or best.is_broken)
        trial = local.local_optimum(start.positions, clock, start, best.objective, start.flies)
        failures = 0 if trial.objective < best.objective * (1 - 10 * PROGRESS) else failures + 1
        yield trial, bool(trial.objective < best.objective * (1 + WORTH_KEEPING))
        best = trial if trial.objective < best.objective else best


def _resized(local: PositionSearch, flies: Bools, more: int, rng: np.random.Generator) -> Bools:
    """Launch a random UAV if `more` is 1, and ground one if it is −1, where that is possible."""
    choices = np.flatnonzero((local.opening > 0) & (flies != (more > 0)))
    if more == 0 or len(choices) == 0:
        return flies
    return np.asarray(flies ^ (np.arange(len(flies)) == rng.choice(choices)))


def _thinned(local: PositionSearch, best: Deployment, clock: Clock) -> Deployment:
    """Ground UAVs while that pays, first those that carry the least for their opening costs.

    The step doubles after each success, and halves after each failure.
    """
    step = 1
    while step and not clock.should_stop():
        uavs = np.flatnonzero(best.flies & (local.opening > 0))
        loads = np.bincount(best.uav, local.weights, len(best.flies))[uavs]
        flies = best.flies.copy()
        flies[uavs[np.argsort(loads / local.opening[uavs])[:step]]] = False
        trial = local.local_optimum(best.positions, clock, best, best.objective, flies)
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
