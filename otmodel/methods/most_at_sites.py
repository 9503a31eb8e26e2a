"""The most served, or the most utility, at given sites or among candidates, by their trees."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from otmodel.association.feasibility import NoCells, require_links
from otmodel.check.evaluation import score
from otmodel.deployment.rules import power_alone
from otmodel.engine.candidates import Candidates
from otmodel.engine.tree import BoundedCells
from otmodel.heuristics.candidates.capped import CappedAnnealing
from otmodel.methods.among import first_choice, proved_choice
from otmodel.methods.plans import Params, Planner
from otmodel.problem.cells import no_cells
from otmodel.problem.outcome import Outcome
from otmodel.problem.result import Progress
from otmodel.problem.shares import Shares
from otmodel.problem.solution import Solution
from otmodel.runtime.job import Job
from otmodel.runtime.progress import ProgressLog
from otmodel.serving.cells import costed, searched_cells
from otmodel.serving.costing import Costing
from otmodel.serving.question import no_plan

# The shares of the time for the first cells at sites, and for the swap search among candidates.
CELLS_SHARE, SWAPS_SHARE = 0.4, 0.2


def most_at_positions(job: Job, params: Params | None = None) -> Outcome:
    """Find and bound the best cells at the job's positions."""
    costing = costed(job)
    posed, part = costing.posed, _relaying(job, costing, costing.posed.solution)
    start = searched_cells(posed, part.within(CELLS_SHARE))
    part.log.report(start.objective, 0.0, of=start.shares)
    part = costing.aimed(part, start.objective)
    found = Planner.of(job.options, params).cells(posed.problem, start, part)
    outcome = _outcome(costing, found, posed.solution, job.instance.fleet.is_placed)
    return replace(outcome, association_bound=outcome.bound)


def costed_candidates(job: Job) -> tuple[Candidates, Costing]:
    """Pose the job's objective among its candidates as a least cost."""
    candidates = Candidates.of(power_alone(job.instance), job.workers)
    costing = Costing.of(job.instance, candidates.posed, job.options.gap)
    return candidates.with_problem(costing.posed.problem), costing


def most_among(job: Job, params: Params | None = None) -> Outcome:
    """Find and bound the best candidates and their cells."""
    candidates, costing = costed_candidates(job)
    require_links(candidates.posed, proved=True)
    part = _relaying(job, costing, candidates.solution)
    start = no_cells(candidates.problem) if job.cells is None else candidates.cells(job.cells)
    candidates, guide = first_choice(candidates, start, costing.aimed(part, np.inf), SWAPS_SHARE)
    found = proved_choice(candidates, guide, costing.aimed(part, guide.objective), params)
    outcome = _outcome(costing, found, candidates.solution, True)
    return replace(outcome, association_bound=outcome.bound)


def balanced_at_sites(job: Job) -> Solution:
    """Anneal the job's whole cells towards the least share of a cap that any station uses."""
    assert job.cells is not None
    instance = replace(job.instance, serve=0)
    candidates = Candidates.of(instance, job.workers)
    candidates = candidates.with_problem(Costing.of(instance, candidates.posed, 1.0).posed.problem)
    start, rng = candidates.cells(job.cells), np.random.default_rng(job.options.seed)
    if not (start.is_valid and CappedAnnealing.suits(candidates)):
        return job.cells
    annealing = CappedAnnealing(candidates, rng)
    return candidates.solution(annealing.balanced(start, job.clock, job.instance.most_unserved))


def _relaying(job: Job, costing: Costing, as_solution: Callable[[Shares], Solution]) -> Job:
    """Make a job for the costs, whose progress reaches the job's own log as values."""
    last: float | None = np.inf

    def relay(progress: Progress) -> None:
        nonlocal last
        if progress.power not in (None, last) and (plan := log.incumbent()) is not None:
            last = progress.power
            job.log.report(score(job.instance, plan).objective, of=plan)
        if progress.bound is not None and not job.instance.fleet.can_move:
            job.log.report(bound=costing.bound(progress.bound))

    log = ProgressLog(job.clock, relay)
    log.as_solution = as_solution
    return replace(job, instance=power_alone(job.instance), log=log)


def _outcome(
    costing: Costing, found: BoundedCells, as_solution: Callable[[Shares], Solution], is_all: bool
) -> Outcome:
    """Convert a tree's answer. If `is_all`, its positions are all that the instance has."""
    if (bound := costing.bound(found.bound)) < 0:
        raise NoCells(no_plan(costing.posed.instance), is_all)
    solution = as_solution(found.cells.shares) if found.cells.is_valid else None
    return Outcome(solution, bound, None, found.proof, found.model)
