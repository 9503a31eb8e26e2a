"""The limits that an objective can make tight. Each sets its rule, and asks who can be served.

A plan that keeps one value keeps every looser one. So the search needs nothing else.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from otmodel.deployment.rules import uncapped
from otmodel.location.starts import first_positions
from otmodel.problem.airspace import Airspace
from otmodel.problem.arrays import Floats, Ints
from otmodel.problem.equipment import EQUIPMENT, PER_UAV, SMALLEST_CAP
from otmodel.problem.instance import Instance
from otmodel.problem.links import Links, Lookup
from otmodel.problem.losses import LossTable
from otmodel.problem.radio import HIGHEST_RATE
from otmodel.problem.solution import Solution
from otmodel.runtime.workers import blocks
from otmodel.serving.question import serving_most

# No limit on a range or a path loss is set below this.
TIGHTEST_REACH = 1e-100


@dataclass(frozen=True, eq=False)
class Question:
    """An `instance` of the objective "served". `lifted` makes its plans those of the one posed."""

    instance: Instance
    lifted: Callable[[Solution], Solution] = lambda solution: solution


class Limit:
    """The limit that is the objective of the `instance`, as a *level* that is to be minimised.

    The level is the objective's value, or its inverse if that is maximised. No level below
    `tightest` can be asked for. The plans of a question fit the next one if it `keeps_fleet`. If it
    `is_cap`, a plan that uses less of its power caps has a lower level.
    """

    tightest, keeps_fleet, is_cap = 0.0, True, False

    def __init__(self, instance: Instance) -> None:
        self.instance = instance

    def questions(self, level: float) -> Iterator[Question]:
        """Yield instances of which one can serve enough, if and only if the `level` can be kept.

        At a level of inf, only the instance's own rules hold.
        """
        raise NotImplementedError

    def above(self, level: float) -> float:
        """Bound the level of a plan from below, given that it is above this `level`."""
        return level

    def at_most(self, level: float) -> float:
        """Find the highest level that can be asked for, up to this one."""
        return level

    def between(self, low: float, high: float) -> float:
        """Choose a level from `low` up to `high`, which is not included."""
        return math.sqrt(low) * math.sqrt(high)

    def level(self, value: float) -> float:
        """Convert the objective's value to a level, or a level back to the value."""
        return value


class MaxPower(Limit):
    tightest, is_cap = SMALLEST_CAP, True

    def questions(self, level: float) -> Iterator[Question]:
        fleet = self.instance.fleet

        def lowered(caps: Floats) -> Floats:
            return np.append(caps[: fleet.new.start], caps[fleet.new].clip(max=level))

        own = fleet.site_equipment
        own = own and own | {"max_power": lowered(own["max_power"])}
        capped = replace(fleet, max_power=lowered(fleet.max_power), site_equipment=own)
        yield Question(serving_most(self.instance, fleet=capped))


class Rate(Limit):
    tightest, is_cap = 1 / HIGHEST_RATE, True

    def questions(self, level: float) -> Iterator[Question]:
        radio = self.instance.radio
        if rate := max(min(1 / level, HIGHEST_RATE), radio.least_rate):
            yield Question(serving_most(self.instance, radio=replace(radio, rate=rate)))
        else:
            yield Question(uncapped(serving_most(self.instance)))

    def level(self, value: float) -> float:
        return 1 / value if value else math.inf


class _Reach(Limit):
    """A limit on each link. Where the sites are given, it matters only at the links' own levels."""

    tightest = TIGHTEST_REACH

    def _above(self, level: float, lookup: Lookup, factor: float = 1.0) -> float:
        fleet, points = self.instance.fleet, np.flatnonzero(self.instance.users.weights)
        assert fleet.sites is not None
        links, sites, least = self.instance.links(fleet.sites), np.arange(len(fleet.sites)), np.inf
        for block in blocks(len(sites), len(points)):
            levels = factor * lookup(links, sites[block, None], points)
            least = levels.min(initial=least, where=levels > level)
        return float(least)


class MaxRange(_Reach):
    def questions(self, level: float) -> Iterator[Question]:
        metres = min(level, self.instance.largest_range)
        yield Question(serving_most(self.instance, max_range=metres))

    def above(self, level: float) -> float:
        return level if self.instance.fleet.sites is None else self._above(level, Links.distances)


class MaxLoss(_Reach):
    def questions(self, level: float) -> Iterator[Question]:
        limits = [self.instance.max_loss, 10 * math.log10(level)]
        decibels = min(
            (limit for limit in limits if limit is not None and limit <= 1000), default=None
        )
        yield Question(serving_most(self.instance, max_loss=decibels))

    def above(self, level: float) -> float:
        if self.instance.fleet.can_move:
            return level
        return self._above(level, Links.losses, self.instance.radio.carrier_loss)


class Uavs(Limit):
    """The number of new UAVs that fly. If they differ, each best choice of them is a question."""

    keeps_fleet = False

    def questions(self, level: float) -> Iterator[Question]:
        asked = serving_most(self.instance)
        fleet, first = asked.fleet, len(asked.fleet.existing)
        count = int(min(level, fleet.count - first))
        if count == fleet.count - first:
            yield Question(asked)
        elif count == 0:
            yield from self._grounded(asked)
        elif fleet.kind == "among":
            yield Question(with_uavs(asked, count))
        elif fleet.is_placed:
            own = {name: getattr(fleet, name) for name in PER_UAV}
            among = replace(fleet, kind="among", site_equipment=own).resized(count)
            yield Question(
                replace(asked, fleet=among),
                lambda plan: self._placed(plan, among.site_indices(plan.positions)),
            )
        else:
            for chosen in self._best_choices(count):
                uavs = np.r_[np.arange(first), chosen]
                kept = {name: getattr(fleet, name)[uavs] for name in PER_UAV}
                sites = None if fleet.sites is None else fleet.sites[uavs]
                part = replace(fleet, count=len(uavs), sites=sites, names=(), **kept)
                yield Question(replace(asked, fleet=part), partial(self._placed, uavs=uavs))

    def above(self, level: float) -> float:
        return level + 1

    def at_most(self, level: float) -> float:
        return math.floor(level)

    def between(self, low: float, high: float) -> float:
        return (low + high - 1) // 2

    def _grounded(self, asked: Instance) -> Iterator[Question]:
        """Ask what the existing stations serve alone, or else UAVs that may take nobody."""
        fleet, stations = asked.fleet, np.arange(len(asked.fleet.existing))
        if len(stations):
            yield Question(with_uavs(asked, 0), partial(self._placed, uavs=stations))
        elif self.instance.most_unserved >= asked.users.loads.sum():
            idle = replace(fleet, max_users=0 * fleet.bandwidth, site_equipment=None)
            yield Question(replace(asked, fleet=idle))

    def _best_choices(self, count: int) -> Iterator[Ints]:
        """Yield the choices of `count` new UAVs in which none could give way to a better one."""
        fleet = self.instance.fleet
        table = np.column_stack([getattr(fleet, name) for name in EQUIPMENT])
        uavs = np.arange(fleet.new.start, fleet.count)
        uavs = uavs[np.lexsort(-table[uavs].T)]
        # Entry (a, b) says that a comes first, and can do all that b can.
        replaces = np.triu((table[uavs, None] >= table[uavs]).all(axis=2), 1) & (
            fleet.kind == "free"
        )

        def extended(chosen: list[int]) -> Iterator[Ints]:
            if len(chosen) == count:
                yield np.sort(uavs[chosen])
                return
            is_left = ~np.isin(np.arange(len(uavs)), chosen)
            for place in range(max(chosen, default=-1) + 1, len(uavs) - count + len(chosen) + 1):
                if not replaces[is_left, place].any():
                    yield from extended([*chosen, place])

        return iter([np.sort(uavs[:count])]) if np.diag(replaces, 1).all() else extended([])

    def _placed(self, plan: Solution, uavs: Ints) -> Solution:
        """Give the plan's UAVs these places in the whole fleet. The others are idle."""
        fleet = self.instance.fleet
        if fleet.kind == "among":
            return Solution(np.asarray(plan.positions), plan.shares, flies=plan.stated_flies)
        uavs = uavs[: len(plan.positions)]  # a plan need not list those that stay on the ground
        positions, flies = np.array(first_positions(self.instance)), None
        if plan.stated_flies is not None:
            flies = np.isin(np.arange(fleet.count), uavs[plan.stated_flies])
        if fleet.common_altitude and uavs[-1] >= fleet.new.start:
            positions[fleet.new, 2] = plan.positions[-1, 2]
        positions[uavs] = plan.positions
        return Solution(positions, replace(plan.shares, uav=uavs[plan.shares.uav]), flies=flies)


def with_uavs(instance: Instance, count: int) -> Instance:
    """Resize the fleet to `count` new UAVs. With none, the existing stations are given sites."""
    fleet, radio = instance.fleet.resized(count), instance.radio
    if count == 0:
        fleet = replace(fleet.at(fleet.existing), airspace=Airspace())
        if isinstance(radio.channel, LossTable):
            radio = replace(radio, channel=radio.channel.of_sites(slice(fleet.count)))
    return replace(instance, fleet=fleet, radio=radio)


LIMITS: dict[str, type[Limit]] = {
    "uavs": Uavs,
    "max-power": MaxPower,
    "max-range": MaxRange,
    "max-loss": MaxLoss,
    "rate": Rate,
}
