"""A caller's start, checked and put in the form that methods take."""

import warnings
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from otmodel.check.evaluation import score
from otmodel.location.limits import permitted
from otmodel.location.starts import equal_subareas
from otmodel.problem.arrays import Floats
from otmodel.problem.errors import InputError, InputWarning, unknown_name
from otmodel.problem.fleet import Fleet
from otmodel.problem.positions import uav_positions
from otmodel.problem.solution import Solution
from otmodel.runtime.job import Job


def with_start(job: Job, start: Solution | ArrayLike | str | None) -> Job:
    """Start the job from a solution, K positions or "subareas", made to fit the fleet."""
    instance = job.instance
    if start is None:
        return job
    if isinstance(start, str):
        if start != "subareas":
            raise unknown_name("start", start, ["subareas"])
        return replace(job, positions=equal_subareas(instance))
    positions = permitted(instance.fleet, start_positions(start, instance.fleet))
    if not isinstance(start, Solution):
        return replace(job, positions=positions)
    # Only a rule between UAVs gives an idle one a reason to fly.
    flies = start.stated_flies if instance.fleet.formation else None
    flies = None if flies is None else np.pad(flies, (0, len(positions) - len(flies)))
    if violations := score(instance, Solution(positions, start.shares, flies=flies)).violations:
        warnings.warn(
            f"the start's cells are not used: {violations[0]}", InputWarning, stacklevel=3
        )
        return replace(job, positions=positions)
    # `evaluate` forgives rounding errors in the fractions, which a method must not build on.
    start = Solution(positions, start.shares)
    cells = start.all_shares().tidied() if instance.split else start.assignment
    return job.starting_from(Solution(positions, cells, flies=flies))


def start_positions(start: Solution | ArrayLike, fleet: Fleet) -> Floats:
    """Return a start's position for each UAV. Those that a solution does not list are idle."""
    given = start.positions if isinstance(start, Solution) else uav_positions(start)
    fewest = fleet.fewest if isinstance(start, Solution) else fleet.count
    if not fewest <= len(given) <= fleet.count:
        raise InputError(f"the start has {len(given)} UAVs, and the instance {fleet.count}")
    if (idle := fleet.count - len(given)) == 0:
        return given
    if fleet.sites is None:
        return np.vstack([given, np.tile(given[-1], (idle, 1))])
    sites = fleet.site_indices(given)
    return fleet.sites[np.r_[sites, np.setdiff1d(np.flatnonzero(fleet.is_usable), sites)[:idle]]]


def with_whole_fleet(fleet: Fleet, solution: Solution) -> Solution:
    """List the free UAVs that a solution leaves out, on the ground, since a bound counts them."""
    if not fleet.can_move or (listed := len(solution.positions)) == fleet.count:
        return solution
    spare = permitted(fleet, start_positions(solution, fleet))[listed:]
    flies = np.pad(solution.flies, (0, len(spare)))
    return Solution(np.vstack([solution.positions, spare]), solution.shares, flies=flies)
