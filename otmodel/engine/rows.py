"""Side constraints that are linear in x and in the UAVs' powers, as they are priced.

With a multiplier σ_r on each row, and c_i = 1 + Σ_r σ_r b_ri, UAV i minimises c_i times its usual
subproblem, at its own prices (π_j − Σ_r σ_r a_rij / w_j) / c_i.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from otmodel.engine.bundle import Bundle
from otmodel.problem.arrays import Bools, Floats, Ints
from otmodel.problem.cells import CellProblem
from otmodel.problem.shares import Shares

# Multipliers are scaled down as far as it takes to keep each c_i above this.
LEAST_POWER_WEIGHT = 0.01
# For proposing multipliers, a missing limit lies so many units off. The bound does not use it.
FAR = 5.0


@dataclass(frozen=True, eq=False)
class SideRows:
    """limits[r, 0] ≤ Σ_i (offset_ri + Σ_j a_rij x_ij + b_ri·power_i) ≤ limits[r, 1]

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
    def none(uavs: int, points: int) -> "SideRows":
        index, table = np.zeros(0, dtype=np.int64), np.zeros((0, uavs))
        return SideRows(
            points, index, index, index, np.zeros(0), table, table, np.zeros((0, 2)), np.zeros(0)
        )

    def with_power_caps(self, problem: CellProblem) -> "SideRows":
        """The rows of this problem, and then power_i ≤ cap_i for each of its caps."""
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
        """Each UAV's term in each row (R × K), at the K × n table `x`."""
        sums = (self._matrix @ x.ravel()).reshape(self.offset.shape)
        return np.asarray(self.offset + sums + self.by_power * powers)

    def deciding(self, decided: Floats, kept: Ints, rest: Floats) -> "SideRows":
        """The rows on the fractions `rest` of the points `kept`, given the table `decided`."""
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

    def only(self, kept: Bools) -> "SideRows":
        stays, number = kept[self.row], np.cumsum(kept) - 1
        entries = number[self.row[stays]], self.uav[stays], self.point[stays], self.value[stays]
        return SideRows(
            self.points,
            *entries,
            self.by_power[kept],
            self.offset[kept],
            self.limits[kept],
            self.unit[kept],
        )

    def multiplier_scaling(self, weights: Floats, shares: Shares, power: float) -> Floats:
        """How far each σ_r should move for a violation of 1: a unit is worth its users' power."""
        uavs = self.offset.shape[1]
        served = shares.table(uavs, len(weights))[self.uav, self.point] * weights[self.point]
        share = np.maximum(np.bincount(self.row, served, len(self)), weights.mean()) / weights.sum()
        share = np.maximum(share, (self.by_power != 0).mean(axis=1))
        return np.asarray(power * share / self.unit / self.unit)

    def own_prices(
        self, prices: Floats, multipliers: Floats, weights: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """The multipliers that can be used, each c_i, and each UAV's prices (K × n)."""
        multipliers = multipliers.clip(*np.where(np.isfinite(self.limits), [-np.inf, np.inf], 0).T)
        fall = -(multipliers @ self.by_power).min()
        multipliers = multipliers * min(1, (1 - LEAST_POWER_WEIGHT) / max(fall, 1e-300))
        scales = 1 + multipliers @ self.by_power
        shifts = (np.repeat(multipliers, len(scales)) @ self._matrix).reshape(len(scales), -1)
        return multipliers, scales, prices - shifts / weights

    def constant_terms(self, multipliers: Floats) -> Floats:
        """What the rows add to the bound. Their sizes come with both signs, for its margin."""
        binding = np.where(multipliers > 0, self.limits[:, 1], self.limits[:, 0])
        limits = -multipliers * np.where(multipliers == 0, 0, binding)
        sizes = np.abs(multipliers) * self._sizes
        return np.concatenate([limits, multipliers @ self.offset, sizes, -sizes])

    def limit_planes(self, width: int) -> Bundle:
        """Each row as a group of its own, with a plane for either limit."""
        rows = np.repeat(np.arange(len(self)), 2)
        lower, upper = self.limits.T
        far = np.column_stack(
            [upper.clip(max=0) - FAR * self.unit, lower.clip(min=0) + FAR * self.unit]
        )
        limits = np.where(np.isfinite(self.limits), self.limits, far)
        entries = list(zip(self.points + rows[:, None], limits.reshape(-1, 1), strict=True))
        groups, data = (self.offset.shape[1] + rows).tolist(), np.zeros((len(rows), width))
        return Bundle.of(self.points + len(self), entries, groups, [0.0] * len(rows), data)

    @cached_property
    def _matrix(self) -> csr_array:
        """a, with a row for each (r, i) and a column for each (i, j)."""
        uavs = self.offset.shape[1]
        places = self.row * uavs + self.uav, self.uav * self.points + self.point
        return csr_array((self.value, places), (self.offset.size, uavs * self.points))

    @cached_property
    def _sizes(self) -> Floats:
        sums = np.bincount(self.row, np.abs(self.value), len(self))
        return np.asarray(sums + np.abs(self.offset).sum(axis=1))
