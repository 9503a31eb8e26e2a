"""The association step with no proof: cells for the positions of a job."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from otmodel.association.feasibility import NoCells, over_cap, packed, require_links
from otmodel.engine.posing import Posed, nearest, pose
from otmodel.heuristics.cells.lemma1 import improve, lemma1_cells
from otmodel.problem.cells import Cells, cheapest
from otmodel.problem.errors import InputError
from otmodel.problem.instance import HIGHEST_LOAD
from otmodel.problem.outcome import Outcome
from otmodel.problem.shares import Shares
from otmodel.runtime.job import Job

Step = Callable[[Job], Outcome]

# Seconds that the checks of a result may take after the time limit.
GRACE = 0.35


def by_lemma1(job: Job) -> Outcome:
    """Find the Lemma 1 partition below the job's cells or, without any, from scratch."""
    posed = posed_for(job)
    found = [improved(posed, cells, job) for cells in given_cells(posed, job)]
    cells = found[0] if found else lemma1_cells(posed.problem, job.clock, job.workers)
    cells = packed_if_need_be(posed, cells, job)
    if not cells.is_valid:
        raise broken_cap(posed, job, proved=False)
    return Outcome(posed.solution(cells.shares), lemma1_power=cells.objective)


def by_voronoi(job: Job) -> Outcome:
    """Find the Voronoi cells, which take no heed of power caps."""
    posed = posed_for(job)
    return Outcome(posed.solution(require_finite(posed, voronoi_cells(posed, job)).shares))


def posed_for(job: Job) -> Posed:
    assert job.positions is not None
    posed = pose(job.instance, job.positions, job.workers)
    require_links(posed, proved=job.instance.fleet.is_placed)
    job.log.as_solution = posed.solution
    return posed


def given_cells(posed: Posed, job: Job) -> list[Cells]:
    return [] if job.cells is None else [Cells.of(posed.problem, posed.shares(job.cells))]


def improved(posed: Posed, cells: Cells, job: Job) -> Cells:
    return cheapest(improve(posed.problem, cells.shares, job.clock, job.workers), cells)


def packed_if_need_be(posed: Posed, cells: Cells, job: Job) -> Cells:
    """Return cells that break no rule, except perhaps a power cap."""
    if cells.is_valid or Cells.of(posed.problem.uncapped(), cells.shares).is_valid:
        return cells
    cells = packed(posed.problem, job)
    return require_finite(posed, cheapest(cells, improved(posed, cells, job)))


def require_finite(posed: Posed, cells: Cells) -> Cells:
    if not cells.is_valid and not posed.problem.is_capped:
        raise InputError("these cells load one UAV so heavily that its power overflows")
    return cells


def broken_cap(posed: Posed, job: Job, proved: bool) -> NoCells:
    best = lemma1_cells(posed.problem.uncapped(), job.clock, job.workers)
    fault = over_cap(posed, posed.problem.powers(best.shares))
    claim = "no cells keep" if proved else "no cells were found that keep"
    return NoCells(f"{claim} the power caps: in the best without them, {fault}", proved)


def voronoi_cells(posed: Posed, job: Job) -> Cells:
    """Give each point its nearest UAV, with no heed of power caps.

    Where a rule forbids that, or users may be left out, minimise the sum of squared distances.
    """
    problem, xy = posed.problem, posed.instance.users.xy[posed.points]
    shares, by_distance = Shares.whole(nearest(xy, posed.positions)), problem.at_constant_cost()
    if not problem.is_rest.any() and Cells.of(by_distance, shares).is_valid:
        return Cells.of(problem, shares)
    squared = np.zeros(problem.loss.shape)
    for row, position in zip(squared, posed.positions, strict=False):
        row[:] = ((xy - position[:2]) ** 2).sum(axis=1)
    if posed.instance.users.penalty is not None:  # then they serve all that they can
        squared[problem.is_rest] = 2 * squared.max()
        with np.errstate(divide="ignore"):
            bearable = HIGHEST_LOAD * np.log(2) / problem.cost.growth
        by_distance = replace(by_distance, max_load=np.minimum(problem.max_load, bearable))
    found = lemma1_cells(replace(by_distance, loss=squared), job.clock, job.workers)
    return Cells.of(problem, found.shares) if found.is_valid else packed(problem, job)
