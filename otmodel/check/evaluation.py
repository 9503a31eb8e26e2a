"""The true power of any solution, and the rules that it breaks."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from otmodel.problem.arguments import require_type
from otmodel.problem.arrays import Floats
from otmodel.problem.errors import InputError
from otmodel.problem.fleet import Fleet
from otmodel.problem.instance import Instance
from otmodel.problem.shares import Shares
from otmodel.problem.solution import Solution
from otmodel.runtime.workers import blocks

FRACTION_TOLERANCE = 1e-9

# Metres. Covers the round trip of a position through longitude and latitude.
MAP_TOLERANCE = 1e-4


@dataclass(frozen=True, eq=False)
class Evaluation:
    """`power` is the total in watts. `loads`, `loss_sums` and `powers` have an entry per UAV.

    `losses` is the path loss of each entry of the solution's shares. `violations` has a sentence
    for each rule that is broken.
    """

    power: float
    loads: Floats
    loss_sums: Floats
    powers: Floats
    losses: Floats
    violations: tuple[str, ...]

    @property
    def feasible(self) -> bool:
        return not self.violations


def evaluate(
    instance: Instance, positions: ArrayLike, assignment: ArrayLike | Shares
) -> Evaluation:
    """Score UAVs at `positions` (K × 3), with a UAV per point or a K × n table of fractions."""
    require_type("the instance", instance, Instance)
    solution = Solution(positions, assignment)
    _require_matching_sizes(instance, solution)
    shares, users, count = solution.shares, instance.users, len(solution.positions)
    losses = served_losses(instance, solution)
    loads = shares.totals(users.weights, count)
    loss_sums = shares.sum_by_uav(users.weights[shares.point] * losses, count)
    powers = instance.load_cost[:count].power(loads, instance.radio.noise * loss_sums)
    violations = (
        *_share_violations(instance, shares),
        *_load_violations(instance.fleet, loads),
        *_position_violations(instance, solution.positions),
    )
    return Evaluation(float(powers.sum()), loads, loss_sums, powers, losses, violations)


def served_losses(instance: Instance, solution: Solution) -> Floats:
    """The path loss of each entry of the solution's shares."""
    shares, losses = solution.shares, np.empty(len(solution.shares.point))
    for block in blocks(len(losses)):
        x, y, h = solution.positions.take(shares.uav[block], axis=0).T
        east, north = instance.users.xy.take(shares.point[block], axis=0).T
        losses[block] = instance.radio.channel.path_loss(np.hypot(east - x, north - y), h)
    return losses


def _require_matching_sizes(instance: Instance, solution: Solution) -> None:
    fleet, count = instance.fleet, len(solution.positions)
    if count > fleet.count or (count < fleet.count and fleet.kind == "fixed"):
        raise InputError(f"the solution has {count} UAVs, and the instance {fleet.count}")
    if solution.point_count != len(instance.users):
        raise InputError(
            f"the solution assigns {solution.point_count} points, "
            f"and the instance has {len(instance.users)}"
        )


def _share_violations(instance: Instance, shares: Shares) -> Iterator[str]:
    served = np.bincount(shares.point, shares.fraction, len(instance.users))
    for point in np.flatnonzero(np.abs(served - 1) > FRACTION_TOLERANCE)[:1]:
        yield f"the fractions of point {point} sum to {served[point]:.10g}, not 1"
    for point in shares.point[shares.fraction < 0][:1]:
        yield f"point {point} has a negative fraction"
    if not instance.split:
        is_part = np.abs(shares.fraction - np.rint(shares.fraction)) > FRACTION_TOLERANCE
        for point in shares.point[is_part][:1]:
            yield f"point {point} is split, but points must be whole without --split"


def _load_violations(fleet: Fleet, loads: Floats) -> Iterator[str]:
    for uav in np.flatnonzero(loads > fleet.capacity[: len(loads)]):
        limit = fleet.max_users[uav]
        yield f"UAV {uav} has {loads[uav]:.10g} users, over its limit of {limit:.10g}"


def _position_violations(instance: Instance, positions: Floats) -> Iterator[str]:
    fleet, heights = instance.fleet, positions[:, 2]
    if fleet.altitude is not None:
        low, high = fleet.altitude
        for uav in np.flatnonzero((heights < low * (1 - 1e-12)) | (heights > high * (1 + 1e-12))):
            yield f"UAV {uav} is at {heights[uav]:.10g} m, outside {low:g}..{high:g} m"
        if fleet.common_altitude and np.ptp(heights) > 1e-12 * heights.max():
            yield "the UAVs are not at one common altitude"
    if fleet.sites is None:
        return
    axes = 3 if fleet.altitude is None else 2
    sites, placed = fleet.sites[:, :axes], positions[:, :axes]
    tolerance = MAP_TOLERANCE if instance.users.frame else 1e-12 * np.abs(sites).max()
    if fleet.kind == "fixed":
        for uav in np.flatnonzero(np.abs(placed - sites).max(axis=1) > tolerance):
            yield f"UAV {uav} is not at its site"
        return
    vacant = np.ones(len(sites), dtype=np.bool_)
    for index, position in enumerate(placed):
        matches = np.flatnonzero(vacant & (np.abs(sites - position).max(axis=1) <= tolerance))
        vacant[matches[:1]] = False
        if len(matches) == 0:
            yield f"UAV {index} is not at a candidate of its own"
