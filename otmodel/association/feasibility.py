"""Whether the load limits can be kept at all. That does not depend on the positions."""

from dataclasses import replace

import numpy as np

from otmodel.problem.cells import CellProblem, Cells
from otmodel.problem.instance import Instance
from otmodel.problem.outcome import Outcome
from otmodel.runtime.job import Job

SPLIT_HINT = "--split would work"


class NoCells(Exception):
    """No cells keep the rules, for this `reason`. Unless that is `proved`, none were found."""

    def __init__(self, reason: str | None, proved: bool = True) -> None:
        super().__init__(reason)
        self.reason, self.proved = reason, proved and reason is not None

    @property
    def outcome(self) -> Outcome:
        return Outcome(infeasible=self.reason) if self.proved else Outcome(failure=self.reason)


def require_room(instance: Instance) -> None:
    """Raise `NoCells` if counting shows that the users do not fit."""
    fleet, total = instance.fleet, instance.users.total
    weights = instance.users.weights[instance.users.weights > 0]
    if fleet.capacity.sum() < total:
        raise NoCells(
            f"the demand is {total:,.10g} users, and the fleet's capacity is "
            f"{fleet.max_users.sum():,.10g}"
        )
    if instance.split:
        return
    if weights.max() > fleet.capacity.max():
        raise NoCells(
            f"one point has {weights.max():,.10g} users, and no UAV takes more than "
            f"{fleet.max_users.max():,.10g}; {SPLIT_HINT}"
        )
    with np.errstate(over="ignore"):
        places = np.floor(fleet.capacity / weights.min() * (1 + 1e-12)).sum()
    if places < len(weights):
        raise NoCells(
            f"the load limits leave room for {places:,.0f} of the {len(weights):,} whole points; "
            f"{SPLIT_HINT}"
        )


def packed(problem: CellProblem, job: Job) -> Cells:
    """Any cells within the limits, for when the search finds none. Raises `NoCells`."""
    from otmodel.milp.packing import find_packing

    shares, impossible = find_packing(replace(problem, split=False), job.options, job.clock)
    if shares is not None:
        return Cells.of(problem, shares)
    if impossible and not problem.split:
        raise NoCells(f"no packing of the whole points keeps the load limits; {SPLIT_HINT}")
    raise NoCells(None)
