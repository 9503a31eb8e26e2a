"""The association step, in each of its forms: cells for the positions of a job."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from otmodel.association.branch_and_bound import BoundedCells
from otmodel.association.feasibility import packed
from otmodel.association.posing import Posed, nearest, pose
from otmodel.association.search.lemma1 import improve, lemma1_cells
from otmodel.association.tree import CellTree
from otmodel.formulations.registry import choose_formulation, is_restriction
from otmodel.problem.cells import CellProblem, Cells, cheapest
from otmodel.problem.errors import InputError
from otmodel.problem.options import Options
from otmodel.problem.outcome import Outcome
from otmodel.problem.result import Proof
from otmodel.problem.shares import Shares
from otmodel.runtime.job import Job

Step = Callable[[Job], Outcome]

# The search leaves the rest of the time to the bound, so that a short limit still gets one.
SEARCH_SHARE = 0.5


def by_proof(job: Job) -> Outcome:
    """Lemma 1 search, then bounds and reduction, then the Pyomo model on what stays open."""
    posed = _posed(job)
    search = job.within(SEARCH_SHARE)
    analytic = lemma1_cells(posed.problem, search.clock, job.workers)
    start = cheapest(analytic, *(_improved(posed, cells, search) for cells in _given(posed, job)))
    if start.power == np.inf and search.clock.should_stop():
        start = _improved(posed, start, job)
    start = _feasible(posed, start, job)
    if job.options.reduce and not (
        job.options.strengthen or is_restriction(job.options.formulation)
    ):
        found = CellTree(posed.problem, start, job).search()
    else:
        found = by_model(posed.problem, start, job)
    return replace(_proved(posed, found), lemma1_power=analytic.power)


def by_milp(job: Job) -> Outcome:
    """A Pyomo model, from Voronoi cells, with no help from the Lemma 1 search."""
    posed = _posed(job)
    start = cheapest(_voronoi_cells(posed, job), *_given(posed, job))
    return _proved(posed, by_model(posed.problem, _finite(start), job))


def by_lemma1(job: Job) -> Outcome:
    """The Lemma 1 partition below the job's cells or, without any, from scratch."""
    posed = _posed(job)
    found = [_improved(posed, cells, job) for cells in _given(posed, job)]
    cells = found[0] if found else lemma1_cells(posed.problem, job.clock, job.workers)
    cells = _feasible(posed, cells, job)
    return Outcome(posed.solution(cells.shares), lemma1_power=cells.power)


def by_voronoi(job: Job) -> Outcome:
    """Voronoi cells."""
    posed = _posed(job)
    return Outcome(posed.solution(_finite(_voronoi_cells(posed, job)).shares))


def _posed(job: Job) -> Posed:
    assert job.positions is not None
    return pose(job.instance, job.positions, job.workers)


def _given(posed: Posed, job: Job) -> list[Cells]:
    return [] if job.cells is None else [Cells.of(posed.problem, posed.shares(job.cells))]


def _improved(posed: Posed, cells: Cells, job: Job) -> Cells:
    return cheapest(improve(posed.problem, cells.shares, job.clock, job.workers), cells)


def _feasible(posed: Posed, cells: Cells, job: Job) -> Cells:
    if cells.power < np.inf:
        return cells
    return _finite(_improved(posed, packed(posed.problem, job), job))


def _finite(cells: Cells) -> Cells:
    if cells.power == np.inf:
        raise InputError("these cells load one UAV so heavily that its power overflows")
    return cells


def _voronoi_cells(posed: Posed, job: Job) -> Cells:
    """Each point at its nearest UAV. Under load limits: the least sum of squared distances."""
    problem, xy = posed.problem, posed.instance.users.xy[posed.points]
    shares = Shares.whole(nearest(xy, posed.positions))
    if (problem.loads(shares) <= problem.max_load).all():
        return Cells.of(problem, shares)
    squared = np.array([((xy - position[:2]) ** 2).sum(axis=1) for position in posed.positions])
    by_distance = replace(problem.at_constant_cost(), loss=squared)
    found = lemma1_cells(by_distance, job.clock, job.workers)
    return Cells.of(problem, found.shares) if found.power < np.inf else packed(problem, job)


def by_model(problem: CellProblem, start: Cells, job: Job) -> BoundedCells:
    """The priced model, a formulation that prices strengthen, or a full model."""
    if not uses_prices(job.options):
        return by_full_model(problem, start, job)
    from otmodel.association.priced_tree import PricedTree

    return PricedTree(problem, start, job).search()


def uses_prices(options: Options) -> bool:
    """Whether the Pyomo model is one that prices shrink, and not the full model."""
    is_priced = options.reduce and options.formulation in (None, "priced")
    return is_priced or (options.strengthen and not is_restriction(options.formulation))


def by_full_model(problem: CellProblem, start: Cells, job: Job) -> BoundedCells:
    """The job's formulation of the whole problem, with no help from prices."""
    from otmodel.milp.refine import solve_cells

    formulation = choose_formulation(job.options.formulation, problem)
    proof = Proof("milp", formulation.name, problem.point_count)
    if start.power == 0:
        return BoundedCells(start, 0.0, proof)
    problem = replace(problem, ceiling=start.power)
    found = solve_cells(problem, start.shares, job.options, job.clock, job.log)
    cells = start if found.shares is None else Cells.of(problem, found.shares)
    return BoundedCells(cells, found.bound, proof, found.stats)


def _proved(posed: Posed, found: BoundedCells) -> Outcome:
    solution = posed.solution(found.cells.shares)
    return Outcome(solution, association_bound=found.bound, proof=found.proof, model=found.model)
