"""Search on a surrogate, then finish the best deployments on the instance itself."""

from dataclasses import replace
from functools import partial

import numpy as np

from otmodel.association.feasibility import NoCells
from otmodel.association.steps import Step, by_lemma1
from otmodel.deployment.alternation import alternate, score
from otmodel.deployment.search.islands import search_rounds
from otmodel.deployment.search.location_allocation import Deployment, LocationAllocation
from otmodel.deployment.search.surrogate import Surrogate, surrogate
from otmodel.problem.solution import Solution
from otmodel.runtime.job import Job

# The surrogate has so many points, or so many per UAV if that is more.
SEARCH_POINTS, SEARCH_POINTS_PER_UAV = 2500, 100
FINALISTS = 4
# The share of the time that the search on the surrogate may take.
SEARCH_SHARE, LARGE_SEARCH_SHARE = 0.85, 0.6
# Above this many points, the compiled alternation runs on all of them before scipy does.
MANY_POINTS = 20_000


def deploy(job: Job) -> Solution:
    """Good positions and cells for a free fleet. They are never worse than the job's start."""
    instance, rng = job.instance, np.random.default_rng(job.options.seed)
    most_points = max(SEARCH_POINTS, SEARCH_POINTS_PER_UAV * instance.fleet.count)
    copy = surrogate(instance, most_points, rng)
    is_large = len(instance.users) > MANY_POINTS
    found = [] if job.cells is None else [job.cells]
    searched = np.inf
    for deployments in search_rounds(
        LocationAllocation(copy.instance),
        job.part(LARGE_SEARCH_SHARE if is_large else SEARCH_SHARE),
    ):
        if not found or (deployments[0].power < searched and not job.clock.should_stop()):
            searched = deployments[0].power
            found += _tried(by_lemma1, _from_deployment(job, copy, deployments[0]).part(), found)
            job.log.report(score(instance, found[-1]).power)

    # Where the surrogate differs from the instance, it may rank the best few in the wrong order.
    for deployment in deployments[: FINALISTS if copy.instance.split and not is_large else 1]:
        if job.clock.should_stop():
            break
        if is_large:
            copy = surrogate(instance, len(instance.users), rng)
            deployment = LocationAllocation(copy.instance).local_optimum(
                deployment.positions, job.part(LARGE_SEARCH_SHARE).clock
            )
        finish = partial(alternate, associate=by_lemma1, tolerance=1e-6 if is_large else 1e-9)
        found += _tried(finish, _from_deployment(job, copy, deployment), found)
    return min(found, key=lambda solution: score(instance, solution).power)


def _from_deployment(job: Job, copy: Surrogate, deployment: Deployment) -> Job:
    return replace(
        job, positions=deployment.positions, cells=copy.solution(job.instance, deployment)
    )


def _tried(step: Step, job: Job, found: list[Solution]) -> list[Solution]:
    """The step's solution. A failure to keep the limits is final only if none was `found`."""
    try:
        solution = step(job).solution
    except NoCells:
        if not found:
            raise
        return []
    return [] if solution is None else [solution]
