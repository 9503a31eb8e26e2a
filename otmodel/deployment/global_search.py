"""Search on a stand-in, then finish the best finds on the instance itself."""

from dataclasses import replace
from functools import partial

import numpy as np

from otmodel.association.feasibility import NoCells
from otmodel.association.steps import Step, by_lemma1
from otmodel.deployment.alternation import alternate, score
from otmodel.deployment.search.copies import StandIn, stand_in
from otmodel.deployment.search.islands import search_rounds
from otmodel.deployment.search.layout import Layout, Terrain
from otmodel.problem.solution import Solution
from otmodel.runtime.job import Job

# The stand-in has so many points, or so many per UAV if that is more.
SEARCH_POINTS, SEARCH_POINTS_PER_UAV = 2500, 100
FINALISTS = 4
# Above this many points, the compiled alternation runs on all of them before scipy does.
MANY_POINTS = 20_000


def deploy(job: Job) -> Solution:
    """Good positions and cells for a free fleet. They are never worse than the job's start."""
    instance, rng = job.instance, np.random.default_rng(job.options.seed)
    most_points = max(SEARCH_POINTS, SEARCH_POINTS_PER_UAV * instance.fleet.count)
    copy = stand_in(instance, most_points, rng)
    is_large = len(instance.users) > MANY_POINTS
    found = [] if job.cells is None else [job.cells]
    searched = np.inf
    for layouts in search_rounds(Terrain(copy.instance), job.part(0.6 if is_large else 0.85)):
        if not found or (layouts[0].power < searched and not job.clock.expired):
            searched = layouts[0].power
            found += _tried(by_lemma1, _from_layout(job, copy, layouts[0]).part(), found)
            job.clock.report(score(instance, found[-1]).power)

    # Where the stand-in differs from the instance, it may rank the best few in the wrong order.
    for layout in layouts[: FINALISTS if copy.instance.split and not is_large else 1]:
        if job.clock.expired:
            break
        if is_large:
            copy = stand_in(instance, len(instance.users), rng)
            layout = Terrain(copy.instance).settled(layout.positions, job.part(0.6).clock)
        finish = partial(alternate, associate=by_lemma1, tolerance=1e-6 if is_large else 1e-9)
        found += _tried(finish, _from_layout(job, copy, layout), found)
    return min(found, key=lambda solution: score(instance, solution).power)


def _from_layout(job: Job, copy: StandIn, layout: Layout) -> Job:
    return replace(job, positions=layout.positions, cells=copy.solution(job.instance, layout))


def _tried(step: Step, job: Job, found: list[Solution]) -> list[Solution]:
    """The step's solution. A failure to keep the limits is final only if none was `found`."""
    try:
        solution = step(job).solution
    except NoCells:
        if not found:
            raise
        return []
    return [] if solution is None else [solution]
