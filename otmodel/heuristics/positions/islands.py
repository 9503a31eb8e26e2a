"""The global search: islands of iterated local search, whose cells are recombined each round."""

from collections.abc import Iterator

import numpy as np

from otmodel.heuristics.positions.location_allocation import Deployment, LocationAllocation
from otmodel.heuristics.positions.perturbation import perturbed
from otmodel.location.starts import equal_subareas, seeded
from otmodel.runtime.clock import Clock
from otmodel.runtime.job import Job

ISLANDS = 4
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
    streams, idle_rounds = np.random.SeedSequence(seed), 0
    while idle_rounds < IDLE_ROUNDS and deployments[0].objective > 0 and not clock.should_stop():
        before = deployments[0].objective
        starts = [deployments[0], *[None] * (ISLANDS - 1)]
        found = job.workers.map(
            lambda island: _island(cooper, *island, clock),
            zip(starts, map(np.random.default_rng, streams.spawn(ISLANDS)), strict=True),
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
                [cooper.local_optimum(mixed.positions, clock, mixed), *deployments]
            )
        idle_rounds = 0 if deployments[0].objective < before * (1 - PROGRESS) else idle_rounds + 1
        yield deployments


def _island(
    cooper: LocationAllocation, start: Deployment | None, rng: np.random.Generator, clock: Clock
) -> list[Deployment]:
    """Perturb and descend until many trials in a row have failed. Returns the good optima met."""
    best = start or cooper.local_optimum(seeded(cooper.instance, rng), clock)
    met, failures = [best], 0
    while (
        failures < FAILURES + FAILURES_PER_UAV * len(best.positions)
        and best.objective > 0
        and not clock.should_stop()
    ):
        trial = cooper.local_optimum(perturbed(cooper, best, rng), clock, best, best.objective)
        failures = 0 if trial.objective < best.objective * (1 - 10 * PROGRESS) else failures + 1
        if trial.objective < best.objective * (1 + WORTH_KEEPING):
            met.append(trial)
        best = trial if trial.objective < best.objective else best
    return met


def _distinct(deployments: list[Deployment]) -> list[Deployment]:
    ranked = sorted(deployments, key=lambda deployment: deployment.objective)
    kept = ranked[:1]
    for deployment in ranked:
        if kept[-1].objective * (1 + SAME_OBJECTIVE) < deployment.objective < np.inf:
            kept.append(deployment)
    return kept[:MOST_DEPLOYMENTS]
