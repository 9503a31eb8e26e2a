"""Whatever can take users: the UAVs, the existing stations, and the station of those left out."""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple, Protocol

import numpy as np

from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.problem.station_cost import StationCost


class Role(IntEnum):
    """A NEW station is a UAV to place. The REST takes the users left out, at their penalties."""

    NEW, EXISTING, REST = range(3)


class StationLimits(Protocol):
    """The range of each station's load, and the cap on its power."""

    @property
    def min_load(self) -> Floats: ...

    @property
    def max_load(self) -> Floats: ...

    @property
    def max_power(self) -> Floats: ...


class Breaches(NamedTuple):
    """The stations that break each limit."""

    underloaded: Bools
    overloaded: Bools
    over_cap: Bools

    @staticmethod
    def of(limits: StationLimits, loads: Floats, powers: Floats) -> "Breaches":
        """Compare the loads and powers with the limits. A power that is NaN breaks its cap."""
        is_within_cap = powers <= limits.max_power
        return Breaches(loads < limits.min_load, loads > limits.max_load, ~is_within_cap)

    @property
    def overfull(self) -> Bools:
        """The stations that have to shed users."""
        return self.overloaded | self.over_cap

    def any(self) -> bool:
        return bool((self.underloaded | self.overfull).any())


@dataclass(frozen=True, eq=False)
class Stations:
    """The role, the cost and the limits of each station. The limits include their tolerance."""

    role: Ints
    cost: StationCost
    max_load: Floats
    max_power: Floats

    def __len__(self) -> int:
        return len(self.role)

    def __getitem__(self, kept: slice | Ints) -> "Stations":
        return Stations(self.role[kept], self.cost[kept], self.max_load[kept], self.max_power[kept])

    @property
    def min_load(self) -> Floats:
        return np.zeros(len(self))

    @property
    def is_required(self) -> Bools:
        """The stations that take part whichever candidates are chosen."""
        return np.asarray(self.role != Role.NEW)

    def with_rest(self, load: float) -> "Stations":
        """Append a station that takes the users left out, up to this `load`."""
        limits = np.append(self.max_load, load), np.append(self.max_power, np.inf)
        return Stations(np.append(self.role, Role.REST), self.cost.with_rest(), *limits)

    def flying(self, count: int) -> "Stations":
        """Keep the first `count` stations, and that of the users left out."""
        return self[np.flatnonzero((np.arange(len(self)) < count) | (self.role == Role.REST))]
