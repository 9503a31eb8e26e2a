"""Location–allocation (Cooper, 1964): cells and positions in turn, to a local optimum."""

from dataclasses import dataclass, replace

import numpy as np

from otmodel.association.posing import nearest
from otmodel.association.search import state as column
from otmodel.association.search.descent import descend
from otmodel.association.search.state import Parts, new_state
from otmodel.deployment.search.cooper import alternate_in_place
from otmodel.deployment.search.newton import GroundPoints
from otmodel.lagrangian.curve import Curve
from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.cells import CellProblem
from otmodel.problem.instance import Instance
from otmodel.problem.shares import Shares
from otmodel.runtime.clock import Clock

# Table entries that one call of the kernel may fill before the clock is read again.
WORK_PER_CALL = 30_000_000
MOST_ROUNDS = 200


@dataclass(frozen=True, eq=False)
class Deployment:
    """Positions with whole cells: each point's `uav`, and the `costs` of its users, without N0."""

    positions: Floats
    uav: Ints
    costs: Floats
    multipliers: Floats
    power: float


class LocationAllocation:
    """The alternation on an instance with a free fleet. Its points are in a random order."""

    def __init__(self, instance: Instance) -> None:
        assert instance.fleet.altitude is not None
        self.instance, self.xy = instance, instance.users.xy
        self.weights = np.array(instance.users.weights)
        self._rows, self._cost = np.arange(len(self.xy)), instance.load_cost
        self._ground, self._curve = (
            GroundPoints.of(self.xy, instance.radio.channel),
            Curve.of(self._cost),
        )
        corners = [self.xy.min(axis=0), self.xy.max(axis=0)]
        self._box = np.column_stack([corners, instance.fleet.altitude])
        self._state = new_state(self._cost.growth, 0 * self._cost.growth, instance.fleet.capacity)
        self._is_limited = bool(np.isfinite(instance.fleet.capacity).any())

    def local_optimum(
        self, positions: Floats, clock: Clock, near: Deployment | None = None, rival: float = np.inf
    ) -> Deployment:
        """The local optimum from `positions`, or a deployment on the way that cannot beat `rival`.

        The cells start as those of the deployment `near`.
        """
        positions, state = np.array(positions.clip(*self._box), order="C"), self._state.copy()
        uav = nearest(self.xy, positions) if near is None else near.uav.copy()
        state[:, column.MULTIPLIER] = 0 if near is None else near.multipliers
        parts = Parts(np.empty((len(uav), len(state))), self._rows, uav, self.weights)
        rounds = int(np.clip(WORK_PER_CALL // parts.loss.size, 2, MOST_ROUNDS))
        power = np.inf
        for _ in range(MOST_ROUNDS // rounds):
            before = power
            power = alternate_in_place(
                self._ground, self._curve, self._box, positions, parts, state, rival, rounds
            )
            if clock.should_stop() or before - power <= 1e-6 * power:
                break
        costs = state[uav, column.SCALE] * self.weights * parts.loss[self._rows, uav]
        deployment = Deployment(
            positions.clip(*self._box), uav, costs, state[:, column.MULTIPLIER].copy(), power
        )
        if self._is_limited and not self.instance.split and power < rival:
            return self._within_limits(deployment, np.ascontiguousarray(parts.loss.T), clock)
        return deployment

    def _within_limits(self, deployment: Deployment, loss: Floats, clock: Clock) -> Deployment:
        """Whole points must be packed before their power means anything. It is inf if they fail."""
        problem = CellProblem.of(self.instance, self.weights, loss)
        cells = descend(
            problem, Shares.whole(deployment.uav), clock, multipliers=deployment.multipliers
        )
        uav = cells.shares.largest(len(self.weights))
        costs = self._cost(problem.loads(cells.shares))[uav] * self.weights * loss[uav, self._rows]
        return replace(deployment, uav=uav, costs=costs, power=cells.power)
