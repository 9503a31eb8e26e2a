"""Cells for the UAVs that fly, while the others stay on the ground."""

import numpy as np

from otmodel.engine.candidates import at_candidates
from otmodel.engine.posing import Posed, pose
from otmodel.heuristics.cells.lemma1 import lemma1_cells
from otmodel.problem.arrays import Bools, Ints
from otmodel.problem.cells import CellProblem
from otmodel.problem.solution import Solution
from otmodel.runtime.job import Job


def without_grounded(posed: Posed, flies: Bools) -> tuple[CellProblem, Ints]:
    """Pose the problem in which just these UAVs fly. Also return its stations' indices."""
    if flies.all():
        return posed.problem.committing(), np.arange(posed.problem.uav_count)
    stations = np.delete(np.arange(posed.problem.uav_count), np.flatnonzero(~flies))
    return posed.problem.only(stations).committing(), stations


def cells_of_flying(job: Job, flies: Bools) -> Solution | None:
    """Find Lemma 1 cells for just these UAVs, or return None if those cells break a rule."""
    assert job.positions is not None
    posed = pose(job.instance, job.positions, job.workers)
    problem, stations = without_grounded(posed, flies)
    if not problem.allowed.any(axis=0).all():
        return None
    cells = lemma1_cells(problem, job.clock, job.workers)
    return posed.solution(at_candidates(cells.shares, stations)) if cells.is_valid else None
