"""Weighted k-means, with each UAV at the best altitude over its centroid."""

import numpy as np

from otmodel.baselines.keeping import by_nearest
from otmodel.baselines.stand_in import by_limit, standing_in
from otmodel.deployment.alternation import best_over, within_rules
from otmodel.engine.posing import relaying
from otmodel.heuristics.positions.location_allocation import LocationAllocation
from otmodel.heuristics.positions.surrogate import surrogate
from otmodel.location.limits import permitted
from otmodel.location.starts import at_widest_reach, seeded
from otmodel.location.step import relocate
from otmodel.problem.arrays import Floats
from otmodel.problem.fleet import DEFAULT_ALTITUDE, Fleet
from otmodel.problem.instance import Instance
from otmodel.problem.outcome import Outcome
from otmodel.problem.radio import Radio
from otmodel.problem.solution import Solution
from otmodel.runtime.job import Job

RESTARTS = 30
MOST_POINTS = 20_000


def best_kmeans(job: Job) -> Outcome:
    """Restart k-means++, and return the run whose Voronoi cells have the best true objective.

    Existing stations are centres that stay where they are.
    """
    instance, fleet = job.instance, job.instance.fleet
    if instance.objective == "uavs":
        return by_limit(job, best_kmeans)
    rng, job = np.random.default_rng(job.options.seed), job.with_options(location="centroid")
    # On the ground, in free space and with a constant load cost, deployment is k-means.
    held = fleet.existing if fleet.kind != "fixed" else fleet.existing[:0]
    stations = Fleet.fixed(held, altitude=0) if len(held) else None
    centres = Fleet.free(fleet.count - len(held), altitude=0, existing=stations)
    plain = Instance(instance.users.but(penalty=None), centres, Radio("free-space", "constant"))
    cooper = LocationAllocation(surrogate(plain, MOST_POINTS, rng, job.clock).instance)

    def centroids() -> Floats:
        wanted = cooper.local_optimum(seeded(cooper.instance, rng), job.clock).positions
        wanted[:, 2] = DEFAULT_ALTITUDE
        wanted = permitted(fleet, wanted)
        return at_widest_reach(instance, wanted) if instance.criterion.leaves_out else wanted

    restarts = range(1 if fleet.kind == "fixed" else RESTARTS)
    return best_over(job, (centroids() for _ in restarts), standing_in(_over_centroids))


def _over_centroids(job: Job) -> Outcome:
    """Find the Voronoi cells at the job's positions, and put each UAV over its cell's centroid."""
    cells = within_rules(job, by_nearest, by_nearest).solution
    assert cells is not None
    positions = relocate(job.instance, cells, rule="centroid")
    flies = relaying(job.instance, positions, cells.shares)
    return Outcome(Solution(positions, cells.shares, flies=flies))
