"""Local descent on the true path loss, for UAVs that share one altitude.

A UAV with an altitude of its own is a group of one. Descents restart from several altitudes, since
a cell can have a low minimum and a high one, and from several places on the airspace's border.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from otmodel.location.cell import Cell
from otmodel.location.constrained import descend_within_rules
from otmodel.problem.airspace import Airspace
from otmodel.problem.arrays import Floats
from otmodel.problem.channel import is_built_in

_TINY = 1e-300

START_ALTITUDES = 4
# Places are tried on rings around a cell, and descents start from the best few on the border.
RINGS, BEARINGS, BORDER_STARTS = (0.5, 1.5), 12, 3
# A UAV is on the border within this share of its cell's size, or of its distance to a corner.
ON_BORDER = 1e-3
# The shares of the way back to the start that are tried, for a minimum that just breaks a rule.
WAYS_BACK = (0, 1e-8, 1e-6, 1e-4, 1e-2, 0.5)

# Minima of the coarse copy this close to its best may swap ranks on the full cells.
COARSE_ERROR = 0.02
SAME_MINIMUM = 1e-8


@dataclass(frozen=True, eq=False)
class Group:
    """A cell for each UAV, and what the UAVs may change. Positions have a row (x, y, h) each.

    Scipy calls `on_step` after each step of a descent, which it may end by an exception.
    """

    cells: Sequence[Cell]
    altitude: tuple[float, float]
    free_ground: bool
    airspace: Airspace = field(default_factory=Airspace)
    on_step: Callable[..., None] = lambda *_: None

    def cost(self, positions: Floats) -> float:
        return sum(map(Cell.cost, self.cells, positions))

    def rank(self, positions: Floats) -> tuple[bool, float]:
        """Rank positions by whether they break a rule, and then by cost. The least is best."""
        return not self.keeps_rules(positions), self.cost(positions)

    def keeps_rules(self, positions: Floats) -> bool:
        is_allowed = self.airspace.allows(positions[:, :2]).all()
        return bool(is_allowed) and all(map(Cell.keeps_rules, self.cells, positions))

    def descend(self, start: Floats) -> Floats:
        """Find a local minimum near `start`, which keeps the rules if one is found that does."""
        positions = self._descend_freely(start)
        if self.keeps_rules(positions) or any(cell.is_too_wide for cell in self.cells):
            return positions
        found = self._descend_within_rules(start)
        if self.free_ground and not self.airspace.is_open:
            # The distance to the border has a kink at each corner, towards which a descent creeps.
            corner = np.array([_above_corner(self.airspace, position) for position in found])
            held = replace(self, free_ground=False)._descend_within_rules(corner)
            found = min(found, held, key=self.rank)
        return min(found, start, key=self.rank)

    def _descend_within_rules(self, start: Floats) -> Floats:
        limits = np.array(self._limits(start, is_boxed=False))
        origin = _packed(start).clip(*limits)
        units = self._units(_unpacked(origin), np.full(len(start), 1 / len(start)))
        if (limits[0] == limits[1]).all() or not units.all():
            return _unpacked(origin)
        airspace = self.airspace if self.free_ground else Airspace()
        packed = descend_within_rules(self.cells, airspace, origin, units, limits, self.on_step)
        found = _unpacked(packed)
        found[:, :2] = airspace.nearest(found[:, :2])
        # The solver may end just outside. The way back to a valid start leads inside.
        ways_back = (found + share * (start - found) for share in WAYS_BACK)
        return next(filter(self.keeps_rules, ways_back), found)

    def _descend_freely(self, start: Floats) -> Floats:
        positions = self._follow_gradient(start)
        if not self.free_ground:
            return positions
        # A gradient method only creeps towards a minimum at the tip of a cone.
        snapped = np.array(list(map(_above_point_if_cheaper, self.cells, positions)))
        return positions if (snapped == positions).all() else self._follow_gradient(snapped)

    def _follow_gradient(self, start: Floats) -> Floats:
        from scipy.optimize import Bounds, minimize  # slow to load, and given sites never need it

        # If L grows with r, a best position is in the box around its cell.
        low, high = self._limits(start, is_built_in(self.cells[0].channel))
        origin = _packed(start).clip(low, high)
        start = _unpacked(origin)
        costs = np.array(list(map(Cell.cost, self.cells, start)))
        if not costs.any() or (low == high).all():
            return start
        units = self._units(start, costs / costs.sum())
        units[units == 0] = 1.0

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
            callback=self.on_step,
            options={"gtol": 1e-7, "ftol": 1e-13, "maxiter": 200},
        )
        return _unpacked((origin + units * found.x).clip(low, high))

    def _cost_and_gradient(self, packed: Floats) -> tuple[float, Floats]:
        parts = list(map(Cell.cost_and_gradient, self.cells, _unpacked(packed)))
        gradients = np.array([gradient for _, gradient in parts])
        return sum(cost for cost, _ in parts), np.append(gradients[:, :2], gradients[:, 2].sum())

    def _limits(self, start: Floats, is_boxed: bool) -> tuple[Floats, Floats]:
        west_south, east_north = start[:, :2], start[:, :2]
        if self.free_ground and is_boxed:
            west_south, east_north = np.array([cell.box for cell in self.cells]).swapaxes(0, 1)
        elif self.free_ground:
            west_south, east_north = west_south - np.inf, east_north + np.inf
        return np.append(west_south, self.altitude[0]), np.append(east_north, self.altitude[1])

    def _units(self, start: Floats, shares: Floats) -> Floats:
        """Choose lengths over which the cost curves about equally, whatever the map's scale."""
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


def _above_corner(airspace: Airspace, position: Floats) -> Floats:
    """Move a position that is on the border to above the border's nearest corner."""
    corners = airspace.edges[:, :2]
    distances = np.hypot(*(corners - position[:2]).T)
    if airspace.clearance(position[:2])[0] > ON_BORDER * distances.min():
        return position
    return np.append(corners[distances.argmin()], position[2])


def best_of_restarts(group: Group, current: Floats) -> Floats:
    """Find the best of several local minima. Large cells are explored on a coarse copy."""
    coarse = replace(group, cells=[cell.coarse() for cell in group.cells])
    minima = [coarse.descend(start) for start in (current, *_starts(coarse, current))]
    if group.free_ground and not group.airspace.is_open:
        minima += map(coarse.descend, _border_starts(coarse, min(minima, key=coarse.rank)))
    minima.sort(key=coarse.rank)
    if coarse.cells == list(group.cells):
        return minima[0]
    costs = np.array([coarse.cost(positions) for positions in minima])
    distinct = np.abs(np.diff(costs, prepend=-np.inf)) > SAME_MINIMUM * costs[0]
    contenders = np.flatnonzero(distinct & (costs <= (1 + COARSE_ERROR) * costs[0]))
    return min((group.descend(minima[rank]) for rank in contenders), key=group.rank)


def _border_starts(group: Group, best: Floats) -> list[Floats]:
    """Vary `best`, with each UAV that the border holds back at another good place along it."""
    starts = np.repeat(best[None], BORDER_STARTS, axis=0)
    angles = np.linspace(0, 2 * np.pi, BEARINGS, endpoint=False)
    rings = np.multiply.outer(RINGS, np.column_stack([np.cos(angles), np.sin(angles)]))
    for uav, (cell, position) in enumerate(zip(group.cells, best, strict=True)):
        if group.airspace.clearance(position[:2])[0] <= ON_BORDER * cell.spread(position):
            size = np.hypot(*(position[:2] - cell.centroid))
            ground = group.airspace.nearest(cell.centroid + size * rings.reshape(-1, 2))
            places = list(np.column_stack([ground, np.full(len(ground), position[2])]))
            places.sort(key=cell.rank)
            for start in starts:
                start[uav] = places[0]
                far = [p for p in places if np.hypot(*(p - places[0])[:2]) > size / 2]
                places = far or places
    return [start for start in starts if (start != best).any()]


def _starts(group: Group, current: Floats) -> list[Floats]:
    """Make starts from the lowest altitude up to one that sees every user at a steep angle."""
    ground = current[:, :2]
    if group.free_ground:
        ground = group.airspace.nearest(np.array([cell.centroid for cell in group.cells]))
    farthest = max(distances.max() for distances in map(Cell.distances, group.cells, ground))
    typical = np.mean(list(map(Cell.spread, group.cells, ground)))
    heights = [group.altitude[0]]
    if typical > 0:
        lowest, highest = np.clip([typical / 4, 3 * farthest], *group.altitude)
        heights += list(
            np.geomspace(lowest, highest, START_ALTITUDES) if lowest < highest else [lowest]
        )
    return [np.column_stack([ground, np.full(len(ground), h)]) for h in sorted(set(heights))]
