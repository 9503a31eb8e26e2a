"""Balanced transport: the least path loss with the same load, in bit/s/Hz, on every UAV."""

from dataclasses import replace

import numpy as np

from otmodel.association.feasibility import packed
from otmodel.association.posing import pose
from otmodel.association.search.lemma1 import improve, lemma1_cells
from otmodel.problem.arrays import Floats
from otmodel.problem.cells import Cells
from otmodel.problem.fleet import LIMIT_TOLERANCE, Fleet
from otmodel.problem.load_cost import LoadCost
from otmodel.problem.outcome import Outcome
from otmodel.problem.shares import Shares
from otmodel.runtime.job import Job


def by_equal_loads(job: Job) -> Outcome:
    """Solve the transport problem. Whole points go to their largest share."""
    assert job.positions is not None
    posed, fleet = pose(job.instance, job.positions, job.workers), job.instance.fleet
    problem = posed.problem
    by_loss = replace(problem, cost=LoadCost("constant", np.zeros(fleet.count)))
    loads = _balanced_loads(fleet, job.instance.users.total) * (1 + LIMIT_TOLERANCE / 2)
    transport = replace(by_loss, split=True, max_load=loads)
    shares = lemma1_cells(transport, job.clock, job.workers).shares
    if not problem.split:
        shares = Shares.whole(shares.largest(problem.point_count))
    if Cells.of(by_loss, shares).power == np.inf:
        repaired = improve(by_loss, shares, job.clock, job.workers)
        shares = (repaired if repaired.power < np.inf else packed(problem, job)).shares
    return Outcome(posed.solution(shares))


def _balanced_loads(fleet: Fleet, total: float) -> Floats:
    """Loads in proportion to bandwidth, with what a full UAV cannot take spread over the rest."""
    loads, is_full = np.array(fleet.max_users), np.zeros(fleet.count, dtype=np.bool_)
    while not is_full.all():
        rest = total - loads[is_full].sum()
        fair = rest * fleet.bandwidth / fleet.bandwidth[~is_full].sum()
        overflowing = ~is_full & (fair > fleet.max_users)
        if not overflowing.any():
            return np.where(is_full, loads, fair)
        is_full |= overflowing
    return loads
