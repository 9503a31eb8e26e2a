"""Weighted k-means, with each UAV at the best altitude over its centroid."""

from dataclasses import replace

import numpy as np

from otmodel.association.feasibility import NoCells
from otmodel.association.steps import by_voronoi
from otmodel.deployment.alternation import score
from otmodel.deployment.search.location_allocation import LocationAllocation
from otmodel.deployment.search.surrogate import surrogate
from otmodel.deployment.starts import seeded
from otmodel.location.limits import permitted
from otmodel.location.step import relocate
from otmodel.problem.fleet import DEFAULT_ALTITUDE, Fleet
from otmodel.problem.instance import Instance
from otmodel.problem.outcome import Outcome
from otmodel.problem.radio import Radio
from otmodel.problem.solution import Solution
from otmodel.runtime.job import Job

RESTARTS = 30
MOST_POINTS = 20_000


def kmeans(job: Job) -> Outcome:
    """The restart of k-means++ whose Voronoi cells have the least true power."""
    instance, fleet = job.instance, job.instance.fleet
    rng = np.random.default_rng(job.options.seed)
    # On the ground, in free space and with a constant load cost, deployment is k-means.
    plain = Instance(
        instance.users, Fleet.free(fleet.count, altitude=0), Radio("free-space", "constant")
    )
    cooper = LocationAllocation(surrogate(plain, MOST_POINTS, rng).instance)
    best, least = None, np.inf
    for _ in range(1 if fleet.kind == "fixed" else RESTARTS):
        centres = cooper.local_optimum(seeded(cooper.instance, rng), job.clock).positions
        centres[:, 2] = DEFAULT_ALTITUDE
        try:
            cells = by_voronoi(replace(job, positions=permitted(fleet, centres))).solution
        except NoCells:
            if best is None:
                raise
            continue
        assert cells is not None
        solution = Solution(relocate(instance, cells, rule="centroid"), cells.shares)
        power = score(instance, solution).power
        job.log.report(power)
        if power < least:
            best, least = solution, power
        if job.clock.should_stop():
            break
    return Outcome(best)
