"""Local descent on the true path loss, for UAVs that share one altitude.

A UAV with an altitude of its own is a group of one. Descents restart from several altitudes, since
a cell can have a low minimum and a high one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from otmodel.location.cell import Cell
from otmodel.problem.arrays import Floats

_TINY = 1e-300

START_ALTITUDES = 4

# Minima of the coarse copy this close to its best may swap ranks on the full cells.
COARSE_ERROR = 0.02
SAME_MINIMUM = 1e-8


@dataclass(frozen=True, eq=False)
class Group:
    """A cell for each UAV, and what the UAVs may change. Positions have a row (x, y, h) each."""

    cells: Sequence[Cell]
    altitude: tuple[float, float]
    free_ground: bool

    def cost(self, positions: Floats) -> float:
        return sum(map(Cell.cost, self.cells, positions))

    def descend(self, start: Floats) -> Floats:
        """A local minimum near `start`."""
        positions = self._follow_gradient(start)
        if not self.free_ground:
            return positions
        # A gradient method only creeps towards a minimum at the tip of a cone.
        snapped = np.array(list(map(_above_point_if_cheaper, self.cells, positions)))
        return positions if (snapped == positions).all() else self._follow_gradient(snapped)

    def _follow_gradient(self, start: Floats) -> Floats:
        from scipy.optimize import Bounds, minimize  # slow to load, and given sites never need it

        low, high = self._limits(start)
        origin = _packed(start).clip(low, high)
        start = _unpacked(origin)
        costs = np.array(list(map(Cell.cost, self.cells, start)))
        if not costs.any() or (low == high).all():
            return start
        units = self._units(start, costs / costs.sum())

        def objective(step: Floats) -> tuple[float, Floats]:
            cost, gradient = self._cost_and_gradient((origin + units * step).clip(low, high))
            ratio = cost / costs.sum() + _TINY
            return np.log(ratio), gradient / costs.sum() * units / ratio

        bounds = Bounds((low - origin) / units, (high - origin) / units)
        zero = np.zeros_like(origin)
        # On a logarithm, and in these units, the tolerances leave the cost good to 1e-12.
        found = minimize(
            objective,
            zero,
            jac=True,
            method="L-BFGS-B",
            bounds=bounds,
            options={"gtol": 1e-7, "ftol": 1e-13, "maxiter": 200},
        )
        return _unpacked((origin + units * found.x).clip(low, high))

    def _cost_and_gradient(self, packed: Floats) -> tuple[float, Floats]:
        parts = list(map(Cell.cost_and_gradient, self.cells, _unpacked(packed)))
        gradients = np.array([gradient for _, gradient in parts])
        return sum(cost for cost, _ in parts), np.append(gradients[:, :2], gradients[:, 2].sum())

    def _limits(self, start: Floats) -> tuple[Floats, Floats]:
        west_south, east_north = start[:, :2], start[:, :2]
        if self.free_ground:
            west_south, east_north = np.array([cell.box for cell in self.cells]).swapaxes(0, 1)
        return np.append(west_south, self.altitude[0]), np.append(east_north, self.altitude[1])

    def _units(self, start: Floats, shares: Floats) -> Floats:
        """Lengths over which the cost curves about equally, whatever the map's scale."""
        sizes = np.hypot(list(map(Cell.spread, self.cells, start)), start[:, 2])
        overall = float(shares @ sizes)
        ground = np.where(sizes > 0, sizes, overall) / np.sqrt(np.maximum(shares, 1e-12))
        return np.append(np.repeat(ground / 4, 2), overall / 4)


def _packed(positions: Floats) -> Floats:
    return np.append(positions[:, :2], positions[0, 2])


def _unpacked(packed: Floats) -> Floats:
    positions = np.full((len(packed) // 2, 3), packed[-1])
    positions[:, :2] = packed[:-1].reshape(-1, 2)
    return positions


def _above_point_if_cheaper(cell: Cell, position: Floats) -> Floats:
    above = np.append(cell.xy[:, cell.distances(position).argmin()], position[2])
    return min(position, above, key=cell.cost)


def best_of_restarts(group: Group, current: Floats) -> Floats:
    """The best local minimum. Large cells are explored on a coarse copy."""
    coarse = replace(group, cells=[cell.coarse() for cell in group.cells])
    minima = [coarse.descend(start) for start in (current, *_starts(coarse, current))]
    minima.sort(key=coarse.cost)
    if coarse.cells == list(group.cells):
        return minima[0]
    costs = np.array([coarse.cost(positions) for positions in minima])
    distinct = np.diff(costs, prepend=-np.inf) > SAME_MINIMUM * costs[0]
    contenders = np.flatnonzero(distinct & (costs <= (1 + COARSE_ERROR) * costs[0]))
    return min((group.descend(minima[rank]) for rank in contenders), key=group.cost)


def _starts(group: Group, current: Floats) -> list[Floats]:
    """From the lowest altitude up to one that sees every user at a steep angle."""
    ground = current[:, :2]
    if group.free_ground:
        ground = np.array([cell.centroid for cell in group.cells])
    farthest = max(distances.max() for distances in map(Cell.distances, group.cells, ground))
    typical = np.mean(list(map(Cell.spread, group.cells, ground)))
    heights = [group.altitude[0]]
    if typical > 0:
        lowest, highest = np.clip([typical / 4, 3 * farthest], *group.altitude)
        heights += list(
            np.geomspace(lowest, highest, START_ALTITUDES) if lowest < highest else [lowest]
        )
    return [np.column_stack([ground, np.full(len(ground), h)]) for h in sorted(set(heights))]
