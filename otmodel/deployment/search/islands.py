"""The global search: islands of iterated local search, whose cells are recombined each round."""

from collections.abc import Iterator

import numpy as np

from otmodel.deployment.search.kicks import kicked
from otmodel.deployment.search.layout import Layout, Terrain
from otmodel.deployment.search.recombination import recombined
from otmodel.deployment.starts import seeded
from otmodel.runtime.clock import Clock
from otmodel.runtime.job import Job

ISLANDS = 4
# The search has stalled after so many rounds that gain less than this share.
IDLE_ROUNDS, PROGRESS = 3, 1e-5
MOST_LAYOUTS = 400


def search_rounds(terrain: Terrain, job: Job) -> Iterator[list[Layout]]:
    """The distinct local optima known, best first: at the start, and after each round.

    Each island has its own random stream, so the answer does not depend on the threads.
    """
    instance, clock, seed = terrain.instance, job.clock, job.options.seed
    first = (
        seeded(instance, np.random.default_rng(seed)) if job.positions is None else job.positions
    )
    layouts = [terrain.settled(first, clock)]
    yield layouts
    streams, idle_rounds = np.random.SeedSequence(seed), 0
    while idle_rounds < IDLE_ROUNDS and layouts[0].power > 0 and not clock.expired:
        before = layouts[0].power
        starts = [layouts[0], *[None] * (ISLANDS - 1)]
        found = job.workers.map(
            lambda island: _island(terrain, *island, clock),
            zip(starts, map(np.random.default_rng, streams.spawn(ISLANDS)), strict=True),
        )
        layouts = _distinct([*layouts, *(layout for island in found for layout in island)])
        if instance.fleet.count > 2 and 0 < layouts[0].power < np.inf and not clock.expired:
            mixed = recombined(instance.fleet, layouts, clock)
            layouts = _distinct([terrain.settled(mixed.positions, clock, mixed), *layouts])
        idle_rounds = 0 if layouts[0].power < before * (1 - PROGRESS) else idle_rounds + 1
        yield layouts


def _island(
    terrain: Terrain, start: Layout | None, rng: np.random.Generator, clock: Clock
) -> list[Layout]:
    """Kick and settle until many kicks in a row have failed. Returns the good layouts met."""
    best = start or terrain.settled(seeded(terrain.instance, rng), clock)
    met, failures = [best], 0
    while failures < 10 + 8 * len(best.positions) and best.power > 0 and not clock.expired:
        trial = terrain.settled(kicked(terrain, best, rng), clock, best, best.power)
        failures = 0 if trial.power < best.power * (1 - 10 * PROGRESS) else failures + 1
        if trial.power < best.power * 1.03:
            met.append(trial)
        best = trial if trial.power < best.power else best
    return met


def _distinct(layouts: list[Layout]) -> list[Layout]:
    ranked = sorted(layouts, key=lambda layout: layout.power)
    kept = ranked[:1]
    for layout in ranked:
        if kept[-1].power * (1 + 1e-6) < layout.power < np.inf:
            kept.append(layout)
    return kept[:MOST_LAYOUTS]
