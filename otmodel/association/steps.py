"""The association step, in each of its forms: cells for the positions of a job."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from otmodel.association.feasibility import packed
from otmodel.association.posing import Posed, pose
from otmodel.association.search.descent import Cells
from otmodel.association.search.lemma1 import improve, lemma1_cells
from otmodel.association.tree import Verdict, prove
from otmodel.association.voronoi import voronoi_cells
from otmodel.formulations.registry import choose_formulation
from otmodel.milp.refine import solve_cells
from otmodel.problem.errors import InputError
from otmodel.problem.outcome import Outcome
from otmodel.problem.result import Proof
from otmodel.runtime.job import Job

Step = Callable[[Job], Outcome]

# The search leaves the rest of the time to the bound, so that a short limit still gets one.
SEARCH_SHARE = 0.5


def by_proof(job: Job) -> Outcome:
    """Lemma 1 search, then bounds and reduction, then the Pyomo model on what stays open."""
    posed = _posed(job)
    search = job.within(SEARCH_SHARE)
    analytic = lemma1_cells(posed.problem, search.clock, job.workers)
    start = _least(analytic, *(_improved(posed, cells, search) for cells in _given(posed, job)))
    if start.power == np.inf and search.clock.expired:
        start = _improved(posed, start, job)
    start = _feasible(posed, start, job)
    formulation = choose_formulation(job.options.formulation, posed.problem)
    if job.options.reduce and formulation.kind != "restriction":
        verdict = prove(posed.problem, start, job.options, job.clock, job.workers)
    else:
        verdict = _by_full_model(posed, start, job)
    return replace(_proved(posed, verdict), lemma1_power=analytic.power)


def by_milp(job: Job) -> Outcome:
    """The full Pyomo model, from Voronoi cells, with no help from Lemma 1."""
    posed = _posed(job)
    start = _least(voronoi_cells(posed, job), *_given(posed, job))
    return _proved(posed, _by_full_model(posed, _finite(start), job))


def by_lemma1(job: Job) -> Outcome:
    """The Lemma 1 partition below the job's cells or, without any, from scratch."""
    posed = _posed(job)
    found = [_improved(posed, cells, job) for cells in _given(posed, job)]
    cells = found[0] if found else lemma1_cells(posed.problem, job.clock, job.workers)
    cells = _feasible(posed, cells, job)
    return replace(_outcome(posed, cells), lemma1_power=cells.power)


def by_voronoi(job: Job) -> Outcome:
    """Voronoi cells."""
    posed = _posed(job)
    return _outcome(posed, _finite(voronoi_cells(posed, job)))


def _posed(job: Job) -> Posed:
    assert job.positions is not None
    return pose(job.instance, job.positions, job.workers)


def _given(posed: Posed, job: Job) -> list[Cells]:
    return [] if job.cells is None else [Cells.of(posed.problem, posed.shares(job.cells))]


def _least(*candidates: Cells) -> Cells:
    return min(candidates, key=lambda cells: cells.power)


def _improved(posed: Posed, cells: Cells, job: Job) -> Cells:
    return _least(improve(posed.problem, cells.shares, job.clock, job.workers), cells)


def _feasible(posed: Posed, cells: Cells, job: Job) -> Cells:
    if cells.power < np.inf:
        return cells
    return _finite(_improved(posed, packed(posed.problem, job), job))


def _finite(cells: Cells) -> Cells:
    if cells.power == np.inf:
        raise InputError("these cells load one UAV so heavily that its power overflows")
    return cells


def _by_full_model(posed: Posed, start: Cells, job: Job) -> Verdict:
    problem = posed.problem
    formulation = choose_formulation(job.options.formulation, problem)
    proof = Proof("milp", formulation.name, problem.point_count)
    if start.power == 0:
        return Verdict(start, 0.0, proof)
    found = solve_cells(replace(problem, ceiling=start.power), start.shares, job.options, job.clock)
    cells = start if found.shares is None else Cells.of(problem, found.shares)
    return Verdict(cells, found.bound, proof, found.stats)


def _outcome(posed: Posed, cells: Cells) -> Outcome:
    is_complete = len(posed.points) == len(posed.instance.users)
    return Outcome(posed.solution(cells.shares), loss=posed.problem.loss if is_complete else None)


def _proved(posed: Posed, verdict: Verdict) -> Outcome:
    return replace(
        _outcome(posed, verdict.cells),
        association_bound=verdict.bound,
        proof=verdict.proof,
        model=verdict.model,
    )
