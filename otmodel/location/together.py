"""The location step under rules between UAVs, which moves all that fly at once.

It keeps the cells and the backhaul's tree, and SLSQP lowers the power within the range of a hop,
the separation and the airspace. It knows nothing of the reach or the caps.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from otmodel.location.cell import Cell
from otmodel.location.limits import permitted
from otmodel.location.reach import Reach
from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.formation import distances
from otmodel.problem.instance import Instance
from otmodel.problem.solution import Solution
from otmodel.runtime.clock import Clock, OutOfTimeError

# A distance stays this share within its limit. That is more than SLSQP passes one by, and lets a
# plan keep the rules on the plane of other users, whose middle is up to 40 km away.
ROOM = 1e-5
MOST_STEPS = 60
# Pairs are kept apart if they start within this multiple of the separation.
NEAR = 3.0


def moved_together(instance: Instance, solution: Solution, clock: Clock) -> Floats:
    """Find better positions for the solution's cells. They may still break a rule."""
    from scipy.optimize import minimize  # slow to load

    fleet, positions = instance.fleet, np.array(solution.positions)
    uavs = np.flatnonzero(solution.flies & fleet.formation.are_new(len(positions)))
    step = _Step(instance, solution, uavs, dict(_cells(instance, solution, uavs)))
    if not 0 < (power := step.power(start := positions[uavs].ravel() / step.unit)[0]) < np.inf:
        return positions
    assert fleet.altitude is not None
    ends = np.tile([(-np.inf, np.inf), (-np.inf, np.inf), fleet.altitude], (len(uavs), 1, 1))
    if fleet.kind == "fixed":
        ends[:, :2] = positions[uavs, :2, None]
    if fleet.common_altitude:
        ends[:, 2] = positions[uavs, 2, None]

    def stop_if_late(_: Floats) -> None:
        clock.raise_if_expired()

    with suppress(OutOfTimeError):
        found = minimize(
            lambda x: tuple(part / power for part in step.power(x)),
            start,
            jac=True,
            method="SLSQP",
            bounds=ends.reshape(-1, 2) / step.unit,
            constraints={
                "type": "ineq",
                "fun": lambda x: step.room(x)[0],
                "jac": lambda x: step.room(x)[1],
            },
            callback=stop_if_late,
            options={"maxiter": MOST_STEPS, "ftol": 1e-9},
        )
        positions[uavs] = (
            found.x.reshape(-1, 3) * step.unit if np.isfinite(found.x).all() else positions[uavs]
        )
    return permitted(fleet, positions)


def _cells(instance: Instance, solution: Solution, uavs: Ints) -> Iterator[tuple[int, Cell]]:
    """Yield the place in `uavs` and the cell of each that has users, weighted by its S(M)."""
    shares, count, reach = solution.shares, len(solution.positions), Reach.of(instance)
    scales = instance.load_cost[:count](shares.totals(instance.users.loads, count))
    weights = shares.fraction * instance.loss_weights[shares.point] * scales[shares.uav]
    for place, uav in enumerate(uavs.tolist()):
        if len(own := np.flatnonzero((shares.uav == uav) & (weights > 0))):
            xy = instance.users.xy[shares.point[own]].T.copy()
            yield place, Cell(xy, weights[own], instance.radio.formula, reach)


@dataclass(frozen=True, eq=False)
class _Step:
    """The variables are the rows (x, y, h) of the `uavs`, in the `unit`."""

    instance: Instance
    solution: Solution
    uavs: Ints
    cells: dict[int, Cell]

    @cached_property
    def unit(self) -> float:
        """About the size of a cell."""
        places = self.solution.positions[self.uavs]
        spreads = [cell.spread(places[k]) + places[k, 2] for k, cell in self.cells.items()]
        return max(spreads, default=0.0) or 1.0

    def power(self, x: Floats) -> tuple[float, Floats]:
        places, total = x.reshape(-1, 3) * self.unit, 0.0
        slopes = np.zeros(places.shape)
        for place, cell in self.cells.items():
            cost, slopes[place] = cell.cost_and_gradient(places[place])
            total += cost
        return total, slopes.ravel() * self.unit

    def room(self, x: Floats) -> tuple[Floats, Floats]:
        """Compute how far each rule is from being broken, and the Jacobian of that."""
        fleet, size, (one, other, sign, limit) = self.instance.fleet, len(self.uavs), self._pairs
        ends = np.vstack([x.reshape(-1, 3) * self.unit, fleet.formation.gateways])
        offsets = ends[one] - ends[other]
        lengths = np.linalg.norm(offsets, axis=1)
        slopes, rows = np.zeros((len(one) + size, len(ends), 3)), np.arange(len(one))
        slopes[rows, one] = sign[:, None] * offsets / lengths.clip(min=1e-9)[:, None]
        slopes[rows, other] = -slopes[rows, one]
        borders = np.full(size, self.unit)
        for place in range(size if fleet.kind == "free" and not fleet.airspace.is_open else 0):
            borders[place], slopes[len(one) + place, place, :2] = fleet.airspace.clearance(
                ends[place, :2]
            )
        room = np.r_[sign * (lengths - limit) - ROOM * limit, borders]
        return room / self.unit, slopes[:, :size].reshape(len(room), -1)

    @cached_property
    def _pairs(self) -> tuple[Ints, Ints, Floats, Floats]:
        """The two ends of each pair, 1 if it stays apart or else −1, and its limit.

        The gateways are numbered after the UAVs.
        """
        formation = self.instance.fleet.formation
        positions = self.solution.positions
        uavs = self.uavs
        is_near = distances(positions[uavs], positions[uavs]) < NEAR * formation.separation
        rows = [(a, b, 1, formation.separation) for a, b in np.argwhere(np.triu(is_near, 1))]
        place = np.searchsorted(uavs, np.arange(len(positions)))
        for hop in (
            formation.hops(positions, self.solution.flies) if formation.backhaul < np.inf else ()
        ):
            parent = len(uavs) + hop.parent if hop.to_gateway else place[hop.parent]
            rows.append((place[hop.uav], parent, -1, formation.backhaul))
        one, other, sign, limit = np.reshape(rows, (-1, 4)).T
        return one.astype(np.int64), other.astype(np.int64), sign, limit
