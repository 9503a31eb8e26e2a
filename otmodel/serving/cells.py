"""Good cells at given positions for the most served or the most utility, with no proof."""

from dataclasses import replace

from otmodel.association.feasibility import NoCells, require_links
from otmodel.association.steps import given_cells, improved, packed_if_need_be
from otmodel.deployment.rules import power_alone
from otmodel.engine.posing import Posed, pose
from otmodel.heuristics.cells.lemma1 import lemma1_cells
from otmodel.problem.cells import Cells, cheapest
from otmodel.problem.outcome import Outcome
from otmodel.runtime.job import Job
from otmodel.serving.costing import Costing


def costed(job: Job) -> Costing:
    """Pose the job's objective at its positions as a least cost."""
    assert job.positions is not None
    posed = pose(power_alone(job.instance), job.positions, job.workers)
    require_links(posed, proved=job.instance.fleet.is_placed)
    return Costing.of(job.instance, posed, job.options.gap)


def searched_cells(posed: Posed, job: Job) -> Cells:
    """Find cells from scratch and from the job's own. They may break a power cap."""
    given = [improved(posed, cells, job) for cells in given_cells(posed, job)]
    cells = cheapest(*given, lemma1_cells(posed.problem, job.clock, job.workers))
    return packed_if_need_be(posed, cells, job)


def best_cells(job: Job) -> Outcome:
    """Find cells that keep all rules at the job's positions, and are worth much there."""
    posed = costed(job).posed
    if not (cells := searched_cells(posed, replace(job, target=None))).is_valid:
        raise NoCells("no cells were found that keep the power caps", proved=False)
    return Outcome(posed.solution(cells.shares))
