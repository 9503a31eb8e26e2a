"""S(M): how a UAV's power per unit of path loss grows with its load."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from otmodel.problem.arrays import Floats, Ints

LOAD_COSTS = ("shannon", "shannon-density", "constant")

# Below this exponent the closed form of the density cost's slope cancels; a series takes over.
SERIES_BELOW = 1e-3


@dataclass(frozen=True, eq=False)
class LoadCost:
    """The load costs of a fleet. Each is convex and non-decreasing. With z = growth·M:

    shannon            e^z − 1
    shannon-density    unit·(e^z − 1) / z
    constant           1

    Calls broadcast a load against the UAVs. `cost[i]` is the cost of UAV i alone, and takes
    loads of any shape. A cost too large for a float is inf.
    """

    name: str
    growth: Floats
    unit: float = 1.0

    @staticmethod
    def of(name: str, rate: float, bandwidth: Floats) -> "LoadCost":
        """The cost `name` for users of `rate` bit/s, on UAVs of `bandwidth` Hz."""
        if name == "constant":
            return LoadCost(name, np.zeros_like(bandwidth))
        nats = rate * math.log(2)
        return LoadCost(name, nats / bandwidth, nats if name == "shannon-density" else 1.0)

    def __getitem__(self, uavs: int | slice | Ints) -> "LoadCost":
        return LoadCost(self.name, np.asarray(self.growth[uavs]), self.unit)

    def __call__(self, load: ArrayLike) -> Floats:
        """S(M)."""
        z: Floats = self.growth * np.asarray(load, dtype=float)
        if self.name == "constant":
            return np.ones_like(z)
        with np.errstate(over="ignore", invalid="ignore"):
            if self.name == "shannon":
                return np.expm1(z)
            return self.unit * np.where(z == 0, 1.0, np.expm1(z) / z)

    def slope(self, load: ArrayLike) -> Floats:
        """S'(M)."""
        z = self.growth * np.asarray(load, dtype=float)
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            if self.name != "shannon-density":
                return np.asarray(self.growth * np.exp(z))
            series = 1 / 2 + z * (1 / 3 + z * (1 / 8 + z / 30))
            closed = (np.expm1(z) * (z - 1) + z) / (z * z)
            return np.asarray(self.unit * self.growth * np.where(z < SERIES_BELOW, series, closed))

    def power(self, load: ArrayLike, loss_sum: ArrayLike) -> Floats:
        """S(M)·A, which is 0 whenever A is."""
        loss = np.asarray(loss_sum, dtype=float)
        with np.errstate(over="ignore", invalid="ignore"):
            return np.where(loss == 0, 0.0, self(load) * loss)
