"""Balanced transport: the least path loss with the same load, in bit/s/Hz, on every UAV."""

from dataclasses import replace

import numpy as np

from otmodel.association.feasibility import NoCells, packed, require_links
from otmodel.engine.posing import pose
from otmodel.heuristics.cells.lemma1 import improve, lemma1_cells
from otmodel.problem.arrays import Floats
from otmodel.problem.cells import CellProblem, Cells
from otmodel.problem.fleet import LIMIT_TOLERANCE, Fleet
from otmodel.problem.outcome import Outcome
from otmodel.problem.shares import Shares
from otmodel.runtime.job import Job


def by_equal_loads(job: Job) -> Outcome:
    """Solve the transport problem. Whole points go to their largest share.

    Power caps are ignored. As many users are left out as the instance allows or, if they have
    penalties, as few.
    """
    assert job.positions is not None
    instance, fleet = job.instance, job.instance.fleet
    posed = pose(instance, job.positions, job.workers)
    require_links(posed, proved=fleet.is_placed)
    problem, by_loss = posed.problem, posed.problem.at_constant_cost()
    loads = problem.max_load.copy()
    served = instance.serve * float(instance.users.loads.sum())
    if instance.users.penalty is not None:
        served, highest = float(instance.users.loads.sum()), by_loss.loss[~problem.is_rest].max()
        by_loss = replace(
            by_loss, loss=np.where(problem.is_rest[:, None], 2 * highest, by_loss.loss)
        )
    chosen = fleet.equipped(fleet.site_indices(job.positions))
    loads[: fleet.count] = _balanced_loads(chosen, served) * (1 + LIMIT_TOLERANCE / 2)
    transport = lemma1_cells(replace(by_loss, split=True, max_load=loads), job.clock, job.workers)
    if not problem.allowed[~problem.is_rest].all() and (transport.loads > loads * (1 + 1e-6)).any():
        raise NoCells("the points within reach do not give each UAV an equal load", proved=False)
    shares = transport.shares
    if not problem.split:
        shares = Shares.whole(shares.largest(problem.point_count))
    if not Cells.of(by_loss, shares).is_valid:
        shares = _repaired(by_loss, shares, job)
    return Outcome(posed.solution(shares))


def _repaired(problem: CellProblem, shares: Shares, job: Job) -> Shares:
    """Make rounded cells keep the limits.

    They stay balanced if serving a few more users will do.
    """
    for out in np.flatnonzero(problem.is_rest):
        by_uav = np.where(problem.allowed & ~problem.is_rest[:, None], problem.loss, np.inf)
        uav = shares.largest(problem.point_count)
        points = np.flatnonzero(uav == out)
        points = points[np.argsort(-by_uav[:, points].min(axis=0), kind="stable")]
        surplus = points[np.cumsum(problem.weights[points]) > problem.max_load[out]]
        uav[surplus] = by_uav[:, surplus].argmin(axis=0)
        if Cells.of(problem, Shares.whole(uav)).is_valid:
            return Shares.whole(uav)
    repaired = improve(problem, shares, job.clock, job.workers)
    return (repaired if repaired.is_valid else packed(problem, job)).shares


def _balanced_loads(fleet: Fleet, total: float) -> Floats:
    """Share the load in proportion to bandwidth, and spread a full UAV's excess over the others."""
    loads, is_full = np.array(fleet.max_users), np.zeros(fleet.count, dtype=np.bool_)
    while not is_full.all():
        rest = total - loads[is_full].sum()
        fair = rest * fleet.bandwidth / fleet.bandwidth[~is_full].sum()
        overflowing = ~is_full & (fair > fleet.max_users)
        if not overflowing.any():
            return np.where(is_full, loads, fair)
        is_full |= overflowing
    return loads
