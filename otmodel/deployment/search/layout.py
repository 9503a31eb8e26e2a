"""Positions with whole cells, as the search passes them around."""

from dataclasses import dataclass, replace

import numpy as np

from otmodel.association.curve import Curve
from otmodel.association.posing import nearest
from otmodel.association.search import ledger as column
from otmodel.association.search.descent import descend
from otmodel.association.search.ledger import Parts
from otmodel.deployment.search.placing import Ground
from otmodel.deployment.search.settling import settle
from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.cells import CellProblem
from otmodel.problem.instance import Instance
from otmodel.problem.shares import Shares
from otmodel.runtime.clock import Clock

# Table entries that one call of the kernel may fill before the clock is read again.
WORK_PER_CALL = 30_000_000
MOST_ROUNDS = 200


@dataclass(frozen=True, eq=False)
class Layout:
    """`uav` serves each point, whose users then cost `costs`. Powers leave out N0."""

    positions: Floats
    uav: Ints
    costs: Floats
    tolls: Floats
    power: float


class Terrain:
    """An instance with a free fleet, on which layouts settle. Its points are in a random order."""

    def __init__(self, instance: Instance) -> None:
        assert instance.fleet.altitude is not None
        self.instance, self.xy = instance, instance.users.xy
        self.weights = np.array(instance.users.weights)
        self._rows, self._cost = np.arange(len(self.xy)), instance.load_cost
        self._ground, self._curve = Ground.of(self.xy, instance.radio.channel), Curve.of(self._cost)
        corners = [self.xy.min(axis=0), self.xy.max(axis=0)]
        self._box = np.column_stack([corners, instance.fleet.altitude])
        self._ledger = np.zeros((instance.fleet.count, column.LEDGER_WIDTH))
        self._ledger[:, column.GROWTH] = self._cost.growth
        self._ledger[:, column.LIMIT] = instance.fleet.capacity
        self._is_limited = bool(np.isfinite(instance.fleet.capacity).any())

    def settled(
        self, positions: Floats, clock: Clock, near: Layout | None = None, rival: float = np.inf
    ) -> Layout:
        """The local optimum from `positions`, or a layout on the way that cannot beat `rival`.

        The cells start as those of the layout `near`.
        """
        positions, ledger = np.array(positions.clip(*self._box), order="C"), self._ledger.copy()
        uav = nearest(self.xy, positions) if near is None else near.uav.copy()
        ledger[:, column.TOLL] = 0 if near is None else near.tolls
        parts = Parts(np.empty((len(uav), len(ledger))), self._rows, uav, self.weights)
        rounds = int(np.clip(WORK_PER_CALL // parts.loss.size, 2, MOST_ROUNDS))
        power = np.inf
        for _ in range(MOST_ROUNDS // rounds):
            before = power
            power = settle(
                self._ground, self._curve, self._box, positions, parts, ledger, rival, rounds
            )
            if clock.expired or before - power <= 1e-6 * power:
                break
        costs = ledger[uav, column.SCALE] * self.weights * parts.loss[self._rows, uav]
        layout = Layout(
            positions.clip(*self._box), uav, costs, ledger[:, column.TOLL].copy(), power
        )
        if self._is_limited and not self.instance.split and power < rival:
            return self._within_limits(layout, np.ascontiguousarray(parts.loss.T), clock)
        return layout

    def _within_limits(self, layout: Layout, loss: Floats, clock: Clock) -> Layout:
        """Whole points must be packed before their power means anything. It is inf if they fail."""
        problem = CellProblem.of(self.instance, self.weights, loss)
        cells = descend(problem, Shares.whole(layout.uav), clock, tolls=layout.tolls)
        uav = cells.shares.largest(len(self.weights))
        costs = self._cost(problem.loads(cells.shares))[uav] * self.weights * loss[uav, self._rows]
        return replace(layout, uav=uav, costs=costs, power=cells.power)
