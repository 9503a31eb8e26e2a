"""Location–allocation (Cooper, 1964): cells and positions in turn, to a local optimum."""

from dataclasses import replace

import numpy as np

from otmodel.engine.posing import nearest
from otmodel.engine.subproblem.cost import Costs
from otmodel.heuristics.cells import state as column
from otmodel.heuristics.cells.descent import descend
from otmodel.heuristics.cells.state import PointParts, new_state
from otmodel.heuristics.positions.cooper import alternate_in_place
from otmodel.heuristics.positions.deployments import Deployment
from otmodel.heuristics.positions.penalties import LATE_STAGE, Penalties
from otmodel.location.limits import boxes
from otmodel.location.newton import GroundPoints
from otmodel.location.reach import Reach
from otmodel.location.region import Border
from otmodel.problem.airspace import Airspace
from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.problem.cells import CellProblem, Cells
from otmodel.problem.instance import Instance
from otmodel.problem.shares import Shares
from otmodel.problem.stations import Breaches, Role
from otmodel.runtime.clock import Clock

# Table entries that one call of the kernel may fill before the clock is read again.
WORK_PER_CALL = 30_000_000
# An alternation has at most MOST_ROUNDS, and ends once a call of the kernel gains less than
# LEAST_GAIN.
MOST_ROUNDS, LEAST_GAIN = 200, 1e-6
# The objective of a deployment that breaks a cap or the reach is multiplied by this.
BROKEN = 1e6
# Among so few points, a single one can decide where a UAV belongs.
FEW_POINTS = 20
# A common altitude is tried at these quantiles of the altitudes that the UAVs would choose.
LEVELS = (0.0, 0.5, 1.0)


class LocationAllocation:
    """The alternation for a fleet with an altitude range. The points are in a random order.

    It is told which UAVs fly, so its moves need not weigh their opening costs.
    """

    is_sum, enough = True, 0.0

    def __init__(self, instance: Instance) -> None:
        fleet, self.instance, self.xy = instance.fleet, instance, instance.users.xy
        self.weights, self._rows = np.array(instance.users.loads), np.arange(len(self.xy))
        self.is_rugged = len(self.xy) <= FEW_POINTS
        self._ground = GroundPoints.of(instance, self._rows)
        self._penalties = Penalties.of(instance)
        self._border = Border.of(fleet.airspace if fleet.kind == "free" else Airspace())
        self._boxes, self._first = boxes(instance), len(fleet.existing)
        if (reach := Reach.of(instance)) is not None:
            self._boxes[fleet.new, :, 2] = reach.altitude
        problem = self._problem(np.zeros((fleet.count, len(self.xy))))
        self._costs, self._role = Costs.of(problem.cost), problem.role
        self._held, stations = np.flatnonzero(self._role != Role.NEW), np.arange(self._first)
        losses = instance.links(fleet.existing).rates(stations[:, None], self._rows)
        penalties = np.where(problem.allowed, problem.loss, np.inf)[problem.is_rest]
        self._held_losses = np.vstack([losses, penalties]).T
        cost = instance.load_cost.per(instance.radio.noise)
        self.opening, self._standing = cost.opening, float(cost.standing.sum())
        self._state = new_state(problem.min_load, problem.max_load)
        self._state[: fleet.count, column.THRESHOLD] = self._penalties.thresholds
        self._is_limited = bool(np.isfinite(problem.max_load).any())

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
        flies = np.ones(len(positions), np.bool_) if flies is None else flies
        return self._levelled(positions, flies, clock, near, rival, self._penalties.stages)

    def polished(self, deployment: Deployment, clock: Clock) -> Deployment:
        """Descend from a deployment whose cells are worth keeping, with the rules stiff at once."""
        positions, flies, stages = deployment.positions, deployment.flies, self._penalties.stages
        stiff = tuple(stage for stage in stages if stage >= LATE_STAGE)
        return self._levelled(positions, flies, clock, deployment, np.inf, stiff or stages)

    def _levelled(
        self,
        positions: Floats,
        flies: Bools,
        clock: Clock,
        near: Deployment | None,
        rival: float,
        stages: tuple[float, ...],
    ) -> Deployment:
        """Descend with free altitudes, and then at a few common ones if the fleet has one."""
        new = self._first
        found = self._descended(self._boxes, positions, flies, clock, near, rival, stages)
        if not self.instance.fleet.common_altitude or np.ptp(found.positions[new:, 2]) == 0:
            return found
        level, tried = self._boxes.copy(), []
        heights = found.positions[new:, 2][flies[new:] | ~flies[new:].any()]
        for height in np.quantile(heights, LEVELS if found.objective < rival else [0.5]):
            level[new:, :, 2] = height
            tried.append(
                self._descended(level, found.positions, flies, clock, found, rival, stages)
            )
        return min(tried, key=lambda deployment: deployment.objective)

    def _descended(
        self,
        boxes: Floats,
        positions: Floats,
        flies: Bools,
        clock: Clock,
        near: Deployment | None,
        rival: float,
        stages: tuple[float, ...],
    ) -> Deployment:
        low, high, count = boxes[:, 0], boxes[:, 1], len(positions)
        positions, state = np.array(positions.clip(low, high), order="C"), self._state.copy()
        state[:, column.MULTIPLIER] = 0 if near is None else near.multipliers
        movers = self._first + np.flatnonzero(flies[self._first :])
        parts = self._first_parts(positions, movers, near)
        uav, fixed = parts.uav, self._standing + float(self.opening @ flies)
        if fixed >= rival or not self._has_room(parts, movers):
            return Deployment(
                positions, flies, uav, self.weights, np.zeros(len(state)), np.inf, True
            )
        rival -= fixed
        for stage in stages:
            state[:count, column.CAP_PENALTY] = stage / self._penalties.caps
            objective = self._alternate(stage, boxes, movers, positions, parts, state, rival, clock)
            violation = self._violation(positions, uav, state[:, column.POWER])
            if objective >= rival or violation <= (1 if stage >= LATE_STAGE else 0):
                break
        if self._is_limited and not self.instance.split and objective < rival:
            objective = self._pack(parts, state, clock)
            violation = self._violation(positions, uav, state[:, column.POWER])
        multipliers = state[:, column.MULTIPLIER].copy()
        costs = state[uav, column.SCALE] * self.weights * parts.loss[self._rows, uav]
        left_out = self._role[uav] == Role.REST
        costs[left_out] += multipliers[uav[left_out]] * self.weights[left_out]
        is_broken = violation > 1
        flies = (self.opening == 0) | (np.bincount(uav, minlength=count)[:count] > 0)
        objective += self._standing + float(self.opening @ flies)
        objective *= BROKEN if is_broken else 1
        return Deployment(
            positions.clip(low, high), flies, uav, costs, multipliers, objective, is_broken
        )

    def _first_parts(self, positions: Floats, movers: Ints, near: Deployment | None) -> PointParts:
        """Give each point its station in `near` if that can serve it, or else the nearest."""
        uav = nearest(self.xy, positions) if near is None else near.uav.copy()
        loss = np.full((len(uav), len(self._state)), np.inf)
        loss[:, self._held], loss[:, movers] = self._held_losses, 0.0
        unlinked = np.flatnonzero(loss[self._rows, uav] == np.inf)
        if len(movers) == 0:
            uav[unlinked] = loss[unlinked].argmin(axis=1)
        elif len(unlinked):
            uav[unlinked] = movers[nearest(self.xy[unlinked], positions[movers])]
        return PointParts(loss, self._rows, uav, self.weights)

    def _has_room(self, parts: PointParts, movers: Ints) -> bool:
        """Tell whether the stations at work could take all points, by their links and limits."""
        is_linked = len(movers) > 0 or (parts.loss[self._rows, parts.uav] < np.inf).all()
        capacity = self.instance.fleet.capacity
        room = capacity[: self._first].sum() + capacity[movers].sum() + self.instance.most_unserved
        return bool(is_linked and room >= self.weights.sum() * (1 - 1e-12))

    def _alternate(
        self,
        stage: float,
        boxes: Floats,
        movers: Ints,
        positions: Floats,
        parts: PointParts,
        state: Floats,
        rival: float,
        clock: Clock,
    ) -> float:
        rounds = int(np.clip(WORK_PER_CALL // parts.loss.size, 2, MOST_ROUNDS))
        given = self._ground, self._penalties.reach_at(stage), self._costs, self._border, boxes
        objective = np.inf
        for _ in range(MOST_ROUNDS // rounds):
            before = objective
            objective = alternate_in_place(*given, movers, positions, parts, state, rival, rounds)
            if clock.should_stop() or not before - objective > LEAST_GAIN * objective:
                break
        return objective if objective < np.inf else np.inf

    def _violation(self, positions: Floats, uav: Ints, powers: Floats) -> float:
        if len(self._penalties.stages) == 1:
            return 0.0
        points = np.flatnonzero(self._role[uav] == Role.NEW)
        hosts = positions[uav[points]]
        distances = np.hypot(*(self.xy[points] - hosts[:, :2]).T)
        return self._penalties.violation(powers[: len(positions)], distances, hosts[:, 2])

    def _pack(self, parts: PointParts, state: Floats, clock: Clock) -> float:
        """Pack whole points within the load limits, and return the objective, or inf on failure.

        The objective of whole points means nothing until they are packed.
        """
        count, multipliers = self.instance.fleet.count, state[:, column.MULTIPLIER].copy()
        problem = self._problem(np.ascontiguousarray(parts.loss.T[:count]))
        shares = descend(problem, Shares.whole(parts.uav), clock, multipliers=multipliers).shares
        cells = Cells.of(problem.uncapped(), shares)
        parts.uav[:], powers = shares.largest(len(self.weights)), problem.powers(shares)
        state[:, column.SCALE], state[:, column.POWER] = problem.cost(cells.loads), powers
        is_over = Breaches.of(problem, cells.loads, powers).over_cap
        over = powers[is_over] - state[is_over, column.THRESHOLD]
        return cells.objective + float(state[is_over, column.CAP_PENALTY] @ over**2)

    def _problem(self, loss: Floats) -> CellProblem:
        problem = CellProblem.of(self.instance, self._rows, loss).per(self.instance.radio.noise)
        return replace(problem, cost=problem.cost.without_fixed_costs())
