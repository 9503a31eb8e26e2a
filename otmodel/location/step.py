"""The location step: better positions for the cells of a solution."""

from dataclasses import replace

import numpy as np

from otmodel.location.cell import Cell
from otmodel.location.descent import Group, best_of_restarts
from otmodel.location.limits import permitted
from otmodel.location.reach import Reach
from otmodel.location.theorem2 import newton_root
from otmodel.problem.arrays import Floats
from otmodel.problem.errors import unknown_name
from otmodel.problem.instance import Instance
from otmodel.problem.options import LOCATION_RULES
from otmodel.problem.solution import Solution
from otmodel.runtime.clock import Clock, OutOfTimeError


def relocate(
    instance: Instance,
    solution: Solution,
    *,
    rule: str = "exact",
    thorough: bool = True,
    clock: Clock | None = None,
) -> Floats:
    """Find new K × 3 positions for the solution's cells, as far as the fleet leaves them free.

    `exact` minimises the true path loss. `centroid` (Theorem 1) and `newton` (Theorem 2) set x
    and y, and the true path loss then sets h. Without `thorough` there are no restarts. The
    UAVs that the `clock` leaves no time for stay put.

    No UAV's power rises, and idle UAVs stay put. With a common altitude it is the total that does
    not rise, and idle UAVs keep level with the others. Positions that keep the airspace, the reach
    and the caps go on doing so, and others come to do so where that is found possible.
    """
    if rule not in LOCATION_RULES:
        raise unknown_name("location rule", rule, LOCATION_RULES)
    fleet = instance.fleet
    if fleet.altitude is None:
        return solution.positions  # they name their sites, which tells twin candidates apart
    positions = permitted(fleet, solution.positions)
    shared = fleet.common_altitude and fleet.altitude[0] < fleet.altitude[1]
    cells, reach = _busy_cells(instance, solution, by_load_cost=shared), Reach.of(instance)
    altitude = fleet.altitude if reach is None else reach.altitude
    on_step = (clock or Clock(np.inf)).raise_if_expired
    for uavs in [list(cells)] if shared and cells else [[uav] for uav in cells]:
        own, current = [cells[uav] for uav in uavs], positions[uavs]
        group = Group(own, altitude, fleet.kind == "free", fleet.airspace, on_step)
        try:
            on_step()
            found = _placed(group, current, rule, thorough)
        except OutOfTimeError:
            break
        positions[uavs] = min(current, found, key=group.rank)
        if shared:
            positions[fleet.new, 2] = positions[uavs[0], 2]
    return positions


def _placed(group: Group, current: Floats, rule: str, thorough: bool) -> Floats:
    if rule != "exact" and group.free_ground:
        ground = []
        for cell, altitude in zip(group.cells, current[:, 2], strict=True):
            group.on_step()
            ground.append(cell.centroid if rule == "centroid" else newton_root(cell, altitude))
        current = np.column_stack([group.airspace.nearest(np.array(ground)), current[:, 2]])
        group = replace(group, free_ground=False)
    return best_of_restarts(group, current) if thorough else group.descend(current)


def _busy_cells(instance: Instance, solution: Solution, by_load_cost: bool) -> dict[int, Cell]:
    """Make the cell of each new UAV with users. Those that share an altitude count by S(M).

    Only among those can a UAV's power rise, and so only they need their caps.
    """
    shares, users, count = solution.shares, instance.users, len(solution.positions)
    weights = shares.fraction * instance.loss_weights[shares.point]
    weights[shares.uav < len(instance.fleet.existing)] = 0
    ceilings = np.full(count, np.inf)
    if by_load_cost:
        factors = instance.load_cost[:count](shares.totals(users.loads, count))
        factors = np.minimum(factors, np.finfo(float).max)
        largest = factors.max() or 1.0
        # A cell that costs nothing must still stay within reach.
        weights *= (factors / largest).clip(min=1e-100)[shares.uav]
        ceilings = instance.fleet.power_cap[:count] / instance.radio.noise / largest
    entries = np.flatnonzero(weights > 0)
    entries = entries[np.argsort(shares.uav[entries].astype(np.int16), kind="stable")]
    ends = np.cumsum(np.bincount(shares.uav[entries], minlength=count))
    channel, reach = instance.radio.formula, Reach.of(instance)
    return {
        uav: Cell(users.xy[shares.point[own]].T.copy(), weights[own], channel, reach, ceilings[uav])
        for uav, own in enumerate(np.split(entries, ends[:-1]))
        if len(own) > 0
    }
