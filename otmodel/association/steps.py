"""The association step, in each of its forms: cells for the positions of a job."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from otmodel.association.feasibility import NoCells, over_cap, packed, require_links
from otmodel.association.tree import CellTree
from otmodel.engine.posing import Posed, nearest, pose
from otmodel.engine.tree import BoundedCells
from otmodel.formulations.registry import choose_formulation, is_restriction
from otmodel.heuristics.cells.lemma1 import improve, lemma1_cells, repairing
from otmodel.problem.cells import CellProblem, Cells, cheapest
from otmodel.problem.errors import InputError
from otmodel.problem.options import Options
from otmodel.problem.outcome import Outcome
from otmodel.problem.result import Proof
from otmodel.problem.shares import Shares
from otmodel.runtime.job import Job

Step = Callable[[Job], Outcome]

# The search leaves the rest of the time to the bound, so that a short limit still gets one.
SEARCH_SHARE = 0.4
# Seconds that the checks of a result may take after the time limit.
GRACE = 0.35
# A pass of the checks takes this multiple of the time for the table. They get at most this share.
CHECKING_FACTOR, CHECKING_SHARE = 1.5, 0.3


def by_proof(job: Job) -> Outcome:
    """Lemma 1 search, then bounds and reduction, then the Pyomo model on what stays open."""
    posed, job = _posed_leaving_time(job)
    search = job.within(SEARCH_SHARE)
    analytic = lemma1_cells(posed.problem, search.clock, job.workers)
    start = cheapest(analytic, *(_improved(posed, cells, search) for cells in _given(posed, job)))
    if not start.is_valid and search.clock.should_stop():
        start = _improved(posed, start, job)
    start = _packed_if_need_be(posed, start, job)
    job.log.report(start.objective, of=start.shares)
    if job.options.reduce and not (
        job.options.strengthen or is_restriction(job.options.formulation)
    ):
        found = by_branching(posed.problem, start, job)
    else:
        found = by_model(posed.problem, start, job)
    return replace(_proved(posed, found, job), lemma1_power=analytic.objective)


def by_milp(job: Job) -> Outcome:
    """A Pyomo model, from Voronoi cells. The Lemma 1 search helps only to keep power caps."""
    posed, job = _posed_leaving_time(job)
    start = cheapest(_voronoi_cells(posed, job), *_given(posed, job))
    if not start.is_valid and posed.problem.is_capped:
        start = _improved(posed, start, job)
    return _proved(posed, by_model(posed.problem, _finite(posed, start), job), job)


def by_lemma1(job: Job) -> Outcome:
    """The Lemma 1 partition below the job's cells or, without any, from scratch."""
    posed = _posed(job)
    found = [_improved(posed, cells, job) for cells in _given(posed, job)]
    cells = found[0] if found else lemma1_cells(posed.problem, job.clock, job.workers)
    cells = _packed_if_need_be(posed, cells, job)
    if not cells.is_valid:
        raise _broken_cap(posed, job, proved=False)
    return Outcome(posed.solution(cells.shares), lemma1_power=cells.objective)


def by_voronoi(job: Job) -> Outcome:
    """Voronoi cells, which take no heed of power caps."""
    posed = _posed(job)
    return Outcome(posed.solution(_finite(posed, _voronoi_cells(posed, job)).shares))


def _posed(job: Job) -> Posed:
    assert job.positions is not None
    posed = pose(job.instance, job.positions, job.workers)
    require_links(posed, proved=job.instance.fleet.is_placed)
    job.log.as_solution = posed.solution
    return posed


def _posed_leaving_time(job: Job) -> tuple[Posed, Job]:
    """Also the job less the time that the checks of its result will need, beyond their grace.

    They compute the path losses again, and a third time where a load limit binds.
    """
    before, posed = job.clock.elapsed, _posed(job)
    passes = 2 if np.isfinite(posed.problem.max_load).any() else 1
    needed = CHECKING_FACTOR * passes * (job.clock.elapsed - before) - GRACE
    kept = float(np.clip(needed, 0, CHECKING_SHARE * job.clock.remaining))
    return posed, replace(job, clock=job.clock.part(job.clock.remaining - kept)) if kept else job


def _given(posed: Posed, job: Job) -> list[Cells]:
    return [] if job.cells is None else [Cells.of(posed.problem, posed.shares(job.cells))]


def _improved(posed: Posed, cells: Cells, job: Job) -> Cells:
    return cheapest(improve(posed.problem, cells.shares, job.clock, job.workers), cells)


def _packed_if_need_be(posed: Posed, cells: Cells, job: Job) -> Cells:
    """Cells that break no rule, except perhaps a power cap."""
    if cells.is_valid or Cells.of(posed.problem.uncapped(), cells.shares).is_valid:
        return cells
    cells = packed(posed.problem, job)
    return _finite(posed, cheapest(cells, _improved(posed, cells, job)))


def _finite(posed: Posed, cells: Cells) -> Cells:
    if not cells.is_valid and not posed.problem.is_capped:
        raise InputError("these cells load one UAV so heavily that its power overflows")
    return cells


def _broken_cap(posed: Posed, job: Job, proved: bool) -> NoCells:
    best = lemma1_cells(posed.problem.uncapped(), job.clock, job.workers)
    fault = over_cap(posed, posed.problem.powers(best.shares))
    claim = "no cells keep" if proved else "no cells were found that keep"
    return NoCells(f"{claim} the power caps: in the best without them, {fault}", proved)


def _voronoi_cells(posed: Posed, job: Job) -> Cells:
    """Each point at its nearest UAV. Where a rule forbids that, or users may be left out: the least
    sum of squared distances. They take no heed of power caps."""
    problem, xy = posed.problem, posed.instance.users.xy[posed.points]
    shares, by_distance = Shares.whole(nearest(xy, posed.positions)), problem.at_constant_cost()
    if not problem.is_rest.any() and Cells.of(by_distance, shares).is_valid:
        return Cells.of(problem, shares)
    squared = np.zeros(problem.loss.shape)
    for row, position in zip(squared, posed.positions, strict=False):
        row[:] = ((xy - position[:2]) ** 2).sum(axis=1)
    found = lemma1_cells(replace(by_distance, loss=squared), job.clock, job.workers)
    return Cells.of(problem, found.shares) if found.is_valid else packed(problem, job)


def by_branching(
    problem: CellProblem, start: Cells, job: Job, limit: float = np.inf
) -> BoundedCells:
    """Branch and bound, for cells below `limit`. The bound is inf if there are none at all."""
    if problem.is_capped or not start.is_valid:
        from otmodel.association.constrained_tree import solve_constrained

        return solve_constrained(problem, start, job, limit)
    tree = CellTree(problem, start, job)
    tree.limit = limit
    return tree.search()


def by_model(problem: CellProblem, start: Cells, job: Job) -> BoundedCells:
    """The priced model, a formulation that prices strengthen, or a full model."""
    if not uses_prices(job.options):
        return by_full_model(problem, start, job)
    if problem.is_capped:
        return by_branching(problem, start, job)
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
    if start.objective == 0:
        return BoundedCells(start, 0.0, proof)
    problem = replace(problem, ceiling=min(start.objective, problem.objective_limit))
    first = start.shares if start.is_valid else None
    # The search would move points to candidates that were not chosen.
    repair = None if job.instance.fleet.kind == "among" else repairing(problem, job.clock)
    found = solve_cells(problem, first, job.options, job.clock, job.log, repair=repair)
    cells = start if found.shares is None else Cells.of(problem, found.shares)
    is_impossible = not cells.is_valid and problem.is_ruled_out_by(found.bound)
    return BoundedCells(cells, np.inf if is_impossible else found.bound, proof, found.stats)


def _proved(posed: Posed, found: BoundedCells, job: Job) -> Outcome:
    if not found.cells.is_valid:
        raise _broken_cap(posed, job, found.bound == np.inf and job.instance.fleet.is_placed)
    solution = posed.solution(found.cells.shares)
    return Outcome(solution, association_bound=found.bound, proof=found.proof, model=found.model)
