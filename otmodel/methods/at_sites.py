"""A proof of the cells at given positions: the first solution, and then the planner's tree."""

from dataclasses import replace

import numpy as np

from otmodel.association.steps import (
    GRACE,
    broken_cap,
    given_cells,
    improved,
    packed_if_need_be,
    posed_for,
    require_finite,
    voronoi_cells,
)
from otmodel.engine.candidates import Candidates
from otmodel.engine.posing import Posed
from otmodel.heuristics.cells.lemma1 import lemma1_cells
from otmodel.methods.among import choose
from otmodel.methods.plans import Planner
from otmodel.problem.cells import Cells, cheapest
from otmodel.problem.outcome import Outcome
from otmodel.runtime.job import Job

# The search leaves the rest of the time to the bound, so that a short limit still gets one.
SEARCH_SHARE = 0.4
# A pass of the checks takes this multiple of the time for the table. They get at most this share.
CHECKING_FACTOR, CHECKING_SHARE = 1.5, 0.3


def by_proof(job: Job) -> Outcome:
    """Search by Lemma 1, then bound and reduce, and give a Pyomo model what stays open."""
    posed, job = _posed_leaving_time(job)
    search = job.within(SEARCH_SHARE)
    analytic = lemma1_cells(posed.problem, search.clock, job.workers)
    start = cheapest(
        analytic, *(improved(posed, cells, search) for cells in given_cells(posed, job))
    )
    if not start.is_valid and search.clock.should_stop():
        start = improved(posed, start, job)
    start = packed_if_need_be(posed, start, job)
    job.log.report(start.objective, of=start.shares)
    return replace(_proved(posed, start, job), lemma1_power=analytic.objective)


def by_milp(job: Job) -> Outcome:
    """Solve a Pyomo model from Voronoi cells. The Lemma 1 search helps only to keep power caps."""
    posed, job = _posed_leaving_time(job)
    start = cheapest(voronoi_cells(posed, job), *given_cells(posed, job))
    if not start.is_valid and posed.problem.is_capped:
        start = improved(posed, start, job)
    return _proved(posed, require_finite(posed, start), job)


def _posed_leaving_time(job: Job) -> tuple[Posed, Job]:
    """Build the association problem. Return it with a job that leaves time for the checks.

    They compute the path losses again, and a third time where a load limit binds.
    """
    before, posed = job.clock.elapsed, posed_for(job)
    passes = 2 if np.isfinite(posed.problem.max_load).any() else 1
    needed = CHECKING_FACTOR * passes * (job.clock.elapsed - before) - GRACE
    kept = float(np.clip(needed, 0, CHECKING_SHARE * job.clock.remaining))
    return posed, replace(job, clock=job.clock.part(job.clock.remaining - kept)) if kept else job


def _proved(posed: Posed, start: Cells, job: Job) -> Outcome:
    if posed.problem.cost.has_opening:
        found = choose(Candidates.at_sites(posed), start, job)
    else:
        found = Planner.of(job.options).cells(posed.problem, start, job)
    if not found.cells.is_valid:
        raise broken_cap(posed, job, found.bound == np.inf and job.instance.fleet.is_placed)
    solution = posed.solution(found.cells.shares)
    return Outcome(solution, None, found.bound, found.proof, found.model, prices=found.prices)
