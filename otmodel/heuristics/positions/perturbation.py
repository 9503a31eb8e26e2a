"""Perturbations for the iterated local search. Each moves, grounds or launches a few UAVs."""

from dataclasses import replace

import numpy as np

from otmodel.heuristics.positions.deployments import Deployment, PositionSearch
from otmodel.location.starts import draw
from otmodel.problem.stations import Role

# No UAV climbs to more than this many times the width of the map.
STEEPEST = 5.0
# In cells of up to so many points, single points are moved more often.
SMALL_CELL = 10


def perturbed(
    local: PositionSearch, deployment: Deployment, rng: np.random.Generator, resizes: bool
) -> Deployment:
    """Make one random move, or now and then two. The result keeps the costs from before it.

    The number of UAVs that fly changes only if the search `resizes`.
    """
    change, fleet = _Perturbation(local, deployment, rng), local.instance.fleet
    moves = [change.relocate, change.shake] if len(change.new) else []
    if len(change.new) == 1 and fleet.count > 1:
        moves.append(change.split)
    if len(change.new) > 1:
        moves += [change.relocate, change.merge_and_split, change.merge_and_split, change.turn]
        if fleet.altitude is not None and fleet.altitude[0] < fleet.altitude[1]:
            moves.append(change.stack)
        if not fleet.is_uniform:
            moves += [change.swap, change.swap]
    if (
        len(change.new)
        and len(change.grounded)
        and (fleet.sites is not None or not fleet.is_uniform)
    ):
        moves += [change.relieve] * (1 + len(moves) // 2)
    if local.is_rugged and len(change.new):
        moves += [change.climb] + [change.adopt] * (
            1 + 2 * (len(local.xy) <= SMALL_CELL * fleet.count)
        )
    if resizes or not moves:
        weight = 1 + len(moves) // 4
        moves += [change.ground] * weight * bool(local.opening[change.new].any())
        moves += [change.launch] * weight * bool(len(change.grounded))
    for _ in range(1 + (rng.random() < 0.2)):
        moves[rng.integers(len(moves))]()
    return replace(change.deployment, positions=change.positions, flies=change.flies)


class _Perturbation:
    def __init__(
        self, local: PositionSearch, deployment: Deployment, rng: np.random.Generator
    ) -> None:
        self.xy, self.deployment, self.rng = local.xy, deployment, rng
        self.fleet = local.instance.fleet
        self.positions, self.role = deployment.positions.copy(), local.instance.stations.role
        self.flies, self.opening = deployment.flies.copy(), local.opening
        self.new = np.flatnonzero((self.role[: len(self.flies)] == Role.NEW) & self.flies)
        self.grounded = np.flatnonzero(~self.flies)

    def relocate(self) -> None:
        """Send a UAV to a costly point."""
        self._send(draw(self.deployment.costs, self.rng), self._any())

    def merge_and_split(self) -> None:
        """Join two neighbouring cells, and let the freed UAV halve a costly one."""
        freed = self._merge()[1]
        self._split(self._host(draw(self.deployment.costs, self.rng)), freed)

    def split(self) -> None:
        """Let a UAV halve a costly cell."""
        self._split(self._host(draw(self.deployment.costs, self.rng)), self._any())

    def turn(self) -> None:
        """Join two neighbouring cells, and halve them another way."""
        self._split(*self._merge())

    def stack(self) -> None:
        """Hover one UAV above another: the low one takes the centre, the high one the ring."""
        if self.rng.random() < 0.5:
            low, high = self._merge()
        else:
            low, high = self._any(), self._any()
        self.positions[high] = self.positions[low] * (1, 1, self.rng.uniform(1, 2))
        self.positions[low, 2] *= self.rng.uniform(0.3, 0.8)

    def shake(self) -> None:
        """Move a UAV and its nearest few by a part of their cells' size."""
        strength = self.rng.uniform(0.1, 0.8)
        for uav in self._by_distance(self._any())[: self.rng.integers(1, 5)]:
            self.positions[uav, :2] += strength * self._radius(uav) * self.rng.normal(size=2)
            self.positions[uav, 2] *= self.rng.lognormal(0, strength)

    def adopt(self) -> None:
        """Give a costly point to a UAV nearby, and centre that on its cell or on the point."""
        point = draw(self.deployment.costs, self.rng)
        others = self.new[self.new != self.deployment.uav[point]]
        others = others if len(others) else self.new
        squared = ((self.positions[others, :2] - self.xy[point]) ** 2).sum(axis=1)
        uav = others[np.argsort(squared)[min(self.rng.geometric(0.6), len(others)) - 1]]
        is_kept = (self.deployment.uav == uav) & (self.rng.random() < 0.7)
        cell = np.vstack([self.xy[is_kept], self.xy[point]])
        self.positions[uav, :2] = (cell.min(axis=0) + cell.max(axis=0)) / 2
        hosts = np.where(np.arange(len(self.xy)) == point, uav, self.deployment.uav)
        self.deployment = replace(self.deployment, uav=hosts, adopted=point)
        if self.rng.random() < 0.3:
            self._climb(uav)

    def climb(self) -> None:
        """Send a UAV to any altitude, since a cell can have a low minimum and a high one."""
        self._climb(self._any())

    def swap(self) -> None:
        """Exchange the places of two UAVs, which matters when they are not alike."""
        pair = self.rng.choice(self.new, 2, replace=False)
        self.positions[pair] = self.positions[pair[::-1]]

    def ground(self) -> None:
        """Ground a UAV that has an opening cost, at times after joining its cell to another."""
        uav = self._merge()[1] if len(self.new) > 1 and self.rng.random() < 0.5 else self._any()
        self.flies[uav] = self.opening[uav] == 0

    def launch(self) -> None:
        """Let a grounded UAV halve a costly cell, or fly to a costly point."""
        uav, point = int(self.rng.choice(self.grounded)), draw(self.deployment.costs, self.rng)
        if self.rng.random() < 0.5:
            self._split(self._host(point), uav)
        else:
            self._send(point, uav)
        self.flies[uav] = True

    def relieve(self) -> None:
        """Let a grounded UAV take the place of one that flies."""
        pair = np.array([self._any(), self.rng.choice(self.grounded)])
        self.positions[pair] = self.positions[pair[::-1]]
        self.flies[pair] = self.opening[pair[0]] == 0, True

    def _send(self, point: int, uav: int) -> None:
        height = self.positions[self._host(point), 2] * self.rng.uniform(0.5, 1)
        self.positions[uav] = (*self.xy[point], height)

    def _climb(self, uav: int) -> None:
        """Draw an altitude whose logarithm is even, or else the lowest or the highest."""
        assert self.fleet.altitude is not None
        (low, high), extent = self.fleet.altitude, float(np.hypot(*np.ptp(self.xy, axis=0)))
        top = min(high, low + STEEPEST * extent)
        bottom, share = max(low, top / 1000), float(np.clip(self.rng.uniform(-0.2, 1.1), 0, 1))
        height = bottom ** (1 - share) * top**share if share else low
        self.positions[self.new if self.fleet.common_altitude else uav, 2] = height

    def _any(self) -> int:
        return int(self.new[self.rng.integers(len(self.new))])

    def _host(self, point: int) -> int:
        """Find the point's UAV or, if the point is left out, the nearest UAV."""
        if self.role[self.deployment.uav[point]] != Role.REST:
            return int(self.deployment.uav[point])
        squared = ((self.positions[:, :2] - self.xy[point]) ** 2).sum(axis=1)
        return int(np.where(self.flies, squared, np.inf).argmin())

    def _by_distance(self, uav: int) -> list[int]:
        squared = ((self.positions[:, :2] - self.positions[uav, :2]) ** 2).sum(axis=1)
        squared[uav] = -1
        return [int(other) for other in self.new[np.argsort(squared[self.new], kind="stable")]]

    def _radius(self, uav: int) -> float:
        offsets = self.xy[self.deployment.uav == uav] - self.deployment.positions[uav, :2]
        return float(np.sqrt((offsets**2).sum() / max(len(offsets), 1)))

    def _merge(self) -> tuple[int, int]:
        """Put a UAV midway to one of its neighbours. Returns it, and the neighbour."""
        kept = self._any()
        neighbours = self._by_distance(kept)[1:4]
        freed = neighbours[min(self.rng.geometric(0.6), len(neighbours)) - 1]
        self.positions[kept] = (self.positions[kept] + self.positions[freed]) / 2
        return kept, freed

    def _split(self, host: int, newcomer: int) -> None:
        angle = self.rng.uniform(0, 2 * np.pi)
        shift = 0.6 * self._radius(host) * np.array([np.cos(angle), np.sin(angle), 0])
        self.positions[newcomer] = self.positions[host] + shift
        self.positions[host] -= shift
