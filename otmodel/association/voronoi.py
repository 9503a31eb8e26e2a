"""Cells by distance alone."""

from dataclasses import replace

import numpy as np

from otmodel.association.feasibility import packed
from otmodel.association.posing import Posed, nearest
from otmodel.association.search.descent import Cells
from otmodel.association.search.lemma1 import lemma1_cells
from otmodel.problem.load_cost import LoadCost
from otmodel.problem.shares import Shares
from otmodel.runtime.job import Job


def voronoi_cells(posed: Posed, job: Job) -> Cells:
    """Each point at its nearest UAV. Under load limits: the least sum of squared distances."""
    problem, xy = posed.problem, posed.instance.users.xy[posed.points]
    shares = Shares.whole(nearest(xy, posed.positions))
    if (problem.loads(shares) <= problem.max_load).all():
        return Cells.of(problem, shares)
    squared = np.array([((xy - position[:2]) ** 2).sum(axis=1) for position in posed.positions])
    by_distance = replace(problem, loss=squared, cost=LoadCost("constant", 0 * problem.base_load))
    found = lemma1_cells(by_distance, job.clock, job.workers)
    return Cells.of(problem, found.shares) if found.power < np.inf else packed(problem, job)
