"""The location step: better positions for the cells of a solution."""

from dataclasses import replace

import numpy as np

from otmodel.location.cell import Cell
from otmodel.location.descent import Group, best_of_restarts
from otmodel.location.limits import permitted
from otmodel.location.theorem2 import newton_root
from otmodel.problem.arrays import Floats
from otmodel.problem.errors import unknown_name
from otmodel.problem.instance import Instance
from otmodel.problem.options import LOCATION_RULES
from otmodel.problem.solution import Solution


def relocate(
    instance: Instance, solution: Solution, *, rule: str = "exact", thorough: bool = True
) -> Floats:
    """New K × 3 positions for the solution's cells, as far as the fleet leaves them free.

    `exact` minimises the true path loss. `centroid` (Theorem 1) and `newton` (Theorem 2) set x
    and y, and the true path loss then sets h. Without `thorough` there are no restarts.

    No UAV's power rises, and idle UAVs stay put. With a common altitude it is the total that does
    not rise, and idle UAVs keep level with the others.
    """
    if rule not in LOCATION_RULES:
        raise unknown_name("location rule", rule, LOCATION_RULES)
    fleet = instance.fleet
    if fleet.altitude is None:
        return np.array(solution.positions)
    positions = permitted(fleet, solution.positions)
    shared = fleet.common_altitude and fleet.altitude[0] < fleet.altitude[1]
    cells = _busy_cells(instance, solution, by_load_cost=shared)
    for uavs in [list(cells)] if shared else [[uav] for uav in cells]:
        group = Group([cells[uav] for uav in uavs], fleet.altitude, fleet.kind == "free")
        current = positions[uavs]
        positions[uavs] = min(current, _placed(group, current, rule, thorough), key=group.cost)
        if shared:
            positions[:, 2] = positions[uavs[0], 2]
    return positions


def _placed(group: Group, current: Floats, rule: str, thorough: bool) -> Floats:
    if rule != "exact" and group.free_ground:
        ground = [
            cell.centroid if rule == "centroid" else newton_root(cell, altitude)
            for cell, altitude in zip(group.cells, current[:, 2], strict=True)
        ]
        group, current = replace(group, free_ground=False), np.column_stack([ground, current[:, 2]])
    return best_of_restarts(group, current) if thorough else group.descend(current)


def _busy_cells(instance: Instance, solution: Solution, by_load_cost: bool) -> dict[int, Cell]:
    """The cell of each UAV that has users. Cells that compete for one altitude count by S(M)."""
    shares, users, count = solution.shares, instance.users, len(solution.positions)
    weights = shares.fraction * users.weights[shares.point]
    if by_load_cost:
        factors = instance.load_cost[:count](shares.totals(users.weights, count))
        factors = np.minimum(factors, np.finfo(float).max)
        weights *= (factors / factors.max())[shares.uav]
    entries = np.flatnonzero(weights > 0)
    entries = entries[np.argsort(shares.uav[entries].astype(np.int16), kind="stable")]
    ends = np.cumsum(np.bincount(shares.uav[entries], minlength=count))
    return {
        uav: Cell(users.xy[shares.point[own]].T.copy(), weights[own], instance.radio.formula)
        for uav, own in enumerate(np.split(entries, ends[:-1]))
        if len(own) > 0
    }
