"""Between an instance with positions, and the plain numbers of its association problem."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.problem.cells import CellProblem
from otmodel.problem.instance import Instance
from otmodel.problem.shares import Shares
from otmodel.problem.solution import Solution
from otmodel.runtime.kernels import kernel
from otmodel.runtime.workers import BLOCK, Workers, blocks


@dataclass(frozen=True, eq=False)
class Posed:
    """An association `problem`, which holds those `points` of the instance that have users."""

    instance: Instance
    positions: Floats
    points: Ints
    problem: CellProblem

    def solution(self, shares: Shares, flies: Bools | None = None) -> Solution:
        """Make the solution on all points. One with no users goes to the nearest UAV at work.

        Unless `flies` says who does, those at work fly, and any relays that they need.
        """
        users = self.instance.users
        if flies is None:
            flies = relaying(self.instance, self.positions, shares)
        if len(self.points) == len(users):
            return Solution(self.positions, shares, flies=flies)
        empty = np.flatnonzero(users.weights == 0)
        working = np.unique(shares.uav[shares.uav < len(self.positions)])
        working = working if len(working) else np.arange(len(self.positions))
        hosts = working[nearest(users.xy[empty], self.positions[working])]
        unweighted = Shares.whole(hosts).renumbered(empty)
        shares = Shares.joined(shares.renumbered(self.points), unweighted)
        return Solution(self.positions, shares, flies=flies)

    def shares(self, solution: Solution) -> Shares:
        """Restrict the cells of `solution` to the points of the problem."""
        users = self.instance.users
        shares = solution.shares_at(self.instance.stations)
        if len(self.points) == len(users):
            return shares
        has_users = users.weights > 0
        return shares.only(has_users[shares.point]).renumbered(np.cumsum(has_users) - 1)


def relaying(instance: Instance, positions: Floats, shares: Shares) -> Bools | None:
    """Mark the UAVs that have `shares` and the relays they need. With no backhaul it is None."""
    if instance.fleet.backhaul_range is None:
        return None
    serves = np.isin(np.arange(len(positions)), shares.uav[shares.fraction > 0])
    return instance.fleet.formation.with_relays(positions, serves)


def pose(instance: Instance, positions: Floats, workers: Workers) -> Posed:
    """Pose the association problem with the UAVs at `positions`."""
    links, points = instance.links(positions), np.flatnonzero(instance.users.weights)
    loss, uavs = np.empty((len(positions), len(points))), np.arange(len(positions))[:, None]
    # Several UAVs at a time, while that stays within the processor's cache.
    rows = max(1, BLOCK // len(points))
    groups = [slice(first, first + rows) for first in range(0, len(positions), rows)]

    def fill(tile: tuple[slice, slice]) -> None:
        block, group = tile
        loss[group, block] = instance.radio.noise * links.rates(uavs[group], points[block])

    workers.map(fill, product(blocks(len(points)), groups), loss.size)
    problem = CellProblem.of(instance, points, loss, instance.fleet.equipping_sites(positions))
    return Posed(instance, positions, points, problem)


def nearest(xy: Floats, positions: Floats) -> Ints:
    """Find Voronoi cells: give each point the first of the UAVs that are nearest on the ground."""
    best, sites = np.zeros(len(xy), dtype=np.int64), np.array(positions, order="C")
    for block in blocks(len(xy)):
        _find_nearest(np.array(xy[block].T, order="C"), sites, best[block])
    return best


@kernel
def _find_nearest(points: Floats, positions: Floats, best: Ints) -> None:
    east, north, least = points[0], points[1], np.empty(len(best))
    least.fill(np.inf)
    for uav in range(len(positions)):
        x, y = positions[uav, 0], positions[uav, 1]
        for point in range(len(best)):
            dx, dy = east[point] - x, north[point] - y
            squared = dx * dx + dy * dy
            best[point] = uav if squared < least[point] else best[point]
            least[point] = min(least[point], squared)
