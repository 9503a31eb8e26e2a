"""Cells for the UAVs that fly, while the others stay on the ground."""

from dataclasses import replace

import numpy as np

from otmodel.engine.posing import Posed, pose
from otmodel.heuristics.cells.lemma1 import improve, lemma1_cells
from otmodel.problem.arrays import Bools, Ints
from otmodel.problem.cells import CellProblem
from otmodel.problem.shares import Shares
from otmodel.problem.solution import Solution
from otmodel.runtime.job import Job


def without_grounded(posed: Posed, flies: Bools) -> tuple[CellProblem, Ints]:
    """Pose the problem in which just these UAVs fly. Also return its stations' indices."""
    if flies.all():
        return posed.problem.committing(), np.arange(posed.problem.uav_count)
    stations = np.delete(np.arange(posed.problem.uav_count), np.flatnonzero(~flies))
    return posed.problem.only(stations).committing(), stations


def shares_among(stations: Ints, shares: Shares) -> Shares:
    """Number the `shares` by their places among the `stations` of `without_grounded`."""
    return replace(shares, uav=np.searchsorted(stations, shares.uav).clip(max=len(stations) - 1))


def cells_of_flying(job: Job, flies: Bools) -> Solution | None:
    """Find Lemma 1 cells for these UAVs, below the job's cells if it has any.

    A descent on all the UAVs would hand users to those that were meant to stay on the ground.
    Return None if the cells break a rule.
    """
    assert job.positions is not None
    posed = pose(job.instance, job.positions, job.workers)
    problem, stations = without_grounded(posed, flies)
    if not problem.allowed.any(axis=0).all():
        return None
    if job.cells is None:
        cells = lemma1_cells(problem, job.clock, job.workers)
    else:
        start = shares_among(stations, posed.shares(job.cells))
        cells = improve(problem, start, job.clock, job.workers)
    shares = replace(cells.shares, uav=stations[cells.shares.uav])
    return posed.solution(shares) if cells.is_valid else None
