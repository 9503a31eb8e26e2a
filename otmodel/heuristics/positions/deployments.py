"""What the global search moves between, and what it asks of a local search."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.problem.instance import Instance
from otmodel.runtime.clock import Clock


@dataclass(frozen=True, eq=False)
class Deployment:
    """Positions with whole cells: each point's `uav`, and the `costs` of its users, without N0.

    A point that is left out goes to the station whose role is the rest, and costs its penalty
    and what another would save in its place.

    The costs and the `objective` include the penalties on rules. Only the objective has the opening
    costs and the congestion. `flies` is False for the UAVs that stay on the ground to save their
    opening costs. `is_broken` says that the deployment was seen to break a rule. `promise` is the
    value that its local search had reached while the rules were soft, if it keeps that. A
    perturbation names the point that it has `adopted` into another cell, if any.
    """

    positions: Floats
    flies: Bools
    uav: Ints
    costs: Floats
    multipliers: Floats
    objective: float
    is_broken: bool = False
    promise: float = np.inf
    adopted: int | None = None


class PositionSearch(Protocol):
    """A descent on the `instance`, whose points are at `xy` and have the loads `weights`.

    `opening` has the UAVs' opening costs. The objective `is_sum` if it adds up over the cells, and
    a search may stop once it is down to `enough`. The descent `is_rugged` if it can be stuck at a
    poor altitude, or for the sake of one point.
    """

    instance: Instance
    xy: Floats
    weights: Floats
    opening: Floats
    is_sum: bool
    is_rugged: bool
    enough: float

    def local_optimum(
        self,
        positions: Floats,
        clock: Clock,
        near: Deployment | None = None,
        rival: float = np.inf,
        flies: Bools | None = None,
    ) -> Deployment:
        """Descend from `positions` to a local optimum, or until it is clear that `rival` is better.

        The cells start as those of the deployment `near`. By default, all UAVs may fly.
        """

    def polished(self, deployment: Deployment, clock: Clock) -> Deployment:
        """Descend from a deployment whose cells are worth keeping."""
