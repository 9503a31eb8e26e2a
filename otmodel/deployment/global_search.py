"""Search on a surrogate, then finish the best deployments on the instance itself."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from otmodel.association.feasibility import NoCells
from otmodel.association.steps import Step, by_lemma1
from otmodel.check.evaluation import score
from otmodel.deployment.alternation import alternate
from otmodel.deployment.grounding import cells_of_flying
from otmodel.deployment.most_served import any_plan, most_served
from otmodel.deployment.rules import for_all_positions, positions_matter
from otmodel.heuristics.positions.deployments import Deployment, PositionSearch
from otmodel.heuristics.positions.filler import Aim, Filler
from otmodel.heuristics.positions.islands import search_rounds
from otmodel.heuristics.positions.location_allocation import LocationAllocation
from otmodel.heuristics.positions.surrogate import Surrogate, search_points, surrogate
from otmodel.location.limits import permitted
from otmodel.location.reach import Reach
from otmodel.location.step import relocate
from otmodel.problem.instance import Instance
from otmodel.problem.solution import Solution
from otmodel.runtime.job import Job

FINALISTS = 4
# The search on the surrogate may take this share of the time, or the second on a large instance.
SEARCH_SHARE, LARGE_SEARCH_SHARE = 0.85, 0.6
# Above this many points, the compiled alternation runs on all of them before scipy does.
MANY_POINTS = 20_000
# Where positions matter, these shares of the time go to one try on the instance itself, and to the
# search for any plan.
ATTEMPT_SHARE, ANY_PLAN_SHARE = 0.5, 0.6
# The alternation on the instance itself ends at this gain, or at the second on a large instance.
FINAL_GAIN, LARGE_FINAL_GAIN = 1e-9, 1e-6


def deploy(job: Job, on_first: Callable[[Solution], None] = lambda _: None) -> Solution:
    """Find good positions and cells for a fleet with an altitude range, no worse than the start.

    The objective is a cost, the load served or a utility. `on_first` is called with the first
    solution. Raise `NoCells` if the search ends with none that keeps the rules.
    """
    if job.instance.criterion.leaves_out:
        return most_served(job, on_first)
    # Where the first start breaks a rule, any plan at all is a better one.
    if job.cells is None and positions_matter(job.instance):
        try:
            return _searched(job, on_first, gives_up=True)
        except NoCells as failure:
            if failure.proved or job.clock.should_stop():
                raise
        if (plan := any_plan(job.within(ANY_PLAN_SHARE))) is not None:
            job.log.report(score(job.instance, plan).objective, of=plan)
            on_first(plan)
            return _searched(job.starting_from(plan), lambda _: None)
    return _searched(job, on_first)


def _searched(job: Job, on_first: Callable[[Solution], None], gives_up: bool = False) -> Solution:
    """Run the global search. One that `gives_up` ends if its first start leads to no solution."""
    instance, rng = job.instance, np.random.default_rng(job.options.seed)
    copy = surrogate(instance, search_points(instance), rng, job.clock)
    is_large = len(instance.users) > MANY_POINTS
    # Merged points hide how far a cell reaches, and some of its power.
    needs_all = is_large or (copy.origins is None and positions_matter(instance))
    found, searched = _Found(job), np.inf
    for deployments in search_rounds(
        _local_search(copy.instance),
        job.part(LARGE_SEARCH_SHARE if is_large else SEARCH_SHARE),
        copy.deployment(instance, job.cells) if positions_matter(instance) else None,
    ):
        leader = deployments[0]
        is_better = leader.objective < searched and not job.clock.should_stop()
        if not leader.is_broken and (is_better or not found.solutions):
            searched, is_first = leader.objective, searched == np.inf
            start = _from_deployment(job, copy, leader).part(found.share)
            if found.attempt(by_lemma1, start) and is_first:
                on_first(found.best())
        if gives_up and leader.is_broken:
            return found.best()

    # Where the surrogate differs from the instance, it may rank the best few in the wrong order.
    finalists = FINALISTS if copy.instance.split and not is_large else 1
    tolerance = LARGE_FINAL_GAIN if is_large else FINAL_GAIN
    finish = partial(alternate, associate=by_lemma1, tolerance=tolerance)
    for rank, deployment in enumerate(deployments[:FINALISTS]):
        is_done = rank >= finalists or job.clock.should_stop()
        if (found.solutions and is_done) or (found.failure and job.clock.should_stop()):
            break
        if needs_all and not (is_large and job.clock.should_stop()):
            copy = surrogate(instance, len(instance.users), rng)
            deployment = _local_search(copy.instance).local_optimum(
                deployment.positions, job.part(LARGE_SEARCH_SHARE).clock, flies=deployment.flies
            )
        start = _from_deployment(job, copy, deployment).within(found.share)
        if not found.attempt(finish, start) and start.cells is not None and rank == 0:
            # The search aims a little inside each rule, and so misses what only just fits.
            mended = relocate(instance, start.cells, thorough=False, clock=job.clock)
            found.attempt(finish, replace(start, positions=mended))
    return found.best()


def _local_search(instance: Instance) -> PositionSearch:
    """Choose Cooper's alternation, unless a cap, a reach or a share holds the power alone back."""
    reach, is_capped = Reach.of(instance), instance.fleet.has_limit("max_power")
    if (is_capped or instance.leaves_out or (reach and reach.binds)) and not instance.has_costs:
        return Filler(instance, Aim.POWER)
    return LocationAllocation(instance)


def _from_deployment(job: Job, copy: Surrogate, deployment: Deployment) -> Job:
    positions = permitted(job.instance.fleet, deployment.positions)
    cells = copy.solution(job.instance, replace(deployment, positions=positions))
    job = replace(job, positions=positions, cells=cells)
    if cells is None and not deployment.flies.all():
        # Only cells tell the association which UAVs stay on the ground.
        return replace(job, cells=cells_of_flying(job, deployment.flies))
    return job


class _Found:
    """The solutions so far, and the first failure."""

    def __init__(self, job: Job) -> None:
        self.job, self.solutions = job, [] if job.cells is None else [job.cells]
        self.objectives = [score(job.instance, solution).objective for solution in self.solutions]
        self.failure: NoCells | None = None
        # Where other positions may do better, no one attempt gets all the time.
        self.may_retry = positions_matter(job.instance)
        self.share = ATTEMPT_SHARE if self.may_retry else 1.0

    def attempt(self, step: Step, job: Job) -> bool:
        """Run the step, and tell whether it found a solution.

        A failure is final if other positions cannot mend it.
        """
        try:
            solution = step(job).solution
        except NoCells as failure:
            if not self.solutions and not self.may_retry:
                raise
            self.failure = self.failure or failure
            return False
        assert solution is not None
        self.solutions.append(solution)
        self.objectives.append(score(self.job.instance, solution).objective)
        self.job.log.report(self.objectives[-1], of=solution)
        return True

    def best(self) -> Solution:
        instance = self.job.instance
        if not self.solutions:
            raise for_all_positions(instance, self.failure or NoCells(None))
        return self.solutions[int(np.argmin(self.objectives))]
