"""Priced rows: linear constraints that tie the stations together, each with a multiplier σ_r.

A user's constraints, the size of the fleet, a quota of candidates and the number of UAVs in a zone
are all such rows. They change only the terms on which each station is priced.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.problem.cells import CellProblem
from otmodel.problem.shares import Shares

# Multipliers are scaled down as far as it takes to keep each weight of a power above this.
LEAST_POWER_WEIGHT = 0.01


class Terms(NamedTuple):
    """The terms on which stations are priced, at the `multipliers` σ.

    Station i earns `prices` from the points, which have a row for each station if the rows read x.
    Its power counts `power_weights[i]` times, and it pays `charges[i]` if it flies.
    """

    prices: Floats
    power_weights: Floats
    charges: Floats
    multipliers: Floats

    @staticmethod
    def plain(prices: Floats, stations: int) -> "Terms":
        """Make the terms of so many stations under no rows."""
        return Terms(prices, np.ones(stations), np.zeros(stations), np.zeros(0))


@dataclass(frozen=True, eq=False)
class Rows:
    """limits[r, 0] ≤ Σ_i (offset_ri·flies_i + Σ_j a_rij x_ij + b_ri·power_i) ≤ limits[r, 1]

    Entry k of the sparse a is `value[k]`, at (`row[k]`, `uav[k]`, `point[k]`). `offset` and b,
    which is `by_power`, are R × K. A limit may be infinite. `unit` is the size of a row's terms.
    """

    points: int
    row: Ints
    uav: Ints
    point: Ints
    value: Floats
    by_power: Floats
    offset: Floats
    limits: Floats
    unit: Floats

    @staticmethod
    def counting(members: ArrayLike, limits: ArrayLike, points: int = 0) -> "Rows":
        """Make rows that hold the number of flying `members` (R × K) between the `limits`."""
        offset, index = np.array(members, dtype=float), np.zeros(0, dtype=np.int64)
        ends, entries = np.array(limits, dtype=float).reshape(-1, 2), (index, index, index)
        return Rows(points, *entries, np.zeros(0), 0 * offset, offset, ends, np.ones(len(ends)))

    @staticmethod
    def none(uavs: int, points: int = 0) -> "Rows":
        return Rows.counting(np.zeros((0, uavs)), [], points)

    def with_count(self, members: Bools | Floats, least: float, most: float) -> "Rows":
        """Append a row that holds the number of flying `members` from `least` to `most`."""
        return replace(
            self,
            by_power=np.vstack([self.by_power, np.zeros(len(members))]),
            offset=np.vstack([self.offset, members]),
            limits=np.vstack([self.limits, (least, most)]),
            unit=np.append(self.unit, 1.0),
        )

    @cached_property
    def only_count(self) -> bool:
        """Whether the rows read nothing but which stations fly."""
        return not (len(self.value) or self.by_power.any())

    @cached_property
    def multiplier_range(self) -> Floats:
        """The least and the greatest σ (2 × R). It is above 0 only where an upper limit binds."""
        return np.where(np.isfinite(self.limits), [-np.inf, np.inf], 0).T

    def with_power_caps(self, problem: CellProblem) -> "Rows":
        """Append the row power_i ≤ cap_i for each of the problem's caps."""
        caps = problem.max_power
        capped = np.flatnonzero(caps < np.inf)
        by_power = np.eye(len(caps))[capped]
        limits = np.column_stack([np.full(len(capped), -np.inf), caps[capped]])
        return replace(
            self,
            points=problem.point_count,
            by_power=np.vstack([self.by_power, by_power]),
            offset=np.vstack([self.offset, 0 * by_power]),
            limits=np.vstack([self.limits, limits]),
            unit=np.r_[self.unit, caps[capped]],
        )

    def __len__(self) -> int:
        return len(self.limits)

    def activities(self, x: Floats, powers: Floats) -> Floats:
        """Compute each flying UAV's term in each row (R × K), at the K × n table `x`."""
        sums = (self._matrix @ x.ravel()).reshape(self.offset.shape)
        return np.asarray(self.offset + sums + self.by_power * powers)

    def deciding(self, decided: Floats, kept: Ints, rest: Floats) -> "Rows":
        """Fix the table `decided`, and keep the fractions `rest` of the points `kept`."""
        number = np.full(decided.shape[1], -1)
        number[kept] = np.arange(len(kept))
        stays = number[self.point] >= 0
        point, offset = number[self.point[stays]], self.activities(decided, np.zeros(len(decided)))
        value = self.value[stays] * rest[point]
        return replace(
            self,
            points=len(kept),
            row=self.row[stays],
            uav=self.uav[stays],
            point=point,
            value=value,
            offset=offset,
        )

    def only(self, kept: Bools) -> "Rows":
        stays, number = kept[self.row], np.cumsum(kept) - 1
        entries = number[self.row[stays]], self.uav[stays], self.point[stays], self.value[stays]
        return Rows(
            self.points,
            *entries,
            self.by_power[kept],
            self.offset[kept],
            self.limits[kept],
            self.unit[kept],
        )

    def multiplier_scaling(self, weights: Floats, shares: Shares, power: float) -> Floats:
        """Estimate how far each σ_r should move for a violation of 1, by its users' power."""
        uavs = self.offset.shape[1]
        served = shares.table(uavs, len(weights))[self.uav, self.point] * weights[self.point]
        share = np.maximum(np.bincount(self.row, served, len(self)), weights.mean()) / weights.sum()
        share = np.maximum(share, (self.by_power != 0).mean(axis=1))
        return np.asarray(power * share / self.unit / self.unit)

    def terms(self, prices: Floats, multipliers: Floats, weights: Floats) -> Terms:
        """Combine the points' prices with the multipliers, or as much of those as can be used."""
        if not self:
            return Terms(prices, *self._neutral, multipliers)
        (least, most), power_weights = self.multiplier_range, self._neutral[0]
        multipliers = np.minimum(np.maximum(multipliers, least), most)
        if not self.only_count:
            fall = -(multipliers @ self.by_power).min()
            multipliers = multipliers * min(1, (1 - LEAST_POWER_WEIGHT) / max(fall, 1e-300))
            power_weights, uavs = 1 + multipliers @ self.by_power, self.offset.shape[1]
            shifts = (np.repeat(multipliers, uavs) @ self._matrix).reshape(uavs, -1)
            prices = prices - shifts / weights
        return Terms(prices, power_weights, multipliers @ self.offset, multipliers)

    def constant_terms(self, multipliers: Floats) -> Floats:
        """Compute −σ_r times the limit that binds, which each row adds to the bound."""
        return np.asarray(-multipliers * self.binding(multipliers, 0 * multipliers))

    def binding(self, multipliers: Floats, activities: Floats) -> Floats:
        """Find the limit that each σ_r prices. At 0, any value within the limits will do."""
        if self._only_limits is not None:
            return self._only_limits
        lower, upper = self.limits.T
        at_zero = np.where(multipliers < 0, lower, activities.clip(lower, upper))
        return np.where(multipliers > 0, upper, at_zero)

    @cached_property
    def _only_limits(self) -> Floats | None:
        is_finite = np.isfinite(self.limits)
        return self.limits[is_finite] if (is_finite.sum(axis=1) == 1).all() else None

    @cached_property
    def _neutral(self) -> tuple[Floats, Floats]:
        return np.ones(self.offset.shape[1]), np.zeros(self.offset.shape[1])

    @cached_property
    def _matrix(self) -> csr_array:
        """a, with a row for each (r, i) and a column for each (i, j)."""
        uavs = self.offset.shape[1]
        places = self.row * uavs + self.uav, self.uav * self.points + self.point
        return csr_array((self.value, places), (self.offset.size, uavs * self.points))

    @cached_property
    def sizes(self) -> Floats:
        """The sum of the sizes of each row's coefficients, in proportion to which it rounds."""
        sums = np.bincount(self.row, np.abs(self.value), len(self))
        return np.asarray(sums + np.abs(self.offset).sum(axis=1))
