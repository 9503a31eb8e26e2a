"""The rules between new UAVs that fly: a least separation, and a backhaul to the network."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from otmodel.problem.arrays import Bools, Floats, Ints

# A distance may pass its limit by this share, in the search, the bounds and `check` alike.
DISTANCE_TOLERANCE = 1e-9

# Says what a UAV is called in a sentence.
Namer = Callable[[int], str]
_uav: Namer = "UAV {}".format


class Hop(NamedTuple):
    """A link from a `uav` towards the network: to another UAV, or else `to_gateway`.

    `parent` is the index of that UAV or gateway.
    """

    uav: int
    parent: int
    to_gateway: bool
    metres: float


@dataclass(frozen=True, eq=False)
class Formation:
    """New UAVs that fly are `separation` apart, and reach the `gateways` by hops within `backhaul`.

    With no gateways they reach each other. Distances are in three dimensions. The methods take the
    rows (x, y, h) of all stations, and masks of those. The `first` ones are existing stations, to
    which neither rule applies, and which relay nothing.
    """

    separation: float
    backhaul: float
    gateways: Floats
    first: int

    def __bool__(self) -> bool:
        return self.separation > 0 or self.backhaul < np.inf

    def conflicts(self, positions: Floats) -> Bools:
        """Mark the pairs of positions that are too near for both to fly."""
        return self._among_new(
            distances(positions, positions) < self.separation * (1 - DISTANCE_TOLERANCE)
        )

    def links(self, positions: Floats) -> Bools:
        """Mark the pairs of positions that one hop joins."""
        return self._among_new(self.is_hop(distances(positions, positions)))

    def at_gateway(self, positions: Floats) -> Bools:
        """Mark the positions that one hop joins to a gateway."""
        is_near = self.is_hop(distances(positions, self.gateways)).any(axis=1)
        return np.asarray(is_near & self.are_new(len(positions)))

    def may_join(self, positions: Floats, flying: Ints) -> Bools:
        """Mark the positions at which one more UAV keeps the rules with the new ones `flying`."""
        apart = distances(positions, positions[flying])
        fits = (apart >= self.separation * (1 - DISTANCE_TOLERANCE)).all(axis=1)
        is_first = len(flying) + len(self.gateways) == 0
        return np.asarray(
            fits & (self.is_hop(apart).any(axis=1) | self.at_gateway(positions) | is_first)
        )

    def is_hop(self, metres: Floats | float) -> Bools:
        return np.asarray(metres <= self.backhaul * (1 + DISTANCE_TOLERANCE))

    def are_new(self, count: int) -> Bools:
        return np.arange(count) >= self.first

    def hops(self, positions: Floats, flies: Bools) -> list[Hop]:
        """Join the new UAVs that fly by a tree whose longest hop is as short as can be (Prim).

        The backhaul holds if and only if each of its hops is within range.
        """
        waiting, hops = flies & self.are_new(len(flies)), []
        between, to_gateways = (distances(positions, ends) for ends in (positions, self.gateways))
        metres, parents = to_gateways.min(axis=1, initial=np.inf), np.full(len(flies), -1)
        while waiting.any():
            uav = int(np.flatnonzero(waiting)[metres[waiting].argmin()])
            if parents[uav] >= 0:
                hops.append(Hop(uav, int(parents[uav]), False, float(metres[uav])))
            elif len(self.gateways):
                hops.append(Hop(uav, int(to_gateways[uav].argmin()), True, float(metres[uav])))
            waiting[uav], parents[between[uav] < metres] = False, uav
            metres = np.minimum(metres, between[uav])
        return hops

    def nearest_pair(self, positions: Floats, flies: Bools) -> tuple[int, int, float] | None:
        """Find the two new UAVs that fly nearest to each other, and their distance."""
        if len(uavs := np.flatnonzero(flies & self.are_new(len(flies)))) < 2:
            return None
        table = distances(positions[uavs], positions[uavs]) + np.diag(np.full(len(uavs), np.inf))
        one, other = np.unravel_index(table.argmin(), table.shape)
        return int(uavs[one]), int(uavs[other]), float(table[one, other])

    def too_near(self, positions: Floats, flies: Bools, name: Namer = _uav) -> Iterator[str]:
        """Yield a sentence on the nearest pair, if it breaks the separation."""
        pair = self.nearest_pair(positions, flies) if self.separation else None
        if pair and pair[2] < self.separation * (1 - DISTANCE_TOLERANCE):
            yield (
                f"{name(pair[0])} and {name(pair[1])} are {pair[2]:.10g} m apart, within the "
                f"separation of {self.separation:.10g} m"
            )

    def too_far(self, positions: Floats, flies: Bools, name: Namer = _uav) -> Iterator[str]:
        """Yield a sentence on each group of UAVs that the backhaul does not reach."""
        for hop in self.hops(positions, flies) if self.backhaul < np.inf else ():
            if not self.is_hop(hop.metres):
                parent = f"gateway {hop.parent}" if hop.to_gateway else name(hop.parent)
                yield (
                    f"{name(hop.uav)} is cut off: its hop to {parent} would be "
                    f"{hop.metres:.10g} m, beyond the backhaul range of {self.backhaul:.10g} m"
                )

    def faults(self, positions: Floats, flies: Bools, name: Namer = _uav) -> Iterator[str]:
        return chain(self.too_near(positions, flies, name), self.too_far(positions, flies, name))

    def breach(self, positions: Floats) -> float:
        """Measure how far the rules are broken if all fly, as a sum of shares of their limits."""
        if not self:
            return 0.0
        apart = distances(positions, positions)[np.triu(self.conflicts(positions))]
        hops = self.hops(positions, np.ones(len(positions), np.bool_))
        long = [1 - self.backhaul / hop.metres for hop in hops if not self.is_hop(hop.metres)]
        return float(sum(long) + (1 - apart / (self.separation or 1.0)).sum())

    def with_relays(self, positions: Floats, serves: Bools) -> Bools:
        """Let idle UAVs fly where the backhaul of those that serve needs them.

        If that does not mend it, only those that serve are marked.
        """
        if not any(self.too_far(positions, serves)):
            return serves
        flies, conflicts = serves.copy(), self.conflicts(positions)
        for uav in np.flatnonzero(~serves):
            flies[uav] = not conflicts[uav, flies].any()
        links = self.links(positions)
        roots = self.at_gateway(positions) if len(self.gateways) else self._first_of(serves)
        flies = connected(links, roots, flies)
        if (serves & ~flies)[self.first :].any():
            return serves
        for uav in np.flatnonzero(flies & ~serves)[::-1]:
            flies[uav] = False
            flies[uav] = (serves & ~connected(links, roots, flies))[self.first :].any()
        return np.asarray(flies | serves)

    def _first_of(self, mask: Bools) -> Bools:
        is_new = mask & self.are_new(len(mask))
        return np.asarray(is_new & (np.cumsum(is_new) == 1))

    def _among_new(self, pairs: Bools) -> Bools:
        pairs[: self.first] = pairs[:, : self.first] = False
        np.fill_diagonal(pairs, False)
        return pairs


def distances(starts: Floats, ends: Floats) -> Floats:
    """Compute the distance from each row (x, y, h) of `starts` to each of `ends`."""
    starts, ends = np.asarray(starts), np.asarray(ends)
    return np.asarray(np.sqrt(sum((starts[:, None, k] - ends[:, k]) ** 2 for k in range(3))))


def connected(links: Bools, roots: Bools, usable: Bools) -> Bools:
    """Mark the `usable` nodes that `links` join to a usable root, over usable nodes alone."""
    reached = front = roots & usable
    while front.any():
        front = links[front].any(axis=0) & usable & ~reached
        reached = reached | front
    return reached
